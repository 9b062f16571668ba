"""A replay's charts over time."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gridclear.arrays import Floats
from gridclear.market.table_names import SWINGS
from gridclear.reports import plots
from gridclear.reports.content import Chart, Panel, Trace, in_words
from gridclear.reports.downsampling import outline
from gridclear.results import series
from gridclear.results.reader import ResultsReader

MOST_LINES, MOST_POINTS = 6, 3000
ROUTINE_INCIDENTS = ("tap", "overloaded", "fault_cleared", "handover")
SWING_CHARTS = (
    ("angle", "Rotor angles", "From the centre of inertia, degrees", "{}", "The machines that swing most."),
    ("speed_hz", "Rotor speeds", "Speed, Hz", "{}", "Of the same machines."),
    ("vm", "Voltages in the first seconds", "Voltage, pu", "Bus {}", "The buses that move most."),
)
Levels = dict[str, dict[str, float]]  # by quantity and element
Curves = dict[str, Floats]  # by element: seconds and values


def slow_curves(results: ResultsReader) -> Iterator[Panel]:
    if "trajectory" not in results.tables:
        return
    lowest, highest = _extents(results, "trajectory")
    if "vm" not in lowest:
        return
    swing = _ranges(lowest, highest)
    chosen = {
        "vm": list(
            dict.fromkeys(
                [*_most(swing["vm"], MOST_LINES - 2), *_most(lowest["vm"], 1, -1), *_most(highest["vm"], 1)]
            )
        ),
        "frequency_hz": list(lowest.get("frequency_hz", ()))[: MOST_LINES // 2],
        **{name: _most(swing.get(name, {}), MOST_LINES) for name in ("mw", "mvar", "flow_mw")},
    }
    curves, marks = _read(results, "trajectory", chosen), plots.marks(list(_events(results)))

    def chart(name: str, title: str, unit: str, traces: list[Trace], caption: str = "", **more: Any) -> Chart:
        return Chart(name, title, traces, _over_time(unit, marks), caption, **more)

    caption = "The buses that move most, the lowest and the highest. A line ends where its bus goes dark."
    if traces := _lines(curves["vm"], "Bus {}"):
        yield chart("voltage", "Voltage", "Voltage, pu", traces, caption)
    first = _first_seconds(results, chosen["frequency_hz"])
    of = ", island of bus {}" if len(curves["frequency_hz"]) > 1 else ""
    traces = _lines(
        curves["frequency_hz"], ("Each second" if SWINGS in results.tables else "At rest") + of
    ) + _lines(first, "First seconds" + of, len(chosen["frequency_hz"]))
    source = (
        "the time domain, at the centre of inertia"
        if SWINGS in results.tables
        else "the uniform-frequency model"
    )
    caption = f"The first seconds after each disturbance come from {source}." if first else ""
    if traces:
        yield chart("frequency", "Frequency", "Frequency, Hz", traces, caption)
    for quantity, unit in ("mw", "MW"), ("mvar", "Mvar"):
        if traces := _lines({each: np.array([x, y - y[0]]) for each, (x, y) in curves[quantity].items()}):
            title, change = f"Units that respond most, in {unit}", f"Change since the start, {unit}"
            yield chart(f"response-{quantity}", title, change, traces, is_narrow=True)
    if traces := _lines(_flows(results, curves["flow_mw"])):
        caption = "Each flow is counted in the direction that it had at the start."
        yield chart("response-flow", "Branches whose flow changes most", "Flow, MW", traces, caption)


def _flows(results: ResultsReader, curves: Curves) -> Curves:
    """Flows themselves, since a trip is a rise if the flow ran against the branch's own direction."""
    incidents = rows_of(results, "incidents", ["kind", "element"])
    tripped = {row["element"] for row in incidents if row["kind"] == "trip"}
    return {
        name + (" (trips)" if name in tripped else ""): np.array([seconds, mw * (-1 if mw[0] < 0 else 1) + 0])
        for name, (seconds, mw) in curves.items()
    }


def swing_curves(results: ResultsReader) -> Iterator[Panel]:
    if SWINGS not in results.tables:
        return
    swing = _ranges(*_extents(results, SWINGS))
    rotors = _most(swing["angle"], MOST_LINES)
    curves = _read(
        results, SWINGS, {"angle": rotors, "speed_hz": rotors, "vm": _most(swing["vm"], MOST_LINES)}
    )
    marks = plots.marks(list(_events(results)))
    for quantity, title, unit, label, caption in SWING_CHARTS:
        if traces := _lines(_with_gaps(curves[quantity]), label):
            yield Chart(f"swing-{quantity}", title, traces, _over_time(unit, marks), caption)


