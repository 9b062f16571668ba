"""The money of a two-way bidding pool, after Kim, Lee and Jung (2004): one price, and side payments."""

from dataclasses import replace
from typing import Literal

import numpy as np

from gridclear.arrays import Floats
from gridclear.market.auction import Auction
from gridclear.market.clearing import TOLERANCE_MW, Outcome

SIDE_PAYMENTS = ("constrained_on", "constrained_off", "opportunity")
Funding = Literal["demand", "generators", "operator"]


def at_dearest_offer(outcome: Outcome, auction: Auction) -> Outcome:
    """Each island at its dearest accepted offer, unless it accepts none, sheds load or has a surplus."""
    offers, dual = auction.offers[0], outcome.lmp[0]
    # Islands that a DC line holds at one multiplier count as one.
    island = np.unique(auction.network.system + 1j * dual.round(6), return_inverse=True)[1]
    cleared = offers.fill(outcome.mw[0])
    accepted = cleared > TOLERANCE_MW
    dearest = np.full(len(auction.references), -np.inf)
    where = island[auction.network.units.bus[offers.unit]]
    np.maximum.at(dearest, where[accepted], (offers.price + offers.slope * cleared)[accepted])
    usual = np.isfinite(dearest[island]) & (auction.price_floor < dual) & (dual < auction.price_cap)
    parts = np.zeros(outcome.parts.shape)
    parts[0, 0] = np.where(usual, dearest[island], dual)
    return replace(outcome, parts=parts)


def side_payments(
    auction: Auction,
    price: Floats,
    unconstrained_mw: Floats,
    target_mw: Floats,
    metered_mw: Floats,
    hypothetical_mw: Floats,
) -> Floats:
    """$/h by kind (as in SIDE_PAYMENTS) and unit: the margin over its offers that each unit was kept from.

    A unit is paid only for a departure from the unconstrained schedule that was both ordered and made.
    """
    offers, units = auction.offers[0], auction.network.units

    def margin(mw: Floats) -> Floats:
        return price[units.bus] * mw - offers.cost(mw)

    made_mw = np.clip(
        metered_mw, np.minimum(unconstrained_mw, target_mw), np.maximum(unconstrained_mw, target_mw)
    )
    lost = (margin(unconstrained_mw) - margin(made_mw)).clip(0)
    more = np.where(units.is_load, made_mw < unconstrained_mw, made_mw > unconstrained_mw)
    held_back = (auction.availability[0].withheld_mw > 0) & (hypothetical_mw > unconstrained_mw)
    forgone = (margin(hypothetical_mw) - margin(unconstrained_mw)).clip(0) * held_back
    return np.array([lost * more, lost * ~more, forgone])
