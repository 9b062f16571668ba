"""What a power flow is asked to meet, and which source or bus takes up the rest."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gridclear.arrays import Flags, Floats, FrozenArrays, Ints
from gridclear.network.tables import BusKind, Network


@dataclass(frozen=True, eq=False)
class SetPoints(FrozenArrays):
    unit_mw: Floats
    unit_mvar: Floats  # counts only where the bus does not hold its voltage
    unit_vm: Floats
    online: Flags
    slack_weight: Floats  # by unit; an island with no weight online leaves all to its slack bus
    load_mw: Floats
    load_mvar: Floats
    link_mw: Floats  # taken at the from end

    @classmethod
    def of(cls, network: Network, **changes: ArrayLike) -> "SetPoints":
        """The filed values, with copies of `changes` in place of the fields that they name."""
        units, buses = network.units, network.buses
        weights = np.zeros(len(units))
        filed = units.mw, units.mvar, units.vm, units.in_service, weights, buses.load_mw, buses.load_mvar
        values: dict[str, Any] = dict(zip(_NAMES, (*filed, network.links.mw), strict=True))
        for name, change in changes.items():
            if name not in values:
                raise TypeError(f"{name} is not a set point. Use one of: {', '.join(_NAMES)}.")
            new = np.array(change, values[name].dtype)
            if new.shape != values[name].shape or not np.isfinite(new).all():
                raise ValueError(f"{name} needs {len(values[name])} finite values.")
            if name == "slack_weight" and (new < 0).any():
                raise ValueError("slack_weight cannot be negative.")
            values[name] = new
        return cls(**values)


_NAMES = [field.name for field in fields(SetPoints)]


@dataclass(frozen=True, eq=False)
class BusRoles(FrozenArrays):
    """Which angles and magnitudes a power flow solves for."""

    island: Ints
    energised: Flags
    slack: Ints  # one bus of each energised island
    holds_vm: Flags

    @cached_property
    def free(self) -> Flags:
        """Over [all va, all vm], and so also over the equations [all P, all Q] that fix them."""
        free = np.concatenate([self.energised, self.energised & ~self.holds_vm])
        free[self.slack] = False
        return free

    def island_sum(self, by_bus: Floats) -> Floats:
        """For each bus, the sum over its island."""
        return np.bincount(self.island, by_bus).astype(np.float64, copy=False)[self.island]

    def shares(self, weight: Floats, otherwise: Floats) -> Floats:
        """Bus weights scaled to sum to 1 in each island. An island without any takes `otherwise`."""
        total = self.island_sum(weight)
        shares = np.where(total > 0, weight / np.where(total > 0, total, 1), otherwise)
        return np.where(self.energised, shares, 0.0)


def mvar_sources(network: Network) -> tuple[Ints, Floats, Floats]:
    """The bus, least Mvar and most Mvar of each unit, then of DC lines' from ends, then of their to ends."""
    units, links = network.units, network.links
    return (
        np.concatenate([units.bus, links.from_bus, links.to_bus]),
        np.concatenate([units.min_mvar, links.from_min_mvar, links.to_min_mvar]),
        np.concatenate([units.max_mvar, links.from_max_mvar, links.to_max_mvar]),
    )


