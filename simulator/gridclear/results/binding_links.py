"""Which DC lines bind. They have no stored shadow price, so the prices at their ends must tell."""

import numpy as np

from gridclear.arrays import Flags, Floats
from gridclear.market.offers import Offers
from gridclear.network.tables import HvdcLinks

NEAR_MW = 1e-5
LEAST_LINK_PRICE = 1e-3  # a difference of two prices is less exact than a multiplier


def follows_a_curve(links: HvdcLinks, mw: Floats, received_mw: Floats) -> Flags:
    """Whether a line's loss is other than its own rate gives, so that its marginal loss is not known."""
    differs: Flags = np.abs(mw - received_mw - links.loss_mw(mw)) > 10 * NEAR_MW
    return differs


def binding_links(links: HvdcLinks, offers: Offers, mw: Floats, received_mw: Floats, lmp: Floats) -> Flags:
    """By DC line, and first by period if the arrays are. One that carries nothing does not bind.

    Only a cost, a curve of losses or some limit keeps the worth of sending one more MW from 0.
    """
    worth = lmp[..., links.to_bus] * links.delivery(mw) - lmp[..., links.from_bus]
    is_at_limit = np.where(worth > 0, mw >= links.max_mw - NEAR_MW, mw <= links.min_mw + NEAR_MW)
    has_cost = np.isin(np.arange(len(links)), offers.unit[offers.price != 0])
    is_held = is_at_limit | ~(has_cost | follows_a_curve(links, mw, received_mw))
    binds: Flags = is_held & (np.abs(worth) > LEAST_LINK_PRICE) & (np.abs(mw) > NEAR_MW)
    return binds
