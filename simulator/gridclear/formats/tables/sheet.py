"""What every kind of table file is read into."""

from array import array
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import NamedTuple, NoReturn

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gridclear.arrays import Flags, Ints
from gridclear.errors import InputError, Problem, Problems
from gridclear.formats.tables.columns import Layout
from gridclear.formats.tables.dialect import Dialect
from gridclear.formats.tables.headers import PADDING, Headers, Heading, column_name
from gridclear.formats.tables.numbers import EXACT, is_text

__all__ = ["PADDING", "Fault", "Row", "Sheet", "as_text", "column_name", "is_blank", "matches", "trimmed"]

MOST_ROWS, MOST_COLUMNS, MOST_CELLS = 20_000_000, 200_000, 200_000_000
CELLS_AT_ONCE = 200_000
Row = tuple[int, list[str]]  # its line, and its cells


class Fault(NamedTuple):
    """It matters only if one of these lines and one of these places are read. None stands for any."""

    lines: range | None
    places: Container[int] | None
    cause: str
    fix: str


@dataclass
class Sheet:
    """Cells are text without padding, or numbers where the file has them as such.

    A file's reader fills in `header`, `cells` and `lines`. Those that are read then become `columns`.
    """

    file: Path | str  # as messages name it
    layout: Layout
    dialect: Dialect
    is_converted: bool = False  # from a data set, by gridclear itself
    header_line: int | None = None
    delimiter: str | None = None
    header: list[str] = field(default_factory=list)
    cells: list[pa.Array] = field(default_factory=list)  # by place in the header
    lines: Sequence[int] = ()
    faults: list[Fault] = field(default_factory=list)
    bad_cells: dict[str, Callable[[str], tuple[str, str]]] = field(default_factory=dict)  # by pattern
    captions: list[str] = field(default_factory=list)  # the text above and below the table
    columns: dict[str, pa.Array] = field(default_factory=dict)
    headings: dict[str, Heading] = field(default_factory=dict)  # by column
    unit_of_values: list[str] = field(default_factory=list)  # by a column that names it
    titles: Sequence[str] = ()  # of a workbook's sheets
    notes: list[str] = field(default_factory=list)
    problems: Problems = field(default_factory=Problems)
    refused: int = 0

    @cached_property
    def headers(self) -> Headers:
        return Headers(self.layout, self.dialect)

    def note(self, text: str) -> None:
        if (note := f"{Path(self.file).name}: {text}") not in self.notes:
            self.notes.append(note)

    def warn(self, text: str) -> None:
        """Of values that are read as they are written, and were likely meant otherwise."""
        if not self.is_converted:
            self.note(f"warning: {text}")

    def refuse(self, line: int | None, cause: str, fix: str) -> None:
        """Raises once there are more than would be shown, so that a wholly wrong file is refused quickly."""
        self.problems.add(Problem(self.file, cause, fix, line))
        self.refused += 1
        if self.refused > 4 * Problems.MOST_PER_FILE:
            self.problems.raise_any()

    def stop(self, line: int | None, cause: str, fix: str) -> NoReturn:
        raise InputError(Problem(self.file, cause, fix, line))

    def refuse_faults(self, places: Sequence[int]) -> None:
        """Those in the rows that are left, and in the columns at these places."""
        lines = np.asarray(self.lines) if self.faults else np.zeros(0)
        for its_lines, its_places, cause, fix in self.faults:
            if its_lines and np.ptp(np.searchsorted(lines, [its_lines.start, its_lines.stop])) == 0:
                continue
            if its_places is None or any(place in its_places for place in places):
                self.refuse(its_lines.start if its_lines else None, cause, fix)
        for pattern, why in self.bad_cells.items():
            for cells in (self.cells[place] for place in places):
                for row in np.flatnonzero(pc.match_substring_regex(cells, pattern)):
                    self.refuse(self.lines[int(row)], *why(cells[row].as_py()))

    def check_size(self, rows: int, columns: int) -> None:
        sizes = (
            (rows, MOST_ROWS, "rows"),
            (columns, MOST_COLUMNS, "columns"),
            (rows * columns, MOST_CELLS, "cells"),
        )
        for count, most, what in sizes:
            if count > most:
                self.stop(
                    None,
                    f"it has more {what} than the limit of {most:,}.",
                    "Split the study into shorter runs.",
                )

    def keep_rows(self, rows: Ints) -> None:
        if len(rows) and (np.diff(rows) == 1).all():  # a slice copies nothing
            part = slice(int(rows[0]), int(rows[-1]) + 1)
            self.lines, self.cells = self.lines[part], [cells[part] for cells in self.cells]
            self.columns = {name: cells[part] for name, cells in self.columns.items()}
        else:
            self.lines = array("q", np.asarray(self.lines, np.int64)[rows].tobytes())
            self.cells = [cells.take(rows) for cells in self.cells]
            self.columns = {name: cells.take(rows) for name, cells in self.columns.items()}

    def fill(self, header: list[str], rows: Iterable[Row]) -> None:
        """Take the rows below the header."""
        width, lines = len(header), array("q")
        # One array for many rows costs the same whether a table is long or wide.
        cells = pa.concat_arrays(list(self._blocks(rows, width, lines)))
        starts = np.arange(len(lines)) * width
        self.header, self.lines = header, lines
        self.cells = [cells.take(starts + place) for place in range(width)]

    def _blocks(self, rows: Iterable[Row], width: int, lines: "array[int]") -> Iterator[pa.Array]:
        block: list[str] = []
        for line, row in rows:
            if len(row) != width:
                if not is_blank(row[width:]):
                    self.faults.append(Fault(range(line, line + 1), None, *self.stray_value))
                row = row[:width] + [""] * (width - len(row))
            lines.append(line)
            block += row
            if len(block) >= CELLS_AT_ONCE:
                self.check_size(len(lines), width)
                yield trimmed(pa.array(block, pa.large_string()))
                block = []
        self.check_size(len(lines), width)
        yield trimmed(pa.array(block, pa.large_string()))

    @cached_property
    def stray_value(self) -> tuple[str, str]:
        quote = f", or quote cells that hold {self.delimiter!r}" if self.delimiter else ""
        return "this row has a value under no header.", f"Name its column{quote}."


def is_blank(row: Sequence[str]) -> bool:
    return not (row and row[0].strip(PADDING)) and not "".join(row).strip(PADDING)


def trimmed(cells: pa.Array) -> pa.Array:
    return pc.utf8_trim(cells, PADDING)


def as_text(cells: pa.Array) -> pa.Array:
    return pc.utf8_ltrim(pc.cast(cells, pa.large_string()).fill_null(""), EXACT)


def matches(cells: pa.Array, pattern: str) -> Flags:
    """In any letter case."""
    texts = cells if is_text(cells) else as_text(cells)
    return np.asarray(pc.match_substring_regex(texts, pattern, ignore_case=True), bool)
