"""The reserve that units offer in one interval."""

import numpy as np

from gridclear.plugin import Auction, Redispatch, Requirement, Reserve, UnitLimits
from gridclear.toolkit import Floats, offered_reserve, paid_reserve

OUTWARD = np.array([[1.0], [-1.0]])
"""Arrays of reserve are by direction (up, down) and unit. This is the sign of each direction's move."""


class Headroom:
    """Output plus up reserve stays below `high_mw`, and output less down reserve above `low_mw`.

    `forced_mw` is the dispatch without reserve. A limit that it had to break is moved to there.
    """

    def __init__(
        self, auction: Auction, interval: int, limits: UnitLimits, forced_mw: Floats, minutes: float
    ) -> None:
        self.interval, self.offers = interval, auction.offers[interval]
        self.low_mw, self.high_mw = (
            np.minimum(limits.stable[0], forced_mw),
            np.maximum(limits.stable[1], forced_mw),
        )
        self.reach_mw = np.minimum(limits.reachable[0], forced_mw), np.maximum(limits.reachable[1], forced_mw)
        price, ramp_mw = offered_reserve(auction, interval, minutes)
        self.offered = (self.low_mw < self.high_mw) & (ramp_mw > 0)
        self.price, self.ramp_mw = np.where(self.offered, price, 0), np.where(self.offered, ramp_mw, 0)

    def around(self, unit_mw: Floats) -> Floats:
        """All the reserve that units could hold at this output."""
        return np.minimum(self.ramp_mw, [self.high_mw - unit_mw, unit_mw - self.low_mw]).clip(0)

    def widest_mw(self) -> tuple[Floats, Floats]:
        """The range of output after an outage, over all dispatches and all reserve."""
        low, high = self.reach_mw
        return low - self.around(low)[1], high + self.around(high)[0]

    def cleared(
        self,
        mw: Floats,
        price: Floats,
        outage_charge: Floats | None = None,
        requirements: tuple[Requirement, ...] = (),
        redispatch: Redispatch | None = None,
    ) -> Reserve:
        return paid_reserve(mw, self.price, price, outage_charge, requirements, redispatch)
