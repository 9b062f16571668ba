"""Stored tables as arrays, read one file at a time so that a year's results need little memory."""

from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from gridclear.arrays import Floats
from gridclear.results.damaged_files import reading
from gridclear.results.reader import ResultsReader


def parts(results: ResultsReader, table: str, columns: list[str]) -> Iterator[pa.Table]:
    for path in results._whole_files(table):
        with reading([path]):
            part = pq.ParquetFile(path).read(columns, use_threads=False)
        yield part


def has_column(results: ResultsReader, table: str, column: str) -> bool:
    with reading(first := list(islice(results._whole_files(table), 1))):
        return any(column in pq.read_schema(path).names for path in first)


def by_period(results: ResultsReader, table: str, column: str, elements: int) -> Iterator[Floats]:
    """Blocks of a column, by period and element."""
    for part in parts(results, table, [column]):
        if len(part):
            yield part[column].to_numpy().reshape(-1, elements)


def reduced(
    results: ResultsReader, table: str, column: str, elements: int, reduce: Callable[[Floats], Any]
) -> Floats:
    """What `reduce` makes of each block, joined along the first axis."""
    return np.concatenate([reduce(block) for block in by_period(results, table, column, elements)])


def period_column(results: ResultsReader, column: str, table: str = "periods") -> Floats:
    return reduced(results, table, column, 1, np.ravel)


def at_periods(results: ResultsReader, table: str, column: str, elements: int, periods: Any) -> Floats:
    """By period and element. `periods` are in order."""
    first, rows = 0, []
    for block in by_period(results, table, column, elements):
        rows.append(block[periods[(first <= periods) & (periods < first + len(block))] - first])
        first += len(block)
    return np.concatenate(rows)


def labels(results: ResultsReader, table: str, column: str, elements: int) -> list[Any]:
    return list(next(parts(results, table, [column]))[column][:elements].to_pylist())


def peaks(results: ResultsReader, table: str, key: str, columns: list[str]) -> list[dict[str, Any]]:
    """For each value of `key`, the highest of each column over the run."""

    def highest(part: pa.Table) -> pa.Table:
        grouped = part.group_by([key], use_threads=False).aggregate([(column, "max") for column in columns])
        return grouped.rename_columns({f"{column}_max": column for column in columns})

    found = [highest(part) for part in parts(results, table, [key, *columns])]
    return list(highest(pa.concat_tables(found)).to_pylist()) if found else []
