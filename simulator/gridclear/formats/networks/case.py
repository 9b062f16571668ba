"""The one checked path from any format's tables to a network and its costs."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gridclear.arrays import Floats
from gridclear.errors import InputError, Problem, Problems
from gridclear.formats.cells import LARGEST
from gridclear.formats.names import name_key
from gridclear.formats.networks.case_elements import branches_of, buses_of, links_of, units_of
from gridclear.formats.networks.case_tables import COLUMNS, CaseTables, CheckedTable, Notes
from gridclear.market.costs import CostCurve, Piecewise, Polynomial
from gridclear.network.tables import Network
from gridclear.settlement.accounts import can_name_a_unit


@dataclass(frozen=True)
class FiledCost:
    curve: CostCurve
    line: int
    switching: tuple[float, float] = (0.0, 0.0)  # $ for a start and for a stop


class Plate(NamedTuple):
    """What a DYR file needs of a unit. Unless the network gives IDs, they count from 1 on each bus."""

    id: str
    impedance: complex
    mva: float


@dataclass(frozen=True)
class Case:
    """A network file's content. A table of costs is empty if the file has none."""

    path: Path
    network: Network
    unit_lines: list[int]
    unit_costs: list[FiledCost]
    reactive_costs: list[FiledCost]
    link_costs: list[FiledCost]
    notes: list[str]
    bus_names: Sequence[str] = ()
    nominal_hz: float = 0.0  # if the file states one
    plates: Sequence[Plate] = ()
    coordinates: Floats | None = None  # by bus: x and y, or NaN
    fuels: Sequence[str] = ()  # by unit, if the file names them
    objects: object = None  # keeps `path` alive, if the network was given in Python


def checked_case(case: CaseTables) -> Case:
    path, problems, notes = case.path, Problems(), list(case.notes)
    if not 1 / LARGEST < case.base_mva < LARGEST:
        raise InputError(Problem(path, "the system's MVA base is not a positive number.", "100 is usual."))
    bus, gen, branch, dcline = (CheckedTable(case, name, problems) for name in COLUMNS)
    buses = buses_of(bus)
    problems.raise_any()
    units = units_of(gen, buses, _unit_names(case, len(gen.lines), notes))
    links = links_of(dcline, buses, case.gains_in_reverse)
    network = Network(case.base_mva, buses, branches_of(branch, buses), units, links)
    unit_costs = _costs(case, "gencost", (len(units), 2 * len(units)), problems, notes)
    link_costs = _costs(case, "dclinecost", (len(network.links),), problems, notes)
    problems.raise_any()
    notes += _departures(case, network, unit_costs)
    if cut_off := np.count_nonzero(~buses.in_service):
        notes.append(
            f"{path.name}: {cut_off} isolated (type 4) buses are out of service, with their branches, "
            f"units and {buses.load_mw[~buses.in_service].sum():g} MW of load."
        )
    active, reactive = unit_costs[: len(units)], unit_costs[len(units) :]
    hz = float(case.nominal_hz) if 1 <= case.nominal_hz <= 1000 else 0.0
    ids = case.machine_ids or _counted_ids(units.bus.tolist())
    plates = [Plate(*each, mva) for each, mva in zip(ids, gen.unchecked("mBase").tolist(), strict=True)]
    fuels = case.fuels if len(case.fuels) == len(plates) else ()
    described = case.bus_names, hz, plates, _usable(case.coordinates), fuels
    return Case(path, network, gen.lines, active, reactive, link_costs, notes, *described)


