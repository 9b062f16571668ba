"""The report's charts."""

from html import escape
from typing import Any

import numpy as np
import plotly.graph_objects as go

from gridclear.arrays import Floats
from gridclear.market.clearing import PARTS
from gridclear.market.pool import SIDE_PAYMENTS
from gridclear.results import series
from gridclear.results.reader import Results

# After Okabe and Ito (2008), for colour-blind readers.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#F0E442", "#999999", "#000000")
MOST_BARS = 120


class Charts:
    """Long runs are thinned to bins of periods; extremes of price keep their height."""

    def __init__(self, results: Results) -> None:
        self._results, times = results, series.local_times(results)
        self._times, self._bins = times, series.Bins.of(len(times))
        step = np.timedelta64(round(results.manifest["settings"]["time"]["dispatch_minutes"] * 60), "s")
        self._edges = (
            np.append(times[self._bins.starts], times[-1] + step).astype("datetime64[s]").astype(str)
        )

    @property
    def thinned(self) -> bool:
        return len(self._bins.starts) < self._bins.periods

    def prices(self) -> go.Figure:
        lowest, median, highest = series.price_range(self._results).T
        figure, bins = self._figure("$/MWh"), self._bins
        self._steps(figure, "Lowest bus", bins.lowest(lowest), line_color=COLOURS[4])
        band = {"fill": "tonexty", "fillcolor": "rgba(86,180,233,0.15)"}
        self._steps(figure, "Highest bus", bins.highest(highest), line_color=COLOURS[5], **band)
        self._steps(figure, "Median bus", bins.mean(median), line_color=COLOURS[8])
        if self._results.manifest["settings"]["market"]["pricing"] == "pool":
            paid = series.price_range(self._results, "uniform_price")[:, 1]
            self._steps(figure, "Uniform, as paid", bins.mean(paid), line_color=COLOURS[2], line_dash="dash")
        return figure

    def dispatch(self) -> go.Figure:
        figure, bins = self._figure("MW"), self._bins
        for colour, (name, mw) in zip(
            COLOURS, series.dispatch_stack(self._results, most=7).items(), strict=False
        ):
            group = "taken" if mw.min() < 0 else "given"
            self._steps(
                figure,
                name,
                bins.mean(mw),
                stackgroup=group,
                line_width=0,
                fillcolor=colour,
                line_color=colour,
            )
        demand = bins.mean(series.period_column(self._results, "demand_mw"))
        self._steps(figure, "Fixed demand", demand, line_color="#000000", line_dash="dot")
        return figure

    def congestion(self) -> go.Figure | None:
        branches = self._results.manifest["summary"]["congested"][: len(COLOURS)]
        if not branches:
            return None
        figure = self._figure("Shadow price, $/MWh")
        prices = series.shadow_prices(self._results, [branch["branch"] - 1 for branch in branches])
        for branch, price in zip(branches, self._bins.highest(prices).T, strict=True):
            self._steps(figure, branch["name"], price)
        return figure

    def losses(self) -> go.Figure | None:
        loss_mw = series.period_column(self._results, "loss_mw")
        if not loss_mw.any():
            return None
        figure = self._figure("MW")
        self._steps(figure, "Dispatched", self._bins.mean(loss_mw))
        if self._results.manifest["settings"]["checks"]["ac"]:
            self._steps(
                figure, "In the AC check", self._bins.mean(series.period_column(self._results, "ac_loss_mw"))
            )
        return figure

    def price_parts(self) -> tuple[go.Figure, go.Figure] | None:
        """What sets a price apart from the energy part: at one bus over time, and at one time over buses."""
        parts = series.price_parts(self._results, self._bins, most=16)
        shown = [
            index
            for index in range(1, len(PARTS))
            if np.abs(parts.at_widest[index]).max() > 1e-6 or np.abs(parts.over_time[index]).max() > 1e-6
        ]
        if not shown:
            return None
        over_time, numbers = self._figure("Above the energy price, $/MWh"), parts.numbers[parts.chosen]
        for column in range(len(numbers)):
            for part in shown:
                values = parts.over_time[part, :, column]
                self._steps(
                    over_time, PARTS[part].title(), values, line_color=COLOURS[part], visible=not column
                )
        buttons = [
            {
                "label": f"Bus {number}",
                "method": "restyle",
                "args": [{"visible": np.repeat(numbers == number, len(shown)).tolist()}],
            }
            for number in numbers
        ]
        over_time.update_layout(
            updatemenus=[{"buttons": buttons, "x": 0, "xanchor": "left", "y": 1.15}], margin_t=50
        )

        by_bus, ranked = (
            self._figure("Above the energy price, $/MWh"),
            np.argsort(-parts.at_widest[1:].sum(axis=0)),
        )
        ranked = ranked[np.unique(np.linspace(0, len(ranked) - 1, MOST_BARS).round().astype(int))]
        for part in shown:
            x, y = parts.numbers[ranked].astype(str), parts.at_widest[part, ranked]
            by_bus.add_bar(x=x, y=y, name=PARTS[part].title(), marker_color=COLOURS[part])
        which = "Bus" if len(ranked) == len(parts.numbers) else "A sample of buses"
        title = f"{which}, by price, at {self._times[parts.widest].astype('datetime64[m]')}".replace("T", " ")
        by_bus.update_layout(barmode="relative", xaxis={"type": "category", "title": title})
        return over_time, by_bus

    def side_payments(self) -> go.Figure | None:
        if not self._results.manifest["summary"]["side_payments"]:
            return None
        time, paid = (
            self._results.manifest["settings"]["time"],
            series.paid_by_trading_period(self._results, SIDE_PAYMENTS),
        )
        figure, bins = self._figure("$ a trading period"), series.Bins.of(len(paid))
        starts = self._times[bins.starts * round(time["trading_minutes"] / time["dispatch_minutes"])]
        for item, amounts in zip(SIDE_PAYMENTS, bins.mean(paid).T, strict=True):
            figure.add_bar(
                x=starts.astype("datetime64[s]").astype(str),
                y=amounts,
                name=item.replace("_", " ").capitalize(),
            )
        figure.update_layout(barmode="stack", xaxis_type="date" if len(starts) > 1 else "category")
        return figure

    def reserve(self, held_mw: dict[str, Floats]) -> go.Figure:
        figure = self._figure("MW")
        for direction, mw in held_mw.items():
            self._steps(figure, f"{direction.title()} reserve", self._bins.mean(mw))
        return figure

    def frequency(self) -> go.Figure:
        figure, hz = self._figure("Hz"), series.period_column(self._results, "frequency_hz")
        self._steps(figure, "Frequency", self._bins.mean(hz))
        return figure.update_yaxes(hoverformat=",.4f")

    def _figure(self, unit: str) -> go.Figure:
        zone = self._results.manifest["settings"]["time"]["zone"]
        return blank_figure(unit, {"title": f"Time ({zone})", "type": "date"})

    def _steps(self, figure: go.Figure, name: str, values: Floats, **style: Any) -> None:
        # Plotly reads tags in names, so they are escaped here too.
        y = np.append(values, values[-1])
        figure.add_scatter(
            x=self._edges, y=y, name=escape(name, quote=False), mode="lines", line_shape="hv", **style
        )


def blank_figure(unit: str, xaxis: dict[str, str]) -> go.Figure:
    return go.Figure(
        layout={
            "template": "none",
            "colorway": COLOURS,
            "height": 340,
            "margin": {"l": 70, "r": 10, "t": 30, "b": 50},
            "hovermode": "x unified",
            "showlegend": True,
            "font": {"family": "system-ui, sans-serif"},
            "xaxis": xaxis,
            "yaxis": {"title": unit, "hoverformat": ",.2f"},
        }
    )
