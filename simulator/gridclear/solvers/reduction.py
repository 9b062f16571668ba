"""A program without what its bounds have settled. With most integers fixed, little of it is left."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridclear.arrays import Floats, Ints
from gridclear.solvers.program import AT_BOUND, Program

PASSES, ROUNDING, HUGE = 6, 1e-9, 1e30


class Reduced(NamedTuple):
    program: Program
    columns: Ints  # of the whole program
    settled: Floats  # by column of the whole program, and 0 in `columns`

    def whole(self, x: Floats) -> Floats:
        full = self.settled.copy()
        full[self.columns] = x
        return full


def reduced(program: Program) -> Reduced | None:
    """None if the bounds alone show it to be infeasible. HiGHS's presolve does this too, but more slowly."""
    count, matrix = len(program.cost), sparse.csr_array(program.matrix)
    bounds = np.array([program.lower, program.upper])
    (lower, upper), rows = bounds[:, :count], bounds[:, count:]
    columns, settled = np.arange(count), np.zeros(count)
    for _ in range(PASSES):
        is_fixed = upper - lower <= ROUNDING
        settled[columns[is_fixed]] = lower[is_fixed]
        rows = rows - matrix @ np.where(is_fixed, lower, 0)
        matrix, lower, upper, columns = matrix[:, ~is_fixed], *(a[~is_fixed] for a in (lower, upper, columns))
        low, high, rising, falling = (
            lower.clip(-HUGE),
            upper.clip(max=HUGE),
            matrix.maximum(0),
            matrix.minimum(0),
        )
        least, most = rising @ low + falling @ high, rising @ high + falling @ low
        if (least > rows[1] + AT_BOUND).any() or (most < rows[0] - AT_BOUND).any():
            return None
        # A row that its least value already fills holds each of its columns there.
        full = matrix[least >= rows[1] - ROUNDING]
        upper[full.indices[full.data > 0]] = low[full.indices[full.data > 0]]
        lower[full.indices[full.data < 0]] = high[full.indices[full.data < 0]]
        if (lower > upper + AT_BOUND).any():
            return None
        can_bind = (np.diff(matrix.indptr) > 0) & ((least < rows[0] - ROUNDING) | (most > rows[1] + ROUNDING))
        matrix, rows, upper = matrix[can_bind], rows[:, can_bind], np.maximum(lower, upper)
    left = Program(matrix, program.cost[columns], np.append(lower, rows[0]), np.append(upper, rows[1]))
    return Reduced(left, columns, settled)
