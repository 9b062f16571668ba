"""Rows below the header that are none of the table's: units, the header again, totals and a footer."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gridclear.arrays import Flags
from gridclear.formats.tables import numbers
from gridclear.formats.tables.columns import BUS_COLUMNS, NAMES
from gridclear.formats.tables.header_row import MOST_TITLE_LINES
from gridclear.formats.tables.headers import LABEL, Heading, plain
from gridclear.formats.tables.measures import parts_of
from gridclear.formats.tables.sheet import Sheet, as_text, matches
from gridclear.formats.tables.time_headers import time_header

SUMS = "(?:grand )?(?:sub-?)?totals?|sum|summe|gesamt|합계|소계"
MEANS = "(?:weighted |가중)?(?:average|avg|mean|평균)"
EXTREMES = "max(?:imum)?|min(?:imum)?|최대|최소"
SUMMARY = rf"^(?:daily |monthly )?(?:{SUMS}|{MEANS}|{EXTREMES})(?:[ :(].*)?$|\s(?:sub)?total:?$"
FIGURE = re.compile(r"[-+\u2212(]?\W?\d[\d.,' ]*(?:[eE][-+]?\d+)?\W?")
STARTS_A_TIME = re.compile(
    r"(?i)\d+(?:$|[^ ]| \d| \w+,? \d)|(?:h[eb]?|[ts]?p|hour|period) ?\d"
    r"|(?:mon|tue|wed|thu|fri|sat|sun|jan|feb|mar|apr|may|ju[nl]|aug|sep|oct|nov|dec)[a-z]*\W+(?:\w+ )?\d"
)
SENTENCE = re.compile(r"[#*] |[-=_*]{3}|\(?\d+ rows|.*\.$|(?:\S+ ){3}")
NO_UNIT = re.compile(r"(?i)[-\u2013\u2014#]?|units?|text|name|id|n/a|none")
REMARK = re.compile(
    r"(?i)(?:(?:data )?sources?|notes?|(?:generated|exported|created|printed|updated)[\w ]*) ?:"
    r"|(?:자료|출처|주) ?:|©|※"
)
END_OF_REPORT = "END OF REPORT"  # as AEMO closes its files


def take_units_row(sheet: Sheet, headings: list[Heading | None]) -> list[str]:
    """By place: the unit that the first row states, if it is a row of units."""
    none = [""] * len(headings)
    if not sheet.lines or not any(_cell(cells, 0) for cells in sheet.cells):
        return none
    units, is_shown = [], False
    for heading, cells in zip(headings, sheet.cells, strict=True):
        text = _cell(cells, 0)
        bare = text.strip("()[] ")
        if NO_UNIT.fullmatch(bare):
            bare = ""
        elif heading and heading.time:
            if not time_header(f"time ({bare})").is_all_time or re.match(r"\d", bare):
                return none
        elif heading and _holds_names(heading):
            return none
        elif parts_of(bare) or (text != bare and not re.search(r"\d", bare)):
            is_shown = True
        elif heading or re.search(r"\d", bare):
            return none
        units.append(bare)
    if not is_shown and any(units):  # dashes alone say that no column has one
        return none
    sheet.note(f"line {sheet.lines[0]} is read as the units of the columns.")
    sheet.keep_rows(np.arange(1, len(sheet.lines)))
    return units


def drop_other_rows(sheet: Sheet, headings: list[Heading | None]) -> None:
    if not sheet.lines or not any(headings):
        return
    is_header, is_totals = _repeats_header(sheet), _totals_among_times(sheet, headings)
    is_footer = np.zeros(len(sheet.lines), bool)
    for row in range(len(sheet.lines) - 1, max(len(sheet.lines) - MOST_TITLE_LINES, 0), -1):
        if is_totals[row] or is_header[row]:
            continue
        texts = [_cell(cells, row) for cells in sheet.cells]
        if _is_footer(sheet, headings, row, texts):
            is_footer[row] = True
            sheet.captions.append(" ".join(texts))
        elif _sums_the_rest(sheet, headings, row, texts):
            is_totals[row] = True
        else:
            break
    for rows, what in (is_header, "the header again"), (is_totals, "totals"), (is_footer, "a footer"):
        if count := np.count_nonzero(rows):
            first = int(rows.argmax())
            text = next(filter(None, (_cell(cells, first) for cells in sheet.cells)), "")[:40]
            more = f" and {count - 1:,} more are" if count > 1 else " is"
            sheet.note(f"line {sheet.lines[first]} ({text!r}){more} left out as {what}.")
    if (is_other := is_header | is_totals | is_footer).any():
        sheet.keep_rows(np.flatnonzero(~is_other))


def _cell(cells: pa.Array, row: int) -> str:
    value = cells[row].as_py()
    return "" if value is None else plain(str(value))


def _holds_names(heading: Heading) -> bool:
    return heading.name in NAMES or heading.name in BUS_COLUMNS or heading.name == LABEL


def _repeats_header(sheet: Sheet) -> Flags:
    """As where files were pasted together."""
    is_same = np.full(len(sheet.lines), len(sheet.header) > 1)
    for header, cells in zip(sheet.header, sheet.cells, strict=True):
        if is_same.any():
            is_same &= np.asarray(pc.equal(as_text(cells), plain(header)))
    return is_same


def _totals_among_times(sheet: Sheet, headings: list[Heading | None]) -> Flags:
    """Where a time should be, the word cannot be a name."""
    is_totals = np.zeros(len(sheet.lines), bool)
    for heading, cells in zip(headings, sheet.cells, strict=True):
        if heading and heading.time and numbers.is_text(cells):
            encoded = cells.dictionary_encode()
            if matches(encoded.dictionary, r"\d").any():
                is_totals |= matches(encoded.dictionary, SUMMARY)[encoded.indices.to_numpy()]
    return is_totals


def _is_footer(sheet: Sheet, headings: list[Heading | None], row: int, texts: list[str]) -> bool:
    """Words alone, or a label with its figure. A row that was cut short is neither, and is refused later."""
    filled = [(heading, text) for heading, text in zip(headings, texts, strict=True) if text]
    if not filled or END_OF_REPORT in texts[:2]:
        return bool(filled)
    first, is_apart = filled[0][1], sheet.lines[row] > sheet.lines[row - 1] + 1
    if REMARK.match(first):
        return True
    if any(heading and heading.time and STARTS_A_TIME.match(text) for heading, text in filled):
        return False
    has_words = bool(re.search(r"[^\W\d]{2}|^\W+$", first))
    if sheet.layout.long_label:  # each of its rows needs a time
        is_label = ":" in first or is_apart
        return has_words and (is_label or not any(FIGURE.fullmatch(text) for _, text in filled))
    return has_words and len(filled) == 1 and (bool(SENTENCE.match(first)) or (is_apart and " " in first))


def _sums_the_rest(sheet: Sheet, headings: list[Heading | None], row: int, texts: list[str]) -> bool:
    """A unit or a constraint may be called Total, so the row must lack a needed cell, or add up."""
    place = next((place for place, text in enumerate(texts) if text), 0)
    if not (word := re.fullmatch(rf"(?i)(?:({SUMS})|{MEANS}):?", texts[place])):
        return False
    if pc.any(pc.equal(pc.utf8_lower(as_text(sheet.cells[place][:row])), texts[place].lower())).as_py():
        return False
    others = {at: heading for at, heading in enumerate(headings) if heading and at != place}
    filled = {at: heading for at, heading in others.items() if texts[at]}
    # A spreadsheet sums bus numbers with the rest. Below a single row, that would show nothing.
    if any(each.time or (_holds_names(each) and (row < 2 or each.name in NAMES)) for each in filled.values()):
        return False
    lacks_cell = any(each.name in sheet.layout.required and at not in filled for at, each in others.items())
    if lacks_cell and not any(map(_holds_names, filled.values())):
        return True
    found = [_summaries(sheet.cells[at][: row + 1]) for at in filled]
    return all(found) and any(("sum" if word[1] else "mean") in each for each in found)


def _summaries(cells: pa.Array) -> set[str]:
    """Which the last cell is of the others, to the digits that it has."""
    bare, found = numbers.undressed(cells).bare, set[str]()
    for values in (numbers.parse(bare, mark) for mark in numbers.MARKS):
        rest, slack = values[:-1][np.isfinite(values[:-1])], numbers.last_digit(values[-1:]) / 2
        figures = {"sum": rest.sum(), "mean": rest.mean()} if len(rest) else {}
        found |= {what for what, figure in figures.items() if abs(values[-1] - figure) <= slack}
    return found
