import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from gridclear.solvers.milp import solve_milp
from gridclear.solvers.program import Program
from support.seeds import seeds


@pytest.mark.parametrize("first", seeds(2))
def test_a_program_has_the_same_optimum_without_what_is_settled(first):
    outcomes = set()
    for seed in range(30 * first, 30 * first + 30):
        random = np.random.default_rng(seed)
        matrix = random.integers(-3, 4, (10, 8)) * (random.random((10, 8)) < 0.25) * 1.0
        lower = random.integers(-2, 2, 8) * 1.0
        upper, cost = lower + random.choice([0, 0, 1, 4], 8), random.normal(size=8)
        level = matrix @ random.uniform(lower, upper)
        rows = level - random.choice([0, 0.2, 3, np.inf], 10), level + random.choice([0, 0.2, 3, np.inf], 10)
        program = Program(
            sparse.csr_array(matrix), cost, np.append(lower, rows[0]), np.append(upper, rows[1])
        )
        found = solve_milp(program, np.arange(4), 0)
        limits, is_whole = LinearConstraint(matrix, *rows), np.arange(8) < 4
        exact = milp(
            cost,
            constraints=limits,
            bounds=Bounds(lower, upper),
            integrality=is_whole,
            options={"mip_rel_gap": 0},
        )
        outcomes.add(exact.success)
        assert (found is not None) == exact.success, seed
        if found:
            assert [cost @ found.x, found.bound] == pytest.approx([exact.fun] * 2, abs=1e-5), seed
    assert outcomes == {True, False}


def test_a_row_that_holds_an_integer_at_a_fraction_has_no_answer():
    half = Program(sparse.csr_array([[2.0]]), np.ones(1), np.array([0.0, 1]), np.array([1.0, 1]))
    assert solve_milp(half, np.arange(1), 0) is None
