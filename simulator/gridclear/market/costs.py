"""Cost curves as a network file gives them, and the bands that they become."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridclear.arrays import Floats

ROUNDING_PRICE = 1e-3
"""$/MWh by which a price may step the wrong way and still count as level."""

UNLIMITED_MW = 1e6
"""The width that stands for an infinite limit, since equal offers share by width."""


class Bands(NamedTuple):
    """One unit's bands, as `Offers` holds them."""

    mw: Floats
    price: Floats
    slope: Floats
    fixed_cost: float = 0.0


NO_BANDS = Bands(np.zeros(0), np.zeros(0), np.zeros(0))


@dataclass(frozen=True)
class Polynomial:
    """$/h = sum of coefficients[k] * MW ** k."""

    coefficients: tuple[float, ...]

    def at(self, mw: float) -> float:
        return float(np.polyval(self.coefficients[::-1], mw))

    def bands(self, min_mw: float, max_mw: float) -> Bands:
        fixed, linear, square, *higher = (*self.coefficients, 0.0, 0.0, 0.0)
        if any(higher):
            raise ValueError("it is cubic or higher")
        if square < 0:
            raise ValueError("its marginal cost falls as output rises")
        widths = np.array([width for width in _reach(min_mw, max_mw) if width])
        return Bands(widths, np.full(len(widths), linear), np.full(len(widths), 2 * square), fixed)


@dataclass(frozen=True)
class Piecewise:
    """$/h through the points; the end segments go on for ever, as in MATPOWER."""

    mw: tuple[float, ...]
    cost: tuple[float, ...]

    def at(self, mw: float) -> float:
        bands = self.bands(mw, mw)
        return bands.fixed_cost + float(bands.mw @ bands.price)

    def bands(self, min_mw: float, max_mw: float) -> Bands:
        points, costs = self._distinct()
        if (np.diff(self.mw) < 0).any() or (np.interp(self.mw, points, costs) != self.cost).any():
            raise ValueError("its MW points do not rise")
        if len(points) < 2:
            if min_mw != max_mw or not len(points):
                raise ValueError("it has fewer than two points")
            return Polynomial((float(costs[0]),)).bands(min_mw, max_mw)
        prices = np.diff(costs) / np.diff(points)
        if first_fall(prices) is not None:
            if not self.falls_by_rounding:
                raise ValueError("its marginal cost falls as output rises")
            prices = _hull_prices(points, costs)
        prices = np.maximum.accumulate(prices)
        top, bottom = _reach(min_mw, max_mw)
        edges = np.concatenate([[-np.inf], points[1:-1], [np.inf]])
        widths = np.concatenate([np.diff(edges.clip(0, top)), -np.diff(edges.clip(bottom, 0))[::-1]])
        used = widths != 0
        at_zero = float(np.max(costs[:-1] - prices * points[:-1]))
        return Bands(
            widths[used], np.concatenate([prices, prices[::-1]])[used], np.zeros(used.sum()), at_zero
        )

    @property
    def falls_by_rounding(self) -> bool:
        """Whether its marginal cost falls, but by no more than the last digits of its points explain."""
        points, costs = self._distinct()
        if len(points) < 3 or first_fall(np.diff(costs) / np.diff(points)) is None:
            return False
        prices = _hull_prices(points, costs)
        above_hull = costs[1:] - costs[0] - np.cumsum(prices * np.diff(points))
        # A point may be half a digit too high, and the ends of the chord below it half a digit too low.
        return bool(above_hull.max() <= _last_digit(costs) + _last_digit(points) * np.abs(prices).max())

    def _distinct(self) -> tuple[Floats, Floats]:
        points, first = np.unique(self.mw, return_index=True)
        return points, np.array(self.cost)[first]


CostCurve = Polynomial | Piecewise


def first_fall(prices: Floats) -> int | None:
    """The position of the first price that is below an earlier one by more than rounding."""
    falls = np.flatnonzero(np.maximum.accumulate(prices) - prices > ROUNDING_PRICE)
    return int(falls[0]) if len(falls) else None


def _hull_prices(points: Floats, costs: Floats) -> Floats:
    """By segment: the slope of the highest convex curve that is above no point."""
    from scipy.optimize import isotonic_regression

    widths = np.diff(points)
    return np.asarray(isotonic_regression(np.diff(costs) / widths, weights=widths).x)


def _last_digit(values: Floats) -> float:
    """The worth of the finest decimal place that any of them has. Whole numbers are taken as exact.

    >>> _last_digit(np.array([396, 397.333])), _last_digit(np.array([396.0, 400.0]))
    (0.001, 0.0)
    """
    places = max(len(np.format_float_positional(value).partition(".")[2]) for value in values)
    return 10.0**-places if places else 0.0


def _reach(min_mw: float, max_mw: float) -> tuple[float, float]:
    top = UNLIMITED_MW if max_mw == np.inf else max(max_mw, 0.0)
    bottom = -UNLIMITED_MW if min_mw == -np.inf else min(min_mw, 0.0)
    return top, bottom
