"""The optimum of a program whose limits all hold, with or without integers."""

from dataclasses import dataclass

import numpy as np

from gridclear.arrays import Floats, Ints
from gridclear.model.blocks import Kind
from gridclear.model.branching import cheapest_branch
from gridclear.model.choices import are_all_choices, best_choices
from gridclear.model.cuts import with_cuts
from gridclear.model.dive import dive, is_fraction
from gridclear.model.model import Model
from gridclear.model.neighbourhood import settled_statuses
from gridclear.model.tangents import on_curves, on_tangents
from gridclear.solvers.effort import Effort
from gridclear.solvers.matrices import entries
from gridclear.solvers.milp import solve_milp
from gridclear.solvers.program import AT_BOUND, Program, Solution
from gridclear.solvers.quadratic import solve_convex, solve_thin
from gridclear.solvers.simplex import Simplex
from gridclear.solvers.ties import share_ties

MOST_NODES = 50  # of a search that is only for a good plan
SMALL_SHARE = 0.25  # of the gap that is allowed
FEW_INTEGERS = 1000
"""With no more, a search among all the fractions is quick, and better than a dive."""
HANDFUL = 100  # so few that branch and bound is quicker than any attempt to spare it
ROUNDINGS = 0.3, 0.5, 0.8  # the status from which each dive rounds up
FARTHEST_REACH = 3
SETTING_UP = 100  # iterations that a solve counts as, besides its own


@dataclass(slots=True)
class Optimum:
    """`program` has its integers fixed, and each broken limit moved to where it ended."""

    program: Program
    solution: Solution
    gap: float = 0.0
    is_final: bool = True  # or else a longer search may find a better one
    gave_way: bool = False
    stopped_by: str = ""  # the limit that ended the search before it had closed its gap
    _shared: Solution | None = None

    @property
    def cost(self) -> float:
        return self.program.objective(self.solution.x)

    def shared(self, model: Model) -> Solution:
        """Equal offers share pro rata, and shortages and breaches come after them."""
        if self.solution.unique:
            return self.solution
        if self._shared is None:
            columns = model.columns
            is_last = columns.kind >= Kind.SHORTAGE
            self._shared = share_ties(self.program, self.solution, columns.size, is_last, columns.origin)
        return self._shared


