"""MATPOWER case files, format version 2."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gridclear.arrays import Flags, Floats, Ints
from gridclear.errors import InputError, Problem, Problems
from gridclear.formats.cells import LARGEST
from gridclear.formats.matlab import Literal, Matrix, read_fields
from gridclear.grid.network import Branches, Buses, BusKind, Links, Network, Units
from gridclear.market.costs import CostCurve, Piecewise, Polynomial
from gridclear.market.settlement import can_name_a_unit

COLUMNS = {
    "bus": "bus_i type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin",
    "gen": "bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin",
    "branch": "fbus tbus r x b rateA rateB rateC ratio angle status angmin angmax",
    "dcline": "fbus tbus status Pf Pt Qf Qt Vf Vt Pmin Pmax QminF QmaxF QminT QmaxT loss0 loss1",
}
OPTIONAL_COLUMNS = {"branch": 2}
USED_FIELDS = {*COLUMNS, "version", "baseMVA", "gencost", "dclinecost", "gen_name"}
DESCRIPTIVE_FIELDS = {"areas", "bus_name", "branch_name", "gentype", "genfuel"}
USER_MODEL_FIELDS = {"A", "l", "u", "N", "Cw", "H", "fparm", "z0", "zl", "zu"}


@dataclass(frozen=True)
class FiledCost:
    curve: CostCurve
    line: int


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


def read_matpower(path: Path) -> Case:
    fields = read_fields(path)
    problems, notes = Problems(), _check_fields(path, fields)
    base_mva = _base_mva(fields["baseMVA"])
    bus, gen, branch, dcline = (_Table(path, name, fields.get(name), problems) for name in COLUMNS)
    buses = _buses(bus)
    problems.raise_any()
    units = _units(gen, buses, _unit_names(fields.get("gen_name"), len(gen.lines), notes))
    network = Network(base_mva, buses, _branches(branch, buses), units, _links(dcline, buses))
    unit_costs = _costs(fields.get("gencost"), (len(units), 2 * len(units)), problems)
    link_costs = _costs(fields.get("dclinecost"), (len(network.links),), problems)
    problems.raise_any()
    links = network.links
    for link in np.flatnonzero(links.in_service & (links.min_mw < 0) & (links.loss_rate != 0)):
        notes.append(
            f"{path.name}: as in MATPOWER, {links.name[link]} gains its loss1 when it runs in reverse."
        )
    if cut_off := np.count_nonzero(~buses.in_service):
        notes.append(
            f"{path.name}: {cut_off} isolated (type 4) buses are out of service, with their branches, "
            f"units and {buses.load_mw[~buses.in_service].sum():g} MW of load."
        )
    return Case(
        path, network, gen.lines, unit_costs[: len(units)], unit_costs[len(units) :], link_costs, notes
    )


def _check_fields(path: Path, fields: dict[str, Literal]) -> list[str]:
    problems = Problems()
    for name in ("baseMVA", "bus", "gen", "branch"):
        if name not in fields:
            problems.add(Problem(path, f"mpc.{name} is missing.", "Give a whole MATPOWER case of version 2."))
    if (version := fields.get("version")) and version.string() != "2":
        cause = f"format version {version.string()[:20]} is not supported."
        problems.add(Problem(path, cause, "Convert it with MATPOWER's loadcase and savecase.", version.line))
    for name in USER_MODEL_FIELDS & fields.keys():
        cause = f"mpc.{name} adds constraints or costs that gridclear does not apply."
        problems.add(Problem(path, cause, "Remove it to clear the case without them.", fields[name].line))
    problems.raise_any()
    unused = sorted(fields.keys() - USED_FIELDS - DESCRIPTIVE_FIELDS)
    return [f"{path.name}: mpc.{name} (line {fields[name].line}) is not used." for name in unused]


def _base_mva(field: Literal) -> float:
    values = field.matrix().values
    if values.size != 1 or not 0 < values.item() < np.inf:
        raise InputError(
            Problem(field.path, "baseMVA is not a positive number.", "100 is usual.", field.line)
        )
    return float(values.item())


class _Table:
    """One of the case's tables, by column name."""

    def __init__(self, path: Path, name: str, field: Literal | None, problems: Problems) -> None:
        self.path, self.name, self._problems = path, name, problems
        self._columns = COLUMNS[name].split()
        matrix = field.matrix() if field else Matrix(np.zeros((0, 0)), [])
        self.lines, width = matrix.lines, matrix.values.shape[1]
        if self.lines and width < len(self._columns) - OPTIONAL_COLUMNS.get(name, 0):
            cause = f"mpc.{name} has only {width} columns."
            raise InputError(Problem(path, cause, f"It needs: {COLUMNS[name]}.", self.lines[0]))
        self._values = np.pad(matrix.values, ((0, 0), (0, max(0, len(self._columns) - width))))

    def __getitem__(self, column: str) -> Floats:
        values = self._raw(column)
        usable = np.abs(values) <= LARGEST
        self.refuse(~usable, column, f"is not a finite number below {LARGEST:g}", "Give it a value.")
        return np.where(usable, values, 1.0)

    def limit(self, column: str, none: float) -> Floats:
        """A column in which one infinity, `none`, stands for no limit."""
        values = self._raw(column)
        values[np.abs(values) > LARGEST] *= np.inf
        self.refuse(np.isnan(values) | (values == -none), column, "is no limit", "Give it a value.")
        return values

    def bus(self, column: str, buses: Buses) -> Ints:
        found = np.array([buses.position.get(number, -1) for number in self._raw(column).tolist()], np.int64)
        self.refuse(found < 0, column, "is not in mpc.bus", "Add that bus, or correct the number.")
        return found.clip(0)

    def refuse(self, wrong: Flags, column: str, cause: str, fix: str) -> None:
        values = self._raw(column)
        for row in np.flatnonzero(wrong):
            text = f"{column} = {values[row]:.10g} in mpc.{self.name} {cause}."
            self._problems.add(Problem(self.path, text, fix, self.lines[row]))

    def _raw(self, column: str) -> Floats:
        return self._values[:, self._columns.index(column)].copy()


