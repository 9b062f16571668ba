"""A convex program, and its solution."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from gridclear.arrays import Floats, Ints
from gridclear.solvers.matrices import Matrix

AT_BOUND = 1e-6
"""A value this near a bound is on it; what is left is rounding residue."""

ZERO_COST = 1e-7
RANK_TOLERANCE = 1e-9
ROUNDING_MARGINS = (1e-7, 9e-7)
Bounds = tuple[Floats, Floats]


class SolverError(Exception):
    """A solver gave neither an optimum nor proof that there is none."""


@dataclass(slots=True, eq=False)  # a frozen one takes several times as long to make, in every period
class Program:
    """Minimise `cost @ x + curvature @ x**2 / 2` with `lower <= (x, matrix @ x) <= upper`.

    Bounds, and a solution's values and reduced costs, list the columns first and then the rows.
    """

    matrix: Matrix
    cost: Floats
    lower: Floats
    upper: Floats
    curvature: Floats | None = None

    def gradient(self, x: Floats) -> Floats:
        return self.cost if self.curvature is None else self.cost + self.curvature * x

    def objective(self, x: Floats) -> float:
        return float(self.gradient(x / 2) @ x)

    def solution(self, x: Floats, dual: Floats, vertex: bool = False) -> "Solution":
        values = np.concatenate([x, self.matrix @ x])
        return Solution(values, np.concatenate([self.gradient(x) - dual @ self.matrix, dual]), len(x), vertex)

    def within(self, lower: Floats, upper: Floats) -> "Program":
        return Program(self.matrix, self.cost, lower, upper, self.curvature)

    def held(self, columns: Ints, values: Floats | float) -> "Program":
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[columns] = upper[columns] = values
        return self.within(lower, upper)

    def block(self, columns: Ints, rows: Ints) -> "Program":
        """A linear program of these alone."""
        kept = np.append(columns, len(self.cost) + rows)
        return Program(self.matrix[rows][:, columns], self.cost[columns], self.lower[kept], self.upper[kept])

    def optimal_face(self, solution: "Solution") -> "Program":
        """With bounds that leave only the optima: whatever has a reduced cost stays on its bound."""
        at_lower = (solution.reduced_cost > ZERO_COST) & np.isfinite(self.lower)
        at_upper = (solution.reduced_cost < -ZERO_COST) & np.isfinite(self.upper)
        lower, upper = np.where(at_upper, self.upper, self.lower), np.where(at_lower, self.lower, self.upper)
        return replace(self, lower=lower, upper=upper)

    def eased(self) -> Iterator["Program"]:
        """Itself, then with rows a little wider: rounding can hide a very thin feasible set."""
        yield self
        is_row = np.arange(len(self.lower)) >= len(self.cost)
        for margin in ROUNDING_MARGINS:
            yield replace(self, lower=self.lower - margin * is_row, upper=self.upper + margin * is_row)


@dataclass(slots=True, eq=False)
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
