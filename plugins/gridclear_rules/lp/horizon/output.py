"""Output in each interval, as the sum of offered bands, and ramps between intervals."""

from collections.abc import Sequence

import numpy as np

from gridclear.plugin import Auction, Offers
from gridclear.toolkit import Flags, Floats, Ints
from gridclear_rules.lp.horizon.model import Model

FIRST_TANGENTS = 4


class Output:
    """`mw = base * on + sum(bands)` by interval and resource, where `base` is the output nearest to 0 MW.

    `on` holds columns: a unit's status, or the model's constant one. Costs are in $/h.
    """

    def __init__(self, model: Model, offers: Sequence[Offers], low: Floats, high: Floats, on: Ints) -> None:
        self._model, self._offers, self.low, self.high, self.on = model, offers, low, high, on
        self.base, self.switched = np.clip(0, low, high), on != model.one
        # By band, over all intervals:
        self.interval = np.repeat(np.arange(len(offers)), [len(each.unit) for each in offers])
        self.unit = np.concatenate([each.unit for each in offers])
        self.width, price, slope = (
            np.concatenate([getattr(each, name) for each in offers]) for name in ("mw", "price", "slope")
        )
        self.filled = self.fill(self.base)
        self.bands = model.columns(
            self.fill(low) - self.filled, self.fill(high) - self.filled, price + slope * self.filled
        )
        np.add.at(model.cost, on, [each.cost(mw) for each, mw in zip(offers, self.base, strict=True)])
        self.mw = model.columns(np.where(self.switched, 0, low), high)
        total = model.rows(0, 0, (-1, self.mw), (self.base, on))
        model.add(total[self.interval, self.unit], (1, self.bands))

        self.curved = np.flatnonzero((slope > 0) & (model.lower < model.upper)[self.bands])
        self._slope = slope[self.curved]
        self._square = model.columns(0, np.inf, np.ones(len(self.curved)))
        ends = model.lower[self.bands[self.curved]], model.upper[self.bands[self.curved]]
        for point in np.linspace(*ends, FIRST_TANGENTS + 1):
            self._add_tangents(point, point != 0)

    def fill(self, mw: Floats) -> Floats:
        """By band: how much of it an output by interval and resource uses."""
        return np.concatenate([each.fill(row) for each, row in zip(self._offers, mw, strict=True)])

    def base_price(self) -> Floats:
        """By interval and resource: the mean price of `base`, or 0 without any."""
        cost = [each.cost(mw, online=False) for each, mw in zip(self._offers, self.base, strict=True)]
        price: Floats = np.divide(cost, self.base, out=np.zeros(self.base.shape), where=self.base != 0)
        return price

    def refine(self, x: Floats, share: float) -> bool:
        """Add tangents where a quadratic cost is understated by over `share` of it. False if none is.

        They are in perspective form (Frangioni and Gentile, 2006), which is exact for a part-committed unit.
        """
        on = x[self.on[self.interval, self.unit][self.curved]].clip(1e-6)
        point = x[self.bands[self.curved]] / on
        cost = on * self._slope * point**2 / 2
        short = (cost - x[self._square] > np.maximum(share * cost, 2e-7)) & (on > 1e-4)
        self._add_tangents(point, short)
        return bool(short.any())

    def _add_tangents(self, point: Floats, where: Flags) -> None:
        on, band = self.on[self.interval, self.unit][self.curved], self.bands[self.curved]
        rise = self._slope * point
        self._model.rows(0, np.inf, (1, self._square), (-rise, band), (rise * point / 2, on), where=where)


def add_ramps(model: Model, auction: Auction, output: Output) -> Ints:
    """Rows by interval after the first and unit, for units that are not switched by the program.

    Where a unit's own limits leave no way to keep a ramp, it is widened just enough.
    """
    online = np.array([units.online for units in auction.availability])
    low, high, rows = output.low, output.high, []
    least = most = auction.initial_mw  # of all outputs that can be reached by then
    for at in range(auction.intervals):
        free = np.isnan(least) | ~online[at] | ~online[max(at - 1, 0)] | output.switched[at]
        down = np.where(free, np.inf, np.fmax(auction.ramp_down_mw, least - high[at]))
        up = np.where(free, np.inf, np.fmax(auction.ramp_up_mw, low[at] - most))
        least, most = (
            np.fmax(least - down, low[at]).clip(max=high[at]),
            np.fmin(most + up, high[at]).clip(low[at]),
        )
        if at:
            binds = (high[at] - low[at - 1] > up) | (high[at - 1] - low[at] > down)
            rows.append(model.rows(-down, up, (1, output.mw[at]), (-1, output.mw[at - 1]), where=binds))
        else:
            first = output.mw[0, ~free]
            model.lower[first], model.upper[first] = least[~free], most[~free]
    return np.array(rows, np.int64).reshape(-1, len(least))
