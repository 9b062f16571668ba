"""For each island, class and event:

    adjust * (exposure - free reserve) <= R + effective shared reserve + shortfall + deficit

The exposure is that of each risk generator, each risk group, a manual figure, and the HVDC link. Shared
reserve does not count against the link's own loss. Each risk of a contingent event has its own priced blocks
of shortfall. The deficit, at a penalty, is one for the event.
"""

from collections import defaultdict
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
    CLASSES,
    DEFICIT_PRICE,
    EVENTS,
    GENERATOR,
    HVDC,
    ISLANDS,
    MANUAL,
    SELLING,
    SOURCES,
    Floats,
    Ints,
)

EFFECTIVE_COST = 3e-5  # $/MWh on the largest effective amount of an event, which breaks ties
SHAPE = len(ISLANDS), len(CLASSES), len(EVENTS), len(SOURCES)
FIELDS = "adjustFactor", "freeReserve", "minRisk", "HVDCRampUp", "sharingEffectiveFactor"


class _Risk(NamedTuple):
    name: str
    event: int
    source: int
    members: Floats  # by unit: those whose reserve is lost
    on_branches: Floats  # where a group has any, it loses their flow in place of its members' output


class Risks(Part):
    def __init__(self, offers: ReserveOffers, sharing: ReserveSharing, losses: BranchLosses | None) -> None:
        self._offers, self._sharing, self._losses = offers, sharing, losses

    def constraints(self, model: Model) -> None:
        now, rows = interval_of(model.auction), model.auction.rows_of("risks")
        given = np.zeros((len(FIELDS), *SHAPE))
        given[:, rows["island"], rows["reserve_class"], rows["event"], rows["source"]] = [
            rows[each] for each in FIELDS
        ]
        adjust, free_mw, least_mw, ramp_up_mw, factor = given
        # All of exposure less free reserve that is constant, but for what is by unit.
        constant_mw = -free_mw
        constant_mw[..., MANUAL] += least_mw[..., MANUAL]
        constant_mw[..., [GENERATOR, MANUAL]] += self._sharing.free_mw[::-1, :, None, None]
        constant_mw[..., HVDC] += [now.settings[f"MR{event}"] for event in EVENTS]
        constant_mw[..., CE, HVDC] -= ramp_up_mw[..., CE, HVDC]
        shared = self._effective(model, factor)
        cost = np.tile(DEFICIT_PRICE, len(PRODUCTS))
        deficit = model.add_variables("deficit", len(cost), cost=cost, kind=Kind.SHORTAGE).reshape(
            *SHAPE[:-1]
        )
        scarcity = now.rows("reserve_scarcity")

        for island in range(len(ISLANDS)):
            names, *columns = zip(*_risks(now, island), strict=True)
            event, source, members, on_branches = map(np.array, columns)
            energy = self._lost_energy(model, island, event, source, members, on_branches)
            for reserve_class in range(len(CLASSES)):
                risk, at = self._offers.island[island, reserve_class], (island, reserve_class, event, source)
                exposure = energy + self._offers.held[:, reserve_class] @ members.T + constant_mw[at]
                blocks = only(
                    scarcity, (scarcity["island"] == island) & (scarcity["reserve_class"] == reserve_class)
                )
                shortfall = risk.blocks(model, np.outer(event == CE, blocks["limitMW"]), blocks["price"])
                risk.cover(
                    model, names, (adjust[at] * exposure - shared[at])[None], shortfall + deficit[at[:-1]]
                )

    def shares(self, solved: Solved, bus: int) -> list[Share]:
        return [share for each in PRODUCTS for share in self._offers.island[each].shares(solved, bus)]

    def _effective(self, model: Model, factor: Floats) -> Expression:
        """By island, class, event and source: the shared reserve that counts against it."""
        is_helped = np.broadcast_to(np.arange(len(SOURCES)) != HVDC, SHAPE)
        effective = model.add_variables(
            "effective", factor.size, where=is_helped.ravel(), size=np.inf
        ).reshape(*SHAPE)
        largest = model.add_variables("most_effective", factor[..., 0].size, cost=EFFECTIVE_COST, size=np.inf)
        for name, most in (
            ("effective", factor * self._sharing.received[:, :, None, None]),
            ("most_effective", largest.reshape(*SHAPE[:-1], 1)),
        ):
            model.add_rows(name, effective <= most, where=is_helped, gives_way=Rank.NEVER, auxiliary=True)
        return effective

    def _lost_energy(
        self, model: Model, island: int, event: Ints, source: Ints, members: Floats, on_branches: Floats
    ) -> Expression:
        """By risk."""
        now, links = interval_of(model.auction), model.auction.network.links
        with_output = members * ~on_branches.any(axis=1, keepdims=True)
        secondary_mw = np.array([now.by_unit(f"secondary_{each.lower()}_mw") for each in EVENTS])[event]
        lost = (model.output[0] + now.by_unit("frequency_band_mw")) @ with_output.T - (
            members * secondary_mw
        ).sum(axis=1)
        if len(counted := np.flatnonzero(on_branches.any(axis=0))):
            lost += model.flow(counted)[0] @ on_branches[:, counted].T
        arrives, leaves = (1.0 * (now.bus_island[end] == island) for end in (links.to_bus, links.from_bus))
        received = model.arriving[0] @ arrives - model.transfer[0] @ leaves
        if self._losses:
            received -= self._losses.loss[0, len(now.network.branches) :] @ arrives
        with_link: Expression = lost + received * (source == HVDC)
        return with_link


def _risks(now: Interval, island: int) -> Iterator[_Risk]:
    """A risk generator is a group of one."""
    units, branches = now.network.units, now.network.branches
    unit, no_unit, no_branch = np.arange(len(units)), np.zeros(len(units)), np.zeros(len(branches))
    is_here = now.counts & (now.unit_island == island)
    # A generator that a study adds can trip, like those that the file lists as risks.
    is_added = (now.auction.offers[0].reach_mw[1] > 0) & np.isnan(now.by_unit("is_risk", np.nan))
    is_risk = (now.by_unit("is_risk") > 0) | (is_added & ~np.char.endswith(units.name, SELLING))
    for name, source in ("the manual risk", MANUAL), ("the HVDC link", HVDC):
        for event, kind in enumerate(EVENTS):
            yield _Risk(f"{name} ({kind})", event, source, no_unit, no_branch)
    for alone in np.flatnonzero(is_here & is_risk).tolist():
        for event, kind in enumerate(EVENTS):
            yield _Risk(f"{units.name[alone]} ({kind})", event, GENERATOR, 1.0 * (unit == alone), no_branch)

    groups: dict[tuple[str, int], tuple[Floats, Floats]] = defaultdict(
        lambda: (no_unit.copy(), no_branch.copy())
    )
    rows = now.rows("risk_groups")
    for name, event, member in zip(rows["group"], rows["event"], now.units(rows["unit"]), strict=True):
        if member >= 0 and is_here[member]:
            groups[name, event][0][member] = 1
    rows = now.rows("risk_branches")
    for name, event, line, factor in zip(
        rows["group"], rows["event"], now.lines(rows["branch"]), rows["factor"], strict=True
    ):
        if 0 <= line < len(branches) and now.bus_island[branches.from_bus[line]] == island:
            groups[name, event][1][line] = factor
    for (name, event), weights in groups.items():
        yield _Risk(f"the group {name} ({EVENTS[event]})", event, GENERATOR, *weights)
