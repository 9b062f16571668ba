"""The one-line diagram."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gridclear.arrays import Flags, Floats, Ints
from gridclear.errors import InputError
from gridclear.formats.networks.case import Case
from gridclear.formats.scenario.coordinates import read_coordinates
from gridclear.formats.tables.columns import COORDINATES
from gridclear.reports import bus_positions, outage_limits, plots
from gridclear.reports.bus_positions import Places
from gridclear.reports.content import Chart, Chooser, Panel, Trace
from gridclear.reports.plots import GREY, INK, RED
from gridclear.reports.run_data import CENT, Run
from gridclear.results import topology_changes
from gridclear.results.folder import INPUTS
from gridclear.results.tables import BINDING_PRICE

MOST_MOMENTS, MOST_VALUES, MOST_MARKS = 600, 400_000, 12_000
MOST_NUMBERED, MOST_UNCLIPPED = 150, 2000
CROSSES: Trace = {
    "type": "scatter",
    "mode": "markers",
    "name": "Out of service",
    "marker": {"symbol": "x", "size": 14, "color": INK, "line": {"color": "white", "width": 1}},
    "hoverinfo": "text",
}


def panels(run: Run) -> Iterator[Panel]:
    if run.in_service.sum() > 1 and run.case:
        yield _diagram(run, run.case)


def _diagram(run: Run, case: Case) -> Chart:
    network, timeline, live = case.network, run.timeline, np.flatnonzero(run.in_service)
    branches, links = (
        np.array([each.from_bus, each.to_bus], np.int64) for each in (network.branches, network.links)
    )
    ties = [[nodes.node, nodes.bus]] if (nodes := network.nodes) else []  # they keep a node by its buses
    places, caption = _places(run, case, np.hstack([branches, links, *ties]))
    places[live], spacing = bus_positions.set_apart(places[live])
    periods = _moments(run, min(MOST_MOMENTS, max(MOST_VALUES // len(live), 6)))
    prices = run.prices_at("lmp", periods).round(2)
    start = int(np.searchsorted(periods, run.widest))

    filed = topology_changes.closed(network)
    switched = topology_changes.flags_at(run.summary.get("switched_lines", ()), periods, len(filed))
    is_drawn, outages = filed | switched.any(axis=0), [list[Trace]() for _ in periods]
    if switched.any():
        ends, names = places[np.hstack([branches, links])], network.branches.name + network.links.name
        outages = [[_crosses(ends, names, is_drawn & ~is_closed)] for is_closed in filed ^ switched]
    congestion = _congestion(run, case, periods, places[branches])
    frames = [
        {"name": timeline.label(period), "data": [*out, *marked, {"marker": {"color": price}}]}
        for period, out, marked, price in zip(periods.tolist(), outages, congestion, prices, strict=True)
    ]
    width, is_small = (1.4 if len(live) < 500 else 0.5), len(live) <= MOST_NUMBERED
    plain = {"hoverinfo": "skip"}
    traces = [
        plots.line(name, *_segments(places[buses[:, shown]]), colour, width=width, dash=dash) | plain
        for name, buses, shown, colour, dash in (
            ("Branch", branches, is_drawn[: branches.shape[1]], GREY, "solid"),
            ("DC line", links, is_drawn[branches.shape[1] :], INK, "dash"),
        )
        if shown.any()
    ]
    if switched.any():
        traces.append(CROSSES)
    is_congested = _is_congested(run)
    arrow = {"symbol": "triangle-up", "size": 14, "color": RED, "line": {"color": "white", "width": 1}}
    traces += [
        plots.line("Congested, with the way of its flow", [], [], RED, width=4)
        | plain
        | {"showlegend": is_congested},
        {"type": "scatter", "mode": "markers", "marker": arrow, "hoverinfo": "text", "showlegend": False},
        _buses(run, places[live], live, prices, is_small),
    ]
    if is_congested and not is_small:  # or buses would hide them
        *_, congested, arrows, _ = traces
        congested["zorder"] = arrows["zorder"] = 1
    if len(periods) < timeline.periods:
        caption += (
            f" The slider has {len(periods):,} of {timeline.periods:,} periods: from each stretch of time,"
            " that with the most extreme price."
        )
    differ = np.nanmax(prices[start]) > np.nanmin(prices[start])
    caption += " It opens where prices differ most." if timeline.periods > 1 and differ else ""
    if _is_clipped(prices):
        caption += " One colour scale for all times stops short of the highest and the lowest 1 % of prices."
    hidden = {"visible": False}
    layout = plots.layout(
        hidden,
        hidden | {"scaleanchor": "x"},
        height=340 if len(live) <= 6 else 460 if len(live) <= 40 else 620,
        hovermode="closest",
        margin={"l": 8, "r": 8, "t": 30, "b": 8},
        meta={"spacing": spacing},  # by which a page sizes the buses
    )
    return Chart(
        "diagram",
        run.titled("Prices on the network"),
        traces,
        layout,
        caption.strip(),
        Chooser("slider", "Time", frames, start),
    )


def _places(run: Run, case: Case, ends: Ints) -> tuple[Places, str]:
    live, coordinates = run.in_service, _coordinates(run, case)
    graph = bus_positions.graph_of(len(live), ends)[live][:, live]
    places, missing = np.full(len(live), np.nan, complex), np.isnan(coordinates[live]).any(axis=1)
    if missing.mean() > 0.5:
        places[live] = bus_positions.laid_out(graph)
        return (
            places,
            "The layout follows the branches, and is no map."
            + (" Too few buses have coordinates." if not missing.all() else ""),
        )
    places[live] = bus_positions.from_coordinates(graph, coordinates[live])
    exception = f", but for {missing.sum():,} without any" if missing.any() else ""
    return places, f"Buses are at their coordinates{exception}, and moved apart where they crowd."


def _coordinates(run: Run, case: Case) -> Floats:
    buses = case.network.buses
    filed = np.full((len(buses), 2), np.nan) if case.coordinates is None else case.coordinates
    try:
        if table := run.input_table(COORDINATES, case):
            return read_coordinates(table, buses)
    except InputError as error:
        name = Path(error.problems[0].file).name
        run.notes.append(f"The diagram does not use {INPUTS}/{name}, which could not be read.")
    return filed


def _moments(run: Run, most: int) -> Ints:
    """The periods on the slider. Those of the run's highest and lowest price are always among them."""
    lowest, median, highest = run.price_range()
    usual = np.median(median)
    bins = run.timeline.bins(most)
    extreme = bins.highest_at(np.maximum(highest - usual, usual - lowest))
    return np.unique(np.r_[extreme, run.widest, highest.argmax(), lowest.argmin()])


