"""Linear programs on HiGHS."""

import highspy
import numpy as np

from gridclear.arrays import Floats, Ints
from gridclear.solvers.program import AT_BOUND, ZERO_COST, Program, Solution, SolverError

Status = highspy.HighsModelStatus
NO_OPTIMUM = (Status.kInfeasible, Status.kUnbounded, Status.kUnboundedOrInfeasible)
OPTIONS: dict[str, str | int | float] = {
    "presolve": "off",
    "solver": "simplex",
    "simplex_strategy": 1,
    "simplex_scale_strategy": 0,  # shift factors are scaled already, and tolerances should be in MW
    "small_matrix_value": 1e-12,
    "primal_feasibility_tolerance": 1e-7,
    "dual_feasibility_tolerance": 1e-8,
}
STEADY_ITERATIONS = 2  # a basis that took no more is likely to last
MOST_BASIS_FLOPS = 50_000
SECOND_TRIES: tuple[dict[str, str | int | float], ...] = (
    {},
    {"simplex_scale_strategy": 2, "presolve": "on"},
    {"solver": "ipm"},
)


class _Basis:
    """An optimal basis that stays feasible as bounds move stays optimal. Testing it beats calling HiGHS."""

    def __init__(self, program: Program, solution: Solution, basic: Ints) -> None:
        rows, columns = program.matrix.shape
        self._basic = np.where(basic < 0, columns - 1 - basic, basic)  # HiGHS gives row r as -1 - r
        self._reduced_cost, self._at_upper = solution.reduced_cost, solution.reduced_cost < 0
        self._has_no_ties = np.count_nonzero(np.abs(solution.reduced_cost) <= ZERO_COST) <= rows
        with_rows = np.hstack([program.matrix, -np.eye(rows)])
        self._response = -np.linalg.solve(with_rows[:, self._basic], with_rows)

    def solution(self, program: Program) -> Solution | None:
        values = np.where(self._at_upper, program.upper, program.lower)
        values[self._basic] = 0
        if np.count_nonzero(np.isinf(values)):
            return None
        values[self._basic] = basic = self._response @ values
        room = np.minimum(basic - program.lower[self._basic], program.upper[self._basic] - basic).min()
        if room < 0:
            return None
        unique = self._has_no_ties and room > AT_BOUND
        return Solution(values, self._reduced_cost, len(program.cost), vertex=True, unique=unique)


class Simplex:
    """Solves one program after another, keeping HiGHS's model and basis for as long as they fit.

    It is fastest when given the same `matrix` and `cost` objects again, or the matrix with rows added.
    """

    def __init__(self) -> None:
        self._highs = highspy.Highs()
        self._highs.setOptionValue("output_flag", False)
        self._configure(OPTIONS)
        self._matrix: Floats = np.zeros((0, 0))
        self._cost: Floats | None = None
        self._index = np.zeros(0, np.int32)
        self._basis: _Basis | None = None

    def solve(self, program: Program) -> Solution | None:
        """The optimum of a program without curvature, or None if it is infeasible or unbounded."""
        rows, columns = program.matrix.shape
        if not columns:
            feasible = (program.lower <= AT_BOUND).all() and (program.upper >= -AT_BOUND).all()
            return program.solution(np.zeros(0), np.zeros(rows), vertex=True) if feasible else None
        unchanged = program.matrix is self._matrix and program.cost is self._cost
        if self._basis and unchanged and (solution := self._basis.solution(program)):
            return solution
        self._basis = None
        highs, lower, upper = self._highs, program.lower, program.upper
        if program.matrix is not self._matrix:
            self._load(program.matrix)
        if program.cost is not self._cost:
            highs.changeColsCost(columns, self._index[:columns], program.cost)
            self._cost = program.cost
        highs.changeColsBounds(columns, self._index[:columns], lower[:columns], upper[:columns])
        highs.changeRowsBounds(rows, self._index[:rows], lower[columns:], upper[columns:])
        if not self._run():
            return None
        found = highs.getSolution()
        x = np.minimum(np.maximum(np.array(found.col_value), lower[:columns]), upper[:columns])
        solution = program.solution(x, np.array(found.row_dual), vertex=True)
        steady = unchanged and highs.getInfoValue("simplex_iteration_count")[1] <= STEADY_ITERATIONS
        if steady and rows**2 * columns <= MOST_BASIS_FLOPS and highs.getNumNz():
            status, basic = highs.getBasicVariables()
            self._basis = _Basis(program, solution, basic) if status == highspy.HighsStatus.kOk else None
        return solution

    def _run(self) -> bool:
        highs = self._highs
        highs.run()
        status = highs.getModelStatus()
        for options in SECOND_TRIES:
            if status == Status.kOptimal or status in NO_OPTIMUM:
                break
            highs.clearSolver()
            self._configure(options)
            highs.run()
            status = highs.getModelStatus()
            self._configure(OPTIONS)
        if status != Status.kOptimal and status not in NO_OPTIMUM:
            raise SolverError(f"HiGHS stopped with status {highs.modelStatusToString(status)!r}")
        return bool(status == Status.kOptimal)

    def _configure(self, options: dict[str, str | int | float]) -> None:
        for name, value in options.items():
            self._highs.setOptionValue(name, value)

    def _load(self, matrix: Floats) -> None:
        highs, loaded = self._highs, self._matrix
        rows, columns = matrix.shape
        if np.array_equal(matrix[: len(loaded)], loaded):
            self._add_rows(matrix[len(loaded) :])
        else:
            basis = highs.getBasis() if loaded.shape == matrix.shape else None
            highs.clearModel()
            highs.addVars(columns, np.zeros(columns), np.zeros(columns))
            self._add_rows(matrix)
            if basis is not None and basis.valid:
                highs.setBasis(basis)
            self._cost = None
        self._matrix, self._index = matrix, np.arange(max(rows, columns), dtype=np.int32)

    def _add_rows(self, matrix: Floats) -> None:
        row, column = np.nonzero(matrix)
        starts = np.searchsorted(row, np.arange(len(matrix))).astype(np.int32)
        zeros = np.zeros(len(matrix))
        self._highs.addRows(
            len(matrix), zeros, zeros, len(row), starts, column.astype(np.int32), matrix[row, column]
        )
