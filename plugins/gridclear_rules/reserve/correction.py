"""The re-dispatch after one outage, on a linear model of what is left of the grid.

minimise    shed + LAST_RESORT * (imbalance + overload)
subject to  in each island:   its injections, moves and shed sum to 0, but for its imbalance
            for each branch:  |flow| <= emergency rating + overload
            for each unit:    -down reserve <= move <= up reserve
"""

from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np

from gridclear.toolkit import Floats, Ints, Program, Simplex, Solution
from gridclear_rules.headroom import OUTWARD
from gridclear_rules.reserve.scope import LAST_RESORT, Plan, Scope

TOLERANCE_MW = 1e-6
FEW_ROWS, MOST_ROUNDS = 10, 50
"""The rows may double in each round. What overloads after the last is reported, like any other overload."""


class LinearOutage(Protocol):
    @property
    def balances(self) -> Floats:
        """By island and bus: the weights with which injections must sum to 0."""

    @property
    def limit_mw(self) -> Floats: ...

    def flows_mw(self, injection_mw: Floats) -> Floats: ...

    def shift_factors(self, branches: Ints) -> Floats: ...


class Correction(NamedTuple):
    breach_mw: float
    move_mw: Floats  # by unit
    shed_mw: Floats  # by bus
    slack_mw: Floats  # by row: the balances, then the branches
    islands: int
    relief: Floats  # by bus: how much less the breach would be for each MW injected

    def enter(self, plan: Plan, outage: int) -> None:
        plan.move_mw[outage] = self.move_mw
        if self.shed_mw.sum() > TOLERANCE_MW:
            plan.shed_mw[outage] = self.shed_mw
        imbalance, overload = (
            self.slack_mw[: self.islands].sum(),
            self.slack_mw[self.islands :].max(initial=0),
        )
        amounts = {"outage_imbalance": imbalance, "outage_overload": overload}
        plan.unmended[outage] = {kind: float(mw) for kind, mw in amounts.items() if mw > TOLERANCE_MW}


class Corrector:
    """A branch gets a row only once it overloads. Columns are moves up, moves down, shed, then slack."""

    def __init__(self, scope: Scope, outage: int, model: LinearOutage, movable: np.ndarray) -> None:
        self._model, self._simplex = model, Simplex()
        self._movable = movable & scope.survives[outage]
        direction, self._unit = np.nonzero(self._movable)
        self._sheddable = np.flatnonzero(scope.has_load & scope.lit[outage])
        self._bus = np.concatenate([scope.network.units.bus[self._unit], self._sheddable])
        self._sign = np.concatenate([OUTWARD[direction, 0], np.ones(len(self._sheddable))])
        self._factors, self._watched = model.balances, np.zeros(0, np.int64)
        self._watch(self._watched)

    def correct(
        self, injection_mw: Floats, load_mw: Floats, reserve_mw: Floats, price: Floats | None = None
    ) -> Correction:
        """The least breach. With `price`, also the cheapest moves that leave no more."""
        model, moves, acting = self._model, len(self._unit), len(self._bus)
        most_mw = np.concatenate([reserve_mw[self._movable], load_mw[self._sheddable].clip(0)])
        flow_mw = model.flows_mw(injection_mw)
        for rounds_left in reversed(range(MOST_ROUNDS)):
            program = self._program(
                most_mw, np.concatenate([model.balances @ injection_mw, flow_mw[self._watched]])
            )
            solution = least = self._solve(program)
            if price is not None:
                cost = np.pad(price[self._movable], (0, len(program.cost) - moves))
                solution = self._simplex.solve(replace(program.optimal_face(least), cost=cost)) or least
            change_mw = self._sign * solution.x[:acting]
            added_mw = np.bincount(self._bus, change_mw, len(injection_mw))
            excess_mw = np.abs(model.flows_mw(injection_mw + added_mw)) - model.limit_mw
            excess_mw[self._watched] = 0
            if not excess_mw.max(initial=0) > TOLERANCE_MW or not rounds_left:
                break
            worst = np.argsort(-excess_mw)[: max(FEW_ROWS, len(self._watched))]
            self._watch(worst[excess_mw[worst] > TOLERANCE_MW])
        shed_mw = np.zeros(len(injection_mw))
        shed_mw[self._sheddable] = change_mw[moves:]
        return Correction(
            float(program.cost @ solution.x),
            np.bincount(self._unit, change_mw[:moves], reserve_mw.shape[1]).astype(float, copy=False),
            shed_mw,
            np.append(solution.x[acting:].reshape(2, -1).sum(axis=0), excess_mw[excess_mw > TOLERANCE_MW]),
            len(model.balances),
            least.dual @ self._factors,
        )

    def _solve(self, program: Program) -> Solution:
        solution = self._simplex.solve(program)
        assert solution is not None, "every row has slack"
        return solution

    def _program(self, most_mw: Floats, given_mw: Floats) -> Program:
        lower = np.concatenate([self._zeros, -self._limit_mw - given_mw])
        upper = np.concatenate([most_mw, self._unbounded, self._limit_mw - given_mw])
        return Program(self._matrix, self._cost, lower, upper)

    def _watch(self, branches: Ints) -> None:
        if len(branches):
            self._factors = np.vstack([self._factors, self._model.shift_factors(branches)])
        self._watched, rows = np.concatenate([self._watched, branches]), len(self._factors)
        self._limit_mw = np.concatenate(
            [np.zeros(len(self._model.balances)), self._model.limit_mw[self._watched]]
        )
        self._matrix = np.hstack([self._factors[:, self._bus] * self._sign, np.eye(rows), -np.eye(rows)])
        self._cost = np.repeat([0, 1, LAST_RESORT], [len(self._unit), len(self._sheddable), 2 * rows])
        self._zeros, self._unbounded = np.zeros(len(self._cost)), np.full(2 * rows, np.inf)
