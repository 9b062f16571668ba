"""Bounds as the interior-point method sees them: each finite side has a slack and a multiplier."""

import numpy as np

from gridclear.arrays import Floats
from gridclear.solvers.nonlinear import Structure

LEAST_RANGE = 1e-8
"""A variable with less room is fixed. An inequality whose two bounds are the same is given this much."""


class Sides:
    """Every finite side of a bound on [x; rows], other than of equalities and fixed variables."""

    def __init__(self, structure: Structure, lower: Floats, upper: Floats) -> None:
        count = structure.variable_count
        self.equalities = slice(count, count + structure.equality_count)
        self.fixed = upper[:count] - lower[:count] < LEAST_RANGE
        ranged = np.concatenate([~self.fixed, np.arange(structure.row_count) >= structure.equality_count])
        room = np.where(lower == upper, LEAST_RANGE / 2, 0)
        below, above = (np.flatnonzero(ranged & np.isfinite(bound)) for bound in (lower, upper))
        self.at = np.concatenate([below, above])
        self.sign = np.repeat([1.0, -1.0], [len(below), len(above)])
        self.width = (upper - lower + 2 * room)[self.at]
        self._bound = np.concatenate([(lower - room)[below], (upper + room)[above]])
        self._size = len(lower)

    def inward(self, values: Floats) -> Floats:
        """By side: a change of [x; rows], counted toward the inside."""
        inward: Floats = self.sign * values[self.at]
        return inward

    def distance(self, values: Floats) -> Floats:
        """By side: how far inside it the values are."""
        distance: Floats = self.sign * (values[self.at] - self._bound)
        return distance

    def summed(self, by_side: Floats) -> Floats:
        """Over [x; rows]: the sum of each one's sides."""
        return np.bincount(self.at, by_side, self._size).astype(np.float64, copy=False)


def longest_step(positive: Floats, change: Floats) -> float:
    """The multiple of `change` at which the first of the values reaches 0."""
    fastest = -float((change / positive).min(initial=0))
    return 1 / fastest if fastest > 0 else np.inf
