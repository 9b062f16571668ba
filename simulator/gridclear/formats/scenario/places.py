"""The buses and hubs tables: what buses are called, and how they are grouped."""

import numpy as np

from gridclear.arrays import Floats, Ints
from gridclear.engine.scenario import Places
from gridclear.formats.names import name_key, one_spelling
from gridclear.formats.networks.case import Case
from gridclear.formats.tables.table import Table
from gridclear.network.tables import Buses


def read_places(case: Case, bus_tables: list[Table], hub_table: Table | None) -> Places:
    """A user's table comes before that of a data set."""
    buses = case.network.buses
    names = list(case.bus_names) if len(case.bus_names) == len(buses) else [""] * len(buses)
    has_one_area = np.ptp(buses.area) == 0
    zones = [
        f"{each:.15g}" for each in np.broadcast_to(buses.zone if has_one_area else buses.area, len(buses))
    ]
    for table in reversed(bus_tables):
        position = distinct_buses(table, buses)
        for at, name, zone in zip(position.tolist(), table.text("name"), table.text("zone"), strict=True):
            names[at], zones[at] = name or names[at], zone or zones[at]
    hubs = _hubs(hub_table, buses) if hub_table else {}
    return Places(tuple(name.strip() for name in names), one_spelling(zones), hubs)


def distinct_buses(table: Table, buses: Buses) -> Ints:
    position = _positions(table, buses)
    is_again = (position >= 0) & _is_repeated(position)
    table.refuse_rows(is_again, "this bus is there twice.", "Give each bus one row.")
    table.raise_problems()
    return position


def _positions(table: Table, buses: Buses) -> Ints:
    numbers = table.numbers("bus", whole=True)
    table.raise_problems()
    position = np.array([buses.position.get(number, -1) for number in numbers.tolist()])
    table.refuse_rows(position < 0, "the case has no such bus.", "Use a bus number of the case.")
    return position


def _hubs(table: Table, buses: Buses) -> dict[str, Floats]:
    position, names = _positions(table, buses), one_spelling(table.text("hub"))
    weight = table.numbers("weight") if "weight" in table else np.ones(len(table))
    table.raise_problems()
    table.refuse_rows(np.array(names) == "", "the row names no hub.", "Repeat the name on each row.")
    table.refuse_rows(~buses.in_service[position], "this bus is isolated, and has no price.", "Use another.")
    hub = np.unique([name_key(name) for name in names], return_inverse=True)[1]
    table.refuse_rows(_is_repeated(hub * len(buses) + position), "the hub has this bus twice.", "Remove one.")
    table.refuse_rows(np.bincount(hub, weight)[hub] == 0, "the hub's weights are all 0.", "Raise one.")
    table.raise_problems()
    share = weight / np.bincount(hub, weight)[hub]
    return {
        name: np.bincount(position, share * (np.array(names) == name), len(buses)).astype(float)
        for name in dict.fromkeys(names)
    }


def _is_repeated(values: Ints) -> np.ndarray:
    repeated = np.ones(len(values), bool)
    repeated[np.unique(values, return_index=True)[1]] = False
    return repeated
