"""What gives way when not all can hold.

Energy comes first: load is shed, and then limits give way by their `Rank`, each by the least that it must.
Reserve and security then get what is left. No penalty weighs the ranks, so none can reach a price.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gridclear.arrays import Floats, Ints
from gridclear.model.blocks import Kind, Rank
from gridclear.model.curtailment import BACKSTOP, CURTAILMENT, lowest_shedding_price
from gridclear.model.cuts import with_cuts
from gridclear.model.model import Model
from gridclear.model.part import Part
from gridclear.model.search import Optimum, Search, held_at, integers, production_cost
from gridclear.model.tangents import on_curves, on_tangents
from gridclear.solvers.effort import Effort
from gridclear.solvers.milp import least_breach_milp
from gridclear.solvers.program import AT_BOUND, Bounds, Program
from gridclear.solvers.quadratic import solve_thin
from gridclear.solvers.relax import least_breach
from gridclear.solvers.simplex import Simplex

REQUIREMENTS = Rank.OUTAGE, Rank.RESERVE
LIMITS = tuple(rank for rank in Rank if Rank.HEADROOM <= rank < Rank.NEVER)


class GivingWay:
    def __init__(self, parts: Sequence[Part], gap: float, effort: Effort) -> None:
        self._parts, self._gap, self._effort, self.relax = parts, gap, effort, False
        self.search, self._for_energy, self._for_requirements = (Search(gap, effort) for _ in range(3))
        self._for_breach = Simplex()
        self._least: Program | None = None  # bounds that leave the least breaches of a relaxation
        self._checked: object = None  # the matrix for which a plan has been handed back

    def restart(self, model: Model) -> None:
        """With integers, a cold start takes long and one basis serves all searches."""
        self.search.restart()
        self._least, self._checked = None, None
        if model.has_integers:
            self._for_energy.simplex = self._for_requirements.simplex = self._for_breach = self.search.simplex

    def relaxation(self, model: Model, program: Program) -> Optimum | None:
        """Without integers, and with the least breach if there must be one. Requirements must hold."""
        found = self.search.step(model, with_cuts(model, self._with_least_breach(model, program)), relax=True)
        if found or not model.may_shed:
            return found
        alone = program.within(*model.given_way((program.lower, program.upper), REQUIREMENTS))
        self._least = _least(model, alone, LIMITS)
        return self.search.step(model, with_cuts(model, self._with_least_breach(model, program)), relax=True)

    def optimum(self, model: Model, program: Program) -> Optimum | None:
        """None if the model needs columns for shedding, and has none."""
        found = self.search.step(model, self._with_least_breach(model, program), self.relax)
        if found and model.has_integers and not self.relax and self._checked is not program.matrix:
            self._checked = program.matrix  # what follows takes long, so first see whether rows are missing
            return replace(found, is_final=False)
        if self._least and not found:
            self._least = None
            self.search.restart()
        if found and self._least and found.is_final:
            found = self._with_limits_moved(model, program, LIMITS, found)
        if not model.may_shed:
            if found:  # shedding may be cheaper than a breach at its price, though no price shows it
                return None if model.has_breach_prices and pays_for_breach(model, found.solution.x) else found
            if not model.has_requirements:
                return None
        elif found and not (found.is_final and self._may_shed_wrongly(model, found)):
            return found

        alone = program.within(*model.given_way((program.lower, program.upper), REQUIREMENTS))
        if not model.may_shed:
            energy = self._for_energy.solve(model, alone, self.relax)
            shedding_price = lowest_shedding_price(model.auction)
            if energy and (energy.solution.dual @ model.assembly.factors).max() > shedding_price:
                return None
        else:
            energy = (
                found if found and not model.has_requirements else self._least_breach(model, alone, LIMITS)
            )
            energy = self._without_early_shedding(model, alone, energy)
        return (
            self._with_requirements(model, program, energy) if energy and model.has_requirements else energy
        )

    def _may_shed_wrongly(self, model: Model, found: Optimum) -> bool:
        """For a requirement, or for a limit of a later interval."""
        is_cut = np.abs(found.solution.x[model.columns.of(*CURTAILMENT)]) > AT_BOUND
        return (model.has_requirements or model.intervals > 1) and not model.sheds_last and bool(is_cut.any())

    def _least_breach(self, model: Model, program: Program, ranks: Sequence[Rank]) -> Optimum:
        """The optimum once the limits of these ranks are moved to their cheapest least breach."""
        search = self._for_energy if ranks is LIMITS else self._for_requirements
        if found := search.solve(model, program, self.relax):
            return found
        gap = 0.0
        # A plan that breaks no more than the relaxation must is among the least breaches.
        is_searched = model.has_integers and not self.relax and Rank.OUTAGE not in ranks
        if is_searched and (found := search.solve(model, _least(model, program, ranks), relax=False)):
            return self._with_limits_moved(model, program, ranks, found)
        if model.has_integers:
            program, gap = (
                (on_tangents(program), 0.0) if self.relax else self._committed(model, program, ranks)
            )
        if Rank.OUTAGE in ranks:
            for part in self._parts:
                program = part.least_insecure(model, program)
        else:
            point = Optimum(*solve_thin(_least(model, program, ranks), self._for_breach)).shared(model)
            program = _moved(model, program, ranks, point.values)
        program, solution = solve_thin(program, search.simplex)
        if model.has_integers and not self.relax:
            program = held_at(program, np.flatnonzero(model.columns.kind == Kind.IMPLIED), solution.x)
        stopped_by = self._effort.reached if gap > self._gap else ""
        return Optimum(program, solution, gap, gave_way=True, stopped_by=stopped_by)

    def _with_least_breach(self, model: Model, program: Program) -> Program:
        """Rows and columns that have come since keep their bounds, as do requirements."""
        if (least := self._least) is None:
            return program
        bounds, (rows, columns) = np.array([program.lower, program.upper]), least.matrix.shape
        is_limit = np.append(np.ones(columns, bool), model.rows.rank[:rows] > Rank.RESERVE)
        known = np.append(np.arange(columns), len(program.cost) + np.arange(rows))
        bounds[:, known[is_limit]] = least.lower[is_limit], least.upper[is_limit]
        return program.within(*bounds)

    def _with_limits_moved(
        self, model: Model, program: Program, ranks: Sequence[Rank], plan: Optimum
    ) -> Optimum:
        moved = _moved(model, program, ranks, plan.shared(model).values)
        found = self.search.fixed(model, moved, plan.solution.x, is_feasible=True)
        assert found
        return replace(found, gap=plan.gap, gave_way=True, stopped_by=plan.stopped_by)

    def _committed(self, model: Model, program: Program, ranks: Sequence[Rank]) -> tuple[Program, float]:
        """With the integers of a least breach fixed, and its gap."""
        linear, integer = on_tangents(program), integers(model)
        hard, *wishes = _ranked(model, program, ranks)
        loosest = solve_thin(linear.within(*hard), self._for_breach)[1]
        allowed = self._gap * production_cost(model, linear, loosest.x)
        found = least_breach_milp(linear, integer, hard, wishes, allowed + AT_BOUND, self._effort)
        excess, production = linear.objective(found.x) - found.bound, production_cost(model, linear, found.x)
        gap = excess / production if excess > AT_BOUND and production else 0.0
        return on_curves(model, held_at(program, integer, found.x)), gap

    def _without_early_shedding(self, model: Model, program: Program, found: Optimum) -> Optimum:
        """No interval sheds more than it would if the limits of later ones did not count.

        Shedding that saves more shedding later stays, since it lessens no breach.
        """
        columns, usual = model.columns, (program.lower, program.upper)
        interval, cuts = np.append(columns.interval, model.rows.interval), columns.of(*CURTAILMENT)
        widest = model.given_way(usual, LIMITS)
        for at in range(model.intervals - 1):
            x, now = found.shared(model).x, cuts[interval[cuts] == at]
            if x[now].clip(0).sum() <= AT_BOUND:
                continue
            earlier = _no_more_cut(program, cuts[interval[cuts] < at], x)
            unbound = earlier.within(*np.where(interval > at, widest, (earlier.lower, earlier.upper)))
            needed = self._least_breach(model, unbound, LIMITS).shared(model).x
            if needed[now].clip(0).sum() >= x[now].clip(0).sum() - AT_BOUND:
                continue
            held = _no_more_cut(earlier, now, needed)
            spared = self._least_breach(model, held, LIMITS)
            before, after = (
                breach(model, program, each.solution.values, LIMITS[1:]) for each in (found, spared)
            )
            if np.abs(after).sum() > np.abs(before).sum() + AT_BOUND or spared.cost <= found.cost + AT_BOUND:
                program, found = held, spared
        return found

    def _with_requirements(self, model: Model, program: Program, energy: Optimum) -> Optimum:
        """With no more load shed, and no limit broken further, than without them."""
        whole, backstop = program, model.columns.of(*BACKSTOP)
        if model.may_shed:
            point = energy.shared(model)
            program = _moved(model, program, LIMITS, point.values)
            program = _no_more_cut(program, model.columns.of(*CURTAILMENT), point.x)
        found = energy
        if (model.rows.rank == Rank.RESERVE).any():
            insecure = program.within(*model.given_way((program.lower, program.upper), [Rank.OUTAGE]))
            found = self._least_breach(model, insecure, [Rank.RESERVE])
            program = _moved(model, program, [Rank.RESERVE], found.shared(model).values)
        if (model.rows.rank == Rank.OUTAGE).any():
            found = self._least_breach(model, program, [Rank.OUTAGE])
        if len(backstop):  # it must not hide a breach, but it does bound the prices
            upper = found.program.upper.copy()
            upper[backstop] = whole.upper[backstop]
            found = Optimum(*solve_thin(found.program.within(found.program.lower, upper), self._for_breach))
        found.gave_way |= energy.gave_way
        if energy.stopped_by:
            found.gap, found.stopped_by = max(found.gap, energy.gap), energy.stopped_by
        return found


def breach(model: Model, program: Program, values: Floats, ranks: Sequence[Rank]) -> Floats:
    """By column and row: how far a limit of these ranks is passed; negative below its lower bound."""
    usual = program.lower, program.upper
    beyond: Floats = values.clip(*model.given_way(usual, ranks)) - values.clip(*usual)
    return beyond * (np.abs(beyond) > AT_BOUND / 10)


def pays_for_breach(model: Model, x: Floats) -> bool:
    return bool((x[(model.columns.kind == Kind.BREACH) & (model.columns.cost > 0)] > AT_BOUND).any())


def _ranked(model: Model, program: Program, ranks: Sequence[Rank]) -> list[Bounds]:
    """Its bounds once all these ranks have given way, and then with one rank after another restored."""
    usual = program.lower, program.upper
    return [model.given_way(usual, ranks[:count]) for count in range(len(ranks), -1, -1)]


def _least(model: Model, program: Program, ranks: Sequence[Rank]) -> Program:
    """With bounds that leave only the least breaches, were integers free to take any share."""
    hard, *wishes = _ranked(model, program, ranks)
    kept = wishes[:-1] if ranks[0] == Rank.HEADROOM else wishes
    return program.within(*least_breach(program.matrix, hard, kept))


def _moved(model: Model, program: Program, ranks: Sequence[Rank], values: Floats) -> Program:
    reached = values.clip(*model.given_way((program.lower, program.upper), ranks))
    return program.within(np.minimum(program.lower, reached), np.maximum(program.upper, reached))


def _no_more_cut(program: Program, cuts: Ints, x: Floats) -> Program:
    upper = program.upper.copy()
    upper[cuts] = np.minimum(upper[cuts], x[cuts].clip(0))
    return program.within(program.lower, upper)
