"""The reserve that units offer in one interval."""

import numpy as np

from gridclear.plugin import Auction, Redispatch, Requirement, Reserve, Review, UnitLimits
from gridclear.toolkit import Floats

DEFAULT_SHARE, LEAST_DEFAULT_PRICE = 0.1, 0.1
HELD_MW = 1e-4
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
        """No reserve that is held is paid less than it was offered at."""
        return Reserve(
            mw=mw,
            price=np.maximum(price, self.price * (mw > HELD_MW)),
            cost=(self.price * mw).sum(axis=0),
            outage_charge=np.zeros(len(self.low_mw)) if outage_charge is None else outage_charge,
            requirements=requirements,
            redispatch=redispatch,
        )


def offered_reserve(auction: Auction, interval: int, minutes: float) -> tuple[Floats, Floats]:
    """Its price, and the most that ramps can deliver in time. Both are 0 where there is no offer."""
    price = _default_price(auction, interval) if auction.reserve_price is None else auction.reserve_price
    ramp_mw = np.array([auction.ramp_up_mw, auction.ramp_down_mw]) * (minutes / 60 / auction.hours)
    return np.where(np.isfinite(price), price, 0), np.where(np.isfinite(price), ramp_mw, 0)


def note_default_price(review: Review) -> None:
    if not review.has_reserve_prices:
        review.note(
            f"No unit has a reserve price, so by default each generator offers up and down reserve at "
            f"{DEFAULT_SHARE:.0%} of the price of its last MW, and at least {LEAST_DEFAULT_PRICE:g} $/MWh."
        )


def _default_price(auction: Auction, interval: int) -> Floats:
    offers = auction.offers[interval]
    used = offers.fill(auction.availability[interval].max_mw)
    sells, last = used > 0, np.full(len(offers.fixed_cost), -np.inf)
    np.maximum.at(last, offers.unit[sells], (offers.price + offers.slope * used)[sells])
    price = np.where(np.isfinite(last), np.maximum(DEFAULT_SHARE * last, LEAST_DEFAULT_PRICE), np.inf)
    return np.array([price, price])
