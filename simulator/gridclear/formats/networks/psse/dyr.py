"""PSS/E DYR files: each unit's machine, exciter, governor and stabiliser, or that it is an inverter."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from gridclear.dynamics.machine_data import MachineData
from gridclear.dynamics.models.contracts import DynamicModel, Group, Parameters
from gridclear.dynamics.models.machines import Gencls
from gridclear.dynamics.typical_machines import TRANSIENT_SHARE, TYPICAL
from gridclear.errors import InputError, Problem, Problems, some
from gridclear.formats.cells import LARGEST
from gridclear.formats.networks.case import Case
from gridclear.formats.networks.psse import inverter_records
from gridclear.formats.networks.psse.records import Record, number, record, split, unquoted
from gridclear.formats.networks.reader import check_size
from gridclear.formats.tables.machines import NUMBERS, on_system_base
from gridclear.formats.text import read_network_text
from gridclear.network.tables import Network

INFINITE, INFINITE_BUS_X = 1e6, 1e-5
"""On the system base: the inertia and damping of an infinite bus, and its reactance if the file has none."""
MACHINE_COLUMNS = "h", "d", "xd", "xq"


def read_dyr(
    path: Path, case: Case, network: Network, notes: list[str], models: Mapping[str, type[DynamicModel]]
) -> MachineData:
    """`network` is the case's, with any added units."""
    reader, problems, units = _Reader(path, case, network, models), Problems(), network.units
    numbers = case.network.buses.number[case.network.units.bus].tolist()
    by_id = {
        (bus, plate.id.upper()): unit
        for unit, (bus, plate) in enumerate(zip(numbers, case.plates, strict=True))
    }
    for line, words in _records(path):
        bus, name, identity = number(words[0]), *(unquoted(word).upper() for word in [*words, "", ""][1:3])
        shown = (
            f"{name:.20} {unquoted(words[3]):.20}" if name.startswith("USR") and words[3:] else f"{name:.20}"
        )
        if name not in models and not inverter_records.NAMES.match(shown.rpartition(" ")[2]):
            reader.noted[f"{shown} is LEFT OUT"].append(f"line {line}")
        elif (unit := by_id.get((bus, identity))) is None or units.is_load[unit]:
            reader.noted["models of generators that the network lacks are LEFT OUT"].append(f"line {line}")
        else:
            try:
                reader.add(unit, name, line, words[3:])
            except InputError as error:
                if units.in_service[unit]:
                    problems.add(error.problems[0])
                reader.noted["faulty models of units out of service are LEFT OUT"].append(f"line {line}")
    problems.raise_any()
    data = reader.finish()
    if not data.listed.any():
        fix = "Check that it belongs to this network; a model names its generator by bus and ID."
        raise InputError(Problem(path, "it has no known model for any generator of the network.", fix))
    notes += [f"{path.name}: {what} ({some(where)})." for what, where in reader.noted.items()]
    return data


