"""DataFrames, saved as Parquet files without loss, and such files read as tables."""

import unicodedata
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from gridclear.formats.tables.numbers import EXACT, is_text
from gridclear.formats.tables.sheet import Fault, Sheet, column_name, trimmed
from gridclear.formats.text import check_unpacked

if TYPE_CHECKING:
    import pandas as pd

UNNAMED_INDEX = "__index_level_"  # as pandas itself saves one


def write_frame(given: "pd.DataFrame | pd.Series[Any]", path: Path) -> None:
    """The index comes first, unless it only counts rows. An index of times is `time`, whatever its name."""
    import pandas as pd

    frame = given.to_frame() if isinstance(given, pd.Series) else given
    if isinstance(given, pd.Series) and given.name is None:
        frame = frame.set_axis([""], axis=1)  # pandas calls it 0, which could pass for a bus
    columns = [(_header(name), _array(frame.iloc[:, place])) for place, name in enumerate(frame.columns)]
    levels = []
    for level, name in enumerate(frame.index.names):
        values = _array(frame.index.get_level_values(level).to_series())
        if pa.types.is_timestamp(values.type):
            name = "time"
        if name is not None or not pa.types.is_integer(values.type):
            levels.append((f"{UNNAMED_INDEX}{level}__" if name is None else _header(name), values))
    columns = [level for level in levels if level not in columns] + columns
    table = pa.table([values for _, values in columns], names=[name for name, _ in columns])
    pq.write_table(table, path, compression="none", use_dictionary=False, write_statistics=False)


def _header(name: object) -> str:
    return _text(int(name) if isinstance(name, float) and name.is_integer() else name)


def _array(values: "pd.Series[Any]") -> pa.Array:
    import pandas as pd

    if isinstance(values.dtype, pd.CategoricalDtype):
        values = values.astype(object)
    if isinstance(values.dtype, pd.PeriodDtype):
        values = values.dt.to_timestamp()
    # Arrow would give a column of objects one type, and so one time zone.
    if values.dtype.kind in "biufM" and not isinstance(values.dtype, pd.SparseDtype):
        array = pa.array(values, from_pandas=True)
        return array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array
    cells = zip(values.tolist(), values.isna().tolist(), strict=True)
    return pa.array([None if empty else _text(value) for value, empty in cells], pa.string())


def _text(value: object) -> str:
    if isinstance(value, Decimal):
        value = float(value)
    if isinstance(value, float | np.floating):
        # In this form, no setting can take the point for a thousands mark.
        return f"{value:.0f}" if float(value).is_integer() else f"{value:.17e}"
    text = str(value).encode("utf-8", "backslashreplace").decode()
    return unicodedata.normalize("NFC", text)


def read_parquet(path: Path, sheet: Sheet) -> None:
    """Its lines are its rows, counted from 1."""
    try:
        with pq.ParquetFile(path) as file:
            about = file.metadata
            sheet.check_size(about.num_rows, about.num_columns)
            check_unpacked(path, sum(about.row_group(n).total_byte_size for n in range(about.num_row_groups)))
            table = file.read(use_threads=False)
        table.validate(full=True)
        sheet.header = [_column_header(field, table.column_names, sheet) for field in table.schema]
    except (pa.ArrowException, OSError, ValueError, OverflowError) as error:
        sheet.stop(None, f"this is no sound Parquet table ({str(error)[:80]}).", "Save it again, or as CSV.")
    if any(not column_name(name) for name in table.column_names):
        sheet.stop(None, "a column has no name.", "Name it.")
    sheet.lines = range(1, len(table) + 1)
    for place, column in enumerate(table.columns):
        try:
            sheet.cells.append(_cells(column))
        except (pa.ArrowException, ValueError, OverflowError) as error:
            cause = f"this is no sound Parquet table ({str(error)[:80]})."
            sheet.faults.append(Fault(None, [place], cause, "Save it again, or as CSV."))
            sheet.cells.append(pa.array(np.zeros(len(table))))


def drop_blank_rows(sheet: Sheet) -> None:
    filled = np.zeros(len(sheet.lines), bool)
    for cells in sheet.columns.values():
        filled |= np.asarray(pc.not_equal(cells, "") if is_text(cells) else cells.is_valid())
    if not filled.all():
        sheet.keep_rows(np.flatnonzero(filled))


def _column_header(field: pa.Field, names: list[str], sheet: Sheet) -> str:
    """An index without a name is the time, or the table's first column if that is missing."""
    if not field.name.startswith(UNNAMED_INDEX):
        return str(field.name)
    name = "time" if pa.types.is_timestamp(field.type) else sheet.layout.names[0]
    return "" if pa.types.is_integer(field.type) or name in map(column_name, names) else name


def _cells(column: pa.ChunkedArray) -> pa.Array:
    cells = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()  # which always copies
    if pa.types.is_integer(cells.type) or pa.types.is_floating(cells.type):
        is_nan = pc.is_nan(cells)
        return pc.if_else(is_nan, None, cells) if pc.any(is_nan).as_py() else cells
    if pa.types.is_timestamp(cells.type):
        cells = cells.cast(pa.timestamp("us", cells.type.tz and "UTC"), safe=False)
    return trimmed(pc.replace_substring(cells.cast(pa.large_string()).fill_null(""), EXACT, "\ufffd"))
