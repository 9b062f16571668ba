"""A report for a notebook: its charts as Plotly's objects, and its head as HTML."""

from dataclasses import replace
from html import escape
from typing import TYPE_CHECKING, Any

from gridclear.errors import InputError, Problem
from gridclear.reports import STUDIES, report_of
from gridclear.reports.analysis import Analyse
from gridclear.reports.content import Chart, Table, Trace
from gridclear.reports.page import for_notebook
from gridclear.reports.run_data import Run
from gridclear.results.reader import ResultsReader

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

AT_ONCE = {"mode": "immediate", "frame": {"duration": 0, "redraw": True}, "transition": {"duration": 0}}


def figures(results: ResultsReader, analyse: Analyse, bus: int | None) -> dict[str, "Figure"]:
    study = results.manifest["study"]
    if bus is not None and not (
        study == "run" and "prices" in results.tables and bus in Run(results).bus_numbers.tolist()
    ):
        raise InputError(
            Problem(
                results.folder, f"these results have no price at bus {bus!r}.", "Give a bus number of a run."
            )
        )
    if study not in STUDIES:
        return {}
    report = report_of(results, analyse, bus)
    panels = (panel for section in report.sections.values() for panel in section)
    return {chart.name: _figure(chart) for chart in panels if isinstance(chart, Chart)}


def as_html(results: ResultsReader) -> str:
    """Reads no table but that of a comparison or a sweep."""
    study = results.manifest["study"]
    if study not in STUDIES:
        return f"<pre>{escape(results.summary())}</pre>"
    report, tables = report_of(results, None), []
    if study in ("compare", "sweep"):
        panels = next(iter(report.sections.values()))
        tables = [replace(panel, caption="") for panel in panels if isinstance(panel, Table)]
    return for_notebook(report, tables, f"Tables: {', '.join(results.tables) or 'none'}. Charts: .figures()")


def _figure(chart: Chart) -> "Figure":
    from plotly.graph_objects import Figure

    traces, title, frames, more = chart.traces, chart.title, [], dict[str, Any]()
    if chooser := chart.chooser:
        state = chooser.frames[chooser.start]
        changed = range(len(traces) - len(state["data"]), len(traces))
        traces = traces[: changed[0]] + list(map(_merged, traces[changed[0] :], state["data"]))
        if chooser.kind == "list":
            title += f": {state['name']}"
        elif len(chooser.frames) > 1:
            traces[-1] = _merged(traces[-1], {"marker": {"cauto": True}})  # as the page opens
            # Names must differ, and a clock change repeats times.
            frames = [
                frame | {"name": str(at), "traces": list(changed)} for at, frame in enumerate(chooser.frames)
            ]
            steps = [
                {"label": frame["name"], "method": "animate", "args": [[str(at)], AT_ONCE]}
                for at, frame in enumerate(chooser.frames)
            ]
            more["sliders"] = [{"active": chooser.start, "steps": steps}]
    more |= {
        "template": "none",
        "title": {"text": title, "x": 0, "xref": "paper", "y": 0.98},
        "height": chart.layout["height"] + 50,
        "margin": chart.layout["margin"] | {"t": 80},
    }
    return Figure(traces, chart.layout | more, frames)


def _merged(trace: Trace, changes: Trace) -> Trace:
    return trace | {
        key: _merged(trace[key], value) if isinstance(value, dict) else value
        for key, value in changes.items()
    }
