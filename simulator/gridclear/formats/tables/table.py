"""The one reader of tables, whether text, a workbook or a DataFrame."""

from array import array
from collections.abc import Iterator
from copy import copy
from functools import cached_property
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gridclear.arrays import Flags, Floats, Ints
from gridclear.formats.cells import DateOrder
from gridclear.formats.tables.chosen_columns import choose_columns
from gridclear.formats.tables.clock_changes import Series
from gridclear.formats.tables.columns import NAMES, Column, Layout
from gridclear.formats.tables.csv_sheet import read_csv
from gridclear.formats.tables.dialect import Dialect
from gridclear.formats.tables.frames import drop_blank_rows, read_parquet
from gridclear.formats.tables.headers import LABEL, VALUE
from gridclear.formats.tables.numbers import MISSING, NO_NAME
from gridclear.formats.tables.sheet import Sheet, as_text, matches
from gridclear.formats.tables.table_numbers import Numbers
from gridclear.formats.tables.table_times import Times, drop_skipped_hour, parts_of_time
from gridclear.formats.tables.time_columns import TIMES
from gridclear.formats.tables.written_times import HOUR, Refuse, order_shown
from gridclear.formats.temporary_files import is_converted, shown
from gridclear.formats.text import FIXED_SPACE, read_bytes

__all__ = ["Dialect", "Table", "read_sheet"]


