"""A user's table laid over that of a data set, and read as one."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from gridclear.arrays import Flags, Floats, Ints
from gridclear.errors import Problems
from gridclear.formats.names import name_key
from gridclear.formats.tables.table import Table


class LaidOver(Table):
    """Each row comes from either table or from both. A fault is reported in the user's file if it can be."""

    def __init__(self, own: Table, base: Table, own_row: Ints, base_row: Ints) -> None:
        """Both are by row of the whole, and -1 where that table has no part in it."""
        self._own, self._base, self._own_row, self._base_row = own, base, own_row, base_row
        self.path, self.notes, self._layout, self.sheet_titles = own.path, own.notes, own._layout, ()
        self.lines = [table.lines[row] for table, row in map(self._source, range(len(own_row)))]
        self._dropped: dict[str, Flags] = {}

    @staticmethod
    def by_cell(own: Table, base: Table, key: str) -> "LaidOver":
        """Filled cells replace those in the data set's row of the same `key`. Other rows are added."""
        position = {name_key(name): row for row, name in enumerate(base.text(key))}
        own_row, added = np.full(len(base), -1), []
        for row, name in enumerate(own.text(key)):
            if (at := position.pop(name_key(name), None)) is None:
                added.append(row)
            else:
                own_row[at] = row
        base_row = np.append(np.arange(len(base)), np.full(len(added), -1))
        return LaidOver(own, base, np.append(own_row, np.array(added, np.int64)), base_row)

    @staticmethod
    def by_name(own: Table, base: Table, key: str) -> "LaidOver":
        """All the rows of a `key` replace the data set's rows of it."""
        named = set(map(name_key, own.text(key)))
        kept = np.flatnonzero([name_key(name) not in named for name in base.text(key)])
        own_row = np.append(np.full(len(kept), -1), np.arange(len(own)))
        return LaidOver(own, base, own_row, np.append(kept, np.full(len(own), -1)))

    def __contains__(self, column: str) -> bool:
        return column in self._own or column in self._base

    def layers(self) -> Iterator[tuple[Table, Ints]]:
        for table, row in (self._base, self._base_row), (self._own, self._own_row):
            for layer, rows in table.only(row[row >= 0]).layers():
                yield layer, np.flatnonzero(row >= 0)[rows]

    def is_own(self, *columns: str) -> Flags:
        """By row: the user has filled one of these cells."""
        is_filled = (np.array([self._own.text(column) for column in columns]) != "").any(axis=0)
        filled: Flags = np.append(is_filled, False)[self._own_row]
        return filled

    def drop(self, column: str, rows: Flags) -> Flags:
        """Leave the data set's cells in these rows unread. Returns those of them that were filled."""
        self._dropped[column] = rows | self._dropped.get(column, False)
        was_filled: Flags = rows & (np.array([*self._base.text(column), ""]) != "")[self._base_row]
        return was_filled

    def refuse(self, row: int | None, cause: str, fix: str) -> None:
        table, at = (self._own, None) if row is None else self._source(row)
        table.refuse(at, cause, fix)

    def raise_problems(self) -> None:
        problems = Problems()
        for table in self._own, self._base:
            with problems.collect():
                table.raise_problems()
        problems.raise_any()

    def text(self, column: str) -> list[str]:
        return list(self._merged(column, lambda table: np.array([*table.text(column), ""], object)))

    def numbers(self, column: str, optional: bool = False, whole: bool = False, empty: str = "") -> Floats:
        values: Floats = self._merged(
            column, lambda table: np.append(table.numbers(column, optional, whole, empty), np.nan)
        )
        return values

    def _merged(self, column: str, read: Callable[[Table], Any]) -> Any:
        """`read` gives a table's cells, and then an empty one."""
        base_row = np.where(self._dropped.get(column, False), -1, self._base_row)
        return np.where(self.is_own(column), read(self._own)[self._own_row], read(self._base)[base_row])

    def _source(self, row: int) -> tuple[Table, int]:
        if self._own_row[row] >= 0:
            return self._own, int(self._own_row[row])
        return self._base, int(self._base_row[row])
