"""Who held reserve, at what price, and for which outage."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gridclear.arrays import Floats
from gridclear.engine.scenario import REAL_TIME
from gridclear.reports.content import Table, figures
from gridclear.reports.run_data import CENT, Run, table_of
from gridclear.results import series

WAYS = {"up": 1, "down": -1}


def tables(run: Run, market: str) -> Iterator[Table]:
    table = table_of(market, "dispatch")
    if not run.has(table, "reserve_up"):
        return
    periods = run.timeline_of(market).periods
    held = {way: _held(run, table, way) for way in WAYS}
    held = {way: sums for way, sums in held.items() if sums[1].max() >= CENT}
    if not held:
        return
    mw, most_mw, _ = np.sum(list(held.values()), axis=0)
    units = np.argsort(-mw.round(4), kind="stable")
    units = units[most_mw[units] >= CENT]
    names, numbers = {"Unit": [run.unit_names[unit] for unit in units]}, {}
    calls = _largest_calls(run) if market == REAL_TIME and "redispatch" in run.results.tables else {}
    for way, sums in held.items():
        mw, most_mw, value = sums[:, units]
        if periods > 1:
            numbers[f"Mean {way}, MW"] = figures(mw / periods, 2)
        numbers[f"Most {way}, MW" if periods > 1 else f"{way.title()}, MW"] = figures(most_mw, 2)
        price = np.divide(value, mw, out=np.full(len(units), np.nan), where=most_mw >= CENT)
        numbers[f"Price {way}, {run.currency.per_mwh}"] = figures(price, 2)
        if calls:
            outages = zip(calls[way][units], most_mw >= CENT, strict=True)
            names[f"{way.title()} for the loss of"] = [name if holds else "" for name, holds in outages]
    caption = "A price is the mean over the MW that the unit held. " if periods > 1 else ""
    if calls:
        caption += "The outage is the one whose re-dispatch moves the unit furthest."
    yield Table.of(run.titled("Who held reserve", market), names, numbers, caption)


def _held(run: Run, table: str, way: str) -> Floats:
    """By unit: the sum of its MW over periods, the most MW, and the sum of MW times price."""
    sums = np.zeros((3, run.count(table)))
    blocks = run.blocks(table, f"reserve_{way}"), run.blocks(table, f"reserve_{way}_price")
    for mw, price in zip(*blocks, strict=True):
        sums[0] += mw.sum(axis=0)
        sums[1] = np.maximum(sums[1], mw.max(axis=0))
        sums[2] += (mw * price).sum(axis=0)
    return sums


def _largest_calls(run: Run) -> dict[str, np.ndarray]:
    """By way and unit: the outage after which it moves furthest from its dispatch; empty if none moves it."""
    target_mw, names = run.reduced("dispatch", "mw", np.asarray), pa.array(run.unit_names)
    furthest = {way: np.full(len(names), CENT) for way in WAYS}
    outages = {way: np.full(len(names), "", object) for way in WAYS}
    for part in series.parts(run.results, "redispatch", ["time", "outage", "unit", "mw"]):
        unit = pc.index_in(part["unit"], names).to_numpy()
        move_mw = part["mw"].to_numpy() - target_mw[run.timeline.periods_at(part["time"].to_numpy()), unit]
        for way, sign in WAYS.items():
            rows = np.flatnonzero(sign * move_mw > furthest[way][unit])
            rows = rows[np.argsort(-sign * move_mw[rows].round(4), kind="stable")]
            moved, first = np.unique(unit[rows], return_index=True)
            furthest[way][moved] = sign * move_mw[rows[first]]
            outages[way][moved] = part["outage"].take(rows[first]).to_pylist()
    return outages
