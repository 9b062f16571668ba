"""What the loss of a unit does to frequency, and the limits that a market sets on that."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gridclear.arrays import Flags, Floats, Ints
from gridclear.dynamics.loss_screening import (
    DAMPING_WEIGHT,
    FALL_SECONDS,
    INERTIA_WEIGHT,
    deepest_falls,
    mean_rises,
)
from gridclear.dynamics.machines import Machines
from gridclear.network.tables import Network

INERTIA, RESPONSE, INFEED = "frequency_inertia", "frequency_response", "frequency_infeed"
"""The services. The last has a negative price: it is the charge on an infeed that sets the need."""
ROCOF, NADIR = "rocof", "nadir"  # kinds of violation
TOLERANCE_HZ = 1e-5
MARGIN = 0.02
"""The share of the allowed fall that the linear tests keep back for their error, so that cuts are rare."""


class Dispatches(NamedTuple):
    """By interval and unit."""

    online: Flags
    mw: Floats
    loss_mw: Floats  # what the others must make up if it trips
    most_mw: Floats  # that a governor may take it to
    island: Ints
    island_load_mw: Floats

    def at(self, intervals: Ints) -> "Dispatches":
        return Dispatches(*(each[intervals] for each in self))  # type: ignore[arg-type]


class Losses(NamedTuple):
    """By case."""

    inertia_mws: Floats  # that is left in the island
    rocof_hz_per_s: Floats  # its size, at the first instant; infinite without inertia
    nadir_hz: Floats


class Cover(NamedTuple):
    """By test: the MW of loss that one more of each thing covers. The first test is RoCoF's, if it has a
    limit. The others are the nadir's, one for each time that the fall may take."""

    is_nadir: Flags
    per_mws: Floats  # of inertia
    per_response_mw: Floats  # by test and unit
    per_damping_mw: Floats  # MW of relief for a fall of 1 pu


