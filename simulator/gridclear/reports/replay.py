"""The report of a replay: its curves, or the ranking of its outages."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gridclear.arrays import Floats
from gridclear.reports import plots
from gridclear.reports.content import (
    Chart,
    Panel,
    Report,
    Table,
    Tile,
    Trace,
    first_of,
    in_words,
    number,
)
from gridclear.reports.downsampling import outline
from gridclear.results import replay_summary, series
from gridclear.results.reader import ResultsReader

MOST_LINES, MOST_POINTS, MOST_ROWS = 6, 3000, 40
EXTREMES = {
    "lowest_vm": ("Lowest voltage", "{value:.4f} pu", "bus {element}, "),
    "highest_vm": ("Highest voltage", "{value:.4f} pu", "bus {element}, "),
    "highest_loading": ("Highest loading", "{value:.0%}", "{element}, "),
    "nadir_hz": ("Frequency nadir", "{value:.3f} Hz", ""),
    "peak_hz": ("Frequency peak", "{value:.3f} Hz", ""),
    "rocof_hz_per_s": ("Fastest change", "{value:+.3f} Hz/s", ""),
}
RANKING = {
    "Load lost, MW": ("lost_load_mw", 1, 1),
    "Severity": ("severity", 1, 1),
    "Lowest voltage, pu": ("lowest_vm", 1, 3),
    "Highest loading, %": ("highest_loading", 100, 0),
    "Nadir, Hz": ("nadir_hz", 1, 3),
}
ROUTINE_INCIDENTS = ("tap", "overloaded")
Curves = dict[str, Floats]  # by element: seconds and values


def report(results: ResultsReader) -> Report:
    manifest = results.manifest
    totals, status = manifest.get("summary", {}), manifest["progress"]["status"]
    problems = [f"The replay is not finished ({status})."] * (status != "finished")
    problems += replay_summary.warnings(manifest)
    if failed := sum(count for name, count in totals.get("statuses", {}).items() if name != "secure"):
        problems.append(f"{failed:,} of {totals['outages']:,} outages leave the grid insecure")
    return Report(
        manifest.get("name", ""),
        [manifest.get("settings", {}).get("description", ""), in_words(replay_summary.extent(manifest))],
        list(_tiles(manifest)),
        problems,
        (
            "The grid ends within its limits, and no load is lost."
            if totals.keys() & {"status", "statuses"}
            else ""
        ),
        [each for each in replay_summary.figures(manifest) if each[0] == "Control"],
        {"Replay": _curves(results), "Incidents": _incidents(results), "Outages": _ranking(results)},
        manifest.get("notes", ()),
    )


def _tiles(manifest: dict[str, Any]) -> Iterator[Tile]:
    totals, extremes = manifest.get("summary", {}), replay_summary.extremes(manifest)
    for status, count in totals.get("statuses", {}).items():
        yield Tile(in_words(status), f"{count:,}", f"of {totals['outages']:,} outages")
    if "status" in totals:
        yield Tile("Outcome", in_words(totals["status"]), "at the end")
    for key, (label, value, where) in EXTREMES.items():
        if at := extremes.get(key):
            yield Tile(label, value.format(**at), (where + "at {seconds:g} s{remark}").format(**at))


def _curves(results: ResultsReader) -> Iterator[Panel]:
    if "trajectory" not in results.tables:
        return
    lowest, highest = _extents(results)
    if "vm" not in lowest:
        return
    swing = {name: {each: highest[name][each] - low for each, low in lowest[name].items()} for name in lowest}
    chosen = {
        "vm": list(
            dict.fromkeys(
                [*_most(swing["vm"], MOST_LINES - 2), *_most(lowest["vm"], 1, -1), *_most(highest["vm"], 1)]
            )
        ),
        "frequency_hz": list(lowest.get("frequency_hz", ()))[: MOST_LINES // 2],
        **{name: _most(swing.get(name, {}), MOST_LINES) for name in ("mw", "mvar", "flow_mw")},
    }
    curves, marks = _read(results, chosen), plots.marks(list(_events(results)))

    def chart(name: str, title: str, unit: str, traces: list[Trace], caption: str = "", **more: Any) -> Chart:
        layout = plots.layout(
            plots.axis("Time, s", zeroline=False), plots.axis(unit, hoverformat=",.4f"), **marks
        )
        return Chart(name, title, traces, layout, caption, **more)

    caption = "The buses that move most, the lowest and the highest. A line ends where its bus goes dark."
    if traces := _lines(curves["vm"], "Bus {}"):
        yield chart("voltage", "Voltage", "Voltage, pu", traces, caption)
    first = _first_seconds(results, chosen["frequency_hz"])
    of = ", island of bus {}" if len(curves["frequency_hz"]) > 1 else ""
    traces = _lines(curves["frequency_hz"], "At rest" + of) + _lines(
        first, "First seconds" + of, len(chosen["frequency_hz"])
    )
    caption = (
        "The first seconds after each disturbance come from the uniform-frequency model." if first else ""
    )
    if traces:
        yield chart("frequency", "Frequency", "Frequency, Hz", traces, caption)
    for quantity, name, title, unit in (
        ("mw", "response-mw", "Units that respond most, in MW", "MW"),
        ("mvar", "response-mvar", "Units that respond most, in Mvar", "Mvar"),
        ("flow_mw", "response-flow", "Branches whose flow changes most", "MW"),
    ):
        if traces := _lines({each: np.array([x, y - y[0]]) for each, (x, y) in curves[quantity].items()}):
            yield chart(
                name,
                title,
                f"Change since the start, {unit}",
                traces,
                is_narrow=quantity != "flow_mw",
            )


def _most(values: dict[str, float], count: int, sign: int = 1) -> list[str]:
    return sorted(values, key=lambda name: -sign * values[name])[:count]


def _trajectory(results: ResultsReader) -> Iterator[pa.Table]:
    """The voltage of a dark bus is null."""
    for part in series.parts(results, "trajectory", ["seconds", "quantity", "element", "value"]):
        is_dark = pc.and_(pc.equal(part["quantity"], "vm"), pc.equal(part["value"], 0))
        yield part.set_column(3, "value", pc.if_else(is_dark, None, part["value"]))


def _extents(results: ResultsReader) -> tuple[dict[str, dict[str, float]], dict[str, dict[str, float]]]:
    """The lowest and the highest value, by quantity and element."""
    keys, found = ["quantity", "element"], None
    for part in _trajectory(results):
        rows = pa.table([*part.select(keys).columns, part["value"], part["value"]], [*keys, "low", "high"])
        rows = pa.concat_tables([found, rows]) if found else rows
        grouped = rows.group_by(keys, use_threads=False).aggregate([("low", "min"), ("high", "max")])
        found = grouped.rename_columns({"low_min": "low", "high_max": "high"}).select(rows.column_names)
    lowest: dict[str, dict[str, float]] = {}
    highest: dict[str, dict[str, float]] = {}
    for row in found.drop_null().to_pylist() if found else ():
        lowest.setdefault(row["quantity"], {})[row["element"]] = row["low"]
        highest.setdefault(row["quantity"], {})[row["element"]] = row["high"]
    return lowest, highest


def _read(results: ResultsReader, chosen: dict[str, list[str]]) -> dict[str, Curves]:
    elements = pa.array([name for names in chosen.values() for name in names], pa.string())
    kept = pa.concat_tables(part.filter(pc.is_in(part["element"], elements)) for part in _trajectory(results))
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
    return {  # a gap ends each disturbance's line
        island: np.insert(curve, np.flatnonzero(np.diff(curve[0]) > 0.5) + 1, np.nan, axis=1)
        for island, curve in curves.items()
    }


def _lines(curves: Curves, label: str = "{}", first_style: int = 0) -> list[Trace]:
    return [
        plots.line(label.format(name), *curve[:, outline(curve[1], MOST_POINTS)], **plots.nth(index))
        for index, (name, curve) in enumerate(curves.items(), first_style)
        if np.isfinite(curve[1]).sum() > 1
    ]


def _rows(results: ResultsReader, table: str, columns: list[str]) -> list[dict[str, Any]]:
    return [row for part in series.parts(results, table, columns) for row in part.to_pylist()]


def _events(results: ResultsReader) -> Iterator[tuple[float, str]]:
    for row in _rows(results, "incidents", ["seconds", "kind", "element"]):
        if row["kind"] not in ROUTINE_INCIDENTS:
            yield row["seconds"], f"{in_words(row['kind'])} {row['element']}"


def _incidents(results: ResultsReader) -> Iterator[Panel]:
    if incidents := _rows(results, "incidents", ["seconds", "kind", "element", "amount"]):
        rows = [
            (
                f"{row['seconds']:g}",
                in_words(row["kind"]),
                row["element"],
                f"{row['amount']:,.5g}" if row["amount"] else "",
            )
            for row in incidents[:MOST_ROWS]
        ]
        caption = "An amount is a tap's new ratio, or MW. " if any(row[3] for row in rows) else ""
        caption += first_of(MOST_ROWS, len(incidents), "incidents")
        yield Table("What happened", ("Time, s", "Incident", "Element", "Amount"), rows, caption, (0, 1, 2))


def _ranking(results: ResultsReader) -> Iterator[Panel]:
    if not (
        outages := _rows(results, "outages", ["outage", "status", *(each[0] for each in RANKING.values())])
    ):
        return
    worst, traces = outages[:MOST_ROWS], []
    if lost := {row["outage"]: row["lost_load_mw"] for row in worst if row["lost_load_mw"]}:
        layout = plots.layout(plots.categories("Outage"), "Load lost, MW", showlegend=False, height=290)
        yield Chart("lost", "Load lost", [plots.bars("Lost", [*lost], [*lost.values()], plots.RED)], layout)
    styles = {"collapsed": plots.INK, "load_lost": plots.RED, "violated": plots.ORANGE, "secure": plots.BLUE}
    for status, colour in styles.items():
        if same := [row for row in worst if row["status"] == status]:
            traces.append(
                plots.bars(
                    in_words(status),
                    [row["outage"] for row in same],
                    [row["severity"] for row in same],
                    colour,
                )
            )
    x = plots.categories("Outage", categoryarray=[plots.shown(row["outage"]) for row in worst])
    caption = (
        "Outages rank by load lost, then by collapse, then by severity: the sum of all excesses over limits."
    )
    if any(row["status"] == "collapsed" for row in worst):
        caption += " Severity, voltage and loading are those from before an island went dark."
    yield Chart(
        "severity", "Severity", traces, plots.layout(x, "Excess over limits, %", barmode="overlay"), caption
    )
    rows = [
        (
            row["outage"],
            in_words(row["status"]),
            *(number(row[name] * scale, digits) for name, scale, digits in RANKING.values()),
        )
        for row in worst
    ]
    yield Table(
        "Worst first",
        ("Outage", "Outcome", *RANKING),
        rows,
        first_of(MOST_ROWS, len(outages), "outages"),
        (0, 1),
    )
