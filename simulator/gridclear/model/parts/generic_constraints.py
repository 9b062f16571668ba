"""minimise    the cost of added variables + breach price * breach
constraint: min <= the sum of coefficient * (output, flow, transfer or added variable) <= max

Each row is divided by its largest coefficient, which suits it to the solver's tolerances.
"""

from operator import is_

import numpy as np

from gridclear.arrays import Floats
from gridclear.market.constraints import Constrained
from gridclear.market.rule import Share
from gridclear.model.blocks import Places, Rank
from gridclear.model.expression import Expression
from gridclear.model.model import Model
from gridclear.model.part import Part
from gridclear.model.parts.budgets import BudgetRows
from gridclear.model.report import Report
from gridclear.model.solved import Solved

ROWS, VARIABLES = "constraint", "added"


class GenericConstraints(Part):
    """The rows and variables that a scenario's constraints table and its extensions add, budgets too."""

    def variables(self, model: Model) -> None:
        self._constraints = model.auction.constraints
        self._variables: list[Expression] = []
        for at, each in enumerate(self._constraints):
            places = Places(at, np.arange(len(each.variables)), len(each.variables))
            bounds = {"lower": each.variable_min, "upper": each.variable_max, "cost": each.variable_cost}
            self._variables.append(added := model.add_variables(VARIABLES, places, **bounds))  # type: ignore[arg-type]
            if (injects := each.variable_bus >= 0).any():
                is_now = np.arange(model.intervals)[:, None] == at
                model.inject(each.variable_bus[injects], added[injects] * is_now)
        if self._constraints:
            lower, upper = model.columns.bounds[:, model.columns.of(VARIABLES)]
            model.wider_bounds[Rank.NETWORK, VARIABLES] = np.array([lower.clip(max=0), upper.clip(0)])

    def constraints(self, model: Model) -> None:
        self._factors: list[Floats] = []
        for at, (each, added) in enumerate(zip(self._constraints, self._variables, strict=True)):
            level = model.output[at] @ each.on_unit.T + model.transfer[at] @ each.on_link.T
            level += added @ each.on_variable.T
            factors = np.zeros((len(each.names), len(model.auction.network.buses)))
            if len(counted := np.flatnonzero(each.on_branch.any(axis=0))):
                ptdf, idle_mw = model.grids[at].flow_rows(counted)
                factors = each.on_branch[:, counted] @ ptdf
                level += model.injection(factors, at) + each.on_branch[:, counted] @ idle_mw
            self._factors.append(factors)
            model.add_rows(
                ROWS,
                (level / each.scale).between(each.min / each.scale, each.max / each.scale),
                breach_price=each.breach_price * each.scale,
                at=Places(at, np.arange(len(each.names)), len(each.names)),
                reported_by_part=True,  # a `Clearing` is checked against these rows anyway
            )
        self._budgets = BudgetRows(model.auction.budgets) if model.auction.budgets else None
        if self._budgets:
            self._budgets.constraints(model)

    def update(self, model: Model) -> bool:
        now, before = model.auction.constraints, self._constraints
        if len(now) != len(before) or not all(map(is_, now, before)):
            return False
        return self._budgets.update(model) if self._budgets else model.auction.budgets is None

    def report(self, solved: Solved, report: Report) -> None:
        if self._budgets:
            self._budgets.report(solved, report)
        if self._constraints:
            report.arrays["constraints"] = [
                Constrained(self._shadow_prices(solved, at), solved.value(added))
                for at, added in enumerate(self._variables)
            ]

    def shares(self, solved: Solved, bus: int) -> list[Share]:
        """Only a row that counts branches sets buses apart."""
        of_budgets = self._budgets.shares(solved, bus) if self._budgets else []
        if not self._constraints:
            return of_budgets
        asked, price = self._constraints[0], self._shadow_prices(solved, 0)
        amount = -price * self._factors[0][:, bus]
        return of_budgets + [
            Share(
                "congestion", f"the constraint {asked.names[row]}", abs(float(price[row])), float(amount[row])
            )
            for row in np.flatnonzero(asked.on_branch.any(axis=1))
        ]

    def _shadow_prices(self, solved: Solved, at: int) -> Floats:
        scale = self._constraints[at].scale
        return 0.0 - solved.multiplier(ROWS)[at, : len(scale)] / scale
