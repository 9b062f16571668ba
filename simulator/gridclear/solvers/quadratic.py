"""Programs with curvature. PIQP finds which bounds bind, and one linear solve makes the answer exact.

PIQP can stall where the bounds leave no interior. The simplex method then takes over, on ever finer segments.
"""

from dataclasses import replace

import numpy as np
import piqp
from scipy import sparse
from scipy.sparse.linalg import splu

from gridclear.arrays import Floats
from gridclear.solvers.matrices import has_entries, is_dense
from gridclear.solvers.program import AT_BOUND, ZERO_COST, Program, Solution, SolverError
from gridclear.solvers.segments import by_segments
from gridclear.solvers.simplex import Simplex

MOST_DENSE_COLUMNS = 150
TOLERANCES = 1e-6, 1e-9  # the first mostly tells which bounds bind, in half the steps
POLISH_ROUNDS = 8
FIRST_CANDIDATES = 25
PROXIMAL_WEIGHT, PROXIMAL_STEPS, ROUNDING = 1e-8, 6, 1e-12


def solve_convex(program: Program, simplex: Simplex) -> Solution | None:
    """With or without curvature. None if infeasible, which the simplex method proves for both."""
    if program.curvature is None:
        return simplex.solve(program)
    linear = simplex.solve(replace(program, curvature=None))
    return linear and solve_quadratic(program, near=linear)


def solve_thin(program: Program, simplex: Simplex) -> tuple[Program, Solution]:
    """Solve a program that is feasible, though perhaps so narrowly that it has to be eased for rounding."""
    for eased in program.eased():
        if solution := solve_convex(eased, simplex):
            return eased, solution
    raise SolverError(
        "there is no optimum: rows that never give way cannot all hold, or a cost falls without bound"
    )


def solve_quadratic(program: Program, near: Solution | None = None) -> Solution:
    """The optimum of a program that is known to have one.

    With `near`, its optimum without curvature, columns that are far from worth moving stay where
    they are until the multipliers say otherwise. Long rows with room to spare there, which would make
    the factors dense, are left out until they break.
    """
    if near is None:
        return _solve(program)
    columns, lower, upper = near.columns, program.lower.copy(), program.upper.copy()
    flat = np.flatnonzero((_curvature(program) == 0) & (lower < upper)[:columns])
    worth = np.abs(near.reduced_cost[flat])
    held = flat[np.argsort(worth)[np.count_nonzero(worth <= ZERO_COST) + FIRST_CANDIDATES :]]
    entries = np.asarray((program.matrix != 0).sum(axis=1)).ravel()
    has_room = np.minimum(near.values - lower, upper - near.values)[columns:] > AT_BOUND
    idle = columns + np.flatnonzero(has_room & (entries > MOST_DENSE_COLUMNS))
    if len(idle) and entries.mean() < columns / 2:  # then the polish too is cheaper by sparse factors
        program = replace(program, matrix=sparse.csr_array(program.matrix))
    while True:
        lower[held] = upper[held] = near.x[held]
        lower[idle], upper[idle] = -np.inf, np.inf
        solution = _solve(replace(program, lower=lower, upper=upper))
        wants_to_move = solution.reduced_cost[held] * np.sign(near.reduced_cost[held]) < -ZERO_COST
        breaks = np.maximum(program.lower - solution.values, solution.values - program.upper)[idle] > 0
        if not (wants_to_move.any() or breaks.any()):
            return solution
        held, idle = held[~wants_to_move], idle[~breaks]
        lower, upper = program.lower.copy(), program.upper.copy()


def _solve(program: Program) -> Solution:
    for tolerance in TOLERANCES:
        rough, converged = _interior_point(program, tolerance)
        if exact := _polished(program, rough):
            return exact
        if not converged:
            break
    else:
        return rough
    for rough in by_segments(program):
        if exact := _polished(program, rough):
            return exact
    return rough


def _interior_point(program: Program, tolerance: float) -> tuple[Solution, bool]:
    columns = len(program.cost)
    lower, upper = program.lower[:columns], program.upper[:columns]
    free = lower < upper
    x = np.where(free, 0.0, lower)
    dual = np.zeros(program.matrix.shape[0])
    if not free.any():
        return program.solution(x, dual), True
    matrix, given = program.matrix[:, free], program.matrix @ x
    row_lower, row_upper = program.lower[columns:] - given, program.upper[columns:] - given
    used = has_entries(matrix) & (np.isfinite(row_lower) | np.isfinite(row_upper))
    equal, ranged = used & (row_lower == row_upper), used & (row_lower < row_upper)
    curvature = _curvature(program)[free]

    if is_dense(matrix) and (len(curvature) <= MOST_DENSE_COLUMNS or np.mean(matrix != 0) > 0.5):
        solver = piqp.DenseSolver()
        blocks = [np.asfortranarray(block) for block in (np.diag(curvature), matrix[equal], matrix[ranged])]
    else:
        solver = piqp.SparseSolver()
        each = np.arange(len(curvature) + 1)
        diagonal = sparse.csc_matrix((curvature, each[:-1], each))
        blocks = [diagonal, sparse.csc_matrix(matrix[equal]), sparse.csc_matrix(matrix[ranged])]  # type: ignore[list-item]
    settings = solver.settings
    settings.eps_abs = settings.eps_duality_gap_abs = tolerance
    settings.eps_rel = settings.eps_duality_gap_rel = tolerance * 1e-4
    settings.max_iter = 60
    solver.setup(
        blocks[0], program.cost[free], blocks[1], row_lower[equal],
        blocks[2], row_lower[ranged], row_upper[ranged], lower[free], upper[free],
    )  # fmt: skip
    converged = solver.solve() == piqp.PIQP_SOLVED
    result = solver.result
    x[free] = np.clip(result.x, lower[free], upper[free])
    dual[equal], dual[ranged] = -result.y, result.z_l - result.z_u
    return program.solution(x, dual), converged


