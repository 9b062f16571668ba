"""The machines table, brought to the system base."""

from collections.abc import Mapping

import numpy as np

from gridclear.arrays import Floats, Ints
from gridclear.dynamics.machine_data import BASE_EXPONENT, MachineData
from gridclear.dynamics.models.contracts import DynamicModel, GovernorModel
from gridclear.dynamics.typical_machines import TYPICAL
from gridclear.errors import suggest
from gridclear.formats.names import Names, Unknown
from gridclear.formats.tables.columns import MACHINES
from gridclear.formats.tables.table import Table
from gridclear.network.tables import Network

POSITIVE = ("mva", "xd", "xq", "ka", "r", "imax")
NUMBERS = [name for name in MACHINES.names if name not in ("unit", "kind", "control", "governor")]
NO_GOVERNOR = "none"


def no_machines(network: Network) -> MachineData:
    count = len(network.units)
    return MachineData(dict.fromkeys(NUMBERS, np.full(count, np.nan)), np.zeros(count, bool))


def on_system_base(values: dict[str, Floats], base_mva: float) -> dict[str, Floats]:
    size = np.where(np.isnan(values["mva"]), 1, values["mva"] / base_mva)
    return values | {name: values[name] * size**exponent for name, exponent in BASE_EXPONENT.items()}


def read_machines(
    table: Table, network: Network, names: Names, models: Mapping[str, type[DynamicModel]]
) -> MachineData:
    units, base = network.units, network.base_mva
    unit, first_line = np.zeros(len(table), np.int64), dict[int, int]()
    values = {name: table.numbers(name, optional=True) for name in NUMBERS}
    for row, name in enumerate(table.text("unit")):
        try:
            unit[row] = index = names.unit(name)
        except Unknown as error:
            table.refuse(row, *error.args)
            continue
        bus = network.buses.number[units.bus[index]]
        if first_line.setdefault(index, table.lines[row]) != table.lines[row]:
            table.refuse(row, f"{name} is already on line {first_line[index]}.", "Give each unit one row.")
        elif units.is_load[index]:
            table.refuse(row, f"{name} is a load, not a machine.", "Remove the row.")
        elif not np.isnan(values["bus"][row]) and values["bus"][row] != bus:
            cause = f"{name} is at bus {bus}, not {values['bus'][row]:.15g}."
            table.refuse(
                row, cause, "Correct the unit or the bus; G1 is the first row of the case's gen table."
            )
    for name in POSITIVE:
        fix = "Give more than 0, or leave it empty." + (
            " For no governor, write none under governor." if name == "r" else ""
        )
        table.refuse_rows(values[name] == 0, f"{name} is 0.", fix)
    table.refuse_rows(values["r"] > 100, "r is above 100.", "Give the droop per unit, such as 0.05.")
    table.refuse_rows(
        values["dead_band"] >= 0.01,
        "dead_band is 0.01 or more.",
        "Give it per unit: 0.036 Hz of 60 is 0.0006.",
    )
    for axis in "xd", "xq":
        table.refuse_rows(values[f"{axis}1"] > values[axis], f"{axis}1 is above {axis}.", "Correct one.")
        values[f"{axis}1"] = np.where(
            values[f"{axis}1"] == 0, np.nan, values[f"{axis}1"]
        )  # files write 0 for none
    governors = {
        name: model() for name, model in models.items() if issubclass(model, GovernorModel) and model.typical
    }
    kind = _chosen(table, unit, "kind", ["synchronous", "inverter"])
    control = _chosen(table, unit, "control", ["voltage", "mvar"])
    governor = _chosen(table, unit, "governor", [*governors, NO_GOVERNOR])
    table.raise_problems()

    values = on_system_base(values, base)

    def filled(name: str, otherwise: Floats | float) -> Floats:
        return np.where(np.isnan(values[name]), otherwise, values[name])

    table.refuse_rows(
        filled("pmin", units.min_mw[unit] / base) > filled("pmax", units.max_mw[unit] / base),
        "pmin is above pmax.",
        "Give both per unit, not in MW; the case gives one that is left out.",
    )
    table.refuse_rows(
        filled("vrmin", TYPICAL["vrmin"]) >= filled("vrmax", TYPICAL["vrmax"]),
        "vrmin is not below vrmax.",
        "Correct one; a typical value stands in for one that is left out.",
    )
    table.raise_problems()
    given = {name: np.full(len(units), np.nan) for name in values}
    for name, column in values.items():
        given[name][unit] = column
    named = {index: governors.get(name) for index, name in governor.items()}
    return MachineData(given, np.isin(np.arange(len(units)), unit), kind, control, named)


def _chosen(table: Table, unit: Ints, column: str, allowed: list[str]) -> dict[int, str]:
    """By unit, where the cell is filled."""
    spelling, chosen = {name.casefold(): name for name in allowed}, {}
    for row, text in enumerate(table.text(column)):
        if text.casefold() in spelling:
            chosen[int(unit[row])] = spelling[text.casefold()]
        elif text:
            table.refuse(row, f"{text!r} is no {column}.", suggest(text, allowed))
    return chosen