class _Reader:
    def __init__(
        self, path: Path, case: Case, network: Network, models: Mapping[str, type[DynamicModel]]
    ) -> None:
        self._path, self._plates, self._network = path, case.plates, network
        self._models = {name: model() for name, model in models.items()}
        self._columns = {name: np.full(len(network.units), np.nan) for name in NUMBERS}
        self._parts: dict[tuple[int, str], tuple[DynamicModel, Record]] = {}
        self._inverters: dict[int, list[Record]] = defaultdict(list)
        self.noted: dict[str, list[str]] = defaultdict(list)

    def add(self, unit: int, name: str, line: int, words: list[str]) -> None:
        model, plate, unit_name = self._models.get(name), self._plates[unit], self._network.units.name[unit]
        layout = model.fields if model else inverter_records.FIELDS.get(name, "")
        is_whole = len(words) == len(layout.split())
        # An inverter's record of another length, as from another version, still says what its unit is.
        fields = record(self._path, line, words, layout if model or is_whole else "", name)
        if not 1 / LARGEST < plate.mva < LARGEST:
            fields.refuse(f"{unit_name} has no MVA base.", "Give it one in the network file.")
        if model is None:
            self._inverters[unit].append(fields)
            return
        if not is_whole:
            fields.refuse(
                f"{name} takes {len(layout.split())} values, not {len(words)}.", "End the record with /."
            )
        if earlier := self._parts.get((unit, model.part)):
            fields.refuse(
                f"the {model.part} of {unit_name} is already on line {earlier[1].line}.", "Keep one."
            )
        fields.values.update(MBASE=plate.mva, RA=max(plate.impedance.real, 0))
        for cause in model.faults(Parameters(**fields.values)):
            fields.refuse(f"this {name} cannot start: {cause}", "Check its values against the model's order.")
        for field in [field for field in fields.values if field.startswith("BUS")]:
            if fields[field] and fields[field] not in self._network.buses.position:
                fields.refuse(
                    f"there is no bus {fields[field]:g}.", "Correct it, or write 0 for the unit's own."
                )
            fields.values[field] = self._network.buses.position.get(int(fields[field]), -1)
        self._parts[unit, model.part] = model, fields

    def finish(self) -> MachineData:
        units, columns = self._network.units, self._columns
        kind, control = dict.fromkeys(self._inverters, "inverter"), {}
        members: dict[DynamicModel, dict[int, Record]] = defaultdict(dict)
        for (unit, part), (model, fields) in sorted(self._parts.items()):
            if not self._can_use(unit, model):
                self.noted[f"{model.name} has nothing to act on, and is LEFT OUT"].append(
                    f"line {fields.line}"
                )
                continue
            if isinstance(model, Gencls):
                self._complete_classical(unit, fields)
            if part == "machine":
                kind[unit] = "synchronous"
                for name in MACHINE_COLUMNS:
                    columns[name][unit] = fields.get(name.upper(), np.nan)
            for omission in model.omissions(Parameters(**fields.values)):
                self.noted[f"{model.name} is read without {omission}"].append(f"line {fields.line}")
            members[model][unit] = fields
            columns["mva"][unit], columns["ra"][unit] = fields["MBASE"], fields["RA"]
        for unit, records in self._inverters.items():
            columns["mva"][unit], columns["h"][unit] = self._plates[unit].mva, 0
            columns["imax"][unit] = max(each.get("IMAX") for each in records) or np.nan
            if any(each.values for each in records):
                control[unit] = "voltage" if any(map(inverter_records.holds_voltage, records)) else "mvar"
            self.noted["of inverters' models, only the current limit and what they hold are read"].append(
                units.name[unit]
            )
        groups = tuple(_group(model, records) for model, records in members.items())
        listed = ~np.isnan(columns["mva"])
        data = MachineData(
            on_system_base(columns, self._network.base_mva), listed, kind, control, records=groups
        )
        rotates = units.in_service & listed & ~data.flags(kind, "inverter")
        for part, fate in (
            ("machine", "get a typical one"),
            ("exciter", "have none"),
            ("governor", "have none"),
        ):
            if len(lacking := np.flatnonzero(rotates & ~data.having(part))):
                self.noted[f"units with no known {part} {fate}"] = [units.name[unit] for unit in lacking]
        return data

    def _can_use(self, unit: int, model: DynamicModel) -> bool:
        if unit in self._inverters:
            return model.part == "governor"
        if model.part == "stabiliser" and (unit, "exciter") not in self._parts:
            return False
        is_classical = isinstance(self._parts.get((unit, "machine"), [None])[0], Gencls)
        return not (is_classical and model.part in ("exciter", "stabiliser"))

    def _complete_classical(self, unit: int, fields: Record) -> None:
        """Its reactance is the network file's. An H of 0 makes it an infinite bus."""
        size, reactance = fields["MBASE"] / self._network.base_mva, self._plates[unit].impedance.imag
        if not fields["H"]:
            fields.values.update(H=INFINITE / size, D=INFINITE / size)
            reactance = max(reactance, INFINITE_BUS_X * size)
        elif reactance <= 0:
            reactance = TRANSIENT_SHARE * TYPICAL["xd"]
            self.noted[f"GENCLS with no source reactance gets {reactance:g} pu"].append(f"line {fields.line}")
        fields.values.update(XD=reactance, XQ=reactance)


def _group(model: DynamicModel, records: dict[int, Record]) -> Group[DynamicModel]:
    names = next(iter(records.values())).values
    p = {name: np.array([each[name] for each in records.values()], float) for name in names}
    return Group(model, np.array(list(records)), Parameters(**p))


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
