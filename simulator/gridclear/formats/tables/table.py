"""The one reader of tables, whether text, a workbook or a DataFrame."""

from collections.abc import Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Literal
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gridclear.arrays import Flags, Floats, Ints
from gridclear.errors import InputError
from gridclear.formats.cells import LARGEST, DateOrder, Decimal
from gridclear.formats.tables import numbers
from gridclear.formats.tables.columns import NAMES, Layout
from gridclear.formats.tables.csv_sheet import read_csv
from gridclear.formats.tables.frames import read_parquet
from gridclear.formats.tables.sheet import Sheet, column_name
from gridclear.formats.tables.table_times import Series, by_row_order, order_shown, read_times
from gridclear.formats.temporary_files import shown
from gridclear.formats.text import FIXED_SPACE, read_bytes


@dataclass(frozen=True)
class Dialect:
    """The scenario's answers to what a table may leave open."""

    zone: ZoneInfo
    encoding: str | None = None
    decimal: Decimal | None = None
    date_order: DateOrder | None = None
    repeated_hour: Literal["refuse", "in-order"] = "refuse"
    ignore_columns: Sequence[str] = ()
    sheets: Mapping[str, str] = field(default_factory=dict)  # by table
    has_scenario: bool = True


class Table:
    """Cells by column. Reading a column notes each bad cell; `raise_problems` reports them all."""

    def __init__(self, path: Path, layout: Layout, dialect: Dialect) -> None:
        self.path, self._layout, self._dialect = path, layout, dialect
        self._sheet = sheet = _read_sheet(path, layout, dialect)
        self.header_line, self.lines, self.notes = sheet.header_line, sheet.lines, sheet.notes
        self._columns, self.sheet_titles = sheet.columns, sheet.titles
        if not self.lines:
            self.refuse(None, "the table has no rows.", "Add rows below the header.")
        self.raise_problems()

    @property
    def name(self) -> str:
        return self._layout.name

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, column: str) -> bool:
        return column in self._columns

    @property
    def bus_columns(self) -> list[str]:
        return [name for name in self._columns if name.isdecimal()]

    def only(self, rows: Ints) -> "Table":
        """A view of some rows. What it refuses is reported with the rest."""
        view = copy(self)
        view.lines = [self.lines[row] for row in rows.tolist()]
        view._columns = {name: cells.take(rows) for name, cells in self._columns.items()}
        return view

    def layers(self) -> Iterator[tuple["Table", Ints]]:
        """The part of it that is in each file, with the numbers of those rows."""
        yield self, np.arange(len(self))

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
        encoded = self._text(column).dictionary_encode()  # so that a repeated name is one object
        one_line = pc.replace_substring_regex(encoded.dictionary, rf"\s*[\r\n]\s*|{FIXED_SPACE}", " ")
        return list(np.array(one_line.to_pylist(), object)[encoded.indices.to_numpy()])

    def numbers(self, column: str, optional: bool = False, whole: bool = False, empty: str = "") -> Floats:
        """NaN where an optional cell is empty or holds the text `empty`, and where a cell is refused."""
        if column not in self:
            return np.full(len(self), np.nan)
        cells, (decimal, is_open) = self._columns[column], self._decimal
        values = numbers.parse(cells, decimal)
        in_doubt = numbers.either_way(cells) if is_open else np.zeros(len(self), bool)
        wrong = in_doubt | ~(np.abs(values) <= LARGEST)
        if wrong.any():
            texts = self._text(column)
            for row in np.flatnonzero(
                wrong & ~np.asarray(pc.is_in(texts, pa.array(["", empty]))) if optional else wrong
            ):
                self.refuse(
                    int(row), *self._fault(column, texts[row].as_py()[:40], values[row], in_doubt[row])
                )
            values[wrong] = np.nan
        spec = self._layout[column]
        if spec and spec.at_least is not None:
            fix = f"Give {spec.at_least:g} or more ({spec.meaning})."
            self.refuse_rows(values < spec.at_least, f"{column} is below {spec.at_least:g}.", fix)
        if whole:
            self.refuse_rows(values % 1 > 0, f"{column} is not a whole number.", "Correct it.")
        return values

    def optional_times(self, column: str) -> tuple[Ints, Ints]:
        """The rows that give a time, and those times. The rows are in no order."""
        rows, dialect = np.flatnonzero([bool(text) for text in self.text(column)]), self._dialect
        if not len(rows):
            return rows, rows

        def refuse(at: int, cause: str, fix: str) -> None:
            self.refuse(rows[at], cause, fix.split(" Or set")[0])

        dated = (each.name for each in self._layout.columns if each.unit == "date-time")
        order = dialect.date_order or order_shown({text for name in dated for text in self.text(name)})
        return rows, read_times(self._text(column).take(rows), dialect.zone, order, False, refuse)[0]

    def times(self, column: str, series: Series | None = None, one_row_each: bool = False) -> Ints:
        """Microseconds since 1970 in UTC.

        `series` labels rows whose times run in order together. Several of them may share a time, unless
        `one_row_each`. A table without series has one row for each time.
        """
        dialect = self._dialect
        in_order = dialect.repeated_hour == "in-order"
        earlier, later = read_times(
            self._text(column), dialect.zone, dialect.date_order, in_order, self.refuse
        )
        return by_row_order(earlier, later, series, one_row_each or series is None, self.refuse)

    def _text(self, column: str) -> pa.Array:
        return pc.utf8_ltrim(pc.cast(self._columns[column], pa.large_string()).fill_null(""), numbers.EXACT)

    @cached_property
    def _decimal(self) -> tuple[Decimal, bool]:
        """The decimal mark, and whether a number such as 1.500 is still open."""
        given, by_commas = self._dialect.decimal, self._sheet.delimiter == ","
        columns = [cells for name, cells in self._columns.items() if name not in NAMES]
        commas = numbers.have_commas(columns)
        if by_commas and not commas and given != ",":
            return ".", False
        mark = numbers.decimal_shown(columns)
        if not mark:
            return given or ".", given is None or (by_commas and not commas)
        if mark == given or (by_commas and not commas):
            return mark, False
        # Tables may come from different hands, but a stray mark must not overrule the setting.
        if given and numbers.doubt_prevails(columns):
            return given, False
        self._note_doubt(columns, mark)
        return mark, False

    def _note_doubt(self, columns: list[pa.Array], mark: Decimal) -> None:
        for cells in columns:
            for row in np.flatnonzero(numbers.either_way(cells))[:1].tolist():
                (value,) = numbers.parse(cells[row : row + 1], mark)
                self._sheet.note(
                    f"{cells[row]} on line {self.lines[row]} is read as {value:g}, and the like of it too, "
                    f"since other numbers have a decimal {'point' if mark == '.' else 'comma'}."
                )
                return

    def _fault(self, column: str, text: str, value: float, in_doubt: bool) -> tuple[str, str]:
        name = f"bus {column}" if column.isdecimal() else column
        if not text:
            return f"the cell for {name} is empty.", "Give it a value; an empty cell is not read as 0."
        setting = "data.decimal" if self._dialect.has_scenario else "--decimal"
        if in_doubt:
            fix = f'Set {setting} to "." or ",".'
            if self._dialect.decimal:
                fix = f'Drop the point or add a 0: {setting} is ",", yet commas separate this file.'
            return f"{text!r} could have a decimal or a thousands mark.", fix
        if np.isfinite(value):
            return f"{text} for {name} is beyond {LARGEST:g}.", "Check the value and its unit."
        fix = f"Write a plain number such as 12{self._decimal[0]}5, without a unit."
        if self._dialect.decimal and numbers.decimal_shown([pa.array([text], pa.large_string())]):
            fix += f' Or change {setting}, which is "{self._dialect.decimal}".'
        return f"{text!r} for {name} is not a finite number.", fix


def known_columns(path: Path, layout: Layout, dialect: Dialect) -> int:
    """How many of the layout's columns the file has."""
    optional = tuple(replace(column, default="none") for column in layout.columns)
    try:
        return len(_read_sheet(path, replace(layout, columns=optional, others_unused=True), dialect).columns)
    except InputError:
        return len(optional)  # reading it in earnest will tell what is wrong


def _read_sheet(path: Path, layout: Layout, dialect: Dialect) -> Sheet:
    """By what the file holds, whatever its name."""
    sheet = Sheet(
        shown(path), layout, frozenset(map(column_name, dialect.ignore_columns)) - {""}, dialect.has_scenario
    )
    start = read_bytes(path, 5)
    if start.startswith(b"PK\3\4"):
        from gridclear.formats.tables.excel_sheet import read_excel

        read_excel(path, sheet, dialect.sheets)
    elif start.startswith(b"\xd0\xcf\x11\xe0"):
        sheet.stop(
            None,
            "this is an old .xls workbook, or one with a password.",
            "Save it as a plain .xlsx or as CSV.",
        )
    elif start == b"PAR1\x15":
        read_parquet(path, sheet)
    else:
        read_csv(path, sheet, dialect.encoding)
    return sheet
