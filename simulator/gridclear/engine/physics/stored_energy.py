"""What stores have left during a replay. Per unit, and seconds."""

from dataclasses import replace

import numpy as np

from gridclear.arrays import Floats
from gridclear.dynamics.models.governors import LAST_SECONDS
from gridclear.dynamics.plant import Conditions
from gridclear.engine.state import State


def energy_range(grid: State) -> Floats:
    """By unit: what it can still take, and give. Infinite unless it is a store."""
    energy = np.full((2, len(grid.network.units)), np.inf)
    if storage := grid.storage:
        taken, given = storage.range_mw(1 / 3600, grid.availability.inflow_to(storage))
        energy[:, storage.unit] = np.array([-taken, given]).clip(0) / grid.network.base_mva
    return energy


def drain(grid: State, output: Floats, seconds: float) -> None:
    if storage := grid.storage:
        mw = output[storage.unit] * grid.network.base_mva
        grid.storage = storage.moved_on(mw, seconds / 3600, grid.availability.inflow_to(storage))


def within_energy(grid: State, conditions: Conditions, limits: Conditions) -> Conditions:
    """`conditions`, with the shaft limits of `limits` narrowed to what stores can keep up until the next
    second. The same object if that changes nothing."""
    if not grid.storage:
        return conditions
    taken, given = energy_range(grid) / LAST_SECONDS
    low, high = np.clip([limits.min_shaft, limits.max_shaft], -taken, given)
    if np.array_equal(low, conditions.min_shaft) and np.array_equal(high, conditions.max_shaft):
        return conditions
    return replace(conditions, min_shaft=low, max_shaft=high)
