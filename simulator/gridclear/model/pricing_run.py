"""Keeping penalties out of prices.

The least breach sheds any load that helps at all. The multipliers that justify that are the cap divided by
a tiny shift factor: a penalty in all but name.
"""

import numpy as np

from gridclear.arrays import Flags, Floats
from gridclear.market.clearing import Violation
from gridclear.model.curtailment import allow_backstop
from gridclear.model.prices import shed_mw, surplus_buses
from gridclear.model.solved import Multipliers, Solved
from gridclear.solvers.program import AT_BOUND

MOST_CAPS = 2
ROUNDING_PRICE = 1e-3


def holding_a_penalty(solved: Solved) -> Flags:
    """By interval: whether prices tell what it takes to avoid a breach, rather than what energy is worth."""
    model, lmp = solved.model, solved.lmp
    auction, shed = model.auction, shed_mw(solved)
    is_extreme = np.abs(lmp) > MOST_CAPS * abs(auction.price_cap) + ROUNDING_PRICE
    # Where some demand is shed, a MW more would be shed too. A MW less of surplus saves only the floor.
    sheds_part = np.minimum(shed, auction.demand_mw - shed) > AT_BOUND
    above_cap = sheds_part & (lmp > auction.price_cap + ROUNDING_PRICE)
    below_floor = surplus_buses(solved) & (lmp < auction.price_floor - ROUNDING_PRICE)
    is_short = np.any(shed > AT_BOUND, axis=1, keepdims=True)
    flagged = np.any(is_extreme | above_cap | (below_floor & is_short), axis=1)
    return np.logical_and(flagged, np.arange(model.intervals) < model.binding)


def with_bounded_prices(solved: Solved, intervals: Flags) -> Solved:
    """Those intervals are priced with each bus free to buy at the cap and to spill at the floor."""
    model, own = solved.model, solved.multipliers.complete()
    bounded = solved.pricing_run(solved, allow_backstop, own.is_relaxed).complete()

    def merged(interval: np.ndarray, new: Floats, old: Floats) -> Floats:
        return np.where(intervals[interval], new, np.pad(old, (0, len(new) - len(old))))

    dual = merged(model.rows.interval, bounded.dual, own.dual)
    reduced_cost = merged(model.columns.interval, bounded.reduced_cost, own.reduced_cost)
    lmp = np.where(intervals[:, None], bounded.lmp, own.lmp)
    priced = solved.with_multipliers(Multipliers(dual, reduced_cost, lmp, own.is_relaxed))
    change = np.abs(lmp - own.lmp).max(axis=1)
    changed = np.flatnonzero(change > ROUNDING_PRICE).tolist()
    priced.remarks += tuple(Violation("repriced", "system", float(change[at]), at) for at in changed)
    return priced
