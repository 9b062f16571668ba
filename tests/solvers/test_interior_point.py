"""The nonlinear solver on problems with published or evident answers."""

import sys
from dataclasses import dataclass
from importlib.util import find_spec

import numpy as np
import pytest
from pytest import approx

from gridclear.solvers import escalation
from gridclear.solvers.escalation import NonlinearSolver
from gridclear.solvers.kkt import KktSystem
from gridclear.solvers.nonlinear import Evaluation, Structure

INF = np.inf
needs_ipopt = pytest.mark.skipif(not find_spec("ipyopt"), reason="ipyopt has no wheel for this system")


@dataclass
class Dense:
    """`functions` gives the cost, then the rows. Derivatives are by complex steps and differences."""

    functions: object
    equalities: int
    lower: object
    upper: object
    start: object

    def __post_init__(self):
        self.lower, self.upper, self.start = (
            np.array(each, float) for each in (self.lower, self.upper, self.start)
        )

    def slopes(self, x):
        return np.array([np.imag(self.functions(*(x + 1e-30j * unit))) for unit in np.eye(len(x))]).T * 1e30

    def evaluate(self, x):
        def hessian(on_cost, on_rows):
            change = [self.slopes(x + step) - self.slopes(x - step) for step in 1e-5 * np.eye(len(x))]
            return [np.r_[on_cost, on_rows] @ np.array(change) / 2e-5]

        values, slopes = np.array(self.functions(*x)), self.slopes(x)
        return Evaluation(values[0], slopes[0], values[1:], [slopes[1:]], hessian)

    def solver(self):
        x, rows = np.arange(len(self.start)), np.arange(len(self.lower) - len(self.start))
        structure = Structure(len(x), self.equalities, len(rows), [(rows[:, None], x)], [(x[:, None], x)])
        return NonlinearSolver(structure)

    def solve(self, warm=None, **options):
        return self.solver().solve(self, lambda: self.start, warm, **options)


def problem_71(radius_squared=40, least_product=25):
    """Of Hock and Schittkowski (1981)."""

    def functions(a, b, c, d):
        return a * d * (a + b + c) + c, a**2 + b**2 + c**2 + d**2, a * b * c * d

    lower, upper = [1, 1, 1, 1, radius_squared, least_product], [5, 5, 5, 5, radius_squared, INF]
    return Dense(functions, 1, lower, upper, [1, 5, 5, 1])


def optimum(problem):
    answer = problem.solve()
    assert answer.converged
    return problem.evaluate(answer.x).cost


@pytest.mark.parametrize(
    ("crippled", "solver"),
    [
        ((), "interior-point"),
        (("COLD",), "interior-point-lu"),
        pytest.param(("COLD", "PIVOTED"), "ipopt", marks=needs_ipopt),
    ],
)
def test_each_rung_finds_the_optimum_and_its_multipliers(monkeypatch, crippled, solver):
    by_radius = (optimum(problem_71(40.001)) - optimum(problem_71(39.999))) / 0.002
    by_product = (optimum(problem_71(40, 25.001)) - optimum(problem_71(40, 24.999))) / 0.002
    for name in crippled:
        monkeypatch.setattr(escalation, name, getattr(escalation, name)._replace(most_iterations=1))
    answer = problem_71().solve()
    assert (answer.converged, answer.solver) == (True, solver)
    assert answer.x == approx([1, 4.7429994, 3.8211503, 1.3794082], abs=1e-6)
    assert answer.multipliers[4:] == approx([-by_radius, -by_product], abs=1e-5)
    assert answer.multipliers[0] < -1


