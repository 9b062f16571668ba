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
        points, first = np.unique(self.mw, return_index=True)
        costs = np.array(self.cost)[first]
        if (np.diff(self.mw) < 0).any() or (np.interp(self.mw, points, costs) != self.cost).any():
            raise ValueError("its MW points do not rise")
        if len(points) < 2:
            if min_mw != max_mw or not len(points):
                raise ValueError("it has fewer than two points")
            return Polynomial((float(costs[0]),)).bands(min_mw, max_mw)
        prices = np.diff(costs) / np.diff(points)
        if first_fall(prices) is not None:
            raise ValueError("its marginal cost falls as output rises")
        prices = np.maximum.accumulate(prices)
        top, bottom = _reach(min_mw, max_mw)
        edges = np.concatenate([[-np.inf], points[1:-1], [np.inf]])
        widths = np.concatenate([np.diff(edges.clip(0, top)), -np.diff(edges.clip(bottom, 0))[::-1]])
        used = widths != 0
        at_zero = float(np.max(costs[:-1] - prices * points[:-1]))
        return Bands(
            widths[used], np.concatenate([prices, prices[::-1]])[used], np.zeros(used.sum()), at_zero
        )


CostCurve = Polynomial | Piecewise


def first_fall(prices: Floats) -> int | None:
    """The position of the first price that is below an earlier one by more than rounding."""
    falls = np.flatnonzero(np.maximum.accumulate(prices) - prices > ROUNDING_PRICE)
    return int(falls[0]) if len(falls) else None


def _reach(min_mw: float, max_mw: float) -> tuple[float, float]:
    top = UNLIMITED_MW if max_mw == np.inf else max(max_mw, 0.0)
    bottom = -UNLIMITED_MW if min_mw == -np.inf else min(min_mw, 0.0)
    return top, bottom
