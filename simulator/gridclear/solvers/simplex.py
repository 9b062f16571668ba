"""Linear programs on HiGHS."""

import math

import highspy
import numpy as np

from gridclear.arrays import Floats, Ints
from gridclear.memory import MANY_ENTRIES, return_free_memory
from gridclear.solvers.highs import (
    NO_OPTIMUM,
    Settings,
    Status,
    add_columns,
    add_rows,
    check,
    configure,
    new_highs,
    run_apart,
    stopped,
)
from gridclear.solvers.matrices import Matrix, are_equal, entries, is_dense
from gridclear.solvers.program import AT_BOUND, ZERO_COST, Bounds, Program, Solution

DENSE_SETTINGS: Settings = {
    "presolve": "off",
    "solver": "simplex",
    "simplex_strategy": 1,
    "simplex_scale_strategy": 0,  # shift factors are scaled already, and tolerances should be in MW
    "primal_feasibility_tolerance": 1e-7,
    "dual_feasibility_tolerance": 1e-8,
}
SPARSE_SETTINGS: Settings = {**DENSE_SETTINGS, "presolve": "on", "simplex_scale_strategy": 2}
STEADY_ITERATIONS = 2  # a basis that took no more is likely to last
MOST_BASIS_FLOPS = 50_000
MOST_ITERATIONS = 20  # for each row and column; more means that the method has stalled
WIDE = 20  # with so many columns to a row, presolve takes far longer than it saves
FEW_ENTRIES = 20_000  # such a program is solved before a signal would matter
PRIMAL = 4  # it seeks the least miss, and so settles a case whose infeasibility the dual method cannot prove
SECOND_TRIES: tuple[Settings, ...] = (
    {},
    {"simplex_scale_strategy": 2, "presolve": "on"},
    {"simplex_strategy": PRIMAL},
    {"solver": "ipm", "ipm_iteration_limit": 1000},
)
ANSWERS = Status.kOptimal, Status.kObjectiveBound, *NO_OPTIMUM
DEVEX = 1
AT_LOWER, BASIC, AT_UPPER = range(3)
STATUSES = np.array(
    [getattr(highspy.HighsBasisStatus, name) for name in ("kLower", "kBasic", "kUpper")], object
)
Mark = tuple[highspy.HighsBasis, tuple[int, int]]  # and the shape of its matrix


class _Basis:
    """An optimal basis that stays feasible as bounds move stays optimal. Testing it beats calling HiGHS."""

    def __init__(self, program: Program, solution: Solution, basic: Ints) -> None:
        rows, columns = program.matrix.shape
        self._basic = np.where(basic < 0, columns - 1 - basic, basic)  # HiGHS gives row r as -1 - r
        self._reduced_cost, self._at_upper = solution.reduced_cost, solution.reduced_cost < 0
        self._has_no_ties = np.count_nonzero(np.abs(solution.reduced_cost) <= ZERO_COST) <= rows
        with_rows = np.concatenate([program.matrix, -np.eye(rows)], axis=1)
        self._response = -np.linalg.solve(with_rows[:, self._basic], with_rows)

    def solution(self, program: Program) -> Solution | None:
        values = np.where(self._at_upper, program.upper, program.lower)
        values[self._basic] = 0
        if math.isinf(values @ values):
            return None
        values[self._basic] = basic = self._response @ values
        room = np.minimum(basic - program.lower[self._basic], program.upper[self._basic] - basic).min()
        if room < 0:
            return None
        unique = self._has_no_ties and room > AT_BOUND
        return Solution(values, self._reduced_cost, len(program.cost), vertex=True, unique=unique)


