"""What prices are made of: at one bus over time, and at one time over buses."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gridclear.arrays import Ints
from gridclear.market.clearing import PARTS
from gridclear.reports import plots
from gridclear.reports.content import Chart, Chooser, Panel
from gridclear.reports.plots import BLUE, GREEN, INK, ORANGE, PINK, RED
from gridclear.reports.run_data import Run
from gridclear.reports.timeline import MOST_PRICES

COLOURS = dict(zip(("lmp", *PARTS), (INK, BLUE, ORANGE, RED, GREEN, PINK), strict=True))
MOST_VALUES, MOST_BUSES = 1_100_000, 10_000
SMALLEST_PART = 1e-4


def panels(run: Run, bus: int | None) -> Iterator[Panel]:
    others = [
        part
        for part in PARTS[1:]
        if any(np.abs(block).max() > SMALLEST_PART for block in run.blocks("prices", part))
    ]
    if others or bus is not None:
        yield _at_a_bus(run, ["lmp", "energy", *others], bus)
    yield from _by_bus(run, others)


def _at_a_bus(run: Run, columns: list[str], bus: int | None) -> Chart:
    timeline, buses = run.timeline, _offered(run) if bus is None else np.flatnonzero(run.bus_numbers == bus)
    bins = timeline.pairs(min(MOST_PRICES, MOST_VALUES // (len(buses) * len(columns))))
    blocks = zip(*(run.price_blocks(column, buses) for column in columns), strict=True)
    values = bins.swings_with([each.astype(np.float32) for each in block] for block in blocks)
    start = int(np.nanmax(np.abs(values[2:]), axis=(0, 1), initial=0).argmax())
    names = ["Price", *(part.title() for part in columns[1:])]
    if timeline.periods == 1:
        states = [[{"y": np.roll(parts, -1)}] for parts in values[:, 0].T]
        colours = [COLOURS[column] for column in (*columns[1:], "lmp")]
        traces = [
            plots.bars("", [*names[1:], names[0]], [], colours)
            | {"texttemplate": "%{y:,.2f}", "cliponaxis": False}
        ]
        layout = plots.layout(plots.categories("Part"), run.price_title, showlegend=False, height=290)
    else:
        states = [[{"y": plots.held(part)} for part in parts] for parts in values.transpose(2, 0, 1)]
        edges = timeline.edges(bins.halves)
        styles: dict[str, dict[str, Any]] = {"lmp": {"width": 2}, "energy": {"dash": "dot"}}
        traces = [
            plots.steps(
                name,
                edges,
                np.zeros(0),
                COLOURS[column],
                **styles.get(column, {"fill": "tozeroy", "width": 1}),
            )
            for name, column in zip(names, columns, strict=True)
        ]
        layout = timeline.layout(run.price_title)
    frames = [
        {"name": plots.shown(run.bus_labels[position]), "data": state}
        for position, state in zip(buses.tolist(), states, strict=True)
    ]
    caption = "The parts add up to the price."
    caption += " A bus has none while it is cut off." if np.isnan(values[0]).any() else ""
    if bins.width > 1:
        caption += (
            f" Each {timeline.length(bins)} is drawn as its periods of lowest and highest price at the bus."
        )
    if bus is None and len(buses) < run.in_service.sum():
        caption += f" The list has the {len(buses):,} buses whose prices stray most."
    return Chart(
        "parts", "Price parts at a bus", traces, layout, caption, Chooser("list", "Bus", frames, start)
    )


def _offered(run: Run) -> Ints:
    buses = np.flatnonzero(run.in_service)
    if len(buses) > MOST_BUSES:
        stray = np.zeros(len(run.in_service))
        for lmp, energy in zip(run.blocks("prices", "lmp"), run.blocks("prices", "energy"), strict=True):
            stray = np.maximum(stray, np.abs(lmp - energy).max(axis=0))
        buses = buses[np.argsort(-stray[buses], kind="stable")[:MOST_BUSES]]
    return buses[np.argsort(run.bus_numbers[buses])]


def _by_bus(run: Run, others: list[str]) -> Iterator[Chart]:
    shown, parts = run.in_service & ~run.unpriced([run.widest])[0], ["energy", *others]
    values = np.array([run.at("prices", part, [run.widest])[0, shown] for part in parts])
    if values.size:  # each island has an energy part of its own
        levels, counts = np.unique(values[0], return_counts=True)
        values[0] -= levels[counts.argmax()]
    if not (differs := (np.abs(values) > SMALLEST_PART).any(axis=1)).any():
        return
    ranked, half = np.argsort(-values.sum(axis=0), kind="stable"), plots.MOST_LABELS // 2
    caption = (
        f"At {run.timeline.label(run.widest)}, when prices differ most. " if run.timeline.periods > 1 else ""
    )
    if len(ranked) > 2 * half:
        ranked = np.r_[ranked[:half], ranked[-half:]]
        caption += f"The {half} buses farthest above the energy part, and the {half} lowest."
    caption += (
        " Islands differ in their energy parts, and that of most buses is the base." if differs[0] else ""
    )
    numbers = run.bus_numbers[shown][ranked].tolist()
    traces = [
        plots.bars(part.title(), numbers, each[ranked], COLOURS[part])
        for part, each, is_drawn in zip(parts, values, differs, strict=True)
        if is_drawn
    ]
    layout = plots.layout(
        plots.categories("Bus"),
        plots.relabel("Above the energy part, $/MWh", run.currency),
        barmode="relative",
        height=290,
    )
    yield Chart("parts-by-bus", "What sets buses apart", traces, layout, caption.strip())
