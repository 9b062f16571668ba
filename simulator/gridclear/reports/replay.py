"""The report of a replay: its curves, or the ranking of its outages."""

from collections.abc import Iterator
from typing import Any

from gridclear.reports import control, plots
from gridclear.reports.content import (
    Chart,
    Panel,
    Report,
    Table,
    Tile,
    first_of,
    in_words,
    number,
)
from gridclear.reports.replay_curves import rows_of, slow_curves, swing_curves
from gridclear.results import replay_summary
from gridclear.results.reader import ResultsReader

MOST_ROWS = 40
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


def report(results: ResultsReader) -> Report:
    manifest = results.manifest
    totals, status = manifest.get("summary", {}), manifest["progress"]["status"]
    problems = [f"The replay is not finished ({status})."] if status != "finished" else []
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
        [each for each in replay_summary.figures(manifest) if each[0] in ("Control", "Handover", "Assumed")],
        {
            "Replay": slow_curves(results),
            "Swings": swing_curves(results),
            "Corrective control": control.panels(manifest),
            "Incidents": _incidents(results),
            "Outages": _ranking(results),
        },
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


def _incidents(results: ResultsReader) -> Iterator[Panel]:
    if incidents := rows_of(results, "incidents", ["seconds", "kind", "element", "amount"]):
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
        outages := rows_of(results, "outages", ["outage", "status", *(each[0] for each in RANKING.values())])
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