class Simplex:
    """Solves one program after another, keeping HiGHS's model and basis for as long as they fit.

    It is fastest when given the same `matrix` and `cost` objects again, or the matrix with rows and columns
    added or dropped at its ends.
    """

    def __init__(self) -> None:
        self._highs = new_highs(DENSE_SETTINGS)
        self._matrix: Matrix = np.zeros((0, 0))
        self._cost: Floats | None = None
        self._index = np.zeros(0, np.int32)
        self._basis: _Basis | None = None
        self._bounds: Bounds | None = None  # those that HiGHS has, if they are worth remembering
        self._marked: Mark | None = None
        self._resumed: Mark | None = None
        self._last: Solution | None = None
        self._is_warm = False  # it has been started from another program's basis

    @property
    def iterations(self) -> int:
        """Of the last solve."""
        return max(int(self._highs.getInfoValue("simplex_iteration_count")[1]), 0)

    def mark(self) -> None:
        """Remember the basis, to go back to it from far away."""
        self._marked = self._highs.getBasis(), self._matrix.shape

    def back_to_mark(self) -> None:
        """For the next solve. Rows and columns may have been added since."""
        self._resumed = self._marked

    def statuses(self) -> tuple[Ints, Ints] | None:
        """By column and by row of the last solve, as positions in `STATUSES`."""
        if self._last is None or not self._highs.getNumNz():
            return None
        found, basic = self._highs.getBasicVariables()
        if found != highspy.HighsStatus.kOk:
            return None
        columns = self._last.columns
        status = np.where(self._last.reduced_cost < 0, AT_UPPER, AT_LOWER)
        status[np.where(basic < 0, columns - 1 - basic, basic)] = BASIC
        return status[:columns], status[columns:]

    def start_from(self, columns: Ints, rows: Ints) -> None:
        """For the next solve. HiGHS mends statuses that make no basis of its matrix."""
        basis = highspy.HighsBasis()
        basis.col_status, basis.row_status = STATUSES[columns].tolist(), STATUSES[rows].tolist()
        basis.valid = basis.alien = True
        self._resumed = basis, (len(rows), len(columns))
        self._is_warm = True
        # Exact steepest-edge weights would take longer to set up than the few steps that are left.
        configure(self._highs, {"simplex_dual_edge_weight_strategy": DEVEX})

    def solve_below(self, program: Program, cost: float) -> Solution | None:
        """None also as soon as the optimum is known to cost more than this."""
        configure(self._highs, {"objective_bound": cost})
        try:
            return self.solve(program)
        finally:
            configure(self._highs, {"objective_bound": np.inf})

    def solve(self, program: Program) -> Solution | None:
        """The optimum of a program without curvature, or None if it is infeasible or unbounded."""
        rows, columns = program.matrix.shape
        if not columns:
            feasible = (program.lower <= AT_BOUND).all() and (program.upper >= -AT_BOUND).all()
            return program.solution(np.zeros(0), np.zeros(rows), vertex=True) if feasible else None
        unchanged = program.matrix is self._matrix and program.cost is self._cost
        if self._basis and unchanged and (solution := self._basis.solution(program)):
            return solution
        if self._last and unchanged and self._is_warm and not self._resumed and self._has_bounds_of(program):
            return self._last
        self._basis = self._last = None
        if program.matrix is not self._matrix:
            self._load(program.matrix)
        highs, lower, upper = self._highs, program.lower, program.upper
        if program.cost is not self._cost:
            check(highs.changeColsCost(columns, self._index[:columns], program.cost), "a cost")
            self._cost = program.cost
        self._set_bounds(lower, upper, columns)
        if self._resumed:
            self._resume(*self._resumed)
        if not self._run():
            return None
        found = highs.getSolution()
        x = np.minimum(np.maximum(np.array(found.col_value), lower[:columns]), upper[:columns])
        solution = self._last = program.solution(x, np.array(found.row_dual), vertex=True)
        steady = unchanged and self.iterations <= STEADY_ITERATIONS
        if steady and is_dense(program.matrix) and rows**2 * columns <= MOST_BASIS_FLOPS and highs.getNumNz():
            status, basic = highs.getBasicVariables()
            self._basis = _Basis(program, solution, basic) if status == highspy.HighsStatus.kOk else None
        return solution

    def _has_bounds_of(self, program: Program) -> bool:
        return bool(self._bounds) and np.array_equal((program.lower, program.upper), self._bounds or ())

    def _set_bounds(self, lower: Floats, upper: Floats, columns: int) -> None:
        """Of a large program, only those that have changed."""
        highs, rows = self._highs, len(lower) - columns
        if self._bounds is None:
            in_columns, in_rows = self._index[:columns], self._index[:rows]
            by_column, by_row = (lower[:columns], upper[:columns]), (lower[columns:], upper[columns:])
        else:
            changed = np.flatnonzero((lower != self._bounds[0]) | (upper != self._bounds[1])).astype(np.int32)
            in_columns, of_rows = np.split(changed, [np.searchsorted(changed, columns)])
            in_rows = of_rows - columns
            by_column, by_row = (lower[in_columns], upper[in_columns]), (lower[of_rows], upper[of_rows])
        self._bounds = None
        check(highs.changeColsBounds(len(in_columns), in_columns, *by_column), "a bound")
        check(highs.changeRowsBounds(len(in_rows), in_rows, *by_row), "a limit")
        if not is_dense(self._matrix):
            self._bounds = lower.copy(), upper.copy()

    def _resume(self, basis: highspy.HighsBasis, shape: tuple[int, int]) -> None:
        self._resumed, (rows, columns) = None, np.subtract(self._matrix.shape, shape).tolist()
        if rows > 0:
            basis.row_status += [highspy.HighsBasisStatus.kBasic] * rows
        if columns > 0:
            basis.col_status += [highspy.HighsBasisStatus.kLower] * columns
        self._marked = basis, self._matrix.shape
        if min(rows, columns) >= 0 and basis.valid:
            self._highs.setBasis(basis)  # one that is refused only costs time

    def _run(self) -> bool:
        highs, is_small = self._highs, is_dense(self._matrix)
        run = highspy.Highs.run if is_small or entries(self._matrix) <= FEW_ENTRIES else run_apart
        run(highs)
        status = highs.getModelStatus()
        for settings in SECOND_TRIES:
            if status in ANSWERS:
                break
            check(highs.clearSolver(), "to start again")
            configure(highs, settings)
            run(highs)
            status = highs.getModelStatus()
            configure(highs, DENSE_SETTINGS if is_small else SPARSE_SETTINGS)
        if status not in ANSWERS:
            raise stopped(highs)
        return bool(status == Status.kOptimal)

    def _load(self, matrix: Matrix) -> None:
        loaded, basis = self._matrix, None
        if is_dense(matrix) != is_dense(loaded):
            self._highs = new_highs(DENSE_SETTINGS if is_dense(matrix) else SPARSE_SETTINGS)
            loaded = matrix[:0, :0]
        highs, index = self._highs, np.arange(max(*matrix.shape, *loaded.shape), dtype=np.int32)
        rows, columns = min(matrix.shape[0], loaded.shape[0]), min(matrix.shape[1], loaded.shape[1])
        if not are_equal(matrix[:rows, :columns], loaded[:rows, :columns]):
            basis = highs.getBasis() if loaded.shape == matrix.shape else None
            check(highs.clearModel(), "to start again")
            rows, columns, loaded = 0, 0, matrix[:0, :0]
        if not rows and not is_dense(matrix) and entries(matrix) > MANY_ENTRIES:
            return_free_memory()
        if extra := loaded.shape[0] - rows:
            check(highs.deleteRows(extra, index[rows : rows + extra]), "to drop rows")
        if extra := loaded.shape[1] - columns:
            check(highs.deleteCols(extra, index[columns : columns + extra]), "to drop columns")
        if columns < matrix.shape[1]:
            add_columns(highs, matrix[:rows, columns:])
        if extra := matrix.shape[0] - rows:
            add_rows(highs, matrix[rows:], np.zeros(extra), np.zeros(extra))
        if basis is not None and basis.valid:
            highs.setBasis(basis)  # one that is refused only costs a cold start
        configure(
            highs, {"simplex_iteration_limit": min(MOST_ITERATIONS * (100 + sum(matrix.shape)), 2**31 - 1)}
        )
        if not is_dense(matrix):
            configure(highs, {"presolve": "off" if matrix.shape[1] > WIDE * matrix.shape[0] else "on"})
        self._matrix, self._cost, self._index, self._bounds = matrix, None, index, None
