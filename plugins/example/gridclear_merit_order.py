"""An example rule. Install it with pip, or pass this file to --plugin."""

import numpy as np

from gridclear.plugin import Auction, Clearing, Prices, Rule, UnitLimits, hookimpl


class MeritOrder(Rule):
    """Fills demand from the cheapest bands up, at one price, and ignores the network."""

    name = "merit-order"

    def clear(self, auction: Auction) -> Clearing:
        offers, limits = auction.offers[0], UnitLimits(auction)
        if auction.intervals > 1 or offers.slope.any():
            raise ValueError("merit-order clears one interval of step offers")
        least, most = offers.fill(limits.reachable[0]), offers.fill(limits.reachable[1])
        needed = auction.demand_mw[0].sum() + auction.loss_mw[0] - least.sum()

        order = np.argsort(offers.price, kind="stable")
        room = (most - least)[order]
        taken = np.zeros(len(room))
        taken[order] = np.clip(needed - (room.cumsum() - room), 0, room)
        short, load = max(needed - room.sum(), 0), auction.demand_mw[0].clip(0)
        price = (
            auction.price_cap if short > 1e-6 else offers.price[taken > 1e-6].max(initial=auction.price_floor)
        )

        mw = offers.by_unit(least + taken)
        return Clearing(
            mw=mw,
            prices=Prices(energy=price),
            unserved_mw=short * load / load.sum() if short else 0.0,
            loss_mw=auction.loss_mw,
            violations=limits.violations(mw),
        )


@hookimpl
def gridclear_rules() -> list[type[Rule]]:
    return [MeritOrder]