class Table:
    """Cells by column. Reading a column notes each bad cell; `raise_problems` reports them all."""

    def __init__(self, path: Path, layout: Layout, dialect: Dialect, notes: list[str] | None = None) -> None:
        self.path, self._layout, self._dialect, self._order = path, layout, dialect, dialect.date_order
        self._sheet = sheet = read_sheet(path, layout, dialect, [] if notes is None else notes)
        self.header_line, self.lines, self.notes = sheet.header_line, sheet.lines, sheet.notes
        self._columns, self.sheet_titles, self._numbers = sheet.columns, sheet.titles, Numbers(sheet)
        self._in_header = {name: heading.unit for name, heading in sheet.headings.items()}
        if not self.lines:
            self.refuse(None, "the table has no rows.", "Add rows below the header.")
        self.raise_problems()

    @property
    def name(self) -> str:
        return self._layout.name

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, column: str) -> bool:
        return column in self._columns or (column in TIMES and bool(parts_of_time(column, self._columns)))

    @property
    def bus_columns(self) -> list[str]:
        return [name for name in self._columns if name.isdecimal()]

    @property
    def is_cumulative(self) -> bool | None:
        """Whether `mw` is where each band ends, and not its width. None if nothing says."""
        given = self._dialect.band_mw.get(self.name)
        return self._sheet.headings["mw"].is_cumulative or (given == "cumulative" if given else None)

    def only(self, rows: Ints) -> "Table":
        """A view of some rows. What it refuses is reported with the rest."""
        view = copy(self)
        view.lines = array("q", self._lines[rows].tobytes())
        view._lines = self._lines[rows]
        view._columns = {name: cells.take(rows) for name, cells in self._columns.items()}
        return view

    @cached_property
    def _lines(self) -> Ints:
        return np.asarray(self.lines, np.int64)

    def layers(self) -> Iterator[tuple["Table", Ints]]:
        """The part of it that is in each file, with the numbers of those rows."""
        yield self, np.arange(len(self))

    def note(self, text: str) -> None:
        self._sheet.note(text)

    def warn(self, text: str) -> None:
        self._sheet.warn(text)

    def refuse(self, row: int | None, cause: str, fix: str) -> None:
        self._sheet.refuse(self.header_line if row is None else self.lines[row], cause, fix)

    def refuse_rows(self, wrong: Flags, cause: str, fix: str) -> None:
        for row in np.flatnonzero(wrong):
            self.refuse(int(row), cause, fix)

    def raise_problems(self) -> None:
        self._sheet.problems.raise_any()

    def text(self, column: str) -> list[str]:
        if column not in self:
            return [""] * len(self)
        cells = (
            self._columns[column]
            if column in self._columns
            else next(iter(parts_of_time(column, self._columns).values()))
        )
        encoded = as_text(cells).dictionary_encode()  # so that a repeated name is one object
        one_line = pc.replace_substring_regex(encoded.dictionary, rf"\s*[\r\n]\s*|{FIXED_SPACE}", " ")
        texts = np.array(one_line.to_pylist(), object)
        if column not in self._layout.required:
            is_missing = matches(one_line, NO_NAME if column in NAMES else MISSING) & (texts != "")
            for text in texts[is_missing][:1]:
                self.note(f"{text!r} for {column} is read as an empty cell.")
            texts[is_missing] = ""
        return list(texts[encoded.indices.to_numpy()])

    def numbers(self, column: str, optional: bool = False, whole: bool = False, empty: str = "") -> Floats:
        """NaN where an optional cell is empty or holds the text `empty`, and where a cell is refused."""
        if column not in self:
            return np.full(len(self), np.nan)
        spec = self._spec(column)
        unit = self._numbers.units.of(spec, self._in_header[column])
        values = self._read(self._columns[column], spec, unit, empty if optional else None, self.refuse)
        if whole:
            self.refuse_rows(values % 1 > 0, f"{column} is not a whole number.", "Correct it.")
        return values

    def _read(self, cells: pa.Array, spec: Column, unit: str, may_be: str | None, refuse: Refuse) -> Floats:
        return self._numbers.read(cells, spec, unit, may_be, lambda: self._step_hours, refuse)

    def headers_and_labels(self) -> list[str]:
        labels = as_text(pc.unique(self._columns[LABEL])).to_pylist() if LABEL in self else []
        return [*self._sheet.header, *labels]

    def has_stated_unit(self, column: str) -> bool:
        in_header = self._in_header.get(column, self._in_header.get(VALUE, ""))
        return bool(self._numbers.units.of(self._spec(column), in_header))

    def could_be_in(self, column: str, unit: str) -> bool:
        return self._numbers.units.fits(unit, self._spec(column))

    def _spec(self, column: str) -> Column:
        return self._layout[column] or Column(column, "MW", "none", "A bus's demand")

    def optional_times(self, column: str) -> tuple[Ints, Ints]:
        """The rows that give a time, and those times. The rows are in no order."""
        rows = np.flatnonzero([bool(text) for text in self.text(column)])
        if not len(rows):
            return rows, rows
        return rows, self.only(rows)._times(column, self._order or self.date_order()).instants(
            None, False, False
        )

    def times(self, column: str, series: Series | None = None, one_row_each: bool = False) -> Ints:
        """When each row starts to hold, in microseconds since 1970 in UTC.

        `series` labels rows whose times run in order together. Several of them may share a time, unless
        `one_row_each`. A table without series has one row for each time.
        """
        return self._times(column, self._order).instants(series, one_row_each or series is None)

    def date_order(self) -> DateOrder | None:
        """As its dates show it."""
        dated = (each.name for each in self._layout.columns if each.unit == "date-time")
        return order_shown({text for name in dated for text in self.text(name)})

    def assume_date_order(self, order: DateOrder | None) -> None:
        self._order = self._order or order

    def _times(self, column: str, order: DateOrder | None) -> Times:
        return Times(self._sheet, column, parts_of_time(column, self._columns), order, self.refuse)

    @cached_property
    def _step_hours(self) -> float:
        """For a series in MWh."""
        steps: Ints | list[int] = (
            np.unique(np.diff(np.unique(self.times("time", self.labels(), True)))) if "time" in self else []
        )
        if len(steps) != 1:
            self.raise_problems()
            cause = "its values are energies, and it has no even steps of time over which to spread them."
            self._sheet.stop(self.header_line, cause, "Give them in MW.")
        return float(steps[0] / HOUR)

    def labels(self) -> Ints | None:
        """Of a long series: a number for each row, which is the same for rows of one name."""
        return as_text(self._columns[LABEL]).dictionary_encode().indices.to_numpy() if LABEL in self else None


def read_sheet(path: Path, layout: Layout, dialect: Dialect, notes: list[str]) -> Sheet:
    """By what the file holds, whatever its name."""
    sheet, start = Sheet(shown(path), layout, dialect, is_converted(path), notes=notes), read_bytes(path, 5)
    if start.startswith(b"PK\3\4"):
        from gridclear.formats.tables.excel_sheet import read_excel

        read_excel(path, sheet)
    elif start.startswith(b"\xd0\xcf\x11\xe0"):
        cause = "this is an old .xls workbook, or one with a password."
        sheet.stop(None, cause, "Save it as a plain .xlsx or as CSV.")
    elif start == b"PAR1\x15":
        read_parquet(path, sheet)
    else:
        read_csv(path, sheet)
    choose_columns(sheet)
    if sheet.header_line is None:
        drop_blank_rows(sheet)
    if layout.long_label:
        drop_skipped_hour(sheet)
    return sheet
