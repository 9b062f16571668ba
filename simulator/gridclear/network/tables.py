"""A network as tables of arrays. Elements name a bus by its position, not by its number."""

from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from gridclear.arrays import Flags, Floats, FrozenArrays, Ints, frozen

RESPONSE_PREFIX = "response:"
"""Of the units that stand for the share of a bus's demand that answers the price."""


class BusKind(IntEnum):
    PQ = 1
    PV = 2
    SLACK = 3
    ISOLATED = 4


@dataclass(frozen=True, eq=False)
class Buses(FrozenArrays):
    number: Ints
    kind: Ints
    load_mw: Floats
    load_mvar: Floats
    shunt_mw: Floats  # consumed at 1 pu
    shunt_mvar: Floats  # injected at 1 pu
    vm: Floats
    va_deg: Floats
    base_kv: Floats
    min_vm: Floats
    max_vm: Floats
    area: Floats | float = 1.0  # labels, by which prices may be grouped
    zone: Floats | float = 1.0

    def __len__(self) -> int:
        return len(self.number)

    @cached_property
    def in_service(self) -> Flags:
        return frozen(~np.isin(self.kind, BusKind.ISOLATED))

    @cached_property
    def position(self) -> dict[int, int]:
        """Position by bus number."""
        return {number: index for index, number in enumerate(self.number.tolist())}


@dataclass(frozen=True, eq=False)
class Branches(FrozenArrays):
    """Lines and transformers, per unit on the system base. A limit that is absent is infinite."""

    name: tuple[str, ...]
    from_bus: Ints
    to_bus: Ints
    resistance: Floats
    reactance: Floats
    charging: Floats
    tap: Floats
    shift_deg: Floats
    rating: Floats
    emergency_rating: Floats  # after an outage
    min_angle_deg: Floats
    max_angle_deg: Floats
    in_service: Flags
    reverse_ratio: Floats | float = 1.0  # the rating toward the from end, as a share of `rating`

    def __len__(self) -> int:
        return len(self.name)

    def rating_for(self, flow_mw: Floats) -> Floats:
        """In the direction of these flows."""
        return np.where(flow_mw < 0, self.rating * self.reverse_ratio, self.rating)

    def rated(self, rating: Floats) -> "Branches":
        """Emergency ratings keep their ratio to these."""
        is_known = np.isfinite(self.rating) & (self.rating > 0)
        ratio = np.divide(self.emergency_rating, self.rating, out=np.ones(len(rating)), where=is_known)
        emergency = np.where(rating == self.rating, self.emergency_rating, rating * ratio)
        return replace(self, rating=rating, emergency_rating=emergency)


@dataclass(frozen=True, eq=False)
class Units(FrozenArrays):
    """Generators and dispatchable loads as filed. Consumption is negative."""

    name: tuple[str, ...]
    bus: Ints
    mw: Floats
    mvar: Floats
    min_mw: Floats
    max_mw: Floats
    min_mvar: Floats
    max_mvar: Floats
    vm: Floats  # the voltage set point
    fixed_power_factor: Flags
    mvar_per_mw: Floats  # 0 where the power factor is not fixed
    in_service: Flags

    def __len__(self) -> int:
        return len(self.name)

    @cached_property
    def is_load(self) -> Flags:
        return frozen((self.min_mw < 0) & (self.max_mw <= 0))


@dataclass(frozen=True, eq=False)
class HvdcLinks(FrozenArrays):
    """HVDC lines. Of `mw` taken at the from end, `mw * (1 - loss_rate) - fixed_loss_mw` arrives.

    In reverse `mw` is negative, and `loss_rate` is a share of what the to end sends.
    """

    name: tuple[str, ...]
    from_bus: Ints
    to_bus: Ints
    mw: Floats
    min_mw: Floats
    max_mw: Floats
    fixed_loss_mw: Floats
    loss_rate: Floats
    from_mvar: Floats  # injected, as is `to_mvar`
    to_mvar: Floats
    from_vm: Floats
    to_vm: Floats
    from_min_mvar: Floats
    from_max_mvar: Floats
    to_min_mvar: Floats
    to_max_mvar: Floats
    in_service: Flags
    gains_in_reverse: bool = False  # as PyPSA's links do: the first formula then holds both ways

    def __len__(self) -> int:
        return len(self.name)

    @cached_property
    def reverse_loss_rate(self) -> Floats:
        """For each MW at the from end, which is negative in reverse."""
        rate = self.loss_rate
        return rate if self.gains_in_reverse else np.where(rate > 0, -rate / (1 - rate), rate)

    def delivery(self, sent_mw: Floats, link: Ints | slice = slice(None)) -> Floats:
        """MW more at the to end for each MW more at the from end, while it runs the way of `sent_mw`."""
        return 1 - self._rate(sent_mw, link)

    def loss_mw(self, sent_mw: Floats) -> Floats:
        return self.in_service * (self.fixed_loss_mw + self._rate(sent_mw, slice(None)) * sent_mw)

    def _rate(self, sent_mw: Floats, link: Ints | slice) -> Floats:
        return np.where(sent_mw < 0, self.reverse_loss_rate[link], self.loss_rate[link])


