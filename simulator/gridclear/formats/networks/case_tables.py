"""What every network format is turned into: tables with MATPOWER's columns, not yet checked."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from gridclear.arrays import Flags, Floats, Ints
from gridclear.errors import InputError, Problem, Problems, some
from gridclear.formats.cells import LARGEST
from gridclear.network.tables import Buses

COLUMNS = {
    "bus": "bus_i type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin",
    "gen": "bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin",
    "branch": "fbus tbus r x b rateA rateB rateC ratio angle status angmin angmax",
    "dcline": "fbus tbus status Pf Pt Qf Qt Vf Vt Pmin Pmax QminF QmaxF QminT QmaxT loss0 loss1",
}
OPTIONAL_COLUMNS = {"branch": 2}
USUAL = {
    "type": 1, "area": 1, "Vm": 1, "zone": 1, "Vmax": 1.1, "Vmin": 0.9, "Vg": 1, "mBase": 100, "status": 1,
    "angmin": -360, "angmax": 360, "Vf": 1, "Vt": 1,
}  # fmt: skip
"""For a column that a format does not have; any other is 0."""

MOST_BYTES, MOST_BUSES, MOST_ROWS = 500_000_000, 1_000_000, 4_000_000
SMALLER_FIX = "Check that it is the right file, or reduce the network."


@dataclass(frozen=True)
class Matrix:
    """`lines` and `labels` say where each row comes from. A line of 0 is none."""

    values: Floats
    lines: Sequence[int]
    labels: Sequence[str] = ()

    def problem(self, path: Path, row: int, cause: str, fix: str) -> Problem:
        label = self.labels[row] if self.labels else None if self.lines[row] else f"row {row + 1}"
        return Problem(path, cause, fix, self.lines[row] or None, label)


@dataclass(frozen=True)
class CaseTables:
    path: Path
    base_mva: float
    tables: Mapping[str, Matrix]  # those of COLUMNS, gencost and dclinecost
    unit_names: Sequence[str] | None = None
    notes: list[str] = field(default_factory=list)
    title: str = "the {} data"  # of a table, in messages
    bus_names: Sequence[str] = ()
    nominal_hz: float = 0.0  # if the format states one
    machine_ids: Sequence[tuple[str, complex]] = ()  # by unit: PSS/E's ID and source impedance
    coordinates: Floats | None = None  # by bus: x and y, or NaN
    fuels: Sequence[str] = ()  # by unit
    gains_in_reverse: bool = False  # of DC lines


def rows_of(table: str, **columns: ArrayLike) -> Floats:
    """A table from some of its columns, by name."""
    names = COLUMNS[table].split()
    assert columns.keys() <= set(names)
    whole = np.broadcast_arrays(*(np.asarray(columns.get(name, USUAL.get(name, 0)), float) for name in names))
    return np.column_stack(whole)


def stacked(parts: Iterable[Matrix]) -> Matrix:
    """One below the other, with zeros after short rows."""
    listed = [part for part in parts if len(part.lines)]
    width = max((part.values.shape[1] for part in listed), default=0)
    blocks = [np.pad(part.values, ((0, 0), (0, width - part.values.shape[1]))) for part in listed]
    return Matrix(
        np.vstack([np.zeros((0, width)), *blocks]),
        [line for part in listed for line in part.lines],
        [label for part in listed for label in part.labels],
    )


class Notes(list[str]):
    def __init__(self, label: Path) -> None:
        self._label = label

    def add(self, what: str, names: Iterable[object]) -> None:
        """Nothing is noted if there are no names."""
        if listed := some(names):
            self.append(f"{self._label}: {what} ({listed}).")


class CheckedTable:
    """One of the case's tables, by column name. Reading a column notes each bad value."""

    def __init__(self, case: CaseTables, name: str, problems: Problems) -> None:
        self.path, self.title, self._problems = case.path, case.title.format(name), problems
        self._bus_title, self._columns = case.title.format("bus"), COLUMNS[name].split()
        matrix = self._matrix = case.tables.get(name, Matrix(np.zeros((0, 0)), []))
        self.lines, width = list(matrix.lines), matrix.values.shape[1]
        if len(self.lines) > (most := MOST_BUSES if name == "bus" else MOST_ROWS):
            cause = f"{self.title} has {len(self.lines):,} rows, and the limit is {most:,}."
            raise InputError(Problem(self.path, cause, SMALLER_FIX))
        if self.lines and width < len(self._columns) - OPTIONAL_COLUMNS.get(name, 0):
            cause = f"{self.title} has only {width} columns."
            raise InputError(matrix.problem(self.path, 0, cause, f"It needs: {COLUMNS[name]}."))
        self._values = np.pad(matrix.values, ((0, 0), (0, max(0, len(self._columns) - width))))

    def __getitem__(self, column: str) -> Floats:
        values = self.unchecked(column)
        usable = np.abs(values) <= LARGEST
        self.refuse(~usable, column, f"is not a finite number below {LARGEST:g}", "Give it a value.")
        return np.where(usable, values, 1.0)

    def unchecked(self, column: str) -> Floats:
        return self._values[:, self._columns.index(column)].copy()

    def limit(self, column: str, none: float) -> Floats:
        """A column in which one infinity, `none`, stands for no limit."""
        values = self.unchecked(column)
        values[np.abs(values) > LARGEST] *= np.inf
        self.refuse(np.isnan(values) | (values == -none), column, "is no limit", "Give it a value.")
        return values

    def bus(self, column: str, buses: Buses) -> Ints:
        found = np.array(
            [buses.position.get(number, -1) for number in self.unchecked(column).tolist()], np.int64
        )
        self.refuse(found < 0, column, f"is not in {self._bus_title}", "Add that bus, or correct the number.")
        return found.clip(0)

    def refuse(self, wrong: Flags, column: str, cause: str, fix: str) -> None:
        values = self.unchecked(column)
        for row in np.flatnonzero(wrong).tolist():
            text = f"{column} = {values[row]:.10g} in {self.title} {cause}."
            self._problems.add(self._matrix.problem(self.path, row, text, fix))
