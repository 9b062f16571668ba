"""A report as one HTML file that needs no network, or its head for a notebook."""

import json
from base64 import b64encode
from collections.abc import Iterable, Iterator
from html import escape
from importlib.resources import files
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from gridclear.errors import printable
from gridclear.reports.content import Chart, Chooser, Panel, Report, Table
from gridclear.results.csv_files import FORMULA_START
from gridclear.results.folder import REPORT_MARK, atomically

POLICY = "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data: blob:"
MOST_PROBLEMS = 8  # more are folded away
SCRIPTS = ("saving.js", "tables.js", "steps.js", "fitting.js", "charts.js")  # the last sets all to work


def write_page(path: Path, report: Report) -> None:
    sections = {heading: "".join(map(_panel, panels)) for heading, panels in report.sections.items()}
    sections["Notes"] = _list(report.notes, "notes")
    sections = {heading: body for heading, body in sections.items() if body}
    links = (f'<a href="#section-{index}">{_text(heading)}</a>' for index, heading in enumerate(sections))
    pieces = chain(
        [
            f'<!doctype html><html lang="en"><head><meta charset="utf-8">{REPORT_MARK}',
            f'<meta http-equiv="Content-Security-Policy" content="{POLICY}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f'<link rel="icon" href="data:,">{_tag("title", report.title)}',
            f"<style>{_asset('overview.css')}{_asset('page.css')}</style></head><body>",
            f'<main class="gridclear">{_overview(report)}<nav>{"".join(links)}</nav>',
            "<noscript>The charts need JavaScript. Open this file in a browser.</noscript>",
        ],
        (
            f'<section id="section-{index}">{_tag("h2", heading)}<div class="panels">{body}</div></section>'
            for index, (heading, body) in enumerate(sections.items())
        ),
        ["</main>"],
        _scripts(has_charts=any("<figure" in body for body in sections.values())),
        ["</body></html>"],
    )
    with atomically(path) as draft, draft.open("w", encoding="utf-8", errors="backslashreplace") as file:
        file.writelines(f"{piece}\n" for piece in pieces)


def for_notebook(report: Report, tables: Iterable[Table], footer: str) -> str:
    body = _overview(report) + "".join(map(_table, tables)) + _list(report.notes, "notes") + _aside(footer)
    classes = "gridclear tex2jax_ignore mathjax_ignore"  # or two dollar signs would make a formula
    return f'<style>{_asset("overview.css")}</style><div class="{classes}">{body}</div>'


def _scripts(has_charts: bool) -> Iterator[str]:
    if has_charts:
        # Not through plotly.offline, whose import takes longer than the rest of a short run's report.
        plotly = files("plotly").joinpath("package_data", "plotly.min.js").read_text("utf-8")
        yield f"<script>{plotly}</script>"
    formula = json.dumps(f"^(?:{FORMULA_START})")
    shared = f'"use strict";\nconst FORMULA_START = new RegExp({formula});\n'
    yield f"<script>{shared}{''.join(map(_asset, SCRIPTS))}</script>"


def _overview(report: Report) -> str:
    tiles = "".join(
        f"<div>{_tag('span', label)}{_tag('strong', value)}{_tag('span', detail)}</div>"
        for label, value, detail in report.tiles
    )
    verdict = f'<p class="all-clear">{_text(report.all_clear)}</p>' if report.all_clear else ""
    if report.problems:
        listed, more = _list(report.problems[:MOST_PROBLEMS]), report.problems[MOST_PROBLEMS:]
        listed += f"<details><summary>{len(more):,} more</summary>{_list(more)}</details>" if more else ""
        verdict = f'<div class="problems"><strong>What went wrong</strong>{listed}</div>'
    facts = "".join(_tag("dt", label) + _tag("dd", text) for label, text in report.facts)
    return (
        f"<header>{_tag('h1', report.title)}{''.join(map(_aside, report.subtitles))}</header>"
        + (f'<div class="tiles">{tiles}</div>' if tiles else "")
        + verdict
        + (f"<dl>{facts}</dl>" if facts else "")
    )


def _panel(panel: Panel) -> str:
    return _chart(panel) if isinstance(panel, Chart) else _table(panel)


def _chart(chart: Chart) -> str:
    figure: dict[str, Any] = {"data": chart.traces, "layout": chart.layout}
    if chart.chooser:
        figure |= {
            "frames": chart.chooser.frames,
            "start": chart.chooser.start,
            "chooses": chart.chooser.label,
        }
    data = json.dumps(figure, default=_packed, separators=(",", ":"), ensure_ascii=False)
    data = data.replace("<", "\\u003c")
    return (
        ('<figure class="narrow">' if chart.is_narrow else "<figure>")
        + _tag("h3", chart.title)
        + (_control(chart.chooser) if chart.chooser else "")
        + f'<div id="{chart.name}" class="chart" style="height: {chart.layout["height"]}px"></div>'
        + f'<script type="application/json">{data}</script>{_aside(chart.caption)}</figure>'
    )


def _control(chooser: Chooser) -> str:
    """The names of frames are escaped already."""
    names, label = [frame["name"] for frame in chooser.frames], _text(chooser.label)
    if len(names) == 1:
        return ""
    if chooser.kind == "list":
        options = "".join(f"<option>{name}</option>" for name in names)
        return f'<div class="controls"><label>{label} <select>{options}</select></label></div>'
    return (
        '<div class="controls"><button type="button">Play</button>'
        f'<input type="range" aria-label="{label}" min="0" max="{len(names) - 1}"><output></output>'
        '<label><input type="checkbox" autocomplete="off"> One colour scale for all times</label></div>'
    )


def _packed(value: Any) -> Any:
    """An array in Plotly's own binary form. Seven digits are more than a chart shows."""
    if isinstance(value, np.generic):
        return value.item()
    return {"dtype": "f4", "bdata": b64encode(value.astype("<f4").tobytes()).decode()} if len(value) else []


def _table(table: Table) -> str:
    def row(tag: str, cells: Iterable[str]) -> str:
        opening = (f'<{tag} class="text">', f"<{tag}>")
        inner = (
            f"{opening[at not in table.text_columns]}{_text(cell)}</{tag}>" for at, cell in enumerate(cells)
        )
        return f"<tr>{''.join(inner)}</tr>"

    if not table.rows and not table.lines:
        return ""
    rows = "".join(row("td", cells) for cells in table.rows)
    grid = f"<table><thead>{row('th', table.header)}</thead><tbody>{rows}</tbody></table>"
    classes = "table" + (" narrow" if table.is_narrow else "") + ("" if table.keeps_order else " sortable")
    return (
        f'<div class="{classes}">'
        + _tag("h3", table.title)
        + (f'<div class="rows">{grid}</div>' if rows else "")
        + f"{_list(table.lines)}{_aside(table.caption)}</div>"
    )


def _list(lines: Iterable[str], kind: str = "lines") -> str:
    items = "".join(_tag("li", line) for line in lines)
    return f'<ul class="{kind}">{items}</ul>' if items else ""


def _aside(text: str) -> str:
    return f'<p class="aside">{_text(text.strip())}</p>' if text else ""


def _tag(name: str, text: str) -> str:
    return f"<{name}>{_text(text)}</{name}>"


def _text(text: str) -> str:
    return escape(printable(text))


def _asset(name: str) -> str:
    return files(__package__).joinpath(name).read_text("utf-8")
