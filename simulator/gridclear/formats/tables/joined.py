"""One table from several files, and a long series as a column for each name."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from gridclear.arrays import Floats, Ints
from gridclear.errors import Problems
from gridclear.formats.tables.clock_changes import Series
from gridclear.formats.tables.series_file import SeriesFile
from gridclear.formats.tables.table import Table
from gridclear.formats.tables.timeline import Stamps


class Joined(Table):
    """Each row is one of some part's, where any fault in it is reported."""

    def __init__(self, parts: Sequence[Table], part: Ints, row: Ints) -> None:
        """Both are by row of the whole."""
        self._parts, self._part, self._row = parts, part, row
        first = parts[0]
        self.path, self.notes, self._layout, self._sheet = (
            first.path,
            first.notes,
            first._layout,
            first._sheet,
        )
        self.header_line, self.sheet_titles = first.header_line, first.sheet_titles
        self.lines = self._by_row(lambda table: np.asarray(table.lines)).tolist()

    def refuse(self, row: int | None, cause: str, fix: str) -> None:
        if row is None:
            self._parts[0].refuse(None, cause, fix)
        else:
            self._parts[self._part[row]].refuse(int(self._row[row]), cause, fix)

    def raise_problems(self) -> None:
        problems = Problems()
        for table in self._parts:
            with problems.collect():
                table.raise_problems()
        problems.raise_any()

    def has_stated_unit(self, column: str) -> bool:
        return all(table.has_stated_unit(column) for table in self._parts if column in table)

    def could_be_in(self, column: str, unit: str) -> bool:
        return self._parts[0].could_be_in(column, unit)

    def _by_row(self, read: Callable[[Table], Any]) -> Any:
        firsts = np.cumsum([0, *map(len, self._parts)])
        return np.concatenate([read(table) for table in self._parts])[firsts[self._part] + self._row]


class Stacked(Joined):
    """The rows of one file after those of another. Each file keeps its own marks, units and dates."""

    def __init__(self, parts: Sequence[Table]) -> None:
        counts = list(map(len, parts))
        super().__init__(
            parts, np.repeat(np.arange(len(parts)), counts), np.concatenate(list(map(np.arange, counts)))
        )
        self._columns = {name: cells for table in parts for name, cells in table._columns.items()}

    def __contains__(self, column: str) -> bool:
        return any(column in table for table in self._parts)

    def only(self, rows: Ints) -> Table:
        return Stacked(
            [table.only(self._row[rows][self._part[rows] == at]) for at, table in enumerate(self._parts)]
        )

    def layers(self) -> Iterator[tuple[Table, Ints]]:
        for at, table in enumerate(self._parts):
            yield table, np.flatnonzero(self._part == at)

    def text(self, column: str) -> list[str]:
        return [text for table in self._parts for text in table.text(column)]

    def numbers(self, column: str, optional: bool = False, whole: bool = False, empty: str = "") -> Floats:
        if not optional:
            self._require(column)
        return np.concatenate([table.numbers(column, optional, whole, empty) for table in self._parts])

    def optional_times(self, column: str) -> tuple[Ints, Ints]:
        found = [(rows, *table.optional_times(column)) for table, rows in self.layers()]
        return np.concatenate([rows[own] for rows, own, _ in found]), np.concatenate(
            [times for *_, times in found]
        )

    def times(self, column: str, series: Series | None = None, one_row_each: bool = False) -> Ints:
        self._require(column)
        return np.concatenate(
            [
                table.times(column, None if series is None else series[rows], one_row_each)
                for table, rows in self.layers()
                if len(table)
            ]
        )

    def _require(self, column: str) -> None:
        lacking = [table for table in self._parts if column in self and column not in table]
        for table in lacking:
            table.refuse(None, f"it has no {column}, which another file of {self.name} has.", "Add it.")
        if lacking:
            self.raise_problems()


class Widened(Joined):
    """A series with a row for each time and a column for each name, whichever file or row has the value."""

    def __init__(self, parts: Sequence[SeriesFile], holds_gaps: bool) -> None:
        stamps = [_stamps(table, parts[0]) for table in parts]
        pieces = [(at, *each) for at, table in enumerate(parts) for each in table.series_columns()]
        self._stamps, first = np.unique(np.concatenate(stamps), return_index=True)
        whole = Stacked(parts)
        whole.raise_problems()
        super().__init__(parts, whole._part[first], whole._row[first])
        columns: dict[str, Floats] = {}
        for at, name, rows, values in pieces:
            column = columns.setdefault(name, np.full(len(first), np.nan))
            places = np.searchsorted(self._stamps, stamps[at][rows])
            is_again = np.ones(len(rows), bool)
            is_again[np.unique(places, return_index=True)[1]] = False
            for row in rows[is_again | ~np.isnan(column[places])].tolist():
                cause = f"{_shown(name)} already has a value at this time."
                parts[at].refuse(row, cause, "Remove one of the two. Or check time.zone and data.time_marks.")
            column[places] = values
        self._columns = {
            name: pa.array(self._filled(name, column, holds_gaps)) for name, column in columns.items()
        }
        self._columns["time" if "time" in parts[0] else "period"] = pa.array(self._stamps + 1)
        self.raise_problems()

    def numbers(self, column: str, optional: bool = False, whole: bool = False, empty: str = "") -> Floats:
        return np.array(self._columns[column], float) if column in self else np.full(len(self), np.nan)

    def times(self, column: str, series: Series | None = None, one_row_each: bool = False) -> Ints:
        return self._stamps

    def has_stated_unit(self, column: str) -> bool:
        return any(table.has_stated_unit(column) for table in self._parts)

    def _filled(self, name: str, values: Floats, holds_gaps: bool) -> Floats:
        is_missing = np.isnan(values)
        if not is_missing.any():
            return values
        if holds_gaps and not is_missing[0]:
            self.note(f"where {_shown(name)} has no row, it keeps its last value.")
            return values[np.maximum.accumulate(np.arange(len(values)) * ~is_missing)]
        fix = "Add it." if is_missing[0] else 'Add it, or set data.gaps = "hold" to keep the last value.'
        self.refuse(int(is_missing.argmax()), f"{_shown(name)} has no value at the time of this row.", fix)
        return values


def _stamps(table: Table, first: Table) -> Ints:
    if "time" not in table and "period" not in table:
        table.refuse(
            None, "there is no time or period column.", "Add one, to say when each row starts to hold."
        )
    elif ("time" in table) != ("time" in first):
        table.refuse(None, f"one file of {table.name} has times, and another periods.", "Give all the same.")
    table.raise_problems()
    return Stamps.read(table, table.labels(), one_row_each=True).values


def _shown(name: str) -> str:
    return f"bus {name}" if name.isdecimal() else name
