"""Lost-opportunity cost: what a unit could have earned at its price, beyond what its schedule earns."""

import numpy as np

from gridclear.arrays import Flags, Floats
from gridclear.market.auction import Auction
from gridclear.market.clearing import Outcome
from gridclear.market.commitment import ROUNDING_HOURS, Commitment
from gridclear.market.intervals import committed, switching_costs
from gridclear.market.limits import UnitLimits
from gridclear.market.offers import Offers


def lost_in_dispatch(auction: Auction, outcome: Outcome, price: Floats) -> Floats:
    """$/h by unit, in one interval and within its ramps."""
    offers, limits, mw = auction.offers[0], UnitLimits(auction), outcome.mw[0]
    low, high = _unsold(limits.reachable, limits, outcome, 0)
    best_mw = best_output(offers, price, np.minimum(low, mw), np.maximum(high, mw))
    lost: Floats = price * (best_mw - mw) - offers.cost(best_mw) + offers.cost(mw)
    return (lost - _from_services(outcome, 0)).clip(0)


def lost_in_commitment(auction: Auction, outcome: Outcome, prices: Floats) -> Floats:
    """$ by unit, were it to choose its own starts and stops. `prices` is by binding interval and unit.

    Where the plan has it running, it moves only within a ramp of the plan's outputs before and after.
    """
    terms, online, hours = auction.commitment, committed(auction, outcome), auction.hours
    assert terms
    running_mw = np.where(online, outcome.mw, np.nan)
    before = np.vstack([np.where(terms.on, auction.initial_mw, np.nan), running_mw])
    after = np.vstack([running_mw[1:], np.full(len(terms.on), np.nan)])
    up, down = auction.ramp_up_mw, auction.ramp_down_mw
    earned, margins = -switching_costs(auction, outcome)[: len(prices)].sum(axis=0), []
    for at, price in enumerate(prices):
        offers, limits, mw = auction.offers[at], UnitLimits(auction, at), running_mw[at]
        near = np.fmax(before[at] - down, after[at] - up), np.fmin(before[at] + up, after[at] + down)
        low, high = _unsold(np.where(online[at], near, np.nan), limits, outcome, at)
        low, high = np.fmin(low, mw), np.fmax(high, mw)
        start_mw, stop_mw = terms.edge_mw(limits.stable[0], up, down)
        if not at:
            start_mw = np.where(terms.on | np.isnan(auction.initial_mw), np.inf, start_mw)
        outputs = [
            best_output(offers, price, np.minimum(low, most), np.minimum(high, most))
            for most in (high, start_mw, stop_mw)
        ]
        for_reserve = outcome.reserve[at].margin if outcome.reserve else 0
        margin = [hours * (price * each - offers.cost(each) + for_reserve) for each in outputs]
        margins.append(np.array(margin))
        mw = outcome.mw[at]
        earned += hours * (
            price * mw - offers.cost(mw, online[at]) + for_reserve + _from_services(outcome, at)
        )
    full, starting, stopping = np.swapaxes(margins, 0, 1)
    can_stop = ~(auction.initial_mw > terms.edge_mw(UnitLimits(auction).stable[0], up, down)[1])
    best = _best_runs(terms, hours, full, full - starting, full - stopping, can_stop)
    is_available = np.all([units.online for units in auction.availability], axis=0)
    lost: Floats = (np.where(terms.switchable, best, full.sum(axis=0)) - earned).clip(0) * is_available
    return lost


def _from_services(outcome: Outcome, at: int) -> Floats | float:
    """$/h by unit. Nothing tells what room a service takes, so a unit that moves is taken to give it up."""
    return sum((service.margin[at] for service in outcome.services.values()), 0.0)


def _best_runs(
    terms: Commitment, hours: float, margin: Floats, at_start: Floats, at_stop: Floats, can_stop: Flags
) -> Floats:
    """By dynamic programming. A run earns `margin`, less what is lost in its first and last intervals."""
    count, units = margin.shape
    total = np.vstack([np.zeros(units), margin.cumsum(axis=0)])
    # By the boundary at which a run starts or stops: the most earned until then.
    started, stopped = np.full((2, count + 1, units), -np.inf)
    # The first row stands for the state that each unit is in, and so has its hours.
    started[0], stopped[0] = np.where(terms.on, 0, -np.inf), np.where(terms.on, -np.inf, 0)
    on_hours, off_hours = np.zeros((2, count + 1, units))
    on_hours[0], off_hours[0] = np.where(terms.on, terms.hours, 0), np.where(terms.on, 0, terms.hours)
    stopped[0] = np.where(terms.on & can_stop & (terms.held_hours == 0), -terms.stop_cost, stopped[0])
    started[0] = np.where(
        ~terms.on & (terms.held_hours == 0), -terms.switching_cost(np.ones(units, bool)), started[0]
    )
    for now in range(1, count):
        since = hours * (now - np.arange(now))[:, None] + ROUNDING_HOURS
        edges = at_start[:now] + at_stop[now - 1]
        edges[-1] = np.maximum(at_start[now - 1], at_stop[now - 1])
        run = started[:now] + total[now] - total[:now] - edges - terms.stop_cost
        stopped[now] = np.where(since + on_hours[:now] >= terms.min_up_hours, run, -np.inf).max(axis=0)
        off = since + off_hours[:now]
        cost = terms.start_cost[(off[:, None] >= terms.cools_hours).sum(axis=1), np.arange(units)]
        started[now] = np.where(off >= terms.min_down_hours, stopped[:now] - cost, -np.inf).max(axis=0)
    to_the_end = started[:count] + total[count] - total[:count] - at_start
    best: Floats = np.maximum(to_the_end.max(axis=0), stopped.max(axis=0))
    return best


def _unsold(
    wanted: Floats | tuple[Floats, Floats], limits: UnitLimits, outcome: Outcome, at: int
) -> tuple[Floats, Floats]:
    """The part of a range that keeps the unit's limits, and the reserve that it sold. NaN is no limit."""
    up_mw, down_mw = outcome.reserve[at].mw if outcome.reserve else (0, 0)
    return np.fmax(wanted[0], limits.stable[0] + down_mw), np.fmin(wanted[1], limits.stable[1] - up_mw)


def best_output(offers: Offers, price: Floats, low: Floats, high: Floats) -> Floats:
    gain = price[offers.unit] - offers.price
    wanted = np.divide(gain, offers.slope, out=np.copysign(np.inf, gain), where=offers.slope > 0)
    return offers.by_unit(wanted.clip(offers.fill(low), offers.fill(high)))
