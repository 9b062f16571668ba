"""The tables of a RAW file while they are being filled."""

from array import array
from collections import defaultdict

import numpy as np

from gridclear.errors import some
from gridclear.formats.networks.case_tables import COLUMNS, USUAL, Matrix
from gridclear.formats.networks.psse.raw_file import RawFile
from gridclear.formats.networks.psse.records import Record

NAMES = {table: columns.split() for table, columns in COLUMNS.items()}


def region(bus: Record) -> dict[str, float]:
    return {"area": bus["AREA"], "zone": bus["ZONE"]}


class Draft:
    def __init__(self, raw: RawFile) -> None:
        self.raw, self.buses = raw, {bus["I"]: bus for bus in raw.single("bus")}
        self.load: dict[float, complex] = defaultdict(complex)  # MW and Mvar, by bus number
        self.shunt: dict[float, complex] = defaultdict(complex)  # MW taken and Mvar given at 1 pu
        self._values = {table: array("d") for table in COLUMNS}
        self._lines: dict[str, list[int]] = {table: [] for table in COLUMNS}
        self._noted: dict[str, list[int]] = {}

    def bus(self, record: Record, field: str = "I") -> Record:
        """A minus sign marks the metered end."""
        if (bus := self.buses.get(abs(record[field]))) is None:
            record.refuse(f"there is no bus {record[field]:.15g}.", "Add that bus, or correct the number.")
        return bus

    def add(self, table: str, source: Record, **columns: float) -> None:
        self._values[table].extend([columns.get(name, USUAL.get(name, 0)) for name in NAMES[table]])
        self._lines[table].append(source.line)

    def add_branch(self, source: Record, impedance: complex, rated: Record, **columns: float) -> None:
        if abs(impedance) < 1e-12:  # the rounding of a winding's share
            impedance = 0
        ratings = {f"rate{letter}": rated[f"RATE{letter}"] for letter in "ABC"}
        self.add("branch", source, r=impedance.real, x=impedance.imag, **ratings, **columns)

    def add_branch_shunt(self, source: Record, bus: Record, admittance_pu: complex) -> None:
        if admittance_pu:
            self.shunt[bus["I"]] += admittance_pu * self.raw.base_mva
            self.note("line shunts and magnetising branches are bus shunts, and outlast a trip", source.line)

    def note(self, what: str, line: int) -> None:
        self._noted.setdefault(what, []).append(line)

    def notes(self) -> list[str]:
        by_note = {what: dict.fromkeys(lines) for what, lines in self._noted.items()}
        return [
            f"{self.raw.path.name}: {what} (line{'s' if len(lines) > 1 else ''} {some(lines)})."
            for what, lines in by_note.items()
        ]

    def tables(self) -> dict[str, Matrix]:
        return {
            table: Matrix(np.array(values).reshape(-1, len(NAMES[table])), self._lines[table])
            for table, values in self._values.items()
        }
