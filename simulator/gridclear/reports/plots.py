"""The look that all charts share."""

from collections.abc import Sequence
from html import escape
from typing import Any

import numpy as np

from gridclear.arrays import Floats
from gridclear.errors import printable
from gridclear.reports.content import Trace
from gridclear.results.currency import DOLLARS, Currency

# After Okabe and Ito (2008), for colour-blind readers.
BLUE, ORANGE, GREEN, PINK, RED = "#0072B2", "#E69F00", "#009E73", "#CC79A7", "#D55E00"
COLOURS = (BLUE, ORANGE, GREEN, PINK, "#56B4E9", RED, "#F0E442")  # the two without a name: sky and yellow
INK, GREY, FAINT = "#1c2430", "#9aa1ab", "#e9ecf0"
LINE_COLOURS = (*COLOURS[:-1], INK)  # yellow is too pale for a line
DASHES = ("solid", "dash", "dot", "dashdot")
MOST_LABELS = 40


def shown(text: object) -> str:
    """Plotly reads tags in names, and a notebook takes what lies between dollar signs for TeX."""
    return escape(printable(str(text)), quote=False).replace("$", "&#36;")


def relabel(text: str, currency: Currency) -> str:
    """Our own wording within a figure. In a hover template, a per cent sign would start a field."""
    return (
        text if currency == DOLLARS else Currency(shown(currency.label).replace("%", "&#37;")).relabel(text)
    )


def axis(title: str, **more: Any) -> dict[str, Any]:
    style = {"gridcolor": FAINT, "zerolinecolor": GREY, "automargin": True, "exponentformat": "none"}
    style["ticklabelstandoff"] = 4  # or the two axes' labels meet in the corner
    return {"title": {"text": title, "standoff": 10}, "separatethousands": True, **style, **more}


def categories(title: str, **more: Any) -> dict[str, Any]:
    """Plotly turns labels only once they touch, so each ends in a space."""
    return axis(title, type="category", showgrid=False, ticksuffix=" ", **more)


def layout(x: dict[str, Any], y: dict[str, Any] | str, **more: Any) -> dict[str, Any]:
    return {
        "height": 330,
        "margin": {"l": 64, "r": 16, "t": 30, "b": 48},
        "font": {"family": "system-ui, sans-serif", "size": 12, "color": INK},
        "colorway": LINE_COLOURS,
        "hovermode": "x unified",
        "hoverlabel": {"namelength": 60},
        "showlegend": True,
        "legend": {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom", "traceorder": "normal"},
        "xaxis": x,
        "yaxis": {"hoverformat": ",.2f"} | (axis(y) if isinstance(y, str) else y),
        **more,
    }


def line(name: str, x: Any, y: Any, colour: str, *, fill: str = "none", **style: Any) -> Trace:
    return {
        "type": "scatter",
        "mode": "lines",
        "name": shown(name),
        "x": x,
        "y": y,
        "line": {"color": colour, "width": 1.6, **style},
        "fill": fill,
        "fillcolor": faded(colour, 0.18),
    }


def steps(name: str, edges: Sequence[str] | Floats, values: Floats, colour: str, **style: Any) -> Trace:
    """Each value holds from its edge to the next."""
    return line(name, edges, held(values), colour, shape="hv", **style)


def held(values: Floats) -> Floats:
    return np.concatenate([values, values[-1:]])


def area(name: str, edges: Sequence[Any], values: Floats, colour: str, stack: str = "up") -> Trace:
    return steps(name, edges, values, colour, width=0) | {
        "stackgroup": stack,
        "fill": "tonexty",
        "fillcolor": faded(colour, 0.88),
    }


def bars(name: str, labels: Sequence[object], values: Any, colour: Any) -> Trace:
    x, y = [shown(label) for label in labels], np.asarray(values, float).tolist()
    return {"type": "bar", "name": shown(name), "x": x, "y": y, "marker": {"color": colour}}


def nth(index: int) -> dict[str, Any]:
    """The style of one line among several. Dashes tell them apart without colour, and where they coincide."""
    return {"colour": LINE_COLOURS[index % len(LINE_COLOURS)], "dash": DASHES[index % len(DASHES)]}


def faded(colour: str, opacity: float) -> str:
    """
    >>> faded("#0072B2", 0.5)
    'rgba(0,114,178,0.5)'
    """
    return f"rgba({','.join(map(str, bytes.fromhex(colour[1:])))},{opacity})"


def marks(events: Sequence[tuple[Any, str]], most: int = 10) -> dict[str, Any]:
    """Layout for a labelled upright line at each event; none if they would crowd the chart."""
    together: dict[Any, list[str]] = {}
    for x, text in events:
        together.setdefault(x, []).append(text)
    if not 0 < len(together) <= most:
        return {}
    rule = {"type": "line", "yref": "paper", "y0": 0, "y1": 1, "layer": "below"}
    label = {"yref": "paper", "y": 1, "yanchor": "top", "xanchor": "right", "textangle": -90}
    return {
        "shapes": [
            {**rule, "x0": x, "x1": x, "line": {"color": GREY, "width": 1, "dash": "dot"}} for x in together
        ],
        "annotations": [
            {
                **label,
                "x": x,
                "text": shown(first[:30]) + (f" and {len(others)} more" if others else ""),
                "showarrow": False,
                "font": {"size": 11, "color": "#566070"},
            }
            for x, (first, *others) in together.items()
        ],
    }
