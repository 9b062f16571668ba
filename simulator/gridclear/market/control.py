"""Corrective control: what it is asked, and what it answers. Per unit on the system base."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from gridclear.arrays import Floats, FrozenArrays, Ints
from gridclear.dynamics.plant import Conditions, Equilibrium, Plant
from gridclear.market.clearing import Violation
from gridclear.market.rule import Named
from gridclear.network.tables import Network


@dataclass(frozen=True, eq=False)
class Situation(FrozenArrays):
    plant: Plant
    conditions: Conditions  # with the set points as they stand
    before: Equilibrium  # at the start of the replay
    now: Equilibrium
    ahead: Equilibrium  # at rest if nothing is done; `now` if there is no such state
    references: Ints
    flow_limit: Literal["mva", "mw"]
    frequency_band: float  # to either side of nominal

    @property
    def network(self) -> Network:
        return self.conditions.network


@dataclass(frozen=True, eq=False)
class Correction:
    """New set points by unit, and what the control knows of them."""

    pgs: Floats
    vref: Floats
    predicted: Equilibrium | None = None
    unrestored: Sequence[Violation] = ()
    objective: float = 0.0
    iterations: int = 0


class Control(Named, ABC):
    """A way to restore limits in a replay. Its options come from the scenario's `[controls.NAME]`."""

    @abstractmethod
    def correct(self, situation: Situation) -> Correction:
        """Report the limits that cannot be restored, rather than raise."""
