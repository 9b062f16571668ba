"""A convex program with few rows, and its solution."""

from dataclasses import dataclass

import numpy as np

from gridclear.arrays import Floats

AT_BOUND = 1e-6
"""A value this near a bound is on it; what is left is rounding residue."""

ZERO_COST = 1e-7
RANK_TOLERANCE = 1e-9


class SolverError(Exception):
    """A solver gave neither an optimum nor proof that there is none."""


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise `cost @ x + curvature @ x**2 / 2` with `lower <= (x, matrix @ x) <= upper`.

    Bounds, and a solution's values and reduced costs, list the columns first and then the rows.
    """

    matrix: Floats
    cost: Floats
    lower: Floats
    upper: Floats
    curvature: Floats | None = None

    def solution(self, x: Floats, dual: Floats, vertex: bool = False) -> "Solution":
        gradient = self.cost if self.curvature is None else self.cost + self.curvature * x
        values = np.concatenate([x, self.matrix @ x])
        return Solution(values, np.concatenate([gradient - dual @ self.matrix, dual]), len(x), vertex)


@dataclass(frozen=True, eq=False)
class Solution:
    values: Floats
    reduced_cost: Floats  # positive on a lower bound that binds, negative on an upper one
    columns: int
    vertex: bool  # a basic solution of a linear program
    unique: bool = False  # known to be the only optimum, with the only multipliers

    @property
    def x(self) -> Floats:
        return self.values[: self.columns]

    @property
    def dual(self) -> Floats:
        return self.reduced_cost[self.columns :]


def null_space(matrix: Floats) -> Floats:
    """Orthonormal columns. The tolerance is absolute: entries here are of order one, or noise."""
    rows, columns = matrix.shape
    if not rows or not columns:
        return np.eye(columns)
    _, singular, right = np.linalg.svd(matrix, full_matrices=rows < columns)
    return right[np.count_nonzero(singular > RANK_TOLERANCE) :].T
