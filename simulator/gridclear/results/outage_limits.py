"""The limits that bind after an outage: their table, and their totals for the summary."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from gridclear.market.clearing import OutageLimit, after_losing
from gridclear.results.tables import Chunk, long_table

MOST_LIMITS = 10
Sums = dict[str, dict[str, Any]]
"""By the name of a limit: its branch and outage, the periods it bound in, its peak price and its rent."""


def outage_limit_tables(chunk: Chunk) -> Iterator[tuple[str, pa.Table]]:
    if by_interval := _by_interval(chunk):
        names = pa.array(chunk.scenario.network.branches.name, pa.string())
        rows = np.array([each for limits in by_interval for each in limits], float)
        columns: dict[str, Any] = dict(
            zip(OutageLimit._fields, rows.reshape(-1, len(OutageLimit._fields)).T.copy(), strict=True)
        )
        columns |= {key: names.take(columns[key].astype(np.int64)) for key in ("branch", "outage")}
        columns["direction"] = columns["direction"].astype(np.int64)
        period = np.repeat(chunk.period, [len(limits) for limits in by_interval])
        yield "outage_limits", long_table(chunk.scenario, period, {}, columns)


def add_outage_limits(totals: dict[str, Sums], schedule: str, chunk: Chunk) -> None:
    """`totals` are by schedule, and have only those that were secured."""
    names = chunk.scenario.network.branches.name
    for limits in _by_interval(chunk):
        sums = totals.setdefault(schedule, {})
        for branch, outage, direction, mw, _, price in limits:
            name, rent = after_losing(names[branch], names[outage]), price * direction * mw * chunk.hours
            elements = {"branch": names[branch], "outage": names[outage]}
            now = {"periods": 1, "peak_shadow_price": price, "rent": rent}
            sums[name] = joined_limit(sums[name], now) if name in sums else elements | now


def joined_limit(earlier: dict[str, Any], later: dict[str, Any]) -> dict[str, Any]:
    peak = max(earlier["peak_shadow_price"], later["peak_shadow_price"])
    return (
        earlier
        | {key: earlier[key] + later[key] for key in ("periods", "rent")}
        | {"peak_shadow_price": peak}
    )


def outage_limit_figures(totals: dict[str, Sums]) -> dict[str, Any]:
    """For each schedule, how many limits bound, and those with the most rent."""
    figures = {}
    for schedule, sums in sorted(totals.items()):
        ranked = sorted(sums, key=lambda name: (-round(sums[name]["rent"], 2), -sums[name]["periods"], name))
        figures[schedule] = {"count": len(sums), "largest": [sums[name] for name in ranked[:MOST_LIMITS]]}
    return {"outage_limits": figures} if figures else {}


def _by_interval(chunk: Chunk) -> list[tuple[OutageLimit, ...]]:
    outcomes = [outcome for _, _, outcome in chunk.cleared]
    if not any(outcome.outage_limits for outcome in outcomes):
        return []
    return [limits for outcome in outcomes for limits in outcome.outage_limits or [()] * len(outcome.mw)]