def _over_time(unit: str, marks: dict[str, Any]) -> dict[str, Any]:
    return plots.layout(plots.axis("Time, s", zeroline=False), plots.axis(unit, hoverformat=",.4f"), **marks)


def _ranges(lowest: Levels, highest: Levels) -> Levels:
    return {name: {each: highest[name][each] - low for each, low in lowest[name].items()} for name in lowest}


def _most(values: dict[str, float], count: int, sign: int = 1) -> list[str]:
    return sorted(values, key=lambda name: -sign * values[name])[:count]


def _trajectory(results: ResultsReader, table: str) -> Iterator[pa.Table]:
    """The voltage of a dark bus is null."""
    for part in series.parts(results, table, ["seconds", "quantity", "element", "value"]):
        is_dark = pc.and_(pc.equal(part["quantity"], "vm"), pc.equal(part["value"], 0))
        yield part.set_column(3, "value", pc.if_else(is_dark, None, part["value"]))


def _extents(results: ResultsReader, table: str) -> tuple[Levels, Levels]:
    """The lowest and the highest value, by quantity and element."""
    keys, found = ["quantity", "element"], None
    for part in _trajectory(results, table):
        rows = pa.table([*part.select(keys).columns, part["value"], part["value"]], [*keys, "low", "high"])
        rows = pa.concat_tables([found, rows]) if found else rows
        grouped = rows.group_by(keys, use_threads=False).aggregate([("low", "min"), ("high", "max")])
        found = grouped.rename_columns({"low_min": "low", "high_max": "high"}).select(rows.column_names)
    lowest: Levels = {}
    highest: Levels = {}
    for row in found.drop_null().to_pylist() if found else ():
        lowest.setdefault(row["quantity"], {})[row["element"]] = row["low"]
        highest.setdefault(row["quantity"], {})[row["element"]] = row["high"]
    return lowest, highest


def _read(results: ResultsReader, table: str, chosen: dict[str, list[str]]) -> dict[str, Curves]:
    elements = pa.array([name for names in chosen.values() for name in names], pa.string())
    kept = pa.concat_tables(
        part.filter(pc.is_in(part["element"], elements)) for part in _trajectory(results, table)
    )
    return {
        quantity: _by_element(kept.filter(pc.equal(kept["quantity"], quantity)), "element", names, "value")
        for quantity, names in chosen.items()
    }


def _by_element(table: pa.Table, key: str, names: Sequence[str], column: str) -> Curves:
    tables = {name: table.filter(pc.equal(table[key], name)) for name in names}
    return {
        name: np.array([rows["seconds"].to_numpy(), rows[column].to_numpy()])
        for name, rows in tables.items()
        if len(rows)
    }


def _first_seconds(results: ResultsReader, islands: list[str]) -> Curves:
    tables = list(series.parts(results, "transient", ["seconds", "island", "frequency_hz"]))
    curves = _by_element(pa.concat_tables(tables), "island", islands, "frequency_hz") if tables else {}
    return _with_gaps(curves)


def _with_gaps(curves: Curves) -> Curves:
    """A gap ends each disturbance's line."""
    return {
        name: np.insert(curve, np.flatnonzero(np.diff(curve[0]) > 0.5) + 1, np.nan, axis=1)
        for name, curve in curves.items()
    }


def _lines(curves: Curves, label: str = "{}", first_style: int = 0) -> list[Trace]:
    return [
        plots.line(label.format(name), *curve[:, outline(curve[1], MOST_POINTS)], **plots.nth(index))
        for index, (name, curve) in enumerate(curves.items(), first_style)
        if np.isfinite(curve[1]).sum() > 1
    ]


def rows_of(results: ResultsReader, table: str, columns: list[str]) -> list[dict[str, Any]]:
    return [row for part in series.parts(results, table, columns) for row in part.to_pylist()]


def _events(results: ResultsReader) -> Iterator[tuple[float, str]]:
    for row in rows_of(results, "incidents", ["seconds", "kind", "element"]):
        if row["kind"] not in ROUTINE_INCIDENTS:
            yield row["seconds"], f"{in_words(row['kind'])} {row['element']}"
