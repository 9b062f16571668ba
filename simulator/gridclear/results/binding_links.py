"""Which DC lines bind. They have no stored shadow price, so the prices at their ends must tell."""

import numpy as np

from gridclear.arrays import Flags, Floats
from gridclear.market.offers import Offers
from gridclear.network.tables import HvdcLinks

NEAR_MW = 1e-5
LEAST_LINK_PRICE = 1e-3  # a difference of two prices is less exact than a multiplier
MARGINAL_OVER_MEAN = 4  # the most for a loss on a curve: 2 on a parabola, and 3 at the first of even steps


def binding_links(links: HvdcLinks, offers: Offers, mw: Floats, received_mw: Floats, lmp: Floats) -> Flags:
    """By DC line, and first by period if the arrays are. One that carries nothing does not bind.

    Only a cost, a curve of losses or some limit keeps the worth of sending one more MW from 0. That limit may
    be dated, or a rule's own, so a line binds wherever the other two cannot account for the worth.
    """
    at_to, carries = lmp[..., links.to_bus], np.abs(mw) > NEAR_MW
    worth = at_to * links.delivery(mw) - lmp[..., links.from_bus]
    is_at_limit = np.where(worth > 0, mw >= links.max_mw - NEAR_MW, mw <= links.min_mw + NEAR_MW)
    has_cost = np.isin(np.arange(len(links)), offers.unit[offers.price != 0])
    curve_share = (mw - received_mw - links.loss_mw(mw)) / np.where(carries, mw, np.inf)
    is_unaccounted = ~has_cost & (np.abs(worth) > MARGINAL_OVER_MEAN * np.abs(curve_share * at_to))
    binds: Flags = carries & (np.abs(worth) > LEAST_LINK_PRICE) & (is_at_limit | is_unaccounted)
    return binds
