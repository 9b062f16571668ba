"""Solving one network's programs period after period, each from the last of its kind."""

import numpy as np

from gridclear.toolkit import Answer, Floats, NonlinearSolver
from gridclear_rules.ac.breaches import LEAST_BREACH_PU
from gridclear_rules.ac.program import OptimalPowerFlow
from gridclear_rules.ac.start import idle_state

AT_BOUND_PU, NEAR_BOUND_PU = 2e-8, 1e-6

LOOKS_FEASIBLE_PU = 1e-5
"""A failed solve that came this near to keeping all limits is worth the slower attempts."""


class Solved:
    """A program at its optimum. `amount` and `bound_prices` are by family of columns; prices are in $/MWh."""

    def __init__(self, program: OptimalPowerFlow, answer: Answer, was_cold: bool = False) -> None:
        self.program, self.answer, self.was_cold = program, answer, was_cold
        columns, base, buses = program.columns, program.rows.network.base_mva, len(program.rows.p)
        self.power, amount = program.power(answer.x), answer.x[program.states :]

        above_low, below_high = amount - columns.low / base, columns.high / base - amount
        self.can_fall, self.can_rise = above_low > NEAR_BOUND_PU, below_high > NEAR_BOUND_PU
        # The method only nears a bound, and less closely where penalties set the scale.
        within = LEAST_BREACH_PU if len(program.rows.voltage) else AT_BOUND_PU
        at_bound = [above_low < within, below_high < within]
        self.amount = program.by_family(np.select(at_bound, [columns.low, columns.high], amount * base))

        prices = answer.multipliers * program.price_unit
        self.vm_prices, self.row_prices = prices[buses : 2 * buses], prices[len(answer.x) :]
        self.bound_prices = program.by_family(prices[program.states : len(answer.x)])

    @property
    def cost(self) -> float:
        """In $/h, of the columns alone."""
        program = self.program
        return program.evaluate(self.answer.x).cost * program.price_unit * program.rows.network.base_mva

    def answer_in(self, price_unit: float) -> Answer:
        """The answer, for a program that counts prices in another unit."""
        rescale = self.program.price_unit / price_unit
        return self.answer._replace(multipliers=self.answer.multipliers * rescale)

    def total(self, prefix: str, count: int) -> Floats:
        """The sum of the families whose names begin so, each of `count` columns."""
        amounts = (amount for name, amount in self.amount.items() if name.startswith(prefix))
        return sum(amounts, np.zeros(count))


class Solvers:
    def __init__(self) -> None:
        self._by_families: dict[tuple[str, ...], tuple[OptimalPowerFlow, NonlinearSolver]] = {}
        self._last: dict[str, Solved] = {}
        self._idle_state: Floats | None = None

    def solve(
        self,
        kind: str,
        program: OptimalPowerFlow,
        escalate_within: float = np.inf,
        *,
        warm: Solved | None = None,
        start: Floats | None = None,
    ) -> Solved | None:
        """None unless it converges. `warm` and the cold `start` replace the usual ones."""
        last, near = warm or self._last.pop(kind, None), None
        if last and _alike(last.program, program):
            near = last.answer_in(program.price_unit)
        was_cold = False

        def cold_start() -> Floats:
            nonlocal was_cold
            was_cold = True
            return self._cold_start(program) if start is None else start

        answer = self._solver(program).solve(program, cold_start, near, escalate_within=escalate_within)
        return self.keep(kind, Solved(program, answer, was_cold)) if answer.converged else None

    def keep(self, kind: str, solved: Solved) -> Solved:
        """The next solve of its kind starts from it."""
        self._last[kind] = solved
        return solved

    def refine(self, program: OptimalPowerFlow, near: Answer) -> Solved | None:
        """The optimum that a few steps from `near` lead to, if they do."""
        answer = self._solver(program).refine(program, near)
        return Solved(program, answer) if answer.converged else None

    def _solver(self, program: OptimalPowerFlow) -> NonlinearSolver:
        names = tuple(program.families)
        if names not in self._by_families or not _alike(self._by_families[names][0], program):
            self._by_families[names] = program, NonlinearSolver(program.structure())
        return self._by_families[names][1]

    def _cold_start(self, program: OptimalPowerFlow) -> Floats:
        if self._idle_state is None:
            self._idle_state = idle_state(program.rows)
        return np.concatenate(
            [program.cold_state(self._idle_state), program.columns.start / program.rows.network.base_mva]
        )


def _alike(first: OptimalPowerFlow, second: OptimalPowerFlow) -> bool:
    return first.rows is second.rows and np.array_equal(first.column_rows, second.column_rows)
