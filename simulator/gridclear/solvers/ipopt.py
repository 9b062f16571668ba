"""Ipopt, of Wächter and Biegler (2006), as the last resort for a nonlinear program."""

import numpy as np

from gridclear.arrays import Floats, Ints
from gridclear.solvers.assembly import SparsePattern
from gridclear.solvers.interior_point import MISS_TOLERANCE
from gridclear.solvers.nonlinear import Answer, Evaluation, NonlinearProgram, Structure

SOLVED, SOLVED_LOOSELY = 0, 1
OPTIONS: dict[str, int | float | str] = {
    "print_level": 0,
    "sb": "yes",
    "option_file_name": "",  # or a stray ipopt.opt would change results
    "max_iter": 500,
    "tol": 1e-9,
    "constr_viol_tol": MISS_TOLERANCE,
    "bound_relax_factor": 0.0,
    "acceptable_tol": 1e-7,
    "acceptable_constr_viol_tol": MISS_TOLERANCE,
    "acceptable_dual_inf_tol": 1e-4,
    "acceptable_compl_inf_tol": 1e-6,
}


def solve_with_ipopt(structure: Structure, program: NonlinearProgram, start: Floats) -> Answer | None:
    """None where Ipopt is not installed."""
    try:
        import ipyopt
    except ImportError:
        return None

    count, row_count = structure.variable_count, structure.row_count
    calls = _Callbacks(structure, program, start)
    lower, upper = program.lower.clip(-1e20, 1e20), program.upper.clip(-1e20, 1e20)
    problem = ipyopt.Problem(
        *(count, lower[:count], upper[:count], row_count, lower[count:], upper[count:]),
        *(_places(calls.jacobian_pattern), _places(calls.hessian_pattern)),
        eval_f=calls.cost,
        eval_grad_f=calls.gradient,
        eval_g=calls.rows,
        eval_jac_g=calls.jacobian,
        eval_h=calls.hessian,
        ipopt_options=OPTIONS,
    )
    by_row, at_lower, at_upper = np.zeros(row_count), np.zeros(count), np.zeros(count)
    with np.errstate(all="ignore"):
        x, _, status = problem.solve(start.copy(), mult_g=by_row, mult_x_L=at_lower, mult_x_U=at_upper)
        values = np.concatenate([x, program.evaluate(x).rows])
    miss = float(np.maximum(lower - values, values - upper).max(initial=0))
    multipliers = np.concatenate([at_upper - at_lower, by_row])
    return Answer(status in (SOLVED, SOLVED_LOOSELY), "ipopt", problem.stats["n_iter"], miss, x, multipliers)


class _Callbacks:
    """Ipopt asks for each quantity apart, so the last evaluation is kept."""

    def __init__(self, structure: Structure, program: NonlinearProgram, x: Floats) -> None:
        count = structure.variable_count
        lower_triangle = [
            (np.where(rows >= columns, rows, -1), columns) for rows, columns in structure.hessian
        ]
        self.jacobian_pattern = SparsePattern((structure.row_count, count), *structure.jacobian)
        self.hessian_pattern = SparsePattern((count, count), *lower_triangle)
        self._program, self._x, self._last = program, x.copy(), program.evaluate(x)

    def cost(self, x: Floats) -> float:
        return self._at(x).cost

    def gradient(self, x: Floats, out: Floats) -> None:
        out[:] = self._at(x).gradient

    def rows(self, x: Floats, out: Floats) -> None:
        out[:] = self._at(x).rows

    def jacobian(self, x: Floats, out: Floats) -> None:
        out[:] = self.jacobian_pattern.data(*self._at(x).jacobian)

    def hessian(self, x: Floats, row_weights: Floats, cost_weight: float, out: Floats) -> None:
        out[:] = self.hessian_pattern.data(*self._at(x).hessian(cost_weight, row_weights))

    def _at(self, x: Floats) -> Evaluation:
        if not np.array_equal(x, self._x):
            self._x = x.copy()
            self._last = self._program.evaluate(self._x)
        return self._last


def _places(pattern: SparsePattern) -> tuple[Ints, Ints]:
    rows, columns = pattern.places()
    return rows.astype(np.int64), columns.astype(np.int64)
