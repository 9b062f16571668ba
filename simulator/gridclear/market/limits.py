"""Where units may be dispatched in one interval, and which limits a dispatch has broken."""

import numpy as np

from gridclear.arrays import Floats
from gridclear.market.auction import Auction
from gridclear.market.clearing import TOLERANCE_MW, Violation, violations_of


class UnitLimits:
    """Three ranges of MW for each unit, each inside the one before.

    `possible`: between zero and the capacity that is offered and not withheld. It never gives way.
    `stable`: also keeps minimum output.
    `reachable`: also keeps ramps, or comes as near to them as `stable` allows.
    """

    def __init__(self, auction: Auction, interval: int = 0, previous_mw: Floats | None = None) -> None:
        previous = auction.initial_mw if previous_mw is None else previous_mw
        online, max_mw = auction.online[interval], auction.max_mw[interval]
        bid_mw, offered_mw = auction.offers[interval].reach_mw
        self._auction, self._interval = auction, interval
        self._min_mw = np.where(online, auction.min_mw[interval], 0)
        # Reserve is not withheld from below minimum output.
        ceiling = np.maximum(max_mw - auction.withheld_mw, np.minimum(self._min_mw, max_mw))
        self._ceiling_mw = np.where(online, ceiling, 0)
        previous = np.where(online, previous, np.nan)
        self._ramp_mw = previous - auction.ramp_down_mw, previous + auction.ramp_up_mw

        low = np.maximum(np.minimum(self._min_mw, 0), bid_mw)
        high = np.minimum(np.maximum(self._ceiling_mw, 0), offered_mw)
        self.possible = low, high
        self.stable = _within((self._min_mw, self._ceiling_mw), self.possible)
        self.reachable = _within(self._ramp_mw, self.stable)

    def violations(self, mw: Floats) -> list[Violation]:
        auction, interval = self._auction, self._interval
        withheld = auction.withheld_mw
        breach = {
            "ramp": np.fmax(self._ramp_mw[0] - mw, mw - self._ramp_mw[1]),
            "min_output": np.maximum(self._min_mw - mw, mw - self._ceiling_mw),
            "withheld_reserve": np.minimum(mw + withheld - auction.max_mw[interval], withheld)
            * auction.online[interval],
        }
        names = auction.network.units.name
        return [
            violation
            for kind, amount in breach.items()
            if (amount > TOLERANCE_MW).any()
            for violation in violations_of(kind, names, amount, interval)
        ]


def _within(inner: tuple[Floats, Floats], outer: tuple[Floats, Floats]) -> tuple[Floats, Floats]:
    """NaN in `inner` is no limit."""
    low, high = outer
    return np.minimum(np.fmax(inner[0], low), high), np.maximum(np.fmin(inner[1], high), low)
