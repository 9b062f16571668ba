"""The tables of reserve products and of outages, from a chunk of buffered periods."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from gridclear.market.reserve import Redispatch, Requirement
from gridclear.results.tables import Chunk, long_table

MOST_ROWS = 300_000
"""Of the redispatch table in one file, but for a single period's."""

Planned = Sequence[tuple[int, Redispatch]]


def reserve_tables(chunk: Chunk) -> Iterator[tuple[str, pa.Table]]:
    cleared = list(zip(chunk.period.tolist(), chunk.reserve, strict=False))
    if products := [(period, *each) for period, reserve in cleared for each in reserve.requirements]:
        period, name, *values = zip(*products, strict=True)
        columns = dict(zip(Requirement._fields[1:], np.array(values, float), strict=True))
        if chunk.reserve[0].risks:
            risks = [held.risks.get(each.name, "") for held in chunk.reserve for each in held.requirements]
            columns["risk"] = pa.array(risks, pa.string())
        yield "reserves", long_table(chunk.scenario, np.array(period), {}, {"product": name, **columns})
    if planned := [(period, reserve.redispatch) for period, reserve in cleared if reserve.redispatch]:
        yield "contingencies", _outages(chunk, planned)
        yield "outage_load", _outage_load(chunk, planned)
        if planned[0][1].stored:
            step = max(MOST_ROWS // max(planned[0][1].mw.size, 1), 1)
            for first in range(0, len(planned), step):
                yield "redispatch", _redispatch(chunk, planned[first : first + step])


def _outages(chunk: Chunk, planned: Planned) -> pa.Table:
    unserved_mw, price = [], []
    for period, plan in planned:
        weight = chunk.demand_mw[np.searchsorted(chunk.period, period)].clip(0)
        values = np.zeros((3, len(plan.outages)))
        values[0, list(plan.unserved_mw)] = [mw.sum() for mw in plan.unserved_mw.values()]
        values[1, list(plan.price)] = [added @ weight / (weight.sum() or 1) for added in plan.price.values()]
        values[2, list(plan.price)] = [np.abs(added).max() for added in plan.price.values()]
        unserved_mw.append(values[0])
        price.append(values[1:])
    mean_price, peak_price = np.hstack(price)
    columns = {"unserved_mw": np.concatenate(unserved_mw), "mean_price": mean_price, "peak_price": peak_price}
    columns |= _optional(planned, "flow_error_mw")
    return _table(chunk, planned, [np.arange(len(plan.outages)) for _, plan in planned], columns)


def _outage_load(chunk: Chunk, planned: Planned) -> pa.Table:
    number = chunk.scenario.network.buses.number
    outages, buses, amounts = [], [], []
    for _, plan in planned:
        unserved_mw = np.array(list(plan.unserved_mw.values())).reshape(-1, len(number))
        row, bus = np.nonzero(unserved_mw)
        outages.append(np.array(list(plan.unserved_mw), np.int64)[row])
        buses.append(number[bus])
        amounts.append(unserved_mw[row, bus])
    return _table(
        chunk, planned, outages, {"bus": np.concatenate(buses), "unserved_mw": np.concatenate(amounts)}
    )


def _redispatch(chunk: Chunk, planned: Planned) -> pa.Table:
    outages, units = zip(*(np.nonzero(plan.survives) for _, plan in planned), strict=True)
    survives = np.concatenate([plan.survives for _, plan in planned])
    values = {name: each[survives] for name, each in _optional(planned, "mw", "vm", "mvar").items()}
    values.setdefault("vm", np.ones(len(values["mw"])))  # as the DC model takes it
    names = pa.array(chunk.scenario.network.units.name, pa.string())
    return _table(chunk, planned, outages, {"unit": names.take(np.concatenate(units)), **values})


def _optional(planned: Planned, *fields: str) -> dict[str, Any]:
    given = (name for name in fields if all(getattr(plan, name) is not None for _, plan in planned))
    return {name: np.concatenate([getattr(plan, name) for _, plan in planned]) for name in given}


def _table(chunk: Chunk, planned: Planned, outages: Sequence[Any], columns: dict[str, Any]) -> pa.Table:
    """`outages` holds, for each period, the position of each row's outage."""
    names: dict[int, pa.Array] = {}
    for _, plan in planned:
        if id(plan.outages) not in names:
            names[id(plan.outages)] = pa.array([outage.name for outage in plan.outages], pa.string())
    named = [names[id(plan.outages)].take(rows) for (_, plan), rows in zip(planned, outages, strict=True)]
    period = np.repeat([period for period, _ in planned], list(map(len, outages)))
    return long_table(chunk.scenario, period, {}, {"outage": pa.concat_arrays(named), **columns})