@dataclass(frozen=True, eq=False)
class Nodes(FrozenArrays):
    """Pricing nodes. Each is a bus without branches, whose injection is spread over other buses by weights.

    So its price is the weighted mean of theirs, and units and demand sit at it as they do at any bus.
    """

    position: Ints  # of each node among the buses
    # By pair of a node and one of its buses:
    node: Ints
    bus: Ints
    weight: Floats


@dataclass(frozen=True, eq=False)
class Network:
    """Switching makes a new `Network`, so a rule may keep its model for as long as it sees the same one."""

    base_mva: float
    buses: Buses
    branches: Branches
    units: Units
    links: HvdcLinks
    nodes: Nodes | None = None

    @cached_property
    def island(self) -> Ints:
        """For each bus, its island: the buses that branches in service join.

        A pricing node whose buses lie in several islands belongs to the largest of those.
        """
        closed, nodes = self.branches.in_service, self.nodes
        island = components(len(self.buses), self.branches.from_bus[closed], self.branches.to_bus[closed])
        if nodes is None:
            return island
        of_bus = island[nodes.bus]
        best_last = np.lexsort((-self.buses.number[nodes.bus], nodes.weight, np.bincount(island)[of_bus]))
        best_first = best_last[::-1]
        node, first = np.unique(nodes.node[best_first], return_index=True)
        joined = island.copy()
        joined[node] = of_bus[best_first[first]]
        return frozen(np.unique(joined, return_inverse=True)[1].astype(np.int64))

    @cached_property
    def is_spread(self) -> Flags:
        """By bus: it is a pricing node that has buses. One without any is an island of its own."""
        return frozen(np.isin(np.arange(len(self.buses)), self.nodes.node if self.nodes else []))

    @cached_property
    def spread(self) -> sparse.csr_array:
        """Bus by bus: the MW that enter the grid at the first for each MW injected at the second."""
        count, nodes = len(self.buses), self.nodes
        itself = sparse.diags_array(1.0 * ~self.is_spread, format="csr")
        if nodes is None:
            return itself
        weight = nodes.weight * (self.island[nodes.bus] == self.island[nodes.node])
        share = weight / np.bincount(nodes.node, weight)[nodes.node]
        return sparse.csr_array(itself + sparse.csr_array((share, (nodes.bus, nodes.node)), (count, count)))

    @cached_property
    def system(self) -> Ints:
        """For each bus, its system: the islands that DC lines in service join."""
        links, island = self.links, self.island
        ends = island[links.from_bus[links.in_service]], island[links.to_bus[links.in_service]]
        return frozen(components(int(island.max()) + 1, *ends)[island])

    def references(self, preferred: int | None = None) -> Ints:
        """Each island's reference bus: `preferred`, else a slack bus, else the one with most capacity.

        The lowest bus number settles a tie, so the order of rows does not matter.
        """
        buses, units = self.buses, self.units
        capacity = np.bincount(units.bus, np.where(units.in_service, units.max_mw, 0).clip(0), len(buses))
        not_preferred = np.arange(len(buses)) != preferred
        not_slack = buses.kind != BusKind.SLACK
        ranked = np.lexsort((buses.number, -capacity.round(6), not_slack, not_preferred, self.is_spread))
        return ranked[np.unique(self.island[ranked], return_index=True)[1]]

    def switched(self, branch_in_service: Flags, link_in_service: Flags) -> "Network":
        return replace(
            self,
            branches=replace(self.branches, in_service=branch_in_service.copy()),
            links=replace(self.links, in_service=link_in_service.copy()),
        )


def components(count: int, first: Ints, second: Ints) -> Ints:
    """Label the connected parts of a graph of `count` nodes, from 0."""
    graph = sparse.coo_array((np.ones(len(first)), (first, second)), shape=(count, count))
    return frozen(connected_components(graph, directed=False)[1].astype(np.int64))