@dataclass(frozen=True, eq=False)
class Frequency:
    """A scenario's machines, with any limits on the loss of one unit."""

    machines: Machines
    base_mva: float
    nominal_hz: float
    load_damping: float  # per unit of load, for one of frequency
    is_physical: Flags  # by unit: a generator or a store, and no virtual bid or interruptible load
    sustain_hours: float  # for which a store must keep its response up: until the next dispatch
    max_rocof_hz_per_s: float | None = None
    min_nadir_hz: float | None = None

    @property
    def has_limits(self) -> bool:
        return self.max_rocof_hz_per_s is not None or self.min_nadir_hz is not None

    @cached_property
    def inertia_mws(self) -> Floats:
        """By unit."""
        return self.machines.h * self.base_mva * self.is_physical

    @cached_property
    def damping_mw(self) -> Floats:
        return self.machines.rotor_damping * self.base_mva * self.is_physical

    @cached_property
    def response_mw(self) -> Floats:
        """By unit: what its governor asks for at the lowest frequency allowed. More headroom is of no use."""
        machines = self.machines
        asked = machines.gain * (self._allowed_fall - machines.dead_band).clip(0)
        mw: Floats = np.minimum(asked, machines.pmax - machines.pmin).clip(0) * self.base_mva
        return mw * self.is_physical

    @cached_property
    def cover(self) -> Cover:
        tests: list[tuple[ArrayLike, ...]] = []
        if self.max_rocof_hz_per_s is not None:
            per_mws = 2 * self.max_rocof_hz_per_s / self.nominal_hz
            tests.append(([False], [per_mws], np.zeros((1, len(self.is_physical))), [0.0]))
        if fall := self._allowed_fall:
            headroom, each = self.response_mw / self.base_mva, np.ones(len(FALL_SECONDS))
            # A governor with less headroom uses it sooner, so this share is the least that a MW gives.
            share = mean_rises(self.machines, fall, headroom).clip(0) / np.where(headroom, headroom, np.inf)
            tests.append((each > 0, INERTIA_WEIGHT * fall, share, each * DAMPING_WEIGHT * fall))
        return Cover(*map(np.concatenate, zip(*tests, strict=True)))

    @property
    def _allowed_fall(self) -> float:
        return 0.0 if self.min_nadir_hz is None else (1 - self.min_nadir_hz / self.nominal_hz) * (1 - MARGIN)

    def dispatches(
        self, networks: Sequence[Network], online: Flags, mw: Floats, most_mw: Floats, demand_mw: Floats
    ) -> Dispatches:
        """All are by interval, and `demand_mw` also by bus."""
        units, by_bus = networks[0].units, np.array([network.island for network in networks])
        island = by_bus[:, units.bus]
        load_mw = np.zeros(island.shape)
        if self.load_damping:
            by_island, interval = np.zeros(by_bus.shape), np.arange(len(mw))[:, None]
            np.add.at(by_island, (interval, by_bus), demand_mw.clip(0))
            np.add.at(by_island, (interval, island), -mw * units.is_load)
            load_mw = by_island[interval, island]
        mw = mw * self.is_physical
        return Dispatches(online & self.is_physical, mw, mw, most_mw, island, load_mw)

    def after_losing(self, unit: Ints, dispatches: Dispatches, times: Floats | float = 1.0) -> Losses:
        """One case for each of the dispatches, in which that unit is lost, with so many times its output."""
        lost, base = (np.arange(len(unit)), unit), self.base_mva
        online, mw, loss_mw, most_mw, island, load_mw = dispatches
        left, loss_mw = online & (island == island[lost][:, None]), times * loss_mw[lost].clip(0)
        left[lost] = False
        inertia_mws = (left * self.inertia_mws).sum(axis=1)
        with np.errstate(divide="ignore"):
            rocof = loss_mw * self.nominal_hz / np.where(loss_mw > 0, 2 * inertia_mws, 1)
        damping = self.load_damping * load_mw[lost] / base
        fall = deepest_falls(self.machines, left, mw / base, most_mw / base, loss_mw / base, damping)
        return Losses(inertia_mws, rocof, self.nominal_hz * (1 - fall))

    @cached_property
    def cover_online_mw(self) -> Floats:
        """By test and unit: what it covers just by running."""
        cover = self.cover
        return np.outer(cover.per_mws, self.inertia_mws) + np.outer(cover.per_damping_mw, self.damping_mw)

    def held_mw(self, dispatches: Dispatches) -> Floats:
        """By interval and unit: the headroom that its governor could use within the limit."""
        held: Floats = (dispatches.most_mw - dispatches.mw).clip(0, self.response_mw) * dispatches.online
        return held

    def worst_losses(self, dispatches: Dispatches) -> tuple[Ints, Ints]:
        """Intervals and units. Any other unit's loss is smaller than one of these, and takes less cover with
        it under every test."""
        loss_mw = dispatches.loss_mw[:, None]
        own_mw = self.cover_online_mw + self.cover.per_response_mw * self.held_mw(dispatches)[:, None]
        sizes = np.concatenate([loss_mw, loss_mw + own_mw], axis=1)
        is_open, is_worst = dispatches.mw > 0, np.zeros(dispatches.mw.shape, bool)
        while len(interval := np.flatnonzero(is_open.any(axis=1))):
            unit = np.where(is_open, dispatches.loss_mw, -np.inf)[interval].argmax(axis=1)
            is_worst[interval, unit] = True
            is_less = (sizes[interval] <= sizes[interval, :, unit][:, :, None]).all(axis=1)
            is_beside = dispatches.island[interval] == dispatches.island[interval, unit][:, None]
            is_open[interval] &= ~(is_less & is_beside)
        found: tuple[Ints, Ints] = np.nonzero(is_worst)  # type: ignore[assignment]
        return found

    def excess(self, losses: Losses, margins: tuple[float, float] = (0, 0)) -> Floats:
        """By limit (RoCoF, nadir) and case: how far it is passed, in Hz/s and Hz; or 0.

        `margins` are the shares of each that are kept back.
        """
        allowed = np.array(
            [self.max_rocof_hz_per_s or np.inf, self.nominal_hz - (self.min_nadir_hz or -np.inf)]
        )
        # Without inertia the rate is infinite, which no table can sum, so it counts as nominal in a second.
        found = np.array([losses.rocof_hz_per_s.clip(max=self.nominal_hz), self.nominal_hz - losses.nadir_hz])
        beyond = found - (allowed * (1 - np.array(margins)))[:, None]
        return np.where(beyond > TOLERANCE_HZ, beyond, 0)