class Search:
    """Keeps a warm basis. Over the steps of one search, the program may gain rows but lose none.

    With integers, each of these is tried only if the gap is still open: a dive from the relaxation, small
    searches around the best plan, and branch and bound on the whole.
    """

    def __init__(self, gap: float, effort: Effort) -> None:
        self._gap, self._effort, self.simplex = gap, effort, Simplex()
        self.restart()

    def restart(self) -> None:
        self._bound = -np.inf  # no point costs less
        self._best: Optimum | None = None
        self._program: Program | None = None  # of the last step
        self._relaxed: Floats | None = None  # its optimum without integers, once that is needed
        self._branch: tuple[Ints, Floats] | None = None  # the statuses that branching has fixed
        self._has_guessed = self._has_improved = self._must_dive = False
        self._searched: tuple[tuple[int, int], float] | None = None  # a program's shape, and within what

    def solve(self, model: Model, program: Program, relax: bool) -> Optimum | None:
        """None if infeasible."""
        self.restart()
        while (found := self.step(model, program, relax)) and not found.is_final:
            pass
        return found

    def step(self, model: Model, program: Program, relax: bool) -> Optimum | None:
        """The same, but each better plan comes back at once: missing rows are cheaper to find early."""
        if relax or not model.has_integers:
            program = on_tangents(program) if model.has_integers else program
            solution = solve_convex(program, self.simplex)
            return Optimum(program, solution) if solution else None
        earlier, best = self._best, self._carried_over(model, program)
        if best and self._has_guessed and not self._is_spoiled(model, earlier, best):
            if self._judged(model, best).is_final:
                return best
        else:
            self._has_guessed = False
        self._must_dive = best is None and (earlier is not None or model.decisive is not None)
        linear = with_cuts(model, on_tangents(program))
        if self._relaxed is None:
            if earlier:
                self.simplex.back_to_mark()
            if (solution := self.simplex.solve(linear)) is None:
                return None
            self.simplex.mark()
            self._relaxed, self._bound = solution.x, max(self._bound, linear.objective(solution.x))
        relaxed, allowed = self._relaxed, self._gap * production_cost(model, linear, self._relaxed)
        if best is None and earlier is None and model.incumbent is not None:
            best = self._incumbent(model, program)
        if best and self._is_within_gap(model, best):
            return self._judged(model, best)
        if (
            are_all_choices(model)
            and (chosen := best_choices(model, linear, relaxed, self.simplex)) is not None
        ):
            self._has_guessed, self._searched = True, (linear.matrix.shape, 0.0)
            self._bound = linear.objective(chosen)
            if found_choice := self.fixed(model, program, chosen):
                return self._judged(model, found_choice)

        if not self._has_guessed:
            self._has_guessed = True
            narrowed, x = self._branched(model, linear, relaxed)
            if guess := self._guess(model, program, narrowed, x, allowed, _roundings(model)[0]):
                return self._judged(model, _cheaper(best, guess))
        if best:
            if self._judged(model, best).is_final:
                return best
            allowed = min(allowed, self._gap * production_cost(model, best.program, best.solution.x))
        if best and model.switching and len(integers(model)) > HANDFUL and not self._has_improved:
            self._has_improved = True
            return self._judged(model, self._improved(model, program, linear, best, allowed))
        start = best.solution.x if best else None
        found = solve_milp(linear, integers(model), allowed + AT_BOUND, start, effort=self._effort)
        self._searched = None if self._effort.reached else (linear.matrix.shape, allowed)
        if found is None:  # with a plan in hand, that is down to rounding
            return best and self._judged(model, best)
        self._bound = max(self._bound, found.bound)
        latest = self.fixed(model, program, found.x, is_feasible=True)
        assert latest
        return self._judged(model, _cheaper(best, latest))

    def fixed(self, model: Model, program: Program, x: Floats, is_feasible: bool = False) -> Optimum | None:
        """With the integers as in `x`, and costs on their true curves."""
        program = on_curves(model, held_at(program, integers(model), x))
        if is_feasible:
            program, solution = solve_thin(program, self.simplex)
        elif found := solve_convex(program, self.simplex):
            solution = found
        else:
            return None
        return Optimum(
            held_at(program, np.flatnonzero(model.columns.kind == Kind.IMPLIED), solution.x), solution
        )

    def _carried_over(self, model: Model, program: Program) -> Optimum | None:
        """The best plan so far, under any rows that have come since."""
        last, self._program = self._program, program
        if last and last.matrix is program.matrix:
            return self._best
        self._relaxed = None
        return self._best and self.fixed(model, program, self._best.solution.x)

    def _is_spoiled(self, model: Model, earlier: Optimum | None, now: Optimum) -> bool:
        """Whether new rows have made a plan so much dearer that it is worth guessing afresh."""
        allowed = self._gap * production_cost(model, now.program, now.solution.x)
        return earlier is not None and now.cost > earlier.cost + SMALL_SHARE * allowed + AT_BOUND

    def _incumbent(self, model: Model, program: Program) -> Optimum | None:
        assert model.incumbent is not None
        x, status = np.zeros(len(program.cost)), model.columns.index["status"]
        x[status[status >= 0]] = model.incumbent[status >= 0]
        return self.fixed(model, program, x)

    def _guess(
        self,
        model: Model,
        program: Program,
        linear: Program,
        relaxed: Floats,
        allowed: float,
        up_from: float | None,
    ) -> Optimum | None:
        """A dive decides the large units. That leaves a small search among the other fractions."""
        integer, small_cost = integers(model), SMALL_SHARE * allowed + AT_BOUND
        x = (
            dive(model, linear, relaxed, allowed / 2 + AT_BOUND, up_from, self._dive_step)
            if up_from
            else relaxed
        )
        is_open = is_fraction(x[integer])
        if not is_open.any():
            return self.fixed(model, program, x)
        rest = held_at(linear, integer[~is_open], x)
        found = solve_milp(rest, integer, small_cost, most_nodes=MOST_NODES)
        guess = found and self.fixed(model, program, found.x)
        # A dive can hold on so many units that no rounding of the rest fits the demand.
        if x is not relaxed and not (guess and guess.cost <= linear.objective(x) + 2 * allowed):
            plain = self._guess(model, program, linear, relaxed, allowed, None)
            return _cheaper(guess, plain) if plain else guess
        return guess

    def _branched(self, model: Model, linear: Program, relaxed: Floats) -> tuple[Program, Floats]:
        """The most promising part of the relaxation, and its optimum. That raises the bound."""
        if not (decisive := model.decisive) or not model.needs_proof:
            return linear, relaxed
        if self._branch and (x := self._relaxed_optimum(same := linear.held(*self._branch))) is not None:
            return same, x  # rows that have come since seldom change which is best

        def statuses(x: Floats) -> Ints:
            return decisive(model, x) if self._may_go_on else np.zeros(0, np.int64)

        if not (branch := cheapest_branch(linear, relaxed, statuses, self._relaxed_optimum)):
            return linear, relaxed
        self._bound = max(self._bound, branch.cost)
        is_held = (branch.program.lower > linear.lower) | (branch.program.upper < linear.upper)
        if len(held := np.flatnonzero(is_held)):
            self._branch = held, branch.program.lower[held]
        return branch.program, branch.x

    @property
    def _may_go_on(self) -> bool:
        """A first plan without a whole dive could cost many times as much."""
        return self._must_dive or not self._effort.reached

    def _dive_step(self, program: Program) -> Floats | None:
        return self._relaxed_optimum(program) if self._may_go_on else None

    def _relaxed_optimum(self, program: Program) -> Floats | None:
        solution = self.simplex.solve(program)
        self._effort.spend(self.simplex.iterations + SETTING_UP, entries(program.matrix))
        return solution.x if solution else None

    def _improved(
        self, model: Model, program: Program, linear: Program, best: Optimum, allowed: float
    ) -> Optimum:
        """By dives that round otherwise, and then around the best plan, farther once that gains little."""
        relaxed, effort, small_cost = self._relaxed, self._effort, SMALL_SHARE * allowed + AT_BOUND
        assert relaxed is not None
        for up_from in _roundings(model)[1:]:
            if self._judged(model, best).is_final:
                return best
            self.simplex.back_to_mark()
            best = _cheaper(best, self._guess(model, program, linear, relaxed, allowed, up_from) or best)
        reach = 1
        while reach <= FARTHEST_REACH and not self._judged(model, best).is_final:
            x, cost_before = best.solution.x, best.cost
            near = held_at(linear, settled_statuses(model, x, relaxed, reach), x)
            enough = self._bound + allowed - small_cost
            if found := solve_milp(near, integers(model), small_cost / 4, x, MOST_NODES, effort, enough):
                best = _cheaper(best, self.fixed(model, program, found.x) or best)
            reach *= 1 if best.cost < cost_before - small_cost / 4 else 3
        return best

    def _is_within_gap(self, model: Model, found: Optimum) -> bool:
        allowed = self._gap * production_cost(model, found.program, found.solution.x)
        shape, within = self._searched or (None, np.inf)
        was_searched = shape == found.program.matrix.shape and within <= allowed
        return was_searched or found.cost <= self._bound + allowed + AT_BOUND

    def _judged(self, model: Model, found: Optimum) -> Optimum:
        self._best, production = found, production_cost(model, found.program, found.solution.x)
        excess = found.cost - self._bound
        found.gap = self._effort.gap = excess / production if excess > AT_BOUND and production else 0.0
        is_enough = self._is_within_gap(model, found) or (self._has_guessed and not model.needs_proof)
        found.stopped_by = "" if is_enough or not self._has_guessed else self._effort.reached
        found.is_final = is_enough or bool(found.stopped_by)
        return found


def _roundings(model: Model) -> tuple[float | None, ...]:
    """Of one guess after another. None is a guess without a dive."""
    return (None, *ROUNDINGS) if len(integers(model)) <= FEW_INTEGERS else ROUNDINGS


def _cheaper(earlier: Optimum | None, later: Optimum) -> Optimum:
    return earlier if earlier and earlier.cost < later.cost + AT_BOUND else later


def integers(model: Model) -> Ints:
    return np.flatnonzero(model.columns.kind == Kind.INTEGER)


def held_at(program: Program, columns: Ints, x: Floats) -> Program:
    """With these columns fixed at the nearest whole numbers. Those that `x` is too old to have are 0."""
    return program.held(columns, np.pad(x, (0, len(program.cost) - len(x)))[columns].round())


def production_cost(model: Model, program: Program, x: Floats) -> float:
    """What a gap is a share of. Bids, whose MW are negative, and shed load would dilute it."""
    return abs(program.objective(x.clip(0) * (model.columns.kind < Kind.SHORTAGE)) + model.fixed_cost)
