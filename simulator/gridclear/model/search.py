"""The optimum of a program whose limits all hold, with or without integers."""

from dataclasses import dataclass

import numpy as np

from gridclear.arrays import Floats, Ints
from gridclear.model.blocks import Kind
from gridclear.model.model import Model
from gridclear.model.tangents import on_curves, on_tangents
from gridclear.solvers.milp import solve_milp
from gridclear.solvers.program import AT_BOUND, Program, Solution
from gridclear.solvers.quadratic import solve_convex, solve_thin
from gridclear.solvers.simplex import Simplex
from gridclear.solvers.ties import share_ties

GUESS_NODES = 200


@dataclass(slots=True)
class Optimum:
    """`program` has its integers fixed, and each broken limit moved to where it ended."""

    program: Program
    solution: Solution
    gap: float = 0.0
    is_final: bool = True  # or else a longer search may find a better one
    gave_way: bool = False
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
    """Keeps a warm basis. Over the steps of one search, the program may gain rows but lose none."""

    def __init__(self, gap: float) -> None:
        self._gap, self.simplex = gap, Simplex()
        self.restart()

    def restart(self) -> None:
        self._bound = -np.inf  # no point costs less
        self._best: Floats | None = None
        self._has_guessed = False
        self._searched: tuple[tuple[int, int], float] | None = None  # a program's shape, and within what

    def solve(self, model: Model, program: Program, relax: bool) -> Optimum | None:
        """None if infeasible."""
        self.restart()
        while (found := self.step(model, program, relax)) and not found.is_final:
            pass
        return found

    def step(self, model: Model, program: Program, relax: bool) -> Optimum | None:
        """The same, but a first guess comes back at once: missing rows are cheaper to find early."""
        if relax or not model.has_integers:
            program = on_tangents(program) if model.has_integers else program
            solution = solve_convex(program, self.simplex)
            return Optimum(program, solution) if solution else None
        linear, integer = on_tangents(program), integers(model)
        if (relaxed := self.simplex.solve(linear)) is None:
            return None
        self._bound = max(self._bound, linear.objective(relaxed.x))
        allowed = self._gap * production_cost(model, linear, relaxed.x)
        if self._best is None and model.incumbent is not None:
            self._best, status = np.zeros(len(program.cost)), model.columns.index["status"]
            self._best[status[status >= 0]] = model.incumbent[status >= 0]
        best = None if self._best is None else self.fixed(model, program, self._best)
        if not self._has_guessed:
            if best and self._judged(model, best).is_final:
                return best
            self._has_guessed = True
            if guess := self._guess(model, program, relaxed.x, allowed):
                return self._judged(model, _cheaper(best, guess))
        if best:
            if self._judged(model, best).is_final:
                return best
            allowed = min(allowed, self._gap * production_cost(model, best.program, best.solution.x))
        first_guess = best.solution.x if best else None
        if (found := solve_milp(linear, integer, allowed + AT_BOUND, first_guess)) is None:
            return None
        self._bound, self._searched = max(self._bound, found.bound), (linear.matrix.shape, allowed)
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

    def _guess(self, model: Model, program: Program, relaxed: Floats, allowed: float) -> Optimum | None:
        """Keeping what the relaxation has decided leaves a small search, whose answer it often proves."""
        integer = integers(model)
        decided = integer[np.abs(relaxed[integer] - relaxed[integer].round()) < AT_BOUND]
        if len(decided) == len(integer):
            return self.fixed(model, program, relaxed)
        rest = held_at(on_tangents(program), decided, relaxed)
        found = solve_milp(rest, integer, allowed / 4 + AT_BOUND, most_nodes=GUESS_NODES)
        return found and self.fixed(model, program, found.x)

    def _judged(self, model: Model, found: Optimum) -> Optimum:
        self._best, production = found.solution.x, production_cost(model, found.program, found.solution.x)
        excess, allowed = max(found.cost - self._bound, 0), self._gap * production
        shape, within = self._searched or (None, np.inf)
        found.gap = excess / production if excess > AT_BOUND and production else 0.0
        is_enough = self._has_guessed and not model.needs_proof
        found.is_final = (
            is_enough
            or excess <= allowed + AT_BOUND
            or (shape == found.program.matrix.shape and within <= allowed)
        )
        return found


def _cheaper(earlier: Optimum | None, later: Optimum) -> Optimum:
    return earlier if earlier and earlier.cost < later.cost + AT_BOUND else later


def integers(model: Model) -> Ints:
    return np.flatnonzero(model.columns.kind == Kind.INTEGER)


def held_at(program: Program, columns: Ints, x: Floats) -> Program:
    """With these columns fixed at the nearest whole numbers. Those that `x` is too old to have are 0."""
    lower, upper = program.lower.copy(), program.upper.copy()
    lower[columns] = upper[columns] = np.pad(x, (0, len(program.cost) - len(x)))[columns].round()
    return program.within(lower, upper)


def production_cost(model: Model, program: Program, x: Floats) -> float:
    """What a gap is a share of. Bids, whose MW are negative, and shed load would dilute it."""
    return abs(program.objective(x.clip(0) * (model.columns.kind < Kind.SHORTAGE)) + model.fixed_cost)
