"""The demand table."""

from dataclasses import dataclass

import numpy as np

from gridclear.agents.loads import DemandSeries
from gridclear.arrays import Floats, Ints
from gridclear.formats.names import Names, Unknown
from gridclear.formats.settings import MOST_PERIODS
from gridclear.formats.table import Table
from gridclear.formats.timeline import Stamps, Timeline
from gridclear.grid.network import Buses


@dataclass(frozen=True)
class DemandRows:
    """In time order."""

    table: Table
    order: Ints  # the table's row of each
    stamps: Stamps
    named_buses: Ints
    values: Floats  # by row: scale, loss, then each named bus


def case_demand(periods: int) -> DemandSeries:
    return DemandSeries(
        np.zeros(periods, np.int64), np.ones(1), np.zeros(0, np.int64), np.zeros((1, 0)), np.zeros(1)
    )


def read_demand(table: Table, names: Names, buses: Buses, hold_gaps: bool) -> DemandRows:
    if "time" not in table and "period" not in table:
        table.refuse(
            None, "there is no time or period column.", "Add one, to say when each row starts to hold."
        )
    if "scale" in table and "total" in table:
        table.refuse(None, "both scale and total are given.", "Keep one of them.")
    if not (table.bus_columns or "scale" in table or "total" in table or "loss" in table):
        table.refuse(None, "no column gives demand.", "Add scale, total, or a column headed by a bus number.")
    named: list[int] = []
    for column in table.bus_columns:
        try:
            named.append(names.bus(float(column)))
        except Unknown as error:
            table.refuse(None, *error.args)
    if len(set(named)) < len(named):
        table.refuse(None, "two columns name one bus.", "Remove one.")
    stamps, values = Stamps.read(table), np.zeros((len(table), 2 + len(table.bus_columns)))
    values[:, 0], total = table.numbers("scale") if "scale" in table else 1, table.numbers("total")
    for index, column in enumerate(["loss", *table.bus_columns], 1):
        values[:, index] = table.numbers(column) if column in table else 0
    table.raise_problems()

    if "total" in table:
        rest = total - values[:, 2:].sum(axis=1)
        others = np.delete(buses.load_mw * buses.in_service, named).sum()
        table.refuse_rows(
            rest < -1e-6, "the named buses take more than the total.", "Raise total, or lower them."
        )
        unplaced = (rest > 1e-6) & (others <= 0)
        table.refuse_rows(
            unplaced, "the case has no other load to share the total by.", "Give each bus a column."
        )
        values[:, 0] = rest.clip(0) / others if others > 0 else 0
    order = np.argsort(stamps.values, kind="stable")
    _check_steps(table, order, np.diff(stamps.values[order]), hold_gaps)
    table.raise_problems()
    in_order = values if (np.diff(order) == 1).all() else values[order]
    return DemandRows(
        table, order, Stamps(stamps.kind, stamps.values[order]), np.array(named, np.int64), in_order
    )


def _check_steps(table: Table, order: Ints, steps: Ints, hold_gaps: bool) -> None:
    for index in np.flatnonzero(steps == 0):
        table.refuse(
            order[index + 1], f"line {table.lines[order[index]]} has the same time.", "Remove one of the two."
        )
    if not len(steps) or hold_gaps or not steps.all():
        return
    step = steps.min()
    longer = steps > step
    regular = not (steps % step).any() and (2 * longer.sum() < len(steps) or steps.max() == 2 * step)
    if longer.any() and not regular:
        table.notes.append(f"{table.path.name}: its steps are uneven; each row holds until the next.")
    for index in np.flatnonzero(longer & regular):
        cause = f"there is a gap: {steps[index] // step - 1} row(s) are missing before this one."
        table.refuse(order[index + 1], cause, 'Add them, or set data.gaps = "hold" to keep the last value.')


def demand_series(
    rows: DemandRows, timeline: Timeline, periods: int | None, notes: list[str]
) -> DemandSeries:
    """Each period takes the time-weighted mean of the rows that hold in it, which keeps the energy."""
    table, starts = rows.table, timeline.in_periods(rows.stamps)
    # A single row has no step, so it holds throughout.
    end = starts[-1] + np.diff(starts).min() if len(starts) > 1 else periods or 1
    covered = int(end + 1e-9)
    if starts[0] > 0:
        table.refuse(
            rows.order[0], "demand begins after the run does.", "Add earlier rows, or set a later time.start."
        )
    elif covered < (periods or 1):
        cause = f"demand ends after {max(covered, 0)} periods, but the run has {periods or 1}."
        table.refuse(rows.order[-1], cause, "Add rows, or change time.periods or time.start.")
    elif (periods or covered) > MOST_PERIODS:
        table.refuse(
            rows.order[-1],
            f"demand covers over {MOST_PERIODS:,} periods.",
            "Check this row, or set time.periods.",
        )
    table.raise_problems()
    if periods is None and end - covered > 1e-9:
        notes.append(
            f"{table.path.name}: the last {end - covered:.0%} of a dispatch period is left out of the run."
        )

    edges = np.arange((periods or covered) + 1)
    row, values = np.searchsorted(starts, edges[:-1], side="right") - 1, rows.values
    inside = starts[(starts > 0) & (starts < edges[-1])]
    if (inside % 1).any():
        notes.append(
            f"{table.path.name}: rows change within dispatch periods, so each period takes their mean."
        )
        cuts = np.union1d(edges, inside)
        pieces = values[np.searchsorted(starts, cuts[:-1], side="right") - 1] * np.diff(cuts)[:, None]
        row, values = edges[:-1], np.add.reduceat(pieces, np.searchsorted(cuts, edges[:-1]))
    return DemandSeries(row, values[:, 0], rows.named_buses, values[:, 2:], values[:, 1])
