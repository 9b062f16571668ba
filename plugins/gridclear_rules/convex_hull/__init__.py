"""Exact convex-hull prices (Gribik, Hogan and Pope, 2007), by Dantzig-Wolfe decomposition.

They are the multipliers of the least cost at which each unit may run any mix of its feasible schedules.
The rows of most units describe that hull already where it matters, so the search starts from the relaxation:

1. A unit whose relaxed dispatch is no mix of schedules is held to a mix of some commitments from then on.
2. Each such unit gains the commitment that would earn it most at the prices, until none would earn more.

When neither step finds anything, the dispatch is in every unit's hull and no unit can better it at the
prices, which proves them.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import zip_longest

from gridclear.model import PricingProblem, Solved
from gridclear.plugin import Violation
from gridclear.toolkit import AT_BOUND, Floats, Program, Solution
from gridclear_rules.convex_hull.master import Master
from gridclear_rules.convex_hull.own_set import OwnSet

MOST_ROUNDS = 500
ROUNDING_SHARE = 1e-10  # of the cost: a unit's gain below this is the solver's rounding


def convex_hull_prices(solved: Solved) -> Solved:
    if not solved.model.has_integers:  # marginal prices are then those of the hull
        return solved
    return _Search(solved).prices()


class _Search:
    def __init__(self, solved: Solved) -> None:
        self._solved, self._problem, self._master = solved, PricingProblem(solved, relax=True), Master()
        self._sets = OwnSet.all_of(self._problem)
        self._best: tuple[float, Program, Solution] | None = None  # by a lower bound on the dual value

    def prices(self) -> Solved:
        problem, master = self._problem, self._master
        for _ in range(MOST_ROUNDS):
            program, solution = master.solve(problem.program, self._sets)
            x = solution.x[: len(problem.dispatch)]
            if self._add_rows(x, []):
                continue
            cost = program.objective(solution.x)
            rounding = AT_BOUND + ROUNDING_SHARE * abs(cost)
            gain, added = self._add_commitments(x, solution.dual, rounding)
            if self._best is None or cost - gain >= self._best[0]:
                self._best = cost - gain, program, solution
            if added:
                continue
            schedules = self._schedules(solution)
            if schedules is None or self._add_rows(x, schedules):
                continue
            # The choice among equal multipliers knows only the commitments so far, so it is put to the test.
            priced = problem.priced(program, solution)
            gain, added = self._add_commitments(x, priced.multipliers.dual, rounding)
            if not added:
                return priced if gain <= rounding * len(self._sets) else self._inexact()
        return self._inexact()

    def _add_rows(self, x: Floats, schedules: list[Floats]) -> bool:
        if not self._problem.add_lazy_rows(x, schedules):
            return False
        self._sets, self._best = OwnSet.all_of(self._problem, earlier=self._sets), None
        return True

    def _net_cost(self, dual: Floats) -> Floats:
        """By column: its cost, less what the rows that join units pay for it."""
        program, joins = self._problem.program, self._problem.row_owner < 0
        net_cost: Floats = program.cost - (dual[: len(joins)] * joins) @ program.matrix
        return net_cost

    def _add_commitments(self, x: Floats, dual: Floats, rounding: float) -> tuple[float, bool]:
        """The most that units could gain on `x` at these multipliers, and whether that found anything new."""
        net_cost, gain, added = self._net_cost(dual), 0.0, False
        for own in (each for each in self._sets if each.commitments):
            cost = net_cost[own.columns]
            now = float(cost @ x[own.columns])
            bound, best = own.cheapest(cost, below=now - rounding)
            if best is not None and own.add(best):
                added = True
            elif best is not None:  # the master has weighed this commitment, and with finer tolerances
                now = float(cost @ best)
            gain += max(now - bound, 0)
        return gain, added

    def _schedules(self, solution: Solution) -> list[Floats] | None:
        """Points that give each unit's schedules in turn, or None if a unit's dispatch is no mix of any."""
        x, net_cost = solution.x[: len(self._problem.dispatch)], self._net_cost(solution.dual)
        mixes, is_in_hull = self._master.mixes(solution.x), True
        for own in (each for each in self._sets if not each.commitments):
            mixes[own], is_mix = own.split(x[own.columns])
            if not is_mix:
                is_in_hull, best = False, own.cheapest(net_cost[own.columns])[1]
                # The commitment of the dispatch keeps the master feasible.
                for schedule in (own.dispatched(len(self._solved.x)), best, *mixes[own]):
                    if schedule is not None:
                        own.add(schedule)
        return list(_in_turn(x, mixes)) if is_in_hull else None

    def _inexact(self) -> Solved:
        """The best prices so far. The dispatch's cost bounds the dual value from above."""
        solved, problem = self._solved, self._problem
        if self._best is None:  # rows were added to the last
            program, solution = self._master.solve(problem.program, self._sets)
            gain, _ = self._add_commitments(solution.x, solution.dual, 0.0)
            self._best = program.objective(solution.x) - gain, program, solution
        bound, program, solution = self._best
        avoidable = (solved.optimum.cost - bound) * solved.model.auction.hours
        # The bound holds for these multipliers, and for no other choice among equal ones.
        remark = Violation("inexact_prices", "system", avoidable)
        return problem.priced(program, replace(solution, unique=True), [remark])


def _in_turn(x: Floats, mixes: dict[OwnSet, list[Floats]]) -> Iterator[Floats]:
    mixed = {own: schedules for own, schedules in mixes.items() if len(schedules) > 1}
    for schedules in zip_longest(*mixed.values()):
        point = x.copy()
        for own, schedule in zip(mixed, schedules, strict=True):
            if schedule is not None:
                point[own.columns] = schedule
        yield point
