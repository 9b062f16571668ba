"""The pool's two schedules that set money and move nothing. Both clear once a period has been metered."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import numpy as np

from gridclear.arrays import Floats
from gridclear.engine.scenario import Pool, Schedule
from gridclear.engine.state import Period
from gridclear.market.auction import Auction, Availability
from gridclear.market.clearing import Outcome
from gridclear.market.pool import at_dearest_offer, side_payments
from gridclear.market.settlement import Entry

Cleared = dict[str, tuple[Auction, Outcome]]


def pool_entry(
    pool: Pool, period: Period, nodal: Entry, clear: Callable[[Schedule, Auction], Outcome]
) -> tuple[Entry, Cleared]:
    """The nodal entry at the uniform price, with side payments; and the schedules behind it, by name."""
    auction, outcome = period.auction, period.outcome
    # They buy the loss that real time found, so that only limits set them apart from it. An auction's
    # loss is shared among islands by demand, so where there are several, each gets its own as demand.
    loss_mw, own_loss_mw = _loss_by_island(auction, outcome), np.zeros(len(nodal.demand_mw))
    if len(loss_mw) > 1:
        own_loss_mw[auction.references], loss_mw = loss_mw, np.zeros(1)
    ahead = replace(auction, demand_mw=outcome.demand_mw + own_loss_mw, loss_mw=loss_mw)
    unconstrained = clear(pool.unconstrained, ahead)
    if pool.price == "dearest":
        unconstrained = at_dearest_offer(unconstrained, ahead)

    after = replace(
        ahead,
        demand_mw=(nodal.demand_mw + own_loss_mw)[None],
        availability=(_nothing_withheld(auction.availability[0]),),
    )
    hypothetical = clear(pool.hypothetical, after)
    parts = np.zeros(nodal.parts.shape)
    parts[0] = unconstrained.lmp[0]
    side = side_payments(
        auction, parts[0], unconstrained.mw[0], outcome.mw[0], nodal.unit_mw, hypothetical.mw[0]
    )
    cleared = {pool.unconstrained.name: (ahead, unconstrained), pool.hypothetical.name: (after, hypothetical)}
    # A unit's own outage is a part of its nodal price, which the pool does not pay.
    reserve = nodal.reserve and replace(nodal.reserve, outage_charge=np.zeros(len(nodal.unit_mw)))
    return nodal._replace(parts=parts, side_payments=side, reserve=reserve), cleared


def _loss_by_island(auction: Auction, outcome: Outcome) -> Floats:
    network, sent_mw = auction.network, outcome.link_mw[0]
    links = network.links
    bus = np.concatenate([network.units.bus, links.from_bus, links.to_bus, np.arange(len(network.buses))])
    served_mw = outcome.demand_mw[0] - outcome.unserved_mw[0] + outcome.spilled_mw[0]
    injected = np.concatenate([outcome.mw[0], -sent_mw, sent_mw - links.loss_mw(sent_mw), -served_mw])
    return np.bincount(network.island[bus], injected).round(9).clip(0).astype(float)


@lru_cache(maxsize=1)
def _nothing_withheld(units: Availability) -> Availability:
    return replace(units, withheld_mw=np.zeros(len(units.withheld_mw)))
