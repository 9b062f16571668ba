"""A column whose header is none of the table's: a remark that is left out, or else a fault."""

import re
from difflib import get_close_matches
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gridclear.errors import suggest
from gridclear.formats.names import Unknown
from gridclear.formats.tables import numbers
from gridclear.formats.tables.headers import Heading, Match, column_name, plain
from gridclear.formats.tables.measures import kind_of, parts_of
from gridclear.formats.tables.other_rows import SUMMARY
from gridclear.formats.tables.sheet import Sheet, as_text, matches

REMARK = "#"
REMARKS = re.compile(r"(?:comment|note|remark|description|memo)s?|비고")
FIGURE = r"^\x00[^!]|^\W{0,2}\d[\d\W]*(?:[et][-+]?\d[\d\W]*z?)?$"
NEAR = 0.75  # the likeness to a name of four letters that two swapped ones leave


def settle_unknown(
    sheet: Sheet, place: int, read: dict[int, Heading], left_out: set[int], has_hours: bool
) -> None:
    layout, dialect, header = sheet.layout, sheet.dialect, sheet.header[place]
    if not (name := column_name(header)):
        _settle_unnamed(sheet, place, len(read))
        return
    if layout.others_unused:
        return
    has_words = is_words(sheet.cells[place])
    is_of_day = has_hours and re.search(SUMMARY, plain(header), re.IGNORECASE)
    if (
        sheet.headers.mapped
        or is_of_day
        or REMARKS.fullmatch(name)
        or (has_words and not _is_near(sheet, name, read))
    ):
        left_out.add(place)
        if has_words:
            _take_any_unit(sheet, place)
    elif layout.bus_columns and dialect.buses is None and not _is_near(sheet, name, read):
        read[place] = Heading(name, Match.DRESSED)  # it may be a bus's name
    else:
        fix = f"{unknown_fix(sheet, header)} To leave it out, start its header with {REMARK}"
        if dialect.has_scenario:
            fix += f" or list it in data.ignore_columns. To read it, map it in data.columns.{layout.name}"
        sheet.refuse(sheet.header_line, f"{layout.name} has no column {name[:40]!r}.", f"{fix}.")


def listed(texts: list[str]) -> str:
    return ", ".join(texts[:10]) + (", ..." if len(texts) > 10 else "")


def unknown_fix(sheet: Sheet, header: str) -> str:
    fix = suggest(column_name(header)[:80], sheet.layout.names)
    if sheet.layout.bus_columns and sheet.dialect.buses:
        try:
            sheet.dialect.buses.number(plain(header))
        except Unknown as error:
            return f"{fix} As for buses, {error.args[0]} {error.args[1]}"
    return fix


def _is_near(sheet: Sheet, name: str, read: dict[int, Heading]) -> bool:
    """Misspelt, cut short, or with a word more than a column that the table lacks."""
    if get_close_matches(name[:80], sheet.layout.names, 1, NEAR):
        return True
    taken, words = {"time", "period", *(each.name for each in read.values())}, re.split(r"[\W_]+", name)
    lacking = (each for each in sheet.layout.names if each not in taken)
    return any(each in words or (len(name) > 3 and each.startswith(name)) for each in lacking)


def _take_any_unit(sheet: Sheet, place: int) -> None:
    """A column of text such as "kW" states the unit of the values beside it."""
    units = [text for text in as_text(pc.unique(sheet.cells[place])).to_pylist() if text]
    if not units or not all(re.search(r"MW|\$/", kind_of(unit)) or unit == "%" for unit in units):
        return
    if len({parts_of(unit) for unit in units}) > 1:
        cause = f"{plain(sheet.header[place])[:40]!r} gives the rows different units: {listed(units)}."
        fix = f"Bring them to one. If each value is right as it stands, start this header with {REMARK}."
        sheet.refuse(sheet.header_line, cause, fix)
    sheet.unit_of_values.append(units[0])


def _settle_unnamed(sheet: Sheet, place: int, others: int) -> None:
    cells = sheet.cells[place]
    filled = np.flatnonzero(pc.not_equal(as_text(cells), "")).tolist() if sheet.header_line else []
    if place == 0 and filled and others > 1 and _counts_rows(cells):
        sheet.note("the first column has no header, and is left out as row numbers.")
        return
    for row in filled:
        sheet.refuse(sheet.lines[row], *sheet.stray_value)


def is_words(cells: pa.Array) -> bool:
    """Whether under half of its filled cells are numbers, dates or times."""
    if not numbers.is_text(cells):
        return bool(cells.null_count == len(cells))
    figures, filled = matches(numbers.undressed(cells).bare, FIGURE), ~matches(cells, numbers.MISSING)
    return bool(2 * figures.sum() < max(filled.sum(), 1))


def _counts_rows(cells: pa.Array) -> bool:
    """As pandas and R do, even if rows were left out or sorted since, or tables joined."""
    texts = as_text(cells).to_pylist()
    restarts = texts[0] == "0" and all(
        after.isdecimal() and after in ("0", str(int(before[:9]) + 1)) for before, after in pairwise(texts)
    )
    return restarts or (all(map(str.isdecimal, texts)) and len(set(texts)) == len(texts))
