"""For each island, class and event:

    adjust * (exposure - free reserve) <= R + effective shared reserve + shortfall + deficit

The exposure is that of each risk generator, each risk group, a manual figure, and the HVDC link. Shared
reserve does not count against the link's own loss. Each risk of a contingent event has its own priced blocks
of shortfall. The deficit, at a penalty, is one for the event.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gridclear.model import BranchLosses, Expression, Kind, Model, Part, Rank, Solved
from gridclear.plugin import Share
from gridclear_new_zealand.clearing.interval import Interval, interval_of, only
from gridclear_new_zealand.clearing.reserve_offers import PRODUCTS, ReserveOffers
from gridclear_new_zealand.clearing.sharing import ReserveSharing
from gridclear_new_zealand.terms import (
    CE,
    DEFICIT_PRICE,
    EVENTS,
    GENERATOR,
    HVDC,
    MANUAL,
    SOURCES,
    Floats,
    product,
)

EFFECTIVE_COST = 3e-5  # $/MWh on the largest effective amount of an event, which breaks ties
FIELDS = "adjustFactor", "freeReserve", "minRisk", "HVDCRampUp", "sharingEffectiveFactor"


class _Groups(NamedTuple):
    """Those of one island and event. A risk generator is a group of one. Arrays are by group."""

    names: list[str]
    energy: Expression  # that is lost, besides its members' reserve
    members: Floats  # and by unit


class Risks(Part):
    def __init__(self, offers: ReserveOffers, sharing: ReserveSharing, losses: BranchLosses | None) -> None:
        self._offers, self._sharing, self._losses = offers, sharing, losses

    def constraints(self, model: Model) -> None:
        now, rows = interval_of(model.auction), model.auction.rows_of("risks")
        self._given = np.zeros((*self._sharing.free_mw.shape, len(EVENTS), len(FIELDS), len(SOURCES)))
        place = rows["island"], rows["reserve_class"], rows["event"], slice(None), rows["source"]
        self._given[place] = np.transpose([rows[field] for field in FIELDS])
        for island in range(len(self._given)):
            received = self._received(model, now, island)
            for event in range(len(EVENTS)):
                groups = _groups(model, now, island, event)
                for reserve_class in range(self._given.shape[1]):
                    self._cover(model, (island, reserve_class), event, groups, received)

    def shares(self, solved: Solved, bus: int) -> list[Share]:
        return [share for each in PRODUCTS for share in self._offers.island[each].shares(solved, bus)]

    def _cover(
        self, model: Model, own: tuple[int, int], event: int, groups: _Groups, received: Expression
    ) -> None:
        now, (island, reserve_class), kind = interval_of(model.auction), own, EVENTS[event]
        adjust, free_mw, least_mw, ramp_up_mw, factor = self._given[island, reserve_class, event]
        other_free_mw = self._sharing.free_mw[1 - island, reserve_class]
        shared = self._effective(model, own, event, factor)

        lost = groups.energy + self._offers.held[:, reserve_class] @ groups.members.T
        link = received + now.settings[f"MR{kind}"] - ramp_up_mw[HVDC] * (event == CE)
        by_source = {
            GENERATOR: (groups.names, lost + other_free_mw),
            MANUAL: (["the manual risk"], Expression.of([least_mw[MANUAL] + other_free_mw])),
            HVDC: (["the HVDC link"], link.reshape(1)),
        }
        risk, scarcity = self._offers.island[own], now.rows("reserve_scarcity")
        blocks = only(
            scarcity,
            (scarcity["island"] == island) & (scarcity["reserve_class"] == reserve_class) & (event == CE),
        )
        deficit = model.add_variables(
            f"deficit:{product(*own)}:{kind}", cost=DEFICIT_PRICE[event], kind=Kind.SHORTAGE
        )
        for source, (names, exposure) in by_source.items():
            label = f"{SOURCES[source]}_{kind}"
            net = adjust[source] * (exposure - free_mw[source]) - shared[source]
            shortfall = (
                risk.blocks(model, label, len(names), blocks["limitMW"], blocks["price"]) + deficit[:, None]
            )
            risk.add(model, label, [f"{name} ({kind})" for name in names], net[None], shortfall)

    def _effective(self, model: Model, own: tuple[int, int], event: int, factor: Floats) -> Expression:
        """By source: the shared reserve that counts against it."""
        name, is_helped = f"{product(*own)}:{EVENTS[event]}", np.arange(len(SOURCES)) != HVDC
        effective = model.add_variables(f"effective:{name}", len(SOURCES), where=is_helped, size=np.inf)[0]
        largest = model.add_variables(f"most_effective:{name}", cost=EFFECTIVE_COST, size=np.inf)
        for rows, most in ("effective", factor * self._sharing.received[own]), ("most_effective", largest):
            model.add_rows(
                f"{rows}:{name}", effective <= most, where=is_helped, gives_way=Rank.NEVER, auxiliary=True
            )
        return effective

    def _received(self, model: Model, now: Interval, island: int) -> Expression:
        """The net MW that the link brings, after its variable loss."""
        links = now.network.links
        arrives, leaves = (1.0 * (now.bus_island[end] == island) for end in (links.to_bus, links.from_bus))
        received = model.transfer[0] @ (arrives * (1 - links.loss_rate) - leaves)
        return (
            received - self._losses.loss[0, len(now.network.branches) :] @ arrives
            if self._losses
            else received
        )


def _groups(model: Model, now: Interval, island: int, event: int) -> _Groups:
    """A group that has branches in the island loses their flow, in place of its members' output."""
    is_here, units = now.counts & (now.unit_island == island), now.network.units
    alone = np.flatnonzero(is_here & (now.by_unit("is_risk") > 0))
    names, members = [units.name[unit] for unit in alone], list(np.eye(len(units))[alone])
    branches, listed = now.network.branches, now.rows("risk_branches")
    line = now.lines(listed["branch"])
    leaves = (listed["event"] == event) & (line >= 0) & (line < len(branches))
    leaves[leaves] = now.bus_island[branches.from_bus[line[leaves]]] == island
    on_branches = [np.zeros(np.count_nonzero(leaves))] * len(alone)
    for name, is_member in _listed_groups(now, event, set(listed["group"][leaves])):
        factors = np.where(listed["group"] == name, listed["factor"], 0.0)[leaves]
        if (is_member & is_here).any() or factors.any():
            names.append(f"the group {name}")
            members.append(1.0 * (is_member & is_here))
            on_branches.append(factors)
    by_unit, by_branch = (
        np.reshape(members, (len(names), len(units))),
        np.reshape(on_branches, (len(names), np.count_nonzero(leaves))),
    )
    counts_output = by_unit * ~by_branch.any(axis=1, keepdims=True)
    energy = (model.output[0] + now.by_unit("frequency_band_mw")) @ counts_output.T
    energy -= by_unit @ now.by_unit(f"secondary_{EVENTS[event].lower()}_mw")
    return _Groups(
        names, energy + model.flow(line[leaves])[0] @ by_branch.T if leaves.any() else energy, by_unit
    )


def _listed_groups(now: Interval, event: int, with_branches: set[str]) -> Iterator[tuple[str, np.ndarray]]:
    rows = only(now.rows("risk_groups"), now.rows("risk_groups")["event"] == event)
    unit = now.units(rows["unit"])
    for name in sorted({*rows["group"], *with_branches}):
        yield name, np.isin(np.arange(len(now.network.units)), unit[rows["group"] == name])
