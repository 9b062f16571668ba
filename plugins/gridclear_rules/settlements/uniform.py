"""The money of a two-way bidding pool, after Kim, Lee and Jung (2004): one price, and side payments."""

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any, ClassVar, Literal

import numpy as np

from gridclear.plugin import (
    Auction,
    Availability,
    Delivery,
    Funding,
    Options,
    Outcome,
    Prices,
    Settlement,
    SidePayment,
    Terms,
)
from gridclear.toolkit import Floats
from gridclear_rules.settlements.margins import CONSTRAINED, constrained, margin

ACCEPTED_MW = 1e-6


class UniformOptions(Options):
    price: Literal["dual", "dearest"] = "dual"
    funding: Funding = "demand"


class Uniform(Settlement):
    """One price, from a dispatch without the network, and side payments to units that it moves."""

    name = "uniform"
    Options = UniformOptions
    side_payments = (*CONSTRAINED, "opportunity")
    schedules: ClassVar[Mapping[str, tuple[str, Mapping[str, Any]]]] = {
        "unconstrained": ("lp", {"network": "none"}),
        "hypothetical": ("lp", {"network": "none"}),
    }

    def settle(self, delivery: Delivery) -> Terms:
        auction, outcome, funding = delivery.auction, delivery.outcome, self.options.funding
        # Both buy the loss that the dispatch found, so that only limits set them apart from it. An auction's
        # loss is shared among islands by demand, so where there are several, each gets its own as demand.
        loss_mw, own_loss_mw = _loss_by_island(auction, outcome), np.zeros(len(delivery.demand_mw))
        if len(loss_mw) > 1:
            own_loss_mw[auction.references], loss_mw = loss_mw, np.zeros(1)
        if outcome.constraints:  # the rows are lifted, and what their variables injected stands
            own_loss_mw -= outcome.constraints[0].injection_mw
        ahead = replace(auction, demand_mw=outcome.demand_mw + own_loss_mw, loss_mw=loss_mw, constraints=())
        unconstrained = delivery.clear("unconstrained", ahead)
        if self.options.price == "dearest":
            unconstrained = _at_dearest_offer(unconstrained, ahead)
        after = replace(
            ahead,
            demand_mw=(delivery.demand_mw + own_loss_mw)[None],
            availability=(_nothing_withheld(auction.availability[0]),),
        )
        hypothetical = delivery.clear("hypothetical", after)

        offers, price = auction.offers[0], unconstrained.lmp[0][auction.network.units.bus]
        wanted_mw, free_mw = unconstrained.mw[0], hypothetical.mw[0]
        held_back = (auction.availability[0].withheld_mw > 0) & (free_mw > wanted_mw)
        forgone = (margin(offers, price, free_mw) - margin(offers, price, wanted_mw)).clip(0) * held_back
        for_reserve = outcome.reserve[0].margin.clip(0) if outcome.reserve else np.zeros(len(price))
        return Terms(
            demand=Prices(energy=unconstrained.lmp[0]),
            side_payments=[
                *constrained(delivery, price, wanted_mw, for_reserve, funding, is_sold=True),
                SidePayment("opportunity", forgone, funding),
            ],
            schedules={"unconstrained": (ahead, unconstrained), "hypothetical": (after, hypothetical)},
        )


def _at_dearest_offer(outcome: Outcome, auction: Auction) -> Outcome:
    """Each island at its dearest accepted offer, unless it accepts none, sheds load or has a surplus."""
    offers, dual = auction.offers[0], outcome.lmp[0]
    # Islands that a DC line holds at one multiplier count as one.
    island = np.unique(auction.network.system + 1j * dual.round(6), return_inverse=True)[1]
    cleared = offers.fill(outcome.mw[0])
    accepted = cleared > ACCEPTED_MW
    dearest = np.full(len(auction.references), -np.inf)
    where = island[auction.network.units.bus[offers.unit]]
    np.maximum.at(dearest, where[accepted], (offers.price + offers.slope * cleared)[accepted])
    usual = np.isfinite(dearest[island]) & (auction.price_floor < dual) & (dual < auction.price_cap)
    parts = np.zeros(outcome.parts.shape)
    parts[0, 0] = np.where(usual, dearest[island], dual)
    return replace(outcome, parts=parts)


def _loss_by_island(auction: Auction, outcome: Outcome) -> Floats:
    network, sent_mw = auction.network, outcome.link_mw[0]
    links = network.links
    bus = np.concatenate([network.units.bus, links.from_bus, links.to_bus, np.arange(len(network.buses))])
    served_mw = outcome.demand_mw[0] - outcome.unserved_mw[0] + outcome.spilled_mw[0]
    if outcome.constraints:
        served_mw -= outcome.constraints[0].injection_mw
    injected = np.concatenate([outcome.mw[0], -sent_mw, sent_mw - links.loss_mw(sent_mw), -served_mw])
    return np.bincount(network.island[bus], injected).round(9).clip(0).astype(float)


@lru_cache(maxsize=1)
def _nothing_withheld(units: Availability) -> Availability:
    return replace(units, withheld_mw=np.zeros(len(units.withheld_mw)))
