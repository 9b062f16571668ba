"""The report of a comparison: the variants side by side."""

from collections.abc import Iterator, Sequence
from typing import Any

from gridclear.reports import differences, market, plots
from gridclear.reports.analysis import Analyse
from gridclear.reports.content import Chart, Panel, Report, Tile, number
from gridclear.reports.downsampling import duration_curve
from gridclear.reports.prices import duration_layout
from gridclear.reports.run_data import CENT, Run
from gridclear.reports.timeline import MOST_MEANS, MOST_PRICES
from gridclear.results import series
from gridclear.results.currency import Currency
from gridclear.results.folder import stored_manifest
from gridclear.results.measures import MEASURES, Row, decimals_of, measures_in, read_measures
from gridclear.results.reader import ResultsReader

BARS = {
    "payments": ("Cost and payments", ("production_cost", "consumer_payment", "generator_revenue")),
    "rents": ("Rents", ("generator_rent", "congestion_rent", "operator_surplus")),
    "side-payments": ("Outside the market", ("side_payments", "lost_opportunity_cost")),
    "uplift": ("What day-ahead prices leave unpaid", ("make_whole", "day_ahead_lost_opportunity")),
}
CHECKS = {"ac": "Periods, intact grid", "n1": "Outages (N-1)"}
PATTERNS = ("", "/", ".", "x")  # once the colours have run out
MOST_POINTS = 100_000


def report(results: ResultsReader, analyse: Analyse | None) -> Report:
    rows, manifest = read_measures(results.folder), results.manifest
    finished = [row for row in rows if row["status"] == "finished"]
    runs = {
        row["variant"]: Run(ResultsReader(results.folder / row["folder"]), analyse)
        for row in finished
        if stored_manifest(results.folder / row["folder"])
    }
    problems = [f"{row['variant']} failed: {row['error']}" for row in rows if row["error"]]
    problems += [f"{row['variant']} has not run" for row in rows if row["status"] == "pending"]
    problems += [f"{name}: {text}" for name, run in runs.items() for text in market.problems(run.manifest)]
    problems += [_in_ac(row) for row in finished if row["ac_violations"]]
    currency = Currency.of(manifest)
    sections = {
        "Variants": differences.variants(runs, manifest.get("about", {})),
        "Side by side": _measures(rows, finished, currency),
        "Payments and output": differences.panels(runs, currency),
        "Prices": _prices(runs, len(finished), currency),
        "Losses": _losses(runs),
    }
    return Report(
        manifest.get("name", ""),
        [f"A comparison of {len(rows)} variants"],
        list(_tiles(finished, currency)),
        problems,
        "Every variant ran, and none reported shed load or a limit that gave way.",
        sections=dict(sections),
        notes=manifest.get("notes", ()),
    )


def _in_ac(row: Row) -> str:
    found = f"{row['ac_violations']:,.0f} of {row['ac_checked']:,.0f} periods checked"
    worst = f"; the worst overload is {number(row['ac_overload'])} MVA or MW" if row["ac_overload"] else ""
    return f"{row['variant']}: an AC power flow breaks a limit in {found}{worst}"


def _tiles(rows: Sequence[Row], currency: Currency) -> Iterator[Tile]:
    price = "day_ahead_price" if all(row["day_ahead_price"] is not None for row in rows) else "mean_price"
    for name, unit in (("production_cost", ""), ("consumer_payment", ""), (price, f" {currency.per_mwh}")):
        if known := sorted((row for row in rows if row[name] is not None), key=lambda row: row[name]):
            least, most = known[0][name], known[-1][name]
            form, label = number if unit else currency.amount, MEASURES[name].partition(",")[0]
            if most - least < CENT:
                yield Tile(label, form(least) + unit, "in every variant")
            else:
                best = "; ".join(row["variant"] for row in known if row[name] - least < CENT)
                yield Tile(
                    f"Lowest {label.lower()}", form(least) + unit, f"{best}. The highest is {form(most)}."
                )


