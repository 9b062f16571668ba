"""Figures by period for the report, read one file at a time so that a year's results need little memory."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from gridclear.arrays import Floats, Ints
from gridclear.market.clearing import PARTS
from gridclear.market.settlement import OPERATOR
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


class PriceParts(NamedTuple):
    numbers: Ints  # of all buses
    chosen: Ints  # those whose prices stray most from the energy part, either way
    over_time: Floats  # by part, bin and chosen bus: the value farthest from zero
    widest: int  # the period in which prices differ most
    at_widest: Floats  # by part and bus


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


def price_range(results: Results, column: str = "lmp") -> Floats:
    """By period: the lowest, the median and the highest price of the buses in service."""
    size = results.manifest["size"]
    in_service = ~np.isin(
        next(by_period(results, "prices", "bus", size["buses"]))[0], results.manifest["isolated_buses"]
    )
    blocks = (block[:, in_service] for block in by_period(results, "prices", column, size["buses"]))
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


def price_parts(results: Results, bins: Bins, most: int) -> PriceParts:
    count = results.manifest["size"]["buses"]
    numbers = next(by_period(results, "prices", "bus", count))[0].astype(np.int64)
    stray, spreads = np.zeros(count), []
    for lmp, energy in zip(
        *(by_period(results, "prices", name, count) for name in ("lmp", "energy")), strict=True
    ):
        stray += (lmp - energy).sum(axis=0)
        spreads.append(np.ptp(lmp - energy, axis=1))
    ranked, widest = np.argsort(-stray, kind="stable"), int(np.concatenate(spreads).argmax())
    chosen = ranked if count <= most else np.concatenate([ranked[: most // 2], ranked[-(most // 2) :]])
    over_time, at_widest = [], []
    for part in PARTS:
        (high, low), first = np.zeros((2, len(bins.starts), len(chosen))), 0
        for block in by_period(results, "prices", part, count):
            in_bin = np.searchsorted(bins.starts, first + np.arange(len(block)), side="right") - 1
            np.maximum.at(high, in_bin, block[:, chosen])
            np.minimum.at(low, in_bin, block[:, chosen])
            at_widest += [block[widest - first].copy()] if first <= widest < first + len(block) else []
            first += len(block)
        over_time.append(np.where(high >= -low, high, low))
    return PriceParts(numbers, chosen, np.array(over_time), widest, np.array(at_widest))


def paid_by_trading_period(results: Results, items: Sequence[str]) -> Floats:
    """By trading period and item: what units and demand were paid."""
    sums = []
    for part in parts(results, "settlement", ["time", "participant", "item", "amount"]):
        rows = part.filter(
            pc.and_(pc.not_equal(part["participant"], OPERATOR), pc.is_in(part["item"], pa.array(items)))
        )
        by_time = rows["amount"].to_numpy().reshape(pc.count_distinct(rows["time"]).as_py(), -1, len(items))
        sums.append(by_time.sum(axis=1))
    return np.concatenate(sums)


def totals(results: Results, table: str, keys: list[str], columns: list[str]) -> list[dict[str, Any]]:
    """Sums over the run, in the order in which the keys first come."""

    def summed(part: pa.Table) -> pa.Table:
        grouped = part.group_by(keys, use_threads=False).aggregate([(column, "sum") for column in columns])
        return grouped.rename_columns({f"{column}_sum": column for column in columns})

    return list(summed(pa.concat_tables(map(summed, parts(results, table, keys + columns)))).to_pylist())
