"""The one reader of tables."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Literal
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gridclear.arrays import Flags, Floats, Ints
from gridclear.errors import InputError, Problem, Problems, suggest
from gridclear.formats import cells
from gridclear.formats.cells import LARGEST
from gridclear.formats.columns import Layout
from gridclear.formats.text import read_text

DELIMITERS = ",;\t|"
MOST_TITLE_LINES = 20
CELLS_AT_ONCE = 200_000
ENCODING_FIX = 'Save it as UTF-8, or name its code page in data.encoding, such as "cp1252" or "cp949".'


@dataclass(frozen=True)
class Dialect:
    """The scenario's answers to what a table may leave open."""

    zone: ZoneInfo
    encoding: str | None = None
    decimal: cells.Decimal | None = None
    date_order: cells.DateOrder | None = None
    repeated_hour: Literal["refuse", "in-order"] = "refuse"
    decimal_setting: str = "data.decimal"


class Table:
    """Cells as text, by column. Reading a column notes each bad cell; `raise_problems` reports them all."""

    def __init__(self, path: Path, layout: Layout, dialect: Dialect) -> None:
        self.path, self._layout, self._dialect = path, layout, dialect
        self._problems = Problems()
        self.notes: list[str] = []
        text = read_text(path, dialect.encoding, ENCODING_FIX)
        self.header_line, self._delimiter = self._find_header(text)
        rows = self._rows(text)
        header = [_column_name(cell) for cell in next(rows)[1]]
        self._check_header(header)
        self.lines: list[int] = []
        self._columns = self._read_columns(header, rows)
        if not self.lines:
            self.refuse(None, "the table has no rows.", "Add rows below the header.")
        self.raise_problems()
        self._decimal = dialect.decimal or self._decimal_shown()

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, column: str) -> bool:
        return column in self._columns

    @property
    def bus_columns(self) -> list[str]:
        return [name for name in self._columns if name.isdecimal()]

    def refuse(self, row: int | None, cause: str, fix: str) -> None:
        self._problems.add(
            Problem(self.path, cause, fix, self.header_line if row is None else self.lines[row])
        )

    def refuse_rows(self, wrong: Flags, cause: str, fix: str) -> None:
        for row in np.flatnonzero(wrong).tolist():
            self.refuse(row, cause, fix)

    def raise_problems(self) -> None:
        self._problems.raise_any()

    def text(self, column: str) -> list[str]:
        return list(self._columns[column].to_pylist()) if column in self else [""] * len(self)

    def numbers(self, column: str, optional: bool = False, whole: bool = False) -> Floats:
        """NaN where an optional cell is empty, and where a cell is refused."""
        if column not in self:
            return np.full(len(self), np.nan)
        values = self._plain_numbers(column)
        if values is None:
            values = np.array(
                [self._number(row, column, text, optional) for row, text in enumerate(self.text(column))]
            )
        spec = self._layout[column]
        if spec and spec.at_least is not None:
            fix = f"Give {spec.at_least:g} or more ({spec.meaning})."
            self.refuse_rows(values < spec.at_least, f"{column} is below {spec.at_least:g}.", fix)
        if whole:
            self.refuse_rows(
                (values % 1 > 0) | (values > 2**53), f"{column} is not a whole number.", "Correct it."
            )
        return values

    def times(self, column: str, series: list[str] | None = None) -> Ints:
        """Microseconds since 1970 in UTC. `series` labels rows whose times run in order together."""
        texts, dialect = self.text(column), self._dialect
        order, known = dialect.date_order, dict[tuple[str, int | None], int]()
        if (
            order is None
            and len(shown := {cells.date_order_shown(text) for text in set(texts)} - {None}) == 1
        ):
            order = shown.pop()
        stamps, latest = np.zeros(len(texts), np.int64), dict[str, int]()

        def stamp(text: str, fold: int | None) -> int:
            if (text, fold) not in known:
                known[text, fold] = round(
                    cells.instant(cells.date_time(text, order), dialect.zone, fold).timestamp() * 1e6
                )
            return known[text, fold]

        for row, text in enumerate(texts):
            try:
                value = stamp(text, None if dialect.repeated_hour == "refuse" else 0)
                label = series[row] if series else ""
                # Rows of one series share a time; a table without series has one row for each.
                if (
                    dialect.repeated_hour == "in-order"
                    and label in latest
                    and value < latest[label] + (not series)
                ):
                    value = stamp(text, 1)
                stamps[row] = latest[label] = value
            except cells.Ambiguous as error:
                cause, fix = error.args
                setting = ' Or set data.repeated_hour = "in-order".' if "twice" in cause else ""
                self.refuse(row, cause, fix + setting)
            except ValueError:
                self.refuse(row, f"{text[:40]!r} is not a date and time.", "Write it as 2026-01-31 14:30.")
        return stamps

    def _plain_numbers(self, column: str) -> Floats | None:
        if self._decimal != ".":
            return None
        try:
            values: Floats = np.array(pc.cast(self._columns[column], pa.float64()).to_numpy())
        except pa.ArrowInvalid:
            return None
        return values if (np.abs(values) <= LARGEST).all() else None

    def _number(self, row: int, column: str, text: str, optional: bool) -> float:
        name = f"bus {column}" if column.isdecimal() else column
        value = cells.number(text, self._decimal or ".")
        if not text:
            if not optional:
                self.refuse(
                    row, f"the cell for {name} is empty.", "Give it a value; an empty cell is not read as 0."
                )
        elif self._decimal is None and cells.EITHER_WAY.fullmatch(text):
            self.refuse(
                row,
                f"{text!r} could have a decimal or a thousands mark.",
                f'Set {self._dialect.decimal_setting} to "." or ",".',
            )
        elif value is None or not np.isfinite(value):
            fix = f"Write a plain number such as 12{self._decimal or '.'}5, without a unit."
            self.refuse(row, f"{text[:40]!r} for {name} is not a finite number.", fix)
        elif abs(value) > LARGEST:
            self.refuse(
                row, f"{text[:40]} for {name} is beyond {LARGEST:g}.", "Check the value and its unit."
            )
        else:
            return value
        return np.nan

    def _decimal_shown(self) -> cells.Decimal | None:
        numeric = [
            column
            for name, column in self._columns.items()
            if name not in ("time", "unit", "owner", "kind", "branch")
        ]
        commas = any(pc.any(pc.match_substring(column, ",")).as_py() for column in numeric)
        if not commas and self._delimiter == ",":
            return "."
        marks = (cells.decimal_shown(text) for column in numeric for text in column.to_pylist())
        return next(filter(None, marks), None)

    def _find_header(self, text: str) -> tuple[int, str]:
        """The line that names most known columns; what is above it is a title."""
        best, known = (-1, 0, 0, ","), set(self._layout.names)
        for index, line in enumerate(islice(_lines(text), MOST_TITLE_LINES)):
            for delimiter in DELIMITERS if line.strip(DELIMITERS + " \n") else "":
                names = [_column_name(cell.strip().strip('"')) for cell in line.split(delimiter)]
                if (score := (len(known.intersection(names)), -index, len(names), delimiter))[:3] > best[:3]:
                    best = score
        if best[0] < 0:
            raise InputError(
                Problem(self.path, "the file is empty.", f"Add a header: {', '.join(self._layout.names)}.")
            )
        above = [line for line in islice(_lines(text), -best[1]) if line.strip(DELIMITERS + " \n")]
        if above:
            self.notes.append(
                f"{self.path.name}: the text above the header on line {1 - best[1]} is not read."
            )
        return 1 - best[1], best[3]

    def _rows(self, text: str) -> Iterator[tuple[int, list[str]]]:
        lines = islice(_lines(text), self.header_line - 1, None)
        reader = csv.reader(lines, delimiter=self._delimiter, skipinitialspace=True)
        line = self.header_line
        try:
            for row in reader:
                if any(row) and not "".join(row).isspace():
                    yield line, row
                line = self.header_line + reader.line_num
        except csv.Error as error:
            raise InputError(
                Problem(self.path, f"this is not CSV ({error}).", "Look for a stray quote.", line)
            ) from None

    def _check_header(self, header: list[str]) -> None:
        layout, seen = self._layout, set()
        for name in filter(None, header):
            if name in seen:
                self.refuse(None, f"the column {name!r} is there twice.", "Remove one.")
            elif not layout[name] and not (layout.bus_columns and name.isdecimal()):
                buses = " A bus's column is headed by its number alone." * layout.bus_columns
                self.refuse(
                    None, f"{layout.name} has no column {name[:40]!r}.", suggest(name, layout.names) + buses
                )
            seen.add(name)
        for column in layout.columns:
            if column.default is None and column.name not in seen:
                self.refuse(None, f"the column {column.name!r} is missing.", f"Add it ({column.meaning}).")
        if {"time", "period"} <= seen:
            self.refuse(None, "both time and period are given.", "Keep one of them.")
        self.raise_problems()

    def _read_columns(
        self, header: list[str], rows: Iterator[tuple[int, list[str]]]
    ) -> dict[str, pa.ChunkedArray]:
        width = len(header)
        unnamed = [index for index, name in enumerate(header) if not name]
        chunks: dict[str, list[pa.Array]] = {name: [] for name in header if name}
        while block := list(islice(rows, CELLS_AT_ONCE // width + 1)):
            for line, row in block:
                self.lines.append(line)
                row += [""] * (width - len(row))
                if (len(row) > width or unnamed) and "".join(row[width:] + [row[i] for i in unnamed]).strip():
                    fix = f"Name its column, or quote cells that hold {self._delimiter!r}."
                    self.refuse(len(self.lines) - 1, "this row has a value under no header.", fix)
            for name, column in zip(header, zip(*(row for _, row in block), strict=False), strict=False):
                if name:
                    chunks[name].append(pc.utf8_trim_whitespace(pa.array(column, pa.string())))
        return {name: pa.chunked_array(parts, pa.string()) for name, parts in chunks.items()}


def _lines(text: str) -> Iterator[str]:
    return (match[0] for match in re.finditer(r"[^\n]*\n|[^\n]+", text))


def _column_name(cell: str) -> str:
    return "_".join(cell.casefold().split())
