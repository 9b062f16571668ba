"""The demand table."""

from dataclasses import dataclass

import numpy as np

from gridclear.agents.loads import DemandSeries
from gridclear.arrays import Ints
from gridclear.formats.names import Names, Unknown
from gridclear.formats.scenario.likely_units import doubt_demand
from gridclear.formats.scenario.series import TimedRows, in_order, on_periods, require_times
from gridclear.formats.tables.numbers import last_digit
from gridclear.formats.tables.table import Table
from gridclear.formats.tables.timeline import Timeline
from gridclear.network.tables import Buses


@dataclass(frozen=True)
class DemandRows:
    timed: TimedRows  # its values are scale, loss, then each named bus
    named_buses: Ints


def case_demand(periods: int) -> DemandSeries:
    return DemandSeries(
        np.zeros(periods, np.int64), np.ones(1), np.zeros(0, np.int64), np.zeros((1, 0)), np.zeros(1)
    )


def read_demand(table: Table, names: Names, buses: Buses, hold_gaps: bool) -> DemandRows:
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
    stamps, values = require_times(table), np.zeros((len(table), 2 + len(table.bus_columns)))
    values[:, 0], total = table.numbers("scale") if "scale" in table else 1, table.numbers("total")
    for index, column in enumerate(["loss", *table.bus_columns], 1):
        values[:, index] = table.numbers(column) if column in table else 0
    table.raise_problems()

    doubt_demand(table, names.network, named, total if "total" in table else values[:, 2:].sum(axis=1))
    if "total" in table:
        rest = total - values[:, 2:].sum(axis=1)
        others = np.delete(buses.load_mw * buses.in_service, named).sum()
        if named and ((rest < -1e-6) | ((rest > 1e-6) & (others <= 0))).any():
            rounding = (last_digit(total) + len(named) * last_digit(values[:, 2:])) / 2
            if np.abs(rest).max() < rounding - 1e-9:
                table.note("its total is the sum of its buses, but for rounding; the buses' values are used.")
                rest[:] = 0
        table.refuse_rows(
            rest < -1e-6, "the named buses take more than the total.", "Raise total, or lower them."
        )
        unplaced = (rest > 1e-6) & (others <= 0)
        table.refuse_rows(
            unplaced, "the case has no other load to share the total by.", "Give each bus a column."
        )
        values[:, 0] = rest.clip(0) / others if others > 0 else 0
    return DemandRows(in_order(table, stamps, values, hold_gaps), np.array(named, np.int64))


def _series(
    rows: DemandRows, timeline: Timeline, periods: int | None, ahead: int, notes: list[str]
) -> tuple[DemandSeries, int]:
    row, values, periods = on_periods(rows.timed, timeline, periods, ahead, notes)
    return DemandSeries(row, values[:, 0], rows.named_buses, values[:, 2:], values[:, 1]), periods


def read_demand_layers(tables: list[Table], names: Names, buses: Buses, hold_gaps: bool) -> list[DemandRows]:
    used = tables[:1] if tables and is_whole(tables[0], buses) else tables
    layers = [read_demand(table, names, buses, hold_gaps) for table in used]
    if (
        len(used) == 1
        and "scale" in used[0]
        and not buses.load_mw.any()
        and layers[0].timed.values[:, 0].any()
    ):
        used[0].warn("its scale has nothing to multiply, as the case has no load.")
    return layers


def is_whole(table: Table, buses: Buses) -> bool:
    """It speaks of every bus, and so leaves nothing to a data set's table.

    Where the case has no load, `scale` has only the data set's to multiply.
    """
    return "total" in table or ("scale" in table and bool(buses.load_mw.any()))


def layered_demand(
    layers: list[DemandRows], timeline: Timeline, periods: int | None, ahead: int, notes: list[str]
) -> tuple[DemandSeries, int]:
    """With the user's columns in place of a data set's; and the run's periods, by default all there are."""
    base, periods = _series(layers[-1], timeline, periods, ahead, notes)
    if len(layers) == 1:
        return base, periods
    own, _ = _series(layers[0], timeline, periods, ahead, notes)
    return with_columns_of(own, base, is_scaled=True, has_loss="loss" in layers[0].timed.table), periods


def with_columns_of(own: DemandSeries, base: DemandSeries, is_scaled: bool, has_loss: bool) -> DemandSeries:
    periods = min(len(own.row), len(base.row))
    (of_own, of_base), row = np.unique([own.row[:periods], base.row[:periods]], axis=1, return_inverse=True)
    kept = ~np.isin(base.named_buses, own.named_buses)
    factor = own.scale[of_own, None] if is_scaled else 1.0
    return DemandSeries(
        row=row.ravel(),
        scale=base.scale[of_base],
        named_buses=np.append(base.named_buses[kept], own.named_buses),
        named_mw=np.hstack([base.named_mw[of_base][:, kept] * factor, own.named_mw[of_own]]),
        loss_mw=own.loss_mw[of_own] if has_loss else base.loss_mw[of_base],
    )
