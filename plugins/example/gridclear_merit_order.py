"""An example rule. Install it with pip, or pass this file to --plugin."""

import numpy as np

from gridclear.plugin import Auction, Clearing, Prices, Rule, UnitLimits, hookimpl


class MeritOrder(Rule):
    """Fills demand from the cheapest bands up, at one price, and ignores the network."""

    name = "merit-order"

    def clear(self, auction: Auction) -> Clearing:
        mw, prices, unserved, violations = [auction.initial_mw], [], [], []
        for interval, load in enumerate(auction.demand_mw):
            limits, demand = UnitLimits(auction, interval, mw[-1]), load.sum() + auction.loss_mw[interval]
            output, price = cross(auction, interval, limits, demand)
            mw.append(output)
            prices.append([price])
            unserved.append(max(demand - output.sum(), 0) * load.clip(0) / max(load.clip(0).sum(), 1e-9))
            violations += limits.violations(output)
        return Clearing(
            mw=np.array(mw[1:]),
            prices=Prices(energy=np.array(prices)),
            unserved_mw=np.array(unserved),
            loss_mw=auction.loss_mw,
            violations=violations,
        )


def cross(auction: Auction, interval: int, limits: UnitLimits, demand: float) -> tuple[np.ndarray, float]:
    """Outputs, and the lowest price at which supply meets demand."""
    offers, low, high = auction.offers[interval], auction.price_floor, auction.price_cap
    least, most = offers.fill(np.array(limits.reachable))
    if surplus := least.sum() > demand + 1e-6:  # ramps and minimum outputs give way
        least, most = offers.fill(limits.possible[0]), least
    for _ in range(80):  # halve the range of prices, and narrow each band's MW with it
        price = (low + high) / 2
        wanted = np.where(offers.price <= price, np.inf, -np.inf)
        np.divide(price - offers.price, offers.slope, out=wanted, where=offers.slope > 0)
        if (supply := wanted.clip(least, most)).sum() >= demand - 1e-9:
            high, most = price, supply
        else:
            low, least = price, supply
    share = np.clip((demand - least.sum()) / max((most - least).sum(), 1e-12), 0, 1)  # of the bands that tie
    return offers.by_unit(least + share * (most - least)), auction.price_floor if surplus else high


@hookimpl
def gridclear_rules() -> list[type[Rule]]:
    return [MeritOrder]
