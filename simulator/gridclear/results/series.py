"""Figures by period for the report, read one file at a time so that a year's results need little memory."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from gridclear.arrays import Floats, Ints
from gridclear.results.folder import PART_PATTERN
from gridclear.results.reader import Results

MOST_POINTS = 1500


@dataclass(frozen=True)
class Bins:
    """Groups of consecutive periods, few enough to draw."""

    starts: Ints
    periods: int

    @staticmethod
    def of(periods: int) -> "Bins":
        return Bins(np.arange(0, periods, -(-periods // MOST_POINTS)), periods)

    def mean(self, values: Floats) -> Floats:
        means: Floats = (np.add.reduceat(values, self.starts).T / np.diff(self.starts, append=self.periods)).T
        return means

    def highest(self, values: Floats) -> Floats:
        return np.maximum.reduceat(values, self.starts)

    def lowest(self, values: Floats) -> Floats:
        return np.minimum.reduceat(values, self.starts)


def parts(results: Results, table: str, columns: list[str]) -> Iterator[pa.Table]:
    for path in sorted((results.folder / table).glob(PART_PATTERN)):
        yield pq.ParquetFile(path).read(columns)


def has_column(results: Results, table: str, column: str) -> bool:
    return any(
        column in pq.read_schema(path).names
        for path in islice((results.folder / table).glob(PART_PATTERN), 1)
    )


def by_period(results: Results, table: str, column: str, elements: int) -> Iterator[Floats]:
    """Blocks of a column, by period and element."""
    for part in parts(results, table, [column]):
        if len(part):
            yield part[column].to_numpy().reshape(-1, elements)


def period_column(results: Results, column: str) -> Floats:
    return np.concatenate(list(by_period(results, "periods", column, 1))).ravel()


def local_times(results: Results) -> Ints:
    """As clock times, which is what a chart's axis shows."""
    return np.concatenate(
        [pc.local_timestamp(part["time"]).to_numpy() for part in parts(results, "periods", ["time"])]
    )


def price_range(results: Results) -> Floats:
    """By period: the lowest, the median and the highest price of the buses in service."""
    size = results.manifest["size"]
    in_service = ~np.isin(
        next(by_period(results, "prices", "bus", size["buses"]))[0], results.manifest["isolated_buses"]
    )
    blocks = (block[:, in_service] for block in by_period(results, "prices", "lmp", size["buses"]))
    return np.concatenate([np.percentile(block, [0, 50, 100], axis=1).T for block in blocks])


def dispatch_stack(results: Results, most: int) -> dict[str, Floats]:
    """MW by period of the units that produce most, then of all others, then of bids."""
    count = results.manifest["size"]["units"]
    if not count:
        return {}
    names = next(parts(results, "dispatch", ["unit"]))["unit"][:count].to_pylist()
    energy = np.sum(
        [block.clip(0).sum(axis=0) for block in by_period(results, "dispatch", "mw", count)], axis=0
    )
    largest = [unit for unit in np.argsort(-energy, kind="stable")[:most].tolist() if energy[unit] > 0]
    stack = np.concatenate(
        [
            np.c_[
                block[:, largest].clip(0),
                np.delete(block, largest, 1).clip(0).sum(1),
                block.clip(max=0).sum(1),
            ]
            for block in by_period(results, "dispatch", "mw", count)
        ]
    )
    labels = [*(names[unit] for unit in largest), "(other units)", "(bids served)"]
    return {label: mw for label, mw in zip(labels, stack.T, strict=True) if mw.any()}


def shadow_prices(results: Results, rows: list[int]) -> Floats:
    blocks = by_period(results, "flows", "shadow_price", results.manifest["size"]["branches"])
    return np.concatenate([block[:, rows] for block in blocks])


def totals(results: Results, table: str, keys: list[str], columns: list[str]) -> list[dict[str, Any]]:
    """Sums over the run, in the order in which the keys first come."""

    def summed(part: pa.Table) -> pa.Table:
        grouped = part.group_by(keys, use_threads=False).aggregate([(column, "sum") for column in columns])
        return grouped.rename_columns({f"{column}_sum": column for column in columns})

    return list(summed(pa.concat_tables(map(summed, parts(results, table, keys + columns)))).to_pylist())
