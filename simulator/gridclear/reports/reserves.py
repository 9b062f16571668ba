"""Reserve held, its products, and the outages that it was held for."""

from collections.abc import Iterator

import numpy as np
import pyarrow.compute as pc

from gridclear.arrays import Floats
from gridclear.reports import plots
from gridclear.reports.content import Chart, Panel, Table, first_of, number
from gridclear.reports.plots import BLUE, ORANGE
from gridclear.reports.run_data import CENT, Run
from gridclear.reports.timeline import MOST_MEANS, MOST_PRICES
from gridclear.results import series

MOST_OUTAGES = 15
WAYS = {"Up": ("reserve_up", BLUE), "Down": ("reserve_down", ORANGE)}


def panels(run: Run) -> Iterator[Panel]:
    if not run.count("dispatch") or not run.has("dispatch", "reserve_up"):
        return
    held = np.array([run.total("dispatch", column) for column, _ in WAYS.values()])
    if held.any():
        yield _by_unit(run, held) if run.timeline.periods == 1 else _over_time(run)
    columns = ["required_mw", "short_mw", "price"]
    if products := series.peaks(run.results, "reserves", "product", columns):
        if run.timeline.periods > 1:
            yield _prices(run, [each["product"] for each in products[: len(plots.LINE_COLOURS)]])
        rows = [(each["product"], *(number(each[column]) for column in columns)) for each in products]
        yield Table(
            "Products",
            ("Product", "Most required, MW", "Most short, MW", f"Peak price, {run.currency.per_mwh}"),
            rows,
        )
    columns = ["peak_price", "mean_price", "unserved_mw"]
    outages = series.peaks(run.results, "contingencies", "outage", columns)
    if notable := [each for each in outages if each["peak_price"] > CENT or each["unserved_mw"] > CENT]:
        notable.sort(key=lambda each: (-round(each["peak_price"], 2), -each["unserved_mw"]))
        yield Table(
            "Outages that moved a price or would lose load",
            (
                "Outage",
                f"On one bus's price, {run.currency.per_mwh}",
                f"On the mean price, {run.currency.per_mwh}",
                "Load lost, MW",
            ),
            [
                (each["outage"], *(number(each[column]) for column in columns))
                for each in notable[:MOST_OUTAGES]
            ],
            ("Each figure is the highest of the run. " if run.timeline.periods > 1 else "")
            + first_of(MOST_OUTAGES, len(notable), "contingencies"),
        )


def _by_unit(run: Run, held: Floats) -> Chart:
    units = np.sort(np.argsort(-held.sum(axis=0), kind="stable")[: plots.MOST_LABELS])
    traces = [
        plots.bars(way, [run.unit_names[unit] for unit in units], mw[units], colour)
        for (way, (_, colour)), mw in zip(WAYS.items(), held, strict=True)
    ]
    layout = plots.layout(plots.categories("Unit"), "Reserve, MW", height=290)
    return Chart("reserve", "Reserve held", traces, layout, first_of(len(units), held.shape[1], "dispatch"))


def _over_time(run: Run) -> Chart:
    timeline, bins, traces = run.timeline, run.timeline.bins(MOST_MEANS), []
    for index, (way, (column, _)) in enumerate(WAYS.items()):
        if (mw := run.reduced("dispatch", column, lambda block: block.sum(axis=1))).any():
            traces.append(plots.steps(way, timeline.edges(bins.starts), bins.mean(mw), **plots.nth(index)))
    layout = timeline.layout(plots.axis("Reserve, MW", rangemode="tozero"), height=290)
    return Chart("reserve", "Reserve held", traces, layout, timeline.thinned(bins), is_narrow=True)


def _prices(run: Run, products: list[str]) -> Chart:
    timeline, prices = run.timeline, np.zeros((len(products), run.timeline.periods))
    for part in series.parts(run.results, "reserves", ["time", "product", "price"]):
        for price, product in zip(prices, products, strict=True):
            rows = part.filter(pc.equal(part["product"], product))
            price[timeline.periods_at(rows["time"].to_numpy())] = rows["price"].to_numpy()
    bins = timeline.bins(MOST_PRICES // 2)
    traces = [
        plots.steps(product, timeline.edges(bins.starts), bins.highest(price), **plots.nth(index))
        for index, (product, price) in enumerate(zip(products, prices, strict=True))
    ]
    layout, caption = timeline.layout(run.price_title, height=290), timeline.thinned(bins, "the highest")
    return Chart("reserve-prices", "Reserve prices", traces, layout, caption, is_narrow=True)
