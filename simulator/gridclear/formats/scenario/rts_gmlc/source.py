"""The files of RTS-GMLC's SourceData folder, whose pointers spell names in any letter case."""

import re
from collections.abc import Iterable
from datetime import date
from pathlib import Path, PureWindowsPath
from zoneinfo import ZoneInfo

import numpy as np

from gridclear.arrays import Floats, Ints
from gridclear.errors import InputError, Problem, suggest
from gridclear.formats.tables.columns import Column, Layout
from gridclear.formats.tables.sheet import column_name
from gridclear.formats.tables.table import Dialect, Table
from gridclear.formats.text import read_network_text

DAY_AHEAD, REAL_TIME = "day_ahead", "real_time"
STEPS_A_DAY = {DAY_AHEAD: 24, REAL_TIME: 288}
Pointer = tuple[str, str, str, str]  # simulation, category, object and parameter


def found(folder: Path, name: str) -> Path | None:
    """Whatever the letter case of each part of `name`."""
    for part in PureWindowsPath(name).parts:
        if not (folder / part).exists():
            entries = sorted(folder.iterdir()) if folder.is_dir() else []
            part = next((each.name for each in entries if each.name.casefold() == part.casefold()), part)
        folder = folder / part
    return folder if folder.is_file() else None


def read_table(path: Path, required: Iterable[str], optional: Iterable[str] = ()) -> Table:
    columns = [Column(column_name(name), "", None, "RTS-GMLC has it") for name in required]
    columns += [Column(column_name(name), "", "none", "") for name in optional]
    return Table(
        path, Layout(path.stem, tuple(columns), others_unused=True), Dialect(ZoneInfo("UTC"), decimal=".")
    )


def listed(cell: str) -> list[str]:
    """
    >>> listed("(Gas CT, Coal)")
    ['gas ct', 'coal']
    """
    return [part.strip().casefold() for part in re.split("[(),]", cell) if part.strip()]


class Source:
    """Series are by step, from `first_day` on: `days` days, and one more if all files have it."""

    def __init__(self, folder: Path, first_day: date, days: int) -> None:
        self.folder, self._first_day, self._days = folder, np.datetime64(first_day), days
        columns = "simulation", "category", "object", "parameter", "data_file"
        self._table = table = self.table("timeseries_pointers.csv", columns)
        cells = zip(*(map(column_name, table.text(column)) for column in columns[:4]), strict=True)
        self._rows: dict[Pointer, int] = {(a, b, c, d): row for row, (a, b, c, d) in enumerate(cells)}
        self._files = table.text("data_file")
        self._read: dict[str, Table] = {}
        self._steps: dict[tuple[Table, int], tuple[Table, Ints]] = {}

    def table(self, name: str, required: Iterable[str], optional: Iterable[str] = ()) -> Table:
        return read_table(self._path(name), required, optional)

    def header(self, name: str) -> str:
        return read_network_text(self._path(name))[0].lstrip().partition("\n")[0]

    def _path(self, name: str) -> Path:
        if (path := found(self.folder, name)) is None:
            raise InputError(
                Problem(self.folder, f"there is no {name} here.", "Name RTS-GMLC's SourceData folder.")
            )
        return path

    def series(self, simulation: str, category: str, name: str, parameter: str) -> Floats | None:
        """None if no pointer names it. Real time falls back on the day-ahead series."""
        row = self._rows.get((simulation, category, column_name(name), parameter))
        if row is None:
            hourly = None if simulation == DAY_AHEAD else self.series(DAY_AHEAD, category, name, parameter)
            return None if hourly is None else in_real_time(hourly)
        steps = STEPS_A_DAY[simulation]
        table, at = self._wanted_rows(self._file(row), steps)
        values = _values(table, name, steps)
        if np.bincount(at.ravel()).max(initial=0) > 1:
            raise InputError(Problem(table.path, "a period is there twice.", "Remove one."))
        series = np.full((self._days + 1) * steps, np.nan)
        series[at] = values
        if len(missing := np.flatnonzero(np.isnan(series[: self._days * steps]))):
            day, step = divmod(int(missing[0]), steps)
            cause = f"{name} has no value for period {step + 1} of {self._first_day + day}."
            raise InputError(Problem(table.path, cause, "Choose rts_gmlc.start and days within the data."))
        return series

    def _wanted_rows(self, table: Table, steps: int) -> tuple[Table, Ints]:
        """Those of these days, and each value's step from the first day on. A file's series share them."""
        if (table, steps) not in self._steps:
            year, month, day = (table.numbers(column, whole=True) for column in ("year", "month", "day"))
            if "period" in table:
                step = table.numbers("period", whole=True) - 1
                outside = (step < 0) | (step >= steps)
                table.refuse_rows(outside, f"a day has periods 1 to {steps}.", "Correct it.")
            else:  # a row for each day
                step = np.arange(steps, dtype=float)[:, None]
            table.raise_problems()
            months = ((year - 1970) * 12 + month - 1).astype(np.int64).astype("datetime64[M]")
            days = (months.astype("datetime64[D]") - self._first_day).astype(np.int64) + day - 1
            rows = np.flatnonzero((days >= 0) & (days <= self._days))
            wanted = table.only(rows) if len(rows) < len(table) else table
            self._steps[table, steps] = wanted, (days * steps + step).astype(np.int64)[..., rows]
        return self._steps[table, steps]

    def _file(self, row: int) -> Table:
        if (name := self._files[row]) not in self._read:
            if (path := found(self.folder, name)) is None:
                near = [each.name for each in self.folder.parent.glob("*/*/*.csv")]
                self._table.refuse(
                    row, f"there is no file {name}.", suggest(PureWindowsPath(name).name, near)
                )
                self._table.raise_problems()
            assert path is not None
            objects = [pointer[2] for pointer, each in self._rows.items() if self._files[each] == name]
            steps = map(str, range(1, STEPS_A_DAY[REAL_TIME] + 1))
            self._read[name] = read_table(path, ("year", "month", "day"), {"period", *objects, *steps})
        return self._read[name]


def _values(table: Table, name: str, steps: int) -> Floats:
    if "period" in table:
        if column_name(name) not in table:
            table.refuse(None, f"the column {name!r} is missing.", "Add it, or remove its pointer.")
        values = table.numbers(column_name(name))
    else:
        values = np.array([table.numbers(str(each + 1)) for each in range(steps)])
    table.raise_problems()
    return values


def in_real_time(hourly: Floats) -> Floats:
    return np.repeat(hourly, STEPS_A_DAY[REAL_TIME] // STEPS_A_DAY[DAY_AHEAD])
