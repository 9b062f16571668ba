"""A program without what its bounds have settled. With most integers fixed, little of it is left."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridclear.arrays import Floats, Ints
from gridclear.solvers.program import AT_BOUND, Program

PASSES, ROUNDING, HUGE = 6, 1e-9, 1e30
NONE: Ints = np.zeros(0, np.int64)


class Reduced(NamedTuple):
    program: Program
    columns: Ints  # of the whole program
    settled: Floats  # by column of the whole program, and 0 in `columns`

    def whole(self, x: Floats) -> Floats:
        full = self.settled.copy()
        full[self.columns] = x
        return full


def reduced(program: Program, integer: Ints = NONE) -> Reduced | None:
    """None if the bounds alone show it to be infeasible. HiGHS's presolve does this too, but more slowly."""
    columns, settled = np.arange(len(program.cost)), np.zeros(len(program.cost))
    left = Program(sparse.csr_array(program.matrix), program.cost, program.lower, program.upper)
    for _ in range(PASSES):
        count, bounds = len(columns), np.array([left.lower, left.upper])
        whole = np.flatnonzero(np.isin(columns, integer))
        bounds[:, whole] = np.ceil(bounds[0, whole] - AT_BOUND), np.floor(bounds[1, whole] + AT_BOUND)
        if (bounds[0, whole] > bounds[1, whole]).any():
            return None
        is_open = bounds[1, :count] - bounds[0, :count] > ROUNDING
        fixed = np.where(is_open, 0, bounds[0, :count])
        settled[columns], columns = fixed, columns[is_open]
        bounds = np.hstack([bounds[:, :count][:, is_open], bounds[:, count:] - left.matrix @ fixed])
        if (fewer := with_fewer_rows(Program(left.matrix[:, is_open], left.cost[is_open], *bounds))) is None:
            return None
        left = fewer
    return Reduced(left, columns, settled)


def with_fewer_rows(program: Program) -> Program | None:
    """A sparse program without the rows that cannot bind, and those that come to bounds on their columns."""
    matrix, count, bounds = program.matrix, len(program.cost), np.array([program.lower, program.upper])
    (lower, upper), rows = bounds[:, :count], bounds[:, count:]
    entries, column, value = np.diff(matrix.indptr), matrix.indices, matrix.data
    row = np.repeat(np.arange(len(entries)), entries)
    is_alone = (entries == 1)[row] & (np.abs(value) > AT_BOUND)
    ends = np.sort(rows[:, row[is_alone]] / value[is_alone], axis=0)
    np.maximum.at(lower, column[is_alone], ends[0])
    np.minimum.at(upper, column[is_alone], ends[1])

    terms = value * bounds[:, column].clip(-HUGE, HUGE)
    least, most = (np.bincount(row, each, len(entries)) for each in (terms.min(axis=0), terms.max(axis=0)))
    if (np.maximum(least - rows[1], rows[0] - most) > AT_BOUND).any() or (lower > upper + AT_BOUND).any():
        return None
    can_bind = (entries > 0) & ((least < rows[0] - ROUNDING) | (most > rows[1] + ROUNDING))
    can_bind[row[is_alone]] = False
    kept = np.hstack([[lower, np.maximum(lower, upper)], rows[:, can_bind]])
    return Program(matrix[can_bind], program.cost, kept[0], kept[1], program.curvature)
