"""Solves nonlinear programs of one structure, by ever slower and surer means until one converges."""

import math
from collections.abc import Callable

from gridclear.arrays import Floats
from gridclear.solvers.interior_point import Tactics, interior_point
from gridclear.solvers.ipopt import solve_with_ipopt
from gridclear.solvers.kkt import KktSystem
from gridclear.solvers.nonlinear import Answer, NonlinearProgram, Structure

CLOSE = Tactics("interior-point", push=1e-5, gap=1e-8, most_iterations=40)
WARM = Tactics("interior-point", push=1e-2, gap=1e-5, most_iterations=40)
COLD = Tactics("interior-point", push=0.1, gap=1.0, most_iterations=150)
PIVOTED = Tactics("interior-point-lu", push=0.3, gap=10.0, most_iterations=150, pivoted=True)
FEASIBLE = Tactics("interior-point", push=1e-2, gap=1e-2, most_iterations=15, any_point=True)


class NonlinearSolver:
    """Keeps the analysis of the sparsity pattern, and nothing else, from one solve to the next."""

    def __init__(self, structure: Structure) -> None:
        self._structure, self._kkt = structure, KktSystem(structure)

    def feasible_point(self, program: NonlinearProgram, start: Floats) -> Answer:
        """A short search near `start`, for a program without a cost. That it fails proves nothing."""
        return interior_point(self._structure, self._kkt, program, FEASIBLE, start)

    def refine(self, program: NonlinearProgram, near: Answer) -> Answer:
        """Only from `near`, and with hardly any push, so as to stay in its local optimum."""
        return interior_point(self._structure, self._kkt, program, CLOSE, near.x, near.multipliers)

    def solve(
        self,
        program: NonlinearProgram,
        cold_start: Callable[[], Floats],
        warm: Answer | None = None,
        *,
        escalate_within: float = math.inf,
        close: bool = False,
    ) -> Answer:
        """Try from `warm`, then from the cold start, then with pivoted LU factors, then Ipopt.

        The last two are slow to fail. They are tried only if the cold run came within `escalate_within`
        of keeping all bounds. The answer counts the iterations of all attempts.
        A warm start is pushed off its bounds, and so may leave a shallow local optimum. `close` first tries
        with hardly any push.
        """
        structure, kkt, spent = self._structure, self._kkt, 0
        if warm is not None:
            for tactics in (CLOSE, WARM) if close else (WARM,):
                answer = interior_point(structure, kkt, program, tactics, warm.x, warm.multipliers)
                spent += answer.iterations
                if answer.converged:
                    return answer._replace(iterations=spent)
        start = cold_start()
        # Where no failure is accepted, more steps of the cold run cost far less than any later attempt.
        cold = (
            COLD._replace(most_iterations=2 * COLD.most_iterations) if math.isinf(escalate_within) else COLD
        )
        for tactics in (cold, PIVOTED):
            answer = interior_point(structure, kkt, program, tactics, start)
            spent += answer.iterations
            if answer.converged or (tactics is cold and answer.least_miss >= escalate_within):
                return answer._replace(iterations=spent)
        if last := solve_with_ipopt(structure, program, start):
            answer, spent = last, spent + last.iterations
        return answer._replace(iterations=spent)
