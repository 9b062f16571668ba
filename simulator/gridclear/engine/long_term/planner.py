"""A linear dispatch of blocks, from now until budgets and reservoirs are used up.

It has the network and the added constraints, and no ramps, commitment or reserve.
"""

from itertools import pairwise

import numpy as np

from gridclear.agents.loads import LoadFleet
from gridclear.arrays import Floats
from gridclear.engine.commitment_parts import energy_parts
from gridclear.engine.long_term.blocks import Blocks, blocks_of
from gridclear.engine.long_term.budget_courses import BudgetCourses
from gridclear.engine.long_term.horizon import Horizon
from gridclear.engine.long_term.parts import Weights
from gridclear.engine.long_term.reservoir_courses import ReservoirCourses
from gridclear.engine.plugins import PLUGIN_FAULTS, describe, set_up
from gridclear.engine.scenario import Scenario
from gridclear.engine.state import State
from gridclear.errors import RunError
from gridclear.model import Ramps
from gridclear.model.driver import Driver
from gridclear.solvers.program import Program
from gridclear.solvers.quadratic import solve_thin
from gridclear.solvers.simplex import Simplex


class LongTermPlanner:
    """What it remembers only saves time."""

    def __init__(self, scenario: Scenario, loads: LoadFleet) -> None:
        assert scenario.long_term
        self._scenario, self._loads, self._setup = scenario, loads, scenario.long_term
        self._blocks: dict[range, Blocks] = {}

    def plan(self, state: State) -> None:
        try:
            self._plan(Horizon(self._scenario, state, self._steps(state.period)))
        except PLUGIN_FAULTS as error:
            when = f"at {self._scenario.clock.time(state.period)} (period {state.period + 1})"
            raise RunError(f"the long-term plan failed {when}: {describe(error)}") from error

    def _plan(self, horizon: Horizon) -> None:
        """The prices of departures come from solving again with that much less left, or more."""
        scenario, storage, auction = self._scenario, horizon.state.storage, horizon.auction(self._loads)
        courses: list[BudgetCourses | ReservoirCourses] = []
        if scenario.budgets:
            courses.append(BudgetCourses(horizon, auction))
        if storage:
            courses.append(ReservoirCourses(horizon, storage))
        dispatch = energy_parts(set_up(scenario.real_time.rule, scenario.real_time.options))
        parts = [*(part for part in dispatch if not isinstance(part, Ramps)), Weights(horizon.weight)]
        solved = Driver([*parts, *(each.part for each in courses)], gap=0.0).dispatch(auction)

        program, simplex = solved.optimum.program, Simplex()
        on_course = solve_thin(program, simplex)[1].dual
        shifts = np.sum([each.shifts(solved, on_course) for each in courses], axis=0)
        duals = np.array([[on_course, *(_dual(program, shift, simplex) for shift in way)] for way in shifts])
        for each in courses:
            each.hand_down(solved, duals)

    def _steps(self, now: int) -> dict[range, Blocks]:
        """To the end of each span that an auction may reach before the next plan."""
        scenario, setup, book = self._scenario, self._setup, self._scenario.budgets
        end = scenario.horizon
        if book and not setup.guides.any():
            last_seen = min(now + setup.reach_periods, end) - 1
            end = int(book.bounds(book.spans(np.array([last_seen])))[1].max())
        edges = {*range(now, end, setup.every_periods), now + setup.window_periods, end}
        edges |= {edge for each in (book.edges if book else ()) for edge in each.tolist()}
        steps = [range(*pair) for pair in pairwise(sorted(edge for edge in edges if now <= edge <= end))]
        self._blocks = {
            step: self._blocks.get(step) or blocks_of(scenario, self._loads, step, setup.blocks)
            for step in steps
        }
        return self._blocks


def _dual(program: Program, shift: Floats, simplex: Simplex) -> Floats:
    """By row, once the bounds of rows have moved so far."""
    shift = np.append(np.zeros(len(program.cost)), shift)
    return solve_thin(program.within(program.lower + shift, program.upper + shift), simplex)[1].dual
