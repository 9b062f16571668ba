"""The columns that added constraints bring: their variables, and the breach of each row that may give way."""

from dataclasses import replace

import numpy as np

from gridclear.plugin import Constraints
from gridclear.toolkit import Floats, Program, Solution
from gridclear_rules.lp.rows import NetworkRows


class Extras:
    """Variables first, then a column for each way past a limit with a `breach_price`."""

    def __init__(self, constraints: Constraints, buses: int, first_column: int) -> None:
        self.constraints, self._buses, self.variables = constraints, buses, len(constraints.variables)
        soft = np.isfinite([constraints.min, constraints.max]) & np.isfinite(constraints.breach_price)
        side, self._row = np.nonzero(soft)
        self._sign, zeros = 1.0 - 2 * side, np.zeros(len(side))
        self._breach_price = (constraints.breach_price * constraints.scale)[self._row]
        self.cost = np.concatenate([constraints.variable_cost, self._breach_price])
        self.low = np.concatenate([constraints.variable_min, zeros])
        self.high = np.concatenate([constraints.variable_max, zeros + np.inf])
        self.is_breach = np.arange(len(self.cost)) >= self.variables
        self._breaches = first_column + np.flatnonzero(self.is_breach)
        width = self.high - self.low
        self.size = np.where(np.isfinite(width) & (width > 0), width, 1)

    def widened(self, market: Floats, rows: NetworkRows) -> Floats:
        """The effect of units and DC lines, by row, with their own terms and then these columns."""
        asked, bus = self.constraints, self.constraints.variable_bus
        breaches = np.zeros((len(market), len(self._row)))
        breaches[rows.added.start + self._row, np.arange(len(self._row))] = self._sign
        effect = np.hstack([market, rows.factors[:, bus] * (bus >= 0)])
        effect[rows.added] += (
            np.hstack([asked.on_unit, asked.on_link, asked.on_variable]) / asked.scale[:, None]
        )
        return np.hstack([effect, breaches])

    def injection_mw(self, values: Floats) -> Floats:
        return self.constraints.injection_mw(values[: self.variables], self._buses)

    def broken(self, solution: Solution, rows: NetworkRows, tolerance: float) -> Floats:
        """By row of the program: 1 if it gave way below its `min`, and -1 if above its `max`."""
        used = self._sign * (solution.x[self._breaches] > tolerance)
        return np.bincount(rows.added.start + self._row, used, len(rows.factors)).astype(float)

    def moved(self, program: Program, solution: Solution) -> tuple[Program, Solution]:
        """With each limit where it ended, so that no `breach_price` is left to reach a price."""
        if not len(self._breaches):
            return program, solution
        program = self._with_breaches(program, 0.0, solution.x[self._breaches])
        return program, program.solution(solution.x, solution.dual)

    def elastic(self, program: Program) -> Program:
        """The opposite of `moved`."""
        return self._with_breaches(program, self._breach_price, np.inf)

    def _with_breaches(self, program: Program, price: Floats | float, most: Floats | float) -> Program:
        cost, upper = program.cost.copy(), program.upper.copy()
        cost[self._breaches], upper[self._breaches] = price, most
        return replace(program, cost=cost, upper=upper)
