"""Prices over time and by duration, or of a single period by bus; and their means by zone and hub."""

from collections.abc import Iterator
from datetime import datetime
from typing import Any

from gridclear.engine.scenario import REAL_TIME
from gridclear.reports import plots
from gridclear.reports.content import Chart, Panel, Table, figures, in_words
from gridclear.reports.downsampling import duration_curve
from gridclear.reports.plots import BLUE, GREEN, INK, RED
from gridclear.reports.run_data import CENT, Run
from gridclear.reports.timeline import MOST_PRICES
from gridclear.results.summary import schedule_in_words

DURATION = "Share of the time at or above the price, %"
AMOUNTS = {
    "load_mwh": "Fixed demand, MWh",
    "peak_load_mw": "Its peak, MW",
    "generated_mwh": "Generated, MWh",
    "unserved_mwh": "Unserved, MWh",
}


def panels(run: Run) -> Iterator[Panel]:
    if run.timeline.periods == 1:
        yield _by_bus(run)
    else:
        yield from _over_time(run)
    yield from (_by_place(run, by) for by in ("zone", "hub") if run.analysis and run.analysis.divides(by))


def _over_time(run: Run) -> Iterator[Chart]:
    timeline, (lowest, median, highest) = run.timeline, run.price_range()
    bins, differ = timeline.pairs(MOST_PRICES), (highest - lowest).max() > CENT
    curves: list[tuple[str, Any, str, dict[str, Any]]] = [("Every bus", median, INK, {})]
    if differ:
        curves = [
            ("Lowest bus", lowest, BLUE, {"width": 1.2}),
            ("Highest bus", highest, RED, {"width": 1.2, "fill": "tonexty"}),
            ("Median bus", median, INK, {}),
        ]
    if run.has("prices", "settled_price"):
        curves.append(("As paid, median bus", run.price_range("settled_price")[1], GREEN, {"dash": "dash"}))
    edges = timeline.edges(bins.halves)
    traces = [plots.steps(name, edges, bins.swings(y), colour, **style) for name, y, colour, style in curves]
    layout = timeline.layout(run.price_title, height=360, **plots.marks(list(_events(run))))
    yield Chart("prices", run.titled("Prices over time"), traces, layout, timeline.swung(bins))

    traces = [plots.steps(name, *duration_curve(y), colour, **style) for name, y, colour, style in curves]
    caption = "Each curve is sorted on its own." if len(curves) > 1 else ""
    yield Chart("duration", "Price duration curve", traces, duration_layout(run.price_title), caption)


def _by_place(run: Run, by: str) -> Table:
    stats, numbers = run.stats(by), {}
    for market in run.markets:
        prefix = "" if market == REAL_TIME else f"{market}_"
        name = in_words(schedule_in_words(market)) if len(run.markets) > 1 else "Price"
        for weight in "load", "time":
            if (prices := stats.get(f"{prefix}{weight}_weighted_price")) is not None:
                numbers[f"{name} by {weight}, {run.currency.per_mwh}"] = figures(prices, 2)
    numbers |= {label: figures(stats[name]) for name, label in AMOUNTS.items() if stats[name].round(2).any()}
    caption = "Mean prices that demand pays: weighted by load, and over time alone."
    return Table.of(f"Prices by {by}", {in_words(by): list(map(str, stats[by]))}, numbers, caption)


def duration_layout(title: str) -> dict[str, Any]:
    # The margin keeps a brief spike clear of the axis.
    x = plots.axis(DURATION, range=[-0.5, 100.5], hoverformat=".3~f", zeroline=False)
    return plots.layout(x, title, height=290)


def _by_bus(run: Run) -> Chart:
    columns = {"Nodal price": ("lmp", BLUE), "As paid": ("settled_price", GREEN)}
    priced = run.in_service & ~run.unpriced([0])[0]
    prices = {
        name: (run.at("prices", column, [0])[0, priced], colour)
        for name, (column, colour) in columns.items()
        if run.has("prices", column)
    }
    if priced.sum() <= plots.MOST_LABELS:
        traces = [plots.bars(name, run.bus_numbers[priced].tolist(), *each) for name, each in prices.items()]
        x = plots.categories("Bus")
    else:
        traces = [plots.steps(name, *duration_curve(y), colour) for name, (y, colour) in prices.items()]
        x = plots.axis("Share of buses at or above the price, %", hoverformat=".3~f", zeroline=False)
    layout = plots.layout(x, run.price_title, showlegend=len(traces) > 1, height=290)
    caption = (
        "Buses that are cut off have no price, and are left out." if (priced != run.in_service).any() else ""
    )
    return Chart("prices", "Prices by bus", traces, layout, caption)


def _events(run: Run) -> Iterator[tuple[str, str]]:
    timeline = run.timeline
    start, end = (timeline.time(period).timestamp() for period in (0, timeline.periods))
    for event in run.manifest["settings"].get("events", ()):
        if isinstance(event["at"], str):
            time = datetime.fromisoformat(event["at"])
            time = time if time.tzinfo else time.replace(tzinfo=timeline.zone)
        else:
            time = datetime.fromtimestamp(min(start + event["at"], end), timeline.zone)
        if start <= time.timestamp() < end:
            yield timeline.place(time), _told(event)


def _told(event: dict[str, Any]) -> str:
    if event.get("trip") or event.get("restore"):
        return f"{event['trip']} out" if event.get("trip") else f"{event['restore']} back"
    return f"{event['derate']['unit']} derated" if event.get("derate") else "Load step"
