"""Tables that come with a data set, and that only its own rule understands."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gridclear.arrays import Floats, frozen

TIME = "time"
Column = NDArray[Any]


class RuleData:
    """Each table is a mapping of columns, with `time` in seconds since 1970.

    The times of all tables together mark the data set's intervals. So a table that has no row at one of them
    has none for that interval, and does not repeat the rows before.
    """

    def __init__(self, tables: Mapping[str, Mapping[str, Column]]) -> None:
        self._tables: dict[str, dict[str, Column]] = {}
        for name, columns in tables.items():
            order = np.argsort(columns[TIME], kind="stable")
            self._tables[name] = {column: frozen(values[order]) for column, values in columns.items()}
        self._starts: Floats = np.unique(np.concatenate([each[TIME] for each in self._tables.values()]))

    def at(self, table: str, seconds: float) -> dict[str, Column]:
        """The rows of the interval that holds this time. Before the first there are none."""
        if table not in self._tables:
            raise KeyError(f"the scenario has no rule_data.{table}")
        columns, begun = self._tables[table], self._starts[self._starts <= seconds]
        start = begun[-1] if len(begun) else -np.inf
        rows = slice(np.searchsorted(columns[TIME], start), np.searchsorted(columns[TIME], start, "right"))
        return {name: values[rows] for name, values in columns.items() if name != TIME}
