"""The equipment that answers a disturbance, what it is asked to do, and where it comes to rest. Per unit."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridclear.arrays import Flags, Floats, FrozenArrays, Ints, frozen
from gridclear.dynamics.machines import Machines
from gridclear.network.tables import Network


@dataclass(frozen=True, eq=False)
class LoadModel(FrozenArrays):
    """After Karlsson and Hill (1994). Each array is a column of two values: for P, then for Q.

    load = nominal (v^exponent (1 + per_frequency (frequency - 1)) + recovered),   v = vm / starting vm
    recovery_seconds d(recovered)/dt = v^rested_exponent - v^exponent - recovered
    """

    exponent: Floats
    rested_exponent: Floats  # the same as `exponent` where load does not recover
    per_frequency: Floats
    recovery_seconds: float

    @cached_property
    def recovers(self) -> bool:
        return bool((self.exponent != self.rested_exponent).any())

    @cached_property
    def is_constant(self) -> bool:
        return not (self.exponent.any() or self.rested_exponent.any() or self.per_frequency.any())


@dataclass(frozen=True, eq=False)
class TapChangers(FrozenArrays):
    branch: Ints
    bus: Ints  # the one whose voltage it holds
    direction: Floats  # +1 where a higher ratio lowers that voltage, else -1
    vm: Floats
    min_ratio: Floats
    max_ratio: Floats
    step: Floats  # 0 for a continuous one
    dead_band: Floats  # to either side of `vm`
    delay_seconds: Floats

    def __len__(self) -> int:
        return len(self.branch)


@dataclass(frozen=True, eq=False)
class Conditions(FrozenArrays):
    """All that an equilibrium depends on, besides the plant."""

    network: Network
    dark: Flags  # by bus: blacked out, whatever it is joined to
    # By unit:
    online: Flags
    pgs: Floats
    vref: Floats
    min_shaft: Floats
    max_shaft: Floats
    # By kind of power (P, Q) and bus:
    load: Floats  # at the starting voltage and nominal frequency
    recovered: Floats
    # By DC line:
    link_p: Floats  # taken at the from end
    link_q: Floats  # injected, by end (from, to)
    ratio: Floats  # by tap changer
    rested: float = 0.0
    """How much of the way to rest load recovers at once, beyond `recovered`: 1 for the long term."""
    agc_at_rest: bool = False
    taps_at_rest: Flags | bool = False  # as continuous ones


@dataclass(frozen=True, eq=False)
class Equilibrium(FrozenArrays):
    """Whatever is off or dark shows 0. Arrays with two rows hold P, then Q."""

    vm: Floats
    va_rad: Floats
    frequency: Floats  # by bus
    output: Floats  # by unit, at its terminal
    shaft: Floats
    pgs: Floats  # with what AGC has added
    load: Floats  # by bus, without shunts
    flow: Floats  # into each branch end: all from ends, then all to ends
    ratio: Floats

    @cached_property
    def live(self) -> Flags:
        return frozen(self.vm > 0)

    def consumed(self, network: Network) -> Floats:
        """P by bus, of fixed and of bidding loads."""
        units = network.units
        taken: Floats = self.load[0] - np.bincount(units.bus, self.output[0] * units.is_load, len(self.vm))
        return taken

    def loading(self, in_mva: bool) -> Floats:
        """By branch: the larger of its ends' flows."""
        by_end = np.hypot(*self.flow) if in_mva else np.abs(self.flow[0])
        larger: Floats = by_end.reshape(2, -1).max(axis=0)
        return larger


@dataclass(frozen=True, eq=False)
class Plant:
    """`filed` and `start` are the operating point of the network file, from which set points are taken."""

    machines: Machines
    loads: LoadModel
    taps: TapChangers
    nominal_hz: float
    filed: Conditions
    start: Equilibrium

    def live(self, network: Network, online: Flags) -> Flags:
        """By bus: whether its island has a machine online to give it a voltage."""
        held = np.zeros(len(network.buses), bool)
        held[network.island[network.units.bus[online & self.machines.forms_grid]]] = True
        return held[network.island] & network.buses.in_service

    def energised(self, conditions: Conditions) -> Flags:
        """Likewise, unless it is blacked out."""
        live, island = self.live(conditions.network, conditions.online), conditions.network.island
        return live & ~np.isin(island, island[conditions.dark]) if conditions.dark.any() else live
