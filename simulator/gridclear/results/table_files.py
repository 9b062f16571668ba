"""Stored tables as CSV files or a workbook, a batch of rows at a time."""

import codecs
import math
import tempfile
from collections.abc import Iterator, Sequence
from datetime import timedelta
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet as pq

from gridclear.errors import InputError, Problem
from gridclear.results.csv_files import FORMULA_START
from gridclear.results.damaged_files import reading

BATCH_ROWS = 65_536
SHEET_ROWS, SHEET_NAME, CELL_TEXT = 1_048_576, 31, 32_767  # Excel's limits
MOST_WORKBOOK_CELLS = 100_000_000


class StoredTable:
    def __init__(self, name: str, files: Sequence[Path]) -> None:
        self.name, self._files = name, files
        with reading(files):
            self.schema = pa.unify_schemas([pq.read_schema(file) for file in files])
            self.rows: int = sum(pq.read_metadata(file).num_rows for file in files)

    def batches(self, columns: Sequence[str]) -> Iterator[list[pa.Array]]:
        for file in self._files:
            with reading([file]), pq.ParquetFile(file) as part:
                present = [name for name in columns if name in part.schema_arrow.names]
                for batch in part.iter_batches(BATCH_ROWS, columns=present):
                    yield [
                        batch[name] if name in present else pa.nulls(len(batch), self.schema.field(name).type)
                        for name in columns
                    ]


def write_table_csv(table: StoredTable, path: Path) -> None:
    """Numbers keep every digit, and times their UTC offset. NaN becomes an empty cell."""
    names, texts = table.schema.names, [field.name for field in table.schema if _is_text(field.type)]
    cells = (column for batch in table.batches(texts) for column in batch)
    with path.open("wb") as file:
        if not all(pc.all(pc.string_is_ascii(column), min_count=0).as_py() for column in cells):
            file.write(codecs.BOM_UTF8)  # or Excel would take the system's code page
        header = pa.table([pa.nulls(0)] * len(names), names=_inert(pa.array(names)).to_pylist())
        pyarrow.csv.write_csv(header, file)
        for batch in table.batches(names):
            rows = pa.table(list(map(_for_csv, batch)), names=names)
            pyarrow.csv.write_csv(rows, file, pyarrow.csv.WriteOptions(include_header=False))


def _for_csv(column: pa.Array) -> pa.Array:
    if pa.types.is_timestamp(column.type):
        encoded = column.dictionary_encode()
        return pa.array(map(str, encoded.dictionary.to_pylist()), pa.string()).take(encoded.indices)
    if pa.types.is_floating(column.type):
        return pc.if_else(pc.is_nan(column), None, pc.add(column, 0.0))
    return _inert(column) if _is_text(column.type) else column


def _inert(texts: pa.Array) -> pa.Array:
    return pc.replace_substring_regex(texts, f"^({FORMULA_START})", r"'\1")


def _is_text(kind: pa.DataType) -> bool:
    return bool(pa.types.is_string(kind) or pa.types.is_large_string(kind))


def write_workbook(tables: Sequence[StoredTable], path: Path, notes: list[str]) -> None:
    """A sheet for each table, and more for a long one. The last sheet lists them, with the notes."""
    import xlsxwriter

    if (cells := sum(table.rows * len(table.schema) for table in tables)) > MOST_WORKBOOK_CELLS:
        cause = f"{cells:,} cells are more than the limit of {MOST_WORKBOOK_CELLS:,} for a workbook."
        raise InputError(Problem("--out", cause, "Choose tables with --table, or export CSV."))
    with tempfile.TemporaryDirectory(prefix="gridclear-", ignore_cleanup_errors=True) as scratch:
        book = xlsxwriter.Workbook(path, {"constant_memory": True, "tmpdir": scratch, "use_zip64": True})
        sheets = _Sheets(book)
        for table in tables:
            if (count := sheets.add(table)) > 1:
                notes.append(f"{table.name} has more rows than a sheet holds, and takes {count} sheets.")
        about = book.add_worksheet("about")
        about.set_column(0, 1, SHEET_NAME)
        for row, values in enumerate([("sheet", "table", "rows"), *sheets.listed, (), *zip(notes)]):
            sheets.write(about, row, values)
        try:
            book.close()
        except xlsxwriter.exceptions.FileCreateError as error:
            raise error.args[0] from None


class _Sheets:
    def __init__(self, book: Any) -> None:
        self._book, self.listed = book, list[tuple[str, str, int]]()
        self._plain, self._date = book.add_format(), book.add_format({"num_format": "yyyy-mm-dd hh:mm:ss"})

    def add(self, table: StoredTable) -> int:
        """Returns how many sheets it took."""
        rows, count = _rows(table), max(math.ceil(table.rows / (SHEET_ROWS - 1)), 1)
        header = next(rows)
        for number in range(count):
            title = self._title(table.name, f" ({number + 1})" if number else "")
            sheet, length = (
                self._book.add_worksheet(title),
                min(SHEET_ROWS - 1, table.rows - number * (SHEET_ROWS - 1)),
            )
            sheet.freeze_panes(1, 0)
            sheet.set_column(0, 0, 19)
            self.write(sheet, 0, header)
            for row in range(1, length + 1):
                self.write(sheet, row, next(rows))
            self.listed.append((title, table.name, length))
        return count

    def write(self, sheet: Any, row: int, values: Sequence[Any]) -> None:
        for column, value in enumerate(values):
            if isinstance(value, bool):
                sheet.write_boolean(row, column, value)
            elif isinstance(value, int | float) and math.isfinite(value):
                sheet.write_number(row, column, value)
            elif hasattr(value, "tzinfo"):
                sheet.write_datetime(row, column, value, self._date)
            elif value is not None and value == value:  # an infinity becomes text, and NaN stays empty
                self._write_text(sheet, row, column, str(value))

    def _write_text(self, sheet: Any, row: int, column: int, text: str) -> None:
        if len(text) > CELL_TEXT:
            raise InputError(Problem("--out", f"{text[:40]!r}... is too long for a cell.", "Export CSV."))
        if text.startswith("<r>"):  # XlsxWriter would take it for markup of its own
            sheet.write_rich_string(row, column, text[:1], self._plain, text[1:])
        else:
            sheet.write_string(row, column, text)

    def _title(self, table: str, ending: str) -> str:
        title = table.replace("/", ".") + ending
        taken = {"about", "history", *(each[0].casefold() for each in self.listed)}
        if len(title) > SHEET_NAME or title.casefold() in taken:
            return f"{len(self.listed) + 1}~{title[6 - SHEET_NAME :]}"
        return title


def _rows(table: StoredTable) -> Iterator[Sequence[Any]]:
    """The header first. A cell cannot hold a time zone, so times are local and their offset has a column."""
    names, zoned = (
        table.schema.names,
        [field.name for field in table.schema if getattr(field.type, "tz", "UTC") not in ("UTC", None)],
    )
    yield [*names, *(f"{name}_utc_offset".removeprefix("time_") for name in zoned)]
    for batch in table.batches(names):
        columns, offsets = [], []
        for name, column in zip(names, batch, strict=True):
            values = column.to_pylist()
            if name in zoned:
                offsets.append([time and time.utcoffset() / timedelta(hours=1) for time in values])
            if pa.types.is_timestamp(column.type):
                values = [time and time.replace(tzinfo=None) for time in values]
            columns.append(values)
        yield from zip(*columns, *offsets, strict=True)
