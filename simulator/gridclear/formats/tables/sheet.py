"""What every kind of table file is read into, and how its header is found and checked."""

import re
import unicodedata
from array import array
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, islice, pairwise
from pathlib import Path
from typing import NoReturn

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gridclear.errors import InputError, Problem, Problems, suggest
from gridclear.formats.tables.columns import Layout
from gridclear.formats.tables.numbers import EXACT

MOST_ROWS, MOST_COLUMNS, MOST_CELLS = 20_000_000, 200_000, 200_000_000
MOST_TITLE_LINES = 50
CELLS_AT_ONCE = 200_000
REMARK = "#"
SPREADSHEET_ERROR = re.compile(r"#(?:n/a|name\?|(?:ref|value|div/0|num|null|spill|calc)!)")
PADDING = "".join(filter(str.isspace, map(chr, range(0x3001)))) + "\u200b\u200e\u200f\u2060\ufeff"
NUMERIC = re.compile(rf"\s*(?:{EXACT}|[-+]?[.,]?[0-9])")
NUMBER = re.compile(rf"{EXACT}.*|[-+]?[.,]?\d[\d.,' ]*(?:[eE][-+]?\d+)?")
DATE = re.compile(r"\d{4}-\d\d-\d\d")
ANY_DATE = re.compile(r"\d{1,4}([-/.])\w{1,3}\1\d")
Row = tuple[int, list[str]]  # its line, and its cells


@dataclass
class Sheet:
    """The columns to be read: text without padding, or numbers where the file has them as such."""

    file: Path | str  # as messages name it
    layout: Layout
    ignored: frozenset[str] = frozenset()
    has_scenario: bool = True  # whose keys could settle a doubt
    header_line: int | None = None
    delimiter: str | None = None
    lines: Sequence[int] = ()
    columns: dict[str, pa.Array] = field(default_factory=dict)
    titles: Sequence[str] = ()  # of a workbook's sheets
    notes: list[str] = field(default_factory=list)
    problems: Problems = field(default_factory=Problems)
    _refused: int = 0

    def note(self, text: str) -> None:
        self.notes.append(f"{Path(self.file).name}: {text}")

    def refuse(self, line: int | None, cause: str, fix: str) -> None:
        """Raises once there are more than would be shown, so that a wholly wrong file is refused quickly."""
        self.problems.add(Problem(self.file, cause, fix, line))
        self._refused += 1
        if self._refused > 4 * Problems.MOST_PER_FILE:
            self.problems.raise_any()

    def stop(self, line: int | None, cause: str, fix: str) -> NoReturn:
        raise InputError(Problem(self.file, cause, fix, line))

    def refuse_cells(self, pattern: str, why: Callable[[str], tuple[str, str]]) -> None:
        for column in self.columns.values():
            for row in np.flatnonzero(pc.match_substring_regex(column, pattern)):
                self.refuse(self.lines[int(row)], *why(column[row].as_py()))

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

    def likeness(self, cells: Sequence[str]) -> int:
        """How much a row is like the header."""
        names = {column_name(cell) for cell in cells[:1000]}
        known = len(names.intersection(self.layout.names))
        return known + bool(known and self.layout.bus_columns and any(map(str.isdecimal, names)))

    def header_among(self, rows: Sequence[Sequence[str]]) -> int:
        """The row most like the header. A title such as "Period, 2026" passes for a header with a bus."""
        likeness = list(map(self.likeness, rows))
        found = likeness.index(max(likeness))
        for at in range(found + 1, len(rows)) if self.layout.bus_columns and likeness[found] else ():
            if likeness[at] == likeness[found] and any(column_name(cell).isdecimal() for cell in rows[found]):
                found = at
            elif _could_be_data(rows[at]):
                break
        return found

    def skip_title(self, rows: Sequence[Row]) -> None:
        """The rows above the header, which must not be a table themselves, or rows of this one."""
        for (line, cells), (_, below) in pairwise(rows):
            if _could_be_data(below) and self.likeness(cells) and _count_filled(cells) > 1:
                cause = f"this looks like a header with rows, and another follows on line {self.header_line}."
                self.stop(line, cause, "Put all rows under one header, or remove these.")
        for line, cells in rows:
            if _is_data(cells):
                cause = f"this looks like a row of the table, but its header is on line {self.header_line}."
                self.stop(line, cause, "Move the header to the top; sorting may have moved it.")
        if rows:
            last = " ".join(" ".join(rows[-1][1]).replace(EXACT, "").split())[:40]
            self.note(
                f"the text above the header on line {self.header_line} is not read; it ends in {last!r}."
            )

    def places(self, header: Sequence[str]) -> dict[str, int]:
        """Where each column to be read is."""
        layout, places, remarks = self.layout, dict[str, int](), []
        for place, name in enumerate(map(column_name, header)):
            # A unit's name may start with the mark of a remark, and NumPy starts a whole header with it.
            is_known = layout[name] or (place == 0 and layout[name.lstrip(REMARK + "_")])
            if SPREADSHEET_ERROR.fullmatch(name):
                self.refuse(self.header_line, f"a header is the error {name.upper()}.", "Name its column.")
            elif (name in self.ignored and name not in layout.required) or (
                name.startswith(REMARK) and not is_known
            ):
                remarks.append(repr(header[place].lstrip(EXACT)[:40]))
            elif name in places:
                self.refuse(self.header_line, f"the column {name!r} is there twice.", "Remove one.")
            elif layout[name] or (layout.bus_columns and name.isdecimal()):
                places[name] = place
            elif name and not layout.others_unused:
                fix = suggest(name[:80], layout.names)
                fix += " A bus's column is headed by its number alone." if layout.bus_columns else ""
                fix += f" To leave it out, start its header with {REMARK}"
                fix += " or list it in data.ignore_columns." if self.has_scenario else "."
                self.refuse(self.header_line, f"{layout.name} has no column {name[:40]!r}.", fix)
        for column in layout.columns:
            if column.name in layout.required and column.name not in places:
                self.refuse(
                    self.header_line, f"the column {column.name!r} is missing.", f"Add it ({column.meaning})."
                )
        if {"time", "period"} <= places.keys():
            self.refuse(self.header_line, "both time and period are given.", "Keep one of them.")
        self.problems.raise_any()
        if remarks:
            self.note(
                f"these columns are left out: {', '.join(remarks[:10])}{', ...' * (len(remarks) > 10)}."
            )
        return places

    def fill(self, header: list[str], rows: Iterable[Row]) -> dict[str, int]:
        """Take the rows below the header. Returns the place of each column."""
        rest = iter(rows)
        first = list(islice(rest, 1))
        if first and not column_name(header[0]):
            header = [self._index_name(header, first[0][1][0]), *header[1:]]
        places, width, lines, rows = self.places(header), len(header), array("q"), chain(first, rest)
        # One array for many rows costs the same whether a table is long or wide.
        cells = pa.concat_arrays(list(self._blocks(rows, width, lines)))
        self.lines, starts = lines, np.arange(len(lines)) * width
        self.columns = {name: cells.take(starts + place) for name, place in places.items()}
        for place in (place for place, name in enumerate(header) if not column_name(name)):
            unnamed = cells.take(starts + place)
            filled = np.flatnonzero(pc.not_equal(unnamed, ""))
            if place == 0 and len(filled) and len(places) > 1 and _counts_rows(unnamed):
                self.note("the first column has no header, and is left out as row numbers.")
                continue
            for row in filled:
                self._refuse_stray(lines[row])
        return places

    def _index_name(self, header: list[str], cell: str) -> str:
        """For the index that pandas saves without one: times, or the labels that the table lacks."""
        names, first = set(map(column_name, header)), self.layout.names[0]
        if self.layout["time"] and DATE.match(cell) and not names & {"time", "period"}:
            name = "time"
        elif first in self.layout.required - names and not (is_blank([cell]) or NUMERIC.match(cell)):
            name = first
        else:
            return ""
        self.note(f"the first column has no header, and is read as {name}.")
        return name

    def _blocks(self, rows: Iterable[Row], width: int, lines: "array[int]") -> Iterator[pa.Array]:
        block: list[str] = []
        for line, row in rows:
            if len(row) != width:
                if not is_blank(row[width:]):
                    self._refuse_stray(line)
                row = row[:width] + [""] * (width - len(row))
            lines.append(line)
            block += row
            if len(block) >= CELLS_AT_ONCE:
                self.check_size(len(lines), width)
                yield trimmed(pa.array(block, pa.large_string()))
                block = []
        self.check_size(len(lines), width)
        yield trimmed(pa.array(block, pa.large_string()))

    def _refuse_stray(self, line: int) -> None:
        quote = f", or quote cells that hold {self.delimiter!r}" if self.delimiter else ""
        self.refuse(line, "this row has a value under no header.", f"Name its column{quote}.")