def _polished(program: Program, rough: Solution) -> Solution | None:
    """Hold the binding bounds as equations; None unless that leads to a point proved optimal."""
    if not np.isfinite(rough.values).all() or not np.isfinite(rough.reduced_cost).all():
        return None
    lower, upper = program.lower, program.upper
    fixed = lower == upper
    at_lower = fixed | (rough.values - lower < rough.reduced_cost)
    at_upper = ~at_lower & (upper - rough.values < -rough.reduced_cost)
    for _ in range(POLISH_ROUNDS):
        held = at_lower | at_upper
        target = np.where(at_lower, lower, np.where(at_upper, upper, rough.values))
        stationary = _stationary if is_dense(program.matrix) else _sparse_stationary
        exact = stationary(program, target, rough.dual, held)
        below, above = exact.values < lower - AT_BOUND / 10, exact.values > upper + AT_BOUND / 10
        pulls_away = ~fixed & (at_lower * -exact.reduced_cost + at_upper * exact.reduced_cost > AT_BOUND / 10)
        if not (below | above | pulls_away).any():
            residual = np.where(held, exact.values - target, exact.reduced_cost)
            x = np.clip(exact.x, lower[: exact.columns], upper[: exact.columns])
            return program.solution(x, exact.dual) if np.abs(residual).max() < AT_BOUND / 10 else None
        at_lower, at_upper = (
            (at_lower & ~pulls_away) | (below & ~held),
            (at_upper & ~pulls_away) | (above & ~held),
        )
    return None


def _stationary(program: Program, target: Floats, dual: Floats, held: np.ndarray) -> Solution:
    """The nearest point with the held values on target and no reduced cost on the others."""
    columns, curvature = len(program.cost), _curvature(program)
    rows = held[columns:]
    x, dual = target[:columns].copy(), dual * rows
    curved, flat = ~held[:columns] & (curvature > 0), ~held[:columns] & (curvature == 0)
    on_curved, on_flat = program.matrix[rows][:, curved], program.matrix[rows][:, flat]
    response = on_curved / curvature[curved]
    # Scaled so that the rank of the system is judged on entries of order one.
    scale = max(np.abs(response).max(initial=0), 1e-12) if curved.any() else 1.0
    system = np.block([[response @ on_curved.T / scale, on_flat], [on_flat.T, np.zeros((flat.sum(),) * 2)]])
    inverse = np.linalg.pinv(system, rcond=1e-13, hermitian=True) if len(system) else system
    for _ in range(2):  # the second pass removes the rounding of the first
        now = program.solution(x, dual)
        pull = now.reduced_cost[:columns]
        short = (target - now.values)[columns:][rows] + response @ pull[curved]
        dual_step, flat_step = np.split(inverse @ np.concatenate([short / scale, pull[flat]]), [rows.sum()])
        dual[rows] += dual_step
        x[flat] += flat_step * scale
        x[curved] += (dual_step @ on_curved - pull[curved]) / curvature[curved]
    return program.solution(x, dual)


def _sparse_stationary(program: Program, target: Floats, dual: Floats, held: np.ndarray) -> Solution:
    """The same by proximal steps, whose system is regular whatever the rank of the rows."""
    columns, matrix = len(program.cost), program.matrix
    rows, free = held[columns:], ~held[:columns]
    x, dual = target[:columns].copy(), dual * rows
    if not free.any():
        return program.solution(x, dual)
    # Built from its entries, as SciPy takes longer to slice and join blocks than to factorise them.
    row = np.repeat(np.arange(len(rows)), np.diff(matrix.indptr))
    kept = rows[row] & free[matrix.indices]
    rows, count = np.bincount(row[kept], minlength=len(rows)) > 0, int(free.sum())
    down, across = count + rows.cumsum()[row[kept]] - 1, free.cumsum()[matrix.indices[kept]] - 1
    diagonal = np.append(_curvature(program)[free], np.zeros(rows.sum())) + PROXIMAL_WEIGHT
    each, values = np.arange(len(diagonal)), matrix.data[kept]
    places = np.concatenate([each, down, across]), np.concatenate([each, across, down])
    factors = splu(sparse.csc_array((np.concatenate([diagonal, values, -values]), places)))
    now = program.solution(x, dual)
    for _ in range(PROXIMAL_STEPS):
        residual = np.append(-now.reduced_cost[:columns][free], (target - now.values)[columns:][rows])
        if np.abs(residual).max() < ROUNDING:
            break
        step = factors.solve(residual)
        x[free] += step[:count]
        dual[rows] += step[count:]
        now = program.solution(x, dual)
    return now


def _curvature(program: Program) -> Floats:
    return np.zeros(len(program.cost)) if program.curvature is None else program.curvature
