"""The report of stored results."""

from os import PathLike
from pathlib import Path

from gridclear.errors import InputError, Problem
from gridclear.reports import STUDIES, report_of
from gridclear.reports.page import write_page
from gridclear.results.folder import REPORT, is_foreign_page
from gridclear.studies.results import Results
from gridclear.studies.stored.analysis import RunAnalysis


def report(results: Results | str | PathLike[str], out: str | PathLike[str] | None = None) -> Path:
    """Write the report of a run, a replay, a comparison or a sweep, finished or not. Returns its file.

    Args:
        out: An .html file. Default: report.html among the results. An earlier report there is replaced.
    """
    results = results if isinstance(results, Results) else Results(results)
    if (study := results.manifest["study"]) not in STUDIES:
        fix = "Give the results of run, replay, compare or sweep."
        raise InputError(Problem(results.folder, f"the results of gridclear {study} have no report.", fix))
    path = results.folder / REPORT if out is None else Path(out)
    if path.suffix.lower() not in (".html", ".htm") or path.is_dir():
        raise InputError(Problem(path, "a report is one .html file.", "Give a name such as report.html."))
    try:
        if is_foreign_page(path):
            raise InputError(Problem(path, "gridclear did not write this.", "Move it away, or give --out."))
        path.parent.mkdir(parents=True, exist_ok=True)
        write_report(results, path)
    except OSError as error:
        cause = f"the report cannot be written ({error.strerror or error})."
        raise InputError(Problem(path, cause, "Give another place with --out.")) from None
    return path


def write_report(results: Results, path: Path | None = None) -> None:
    write_page(path or results.folder / REPORT, report_of(results, RunAnalysis))