def column_name(cell: str) -> str:
    return "_".join(unicodedata.normalize("NFKC", cell).strip(PADDING + EXACT).casefold().split())


def is_blank(row: Sequence[str]) -> bool:
    return not (row and row[0].strip(PADDING)) and not "".join(row).strip(PADDING)


def trimmed(cells: pa.Array) -> pa.Array:
    return pc.utf8_trim(cells, PADDING)


def _counts_rows(cells: pa.Array) -> bool:
    """As pandas and R do, even if rows were left out or sorted since, or tables joined."""
    texts = [cell.lstrip(EXACT) for cell in cells.to_pylist()]
    restarts = texts[0] == "0" and all(
        after.isdecimal() and after in ("0", str(int(before[:9]) + 1)) for before, after in pairwise(texts)
    )
    return restarts or (all(map(str.isdecimal, texts)) and len(set(texts)) == len(texts))


def _count_filled(cells: Sequence[str]) -> int:
    return sum(not is_blank([cell]) for cell in cells)


def _could_be_data(cells: Sequence[str]) -> bool:
    return _count_filled(cells) > 1 and any(map(NUMERIC.match, cells))


def _is_data(cells: Sequence[str]) -> bool:
    """Mostly numbers and dates, and not dates alone."""
    dates = [bool(ANY_DATE.match(cell)) for cell in cells]
    numbers = sum(bool(NUMBER.fullmatch(cell)) and not date for cell, date in zip(cells, dates, strict=True))
    return numbers > 0 and numbers + sum(dates) > max(1, _count_filled(cells) / 2)