def _segments(ends: Places) -> tuple[Floats, Floats]:
    """x and y of one line with a gap after each branch."""
    points = np.vstack([ends, np.full(ends.shape[1], complex(np.nan, np.nan))]).T.ravel()
    return points.real, points.imag


def _crosses(ends: Places, names: Sequence[str], is_out: Flags) -> Trace:
    middle = ends[:, is_out].mean(axis=0)
    text = [f"{plots.shown(names[each])} is out of service" for each in np.flatnonzero(is_out).tolist()]
    return {"x": middle.real, "y": middle.imag, "hovertext": text}


def _is_congested(run: Run) -> bool:
    return bool(run.summary.get("congested")) or outage_limits.bind_in_real_time(run)


def _congestion(run: Run, case: Case, periods: Ints, ends: Places) -> Iterator[list[Trace]]:
    """For each period, the lines and the arrows of the branches at a limit, before or after an outage."""
    shadow, angle, mw = (
        run.at("flows", column, periods) if _is_congested(run) else np.zeros((len(periods), 0))
        for column in ("shadow_price", "angle_price", "mw")
    )
    binds, names = np.maximum(shadow, angle) > BINDING_PRICE, case.network.branches.name
    position, after = {name: at for at, name in enumerate(names)}, {}
    for row, marks in enumerate(outage_limits.marks(run, periods).values()):
        for name, (outage, after_mw, price) in marks.items():
            if not binds[row, branch := position[name]] or price > shadow[row, branch]:
                binds[row, branch], shadow[row, branch], mw[row, branch] = True, price, after_mw
                after[row, branch] = f" after losing {plots.shown(outage)}"
    per_mwh = plots.relabel("$/MWh", run.currency)
    has_details = binds.sum() <= MOST_MARKS
    for row in range(len(periods)):
        at = np.flatnonzero(binds[row])
        x, y = _segments(ends[:, at])
        at = at if has_details else at[np.argsort(-shadow[row, at])[: MOST_MARKS // len(periods)]]
        middle, way = ends[:, at].mean(axis=0), (ends[1, at] - ends[0, at]) * np.sign(mw[row, at])
        text = [
            f"Branch {names[each]}: {abs(mw[row, each]):,.1f} MW{after.get((row, each), '')}<br>"
            + (
                f"Shadow price {shadow[row, each]:,.2f} {per_mwh}"
                if shadow[row, each] >= angle[row, each]
                else "At its angle limit"
            )
            for each in at.tolist()
        ]
        turn = (90 - np.angle(way, deg=True) + 180) % 360 - 180
        yield [
            {"x": x, "y": y},
            {"x": middle.real, "y": middle.imag, "hovertext": text, "marker": {"angle": turn}},
        ]


def _is_clipped(prices: Floats) -> bool:
    """Whether the one scale for all periods leaves out the extremes, lest a spike flatten it."""
    return len(prices) > 1 and prices.size > MOST_UNCLIPPED


def _buses(run: Run, places: Places, live: Ints, prices: Floats, is_small: bool) -> Trace:
    marker: dict[str, Any] = {
        "size": float(np.clip(150 / np.sqrt(len(live)), 4, 24)),
        "line": {"color": "white", "width": float(len(live) < 1000)},
        "colorscale": "Viridis",
        "colorbar": {
            "title": {"text": run.price_title, "side": "right"},
            "thickness": 14,
            "len": 0.8,
            "outlinewidth": 0,
            "tickformat": ",~f",
        },
    }
    low, high = np.nanpercentile(prices, [1, 99] if _is_clipped(prices) else [0, 100]).tolist()
    marker |= {"cmin": low, "cmax": high} if high - low > CENT else {"cmin": low - 1, "cmax": high + 1}
    trace = {
        "type": "scatter",
        "mode": "markers+text" if is_small else "markers",
        "x": places.real,
        "y": places.imag,
        "marker": marker,
        "hovertext": [plots.shown(run.bus_labels[bus]) for bus in live.tolist()],
        "hovertemplate": plots.relabel(
            "Bus %{hovertext}<br>%{marker.color:,.2f} $/MWh<extra></extra>", run.currency
        ),
        "showlegend": False,
    }
    if is_small:
        font = {"size": 12 if len(live) <= 40 else 9, "color": "#566070"}
        trace |= {
            "text": run.bus_numbers[live].astype(str).tolist(),
            "textposition": "top center",
            "textfont": font,
        }
    return trace