class Sources:
    """All that can hold a voltage, for one set of units online: units, then DC lines' from and to ends."""

    def __init__(self, network: Network, online: Flags) -> None:
        buses, units, links, island = network.buses, network.units, network.links, network.island
        self._network, self.online = network, online
        running = online & buses.in_service[units.bus]
        self.slack_unit = _slack_units(network, running)
        slack = units.bus[self.slack_unit]
        energised = np.isin(island, island[slack])
        self.link_on: Flags = links.in_service & energised[links.from_bus] & energised[links.to_bus]
        self.unit_on: Flags = running & energised[units.bus]

        self.bus, self._min_mvar, self._max_mvar = mvar_sources(network)
        self._on = np.concatenate([self.unit_on, self.link_on, self.link_on])
        holds_vm = (buses.kind != BusKind.PQ) & (self.by_bus(np.ones(len(self.bus))) > 0)
        terminals = np.concatenate([links.from_bus[self.link_on], links.to_bus[self.link_on]])
        holds_vm[slack] = holds_vm[terminals] = True
        self.roles = BusRoles(island, energised, slack, holds_vm)

        self._holding = np.flatnonzero(self._on & holds_vm[self.bus])
        last_first = self._holding[::-1]
        self._sets_vm = last_first[np.unique(self.bus[last_first], return_index=True)[1]]

    def by_bus(self, by_source: Floats) -> Floats:
        sums = np.bincount(self.bus[self._on], by_source[self._on], len(self._network.buses))
        return sums.astype(np.float64, copy=False)

    def mw(self, points: SetPoints) -> Floats:
        arriving_mw = points.link_mw - self._network.links.loss_mw(points.link_mw)
        return np.where(self._on, np.concatenate([points.unit_mw, -points.link_mw, arriving_mw]), 0.0)

    def mvar(self, points: SetPoints) -> Floats:
        links = self._network.links
        return np.where(self._on, np.concatenate([points.unit_mvar, links.from_mvar, links.to_mvar]), 0.0)

    def held_vm(self, points: SetPoints) -> Floats:
        """By bus, 0 where none is held. Of several sources on a bus the last sets it, as in MATPOWER."""
        links, vm = self._network.links, np.zeros(len(self._network.buses))
        by_source = np.concatenate([points.unit_vm, links.from_vm, links.to_vm])
        vm[self.bus[self._sets_vm]] = by_source[self._sets_vm]
        return vm

    def slack_shares(self, points: SetPoints) -> Floats:
        """By source: its share of what its island's set points leave unmet."""
        island, shares = self.roles.island[self.bus], np.zeros(len(self.bus))
        shares[: len(self.unit_on)] = points.slack_weight * self.unit_on
        total = np.bincount(island, shares)
        shares[self.slack_unit] += total[island[self.slack_unit]] == 0
        shares /= np.where(total > 0, total, 1)[island]
        return shares

    def bus_mvar_limits(self) -> tuple[Floats, Floats]:
        return self.by_bus(self._min_mvar), self.by_bus(self._max_mvar)

    def share_mvar(self, points: SetPoints, bus_mvar: Floats) -> Floats:
        """By source. Those that hold a bus's voltage all sit at the same point of their ranges."""
        holding, bus = self._holding, self.bus[self._holding]

        def at_bus(values: Floats) -> Floats:
            sums: Floats = np.bincount(bus, values).astype(np.float64, copy=False)[bus]
            return sums

        limits, needed = np.array([self._min_mvar[holding], self._max_mvar[holding]]), bus_mvar[bus]
        finite = np.isfinite(limits)
        if not finite.all():
            ample = np.abs(needed) + at_bus(np.where(finite, np.abs(limits), 0).sum(axis=0))
            limits = np.where(finite, limits, np.sign(limits) * ample)
        low, span = limits[0], limits[1] - limits[0]
        weight = np.where(np.abs(at_bus(span)) > 1e-12, span, 1.0)
        mvar = self.mvar(points)
        mvar[holding] = low + (needed - at_bus(low)) * weight / at_bus(weight)
        return mvar


def _slack_units(network: Network, running: Flags) -> Ints:
    """For each island that has a generator running: the first at a filed slack bus, else the biggest."""
    buses, units = network.buses, network.units
    able = np.flatnonzero(running & ~units.is_load)
    bus = units.bus[able]
    filed = buses.kind[bus] == BusKind.SLACK
    ranked = able[np.lexsort((buses.number[bus], np.where(filed, 0, -units.max_mw[able]), ~filed))]
    return ranked[np.unique(network.island[units.bus[ranked]], return_index=True)[1]]