def _buses(table: _Table) -> Buses:
    if not table.lines:
        raise InputError(Problem(table.path, "mpc.bus is empty.", "Give at least one bus."))
    number, kind = table["bus_i"], table["type"]
    not_whole = (number % 1 != 0) | (number < 0) | (number >= 2**53)
    table.refuse(not_whole, "bus_i", "is not a bus number", "Use a positive whole number.")
    repeated = np.ones(len(number), bool)
    repeated[np.unique(number, return_index=True)[1]] = False
    table.refuse(repeated, "bus_i", "is there twice", "Give each bus its own number.")
    unknown = ~np.isin(kind, list(BusKind))
    table.refuse(unknown, "type", "is not a bus type", "Use 1 (PQ), 2 (PV), 3 (slack) or 4 (isolated).")
    return Buses(
        number=np.where(not_whole, 0, number).astype(np.int64),
        kind=np.where(unknown, 1, kind).astype(np.int64),
        load_mw=table["Pd"],
        load_mvar=table["Qd"],
        shunt_mw=table["Gs"],
        shunt_mvar=table["Bs"],
        vm=table["Vm"],
        va_deg=table["Va"],
        base_kv=table["baseKV"],
        min_vm=table.limit("Vmin", -np.inf),
        max_vm=table.limit("Vmax", np.inf),
    )


def _unit_names(field: Literal | None, count: int, notes: list[str]) -> tuple[str, ...]:
    by_row = tuple(f"G{row}" for row in range(1, count + 1))
    if field is None:
        return by_row
    names = tuple(name.strip() for name in field.first_column())
    if len(names) == count == len({name.casefold() for name in names}) and all(map(can_name_a_unit, names)):
        return names
    notes.append(
        f"{field.path.name}: mpc.gen_name does not give each unit a name of its own, so units are G1, G2, ..."
    )
    return by_row


def _units(table: _Table, buses: Buses, names: tuple[str, ...]) -> Units:
    bus = table.bus("bus", buses)
    in_service = (table["status"] > 0) & buses.in_service[bus]
    min_mw, max_mw = table.limit("Pmin", -np.inf), table.limit("Pmax", np.inf)
    table.refuse(in_service & (min_mw > max_mw), "Pmin", "is above Pmax", "Lower Pmin or raise Pmax.")
    min_mvar, max_mvar = table.limit("Qmin", -np.inf), table.limit("Qmax", np.inf)
    # As in MATPOWER, a load with 0 for one Mvar limit takes the other at full consumption.
    full_mvar = np.where(min_mvar == 0, max_mvar, min_mvar)
    fixed = (min_mw < 0) & (max_mw <= 0) & ((min_mvar == 0) | (max_mvar == 0)) & np.isfinite(full_mvar)
    return Units(
        name=names,
        bus=bus,
        mw=table["Pg"],
        mvar=table["Qg"],
        min_mw=min_mw,
        max_mw=max_mw,
        min_mvar=min_mvar,
        max_mvar=max_mvar,
        fixed_power_factor=fixed,
        mvar_per_mw=np.divide(full_mvar, min_mw, out=np.zeros(len(bus)), where=fixed),
        vm=table["Vg"],
        in_service=in_service,
    )


