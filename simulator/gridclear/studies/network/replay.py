"""Replaying contingencies, from a network file's operating point or from a period of a stored run."""

import time
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from gridclear.agents.controls import recovery_goal
from gridclear.engine.events import Event, Switch
from gridclear.engine.physics.conditions import as_filed
from gridclear.engine.physics.initialisation import initialised, stretched_limits_note
from gridclear.engine.physics.replay import Replay
from gridclear.engine.physics.replay_outcome import ReplayOutcome
from gridclear.engine.physics.replay_state import ReplayState
from gridclear.engine.physics.state import Physical, ReplayPlan
from gridclear.engine.physics.time_domain_replay import TimeDomainReplay
from gridclear.engine.plugins import Plugins
from gridclear.engine.scenario import Scenario
from gridclear.engine.simulation import initial_state
from gridclear.engine.state import State
from gridclear.errors import InputError, Problem, Problems
from gridclear.formats.names import Names, Unknown
from gridclear.formats.networks.objects import Source
from gridclear.formats.scenario.document import Document
from gridclear.formats.scenario.reader import read_document
from gridclear.results.checksums import OF_PARTS
from gridclear.results.folder import write_manifest
from gridclear.results.parts import PartWriter
from gridclear.results.replay_summary import MOST_NAMED, worst_of_each_kind
from gridclear.results.store import manifest_head
from gridclear.results.trajectory import SwingTable, Trajectory, event_tables, outage_table
from gridclear.studies.output import into_folder, is_results
from gridclear.studies.results import Results
from gridclear.studies.stored.physical_state import stored_grid
from gridclear.studies.stored.run import Moment, StoredRun

OTHER_KEYS_OF_A_REPLAY = "data.machines", "market.flow_limit", "network.nominal_hz"
Progress = Callable[[int, int], None]


@dataclass
class _Start:
    scenario: Scenario
    grid: State
    physical: Physical
    events: list[Event]
    time: datetime
    origin: str  # in words
    notes: list[str]


