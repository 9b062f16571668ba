"""From the answer of a real-time commitment search to orders by dispatch period."""

import numpy as np

from gridclear.arrays import Flags, Floats
from gridclear.engine.forecasts import Lead
from gridclear.engine.plans import Orders
from gridclear.engine.scenario import CommitmentPass
from gridclear.engine.state import State
from gridclear.market.auction import Auction
from gridclear.market.clearing import TOLERANCE_MW


def floors(auction: Auction, online: Flags, mw: Floats) -> Floats:
    """By interval and unit: outputs from which a whole ramp is needed."""
    climbs = np.diff(mw, axis=0) > auction.ramp_up_mw - 100 * TOLERANCE_MW
    is_needed = np.vstack([climbs & online[:-1] & online[1:], np.zeros_like(online[0])])
    return np.where(is_needed, mw, -np.inf)


def only_finishing_its_run(auction: Auction, online: Flags) -> Flags:
    """By interval and unit. Real time keeps a minimum time anyway, and does not round it up."""
    terms = auction.commitment
    assert terms
    first_run = np.logical_and.accumulate(online) & terms.on
    is_held = np.arange(auction.intervals)[:, None] * auction.hours < terms.held_hours
    is_finishing: Flags = first_run & (first_run == is_held).all(axis=0) & ~first_run[-1]
    return is_finishing


def too_high_to_stop(auction: Auction, online: Flags, mw: Floats, intervals_after: Floats) -> Flags:
    """By unit: from these outputs, it could not come down in time for a stop that lies beyond the horizon."""
    terms, last = auction.commitment, auction.availability[-1]
    assert terms
    stop_mw = terms.edge_mw(last.min_mw, auction.ramp_up_mw, auction.ramp_down_mw)[1]
    is_limited = terms.switchable & online[-1] & np.isfinite(intervals_after + auction.ramp_down_mw)
    descent_mw = np.where(is_limited, auction.ramp_down_mw, 0) * np.where(is_limited, intervals_after, 0)
    is_too_high: Flags = is_limited & (mw[-1] > stop_mw + descent_mw + TOLERANCE_MW)
    return is_too_high


def added_orders(
    state: State,
    each: CommitmentPass,
    earlier: Orders,
    lead: Lead,
    online: Flags,
    may_start: Flags,
    floor_mw: Floats | None,
    stays_on: Flags,
) -> Orders | None:
    """A unit that is added at the end stays on until a later search releases it."""
    assert state.status
    count, step = len(lead.periods), each.periods_per_interval
    ordered = earlier.during(range(state.period, max(earlier.end_period, lead.periods.stop + 1)))
    added = (
        np.repeat(online, step, axis=0)[:count]
        & (np.logical_or.accumulate(may_start) | state.status.on)
        & each.decides
    )
    added &= ~ordered[:count]
    floors = np.full((max(count, len(earlier.floors_from(state.period))), len(each.decides)), -np.inf)
    floors[: len(earlier.floors_from(state.period))] = earlier.floors_from(state.period)
    if floor_mw is not None:
        floors[:count] = np.maximum(floors[:count], np.repeat(floor_mw, step, axis=0)[:count])
    added = np.vstack([added, np.tile(added[-1] | stays_on, (len(ordered) - count, 1))])
    if not added.any() and (floor_mw is None or np.isinf(floor_mw).all()):
        return None
    given_period = np.where(added.any(axis=0), state.period, earlier.given_period)
    return Orders.of(state.period, given_period, ordered | added, floors)
