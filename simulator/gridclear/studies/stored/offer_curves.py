"""From bands back to the cost curves that a network file holds."""

import numpy as np

from gridclear.arrays import Floats
from gridclear.market.costs import CostCurve, Piecewise, Polynomial
from gridclear.market.offers import Offers

CHORDS = 20  # for each sloped band of a curve that is no polynomial


def curves_of(offers: Offers) -> tuple[list[CostCurve], list[int]]:
    """A curve for each unit, and the units whose curves are only chords of their bands."""
    used = np.flatnonzero(offers.mw)
    used = used[np.argsort(offers.unit[used], kind="stable")]
    ends = np.searchsorted(offers.unit[used], np.arange(len(offers.fixed_cost) + 1))
    curves, approximate = list[CostCurve](), []
    for unit, fixed in enumerate(offers.fixed_cost.tolist()):
        bands = used[ends[unit] : ends[unit + 1]]
        start, mw, price, slope = (
            each[bands] for each in (offers.start_mw, offers.mw, offers.price, offers.slope)
        )
        at_zero = price - slope * start
        if not len(bands):
            curves.append(Polynomial((fixed, 0.0)))
        elif np.ptp(at_zero) < 1e-12 and not np.ptp(slope):
            curves.append(Polynomial((fixed, float(at_zero[0]), float(slope[0] / 2))))
        else:
            curves.append(_piecewise(start, mw, price, slope, fixed))
            if slope.any():
                approximate.append(unit)
    return curves, approximate


def _piecewise(start: Floats, mw: Floats, price: Floats, slope: Floats, fixed: float) -> Piecewise:
    shares = np.linspace(0, 1, CHORDS + 1 if slope.any() else 2)[1:, None]
    points = np.unique(np.append(start + shares * mw, 0))
    filled = (points[:, None] - start).clip(mw.clip(max=0), mw.clip(0))
    return Piecewise(tuple(points.tolist()), tuple((fixed + filled @ price + filled**2 @ slope / 2).tolist()))
