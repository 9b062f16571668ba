"""PSS/E DYR files as the machines table."""

from collections import defaultdict
from collections.abc import Iterator
from math import isfinite
from pathlib import Path

import numpy as np

from gridclear.arrays import Flags
from gridclear.dynamics.typical_machines import Given
from gridclear.errors import InputError, Problem, Problems
from gridclear.formats.cells import LARGEST
from gridclear.formats.networks.case import Case
from gridclear.formats.networks.case_tables import some
from gridclear.formats.networks.psse.models import MODELS, Columns, Model
from gridclear.formats.networks.psse.records import Record, number, record, split, unquoted
from gridclear.formats.networks.reader import check_size
from gridclear.formats.tables.machines import NUMBERS, on_system_base
from gridclear.formats.text import read_network_text
from gridclear.network.tables import Network

PARTS = ("machine", "exciter", "governor")


def read_dyr(path: Path, case: Case, network: Network, notes: list[str]) -> tuple[Given, Flags]:
    """The columns by unit, and which units have a model. `network` is the case's, with any added units."""
    units, problems = network.units, Problems()
    numbers = case.network.buses.number[case.network.units.bus].tolist()
    by_id = {
        (bus, plate.id.upper()): unit
        for unit, (bus, plate) in enumerate(zip(numbers, case.plates, strict=True))
    }
    values = {name: np.full(len(units), np.nan) for name in NUMBERS}
    first_line: dict[tuple[int, str], int] = {}
    noted: dict[str, list[str]] = defaultdict(list)
    for line, words in _records(path):
        bus, name, identity = number(words[0]), *(unquoted(word).upper() for word in [*words, "", ""][1:3])
        if (model := MODELS.get(name)) is None:
            user_model = f" {unquoted(words[3]):.20}" if name.startswith("USR") and words[3:] else ""
            noted[f"{name:.20}{user_model} is LEFT OUT"].append(f"line {line}")
        elif (unit := by_id.get((bus, identity))) is None or units.is_load[unit]:
            noted["models of generators that the network lacks are LEFT OUT"].append(f"line {line}")
        elif (first := first_line.setdefault((unit, model.part), line)) != line:
            cause = f"the {model.part} of {units.name[unit]} is already on line {first}."
            problems.add(Problem(path, cause, "Keep one.", line))
        else:
            with problems.collect():
                plate, fields = case.plates[unit], record(path, line, words[3:], model.fields, name)
                if len(words) - 3 != (count := len(model.fields.split())):
                    fields.refuse(
                        f"{name} takes {count} values, not {len(words) - 3}.", "End the record with /."
                    )
                if not 1 / LARGEST < plate.mva < LARGEST:
                    fields.refuse(f"{units.name[unit]} has no MVA base.", "Give it one in the network file.")
                fields.values.update(MBASE=plate.mva, ZX=plate.impedance.imag)
                for column, value in (
                    {"mva": plate.mva, "ra": max(plate.impedance.real, 0)} | _columns(model, fields)
                ).items():
                    if model.part != "machine" or np.isnan(values[column][unit]):  # an exciter's stands
                        values[column][unit] = value
                noted[f"{name}: {model.lost}"].append(units.name[unit])
                if model.part == "exciter" and np.isnan(values["vrmax"][unit]):
                    noted["exciters whose records fix no ceiling get a typical one"].append(units.name[unit])
    problems.raise_any()
    if not first_line:
        fix = "Check that it belongs to this network; a model names its generator by bus and ID."
        raise InputError(Problem(path, "it has no known model for any generator of the network.", fix))
    for unit in np.flatnonzero(units.in_service & ~units.is_load).tolist():
        for part in PARTS:
            if (unit, part) not in first_line and (part != "exciter" or np.isnan(values["ka"][unit])):
                noted[f"units with no known {part} model get a typical {part}"].append(units.name[unit])
    notes += [f"{path.name}: {what} ({some(where)})." for what, where in noted.items()]
    return on_system_base(values, network.base_mva), ~np.isnan(values["mva"])


def _columns(model: Model, fields: Record) -> Columns:
    try:
        columns = model.columns(fields)
    except (ArithmeticError, ValueError):
        columns = {"ka": np.nan}
    if not all(map(isfinite, columns.values())) or columns.get("ka", 1) <= 0:
        fields.refuse(f"these values give no working {model.part}.", "Check them against the model's order.")
    if columns.get("pmin", 0) > columns.get("pmax", 0) or columns.get("vrmin", 0) >= columns.get("vrmax", 1):
        fields.refuse(f"this {model.part}'s lower limit is not below its upper one.", "Correct one.")
    return columns


def _records(path: Path) -> Iterator[tuple[int, list[str]]]:
    """With the line on which each begins. A record runs over lines, up to a slash."""
    check_size(path)
    words: list[str] = []
    first = 0
    for line, text in enumerate(read_network_text(path)[0].rstrip("\x1a \t\n").split("\n"), 1):
        if text.lstrip().startswith(("@!", "!", "#")):
            continue
        more, comment = split(path, line, text)
        first = first if words else line
        words += filter(None, more)
        if comment is not None and words:
            yield first, words
            words = []
    if words:
        raise InputError(
            Problem(path, "this record has no end.", "Check that the file is whole, or add /.", first)
        )
