"""Replaying contingencies, from a network file's operating point or from a period of a stored run."""

import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from gridclear.agents.controls import recovery_goal
from gridclear.engine.events import Event, Switch
from gridclear.engine.physics.conditions import as_filed
from gridclear.engine.physics.each_outage import EachOutage, player_for
from gridclear.engine.physics.initialisation import initialised, stretched_limits_note
from gridclear.engine.physics.replay_outcome import ReplayOutcome
from gridclear.engine.physics.replay_state import ReplayState
from gridclear.engine.physics.state import Physical, ReplayedSystem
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
from gridclear.results.correction import correction_figures
from gridclear.results.folder import write_manifest
from gridclear.results.parts import PartWriter
from gridclear.results.replay_summary import worst_of_each_kind
from gridclear.results.store import manifest_head
from gridclear.results.trajectory import SwingTable, Trajectory, event_tables
from gridclear.studies.network.outage_jobs import Outages
from gridclear.studies.network.outage_ranking import Replayer, rank_outages, replayer
from gridclear.studies.output import into_folder, is_results
from gridclear.studies.results import Results
from gridclear.studies.simulate import why_stopped
from gridclear.studies.stored.physical_state import stored_grid
from gridclear.studies.stored.run import Moment, StoredRun

OTHER_KEYS_OF_A_REPLAY = "data.machines", "market.flow_limit", "network.nominal_hz"
TABLES = {"units": "unit", "branches": "branch", "links": "link"}
Progress = Callable[[int, int], None]
Keep = Callable[[dict[str, Any]], None]  # takes the summary


@dataclass
class _Start:
    scenario: Scenario
    grid: State
    physical: Physical
    events: list[Event]
    time: datetime
    origin: str  # in words
    notes: list[str]

    @property
    def system(self) -> ReplayedSystem:
        scenario = self.scenario
        assert scenario.plant is not None
        limits = scenario.flow_limit, scenario.reference_bus
        return ReplayedSystem(scenario.network, scenario.plant, scenario.physics, *limits)


