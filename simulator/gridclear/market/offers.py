"""Step offers and bids."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridclear.arrays import Flags, Floats, FrozenArrays, Ints, frozen
from gridclear.market.costs import Bands


@dataclass(frozen=True, eq=False)
class Offers(FrozenArrays):
    """The bands of all units, each unit's in order outward from 0 MW.

    A band of positive width offers energy, and one of negative width bids for it. Clearing x MW of a
    band (of the width's sign) costs `price * x + slope * x**2 / 2` in $/h. A unit's output is the sum
    of its cleared bands.

    >>> mw, price = np.array([50.0, 30]), np.array([10.0, 20])
    >>> offers = Offers(np.array([0, 0]), mw, price, slope=np.zeros(2), fixed_cost=np.zeros(1))
    >>> offers.cost(np.array([60.0]))
    array([700.])
    """

    unit: Ints
    mw: Floats
    price: Floats
    slope: Floats
    fixed_cost: Floats  # $/h for each unit, while it is online

    @staticmethod
    def of(units: Sequence[Bands]) -> "Offers":
        unit = np.repeat(np.arange(len(units)), [len(bands.mw) for bands in units])
        mw, price, slope = np.hstack([np.zeros((3, 0)), *(np.array(bands[:3]) for bands in units)])
        return Offers(unit, mw, price, slope, np.array([bands.fixed_cost for bands in units]))

    @cached_property
    def start_mw(self) -> Floats:
        """The output at which each band begins."""
        side = 2 * self.unit + (self.mw < 0)
        order = np.argsort(side, kind="stable")
        side, width = side[order], self.mw[order]
        # One pass for each depth, since a running total over all units would leave rounding in the edges.
        depth, start = np.arange(len(side)) - np.searchsorted(side, side), np.zeros(len(side))
        for level in range(1, depth.max(initial=0) + 1):
            at = np.flatnonzero(depth == level)
            start[at] = start[at - 1] + width[at - 1]
        return frozen(start[np.argsort(order)])

    @cached_property
    def reach_mw(self) -> tuple[Floats, Floats]:
        """For each unit, all that it bids for (negative) and all that it offers."""
        low, high = self._extent
        return frozen(self.by_unit(low)), frozen(self.by_unit(high))

    @cached_property
    def _extent(self) -> tuple[Floats, Floats]:
        return np.minimum(self.mw, 0), np.maximum(self.mw, 0)

    @cached_property
    def _curved(self) -> bool:
        return bool(self.slope.any())

    @cached_property
    def _has_fixed_cost(self) -> bool:
        return bool(self.fixed_cost.any())

    def fill(self, unit_mw: Floats) -> Floats:
        """How much of each band an output uses. Filling a unit's limits gives its bands' bounds."""
        low, high = self._extent
        return np.minimum(np.maximum(unit_mw.take(self.unit, -1) - self.start_mw, low), high)

    def by_unit(self, per_band: Floats) -> Floats:
        return np.bincount(self.unit, per_band, len(self.fixed_cost)).astype(float, copy=False)

    def cost(self, unit_mw: Floats, online: Flags | Floats | bool = True) -> Floats:
        """$/h for each unit; a served bid counts negative."""
        used = self.fill(unit_mw)
        mean_price = self.price + 0.5 * self.slope * used if self._curved else self.price
        cost = self.by_unit(used * mean_price)
        return cost + self.fixed_cost * online if self._has_fixed_cost else cost

    def marginal(self, unit_mw: Floats, near_mw: float) -> Floats:
        """For each unit, the prices just below and just above its output; NaN where it has no band."""
        low, high = self._extent
        into, prices = unit_mw[self.unit] - self.start_mw, np.full((2, len(unit_mw)), np.nan)
        price = self.price + self.slope * self.fill(unit_mw)
        for side, point in enumerate((into - near_mw, into + near_mw)):
            inside = (low <= point) & (point <= high)
            prices[side, self.unit[inside]] = price[inside]
        return prices

    def total_cost(self, unit_mw: Floats, online: Flags) -> Floats:
        """$/h of all units together, for each row of `unit_mw`."""
        used = self.fill(unit_mw)
        mean_price = self.price + 0.5 * self.slope * used if self._curved else self.price
        # Not a matrix product, whose last digits depend on how many rows come with a row.
        total: Floats = (used * mean_price).sum(axis=-1) + self.fixed_cost @ online
        return total

    def only(self, units: Flags) -> "Offers":
        """The bands of the flagged units."""
        kept = units[self.unit]
        return Offers(
            self.unit[kept], self.mw[kept], self.price[kept], self.slope[kept], self.fixed_cost * units
        )

    def replaced(self, units: Flags, other: "Offers") -> "Offers":
        """These offers, with those of the flagged units taken from `other`."""
        first, second = self.only(~units), other.only(units)
        order = np.argsort(np.concatenate([first.unit, second.unit]), kind="stable")
        columns = {
            name: np.concatenate([getattr(first, name), getattr(second, name)])[order]
            for name in ("unit", "mw", "price", "slope")
        }
        return Offers(**columns, fixed_cost=first.fixed_cost + second.fixed_cost)
