"""The schedules that one unit can run, whatever the others do."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from gridclear.model import PricingProblem
from gridclear.toolkit import AT_BOUND, Effort, Floats, Ints, Program, Simplex, SolverError, solve_milp

Commitment = tuple[int, ...]  # the values of its integers


class OwnSet:
    """The columns of one owner that has integers, with the rows that hold nothing else."""

    def __init__(self, problem: PricingProblem, owner: int) -> None:
        self._whole, self._dispatch, self._simplex = problem.program, problem.dispatch, Simplex()
        self.columns: Ints = np.flatnonzero(problem.column_owner == owner)
        self.rows: Ints = np.flatnonzero(problem.row_owner == owner)
        self.integers: Ints = np.flatnonzero(np.isin(self.columns, problem.integers))
        self.name = tuple(self.columns[self.integers].tolist())  # it lasts as the model gains rows
        self.commitments: dict[Commitment, None] = {}  # none, while its relaxation stands for it
        self._is_joining = problem.row_owner < 0

    @staticmethod
    def all_of(problem: PricingProblem, earlier: Sequence["OwnSet"] = ()) -> list["OwnSet"]:
        sets = [OwnSet(problem, owner) for owner in np.unique(problem.column_owner[problem.integers])]
        known = {own.name: own.commitments for own in earlier}
        for own in sets:
            own.commitments = known.get(own.name, {})
        return sets

    @cached_property
    def program(self) -> Program:
        return self._whole.block(self.columns, self.rows)

    def add(self, schedule: Floats) -> bool:
        """Take its commitment, and tell whether that is new."""
        count = len(self.commitments)
        self.commitments[tuple(schedule[self.integers].round().astype(int).tolist())] = None
        return len(self.commitments) > count

    def cheapest(self, cost: Floats, below: float = np.inf) -> tuple[float, Floats | None]:
        """A bound on the least cost of a schedule, and the best one if it costs less than `below`."""
        bound, best = self._solve(replace(self.program, cost=cost), below)
        return bound, best if best is not None and cost @ best < below else None

    def dispatched(self, known: int) -> Floats:
        """Its part of the dispatch, with values that fit for any integers beyond the `known` columns."""
        x, program = self._dispatch[self.columns], self.program
        if self.name[-1] < known:
            return x
        held = np.unique(self._whole.matrix[self._is_joining][:, self.columns].indices)
        for eased in program.held(held, x[held]).eased():
            if (schedule := self._solve(eased)[1]) is not None:
                return schedule
        raise SolverError("a unit's own rows rule out its dispatch")

    def split(self, x: Floats) -> tuple[list[Floats], bool]:
        """Schedules, and whether a relaxed dispatch is a mix of them.

        As in the proof of Carathéodory's theorem: take away as much as possible of a schedule that is on all
        the limits that the rest is on. Each step puts the rest on one more.
        """
        if self._is_whole(x):
            return [x], True
        program, schedules = self.program, list[Floats]()
        bounds, rest, weight = np.array([program.lower, program.upper]), self._values(x), 1.0
        inward = np.array([[1.0], [-1.0]])
        for _ in range(len(rest)):
            if weight <= AT_BOUND:
                return schedules, True
            room = inward * (rest - weight * bounds)
            is_on = room <= AT_BOUND
            if self._is_whole(rest / weight):
                return [*schedules, rest[: len(x)] / weight], True
            face = np.where(is_on[::-1] & ~is_on, bounds[::-1], bounds)
            away = np.zeros(len(x))
            away[self.integers] = 0.5 - rest[self.integers] / weight
            if (schedule := self._solve(Program(program.matrix, away, *face))[1]) is None:
                break
            values = self._values(schedule)
            needed = inward * (values - bounds)
            limits = ~is_on & np.isfinite(bounds) & (needed > 0)
            share = (room[limits] / needed[limits]).min(initial=weight)
            rest, weight = rest - share * values, weight - share
            schedules.append(schedule)
        return schedules, False

    def _values(self, x: Floats) -> Floats:
        return np.append(x, self.program.matrix @ x)

    def _is_whole(self, x: Floats) -> bool:
        return bool((abs(x[self.integers] - x[self.integers].round()) <= AT_BOUND).all())

    def _solve(self, program: Program, below: float = np.inf) -> tuple[float, Floats | None]:
        """The relaxation is solved first, since it mostly settles the matter in a few steps."""
        if (relaxed := self._simplex.solve(program)) is None:
            return -np.inf, None
        bound = program.objective(relaxed.x)
        if bound >= below or self._is_whole(relaxed.x):
            return bound, relaxed.x if self._is_whole(relaxed.x) else None
        found = solve_milp(program, self.integers, AT_BOUND / 10, effort=Effort())
        return (max(bound, found.bound), found.x) if found else (bound, None)
