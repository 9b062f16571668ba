"""The day-ahead market beside real time."""

from collections.abc import Iterator

from gridclear.engine.scenario import DAY_AHEAD
from gridclear.reports import plots
from gridclear.reports.content import Chart, Panel
from gridclear.reports.plots import BLUE, ORANGE
from gridclear.reports.run_data import Run
from gridclear.reports.timeline import MOST_MEANS, MOST_PRICES
from gridclear.results import series


def panels(run: Run) -> Iterator[Panel]:
    if not run.has(f"{DAY_AHEAD}/prices", "lmp"):
        return
    prices, demand, captions = [], [], []
    for name, timeline, prefix, colour, style in (
        ("Real time", run.timeline, "", BLUE, {"width": 1.2}),
        ("Day-ahead", run.timeline_of(DAY_AHEAD), f"{DAY_AHEAD}/", ORANGE, {"width": 2.2}),
    ):
        pairs, bins = timeline.pairs(MOST_PRICES), timeline.bins(MOST_MEANS)
        step = timeline.step // run.timeline.step
        median = pairs.swings(run.price_range("lmp", f"{prefix}prices", step)[1])
        prices.append(plots.steps(name, timeline.edges(pairs.halves), median, colour, **style))
        mw = bins.mean(series.period_column(run.results, "demand_mw", f"{prefix}periods"))
        demand.append(plots.steps(name, timeline.edges(bins.starts), mw, colour, **style))
        captions.append((timeline.swung(pairs), timeline.thinned(bins)))
    of_prices, of_demand = captions[0]
    layout = run.timeline.layout
    yield Chart("day-ahead-prices", "Price at the median bus", prices, layout(run.price_title), of_prices)
    yield Chart(
        "day-ahead-demand",
        "Demand that each market cleared",
        demand,
        layout("Fixed demand, MW", height=270),
        of_demand,
    )
