"""A scenario's events, with their names and times resolved."""

from datetime import datetime

from gridclear.engine.clock import Clock
from gridclear.engine.events import Derate, Event, LoadStep, Switch
from gridclear.engine.physics.state import Fault
from gridclear.errors import InputError, Problem, Problems
from gridclear.formats.cells import Ambiguous, instant
from gridclear.formats.names import Names, Unknown
from gridclear.formats.networks.case import Case
from gridclear.formats.scenario.document import Document
from gridclear.formats.scenario.settings import EventSettings
from gridclear.network.dc_power_flow import DcGrid
from gridclear.network.tables import Network


def read_events(
    written: list[EventSettings],
    document: Document,
    network: Network,
    names: Names,
    clock: Clock,
    notes: list[str],
    last_second: float,
) -> tuple[Event, ...]:
    problems, events = Problems(), []
    for index, settings in enumerate(written):
        if settings.fault:
            continue
        key = "at"
        try:
            seconds = _seconds(settings.at, clock)
            key = next(
                name for name in ("trip", "restore", "derate", "load") if getattr(settings, name) is not None
            )
            event = _event(settings, seconds, network, names)
        except (Ambiguous, Unknown) as error:
            problems.add(document.problem(("events", index, key), *error.args))
            continue
        if seconds <= last_second:
            events.append(event)
        else:
            notes.append(f"Event {index + 1} is at or after the end of the run, so it does not happen.")
    problems.raise_any()
    return tuple(sorted(events, key=lambda event: event.seconds))


def read_faults(
    written: list[EventSettings], document: Document, names: Names, clock: Clock
) -> tuple[Fault, ...]:
    problems, faults = Problems(), []
    for index, settings in enumerate(written):
        if fault := settings.fault:
            try:
                seconds = _seconds(settings.at, clock)
                cleared_at = exact_seconds(seconds + fault.seconds)
                faults.append(Fault(seconds, cleared_at, names.bus(fault.bus), complex(fault.r, fault.x)))
            except (Ambiguous, Unknown) as error:
                problems.add(document.problem(("events", index), *error.args))
    problems.raise_any()
    return tuple(faults)


def check_reactances(case: Case, events: tuple[Event, ...]) -> None:
    """Negative reactances must not cancel positive ones, in any state that the events lead to."""
    network, closed = case.network, case.network.branches.in_service.copy()
    if not (network.branches.reactance < 0).any():
        return
    switches = [event for event in events if isinstance(event, Switch) and event.table == "branch"]
    for event in [None, *switches]:
        if event:
            closed[event.index] = event.in_service
        switched = network.switched(closed, network.links.in_service)
        try:
            DcGrid(switched, switched.references())
        except ValueError as error:
            when = f" once {network.branches.name[event.index]} is switched" if event else ""
            raise InputError(
                Problem(case.path, f"{error}{when}.", "Check the negative reactances.")
            ) from None


def _seconds(at: float | datetime, clock: Clock) -> float:
    seconds = (instant(at, clock.zone) - clock.start).total_seconds() if isinstance(at, datetime) else at
    if seconds < 0:
        raise Unknown(f"{at} is before the run starts, at {clock.time(0)}.", "Use at = 0 for the start.")
    return exact_seconds(seconds)


def exact_seconds(seconds: float) -> float:
    """A binary fraction, so that SimPy's sums of delays land exactly on period boundaries."""
    return round(seconds * 2**16) / 2**16


def _event(settings: EventSettings, seconds: float, network: Network, names: Names) -> Event:
    if settings.load:
        return LoadStep(seconds, names.bus(settings.load.bus), settings.load.mw, settings.load.mvar)
    if settings.derate:
        unit = names.unit(settings.derate.unit)
        if network.units.is_load[unit]:
            raise Unknown(
                f"{settings.derate.unit} is a load, which cannot be derated.", "Change its bids, or trip it."
            )
        if settings.derate.mw > (most := network.units.max_mw[unit]):
            fix = "Derate it to less, or raise its max_mw in the units table."
            raise Unknown(f"{settings.derate.mw:g} MW is above the {most:g} MW that the unit has.", fix)
        return Derate(seconds, unit, settings.derate.mw)
    table, index = names.element(settings.trip or settings.restore or "")
    if settings.restore is not None:
        ends = network.branches if table == "branch" else network.links
        for bus in (
            [network.units.bus[index]] if table == "unit" else [ends.from_bus[index], ends.to_bus[index]]
        ):
            names.bus(int(network.buses.number[bus]))
    return Switch(seconds, table, index, in_service=settings.restore is not None)
