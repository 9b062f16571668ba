"""Reserve held, its products, and the outages that it was held for."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gridclear.arrays import Floats
from gridclear.engine.scenario import REAL_TIME
from gridclear.errors import some
from gridclear.reports import plots, reserve_holders
from gridclear.reports.content import Chart, Panel, Table, figures, first_of, in_words, number
from gridclear.reports.plots import BLUE, ORANGE
from gridclear.reports.run_data import CENT, Run, table_of
from gridclear.reports.timeline import MOST_MEANS, MOST_PRICES
from gridclear.results import series

MOST_OUTAGES, MOST_RISKS = 200, 3
PRODUCT_COLUMNS = {"required_mw": "requirement, MW", "short_mw": "shortage, MW", "price": "price, $/MWh"}
WAYS = {"Up": ("reserve_up", BLUE), "Down": ("reserve_down", ORANGE)}


def panels(run: Run) -> Iterator[Panel]:
    if not run.count("dispatch") or not run.has("dispatch", "reserve_up"):
        return
    held = np.array([run.total("dispatch", column) for column, _ in WAYS.values()])
    if held.any():
        yield _by_unit(run, held) if run.timeline.periods == 1 else _over_time(run)
    for market in run.markets:
        yield from _products(run, market)
    for market in run.markets:
        yield from reserve_holders.tables(run, market)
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


def _products(run: Run, market: str) -> Iterator[Panel]:
    table = table_of(market, "reserves")
    if not run.has(table, "price"):
        return
    columns = [
        "time",
        "product",
        "required_mw",
        "short_mw",
        "price",
        *(["risk"] if run.has(table, "risk") else []),
    ]
    stored = pa.concat_tables(series.parts(run.results, table, columns))
    products = {
        name: stored.filter(pc.equal(stored["product"], name))
        for name in stored["product"].unique().to_pylist()
    }
    names, numbers, is_one = {"Product": list(products)}, {}, run.timeline_of(market).periods == 1
    if "risk" in columns:
        names["Sized by the loss of"] = [_risks(rows["risk"].to_pylist()) for rows in products.values()]
    for column, label in PRODUCT_COLUMNS.items():
        values = [rows[column].to_numpy() for rows in products.values()]
        peaks = figures([each.max() for each in values], 2)
        if is_one:
            numbers[run.currency.relabel(in_words(label))] = peaks
        else:
            numbers[run.currency.relabel(f"Mean {label}")] = figures([each.mean() for each in values], 2)
            numbers[run.currency.relabel(f"Peak {label}")] = peaks
    if market == REAL_TIME and not is_one:
        yield _prices(run, products)
    yield Table.of(run.titled("Products", market), names, numbers)


def _risks(by_period: list[str]) -> str:
    """
    >>> _risks(["G1", "G2", "G1", ""]), _risks(["G1"])
    ('G1 (50% of the time), G2 (25% of the time)', 'G1')
    """
    counts = Counter(filter(None, by_period))
    named = [
        risk if count == len(by_period) else f"{risk} ({count / len(by_period):.0%} of the time)"
        for risk, count in counts.most_common()
    ]
    return some(named, MOST_RISKS, longest=None)


def _by_unit(run: Run, held: Floats) -> Chart:
    units = np.sort(np.argsort(-held.sum(axis=0), kind="stable")[: plots.MOST_LABELS])
    traces = [
        plots.bars(way, [run.unit_names[unit] for unit in units], mw[units], colour)
        for (way, (_, colour)), mw in zip(WAYS.items(), held, strict=True)
        if mw.any()
    ]
    layout = plots.layout(plots.categories("Unit"), "Reserve, MW", height=290)
    return Chart(
        "reserve", run.titled("Reserve held"), traces, layout, first_of(len(units), held.shape[1], "dispatch")
    )


def _over_time(run: Run) -> Chart:
    timeline, bins, traces = run.timeline, run.timeline.bins(MOST_MEANS), []
    for index, (way, (column, _)) in enumerate(WAYS.items()):
        if (mw := run.reduced("dispatch", column, lambda block: block.sum(axis=1))).any():
            traces.append(plots.steps(way, timeline.edges(bins.starts), bins.mean(mw), **plots.nth(index)))
    layout = timeline.layout(plots.axis("Reserve, MW", rangemode="tozero"), height=290)
    return Chart(
        "reserve", run.titled("Reserve held"), traces, layout, timeline.thinned(bins), is_narrow=True
    )


def _prices(run: Run, products: dict[str, pa.Table]) -> Chart:
    timeline, prices = run.timeline, np.zeros((len(products), run.timeline.periods))
    for price, rows in zip(prices, products.values(), strict=True):
        price[timeline.periods_at(rows["time"].to_numpy())] = rows["price"].to_numpy()
    bins = timeline.bins(MOST_PRICES // 2)
    traces = [
        plots.steps(product, timeline.edges(bins.starts), bins.highest(price), **plots.nth(index))
        for index, (product, price) in enumerate(zip(products, prices, strict=True))
    ]
    layout, caption = timeline.layout(run.price_title, height=290), timeline.thinned(bins, "the highest")
    return Chart("reserve-prices", run.titled("Reserve prices"), traces, layout, caption, is_narrow=True)
