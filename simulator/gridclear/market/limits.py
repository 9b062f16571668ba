"""Where units may be dispatched in one interval, and which limits a dispatch has broken."""

from functools import lru_cache

import numpy as np

from gridclear.arrays import Floats, frozen
from gridclear.market.auction import Auction, Availability
from gridclear.market.clearing import TOLERANCE_MW, Violation, violations_of
from gridclear.market.offers import Offers


class UnitLimits:
    """Three ranges of MW for each unit, each inside the one before.

    `possible`: between zero and the capacity that is offered and not withheld. It never gives way.
    `stable`: also keeps minimum output.
    `reachable`: also keeps ramps, or comes as near to them as `stable` allows.
    """

    def __init__(self, auction: Auction, interval: int = 0, previous_mw: Floats | None = None) -> None:
        self._auction, self._interval = auction, interval
        self._ranges = ranges = _ranges(auction.availability[interval], auction.offers[interval])
        previous = (auction.initial_mw if previous_mw is None else previous_mw) + ranges.nan_if_offline
        self._ramp_mw = previous - auction.ramp_down_mw, previous + auction.ramp_up_mw
        self.possible, self.stable = ranges.possible, ranges.stable
        self.reachable = _within(self._ramp_mw, self.stable)

    def violations(self, mw: Floats) -> list[Violation]:
        ranges, units = self._ranges, self._auction.availability[self._interval]
        past_ramp = np.fmax(self._ramp_mw[0] - mw, mw - self._ramp_mw[1])
        past_range = np.maximum(ranges.min_mw - mw, mw - ranges.free_mw)
        if not np.count_nonzero(np.fmax(past_ramp, past_range) > TOLERANCE_MW):
            return []
        breach = {
            "ramp": past_ramp,
            "min_output": np.maximum(
                ranges.min_mw - mw, np.where(ranges.ceiling_mw < 0, mw - ranges.ceiling_mw, 0)
            ),
            "withheld_reserve": np.minimum(mw - ranges.free_mw, units.withheld_mw) * (ranges.ceiling_mw >= 0),
        }
        names = self._auction.network.units.name
        return [each for kind in breach for each in violations_of(kind, names, breach[kind], self._interval)]


class _Ranges:
    """What does not depend on the last dispatch, and so seldom changes."""

    def __init__(self, units: Availability, offers: Offers) -> None:
        self.nan_if_offline = np.where(units.online, 0, np.nan)
        self.min_mw = np.where(units.online, units.min_mw, 0)
        bid_mw, offered_mw = offers.reach_mw
        capacity = np.where(np.isinf(units.max_mw) & (units.withheld_mw > 0), offered_mw, units.max_mw)
        self.free_mw = np.where(units.online, capacity - units.withheld_mw, 0)
        # Reserve is not withheld from below minimum output.
        self.ceiling_mw = np.where(
            units.online, np.maximum(self.free_mw, np.minimum(self.min_mw, units.max_mw)), 0
        )
        low, high = (
            np.maximum(self.min_mw.clip(max=0), bid_mw),
            np.minimum(self.ceiling_mw.clip(0), offered_mw),
        )
        self.possible = frozen(low), frozen(high)
        low, high = _within((self.min_mw, self.ceiling_mw), self.possible)
        self.stable = frozen(low), frozen(high)


_ranges = lru_cache(maxsize=4)(_Ranges)


def _within(inner: tuple[Floats, Floats], outer: tuple[Floats, Floats]) -> tuple[Floats, Floats]:
    """NaN in `inner` is no limit."""
    low, high = outer
    return np.minimum(np.fmax(inner[0], low), high), np.maximum(np.fmin(inner[1], high), low)
