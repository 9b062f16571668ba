"""Giving way as little as possible when not all bounds can hold."""

from collections.abc import Sequence

import numpy as np

from gridclear.solvers.matrices import Matrix, beside, identity
from gridclear.solvers.program import ZERO_COST, Bounds, Program, SolverError
from gridclear.solvers.simplex import Simplex


def least_breach(matrix: Matrix, hard: Bounds, wishes: Sequence[Bounds]) -> Bounds:
    """Bounds on `(x, matrix @ x)` that leave exactly the points which miss the wishes least.

    The first wish ranks highest, and a miss is a sum of distances. No penalty weights are needed:
    after each wish, the multipliers tell which values must stay where they are.
    """
    with_rows = beside([matrix, -identity(matrix.shape[0], like=matrix)])
    for wish in wishes:
        hard = _narrow(with_rows, hard, wish)
    return hard


def _narrow(matrix: Matrix, hard: Bounds, wish: Bounds) -> Bounds:
    lowest, highest = hard
    low, high = np.clip(wish[0], lowest, highest), np.clip(wish[1], lowest, highest)
    under, over = np.flatnonzero(lowest < low), np.flatnonzero(high < highest)
    if not len(under) and not len(over):
        return hard
    count, breaches, zeros = len(low), len(under) + len(over), np.zeros(matrix.shape[0])
    found = Simplex().solve(
        Program(
            beside([matrix, -matrix[:, under], matrix[:, over]]),
            np.concatenate([np.zeros(count), np.ones(breaches)]),
            np.concatenate([low, np.zeros(breaches), zeros]),
            np.concatenate([high, low[under] - lowest[under], highest[over] - high[over], zeros]),
        )
    )
    if found is None:
        raise SolverError("the bounds that cannot give way are infeasible")
    point = found.x[:count].copy()
    point[under] -= found.x[count : count + len(under)]
    point[over] += found.x[count + len(under) :]

    # A value costs -1 a unit below its wish, 0 inside it and 1 above. It may range over the pieces
    # whose cost equals its worth to the rows.
    worth = -found.reduced_cost[:count]
    edges, piece_costs = np.array([lowest, low, high, highest]), np.array([[-1], [0], [1]])
    first, last = (
        (worth > piece_costs + ZERO_COST).sum(axis=0),
        (worth >= piece_costs - ZERO_COST).sum(axis=0),
    )
    lower, upper = edges[first, np.arange(count)], edges[last, np.arange(count)]
    return np.minimum(lower, point), np.maximum(upper, point)
