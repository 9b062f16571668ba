"""Tables with a row for each time, placed on the run's periods."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gridclear.arrays import Floats, Ints
from gridclear.formats.scenario.settings import MOST_PERIODS
from gridclear.formats.tables.sheet import column_name
from gridclear.formats.tables.table import Table
from gridclear.formats.tables.timeline import Stamps, Timeline


@dataclass(frozen=True)
class TimedRows:
    """In time order."""

    table: Table
    order: Ints  # the table's row of each
    stamps: Stamps
    values: Floats


def require_times(table: Table) -> Stamps:
    if "time" not in table and "period" not in table:
        table.refuse(
            None, "there is no time or period column.", "Add one, to say when each row starts to hold."
        )
    return Stamps.read(table)


def in_order(table: Table, stamps: Stamps, values: Floats, hold_gaps: bool) -> TimedRows:
    order = np.argsort(stamps.values, kind="stable")
    _check_steps(table, order, np.diff(stamps.values[order]), hold_gaps)
    table.raise_problems()
    sorted_values = values if (np.diff(order) == 1).all() else values[order]
    return TimedRows(table, order, Stamps(stamps.kind, stamps.values[order]), sorted_values)


def read_columns(
    table: Table, names: Sequence[str], hold_gaps: bool, may_have_none: bool = False
) -> tuple[list[int], TimedRows]:
    """Which of the names head a column, and those columns."""
    named = [index for index, name in enumerate(names) if column_name(name) in table]
    named = [index for index in named if column_name(names[index]) not in ("time", "period")]
    if not named and not may_have_none:
        table.refuse(None, "no column has values.", "Add one, headed by the name of a unit or product.")
    headed: dict[str, str] = {}
    for name in (names[index] for index in named):
        if (other := headed.setdefault(column_name(name), name)) != name:
            table.refuse(
                None, f"one column could be that of {other!r} or {name!r}.", "Rename one of the two."
            )
    stamps = require_times(table)
    values = np.zeros((len(named), len(table))).T
    for column, index in enumerate(named):  # one at a time, so that a year is not held twice
        values[:, column] = table.numbers(column_name(names[index]))
    table.raise_problems()
    return named, in_order(table, stamps, values, hold_gaps)


def on_periods(
    rows: TimedRows, timeline: Timeline, periods: int | None, ahead: int, notes: list[str]
) -> tuple[Ints, Floats, int]:
    """For each period a row of the values, which is the time-weighted mean of the rows that hold in it.

    They cover `periods`, by default all that the table does, and up to `ahead` more. The first number is
    returned too.
    """
    table, starts = rows.table, timeline.in_periods(rows.stamps)
    # A single row has no step, so it holds throughout.
    end = starts[-1] + np.diff(starts).min() if len(starts) > 1 else periods + ahead if periods else 1
    covered = int(end + 1e-9)
    if starts[0] > 0:
        fix = "Add earlier rows, or set a later time.start."
        if rows.stamps.kind == "time" and len(starts) > 1 and np.isclose(2 * starts[0], starts[1]):
            fix += ' If its times mark the ends of intervals, set data.time_marks = "end".'
        table.refuse(rows.order[0], f"{table.name} begins after the run does.", fix)
    elif covered < (periods or 1):
        cause = f"{table.name} ends after {max(covered, 0)} periods, but the run has {periods or 1}."
        table.refuse(rows.order[-1], cause, "Add rows, or change time.periods or time.start.")
    elif (periods or covered) > MOST_PERIODS:
        cause = f"{table.name} covers over {MOST_PERIODS:,} periods."
        table.refuse(rows.order[-1], cause, "Check this row, or set time.periods.")
    table.raise_problems()
    if periods is None and end - covered > 1e-9:
        notes.append(
            f"{table.path.name}: the last {end - covered:.0%} of a dispatch period is left out of the run."
        )

    edges = np.arange(min((periods or covered) + ahead, covered) + 1)
    row, values = np.searchsorted(starts, edges[:-1], side="right") - 1, rows.values
    inside = starts[(starts > 0) & (starts < edges[-1])]
    if (inside % 1).any():
        notes.append(
            f"{table.path.name}: rows change within dispatch periods, so each period takes their mean."
        )
        cuts = np.union1d(edges, inside)
        pieces = values[np.searchsorted(starts, cuts[:-1], side="right") - 1] * np.diff(cuts)[:, None]
        row, values = edges[:-1], np.add.reduceat(pieces, np.searchsorted(cuts, edges[:-1]))
    return row, values, periods or covered


def _check_steps(table: Table, order: Ints, steps: Ints, hold_gaps: bool) -> None:
    zone_fix = " If the clocks change then, check time.zone." if "time" in table else ""
    for index in np.flatnonzero(steps == 0):
        table.refuse(
            order[index + 1],
            f"line {table.lines[order[index]]} has the same time.",
            "Remove one of the two." + zone_fix,
        )
    if not len(steps) or hold_gaps or not steps.all():
        return
    lengths, counts = np.unique(steps, return_counts=True)
    is_doubled = lengths.tolist() == [lengths[0], 2 * lengths[0]]
    step = lengths[0 if is_doubled else counts.argmax()]
    is_gap = (steps > step) & (steps % step == 0) & (is_doubled or 2 * counts.max() > len(steps))
    if (steps[~is_gap] != step).any():
        table.notes.append(f"{table.path.name}: its steps are uneven; each row holds until the next.")
    for index in np.flatnonzero(is_gap):
        cause = f"there is a gap: {steps[index] // step - 1} row(s) are missing before this one."
        table.refuse(
            order[index + 1], cause, 'Add them, or set data.gaps = "hold" to keep the last value.' + zone_fix
        )
