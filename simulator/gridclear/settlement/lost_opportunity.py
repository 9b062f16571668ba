"""Lost-opportunity cost: what a unit could have earned at its price, beyond what its schedule earns."""

import numpy as np

from gridclear.arrays import Floats
from gridclear.market.auction import Auction
from gridclear.market.clearing import Outcome
from gridclear.market.frequency import INFEED
from gridclear.market.limits import UnitLimits
from gridclear.market.offers import Offers
from gridclear.market.rule_results import ServiceOutcome


def lost_in_dispatch(auction: Auction, outcome: Outcome, price: Floats) -> Floats:
    """$/h by unit, in one interval, within its ramps and beside the reserve that it sold."""
    offers, limits, mw = auction.offers[0], UnitLimits(auction), outcome.mw[0]
    charged, services = infeed_charge_apart(outcome)
    price = price + charged[0]
    up_mw, down_mw = outcome.reserve[0].mw if outcome.reserve else (0, 0)
    low = np.fmax(limits.reachable[0], limits.stable[0] + down_mw)
    high = np.fmin(limits.reachable[1], limits.stable[1] - up_mw)
    best_mw = best_output(offers, price, np.minimum(low, mw), np.maximum(high, mw))
    lost: Floats = price * (best_mw - mw) - offers.cost(best_mw) + offers.cost(mw)
    # Nothing tells what room a service takes, so a unit that moves is taken to give it up.
    lost -= sum(service.margin[0] for service in services)
    return lost.clip(0)


def infeed_charge_apart(outcome: Outcome) -> tuple[Floats, list[ServiceOutcome]]:
    """What it adds to the price of output, by interval and unit; and the other services."""
    others = dict(outcome.services)
    infeed = others.pop(INFEED, None)
    return infeed.price if infeed else np.zeros(outcome.mw.shape), list(others.values())


def best_output(offers: Offers, price: Floats, low: Floats, high: Floats) -> Floats:
    gain = price[offers.unit] - offers.price
    wanted = np.divide(gain, offers.slope, out=np.copysign(np.inf, gain), where=offers.slope > 0)
    return offers.by_unit(wanted.clip(offers.fill(low), offers.fill(high)))
