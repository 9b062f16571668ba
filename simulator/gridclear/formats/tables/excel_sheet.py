"""Tables in .xlsx workbooks. A cell is read by the value that the spreadsheet last worked out for it."""

import re
import unicodedata
import warnings
import zipfile
from collections.abc import Iterator, Mapping
from datetime import datetime, time, timedelta
from itertools import chain, islice
from pathlib import Path
from typing import IO, Any

import numpy as np
from openpyxl import load_workbook
from openpyxl.styles.numbers import BUILTIN_FORMATS, BUILTIN_FORMATS_MAX_SIZE
from openpyxl.utils import get_column_letter
from openpyxl.worksheet._reader import FORMULA_TAG, WorkSheetParser

from gridclear.errors import InputError, suggest
from gridclear.formats.tables.columns import TABLES
from gridclear.formats.tables.header_row import MOST_TITLE_LINES, header_among, likeness, names_in, skip_title
from gridclear.formats.tables.measures import SHARE
from gridclear.formats.tables.numbers import EXACT
from gridclear.formats.tables.sheet import Fault, Row, Sheet, column_name, is_blank
from gridclear.formats.text import check_unpacked

FAULT = "\0!"  # starts the cause that stands in for a cell which cannot be read
DAY_ZERO = datetime(1899, 12, 31)


class _Cells(WorkSheetParser):  # type: ignore[misc]
    """openpyxl's streaming worksheets hide formulas, merges and hidden rows; its parser sees them."""

    def __init__(self, worksheet: Any, never_calculated: bool) -> None:
        book = worksheet.parent
        formats = book._date_formats, book._timedelta_formats
        super().__init__(worksheet._get_source(), worksheet._shared_strings, True, book.epoch, *formats)
        self._never_calculated = never_calculated
        self._percent_styles = {
            at for at, style in enumerate(book._cell_styles) if _is_percent(style.numFmtId, book)
        }

    def parse_cell(self, element: Any) -> tuple[int, str]:
        cell = super().parse_cell(element)
        value, fault = cell["value"], ""
        if cell["data_type"] == "e":
            fault = f"holds the error {value}."
        elif element.find(FORMULA_TAG) is not None and self._lacks_result(element):
            fault = "holds a formula that was never worked out."
        if fault:
            return cell["column"], f"{FAULT}cell {get_column_letter(cell['column'])}{cell['row']} {fault}"
        text = _text(value)
        is_share = cell["style_id"] in self._percent_styles and text.startswith(EXACT)
        return cell["column"], f"{text} {SHARE}" if is_share else text  # it shows 85%, and holds 0.85

    def _lacks_result(self, formula: Any) -> bool:
        """Libraries that write workbooks leave none, or a 0 in its place."""
        result = formula.findtext("{*}v")
        return bool(self._never_calculated and result == "0") or (not result and formula.get("t") != "str")

    def rows(self) -> Iterator[Row]:
        for line, cells in self.parse():
            filled = {column: text for column, text in cells if text}
            if not is_blank(list(filled.values())):
                yield line, [filled.get(column, "") for column in range(1, max(filled) + 1)]


def _is_percent(format_id: int, book: Any) -> bool:
    is_custom = format_id >= BUILTIN_FORMATS_MAX_SIZE
    code = (
        book._number_formats[format_id - BUILTIN_FORMATS_MAX_SIZE]
        if is_custom
        else BUILTIN_FORMATS.get(format_id, "")
    )
    return "%" in re.sub(r'"[^"]*"|\\.', "", code)


def read_excel(path: Path, sheet: Sheet) -> None:
    try:
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which bear on no value
            _read(file, path, sheet, sheet.dialect.sheets)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # a damaged workbook raises nearly any
        sheet.stop(
            None, f"this is no sound .xlsx workbook ({str(error)[:80]}).", "Save it again as .xlsx or CSV."
        )


