"""What gives way in a market run when an island has no equilibrium, until the next dispatch. Per unit."""

from dataclasses import replace

import numpy as np

from gridclear.arrays import Flags, Floats
from gridclear.dynamics.equilibrium_solver import Collapse
from gridclear.dynamics.plant import Conditions, Plant
from gridclear.engine.physics.state import Physical

VOLTAGE_STEPS = 10
"""An island whose voltages collapse sheds its load in this many equal steps."""


def curtail(plant: Plant, physical: Physical, collapse: Collapse, steps_taken: int) -> None:
    """Curtail the first of these that has anything left.

    shortage            bidding loads, exports by DC line, fixed load
    surplus             imports by DC line, minimum outputs, fixed injection, units without a governor
    voltage collapse    all load, of either sign, together
    """
    conditions, buses, side = physical.conditions, collapse.buses, np.sign(collapse.short)
    inside, (low, high) = buses[conditions.network.units.bus], physical.shaft_range
    # What each takes from the island, counted so that more than 0 adds to the trouble.
    by_unit = -(side or 1) * held_power(plant, conditions) * inside
    by_link, by_bus = side * exports(conditions, buses), side * conditions.load[0] * buses

    def kept(taken: Floats) -> Floats:
        share = (abs(collapse.short) * 1.001 + 1e-5) / max(taken.clip(0).sum(), 1e-9)
        return np.where(taken > 0, max(1 - share, 0), 1.0)

    if not side:
        left = 1 - 1 / max(VOLTAGE_STEPS - steps_taken, 1)
        physical.served = np.where(buses, physical.served * left, physical.served)
        hold(physical, by_unit > 0, -by_unit * left)
    elif side > 0 and (by_unit > 0).any():
        hold(physical, by_unit > 0, -by_unit * kept(by_unit))
    elif (by_link > 0).any():
        physical.conditions = replace(conditions, link_p=conditions.link_p * kept(by_link))
    elif side < 0 and (lowered := inside & (low > 0) & (plant.machines.gain > 0)).any():
        physical.shaft_range = np.array([np.where(lowered, 0, low), high])
    elif (by_bus > 0).any():
        physical.served = physical.served * kept(by_bus)
    else:
        hold(physical, by_unit > 0, by_unit * kept(by_unit))


def held_power(plant: Plant, conditions: Conditions) -> Floats:
    """By unit: the output of those without a governor, such as bidding loads."""
    held = conditions.online & (plant.machines.gain == 0)
    return np.where(held, conditions.pgs.clip(conditions.min_shaft, conditions.max_shaft), 0)


def exports(conditions: Conditions, buses: Flags) -> Floats:
    """By DC line: what it is set to carry away from these buses."""
    links = conditions.network.links
    away: Floats = conditions.link_p * links.in_service * (1.0 * buses[links.from_bus] - buses[links.to_bus])
    return away


def hold(physical: Physical, units: Flags, power: Floats) -> None:
    physical.shaft_range = np.where(units, power, physical.shaft_range)
