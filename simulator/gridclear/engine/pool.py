"""The pool's two schedules that set money and move nothing. Both clear once a period has been metered."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import numpy as np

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
    # They buy the loss that real time found, so that only limits set them apart from it.
    loss_mw = outcome.loss_mw - auction.network.links.loss_mw(outcome.link_mw).sum()
    ahead = replace(auction, demand_mw=outcome.demand_mw, loss_mw=loss_mw.clip(0), reserves=())
    unconstrained = clear(pool.unconstrained, ahead)
    if pool.price == "dearest":
        unconstrained = at_dearest_offer(unconstrained, ahead)

    after = replace(
        ahead, demand_mw=nodal.demand_mw[None], availability=(_nothing_withheld(auction.availability[0]),)
    )
    hypothetical = clear(pool.hypothetical, after)
    parts = np.zeros(nodal.parts.shape)
    parts[0] = unconstrained.lmp[0]
    side = side_payments(
        auction, parts[0], unconstrained.mw[0], outcome.mw[0], nodal.unit_mw, hypothetical.mw[0]
    )
    cleared = {pool.unconstrained.name: (ahead, unconstrained), pool.hypothetical.name: (after, hypothetical)}
    return nodal._replace(parts=parts, side_payments=side), cleared


@lru_cache(maxsize=1)
def _nothing_withheld(units: Availability) -> Availability:
    return replace(units, withheld_mw=np.zeros(len(units.withheld_mw)))
