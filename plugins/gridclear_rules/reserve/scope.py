"""The outages that a period is secured against, and the plan that answers them."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from gridclear.plugin import Auction, Redispatch, Reserve, Violation
from gridclear.toolkit import (
    Aftermath,
    Flags,
    Floats,
    Ints,
    aftermaths,
    named_outages,
    roles_of,
    violations_of,
)
from gridclear_rules.headroom import OUTWARD, Headroom
from gridclear_rules.reserve.options import SecurityOptions
from gridclear_rules.reserve.support import supporting

LAST_RESORT = 100.0
"""An outage's breach is its MW shed, plus this much for each MW of what shedding cannot mend."""


class Point(NamedTuple):
    """The dispatch before any outage."""

    unit_mw: Floats
    link_mw: Floats
    load_mw: Floats  # by bus: the fixed demand that is served


class Scope:
    """Arrays are by outage first. It lasts for as long as the same parts of the grid are in service."""

    def __init__(self, auction: Auction, interval: int, options: SecurityOptions) -> None:
        network = self.network = auction.network
        self._roles = roles_of(auction, interval)
        self.has_load = self._roles.has_load
        self.after = aftermaths(network, named_outages(network, options.outages), self._roles)
        self.intact = Aftermath.of_nothing(network, self._roles.online)
        self.outages = tuple(after.outage for after in self.after)
        self.names = [outage.name for outage in self.outages]
        count, buses = len(self.after), len(network.buses)
        self.survives = np.array([after.online for after in self.after], bool).reshape(
            count, len(network.units)
        )
        self.lit = ~np.array([after.dark for after in self.after], bool).reshape(count, buses)
        link_on = [after.network.links.in_service for after in self.after]
        self.link_on = np.array(link_on, bool).reshape(count, len(network.links))
        self.splits = np.flatnonzero(~self.lit.all(axis=1)).tolist()
        self._offshoots = np.reshape([part for after in self.after for part in after.offshoots], (-1, buses))
        self.stored = options.store_redispatch is not False

    def __len__(self) -> int:
        return len(self.after)

    def fits(self, auction: Auction, interval: int) -> bool:
        if auction.network is not self.network:
            return False
        now, then = (
            (*roles[:-1], self._offshoots @ roles.spare_mw < 0)
            for roles in (roles_of(auction, interval), self._roles)
        )
        return all(map(np.array_equal, now, then))

    def injections_mw(self, point: Point, outages: Ints | list[int] | slice = slice(None)) -> Floats:
        """By outage and bus, before any unit has moved."""
        return self._injections_mw(point, self.survives[outages], self.lit[outages], self.link_on[outages])

    def intact_injection_mw(self, point: Point) -> Floats:
        """By bus."""
        online, link_on = self.intact.online[None], self.network.links.in_service[None]
        injection_mw: Floats = self._injections_mw(point, online, ~self.intact.dark, link_on)[0]
        return injection_mw

    def _injections_mw(self, point: Point, online: Flags, lit: Flags, link_on: Flags) -> Floats:
        links = self.network.links
        injection: Floats = self.by_bus(point.unit_mw * online)
        injection -= point.load_mw * lit
        if len(links):
            np.add.at(injection.T, links.from_bus, -(point.link_mw * link_on).T)
            arriving_mw = point.link_mw - links.loss_mw(point.link_mw)
            np.add.at(injection.T, links.to_bus, (arriving_mw * link_on).T)
        return injection

    def by_bus(self, by_unit: Floats) -> Floats:
        """Sums each row."""
        count, buses = len(by_unit), len(self.network.buses)
        place = np.arange(count)[:, None] * buses + self.network.units.bus
        summed = np.bincount(place.ravel(), by_unit.ravel(), count * buses)
        return summed.astype(float, copy=False).reshape(count, buses)


@dataclass
class Plan:
    """Filled in outage by outage."""

    scope: Scope
    move_mw: Floats  # by outage and unit
    vm: Floats | None = None
    mvar: Floats | None = None
    flow_error_mw: Floats | None = None
    shed_mw: dict[int, Floats] = field(default_factory=dict)  # by bus
    unmended: dict[int, dict[str, float]] = field(default_factory=dict)  # by kind of violation
    price: dict[int, Floats] = field(default_factory=dict)  # by bus
    repriced: bool = False  # the prices are those of another program
    held_mw: Floats | float = 0.0  # by direction and unit: reserve that is held whatever the moves

    def leave_out(self, outage: int, mw: float) -> None:
        """It still failed, by so much, when the search for the joint optimum came to its bound."""
        self.unmended.setdefault(outage, {})["outage_left_out"] = mw

    def reserve_mw(self) -> Floats:
        """Enough for each unit's largest move, up and down."""
        largest: Floats = (OUTWARD[:, None] * self.move_mw).max(axis=1, initial=0) + 0.0
        return np.maximum(largest, self.held_mw)

    def paid_as_offered(self, point: Point, room: Headroom) -> tuple[Reserve, list[Violation]]:
        redispatch, violations = self._finished(point, room.interval)
        return room.cleared(self.reserve_mw(), room.price, redispatch=redispatch), violations

    def paid_at_margin(
        self, point: Point, room: Headroom, bus_price: Floats, reserve_price: Floats
    ) -> tuple[Reserve, list[Violation]]:
        """Prices are by unit. Each is charged what the outages that take it out add to that of its bus."""
        scope, bus, reserve_mw = self.scope, self.scope.network.units.bus, self.reserve_mw()
        charge = sum(
            (price[bus] * ~scope.survives[at] for at, price in self.price.items()), np.zeros(len(bus))
        )
        if self.repriced or self.shed_mw or any(self.unmended.values()):
            net_price, reserve_price = supporting(
                room, point.unit_mw, reserve_mw, bus_price - charge, reserve_price
            )
            charge = bus_price - net_price
        redispatch, violations = self._finished(point, room.interval)
        return room.cleared(reserve_mw, reserve_price, charge, redispatch=redispatch), violations

    def _finished(self, point: Point, interval: int) -> tuple[Redispatch, list[Violation]]:
        scope, unserved_mw = self.scope, dict(self.shed_mw)
        islanded, shed = np.zeros((2, len(scope)))
        shed[list(self.shed_mw)] = [mw.sum() for mw in self.shed_mw.values()]
        for outage in scope.splits:
            cut_off_mw = point.load_mw.clip(0) * ~scope.lit[outage]
            if cut_off_mw.any():
                islanded[outage], unserved_mw[outage] = (
                    cut_off_mw.sum(),
                    cut_off_mw + unserved_mw.get(outage, 0),
                )
        violations = [
            *violations_of("outage_islanded", scope.names, islanded, interval),
            *violations_of("outage_shed", scope.names, shed, interval),
        ]
        for outage, amounts in sorted(self.unmended.items()):
            violations += [Violation(kind, scope.names[outage], amounts[kind], interval) for kind in amounts]
        redispatch = Redispatch(
            outages=scope.outages,
            survives=scope.survives,
            mw=(point.unit_mw + self.move_mw) * scope.survives,
            vm=self.vm,
            mvar=self.mvar,
            unserved_mw=dict(sorted(unserved_mw.items())),
            price=dict(sorted(self.price.items())),
            flow_error_mw=self.flow_error_mw,
            stored=scope.stored,
        )
        return redispatch, violations