@pytest.mark.parametrize(
    ("problem", "expected"),
    [
        (
            Dense(lambda x, y: [100 * (y - x**2) ** 2 + (1 - x) ** 2], 0, [-INF] * 2, [INF] * 2, [-1.2, 1]),
            [1, 1],
        ),
        (Dense(lambda x, y: [-3 * x - 5 * y, 3 * x + 2 * y], 0, [0, 0, -INF], [4, 6, 18], [0, 0]), [2, 6]),
        (
            Dense(lambda x, y: [x**2 + y**2, x + y, 2 * x + 2 * y], 2, [-9, -9, 2, 4], [9, 9, 2, 4], [5, 0]),
            [1, 1],
        ),
        (Dense(lambda x, y: [x**2 + y**2, x + y], 0, [-9, -9, 2], [9, 9, 2], [5, 0]), [1, 1]),
        (Dense(lambda x: [x**4 - 2 * x**2], 0, [-INF], [INF], [0.1]), [1]),
    ],
    ids=["Rosenbrock", "linear", "dependent rows", "inequality without room", "start beside a maximum"],
)
def test_small_problems(problem, expected):
    answer = problem.solve()
    assert (answer.converged, answer.solver) == (True, "interior-point")
    assert answer.x == approx(expected, abs=1e-5)


def test_a_fixed_variable_stays_and_has_a_multiplier():
    answer = Dense(lambda x, y: [x**2 + y**2, x + y], 1, [3, -INF, 4], [3, INF, 4], [0, 0]).solve()
    assert answer.x[0] == 3
    assert answer.multipliers == approx([-4, 0, -2], abs=1e-6)


def test_a_warm_start_saves_iterations():
    cold, warm = problem_71(40.1).solve(), problem_71(40.1).solve(problem_71().solve())
    assert warm.x == approx(cold.x, abs=1e-6)
    assert warm.iterations <= cold.iterations - 2


def test_a_useless_warm_start_is_dropped():
    answer = problem_71().solve()
    assert problem_71().solve(answer._replace(x=answer.x * np.nan)).x == approx(answer.x)


def test_an_infeasible_problem_never_converges(monkeypatch):
    def outcome(**options):
        answer = Dense(lambda x, y: [x + y, x**2 + y**2], 1, [2, 0, 1], [3, 3, 1], [0, 0]).solve(**options)
        return answer.converged, answer.solver

    assert outcome() == (False, "ipopt" if find_spec("ipyopt") else "interior-point-lu")
    assert outcome(escalate_within=1e-5) == (False, "interior-point")
    monkeypatch.setitem(sys.modules, "ipyopt", None)
    assert outcome() == (False, "interior-point-lu")


def test_a_feasible_point_keeps_every_bound_and_none_is_claimed_where_there_is_none():
    def on_circle(least_sum):
        lower, upper = [0, 0, 1, least_sum], [2, 2, 1, INF]
        problem = Dense(lambda a, b: (0 * a, a**2 + b**2, a + b), 1, lower, upper, [1, 0.1])
        return problem.solver().feasible_point(problem, problem.start)

    found = on_circle(1.3)
    assert found.converged and found.x @ found.x == approx(1, abs=1e-8) and found.x.sum() >= 1.3 - 1e-8
    assert not on_circle(1.5).converged  # the most is the root of 2


def test_a_range_that_is_only_rounding_counts_as_fixed():
    problem = Dense(lambda a, b: ((b - 3) ** 2 + a, a + b), 0, [0, 0, -INF], [1e-15, 5, 2], [0, 0])
    answer = problem.solve(escalate_within=0)
    assert answer.converged and answer.x.tolist() == approx([0, 2], abs=1e-7)


def test_a_newton_step_is_exact_for_a_row_whose_variables_are_all_held_hard():
    x, rows = np.arange(3), np.arange(2)
    kkt = KktSystem(Structure(3, 2, 2, [(rows[:, None], x)], [(x, x)]))
    jacobian, stiffness = np.array([[1.0, 1, 0], [0, 1, 1]]), np.array([1e10, 1e10, 1, 0, 0])
    kkt.set_jacobian([jacobian])
    kkt.assemble([np.zeros(3)], stiffness)
    assert kkt.factorise(0, pivoted=False)
    right = np.array([0, 0, 1, 1e-4, 0])
    whole = np.block([[np.diag(stiffness[:3]), jacobian.T], [jacobian, np.zeros((2, 2))]])
    assert kkt.solve(right, np.repeat([1e-3, 1e-10], [3, 2]))[0] == approx(
        np.linalg.solve(whole, right), rel=1e-4
    )
