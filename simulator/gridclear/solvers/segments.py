"""A program with curvature as a series of linear ones."""

from collections.abc import Iterator

import numpy as np

from gridclear.solvers.program import Program, Solution, SolverError
from gridclear.solvers.simplex import Simplex

STEPS = np.array([-np.inf, -64, -8, -1, 0, 1, 8, 64, np.inf])
FARTHEST, MOST_ROUNDS, FINEST_COST, FINEST_STEP = 1e7, 60, 1e-8, 1e-6


def by_segments(program: Program) -> Iterator[Solution]:
    """Ever better feasible points. Each curve is a chain of chords, finest around the last point."""
    assert program.curvature is not None
    columns = len(program.cost)
    is_curved = (program.curvature > 0) & (program.lower < program.upper)[:columns]
    curved, flat = np.flatnonzero(is_curved), np.flatnonzero(~is_curved)
    low, high = program.lower[curved, None].clip(-FARTHEST), program.upper[curved, None].clip(max=FARTHEST)
    cost, curvature, matrix = (
        program.cost[curved, None],
        program.curvature[curved, None],
        program.matrix[:, curved],
    )
    wide = program.matrix[:, np.append(flat, np.repeat(curved, len(STEPS) - 1))]
    point, step, simplex = np.clip(0, low, high), np.minimum(high - low, 1000) / 16, Simplex()
    for rounds in range(MOST_ROUNDS):
        edges = np.clip(point + step * STEPS, low, high)
        # Each segment is measured from the point, outward.
        widths, outward = np.diff(edges), STEPS[1:] > 0
        slopes = cost + curvature * (edges[:, 1:] + edges[:, :-1]) / 2
        rows = np.array([program.lower[columns:], program.upper[columns:]]) - matrix @ point[:, 0]
        linear = Program(
            wide,
            np.append(program.cost[flat], slopes),
            np.concatenate([program.lower[flat], -widths * ~outward, rows[0]], axis=None),
            np.concatenate([program.upper[flat], widths * outward, rows[1]], axis=None),
        )
        if not (found := next(filter(None, map(simplex.solve, linear.eased())), None)):
            if rounds:
                return
            raise SolverError("a program with curvature has no feasible point")
        move = found.x[len(flat) :].reshape(widths.shape).sum(axis=1, keepdims=True)
        point, x = np.clip(point + move, low, high), np.empty(columns)
        x[flat], x[curved] = found.x[: len(flat)], point[:, 0]
        yield program.solution(x, found.dual)
        finest = np.maximum(FINEST_COST / curvature, FINEST_STEP)
        if ((step <= finest) & (np.abs(move) <= 2 * step)).all():
            return
        step = np.maximum(np.maximum(step, np.abs(move)) / 6, finest)
