"""Which row of a file is its header."""

import re
from collections.abc import Sequence
from itertools import pairwise

from gridclear.formats.tables.headers import column_name
from gridclear.formats.tables.numbers import EXACT
from gridclear.formats.tables.sheet import Row, Sheet, is_blank

MOST_TITLE_LINES = 50
NUMERIC = re.compile(rf"\s*(?:{EXACT}|[-+]?[.,]?[0-9])")
NUMBER = re.compile(rf"{EXACT}.*|[-+]?[.,]?\d[\d.,' ]*(?:[eE][-+]?\d+)?")
HOUR = re.compile(r"(?i)(?:h[ebr]?|hour[a-z ]*|[ts]?p) ?0?1|0?1(?:시|:00(?::00)?)")  # the first of a day
ANY_DATE = re.compile(r"\d{1,4}([-/.])\w{1,3}\1\d")


def names_in(sheet: Sheet, cells: Sequence[str]) -> set[str]:
    """The columns that a row would head. The parts of a time count apart."""
    headings = filter(None, map(sheet.headers.read, cells[:1000]))
    return {each.time.written if each.time and each.name == "time" else each.name for each in headings}


def likeness(sheet: Sheet, cells: Sequence[str]) -> int:
    """How much a row is like the header. Buses or hours count as one column, and only beside another."""
    names = names_in(sheet, cells)
    known = sum(not (sheet.layout.bus_columns and name.isdecimal()) for name in names)
    has_hours = known and sheet.layout.long_label and any(map(HOUR.fullmatch, cells[:1000]))
    return known + bool(0 < known < len(names) or has_hours)


def header_among(sheet: Sheet, rows: Sequence[Sequence[str]]) -> int:
    """The row most like the header. A title such as "Period, 2026" passes for a header with a bus."""
    alike = [likeness(sheet, row) for row in rows]
    # A title such as "Unit, MW" has headers too, but not the table's own.
    own = [{name for name in map(column_name, row[:1000]) if sheet.layout[name]} for row in rows]
    most = max(map(len, own))
    is_own = [
        len(names) == most and _is_as_documented(sheet, row, names)
        for names, row in zip(own, rows, strict=True)
    ]
    found = max(range(len(rows)), key=lambda at: (is_own[at], alike[at]))
    for at in range(found + 1, len(rows)) if alike[found] else ():
        has_number = sheet.layout.bus_columns and any(column_name(cell).isdecimal() for cell in rows[found])
        is_caption = _count_filled(rows[found]) == 1 < _count_filled(rows[at]) and not own[found]
        if alike[at] == alike[found] and (has_number or is_caption):
            found = at
        elif _could_be_data(rows[at]):
            break
    return found


def skip_title(sheet: Sheet, rows: Sequence[Row]) -> None:
    """The rows above the header, which must not be a table themselves, or rows of this one."""
    for (line, cells), (_, below) in pairwise(rows):
        is_header = _is_exact(sheet, cells) or (likeness(sheet, cells) > 1 and not _could_be_data(cells))
        if _could_be_data(below) and is_header and _count_filled(cells) > 1:
            cause = f"this looks like a header with rows, and another follows on line {sheet.header_line}."
            sheet.stop(line, cause, "Put all rows under one header, or remove these.")
    for line, cells in rows:
        if _is_data(cells):
            cause = f"this looks like a row of the table, but its header is on line {sheet.header_line}."
            sheet.stop(line, cause, "Move the header to the top; sorting may have moved it.")
    sheet.captions += [" ".join(" ".join(cells).replace(EXACT, "").split()) for _, cells in rows]
    if rows:
        last = sheet.captions[-1][:40]
        sheet.note(f"the text above the header on line {sheet.header_line} is not read; it ends in {last!r}.")


def _is_as_documented(sheet: Sheet, cells: Sequence[str], own_names: set[str]) -> bool:
    names = [name for name in map(column_name, cells[:1000]) if name]
    is_enough = len(own_names) > 1 or bool(own_names & {"time", "period"} and len(names) > 1)
    return is_enough and all(map(sheet.headers.is_exact, names))


def _is_exact(sheet: Sheet, cells: Sequence[str]) -> bool:
    return any(sheet.layout[column_name(cell)] for cell in cells[:1000])


def _count_filled(cells: Sequence[str]) -> int:
    return sum(not is_blank([cell]) for cell in cells)


def _could_be_data(cells: Sequence[str]) -> bool:
    return _count_filled(cells) > 1 and any(map(NUMERIC.match, cells))


def _is_data(cells: Sequence[str]) -> bool:
    """Mostly numbers and dates, and not dates alone."""
    dates = [bool(ANY_DATE.match(cell)) for cell in cells]
    numbers = sum(bool(NUMBER.fullmatch(cell)) and not date for cell, date in zip(cells, dates, strict=True))
    return numbers > 0 and numbers + sum(dates) > max(1, _count_filled(cells) / 2)
