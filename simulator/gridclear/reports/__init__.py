"""The report of any study: what is in it, whether for a page, a notebook or figures as objects."""

from gridclear.reports import comparison, market, replay, sweep
from gridclear.reports.analysis import Analyse
from gridclear.reports.content import Report
from gridclear.results.reader import ResultsReader

STUDIES = ("run", "replay", "compare", "sweep")


def report_of(results: ResultsReader, analyse: Analyse | None, bus: int | None = None) -> Report:
    """Without `analyse`, it lacks what `stats` and `explain` give. `bus` is as for a market run."""
    study = results.manifest["study"]
    if study == "run":
        return market.report(results, analyse, bus)
    if study == "compare":
        return comparison.report(results, analyse)
    return replay.report(results) if study == "replay" else sweep.report(results)