def _departures(case: CaseTables, network: Network, costs: list[FiledCost]) -> list[str]:
    """Notes on what MATPOWER's columns say, and is applied otherwise or not at all."""
    units, links, notes = network.units, network.links, Notes(Path(case.path.name))
    if len(units):
        further = np.nan_to_num(case.tables["gen"].values[:, 10:]) * units.in_service[:, None]
        curved = np.count_nonzero(further[:, :2], axis=1)  # PC1 and PC2
        ramped = np.count_nonzero(further[:, 6:9], axis=1)  # RAMP_AGC, RAMP_10 and RAMP_30
        notes.add("capability curves are not applied, only Qmin and Qmax", compress(units.name, curved))
        notes.add(
            "the ramps in gen are not applied, only those of a units table", compress(units.name, ramped)
        )
    levelled = (isinstance(cost.curve, Piecewise) and cost.curve.falls_by_rounding for cost in costs)
    notes.add(
        "marginal costs that fall only by the rounding of their points are levelled",
        compress(units.name, levelled),
    )
    reverses = links.in_service & (links.min_mw < 0) & (links.loss_rate > 0)
    how = (
        "gain their loss rate, as in PyPSA"
        if links.gains_in_reverse
        else "lose loss1 too, which MATPOWER gains"
    )
    notes.add(f"in reverse, DC lines {how}", compress(links.name, reverses))
    return [note for note in notes if not any(old.endswith(note.partition(": ")[2]) for old in case.notes)]


def _usable(coordinates: Floats | None) -> Floats | None:
    """Tools that have no place for a bus put every bus at the same one."""
    if coordinates is None:
        return None
    known = np.abs(coordinates).max(axis=1) <= LARGEST
    differ = (coordinates[known] != coordinates[known][:1]).any()
    return np.where(known[:, None], coordinates, np.nan) if differ else None


def _counted_ids(buses: list[int]) -> list[tuple[str, complex]]:
    seen, ids = Counter[int](), []
    for bus in buses:
        seen[bus] += 1
        ids.append((str(seen[bus]), 0j))
    return ids


def _unit_names(case: CaseTables, count: int, notes: list[str]) -> tuple[str, ...]:
    if case.unit_names is not None:
        # A lone unit's row of cells may go on with its type and fuel.
        names = tuple(name.strip() for name in case.unit_names[: 1 if count == 1 else None])
        if len(names) == count == len(set(map(name_key, names))) and all(map(can_name_a_unit, names)):
            return names
        notes.append(f"{case.path.name}: not every unit has a name of its own, so units are G1, G2, ...")
    return tuple(f"G{row}" for row in range(1, count + 1))


def _costs(
    case: CaseTables, name: str, row_counts: tuple[int, ...], problems: Problems, notes: list[str]
) -> list[FiledCost]:
    if (matrix := case.tables.get(name)) is None:
        return []
    title, costs = case.title.format(name), []
    if len(matrix.lines) not in (0, *row_counts):
        cause = f"{title} has {len(matrix.lines)} rows, not {row_counts[0]}."
        problems.add(matrix.problem(case.path, 0, cause, "Give one row for each row that it prices."))
        return []
    is_ragged, overlong = np.isnan(matrix.values).any(), []
    for row, values in enumerate(matrix.values):
        try:
            curve, unused = _curve(values.tolist())
            if np.nan_to_num(unused).any():
                if is_ragged:  # which MATPOWER would not load, so the count may be the slip
                    raise ValueError("has more values than its count says")
                overlong.append(row + 1)
            costs.append(FiledCost(curve, matrix.lines[row], (values[1], values[2])))
        except ValueError as error:
            fix = "A row is: model (1 or 2), startup, shutdown, n, then n points or n coefficients."
            problems.add(matrix.problem(case.path, row, f"this row of {title} {error}.", fix))
    if overlong:
        notes.append(
            f"{case.path.name}: values beyond the count are not read in {len(overlong)} row(s) of {title}, "
            f"as in MATPOWER. The first is row {overlong[0]}."
        )
    return costs


def _curve(row: list[float]) -> tuple[CostCurve, list[float]]:
    """And the values that follow it."""
    if len(row) < 4 or row[0] not in (1, 2) or not row[3].is_integer() or row[3] < 0:
        raise ValueError("has no valid model and count")
    if not all(abs(cost) <= LARGEST for cost in row[1:3]):
        raise ValueError("needs finite costs for a start and a stop")
    piecewise = row[0] == 1
    count = int(row[3]) * (2 if piecewise else 1)
    values = row[4 : 4 + count]
    if len(values) < count or not (np.abs(values) <= LARGEST).all():
        raise ValueError(f"needs {count} finite values after its count")
    curve = (
        Piecewise(tuple(values[::2]), tuple(values[1::2])) if piecewise else Polynomial(tuple(values[::-1]))
    )
    return curve, row[4 + count :]
