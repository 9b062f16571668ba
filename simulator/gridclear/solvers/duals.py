"""Choosing among the multipliers of a degenerate optimum."""

from collections.abc import Iterator

import numpy as np

from gridclear.arrays import Flags, Floats, Ints
from gridclear.solvers.program import AT_BOUND, RANK_TOLERANCE, ZERO_COST, Program, Solution, null_space
from gridclear.solvers.quadratic import solve_quadratic
from gridclear.solvers.simplex import Simplex

FEW_LIMITS = 200


class DualFace:
    """All optimal multipliers of some rows: `dual + directions @ z` with `limits @ z <= slack`.

    Each method moves `dual` in place and narrows the face to the points that are best for it, so
    calls rank preferences. What they are given is by the rows that are `shown`; the others follow.
    """

    shown: Flags | slice = slice(None)

    def __init__(self, dual: Floats, directions: Floats, limits: Floats, slack: Floats) -> None:
        self.dual, self._directions, self._limits, self._slack = dual, directions, limits, slack
        self._narrow(np.zeros(directions.shape[1]), np.zeros((0, directions.shape[1])))

    @property
    def settled(self) -> bool:
        return not self._directions.shape[1]

    def minimise(self, weights: Floats, keep: Floats | None = None, at_least: Floats | float = 0.0) -> bool:
        """Least `weights @ dual`, given `keep @ dual >= at_least`. False, and no change, if there is none."""
        cost = weights @ self._directions[self.shown]
        if np.abs(cost).max(initial=0) <= RANK_TOLERANCE * np.abs(weights).max():
            return True
        cost = cost / np.abs(cost).max()
        limits, slack = self._limits, self._slack
        if keep is not None:
            limits = np.vstack([limits, -keep @ self._directions[self.shown]])
            slack = np.concatenate([slack, keep @ self.dual[self.shown] - at_least])
        if len(cost) == 1:
            low, high = _interval(limits[:, 0], slack)
            step, binding = np.array([low if cost[0] > 0 else high]), np.ones((1, 1))
            if low > high + ZERO_COST or not np.isfinite(step[0]):
                return False
        elif keep is None and (limits @ cost >= 0).all():  # nothing stands in the way downhill
            return False
        elif found := Simplex().solve(_free_program(limits, slack, cost)):
            step, binding = found.x, limits[np.abs(found.dual) > RANK_TOLERANCE]
        else:
            return False
        self._limits, self._slack = limits, slack
        self._narrow(step, binding)
        return True

    def approach(self, matrix: Floats, target: Floats | float) -> None:
        """Bring `matrix @ dual` as near to `target` as it can come, in least squares."""
        effect = matrix @ self._directions[self.shown]
        if np.abs(effect).max(initial=0) <= RANK_TOLERANCE:
            return
        squares, axes = np.linalg.eigh(effect.T @ effect)
        squares[squares < 1e-12 * squares.max()] = 0
        cost = (matrix @ self.dual[self.shown] - target) @ effect @ axes * (squares > 0)
        step = axes @ (-cost / np.where(squares > 0, squares, 1))
        if len(step) == 1:
            step = step.clip(*_interval(self._limits[:, 0], self._slack))
        else:
            counts = np.zeros(
                len(self._slack), bool
            )  # most limits are far away, and are left out until passed
            while (passed := ~counts & (self._limits @ step > self._slack + ZERO_COST)).any():
                counts |= passed | (len(counts) <= FEW_LIMITS)
                nearest = _free_program(self._limits[counts] @ axes, self._slack[counts], cost, squares)
                step = axes @ solve_quadratic(nearest).x
        self._narrow(step, axes[:, squares > 0].T)

    def _narrow(self, step: Floats, held: Floats) -> None:
        self.dual += self._directions @ step
        slack, left = np.maximum(self._slack - self._limits @ step, 0), null_space(held)
        self._directions, limits = self._directions @ left, self._limits @ left
        matters = np.abs(limits).max(axis=1, initial=0) > RANK_TOLERANCE
        self._limits, self._slack = limits[matters], slack[matters]


def dual_faces(
    program: Program, solution: Solution, dual: Floats, group: Ints
) -> Iterator[tuple[int, DualFace]]:
    """The groups of rows whose multipliers are not unique. No column may have entries in two groups.

    The faces all move the one array `dual`, a copy of the solution's.
    """
    at_lower, at_upper = (
        solution.values - program.lower <= AT_BOUND,
        program.upper - solution.values <= AT_BOUND,
    )
    inside, columns = ~(at_lower | at_upper), solution.columns
    if solution.vertex and np.count_nonzero(inside) == len(dual):
        return
    sign = at_lower * 1.0 - at_upper
    one_sided: Flags = sign != 0
    marginal = program.matrix[:, inside[:columns]]
    for label in np.unique(group).tolist():
        rows = (group == label) & ~inside[columns:]
        free = null_space(marginal[rows].T)
        if free.size:
            directions = np.zeros((len(dual), free.shape[1]))
            directions[rows] = free
            rate = np.vstack([-program.matrix[rows].T @ free, directions])  # of the reduced costs
            limits, slack = -sign[:, None] * rate, np.maximum(sign * solution.reduced_cost, 0)
            yield label, DualFace(dual, directions, limits[one_sided], slack[one_sided])


def _interval(limits: Floats, slack: Floats) -> tuple[float, float]:
    below, above = limits < -RANK_TOLERANCE, limits > RANK_TOLERANCE
    low, high = slack[below] / limits[below], slack[above] / limits[above]
    return float(low.max(initial=-np.inf)), float(high.min(initial=np.inf))


def _free_program(limits: Floats, slack: Floats, cost: Floats, curvature: Floats | None = None) -> Program:
    upper = np.concatenate([np.full(len(cost), np.inf), slack])
    return Program(limits, cost, np.full(len(upper), -np.inf), upper, curvature)
