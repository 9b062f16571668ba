"""A designer's rows and variables in each interval."""

import numpy as np

from gridclear.plugin import Auction, Constrained
from gridclear.toolkit import Floats, Ints
from gridclear_rules.lp.horizon.model import Model
from gridclear_rules.lp.horizon.network import Balance, Injection


class Added:
    def __init__(self, model: Model, auction: Auction) -> None:
        self._model, self._constraints = model, auction.constraints
        self._variables = [
            model.columns(each.variable_min, each.variable_max, each.variable_cost)
            for each in self._constraints
        ]
        self._rows: list[Ints] = []
        self.strict: Ints = np.zeros(0, np.int64)  # slack columns that open only when they must

    def injections(self) -> list[Injection]:
        return [
            Injection(at, each.variable_bus[injects], 1.0, columns[injects])
            for at, (each, columns) in enumerate(zip(self._constraints, self._variables, strict=True))
            for injects in [each.variable_bus >= 0]
        ]

    def add_rows(self, balance: Balance, unit_mw: Ints, cut_mw: Ints, link_mw: Ints) -> None:
        model = self._model
        for at, each in enumerate(self._constraints):
            branches = np.flatnonzero(each.on_branch.any(axis=0))
            factors, idle_mw = balance.grid.rows(branches)
            idle = each.on_branch[:, branches] @ idle_mw
            rows = balance.rows(at, each.on_branch[:, branches] @ factors, each.min - idle, each.max - idle)
            for term in (
                (each.on_unit, unit_mw[at]),
                (-each.on_unit, cut_mw[at]),
                (each.on_link, link_mw[at]),
                (each.on_variable, self._variables[at]),
            ):
                model.add(rows[:, None], term)
            priced = np.tile(np.isfinite(each.breach_price), (2, 1))
            slack = model.columns(0, np.where(priced, np.inf, 0), np.where(priced, each.breach_price, 0))
            model.add(rows, ([[1], [-1]], slack))
            self._rows.append(rows)
            self.strict = np.append(self.strict, slack[~priced])

    def cleared(self, x: Floats, dual: Floats) -> list[Constrained]:
        return [
            Constrained(0.0 - dual[rows], x[columns])
            for rows, columns in zip(self._rows, self._variables, strict=True)
        ]
