"""The fuels table."""

from typing import NamedTuple

import numpy as np

from gridclear.arrays import Floats, Ints
from gridclear.engine.clock import Clock
from gridclear.engine.constraints import Cells
from gridclear.formats.names import name_key
from gridclear.formats.tables.table import Table
from gridclear.formats.tables.timeline import first_periods, row_times

VALUES = "price", "co2_t"


class FuelPrices(NamedTuple):
    names: tuple[str, ...]
    changes: Ints  # the period in which each version begins
    values: Floats  # by version, fuel, and then as in VALUES


def read_fuel_prices(tables: list[Table], clock: Clock) -> FuelPrices:
    """The user's table comes first. From its first time for a value, that of a data set no longer counts."""
    spelling: dict[str, str] = {}
    for name in (name for table in reversed(tables) for name in table.text("fuel")):
        spelling.setdefault(name_key(name), name)
    position = {key: at for at, key in enumerate(spelling)}
    fuels = [np.array([position[name_key(name)] for name in table.text("fuel")]) for table in tables]
    entries, since = np.zeros((3, 0)), np.full(len(position) * len(VALUES), np.inf)
    for table, fuel in zip(tables, fuels, strict=True):
        cell, when, value = _entries(table, fuel, clock)
        entries = np.hstack([entries, np.array([cell, when, value])[:, when < since[cell]]])
        np.minimum.at(since, cell, when)
    for table, fuel in zip(tables, fuels, strict=True):
        for row in np.unique(fuel, return_index=True)[1].tolist():
            price_since, co2_since = since.reshape(-1, len(VALUES))[fuel[row]]
            if price_since > 0 or 0 < co2_since < np.inf:
                what = "price" if price_since > 0 else "co2_t"
                cause = f"{table.text('fuel')[row]} has no {what} at the start."
                table.refuse(row, cause, "Give one from the run's start or earlier; it may be 0.")
        table.raise_problems()
    place, when, value = entries[:, np.argsort(entries[1], kind="stable")]
    cells = Cells(np.zeros((len(position), len(VALUES))), place.astype(np.int64), first_periods(when), value)
    changes = np.union1d(0, first_periods(when))
    values = np.array([cells.matrix(cells.version(period)) for period in changes.tolist()])
    return FuelPrices(tuple(spelling.values()), changes, values)


def _entries(table: Table, fuel: Ints, clock: Clock) -> tuple[Ints, Floats, Floats]:
    """For each filled cell: its place among all fuels' values, its time in periods, and its value."""
    table.refuse_rows(np.array(table.text("fuel")) == "", "the row names no fuel.", "Name it on each row.")
    when = row_times(table, fuel, clock.start, clock.dispatch_seconds)
    given = np.array([table.numbers(name, optional=True) for name in VALUES])
    table.raise_problems()
    table.refuse_rows(np.isnan(given).all(axis=0), "the row has no price or co2_t.", "Fill one in.")
    first_line: dict[tuple[int, float], int] = {}
    for row, key in enumerate(zip(fuel.tolist(), when.tolist(), strict=True)):
        if (line := first_line.setdefault(key, table.lines[row])) != table.lines[row]:
            cause = f"line {line} has the same fuel and time."
            table.refuse(row, cause, "Keep one, or give each the time from which it holds.")
    kind, rows = np.nonzero(~np.isnan(given))
    return len(VALUES) * fuel[rows] + kind, when[rows], given[kind, rows]
