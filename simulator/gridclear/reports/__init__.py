"""The report of any study: what is in it, whether for a page, a notebook or figures as objects."""

from collections.abc import Callable
from pathlib import Path

from gridclear.reports import comparison, market, replay, sweep
from gridclear.reports.content import Report
from gridclear.reports.page import write_page
from gridclear.results.folder import REPORT
from gridclear.results.reader import ResultsReader

REPORTS: dict[str, Callable[[ResultsReader], Report]] = {
    "run": market.report,
    "replay": replay.report,
    "compare": comparison.report,
    "sweep": sweep.report,
}


def write_report(results: ResultsReader, path: Path | None = None) -> None:
    write_page(path or results.folder / REPORT, REPORTS[results.manifest["study"]](results))