def replay(
    source: Results | Source,
    out: str | PathLike[str] | None = None,
    overrides: Mapping[str, Any] | None = None,
    *,
    at: Moment = None,
    trip: Iterable[str] | str = (),
    each_outage: bool | Iterable[str] | str = False,
    workers: int | None = None,
    scheduler: str | None = None,
    plugins: Iterable[object] = (),
    report: bool | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Results:
    """Play events second by second, from a scenario or from results. Other arguments are as for `run`.

    Args:
        at: For results, the period to start from: a time, or its number from 1.
        trip: Units, branches and DC lines to trip together, at `replay.trip_at` seconds.
        each_outage: Replay every single outage in turn, in place of the events, and rank them. Or only
            those that are named; "units", "branches" and "links" stand for all of a kind.
        workers: How many replay those at once. Default: one for each core, if it is long and Dask is there.
        scheduler: The address of a Dask scheduler, in their place.
    """
    named = None if isinstance(each_outage, bool | int | None) else _listed(each_outage)
    each_outage, plugins = named is not None or bool(each_outage), list(plugins)
    if not each_outage and (workers is not None or scheduler is not None):
        option = "--workers" if scheduler is None else "--scheduler"
        raise InputError(
            Problem(option, "one replay has no use for it.", "Add --each-outage, or leave it out.")
        )
    loaded = Plugins(plugins)
    if is_results(source):
        _check_overrides(overrides or {})
        start = _from_results(StoredRun(source, plugins, overrides or {}), at, loaded)
    else:
        assert not isinstance(source, Results)
        start = _from_scenario(Document(source, overrides), at, loaded)
    plan = start.scenario.replay
    trips: list[Event] = [
        replace(each, seconds=plan.trip_at) for each in _switches(start, _listed(trip), "--trip", {})
    ]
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

    outages = _outages(start, named) if each_outage else ()

    def fill(replayed: Replayer, folder: Path) -> None:
        began, writer = time.perf_counter(), PartWriter(folder)
        manifest = manifest_head("replay", folder, start.scenario, loaded.versions)
        manifest |= {"origin": start.origin, "notes": start.notes, "schedules": [], "summary": {}}

        def record(status: str) -> None:
            # A table that may yet be written again has no checksum, which a kill could leave out of date.
            manifest[OF_PARTS] = {} if status == "running" else writer.checksums()
            manifest["progress"] = {"status": status, "seconds": time.perf_counter() - began}
            write_manifest(folder, manifest)

        def keep(summary: dict[str, Any]) -> None:
            manifest["summary"] = summary | {"assumed": _assumed(start)}
            record("running")

        record("running")
        try:
            if each_outage:
                _each_outage(start, outages, replayed, keep, writer, progress)
            else:
                keep(_one_replay(start, writer, progress))
        except BaseException as error:
            record(why_stopped(error)[0])
            raise
        record("finished")
        if out is not None if report is None else report:
            from gridclear.studies.stored.reporting import write_report

            write_report(Results(folder))

    with replayer(workers, scheduler) as replayed:
        return into_folder(out, overwrite, start.scenario.files.values(), partial(fill, replayed))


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


def _switches(start: _Start, written: list[str], option: str, groups: Mapping[str, str]) -> list[Switch]:
    """`groups` are words that stand for a whole table, unless an element has that name."""
    network, problems, found = start.scenario.network, Problems(), list[Switch]()
    names, possible = Names(network, len(network.units)), _in_service(start.grid)
    for name in written:
        try:
            if name in groups and name not in possible.values():
                found += [each for each in possible if each.table == groups[name]]
            elif (outage := Switch(0, *names.element(name), in_service=False)) in possible:
                found.append(outage)
            else:
                raise Unknown(f"{name} is already out of service.", "Trip something else.")
        except Unknown as error:
            problems.add(Problem(option, *error.args))
    problems.raise_any()
    return list(dict.fromkeys(found))


def _listed(names: Iterable[str] | str) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


def _outages(start: _Start, written: list[str] | None) -> Outages:
    """Those that are named, or else all; without the trips that all have in common."""
    possible, trip_at = _in_service(start.grid), start.scenario.replay.trip_at
    chosen = list(possible) if written is None else _switches(start, written, "--each-outage", TABLES)
    outages = [(possible[each], replace(each, seconds=trip_at)) for each in chosen]
    if not (outages := [each for each in outages if each[1] not in start.events]):
        fix = "Name a unit, branch or DC line that is in service, and not given to --trip."
        raise InputError(Problem("--each-outage", "it leaves no outage to replay.", fix))
    return outages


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
    played = player_for(plan)(start.system, plan, start.grid, start.physical, start.events)
    swings = SwingTable(scenario, writer.write)
    trajectory, outcome, state = Trajectory(scenario, writer.write), ReplayOutcome(start.system), played.state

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
    if (correction := state.correction) and state.situation:
        summary["correction"] = correction_figures(state.situation, correction, violations)
        if correction.predicted and plan.correct_at is not None:
            at_control = plan.correct_at, correction.predicted, correction.vref, state.grid.references
            writer.write("predicted", trajectory.predicted(*at_control))
    return summary


def _each_outage(
    start: _Start,
    outages: Outages,
    replayed: Replayer,
    keep: Keep,
    writer: PartWriter,
    progress: Progress | None,
) -> None:
    study = EachOutage(start.system, start.scenario.replay, start.grid, start.physical, start.events)
    tables = dict(event_tables(start.scenario, study.base_state, study.base_violations, start.time))
    writer.write("violations", tables["violations"])

    def save(table: pa.Table, summary: dict[str, Any]) -> None:
        if len(table):
            writer.rewrite("outages", table)
        keep(summary)

    rank_outages(study, outages, replayed, save, progress)
