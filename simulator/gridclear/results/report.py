"""report.html: one file that needs no network. All text goes through `escape`."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from html import escape
from importlib.resources import files
from typing import Any

import plotly.graph_objects as go
from plotly.offline import get_plotlyjs

from gridclear.market.settlement import BALANCING, DEMAND_PREFIX, OPERATOR
from gridclear.results import replay_summary, reserve_figures, series, summary
from gridclear.results.charts import Charts
from gridclear.results.folder import REPORT, REPORT_MARK, atomically
from gridclear.results.reader import Results
from gridclear.results.replay_charts import replay_charts
from gridclear.results.summary import dollars

MOST_UNITS, MOST_OUTAGES, MOST_ROWS = 15, 15, 60


def write_report(results: Results) -> None:
    style = files("gridclear.results").joinpath("report.css").read_text("utf-8")
    page = (
        f'<!doctype html><html lang="en"><head><meta charset="utf-8">{REPORT_MARK}'
        '<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="icon" href="data:,">'
        f"<title>{escape(results.manifest['name'])}</title><style>{style}</style>"
        f"<script>{get_plotlyjs()}</script></head><body>\n"
        + "\n".join(_sections(results))
        + "\n</body></html>\n"
    )
    with atomically(results.folder / REPORT) as draft:
        draft.write_text(page, encoding="utf-8", errors="backslashreplace")


def _sections(results: Results) -> Iterator[str]:
    manifest = results.manifest
    is_replay = manifest["study"] == "replay"
    words = replay_summary if is_replay else summary
    yield (
        _tag("h1", manifest["name"])
        + _aside(manifest["settings"]["description"])
        + _aside(words.headline(manifest))
    )
    if problems := words.warnings(manifest):
        yield f'<ul class="warnings">{"".join(_tag("li", text) for text in problems)}</ul>'
    figures = "".join(_tag("dt", label) + _tag("dd", text) for label, text in words.figures(manifest))
    yield f"<dl>{figures}</dl>"
    yield from _replay(results) if is_replay else _market(results)
    if manifest["notes"]:
        yield _tag("h2", "Notes") + f"<ul>{''.join(_tag('li', note) for note in manifest['notes'])}</ul>"


def _replay(results: Results) -> Iterator[str]:
    if "trajectory" in results.tables:
        for name, heading, figure in replay_charts(results):
            yield _tag("h2", heading) + _chart(name, figure)
    for name, heading in (("incidents", "What happened"), ("outages", "Outages, worst first")):
        if name in results.tables and len(table := results[name]):
            rows = table.head(MOST_ROWS).map(
                lambda cell: f"{cell:,.5g}" if isinstance(cell, float) else str(cell)
            )
            yield _tag("h2", heading)
            yield _aside(f"The first {MOST_ROWS}; the {name} table has all." * (len(table) > MOST_ROWS))
            yield _table([column.replace("_", " ") for column in rows.columns], rows.to_numpy().tolist())


def _market(results: Results) -> Iterator[str]:
    manifest, charts = results.manifest, Charts(results)
    if charts.thinned:
        yield _aside("Charts group periods: they show each group's price extremes, and its mean of all else.")
    yield _tag("h2", "Prices") + _chart("prices", charts.prices())
    if parts := charts.price_parts():
        yield (
            _tag("h2", "Price parts") + _chart("parts-over-time", parts[0]) + _chart("parts-by-bus", parts[1])
        )
    yield _tag("h2", "Dispatch") + _chart("dispatch", charts.dispatch())
    if congestion := charts.congestion():
        rows = [
            (each["name"], f"{each['periods']:,}", f"{each['peak_shadow_price']:,.2f}", dollars(each["rent"]))
            for each in manifest["summary"]["congested"]
        ]
        yield _tag("h2", "Congested branches") + _chart("congestion", congestion)
        yield _table(
            ("Branch", "Periods at its limit", "Peak shadow price, $/MWh", "Shadow price times flow"), rows
        )
    if losses := charts.losses():
        yield _tag("h2", "Losses") + _chart("losses", losses)
    yield from _reserve(results, charts)
    if manifest["settings"]["physics"]["model"] == "equilibrium":
        yield _tag("h2", "Frequency") + _chart("frequency", charts.frequency())
    if side_payments := charts.side_payments():
        yield _tag("h2", "Side payments") + _chart("side-payments", side_payments)
    yield from _payments(results)


def _reserve(results: Results, charts: Charts) -> Iterator[str]:
    if not (held_mw := reserve_figures.held_mw(results)):
        return
    yield _tag("h2", "Reserve") + _chart("reserve", charts.reserve(held_mw))

    def table(header: Sequence[str], rows: list[dict[str, Any]], name: str, columns: list[str]) -> str:
        return _table(
            header,
            [(row[name], *(f"{round(row[column], 2) + 0:,.2f}" for column in columns)) for row in rows],
        )

    columns = ["required_mw", "short_mw", "price"]
    if products := reserve_figures.peaks(results, "reserves", "product", columns):
        yield table(
            ("Product", "Required, MW", "Most short, MW", "Peak price, $/MWh"), products, "product", columns
        )
    if outages := reserve_figures.notable_outages(results):
        more = f" The contingencies table has {len(outages) - MOST_OUTAGES:,} more." * (
            len(outages) > MOST_OUTAGES
        )
        yield _aside(f"Outages that moved a price or would lose load, each at its highest in the run.{more}")
        header = "Outage", "On one bus's price, $/MWh", "On the mean price, $/MWh", "Load lost, MW"
        yield table(header, outages[:MOST_OUTAGES], "outage", ["peak_price", "mean_price", "unserved_mw"])


def _payments(results: Results) -> Iterator[str]:
    units = series.totals(results, "profits", ["unit"], ["mwh", "revenue", "own_cost", "profit"])
    group = {unit["unit"]: "Bidding loads" if unit["mwh"] < 0 else "Generators" for unit in units}
    group |= {BALANCING: "Balancing", OPERATOR: "Operator"}
    paid: defaultdict[str, defaultdict[str, float]] = defaultdict(lambda: defaultdict(float))
    for row in series.totals(results, "settlement", ["participant", "item"], ["amount"]):
        if row["amount"]:
            is_demand = row["participant"] not in group and row["participant"].startswith(DEMAND_PREFIX)
            paid["Fixed demand" if is_demand else group[row["participant"]]][row["item"]] += row["amount"]
    items = list(dict.fromkeys(item for amounts in paid.values() for item in amounts))
    rows = [
        (name, *(dollars(paid[name][item]) for item in items), dollars(sum(paid[name].values())))
        for name in paid
    ]
    yield _tag("h2", "Who paid whom") + _aside(
        "Amounts are paid to the participant, so each column sums to zero."
    )
    yield _table(("Participant", *(item.replace("_", " ").capitalize() for item in items), "Total"), rows)

    largest = sorted((unit for unit in units if unit["mwh"]), key=lambda unit: -abs(unit["revenue"]))
    rows = [
        (
            unit["unit"],
            f"{unit['mwh']:,.1f}",
            *(dollars(unit[name]) for name in ("revenue", "own_cost", "profit")),
        )
        for unit in largest[:MOST_UNITS]
    ]
    yield _tag("h2", "Units")
    if len(largest) > MOST_UNITS:
        yield _aside(
            f"The {MOST_UNITS} with most revenue, of {len(largest):,} that ran. The profits table has all."
        )
    yield _table(("Unit", "Energy, MWh", "Revenue", "Cost", "Profit"), rows)


def _chart(name: str, figure: go.Figure) -> str:
    config = {"displaylogo": False, "responsive": True, "showSendToCloud": False}
    return str(figure.to_html(full_html=False, include_plotlyjs=False, div_id=name, config=config))


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [
        "".join(_tag("th", text) for text in header),
        *("".join(_tag("td", text) for text in row) for row in rows),
    ]
    return f"<table>{''.join(f'<tr>{line}</tr>' for line in lines)}</table>"


def _aside(text: str) -> str:
    return f'<p class="aside">{escape(text)}</p>' if text else ""


def _tag(name: str, text: str) -> str:
    return f"<{name}>{escape(text)}</{name}>"
