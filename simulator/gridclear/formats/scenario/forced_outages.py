"""Forced outages, from the units table's mean times to events."""

from collections.abc import Sequence

import numpy as np

from gridclear.agents.outages import ForcedOutage, outage_spans
from gridclear.engine.events import Derate, Event, Switch
from gridclear.formats.names import Names
from gridclear.formats.tables.table import Table
from gridclear.network.tables import Units

MeanTimes = dict[int, tuple[float, float]]  # hours to failure and to repair, by unit
LEAST_HOURS = 0.01


def read_mean_times(table: Table, names: Names) -> MeanTimes:
    mttf, mttr = (table.numbers(column, optional=True) for column in ("mttf_hours", "mttr_hours"))
    table.raise_problems()
    table.refuse_rows(
        np.isnan(mttf) != np.isnan(mttr), "mttf_hours and mttr_hours go together.", "Give both or neither."
    )
    table.refuse_rows(
        np.fmin(mttf, mttr) < LEAST_HOURS,
        f"a mean time is below {LEAST_HOURS} hours.",
        "Leave both empty for a unit that never fails.",
    )
    table.raise_problems()
    units = table.text("unit")
    return {names.unit(units[row]): (mttf[row], mttr[row]) for row in np.flatnonzero(mttf > 0).tolist()}


def drawn_outages(
    times: MeanTimes, units: Units, events: Sequence[Event], seed: int, seconds: float, notes: list[str]
) -> tuple[ForcedOutage, ...]:
    """In time order. Units with events of their own are spared, as a repair would undo those."""
    scripted = {event.unit for event in events if isinstance(event, Derate)}
    scripted |= {event.index for event in events if isinstance(event, Switch) and event.table == "unit"}
    if spared := [units.name[unit] for unit in sorted(scripted & times.keys())]:
        notes.append(f"No forced outages are drawn for units with events of their own: {', '.join(spared)}.")
    drawn = (
        ForcedOutage(start, end, unit)
        for unit, hours in times.items()
        if units.in_service[unit] and unit not in scripted
        for start, end in outage_spans(seed, units.name[unit], *hours, seconds)
    )
    return tuple(sorted(drawn))


def with_outages(
    events: Sequence[Event], outages: Sequence[ForcedOutage], seconds: float
) -> tuple[Event, ...]:
    trips = [Switch(each.start, "unit", each.unit, False) for each in outages]
    repairs = [Switch(each.end, "unit", each.unit, True) for each in outages if each.end < seconds]
    return tuple(sorted([*events, *repairs, *trips], key=lambda event: event.seconds))
