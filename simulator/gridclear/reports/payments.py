"""Who paid whom."""

from collections.abc import Iterator

import numpy as np
import pyarrow.compute as pc

from gridclear.reports import plots
from gridclear.reports.content import Chart, Panel, Table, decimals_for, in_words, number
from gridclear.reports.downsampling import Bins
from gridclear.reports.plots import BLUE, GREY, INK, ORANGE
from gridclear.reports.run_data import CENT, Run
from gridclear.reports.timeline import MOST_MEANS
from gridclear.results import series
from gridclear.results.currency import DOLLARS
from gridclear.results.summary import PAYEES, net_payments
from gridclear.settlement.accounts import OPERATOR


def panels(run: Run) -> Iterator[Panel]:
    net = {
        name.capitalize(): amount for name, amount in net_payments(run.summary).items() if abs(amount) >= CENT
    }
    if net:
        yield _flows(run, net)
    yield from _by_item(run, run.summary.get("paid_by_item", {}))
    if items := list(run.summary.get("side_payments", ())):
        yield from _side_payments(run, items)


def _flows(run: Run, net: dict[str, float]) -> Chart:
    names = sorted(net, key=lambda name: -abs(net[name]))
    colours, market = [BLUE if net[name] > 0 else ORANGE for name in names], len(names)
    unit = {"valueformat": "$,.2f"}
    if run.currency != DOLLARS:
        unit = {"valueformat": ",.2f", "valuesuffix": plots.relabel(" $", run.currency)}
    sankey = {
        "type": "sankey",
        "arrangement": "fixed",
        **unit,
        "textfont": {"size": 13, "color": INK, "shadow": "none"},
        "node": {
            "label": [
                *(f"{name}<br>{plots.shown(run.currency.amount(abs(net[name])))}" for name in names),
                "",  # a label here would run into the others on a phone
            ],
            "color": [*colours, GREY],
            "pad": 34,
            "thickness": 14,
            "line": {"width": 0},
        },
        "link": {
            "source": [market if net[name] > 0 else node for node, name in enumerate(names)],
            "target": [node if net[name] > 0 else market for node, name in enumerate(names)],
            "value": [abs(net[name]) for name in names],
            "color": [plots.faded(colour, 0.25) for colour in colours],
        },
    }
    layout = plots.layout({}, {}, height=280, hovermode="closest", margin={"l": 4, "r": 4, "t": 14, "b": 24})
    caption = "Payers are on the left, and the market is in the middle."
    caption += " The operator keeps what is left: congestion rent, and any surplus on losses or services."
    return Chart("payments", "Net payments", [sankey], layout, caption)


def _by_item(run: Run, paid: dict[str, dict[str, float]]) -> Iterator[Table]:
    groups = [group for group, items in paid.items() if any(abs(each) >= CENT for each in items.values())]
    if groups:
        decimals = decimals_for([amount for group in groups for amount in paid[group].values()])
        rows = [
            (in_words(item), *(number(paid[group][item], decimals) for group in groups))
            for item in paid[groups[0]]
            if any(abs(paid[group][item]) >= CENT for group in groups)
        ]
        rows.append(("Total", *(number(sum(paid[group].values()), decimals) for group in groups)))
        header = "Item", *(PAYEES[group].capitalize() for group in groups)
        caption = "Amounts are paid to each group, so each row sums to zero."
        yield Table(f"By item, {run.currency.label}", header, rows, caption, keeps_order=True)


def _side_payments(run: Run, items: list[str]) -> Iterator[Chart]:
    timeline, time = run.timeline, run.manifest["settings"]["time"]
    width = round(time["trading_minutes"] / time["dispatch_minutes"])
    if timeline.periods <= width:
        return
    paid = np.zeros((len(items), timeline.periods))
    for part in series.parts(run.results, "settlement", ["time", "participant", "item", "amount"]):
        part = part.filter(
            pc.and_(pc.not_equal(part["amount"], 0), pc.not_equal(part["participant"], OPERATOR))
        )
        for amounts, item in zip(paid, items, strict=True):
            rows = part.filter(pc.equal(part["item"], item))
            np.add.at(amounts, timeline.periods_at(rows["time"].to_numpy()), rows["amount"].to_numpy())
    bins = Bins(timeline.periods, -(-timeline.bins(MOST_MEANS).width // width) * width)
    traces = [
        plots.area(in_words(item), timeline.edges(bins.starts), np.add.reduceat(amounts, bins.starts), colour)
        for item, amounts, colour in zip(items, paid, plots.COLOURS, strict=False)
        if amounts.any()
    ]
    if traces:
        yield Chart(
            "side-payments",
            "Side payments",
            traces,
            timeline.layout(plots.relabel(f"$ in {timeline.length(bins)}", run.currency), height=270),
        )
