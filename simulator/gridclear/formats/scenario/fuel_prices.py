"""The fuels table."""

from typing import NamedTuple

import numpy as np

from gridclear.arrays import Floats, Ints
from gridclear.engine.clock import Clock
from gridclear.formats.names import name_key
from gridclear.formats.scenario.dated_cells import Entries, dated_cells
from gridclear.formats.tables.table import Table
from gridclear.formats.tables.timeline import row_times

VALUES = "price", "co2_t"


class FuelPrices(NamedTuple):
    names: tuple[str, ...]
    changes: Ints  # the period in which each version begins
    values: Floats  # by version, fuel, and then as in VALUES


def read_fuel_prices(tables: list[Table], clock: Clock) -> FuelPrices:
    """The user's table comes first."""
    spelling: dict[str, str] = {}
    for name in (name for table in reversed(tables) for name in table.text("fuel")):
        spelling.setdefault(name_key(name), name)
    position = {key: at for at, key in enumerate(spelling)}
    fuels = [np.array([position[name_key(name)] for name in table.text("fuel")]) for table in tables]
    layers = [_entries(table, fuel, clock) for table, fuel in zip(tables, fuels, strict=True)]
    cells, changes, since = dated_cells(np.zeros((len(position), len(VALUES))), layers)
    for table, fuel in zip(tables, fuels, strict=True):
        for row in np.unique(fuel, return_index=True)[1].tolist():
            price_since, co2_since = since[fuel[row]]
            if price_since > 0 or 0 < co2_since < np.inf:
                what = "price" if price_since > 0 else "co2_t"
                cause = f"{table.text('fuel')[row]} has no {what} at the start."
                table.refuse(row, cause, "Give one from the run's start or earlier; it may be 0.")
        table.raise_problems()
    values = np.array([cells.matrix(cells.version(period)) for period in changes.tolist()])
    return FuelPrices(tuple(spelling.values()), changes, values)


def _entries(table: Table, fuel: Ints, clock: Clock) -> Entries:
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
