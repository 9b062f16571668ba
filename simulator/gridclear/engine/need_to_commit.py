"""Whether it could pay to start a unit, or to keep one on. This spares real time most of its searches."""

from typing import NamedTuple

import numpy as np

from gridclear.arrays import Flags, Floats
from gridclear.market.auction import Auction
from gridclear.market.clearing import TOLERANCE_MW, Outcome
from gridclear.market.frequency import NADIR, ROCOF
from gridclear.market.limits import UnitLimits
from gridclear.settlement.lost_opportunity import best_output

NETWORK_BREACHES = "branch_limit", "outage_limit", "angle_limit", "link_limit"
BREACHES = frozenset(
    ("unserved", "surplus", "ramp", "min_output", "constraint", ROCOF, NADIR, *NETWORK_BREACHES)
)


class Prospect(NamedTuple):
    """What the orders as they stand would lead to. Arrays are by interval and unit."""

    online: Flags
    mw: Floats
    price: Floats
    is_short: bool  # load is shed, or a limit gives way
    budget_use: Floats  # by interval and budget


def has_breach(outcome: Outcome) -> bool:
    return any(each.kind in BREACHES for each in outcome.violations)


def trouble(outcome: Outcome) -> int:
    """How bad a dispatch is: 1 if it is short of reserve, 2 if that is a violation, and 3 with a breach."""
    if has_breach(outcome):
        return 3
    short = {
        each.name for held in outcome.reserve for each in held.requirements if each.short_mw > TOLERANCE_MW
    }
    return bool(short) + any(each.element in short for each in outcome.violations)


def could_give_more(whole: Auction, now: Auction) -> Flags:
    """By unit: it could start at once, or is held back for a stop. `whole` is free of the orders."""
    terms, free, ordered = whole.commitment, whole.availability[0], now.availability[0]
    assert terms and free.may_start is not None
    can_start = ~terms.on & free.may_start & (terms.held_hours == 0) & ~ordered.online
    is_held_back = terms.on & (~ordered.online | (ordered.max_mw < free.max_mw - TOLERANCE_MW))
    could: Flags = terms.switchable & free.online & (can_start | is_held_back)
    return could


def production_cost(auction: Auction, prospect: Prospect) -> float:
    by_interval = zip(auction.offers, prospect.mw, prospect.online, strict=True)
    return auction.hours * abs(
        float(sum(offers.cost(mw.clip(0), on).sum() for offers, mw, on in by_interval))
    )


def possible_gain(auction: Auction, prospect: Prospect, reserve_price: float) -> float:
    """$ that units would gain at the prospect's prices, were each free to run whenever it may.

    No other commitment can save more than that, as it is the gap of the Lagrangian relaxation.
    """
    terms, (online, mw, price, *_) = auction.commitment, prospect
    assert terms
    gain, could_run = np.zeros(len(terms.on)), terms.on
    for at, (units, offers) in enumerate(zip(auction.availability, auction.offers, strict=True)):
        assert units.may_start is not None
        could_run = could_run | (units.may_start & (at * auction.hours >= terms.held_hours))
        low, high = UnitLimits(auction, at).stable
        best_mw = best_output(offers, price[at] - reserve_price, low, high)
        best, as_ordered = (
            price[at] * each + reserve_price * (high - each) - offers.cost(each) for each in (best_mw, mw[at])
        )
        gain += (best - as_ordered * online[at]).clip(0) * could_run * units.online * auction.hours
    runs_anyway, never_changes = terms.on | online.any(axis=0), terms.on & online.all(axis=0)
    gain -= terms.switching_cost(np.ones(len(gain), bool)) * ~runs_anyway
    return float(gain.clip(0) @ (terms.switchable & ~never_changes))
