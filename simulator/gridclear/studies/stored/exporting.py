"""Results as CSV files or a workbook, and a period as a solved MATPOWER case."""

import re
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from functools import partial
from os import PathLike
from pathlib import Path

from gridclear.errors import InputError, Problem, RunError, suggest
from gridclear.formats.scenario.document import USUAL
from gridclear.formats.tables.columns import TABLES
from gridclear.market.table_names import STATIC
from gridclear.results.currency import Currency
from gridclear.results.folder import INPUTS, atomically, static_names
from gridclear.results.folder_lock import borrowed
from gridclear.results.table_files import StoredTable, write_table_csv, write_workbook
from gridclear.studies.results import Results
from gridclear.studies.stored.run import Moment, StoredRun
from gridclear.studies.stored.solved_period import write_period

Writers = dict[Path, Callable[[Path], object]]  # each is given a draft of its file
OUT_FIX = "Name a folder for CSV files, or a .csv, .xlsx or .m file."


def export(
    results: Results | str | PathLike[str],
    out: str | PathLike[str],
    *,
    tables: Iterable[str] | str = (),
    at: Moment = None,
    plugins: Iterable[object] = (),
    overwrite: bool = False,
    note: Callable[[str], object] | None = None,
) -> list[Path]:
    """Write results for other tools. Returns the files written.

    Args:
        out: A folder for a CSV file of each table, a .csv file for one, an .xlsx workbook, or a .m case.
        tables: Such as `prices`, `pre_dispatch/prices`, or `pre_dispatch` for all of its. Default: all but
            the static ones, such as `units`.
        at: For a case, its period: a time, or a number from 1.
        overwrite: Replace files of the same names.
        note: Called with each thing to know about the files. Workbooks and cases hold these too.
    """
    results, target = results if isinstance(results, Results) else Results(results), Path(out)
    chosen, notes = [tables] if isinstance(tables, str) else list(tables), list[str]()
    if target.suffix.lower() == ".m":
        if chosen:
            raise InputError(Problem("--table", "a case holds a period, not tables.", "Leave it out."))
        run = StoredRun(results, plugins)
        writers: Writers = {target: partial(write_period, run, run.period_at(at), target.stem, notes)}
    elif at is not None:
        raise InputError(
            Problem("--at", "it picks the period of a case.", "Give --out a name that ends in .m.")
        )
    else:
        writers = _table_writers(_stored(results, chosen), target, notes)
        if (status := results.manifest.get("progress", {}).get("status", "finished")) != "finished":
            notes.append(f"The run is not finished ({status}), so the tables end early.")
    notes += Currency.of(results.manifest).notes
    for path in writers:
        check_place(path, results, overwrite)
    try:
        with ExitStack() as drafts:  # no file takes its name until all are whole
            if target not in writers:
                drafts.enter_context(borrowed(target))
            for path, write in writers.items():
                path.parent.mkdir(parents=True, exist_ok=True)
                write(drafts.enter_context(atomically(path)))
    except OSError as error:
        raise RunError(f"{target} could not be written: {error.strerror or error}") from error
    if note:
        for text in notes:
            note(text)
    return list(writers)


def _stored(results: Results, chosen: list[str]) -> list[StoredTable]:
    known, names = results.tables, []
    for name in chosen:
        wanted = name.strip().strip("/").casefold()
        found = [each for each in known if f"{each.casefold()}/".startswith(f"{wanted}/")]
        if not found and wanted in STATIC and results._static_source(wanted):
            found = [wanted]
        if not found:
            fix = suggest(name, [*known, *static_names(results.manifest)])
            raise InputError(Problem("--table", f"these results have no table {name!r}.", fix))
        names += found
    if not known:
        raise InputError(Problem(results.folder, "these results have no table yet.", "Finish the run first."))
    return [StoredTable(name, results._sources(name)) for name in dict.fromkeys(names or known)]


def _table_writers(tables: list[StoredTable], target: Path, notes: list[str]) -> Writers:
    match target.suffix.lower():
        case ".xlsx":
            return {target: partial(write_workbook, tables, notes=notes)}
        case ".csv" if len(tables) == 1:
            return {target: partial(write_table_csv, tables[0])}
        case ".csv":
            raise InputError(
                Problem(target, "a CSV file holds one table.", "Choose it with --table, or name a folder.")
            )
        case ".xls" | ".xlsm" | ".ods" | ".mat" | ".raw" | ".json" | ".parquet" | ".txt" | ".tsv" as suffix:
            raise InputError(Problem(target, f"gridclear writes no {suffix} file.", OUT_FIX))
    return {target / f"{table.name}.csv": partial(write_table_csv, table) for table in tables}


def check_place(path: Path, results: Results, overwrite: bool) -> None:
    own = {
        (results.folder / name).resolve()
        for name in (INPUTS, *results.tables, *static_names(results.manifest))
    }
    if own.intersection(path.resolve().parents):
        raise InputError(Problem(path, "that folder is part of the results.", "Choose another place."))
    if (
        path.stem.lower() in TABLES
        and path.suffix.lower() in USUAL
        and any(map(_is_scenario, path.parent.glob("*.toml")))
    ):
        cause = f"the scenario in that folder would read this as its {path.stem} table."
        raise InputError(Problem(path, cause, "Choose another place."))
    if blocking := next((folder for folder in path.parents if folder.is_file()), None):
        raise InputError(Problem(blocking, "this is a file, not a folder.", OUT_FIX))
    if path.is_dir() or (path.exists() and not overwrite):
        raise InputError(Problem(path, "this already exists.", "Choose another name, or add --overwrite."))


def _is_scenario(path: Path) -> bool:
    """By the key that each has; without its zeros, UTF-16 reads the same."""
    return path.is_file() and bool(re.search(rb"format\s*=\s*\d", path.read_bytes().replace(b"\0", b"")))