def _branches(table: _Table, buses: Buses) -> Branches:
    from_bus, to_bus = table.bus("fbus", buses), table.bus("tbus", buses)
    rating, tap = table.limit("rateA", np.inf), table["ratio"]
    table.refuse(rating < 0, "rateA", "is negative", "Give a positive rating, or 0 for none.")
    emergency = table.limit("rateC", np.inf)
    table.refuse(emergency < 0, "rateC", "is negative", "Give a positive rating, or 0 to use rateA.")
    rating = np.where(rating == 0, np.inf, rating)
    table.refuse(tap < 0, "ratio", "is negative", "Give a positive ratio, or 0 for a line.")
    low, high = table.limit("angmin", -np.inf), table.limit("angmax", np.inf)
    table.refuse(low > high, "angmin", "is above angmax", "Swap them.")
    unlimited = (low == 0) & (high == 0)
    return Branches(
        name=_branch_names(buses.number[from_bus], buses.number[to_bus]),
        from_bus=from_bus,
        to_bus=to_bus,
        resistance=table["r"],
        reactance=table["x"],
        charging=table["b"],
        tap=np.where(tap == 0, 1.0, tap),
        shift_deg=table["angle"],
        rating=rating,
        emergency_rating=np.where(emergency == 0, rating, emergency),
        min_angle_deg=np.where(unlimited | (low <= -360), -np.inf, low),
        max_angle_deg=np.where(unlimited | (high >= 360), np.inf, high),
        in_service=(table["status"] > 0) & buses.in_service[from_bus] & buses.in_service[to_bus],
    )


def _branch_names(from_numbers: Ints, to_numbers: Ints) -> tuple[str, ...]:
    seen: Counter[tuple[int, int]] = Counter()
    names = []
    for first, second in zip(from_numbers.tolist(), to_numbers.tolist(), strict=True):
        pair = min(first, second), max(first, second)
        seen[pair] += 1
        names.append(f"{first}-{second}" + (f"#{seen[pair]}" if seen[pair] > 1 else ""))
    return tuple(names)


def _links(table: _Table, buses: Buses) -> Links:
    from_bus, to_bus = table.bus("fbus", buses), table.bus("tbus", buses)
    low, high = table.limit("Pmin", -np.inf), table.limit("Pmax", np.inf)
    fixed_loss, loss_rate = table["loss0"], table["loss1"]
    table.refuse(low > high, "Pmin", "is above Pmax", "Lower Pmin or raise Pmax.")
    table.refuse(loss_rate >= 1, "loss1", "loses all the flow", "Give a share, such as 0.01.")

    def at_from_end(limit: Floats) -> Floats:
        # MATPOWER applies a negative limit to the to end.
        return np.where(limit < 0, (limit + fixed_loss) / np.where(loss_rate < 1, 1 - loss_rate, 1), limit)

    return Links(
        name=tuple(f"DC{row}" for row in range(1, len(low) + 1)),
        from_bus=from_bus,
        to_bus=to_bus,
        mw=table["Pf"],
        min_mw=at_from_end(low),
        max_mw=at_from_end(high),
        fixed_loss_mw=fixed_loss,
        loss_rate=loss_rate,
        from_mvar=table["Qf"],
        to_mvar=table["Qt"],
        from_vm=table["Vf"],
        to_vm=table["Vt"],
        from_min_mvar=table.limit("QminF", -np.inf),
        from_max_mvar=table.limit("QmaxF", np.inf),
        to_min_mvar=table.limit("QminT", -np.inf),
        to_max_mvar=table.limit("QmaxT", np.inf),
        in_service=(table["status"] > 0) & buses.in_service[from_bus] & buses.in_service[to_bus],
    )


def _costs(field: Literal | None, row_counts: tuple[int, ...], problems: Problems) -> list[FiledCost]:
    if field is None:
        return []
    matrix = field.matrix(ragged=True)
    if len(matrix.lines) not in (0, *row_counts):
        cause = f"{field.name} has {len(matrix.lines)} rows, not {row_counts[0]}."
        problems.add(Problem(field.path, cause, "Give one row for each row that it prices.", field.line))
    costs = []
    for row, line in zip(matrix.values.tolist(), matrix.lines, strict=True):
        try:
            costs.append(FiledCost(_curve(row), line))
        except ValueError as error:
            fix = "A row is: model (1 or 2), startup, shutdown, n, then n points or n coefficients."
            problems.add(Problem(field.path, f"this row of {field.name} {error}.", fix, line))
    return costs


def _curve(row: list[float]) -> CostCurve:
    if len(row) < 4 or row[0] not in (1, 2) or not row[3].is_integer() or row[3] < 0:
        raise ValueError("has no valid model and count")
    piecewise = row[0] == 1
    count = int(row[3]) * (2 if piecewise else 1)
    values = row[4 : 4 + count]
    if len(values) < count or not (np.abs(values) <= LARGEST).all():
        raise ValueError(f"needs {count} finite values after its count")
    return (
        Piecewise(tuple(values[::2]), tuple(values[1::2])) if piecewise else Polynomial(tuple(values[::-1]))
    )
