"""The first seconds after a disturbance, with one frequency for all machines of an island. Per unit.

2 sum(h) d(frequency)/dt = sum(shaft) - demand(frequency)
tg d(valve)/dt = Pgs + (1 - frequency) / r - valve,   valve within its limits
tch d(shaft)/dt = valve - shaft
"""

from dataclasses import dataclass

import numpy as np

from gridclear.arrays import Floats, FrozenArrays, Ints
from gridclear.dynamics.machines import Machines
from gridclear.dynamics.plant import Conditions

STEP_SECONDS = 0.05
MOST_PARTS = 50
"""Where inertia is low for its governors and load, a step is taken in up to so many parts."""


@dataclass(frozen=True, eq=False)
class Motion(FrozenArrays):
    """By unit."""

    frequency: Floats
    valve: Floats
    shaft: Floats


class Swing:
    """One island. It asks `demand` of its shafts at nominal frequency, and `damping` more for each unit."""

    def __init__(
        self,
        machines: Machines,
        conditions: Conditions,
        units: Ints,
        start: Motion,
        demand: float,
        damping: float,
    ) -> None:
        self.units, self.demand, self.damping = units, demand, damping
        self.valve, self.shaft = start.valve[units], start.shaft[units]
        self._inertia = 2 * float(machines.h[units].sum())
        self.frequency = 2 * float(machines.h[units] @ start.frequency[units]) / self._inertia
        self._pgs, self._gain = conditions.pgs[units], machines.gain[units]
        self._low, self._high = conditions.min_shaft[units], conditions.max_shaft[units]
        stiffness = (float(self._gain.sum()) + damping) / self._inertia
        self._parts = min(int(2 * stiffness * STEP_SECONDS) + 1, MOST_PARTS)
        self._seconds = STEP_SECONDS / self._parts
        with np.errstate(divide="ignore"):  # a lag of 0 follows at once
            self._valve_way = -np.expm1(-self._seconds / machines.tg[units])
            self._shaft_way = -np.expm1(-self._seconds / machines.tch[units])
        self.rate = self._rate(self.frequency)

    def advance(self) -> None:
        for _ in range(self._parts):
            self._advance_part()

    def _advance_part(self) -> None:
        """Each lag follows its input's value at mid-step, which is exact to second order."""
        middle = self.frequency + self.rate * self._seconds / 2
        valve = self.valve + self._valve_way * (self._pgs + self._gain * (1 - middle) - self.valve)
        valve = np.minimum(np.maximum(valve, self._low), self._high)
        self.shaft = self.shaft + self._shaft_way * ((self.valve + valve) / 2 - self.shaft)
        self.valve, self.rate = valve, self._rate(middle + self.rate * self._seconds / 2)
        self.frequency = middle + self.rate * self._seconds / 2

    def shed(self, demand: float, damping: float) -> None:
        self.demand, self.damping = self.demand - demand, self.damping - damping
        self.rate = self._rate(self.frequency)

    def _rate(self, frequency: float) -> float:
        return (float(self.shaft.sum()) - self.demand - self.damping * (frequency - 1)) / self._inertia
