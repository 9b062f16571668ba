"""The figures of the report's reserve panel, read one file at a time."""

from typing import Any

import numpy as np
import pyarrow as pa

from gridclear.arrays import Floats
from gridclear.results import series
from gridclear.results.reader import Results

BINDING_PRICE = 0.005


def held_mw(results: Results) -> dict[str, Floats]:
    """By direction and period; empty if the rule cleared no reserve."""
    count = results.manifest["size"]["units"]
    if not count or not series.has_column(results, "dispatch", "reserve_up"):
        return {}
    return {
        way: np.concatenate(
            [mw.sum(axis=1) for mw in series.by_period(results, "dispatch", f"reserve_{way}", count)]
        )
        for way in ("up", "down")
    }


def peaks(results: Results, table: str, key: str, columns: list[str]) -> list[dict[str, Any]]:
    """For each value of `key`, the highest of each column over the run."""

    def highest(part: pa.Table) -> pa.Table:
        grouped = part.group_by([key], use_threads=False).aggregate([(column, "max") for column in columns])
        return grouped.rename_columns({f"{column}_max": column for column in columns})

    if table not in results.tables:
        return []
    return list(
        highest(pa.concat_tables(map(highest, series.parts(results, table, [key, *columns])))).to_pylist()
    )


def notable_outages(results: Results) -> list[dict[str, Any]]:
    """Those that moved a price, dearest first, then those that would only lose load."""
    outages = peaks(results, "contingencies", "outage", ["peak_price", "mean_price", "unserved_mw"])
    notable = [each for each in outages if each["peak_price"] > BINDING_PRICE or each["unserved_mw"]]
    return sorted(notable, key=lambda each: (-round(each["peak_price"], 2), -each["unserved_mw"]))
