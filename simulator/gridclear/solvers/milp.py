"""Mixed-integer linear programs on HiGHS."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridclear.arrays import Floats, Ints
from gridclear.solvers.highs import NO_OPTIMUM, Status, add_rows, check, new_highs, run_apart, stopped
from gridclear.solvers.program import AT_BOUND, Bounds, Program, SolverError


class Incumbent(NamedTuple):
    x: Floats
    bound: float  # no point costs less


def solve_milp(
    program: Program, integer: Ints, gap: float, start: Floats | None = None, most_nodes: int | None = None
) -> Incumbent | None:
    """To within `gap`, in the units of the cost. None if nothing feasible is found."""
    limit = {} if most_nodes is None else {"mip_max_nodes": most_nodes}
    highs, columns = new_highs({"mip_rel_gap": 0.0, "mip_abs_gap": gap, **limit}), len(program.cost)
    check(highs.addVars(columns, program.lower[:columns], program.upper[:columns]), "a column's bounds")
    add_rows(highs, program.matrix, program.lower[columns:], program.upper[columns:])
    check(highs.changeColsCost(columns, np.arange(columns, dtype=np.int32), program.cost), "a cost")
    chosen = integer.astype(np.int32)
    check(highs.changeColsIntegrality(len(chosen), chosen, np.ones(len(chosen), np.uint8)), "an integer")
    if start is not None:  # HiGHS finds the other columns
        check(highs.setSolution(len(chosen), chosen, start[integer]), "a starting point")
    run_apart(highs)
    status = highs.getModelStatus()
    if status not in (Status.kOptimal, Status.kSolutionLimit, *NO_OPTIMUM):
        raise stopped(highs)
    found = highs.getSolution()
    if status in NO_OPTIMUM or not found.value_valid:
        return None
    return Incumbent(np.array(found.col_value), highs.getInfo().mip_dual_bound)


def least_breach_milp(
    program: Program, integer: Ints, hard: Bounds, wishes: Sequence[Bounds], gap: float
) -> Incumbent:
    """A point that misses the wishes least, as `least_breach` ranks them, within `gap` of the cheapest."""
    matrix, columns = sparse.csr_array(program.matrix), len(program.cost)
    values = sparse.vstack([sparse.eye_array(columns), matrix], format="csr")
    (lower, upper), (row_lower, row_upper) = ([side[kept] for side in hard] for kept in _halves(columns))
    wider, start = hard, None
    for wish in wishes:
        missed = np.flatnonzero((wish[0] > wider[0]) | (wish[1] < wider[1]))
        count, wider = len(missed), wish
        if not count:
            continue
        # Each such value gets a row with two slacks, and one last row sums those.
        asked = values[missed]
        asked.resize(count, matrix.shape[1])
        slacks = sparse.hstack([sparse.eye_array(count), -sparse.eye_array(count)])
        total = sparse.csr_array(np.ones((1, 2 * count)))
        matrix = sparse.block_array([[matrix, None], [asked, slacks], [None, total]], format="csr")
        lower, upper = np.pad(lower, (0, 2 * count)), np.append(upper, np.full(2 * count, np.inf))
        row_lower = np.concatenate([row_lower, wish[0][missed], [0]])
        row_upper = np.concatenate([row_upper, wish[1][missed], [np.inf]])
        miss = np.pad(np.ones(2 * count), (len(lower) - 2 * count, 0))
        elastic = Program(matrix, miss, np.append(lower, row_lower), np.append(upper, row_upper))
        start = _feasible(solve_milp(elastic, integer, AT_BOUND, start)).x
        row_upper[-1] = miss @ start + 10 * AT_BOUND
    cost = np.pad(program.cost, (0, len(lower) - columns))
    elastic = Program(matrix, cost, np.append(lower, row_lower), np.append(upper, row_upper))
    best = _feasible(solve_milp(elastic, integer, gap, start))
    return best._replace(x=best.x[:columns])


def _halves(columns: int) -> tuple[slice, slice]:
    return slice(columns), slice(columns, None)


def _feasible(found: Incumbent | None) -> Incumbent:
    if found is None:
        raise SolverError("the bounds that cannot give way are infeasible")
    return found