def _measures(rows: Sequence[Row], finished: Sequence[Row], currency: Currency) -> Iterator[Panel]:
    caption = (
        "Cost is at units' own costs. Violations count the periods, and the outages, that break a limit "
        "or lose load in an AC power flow. The periods checked are the same for each variant, and are spread "
        "from the highest demand to the lowest."
    )
    lines = [
        ((label,), [row.get(name) for row in rows], decimals_of(name))
        for name, label in measures_in(rows, currency).items()
        if any(row.get(name) is not None for row in rows)
    ]
    variants = [row["variant"] for row in rows]
    yield differences.side_by_side("Measures", ("Measure",), variants, lines, caption, keeps_order=True)
    for name, (title, measures) in BARS.items():
        if any(abs(row.get(measure) or 0) >= CENT for row in finished for measure in measures):
            labels = [MEASURES[measure].removesuffix(", $") for measure in measures]
            amounts = [[row.get(measure) for measure in measures] for row in finished]
            yield _grouped(
                name, title, plots.axis(plots.relabel("Amount, $", currency)), finished, labels, amounts
            )
    if finished and (checks := [each for each in CHECKS if all(row[f"{each}_checked"] for row in finished)]):
        shares = [
            [100 * row[f"{each}_violations"] / row[f"{each}_checked"] for each in checks] for row in finished
        ]
        y = plots.axis("Share of those checked, %", range=[0, 100])
        yield _grouped(
            "violations", "Violations in AC", y, finished, [CHECKS[each] for each in checks], shares
        )


def _grouped(
    name: str,
    title: str,
    y: dict[str, object],
    rows: Sequence[Row],
    labels: list[str],
    values: Sequence[Sequence[float | None]],
) -> Chart:
    traces = []
    for index, (row, heights) in enumerate(zip(rows, values, strict=True)):
        traces.append(plots.bars(row["variant"], labels, heights, plots.nth(index)["colour"]))
        traces[-1]["marker"]["pattern"] = {
            "shape": PATTERNS[index // len(plots.LINE_COLOURS) % len(PATTERNS)]
        }
    return Chart(name, title, traces, plots.layout(plots.categories(""), y), is_narrow=True)


def _prices(runs: dict[str, Run], count: int, currency: Currency) -> Iterator[Panel]:
    if not runs or len(runs) < count:
        return
    title, caption = plots.relabel("Price, $/MWh", currency), ""
    paid = {
        name: "settled_price" if run.has("prices", "settled_price") else "lmp" for name, run in runs.items()
    }
    if all(run.timeline.periods == 1 for run in runs.values()):
        yield _by_bus(runs, paid, title)
        return
    medians, spreads, durations = [], [], []
    for index, (name, run) in enumerate(runs.items()):
        (lowest, median, highest), style = run.price_range(paid[name]), plots.nth(index)
        bins = run.timeline.pairs(min(MOST_PRICES, MOST_POINTS // len(runs)))
        edges, caption = run.timeline.edges(bins.halves), caption or run.timeline.swung(bins)
        medians.append(plots.steps(name, edges, bins.swings(median), **style))
        spreads.append(plots.steps(name, edges, bins.swings(highest - lowest), **style))
        durations.append(plots.steps(name, *duration_curve(median), **style))
    layout = _over_time(runs, title)
    kind = "Real-time price" if any(run.summary.get("day_ahead") for run in runs.values()) else "Price paid"
    yield Chart("prices", f"{kind} at the median bus", medians, layout, caption)
    yield Chart("duration", "Its duration curve", durations, duration_layout(title))
    if any(trace["y"].max() > CENT for trace in spreads):
        yield Chart("spread", f"Highest {kind.lower()} less lowest", spreads, layout, caption)


def _losses(runs: dict[str, Run]) -> Iterator[Chart]:
    """Of a single period, the measures say all."""
    traces, caption = [], ""
    for index, (name, run) in enumerate(runs.items()):
        if run.timeline.periods > 1:
            bins, mw = run.timeline.bins(MOST_MEANS), series.period_column(run.results, "loss_mw")
            traces.append(
                plots.steps(name, run.timeline.edges(bins.starts), bins.mean(mw), **plots.nth(index))
            )
            caption = caption or run.timeline.thinned(bins)
    if any(trace["y"].max() >= CENT for trace in traces):
        yield Chart("losses", "Losses, as dispatched", traces, _over_time(runs, "Loss, MW"), caption)


def _over_time(runs: dict[str, Run], title: str) -> dict[str, Any]:
    layout = next(iter(runs.values())).timeline.layout(title)
    del layout["xaxis"]["range"]  # variants may differ in their periods
    return layout


def _by_bus(runs: dict[str, Run], paid: dict[str, str], title: str) -> Chart:
    is_small, traces = all(run.in_service.sum() <= plots.MOST_LABELS for run in runs.values()), []
    for index, (name, run) in enumerate(runs.items()):
        prices, style = run.at("prices", paid[name], [0])[0, run.in_service], plots.nth(index)
        if is_small:
            traces.append(plots.bars(name, run.bus_numbers[run.in_service].tolist(), prices, style["colour"]))
        else:
            traces.append(plots.steps(name, *duration_curve(prices), **style))
    x = plots.categories("Bus") if is_small else plots.axis("Share of buses at or above the price, %")
    return Chart("prices", "Price paid, by bus", traces, plots.layout(x, title))
