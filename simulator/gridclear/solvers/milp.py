"""Mixed-integer linear programs on HiGHS."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy import sparse

from gridclear.arrays import Floats, Ints
from gridclear.memory import MANY_ENTRIES, return_free_memory
from gridclear.solvers.effort import Effort
from gridclear.solvers.highs import (
    NO_OPTIMUM,
    Settings,
    Status,
    add_rows,
    check,
    configure,
    new_highs,
    run_apart,
    stopped,
)
from gridclear.solvers.matrices import entries
from gridclear.solvers.program import AT_BOUND, Bounds, Program, SolverError
from gridclear.solvers.reduction import reduced

STOPPED = Status.kSolutionLimit, Status.kInterrupt, Status.kTimeLimit, Status.kObjectiveTarget
ROUND_ITERATIONS, NODE_ITERATIONS = 3000, 300
"""What a round of cuts at the root, and a node, count as. HiGHS tells its iterations only at the end."""
WITHOUT_PROOF: Settings = {
    "mip_allow_cut_separation_at_nodes": False,
    "mip_allow_restart": False,
    "mip_detect_symmetry": False,
    "mip_find_analytic_centre": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_pscost_minreliable": 0,
}


class Incumbent(NamedTuple):
    x: Floats
    bound: float  # no point costs less


def solve_milp(
    program: Program,
    integer: Ints,
    gap: float,
    start: Floats | None = None,
    most_nodes: int | None = None,
    effort: Effort | None = None,
    enough: float = -np.inf,
) -> Incumbent | None:
    """To within `gap`, in the units of the cost. None if nothing feasible is found.

    With `most_nodes` it only looks for a good point, and spends little on a proof. At the limit of `effort`
    it stops with the best point so far. If it has none, it goes on to the first. It also stops at a
    point that costs no more than `enough`.
    """
    if (left := reduced(program, integer)) is None:
        return None
    settled_cost, effort = float(program.cost @ left.settled), effort or Effort(np.inf)
    if not len(left.columns):
        return Incumbent(left.settled, settled_cost)
    quick = {} if most_nodes is None else {**WITHOUT_PROOF, "mip_max_nodes": most_nodes}
    highs = _loaded(
        left.program,
        {"mip_rel_gap": 0.0, "mip_abs_gap": gap, "objective_target": enough - settled_cost, **quick},
    )
    chosen = np.flatnonzero(np.isin(left.columns, integer)).astype(np.int32)
    check(highs.changeColsIntegrality(len(chosen), chosen, np.ones(len(chosen), np.uint8)), "an integer")
    if start is not None:  # HiGHS finds the other columns
        check(highs.setSolution(len(chosen), chosen, start[left.columns[chosen]]), "a starting point")
    if (size := entries(left.program.matrix)) > MANY_ENTRIES:
        return_free_memory()

    def interrupt(event: Any) -> None:
        effort.spend(NODE_ITERATIONS if event.data_out.mip_node_count else ROUND_ITERATIONS, size)
        has_point = start is not None or np.isfinite(event.data_out.mip_primal_bound)
        event.interrupt(bool(effort.reached) if has_point else effort.is_hopeless)

    highs.cbMipInterrupt.subscribe(interrupt)
    if start is not None:  # HiGHS reads its own limit more often than it calls back
        configure(highs, {"time_limit": effort.seconds_left})
    run_apart(highs)
    status, found, info = highs.getModelStatus(), highs.getSolution(), highs.getInfo()
    effort.spend(max(info.simplex_iteration_count, 0), size)
    if status not in (Status.kOptimal, *STOPPED, *NO_OPTIMUM):
        raise stopped(highs)
    if status in STOPPED and not found.value_valid and start is not None:
        as_started = solve_milp(program.held(integer, start[integer].round()), integer, gap)
        return as_started and as_started._replace(bound=-np.inf)
    if status == Status.kInterrupt and not found.value_valid and most_nodes is None:
        raise SolverError("the search has found no plan, nor ruled one out; raise its work_limit")
    if status in NO_OPTIMUM or not found.value_valid:
        return None
    bound = info.mip_dual_bound if len(chosen) else info.objective_function_value
    return Incumbent(left.whole(np.array(found.col_value)), bound + settled_cost)


def _loaded(program: Program, settings: Settings) -> highspy.Highs:
    highs, columns = new_highs(settings), len(program.cost)
    check(highs.addVars(columns, program.lower[:columns], program.upper[:columns]), "a column's bounds")
    add_rows(highs, program.matrix, program.lower[columns:], program.upper[columns:])
    check(highs.changeColsCost(columns, np.arange(columns, dtype=np.int32), program.cost), "a cost")
    return highs


def least_breach_milp(
    program: Program, integer: Ints, hard: Bounds, wishes: Sequence[Bounds], gap: float, effort: Effort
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
        start = _feasible(solve_milp(elastic, integer, AT_BOUND, start, effort=effort)).x
        row_upper[-1] = miss @ start + 10 * AT_BOUND
    cost = np.pad(program.cost, (0, len(lower) - columns))
    elastic = Program(matrix, cost, np.append(lower, row_lower), np.append(upper, row_upper))
    best = _feasible(solve_milp(elastic, integer, gap, start, effort=effort))
    return best._replace(x=best.x[:columns])


def _halves(columns: int) -> tuple[slice, slice]:
    return slice(columns), slice(columns, None)


def _feasible(found: Incumbent | None) -> Incumbent:
    if found is None:
        raise SolverError("the bounds that cannot give way are infeasible")
    return found
