"""The tables and totals of rights, forced outages and searches for an equilibrium."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from gridclear.engine.scenario import Scenario
from gridclear.results.tables import Chunk, long_table
from gridclear.settlement.accounts import Statement


def rights_tables(
    scenario: Scenario, settled: Sequence[tuple[int, Statement]]
) -> Iterable[tuple[str, pa.Table]]:
    if not (rights := scenario.rights):
        return
    period, number = np.array([first for first, _ in settled]), scenario.network.buses.number
    rent, shortfall, owed, paid = map(np.array, zip(*(each.rights or () for _, each in settled), strict=True))
    labels = {
        "right": np.arange(1, len(rights.mw) + 1),
        "holder": rights.holder,
        "source": number[rights.source],
        "sink": number[rights.sink],
        "mw": rights.mw,
    }
    yield "rights", long_table(scenario, period, labels, {"owed": owed, "paid": paid})
    sums = {"rent": rent, "owed": owed.sum(axis=1), "paid": paid.sum(axis=1), "shortfall": shortfall}
    yield "adequacy", long_table(scenario, period, {}, sums)


def study_tables(chunk: Chunk) -> Iterable[tuple[str, pa.Table]]:
    scenario = chunk.scenario
    if any(bidder.strategy.responds for bidder in scenario.bidders):
        searches = {record.index: record.search for record in chunk.metered if record.search}
        columns = {
            name: pa.array([getattr(search, name) for search in searches.values()], kind)
            for name, kind in (("status", pa.string()), ("passes", pa.int64()), ("cycle", pa.int64()))
        }
        yield "equilibria", long_table(scenario, np.array(list(searches), np.int64), {}, columns)
    if scenario.forced_outages is not None:
        start, end, unit = _begun_in(chunk).T
        table = long_table(scenario, start // scenario.clock.dispatch_seconds, {}, {})
        for name, seconds in (("start", start), ("end", end)):
            microseconds = round(scenario.clock.start.timestamp() * 1e6) + seconds * 10**6
            table = table.append_column(name, pa.array(microseconds, table["time"].type))
        yield "forced_outages", table.add_column(1, "unit", pa.array(scenario.units.name).take(unit))


def add_studies(totals: dict[str, Any], chunk: Chunk) -> None:
    for record in chunk.metered if chunk.scenario.bidders else ():
        if record.search:
            counts = totals.setdefault("equilibria", {})
            counts[record.search.status] = counts.get(record.search.status, 0) + 1
    if chunk.scenario.forced_outages is not None:
        totals["forced_outages"] = totals.get("forced_outages", 0) + len(_begun_in(chunk))


def add_rights(totals: dict[str, Any], statement: Statement) -> None:
    if account := statement.rights:
        sums = totals.setdefault("rights", {})
        added = {"rent": account.rent, "owed": account.owed.sum(), "paid": account.paid.sum()}
        for name, amount in (added | {"shortfall": account.shortfall}).items():
            sums[name] = sums.get(name, 0) + float(amount)
        sums["short_periods"] = sums.get("short_periods", 0) + (account.shortfall > 0)


def _begun_in(chunk: Chunk) -> Any:
    outages = np.array(chunk.scenario.forced_outages, np.int64).reshape(-1, 3)
    return outages[np.isin(outages[:, 0] // chunk.scenario.clock.dispatch_seconds, chunk.period)]
