"""Tables in .xlsx workbooks. A cell is read by the value that the spreadsheet last worked out for it."""

import re
import unicodedata
import warnings
import zipfile
from collections.abc import Iterator, Mapping
from datetime import datetime, timedelta
from itertools import chain, islice
from pathlib import Path
from typing import IO, Any

import numpy as np
from openpyxl import load_workbook
from openpyxl.utils import get_column_letter
from openpyxl.worksheet._reader import FORMULA_TAG, WorkSheetParser

from gridclear.errors import InputError, suggest
from gridclear.formats.tables.columns import TABLES
from gridclear.formats.tables.numbers import EXACT
from gridclear.formats.tables.sheet import MOST_TITLE_LINES, Row, Sheet, column_name, is_blank
from gridclear.formats.text import check_unpacked

FAULT = "\0!"  # starts the cause that stands in for a cell which cannot be read


class _Cells(WorkSheetParser):  # type: ignore[misc]
    """openpyxl's streaming worksheets hide formulas, merges and hidden rows; its parser sees them."""

    def __init__(self, worksheet: Any, never_calculated: bool) -> None:
        book = worksheet.parent
        formats = book._date_formats, book._timedelta_formats
        super().__init__(worksheet._get_source(), worksheet._shared_strings, True, book.epoch, *formats)
        self._never_calculated = never_calculated

    def parse_cell(self, element: Any) -> tuple[int, str]:
        cell = super().parse_cell(element)
        value, fault = cell["value"], ""
        if cell["data_type"] == "e":
            fault = f"holds the error {value}."
        elif element.find(FORMULA_TAG) is not None and self._lacks_result(element):
            fault = "holds a formula that was never worked out."
        if fault:
            return cell["column"], f"{FAULT}cell {get_column_letter(cell['column'])}{cell['row']} {fault}"
        return cell["column"], _text(value)

    def _lacks_result(self, formula: Any) -> bool:
        """Libraries that write workbooks leave none, or a 0 in its place."""
        result = formula.findtext("{*}v")
        return bool(self._never_calculated and result == "0") or (not result and formula.get("t") != "str")

    def rows(self) -> Iterator[Row]:
        for line, cells in self.parse():
            filled = {column: text for column, text in cells if text}
            if not is_blank(list(filled.values())):
                yield line, [filled.get(column, "") for column in range(1, max(filled) + 1)]


def read_excel(path: Path, sheet: Sheet, named: Mapping[str, str]) -> None:
    """`named` gives the sheets of tables."""
    try:
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which bear on no value
            _read(file, path, sheet, named)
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
    at = sheet.header_among([row for _, row in top])
    sheet.header_line, header = top[at]
    sheet.skip_title(top[:at])
    places = sheet.fill(header, chain(top[at + 1 :], rows))
    _fill_merged(sheet, places, cells.merged_cells.mergeCell if cells.merged_cells else ())
    fix = "Open the workbook in a spreadsheet, mend any error, recalculate and save it."
    sheet.refuse_cells(r"^\x00!", lambda cell: (cell.removeprefix(FAULT), fix))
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
    fitting = visible if len(visible) == 1 else [each for each in free if _could_hold(each, sheet)]
    if len(fitting) != 1:
        titles = ", ".join(repr(each.title) for each in (fitting or worksheets)[:10])
        table = sheet.layout.name
        sheet.stop(
            None,
            f"it is not clear which sheet holds the {table} table: {titles}.",
            f"Call the sheet {table!r}"
            + (f", or name it in data.sheets.{table}" if sheet.has_scenario else "")
            + ".",
        )
    return fitting[0]


def _could_hold(worksheet: Any, sheet: Sheet) -> bool:
    return any(
        sheet.likeness(row) and sheet.layout.required <= set(map(column_name, row))
        for _, row in islice(_Cells(worksheet, False).rows(), MOST_TITLE_LINES)
    )


def _fill_merged(sheet: Sheet, places: dict[str, int], merges: Any) -> None:
    """A cell that is merged downwards holds in each of its rows."""
    lines, sources = np.asarray(sheet.lines), dict[str, Any]()
    by_column = {place + 1: name for name, place in places.items()}
    for merge in merges:
        first, end = np.searchsorted(lines, [merge.min_row, merge.max_row + 1])
        names = [name for column, name in by_column.items() if merge.min_col <= column <= merge.max_col]
        if first == end or not names:
            continue
        if merge.min_col < merge.max_col:
            sheet.refuse(
                merge.min_row, f"the cells {merge.coord} are merged across columns.", "Unmerge them."
            )
        elif lines[first] == merge.min_row:
            if names[0] not in sources:
                sources[names[0]] = np.arange(len(lines))
            sources[names[0]][first:end] = first
    for name, source in sources.items():
        sheet.columns[name] = sheet.columns[name].take(source)
        sheet.note(f"a merged cell of {name} holds in each of its rows.")


def _text(value: object) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        return EXACT + repr(value).removesuffix(".0")
    if isinstance(value, datetime):  # filling a series down leaves times a hair off
        return str((value + timedelta(seconds=0.5)).replace(microsecond=0))
    return "" if value is None else unicodedata.normalize("NFC", str(value))