def replay(
    source: Results | Source,
    out: str | PathLike[str] | None = None,
    overrides: Mapping[str, Any] | None = None,
    *,
    at: Moment = None,
    trip: Iterable[str] | str = (),
    each_outage: bool = False,
    plugins: Iterable[object] = (),
    report: bool | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Results:
    """Play events second by second, from a scenario or from results. Other arguments are as for `run`.

    Args:
        at: For results, the period to start from: a time, or its number from 1.
        trip: Units, branches and DC lines to trip together, at `replay.trip_at` seconds.
        each_outage: Replay every single outage in turn, in place of the events, and rank them.
    """
    plugins = list(plugins)
    loaded = Plugins(plugins)
    if is_results(source):
        _check_overrides(overrides or {})
        start = _from_results(StoredRun(source, plugins, overrides or {}), at, loaded)
    else:
        assert not isinstance(source, Results)
        start = _from_scenario(Document(source, overrides), at, loaded)
    plan, trips = start.scenario.replay, _trips(start, [trip] if isinstance(trip, str) else list(trip))
    if (trips or each_outage) and plan.trip_at > plan.seconds:
        cause = f"the trip at {plan.trip_at:g} s is after the replay's end, at {plan.seconds} s."
        raise InputError(
            Problem(start.scenario.name, cause, "Lower it, or raise replay.seconds.", key="replay.trip_at")
        )
    if any(fault.seconds <= plan.seconds for fault in plan.faults) and not (
        plan.is_time_domain or each_outage
    ):
        fix = 'Set replay.transient = "time-domain", with replay.transient_seconds above 0.'
        raise InputError(
            Problem(start.scenario.name, "a fault needs the time domain.", fix, key="replay.transient")
        )
    if each_outage and (start.events or plan.faults or plan.correct_at is not None):
        start.notes.append("Each outage is replayed without the scenario's events and corrective control.")
    elif plan.correct_at is not None and plan.correct_at > plan.seconds:
        start.notes.append("replay.correct_at is after the end of the replay, so no control acts.")
    start.events = trips if each_outage else sorted([*start.events, *trips], key=lambda event: event.seconds)

    def fill(folder: Path) -> None:
        began = time.perf_counter()
        manifest = manifest_head("replay", folder, start.scenario, loaded.versions)
        manifest |= {"origin": start.origin, "notes": start.notes, "schedules": [], "summary": {}}
        manifest["progress"] = {"status": "running", "seconds": 0.0}
        write_manifest(folder, manifest)
        status, study = "failed", _each_outage if each_outage else _one_replay
        writer = PartWriter(folder)
        try:
            manifest["summary"] = study(start, writer, progress) | {"assumed": _assumed(start)}
            status = "finished"
        finally:
            manifest[OF_PARTS] = writer.checksums()
            manifest["progress"] = {"status": status, "seconds": time.perf_counter() - began}
            write_manifest(folder, manifest)
        if out is not None if report is None else report:
            from gridclear.reports import write_report

            write_report(Results(folder))

    return into_folder(out, overwrite, start.scenario.files.values(), fill)


def _from_scenario(document: Document, at: Moment, plugins: Plugins) -> _Start:
    if at is not None:
        fix = "Give a results folder, or set replay.trip_at for the time of a trip."
        raise InputError(Problem("--at", "it picks a period of a stored run, and this is a scenario.", fix))
    scenario = initialised(read_document(document, plugins, to_replay=True), plugins, holds_start=True)
    assert scenario.plant is not None
    notes = [*scenario.notes, *stretched_limits_note(scenario.plant)]
    grid, physical = initial_state(scenario), as_filed(scenario.plant)
    return _Start(
        scenario, grid, physical, list(scenario.events), scenario.clock.time(0), "its network file", notes
    )


def _check_overrides(overrides: Mapping[str, Any]) -> None:
    for key in overrides:
        if key.split(".")[0] not in ("replay", "controls", "physics") and key not in OTHER_KEYS_OF_A_REPLAY:
            fix = f"Set keys of replay, controls or physics, or {', '.join(OTHER_KEYS_OF_A_REPLAY)}."
            raise InputError(Problem("override", "it would change the stored run.", fix, key=key))


def _from_results(run: StoredRun, at: Moment, plugins: Plugins) -> _Start:
    period, scenario = run.period_at(at), run.scenario
    scenario = scenario if scenario.plant else initialised(scenario, plugins)
    assert scenario.plant is not None
    notes, clock = list(scenario.notes), scenario.clock
    grid, physical = stored_grid(run, period, scenario, notes)
    recovered = recovery_goal(scenario.plant, physical.now)
    physical.conditions = replace(
        physical.conditions, recovered=recovered, rested=0.0, agc_at_rest=False, taps_at_rest=False
    )
    offset = period * clock.dispatch_seconds
    events = [
        replace(event, seconds=event.seconds - offset)
        for event in scenario.events
        if 0 < event.seconds - offset <= scenario.replay.seconds
    ]
    faults = tuple(
        replace(fault, seconds=fault.seconds - offset, cleared_at=fault.cleared_at - offset)
        for fault in scenario.replay.faults
        if fault.seconds >= offset
    )
    named = replace(
        scenario, name=run.results.manifest["name"], replay=replace(scenario.replay, faults=faults)
    )
    origin = f"period {period + 1}, {clock.time(period):%Y-%m-%d %H:%M}"
    return _Start(named, grid, physical, events, clock.time(period), origin, notes)


def _in_service(grid: State) -> dict[Switch, str]:
    """The outage of each generator, branch and DC line that is in service, with its name."""
    network = grid.network
    tables: tuple[tuple[Any, Sequence[str], Any], ...] = (
        ("unit", network.units.name, grid.availability.online),
        ("branch", network.branches.name, network.branches.in_service),
        ("link", network.links.name, network.links.in_service),
    )
    return {
        Switch(0, table, index, in_service=False): names[index]
        for table, names, is_on in tables
        for index in np.flatnonzero(is_on).tolist()
    }


def _trips(start: _Start, written: list[str]) -> list[Event]:
    network, problems, trips = start.scenario.network, Problems(), list[Event]()
    names, possible = Names(network, len(network.units)), _in_service(start.grid)
    for name in written:
        try:
            outage = Switch(0, *names.element(name), in_service=False)
            if outage not in possible:
                raise Unknown(f"{name} is already out of service.", "Trip something else.")
            trips.append(replace(outage, seconds=start.scenario.replay.trip_at))
        except Unknown as error:
            problems.add(Problem("--trip", *error.args))
    problems.raise_any()
    return list(dict.fromkeys(trips))


def _player(start: _Start, plan: ReplayPlan, events: Sequence[Event]) -> Replay:
    kind = TimeDomainReplay if plan.is_time_domain else Replay
    return kind(start.scenario, plan, start.grid, start.physical, events)


def _assumed(start: _Start) -> dict[str, float]:
    """The shares of inertia and of governor response, among the units online, that are typical values."""
    assert start.scenario.plant is not None
    machines, online = start.scenario.plant.machines, start.grid.availability.online
    parts = {"inertia": (machines.assumed_h, machines.h), "response": (machines.assumed_gain, machines.gain)}
    return {name: float(assumed @ online / (whole @ online or 1)) for name, (assumed, whole) in parts.items()}


def _one_replay(start: _Start, writer: PartWriter, progress: Progress | None) -> dict[str, Any]:
    scenario, plan = start.scenario, start.scenario.replay
    if plan.correct_at is not None and plan.correct_at > plan.seconds:
        plan = replace(plan, correct_at=None)
    played, swings = _player(start, plan, start.events), SwingTable(scenario, writer.write)
    trajectory, outcome, state = Trajectory(scenario, writer.write), ReplayOutcome(scenario), played.state

    def record(now: ReplayState) -> None:
        trajectory.add(now)
        swings.add(now.swings)
        outcome.watch(now)
        if progress:
            progress(int(now.seconds), plan.seconds)

    played.run(record)
    trajectory.flush()
    swings.add(state.swings)  # those that led up to a blackout
    swings.flush()
    violations = outcome.violations(state)
    for name, table in event_tables(scenario, state, violations, start.time):
        writer.write(name, table)
    summary = outcome.as_json(state) | {"violations": worst_of_each_kind(violations)}
    if correction := state.correction:
        summary["correction"] = {
            "objective": float(correction.objective),
            "iterations": int(correction.iterations),
            "unrestored": worst_of_each_kind(correction.unrestored),
        }
        if correction.predicted and plan.correct_at is not None:
            at_control = plan.correct_at, correction.predicted, correction.vref, state.grid.references
            writer.write("predicted", trajectory.predicted(*at_control))
    return summary


def _each_outage(start: _Start, writer: PartWriter, progress: Progress | None) -> dict[str, Any]:
    scenario, plan, outcomes = start.scenario, replace(start.scenario.replay, correct_at=None, faults=()), {}
    outages = {
        replace(outage, seconds=plan.trip_at): name for outage, name in _in_service(start.grid).items()
    }
    outages = {outage: name for outage, name in outages.items() if outage not in start.events}
    for outage, name in outages.items():
        played, outcome = _player(start, plan, [*start.events, outage]), ReplayOutcome(scenario)
        played.run(outcome.watch)
        outcomes[name] = outcome.as_json(played.state)
        if progress:
            progress(len(outcomes), len(outages))
    writer.write("outages", table := outage_table(outcomes))
    worst = table.slice(0, MOST_NAMED).to_pylist()
    return {
        "outages": len(outcomes),
        "statuses": Counter(outcome["status"] for outcome in outcomes.values()),
        "worst": [
            {key: row[key] for key in ("rank", "outage", "status", "lost_load_mw", "severity")}
            for row in worst
        ],
    }
