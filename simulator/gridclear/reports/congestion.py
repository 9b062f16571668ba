"""The branches and the added constraints that bound, in each market."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gridclear.arrays import Floats, Ints
from gridclear.engine.scenario import REAL_TIME
from gridclear.reports import outage_limits, plots
from gridclear.reports.content import Chart, Panel, Table, Tile, decimals_for, figures, in_words
from gridclear.reports.run_data import CENT, Run, table_of
from gridclear.reports.timeline import MOST_PRICES
from gridclear.results import series
from gridclear.results.plurals import counted
from gridclear.results.summary import has_stages, schedule_in_words
from gridclear.results.tables import BINDING_PRICE


def tiles(run: Run) -> Iterator[Tile]:
    if run.analysis and len(ranked := _ranked(run)):
        stats = run.stats("branch")
        name, rent = stats["branch"][ranked[0]], stats["rent"][ranked[0]]
        markets = " over all markets" if "real_time_rent" in stats else ""
        detail = f"most rent on {name}: {run.currency.amount(rent)}{markets}"
        if rent < CENT:
            detail = "none earned rent"
        yield Tile("Congested", counted(len(ranked), "branch", "branches"), detail)
    elif congested := run.summary.get("congested"):
        count = counted(run.summary.get("congested_branches", len(congested)), "branch", "branches")
        if has_stages(run.summary):  # then real time alone cannot tell where most was earned
            yield Tile("Congested", count, "in real time")
        else:
            yield Tile("Congested", count, f"most rent on {congested[0]['name']}")


def panels(run: Run) -> Iterator[Panel]:
    if run.analysis and len(ranked := _ranked(run)):
        peak = np.zeros(len(run.stats("branch")["branch"]))
        for market in run.markets:
            yield from _shadow_prices(run, market, ranked, peak)
        yield _branches(run, ranked, peak)
    yield from outage_limits.panels(run)
    for market in run.markets:
        yield from _constraints(run, market)


def _ranked(run: Run) -> Ints:
    """The branches and DC lines that ever bound, from the most rent down."""
    stats = run.stats("branch")
    order = np.lexsort((-stats["hours_binding"], -stats["rent"].round(2)))
    ranked: Ints = order[stats["hours_binding"][order] > 0]
    return ranked


def _branches(run: Run, ranked: Ints, peak: Floats) -> Table:
    stats, label = run.stats("branch"), run.currency.label
    decimals = decimals_for(stats["rent"])
    numbers = {
        "Hours at its limit": figures(stats["hours_binding"][ranked], 2),
        f"Rent, {label}": figures(stats["rent"][ranked], decimals),
    }
    markets = [market for market in run.markets[::-1] if f"{market}_rent" in stats]
    for market in markets:
        name = in_words(schedule_in_words(market))
        numbers[f"{name}, hours"] = figures(stats[f"{market}_hours_binding"][ranked], 2)
        numbers[f"{name} rent, {label}"] = figures(stats[f"{market}_rent"][ranked], decimals)
    peaks = np.where(peak > BINDING_PRICE, peak, np.nan)[ranked]
    numbers[f"Peak shadow price of its rating, {run.currency.per_mwh}"] = figures(peaks, 2)
    caption = "Rent is shadow price times flow, before and after an outage."
    if markets:
        caption += " The first market earns it on the whole flow, and each later one on the change."
    if any(table_of(market, "net_positions") in run.results.tables for market in run.markets):
        caption += " A zonal auction earns its rent between zones, and on no branch."
    if (ranked >= run.count("flows")).any():
        caption += " A DC line earns the value of what arrives less that of what was sent."
    names = {"Branch": [stats["branch"][at] for at in ranked]}
    return Table.of("Congested branches", names, numbers, caption)


def _shadow_prices(run: Run, market: str, ranked: Ints, peak: Floats) -> Iterator[Chart]:
    """Raises `peak` to each branch's highest in this market, so that flows are read once."""
    stats, table, count = run.stats("branch"), table_of(market, "flows"), run.count("flows")
    hours = stats[own if (own := f"{market}_hours_binding") in stats else "hours_binding"]
    drawn = ranked[(ranked < count) & (hours[ranked] > 0)][: len(plots.LINE_COLOURS)]
    blocks = []
    for block in run.blocks(table, "shadow_price") if len(drawn) else ():
        peak[:count] = np.maximum(peak[:count], block.max(axis=0))
        blocks.append(block[:, drawn])
    if not blocks or run.timeline.periods == 1:
        return
    timeline = run.timeline_of(market)
    bins = timeline.bins(MOST_PRICES // 2)
    edges, prices = timeline.edges(bins.starts), bins.highest(np.concatenate(blocks))
    traces = [
        plots.steps(stats["branch"][branch], edges, price, **plots.nth(ranked.tolist().index(branch)))
        for branch, price in zip(drawn, prices.T, strict=True)
        if price.max() > BINDING_PRICE
    ]
    if traces:
        yield Chart(
            "congestion" if market == REAL_TIME else f"congestion-{market}",
            run.titled("What one more MW of rating was worth", market),
            traces,
            run.timeline.layout(plots.relabel("Shadow price, $/MWh", run.currency), height=290),
            timeline.thinned(bins, "the highest"),
        )


def _constraints(run: Run, market: str) -> Iterator[Table]:
    parts = [
        part.filter(pc.greater(pc.abs(part["shadow_price"]), BINDING_PRICE))
        for part in series.parts(run.results, table_of(market, "constraints"), ["constraint", "shadow_price"])
    ]
    if not any(map(len, parts)):
        return
    asked = [("shadow_price", each) for each in ("count", "mean", "min", "max")]
    found = pa.concat_tables(parts).group_by("constraint", use_threads=False).aggregate(asked)
    found = found.sort_by([("shadow_price_count", "descending"), ("constraint", "ascending")])
    count, mean, least, most = (found["_".join(each)].to_numpy() for each in asked)
    yield Table.of(
        run.titled("Added constraints that bound", market),
        {"Constraint": found["constraint"].to_pylist()},
        {
            "Hours binding": figures(count * run.timeline_of(market).step / 3600, 2),
            "Mean shadow price": figures(mean, 2),
            "Peak shadow price": figures(np.where(-least > most, least, most), 2),
        },
        "A shadow price is the cost saved as the limit rises by one, so it is negative at a minimum."
        " The mean is over the hours binding.",
    )
