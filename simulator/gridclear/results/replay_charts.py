"""The report's charts of voltage, frequency and unit response over time."""

from collections.abc import Iterator
from html import escape
from typing import Any

import pandas as pd
import plotly.graph_objects as go

from gridclear.results.charts import COLOURS, blank_figure
from gridclear.results.reader import Results

MOST_LINES, MOST_POINTS = 8, 2000


def replay_charts(results: Results) -> Iterator[tuple[str, str, go.Figure]]:
    """Each with its id and its heading."""
    stride = results.manifest["settings"]["replay"]["seconds"] // MOST_POINTS + 1
    kept = list(range(0, results.manifest["settings"]["replay"]["seconds"] + 1, stride))

    def by_element(quantity: str) -> pd.DataFrame:
        rows = results.table("trajectory", filters=[("quantity", "==", quantity), ("seconds", "in", kept)])
        return rows.pivot_table(index="seconds", columns="element", values="value", aggfunc="first")

    if (vm := by_element("vm")).empty:
        return
    vm = vm.where(vm > 0)
    figure = _figure("Voltage, pu")
    _lines(figure, vm[vm.min().nsmallest(MOST_LINES - 1).index], "Bus ")
    _lines(figure, vm.max(axis=1).to_frame("Highest bus"), line_color=COLOURS[8], line_dash="dot")
    yield "voltage", "Voltage at the lowest buses", figure

    figure = _figure("Frequency, Hz")
    _lines(figure, by_element("frequency_hz").iloc[:, :MOST_LINES], "At rest, island of bus ")
    first = results["transient"].pivot_table(index="seconds", columns="island", values="frequency_hz")
    apart = first.index[first.index.to_series().diff() > 0.5] - 0.25  # a gap ends each disturbance's line
    first = first.reindex(first.index.union(apart))
    _lines(figure, first.iloc[:, :MOST_LINES], "First seconds, island of bus ", line_dash="dot")
    yield "frequency", "Frequency", figure

    for quantity, unit in (("mw", "MW"), ("mvar", "Mvar")):
        change = (output := by_element(quantity)) - output.iloc[0]
        figure = _figure(f"Change since the start, {unit}")
        _lines(figure, change[change.abs().max().nlargest(MOST_LINES).index])
        yield f"response-{quantity}", f"Units that respond most, in {unit}", figure


def _figure(unit: str) -> go.Figure:
    figure = blank_figure(unit, {"title": "Seconds"})
    return figure.update_yaxes(hoverformat=",.4f")


def _lines(figure: go.Figure, table: pd.DataFrame, prefix: str = "", **style: Any) -> None:
    for name, values in table.items():
        label = escape(f"{prefix}{name}", quote=False)
        figure.add_scatter(x=table.index.to_numpy(), y=values.to_numpy(), name=label, mode="lines", **style)
