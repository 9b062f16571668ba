"""The table of statistics of a run, or of each run of a comparison or a sweep."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from gridclear.errors import InputError, Problem, Problems, suggest
from gridclear.results import series
from gridclear.results.csv_files import write_csv
from gridclear.results.currency import Currency
from gridclear.results.measures import read_measures
from gridclear.results.plurals import counted
from gridclear.studies.results import Results
from gridclear.studies.stats.by_branch import branch_figures
from gridclear.studies.stats.by_place import place_figures
from gridclear.studies.stats.by_unit import GROUPINGS, unit_figures
from gridclear.studies.stats.calendar import SPANS, Calendar
from gridclear.studies.stats.sums import Figures
from gridclear.studies.stored.exporting import check_place
from gridclear.studies.stored.run import StoredRun

FIGURES: dict[str, Callable[[StoredRun, Calendar, str], Figures]] = {
    **dict.fromkeys(GROUPINGS, unit_figures),
    **dict.fromkeys(("zone", "hub", "bus"), place_figures),
    "branch": branch_figures,
}


def stats(results: Results, by: str, every: str | None, out: Path | None, overwrite: bool) -> pd.DataFrame:
    problems = Problems()
    if not isinstance(by, str) or by not in FIGURES:
        problems.add(Problem("--by", f"{by!r} is nothing to group by.", suggest(str(by), FIGURES)))
    if every is not None and every not in SPANS:
        problems.add(Problem("--every", f"{every!r} is no span of time.", suggest(str(every), SPANS)))
    if out and out.suffix.lower() != ".csv":
        problems.add(Problem(out, "statistics are written as CSV.", "Give a name that ends in .csv."))
    problems.raise_any()
    if out:
        check_place(out, results, overwrite)
    has_members = results.manifest["study"] in ("compare", "sweep")
    table, notes = (_of_members if has_members else _of_run)(results, by, every)
    table.attrs["notes"] = [*Currency.of(results.manifest).notes, *notes]
    if out:
        write_csv(out, list(table.columns), table.itertuples(index=False))
    return table


def _of_run(results: Results, by: str, every: str | None) -> tuple[pd.DataFrame, list[str]]:
    run = StoredRun(results)
    calendar, status = calendar_of(run, every), results.manifest["progress"]["status"]
    groups, columns, notes = FIGURES[by](run, calendar, by)
    table = pd.DataFrame({by: pd.Series(groups).repeat(len(calendar)).reset_index(drop=True)})
    if every:
        table["time"] = pd.DatetimeIndex(calendar.starts).take(np.tile(np.arange(len(calendar)), len(groups)))
    for name, values in columns.items():
        table[name] = values.T.ravel() + 0  # which rids it of negative zeros
    table["hours"] = np.tile(calendar.hours, len(groups))
    if status != "finished":
        covered = counted(calendar.periods, "period")
        notes = [*notes, f"The run is not finished ({status}): this covers {covered}."]
    return table, list(notes)


def calendar_of(run: StoredRun, every: str | None) -> Calendar:
    is_finished = run.results.manifest["progress"]["status"] == "finished"
    periods = run.periods if is_finished else _settled_periods(run) or run.periods
    return Calendar(run.scenario.clock, periods, every)


def _settled_periods(run: StoredRun) -> int:
    """A run that was stopped may have metered more, but energy and money should cover the same time."""
    rows = sum(len(part) for part in series.parts(run.results, "profits", ["time"]))
    return rows // max(len(run.scenario.units.name), 1) * run.scenario.clock.periods_per_trading


def _of_members(results: Results, by: str, every: str | None) -> tuple[pd.DataFrame, list[str]]:
    """What tells the members apart follows the group and the time."""
    rows = read_measures(results.folder)
    finished = [row for row in rows if row["status"] == "finished"]
    if not finished:
        raise InputError(
            Problem(results.folder, "none of these runs has finished.", "Run the command again.")
        )
    keys = list(rows[0])[: list(rows[0]).index("status")]
    tables, notes = [], []
    for row in finished:
        table, own_notes = _of_run(Results(results.folder / row["folder"]), by, every)
        for place, key in enumerate(keys, 2 if every else 1):
            table.insert(place, key, row[key])
        tables.append(table)
        notes += own_notes
    if left_out := len(rows) - len(finished):
        notes.append(f"This leaves out {counted(left_out, 'run')} that did not finish.")
    joined = pd.concat(tables, ignore_index=True)
    by_group = np.argsort(joined[by].factorize()[0], kind="stable")
    return joined.iloc[by_group].reset_index(drop=True), list(dict.fromkeys(notes))
