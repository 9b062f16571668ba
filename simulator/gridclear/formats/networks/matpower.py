"""MATPOWER cases of format version 2, as the fields of `mpc`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from gridclear.arrays import Floats
from gridclear.errors import InputError, Problem, Problems
from gridclear.formats.networks.case import Case, checked_case
from gridclear.formats.networks.case_tables import COLUMNS, CaseTables, Matrix
from gridclear.formats.networks.matlab import Field, read_fields, read_struct
from gridclear.formats.text import read_network_text

TABLES = (*COLUMNS, "gencost", "dclinecost")
NOTES = "gridclear_notes"  # what was approximated when the case was made from another format
GAINS = "dcline_gains_in_reverse"  # ours too
COORDINATE_FIELDS = ("bus_coords", "bus_coord", "bus_geo")  # MATPOWER has none of its own
USED_FIELDS = {*TABLES, *COORDINATE_FIELDS, "version", "baseMVA", "gen_name", "freq", NOTES, GAINS}
DESCRIPTIVE_FIELDS = {"areas", "bus_name", "branch_name", "gentype", "genfuel", "f", "success"}
USER_MODEL_FIELDS = {"A", "l", "u", "N", "Cw", "H", "fparm", "z0", "zl", "zu"}


def read_matpower(path: Path) -> Case:
    tables = case_tables(path, read_fields(path))
    if not "".join(tables.unit_names or ()).isascii() and (guess := read_network_text(path)[1]):
        tables.notes.append(f"{path.name}: it is not UTF-8, so the names of its units are read as {guess}.")
    return checked_case(tables)


def read_mat(path: Path) -> Case:
    return checked_case(case_tables(path, fields_of(path, read_struct(path))))


def case_tables(path: Path, fields: Mapping[str, Field]) -> CaseTables:
    def numbers(name: str) -> Matrix:
        if not isinstance(value := fields[name].value, Matrix):
            raise InputError(Problem(path, f"mpc.{name} is not numeric.", "Give numbers.", fields[name].line))
        return value

    _check_fields(path, fields)
    base_mva = numbers("baseMVA").values
    if base_mva.size != 1 or not base_mva.item() > 0:
        cause = "baseMVA is not a positive number."
        raise InputError(Problem(path, cause, "100 is usual.", fields["baseMVA"].line))
    notes = fields[NOTES].texts() if NOTES in fields else []
    for name in sorted(fields.keys() - USED_FIELDS - DESCRIPTIVE_FIELDS):
        where = f" (line {fields[name].line})" if fields[name].line else ""
        notes.append(f"{path.name}: mpc.{name}{where} is not used.")
    tables = {name: numbers(name) for name in TABLES if name in fields}
    unit_names = fields["gen_name"].texts() if "gen_name" in fields else None
    bus_names = fields["bus_name"].texts() if "bus_name" in fields else []
    fuels = fields["genfuel"].texts() if "genfuel" in fields else []
    hz = numbers("freq").values.max(initial=0) if "freq" in fields else 0
    coordinates = _coordinates(path, fields, tables["bus"], notes)
    return CaseTables(
        path,
        base_mva.item(),
        tables,
        unit_names,
        notes,
        "mpc.{}",
        bus_names,
        hz,
        coordinates=coordinates,
        fuels=fuels,
        gains_in_reverse=GAINS in fields and bool(numbers(GAINS).values.any()),
    )


def _coordinates(path: Path, fields: Mapping[str, Field], bus: Matrix, notes: list[str]) -> Floats | None:
    """From a MATPOWER field of x and y for each row of `bus`, or of bus number, x and y."""
    if (
        not (name := next((name for name in COORDINATE_FIELDS if name in fields), None))
        or not bus.values.size
    ):
        return None
    filed, numbers = fields[name].value, bus.values[:, 0]
    rows = filed.values if isinstance(filed, Matrix) else np.zeros((0, 0))
    if rows.shape == (len(numbers), 2):
        return rows
    if rows.shape[1] == 3 and np.isin(rows[:, 0], numbers).all():
        points = {number: point for number, *point in rows.tolist()}
        return np.array([points.get(number, (np.nan, np.nan)) for number in numbers.tolist()])
    notes.append(
        f"{path.name}: mpc.{name} is not used, as its rows are neither x and y for each bus, "
        "nor a bus number, x and y."
    )
    return None


def fields_of(path: Path, values: Mapping[str, Any]) -> dict[str, Field]:
    """From arrays, as a PYPOWER dict or a .mat file holds them."""
    fields = {}
    for name, value in values.items():
        try:
            fields[str(name)] = Field(0, _converted(value))
        except (ValueError, TypeError):
            if name in USED_FIELDS:
                cause = f"mpc.{name} is no table of real numbers or of text."
                raise InputError(Problem(path, cause, "Give an array, with rows of one length.")) from None
            fields[str(name)] = Field(0, [type(value).__name__])
    return fields


def _converted(value: Any) -> Matrix | list[str]:
    array = np.asarray(value)
    if array.dtype.kind == "c" and not array.imag.any():
        array = array.real
    if array.dtype.kind in "biuf" and array.ndim <= 2:
        table = np.atleast_2d(array).astype(float) if array.size else np.zeros((0, 0))
        return Matrix(table, [0] * len(table))
    has_rows = array.ndim == 2 and array.size and len(array) > 1
    cells = [np.asarray(cell) for cell in (array[:, 0] if has_rows else array.ravel())]
    if any(cell.dtype.kind != "U" and cell.size for cell in cells):
        raise ValueError
    return ["".join(cell.ravel()) for cell in cells]


def _check_fields(path: Path, fields: Mapping[str, Field]) -> None:
    problems = Problems()
    for name in ("baseMVA", "bus", "gen", "branch"):
        if name not in fields:
            problems.add(Problem(path, f"mpc.{name} is missing.", "Give a whole MATPOWER case of version 2."))
    if "version" in fields and (version := " ".join(fields["version"].texts())) != "2":
        cause, fix = (
            f"format version {version[:20]} is not supported.",
            "Convert it with loadcase and savecase.",
        )
        problems.add(Problem(path, cause, fix, fields["version"].line))
    for name in sorted(USER_MODEL_FIELDS & fields.keys()):
        if fields[name].texts():
            cause = f"mpc.{name} adds constraints or costs that gridclear does not apply."
            problems.add(Problem(path, cause, "Remove it to clear the case without them.", fields[name].line))
    problems.raise_any()
