"""One answer among equally cheap ones, whatever the order of the columns."""

import numpy as np
from scipy import sparse

from gridclear.arrays import Flags, Floats
from gridclear.memory import MANY_ENTRIES, return_free_memory
from gridclear.solvers.matrices import are_undetermined, dense, entries, has_entries, is_dense
from gridclear.solvers.program import AT_BOUND, ZERO_COST, Program, Solution, SolverError, null_space
from gridclear.solvers.quadratic import solve_quadratic
from gridclear.solvers.reduction import with_fewer_rows

LAST_RESORT_COST = 100.0
MOST_DENSE = 60  # rows and columns


def share_ties(
    program: Program, solution: Solution, size: Floats, last_resort: Flags, origin: Floats | None = None
) -> Solution:
    """Of all optima, the one with the least sum of (x - origin)**2 / size: pro rata as far as bounds allow.

    Columns marked `last_resort` are used only when the others that tie with them are full. One of infinite
    size just follows the rest.
    """
    level, columns = np.abs(solution.reduced_cost) <= ZERO_COST, solution.columns
    if solution.vertex and np.count_nonzero(level) <= len(level) - columns:
        return solution
    movable = level & (program.lower < program.upper)
    tied = movable[:columns] if program.curvature is None else movable[:columns] & (program.curvature == 0)
    if not is_dense(program.matrix):
        tied = tied.copy()
        tied[tied] = are_undetermined(program.matrix[~movable[columns:]][:, tied].T)
    if not (tied & np.isfinite(size)).any():
        return solution
    matrix = program.matrix[:, tied]
    rows = columns + np.flatnonzero(has_entries(matrix))
    matrix, held = matrix[rows - columns], ~movable[rows]
    if max(matrix.shape) <= MOST_DENSE:
        matrix = dense(matrix)
    elif is_dense(matrix) and len(matrix) > MOST_DENSE:  # as with reserve, which has rows for each unit
        matrix = sparse.csr_array(matrix)
    if is_dense(matrix) and tied.sum() <= held.sum() and not null_space(matrix[held]).size:
        return solution

    x, size = solution.x.copy(), size[tied]
    origin = np.zeros(len(size)) if origin is None else origin[tied]
    lower, upper = program.lower[:columns][tied] - origin, program.upper[:columns][tied] - origin
    now = matrix @ (x[tied] - origin)
    # Measured from the present point, so that the solver's rounding cannot make the rows infeasible.
    row_lower = now + np.where(held, 0, np.minimum(program.lower - solution.values, 0)[rows])
    row_upper = now + np.where(held, 0, np.maximum(program.upper - solution.values, 0)[rows])
    shares = None
    if is_dense(matrix) and not last_resort[tied].any() and _only_the_sum_is_held(matrix[held], size, upper):
        shares = _pro_rata((x[tied] - origin).sum(), size, lower, upper)
        if (np.maximum(row_lower - matrix @ shares, matrix @ shares - row_upper) > AT_BOUND / 10).any():
            shares = None
    if shares is None:
        bounds = np.concatenate([lower, row_lower]), np.concatenate([upper, row_upper])
        mixed = last_resort[tied] & ~last_resort[tied].all()
        sharing = Program(matrix, np.where(mixed, LAST_RESORT_COST, 0.0), *bounds, 1 / size)
        if not is_dense(matrix) and entries(program.matrix) > MANY_ENTRIES:
            return_free_memory()
        try:
            shares = solve_quadratic(sharing if is_dense(matrix) else with_fewer_rows(sharing) or sharing).x
        except SolverError:
            return solution  # the optima are too near to each other to tell apart
    x[tied] = shares + origin
    return program.solution(x, solution.dual)


def _only_the_sum_is_held(held: Floats, size: Floats, upper: Floats) -> bool:
    return bool((held == held[:, :1]).all() and held.any() and np.isfinite(size + upper).all())


def _pro_rata(total: float, size: Floats, lower: Floats, upper: Floats) -> Floats:
    """`clip(share * size, lower, upper)`, with the one share that makes it sum to `total`."""
    kinks = np.concatenate([lower / size, upper / size])
    order = np.argsort(kinks)
    growing = np.cumsum(np.concatenate([size, -size])[order]).clip(0)
    totals = lower.sum() + np.concatenate([[0], np.cumsum(growing[:-1] * np.diff(kinks[order]))])
    shares: Floats = np.clip(np.interp(total, totals, kinks[order]) * size, lower, upper)
    return shares