def _read(file: IO[bytes], path: Path, sheet: Sheet, named: Mapping[str, str]) -> None:
    with zipfile.ZipFile(file) as archive:
        check_unpacked(path, sum(member.file_size for member in archive.infolist()), ratio=200)
        settings = archive.read("xl/workbook.xml")
    never_calculated = bool(re.search(rb"fullCalcOnLoad=.(1|true)", settings))
    book = load_workbook(file, read_only=True, data_only=True, keep_links=False)
    worksheet = _chosen(book.worksheets, sheet, named)
    sheet.titles = [each.title for each in book.worksheets]
    if len(book.worksheets) > 1:
        sheet.note(f"its sheet {worksheet.title!r} is read as {sheet.layout.name}.")
        sheet.file = f"{sheet.file}, sheet {worksheet.title}"
    cells = _Cells(worksheet, never_calculated)
    rows = cells.rows()
    top = list(islice(rows, MOST_TITLE_LINES))
    if not top:
        sheet.stop(None, "the sheet is empty.", f"Add a header: {', '.join(sheet.layout.names)}.")
    at = header_among(sheet, [row for _, row in top])
    sheet.header_line, header = top[at]
    skip_title(sheet, top[:at])
    sheet.fill(header, chain(top[at + 1 :], rows))
    _fill_merged(sheet, cells.merged_cells.mergeCell if cells.merged_cells else ())
    fix = "Open the workbook in a spreadsheet, mend any error, recalculate and save it."
    sheet.bad_cells[r"^\x00!"] = lambda cell: (cell.removeprefix(FAULT), fix)
    dimensions = chain(cells.row_dimensions.values(), cells.column_dimensions.values())
    if any(each.get("hidden") in ("1", "true") for each in dimensions):
        sheet.note("hidden and filtered rows and columns are read like the others.")


def _chosen(worksheets: list[Any], sheet: Sheet, named: Mapping[str, str]) -> Any:
    """The sheet that is named, else the one named as the table, else the only one that could be it."""
    name = named.get(sheet.layout.name)
    visible = [each for each in worksheets if each.sheet_state == "visible"]
    for each in worksheets if name else visible:
        if column_name(each.title) == column_name(name or sheet.layout.name):
            return each
    if name:
        sheet.stop(None, f"there is no sheet {name!r}.", suggest(name, [each.title for each in worksheets]))
    taken = {*TABLES, *map(column_name, named.values())}
    free = (each for each in visible if column_name(each.title) not in taken)
    fitting = visible if len(visible) == 1 else _best(list(free), sheet)
    if len(fitting) != 1:
        titles = ", ".join(repr(each.title) for each in (fitting or worksheets)[:10])
        table = sheet.layout.name
        sheet.stop(
            None,
            f"it is not clear which sheet holds the {table} table: {titles}.",
            f"Call the sheet {table!r}"
            + (f", or name it in data.sheets.{table}" if sheet.dialect.has_scenario else "")
            + ".",
        )
    return fitting[0]


def _best(worksheets: list[Any], sheet: Sheet) -> list[Any]:
    """Those that could hold the table. One that has the table's own headers comes before any with others."""
    exact, near = [], []
    for each in worksheets:
        rows = [row for _, row in islice(_Cells(each, False).rows(), MOST_TITLE_LINES)]
        names = [set(map(column_name, row)) for row in rows]
        if any(sheet.layout.required <= own and own.intersection(sheet.layout.names) for own in names):
            exact.append(each)
        elif any(
            likeness(sheet, row) > 1 and sheet.layout.required <= names_in(sheet, row) for row in rows[:-1]
        ):
            near.append(each)
    return exact or near


def _fill_merged(sheet: Sheet, merges: Any) -> None:
    """A cell that is merged downwards holds in each of its rows."""
    lines, sources = np.asarray(sheet.lines), dict[int, Any]()
    for merge in merges:
        first, end = np.searchsorted(lines, [merge.min_row, merge.max_row + 1])
        places = range(merge.min_col - 1, min(merge.max_col, len(sheet.cells)))
        if first == end or not places:
            continue
        if merge.min_col < merge.max_col:
            why = f"the cells {merge.coord} are merged across columns.", "Unmerge them."
            sheet.faults.append(Fault(range(merge.min_row, merge.max_row + 1), places, *why))
        elif lines[first] == merge.min_row:
            if places[0] not in sources:
                sources[places[0]] = np.arange(len(lines))
            sources[places[0]][first:end] = first
    for place, source in sources.items():
        sheet.cells[place] = sheet.cells[place].take(source)
        sheet.note(f"a merged cell of {column_name(sheet.header[place])[:40]} holds in each of its rows.")


def _text(value: object) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        return EXACT + repr(value).removesuffix(".0")
    if isinstance(value, time):
        value = datetime.combine(DAY_ZERO, value)
    if isinstance(value, datetime) and value < DAY_ZERO + timedelta(2):  # a time of day, which may be 24:00
        value = value - DAY_ZERO
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, datetime):  # filling a series down leaves times a hair off
        return str((value + timedelta(seconds=0.5)).replace(microsecond=0))
    return "" if value is None else unicodedata.normalize("NFC", str(value))
