"""Both ways to solve a program with curvature reach a point that proves itself optimal."""

import numpy as np
import pytest
from pytest import approx

from gridclear.solvers.program import Program
from gridclear.solvers.quadratic import solve_quadratic
from gridclear.solvers.segments import by_segments


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize("solve", [solve_quadratic, lambda program: list(by_segments(program))[-1]])
def test_optimality_conditions(seed, solve):
    random = np.random.default_rng(seed)
    matrix, inside = random.normal(size=(4, 12)), random.uniform(0, 100, 12)
    room = np.append(np.zeros(2), random.uniform(0, 30, 2))
    lower = np.concatenate([np.zeros(12), matrix @ inside - room])
    upper = np.concatenate([np.full(12, 100), matrix @ inside + room])
    found = solve(
        Program(matrix, random.uniform(-20, 50, 12), lower, upper, random.choice([0, 0.01, 0.5], 12))
    )
    assert found.values == approx(found.values.clip(lower, upper), abs=1e-6)
    assert (found.reduced_cost[found.values > lower + 1e-5] < 1e-5).all()
    assert (found.reduced_cost[found.values < upper - 1e-5] > -1e-5).all()
