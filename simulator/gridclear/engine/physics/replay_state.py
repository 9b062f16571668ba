"""All that a replay keeps from one instant to the next."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from gridclear.arrays import Flags, Floats, Ints
from gridclear.engine.physics import transients
from gridclear.engine.physics.conditions import load_asked
from gridclear.engine.physics.state import Fault, Physical
from gridclear.engine.state import State
from gridclear.market.control import Correction, Situation


class Swings(NamedTuple):
    """Samples of the time domain. The last axis of each value is time."""

    rotors: Ints
    live: Flags
    is_faulted: bool
    seconds: Floats
    angle: Floats  # by rotor: radians from its island's centre of inertia
    speed: Floats  # by rotor, less nominal
    vm: Floats  # by live bus

    def before(self, seconds: float) -> "Swings":
        count = self.seconds.searchsorted(seconds)
        return Swings(*self[:3], *(values[..., :count] for values in self[3:]))


class Incident(NamedTuple):
    seconds: float
    kind: str
    element: str
    amount: float = 0.0


@dataclass
class ReplayState:
    grid: State
    physical: Physical
    tap_wait: Floats  # seconds outside the dead band, signed as the ratio must move
    overloaded_since: Floats  # by branch; infinite if it is not
    stages_shed: Ints  # by bus
    low_since: Floats  # by stage of shedding and bus; infinite if frequency is not below it
    bid_load: Floats  # by unit: what a bidding load takes unless it is shed
    seconds: float = 0.0
    incidents: list[Incident] = field(default_factory=list)
    traces: list[transients.Trace] = field(default_factory=list)
    swings: list[Swings] = field(default_factory=list)  # since the last record
    faults: list[Fault] = field(default_factory=list)  # that are on now
    correction: Correction | None = None
    situation: Situation | None = None  # which that answered

    @property
    def asked(self) -> Floats:
        """P by bus, of fixed and of bidding loads, before shedding."""
        fixed, bid = load_asked(self.grid, self.physical)[0], self.bid_load * self.grid.availability.online
        asked: Floats = fixed + np.bincount(self.grid.network.units.bus, bid, len(fixed))
        return asked

    @property
    def swinging(self) -> Flags:
        """By bus: whether a transient tells its frequency now."""
        island = self.grid.network.island
        return np.isin(
            island, [island[trace.reference] for trace in self.traces if trace.covers(self.seconds)]
        )
