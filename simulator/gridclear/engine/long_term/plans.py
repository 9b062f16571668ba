"""What a long-term plan hands down: a course for each budget and reservoir, and the price of leaving it."""

from dataclasses import dataclass, replace

import numpy as np

from gridclear.arrays import Flags, Floats
from gridclear.market.storage import Storage

DEPARTURES = np.array([0.002, 0.02, 0.2, 1.0])
"""Where each step away from the course ends, as a share of what is at stake. The first step has the price on
the course, and each other one the price at its far end, found by planning again from there."""
WAYS = np.array([1, -1])  # of a departure: less is left, and more
TO_THE_COURSE = 1e-6
"""$ by which the course is preferred. It settles ties, and is too little to show in a price."""


@dataclass(frozen=True, eq=False)
class BudgetPlan:
    """Arrays are by dispatch period and budget."""

    first_period: int
    so_far: Floats  # the use in the period's span by the period's end
    in_all: Floats  # by the span's end
    owed: Floats  # what minimum outputs still need after the period
    value: Floats
    rise: Floats  # then by way (more use, less) and departure: what the value would gain

    @property
    def end_period(self) -> int:
        return self.first_period + len(self.so_far)


@dataclass(frozen=True, eq=False)
class ReservoirPlan:
    """Arrays are by the start of each dispatch period, and then by store."""

    first_period: int
    is_guided: Flags  # by store
    level_mwh: Floats
    least_mwh: Floats  # from less, it could not reach its final level
    value: Floats  # $/MWh in store
    rise: Floats  # by store, way (a lower level, a higher) and departure

    def level_at(self, boundary: int) -> Floats:
        level: Floats = self.level_mwh[min(boundary - self.first_period, len(self.level_mwh) - 1)]
        return level

    def guided(self, storage: Storage, boundary: int) -> Storage:
        """For an auction that ends then. Where the plan itself ends, stores keep their final levels."""
        if (at := boundary - self.first_period) >= len(self.level_mwh):
            return storage
        capacity, sign = storage.capacity_mwh[:, None], np.array([[1], [-1]])
        away = np.concatenate([-DEPARTURES[::-1], [0], DEPARTURES])
        edges = (self.level_mwh[at, :, None] + away * capacity).clip(0, capacity)
        lower, higher = (self.value[at, :, None, None] + self.rise + sign * TO_THE_COURSE).swapaxes(0, 1)
        price = np.hstack([lower[:, ::-1], higher]) * self.is_guided[:, None]
        final_mwh = np.where(self.is_guided, self.least_mwh[at], storage.final_mwh)
        return replace(storage, final_mwh=final_mwh, final_value=(np.diff(edges), price))


def rises(prices: Floats) -> Floats:
    """From prices by way and departure: never falling as less is left, and never rising as more is."""
    rise = prices - prices[:, :1]
    return np.array([np.maximum.accumulate(rise[0]), np.minimum.accumulate(rise[1])])
