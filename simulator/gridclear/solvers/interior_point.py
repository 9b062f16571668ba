"""The predictor-corrector primal-dual interior-point method, after Song and Dosano, and Mehrotra (1992).

Each side of a bound has a slack t > 0 and a multiplier z > 0. Newton steps solve

    gradient + Jacobian' multipliers = 0,   equalities = 0,   distance to the bound = t,   t z = target

The predictor aims at a target of 0. How far it gets sets the corrector's target, on the same matrix.
Slacks are unknowns of their own, so a start need not keep any bound.
"""

from typing import NamedTuple

import numpy as np

from gridclear.arrays import Floats
from gridclear.solvers.barrier import Sides, longest_step
from gridclear.solvers.kkt import KktSystem
from gridclear.solvers.nonlinear import Answer, NonlinearProgram, Structure

MISS_TOLERANCE, STATIONARITY_TOLERANCE, GAP_TOLERANCE = 1e-8, 1e-6, 1e-9
"""The last two are for multipliers up to `USUAL_MULTIPLIER`, and grow in proportion beyond it."""

LAST_GAP = GAP_TOLERANCE / 10
"""The least target. Every solve ends close to it, so that neighbouring programs share the barrier's bias."""

USUAL_MULTIPLIER, HOPELESS_MULTIPLIER = 1e2, 1e10
FIXED_STIFFNESS = 1e30
USELESS_STEP_ERROR = 1e5
STRAINED_MULTIPLIER, MOST_STRAINED_STEPS = 1e4, 12
"""Multipliers this far above the cost's gradient, while the miss stays, are the sign of infeasibility."""

ROW_GIVE, LEAST_ROW_GIVE = 1e-7, 1e-12
"""Of an inequality, for each unit that its multiplier moves in one step. It bounds the row's stiffness,
whose rounding would otherwise drown the Hessian. It vanishes with the steps, so the answer is exact."""

LOOSE_ROW = 1e3 * ROW_GIVE
"""Slack for each unit of multiplier. With less, the rounding of a row's value would show in its gap."""

GAP_PER_SLOPE = 1e-4
FINISHING_CONVEXITY, MOST_CONVEXITY = 1e-2, 1e10

MOST_RECENTRINGS, LONG_STEP, GAP_SPREAD = 2, 0.7, 10.0
"""A shorter step is corrected again, toward gaps within this factor of the target (Gondzio, 1996)."""


class Tactics(NamedTuple):
    name: str
    push: float  # slacks start at least this share of their range from 0
    gap: float  # and t z at least this large
    most_iterations: int
    pivoted: bool = False
    any_point: bool = False  # the first that keeps all bounds will do, whatever its cost and multipliers


class Step(NamedTuple):
    x: Floats
    equality_multipliers: Floats
    slack: Floats
    dual: Floats
    error: float  # of the linear solve, as a multiple of what was allowed
    primal_reach: float  # the multiple of this step at which a slack would vanish
    dual_reach: float

    @property
    def lengths(self) -> Floats:
        """Primal and dual: how much of the step can be taken."""
        return np.minimum([self.primal_reach, self.dual_reach], 1)


def interior_point(
    structure: Structure,
    kkt: KktSystem,
    program: NonlinearProgram,
    tactics: Tactics,
    x: Floats,
    multipliers: Floats | None = None,
) -> Answer:
    with np.errstate(all="ignore"):  # a diverging run overflows, and is then given up
        point = _Iterate(structure, kkt, program, tactics, x, multipliers)
        iterations, halved_at, halved_miss = 0, 0, np.inf
        while not point.converged and iterations < tactics.most_iterations:
            if point.least_miss < halved_miss / 2 or not (point.strained or point.idle):
                halved_at, halved_miss = iterations, point.least_miss
            stuck = iterations - halved_at > MOST_STRAINED_STEPS
            if stuck or point.hopeless or (predictor := point.predict()) is None:
                break
            point.advance(point.correct(predictor))
            iterations += 1
        answer = point.answer(iterations)
        if point.converged and point.miss_shows_in_cost() and (predictor := point.predict()):
            point.advance(point.correct(predictor))
            answer = point.answer(iterations + 1) if point.converged else answer
    return answer


class _Iterate:
    def __init__(
        self,
        structure: Structure,
        kkt: KktSystem,
        program: NonlinearProgram,
        tactics: Tactics,
        x: Floats,
        multipliers: Floats | None,
    ) -> None:
        self._kkt, self._program, self._tactics = kkt, program, tactics
        count = self._count = structure.variable_count
        sides = self._sides = Sides(structure, program.lower, program.upper)
        self._free = 1.0 - sides.fixed
        self._give = ROW_GIVE * (sides.at >= count)
        self._convexity = self._last_needed_convexity = 0.0
        self.least_miss, self.idle, self._cold = np.inf, False, multipliers is None

        self.x = x.clip(program.lower[:count], program.upper[:count])
        self._evaluation = program.evaluate(self.x)
        distance = sides.distance(np.concatenate([self.x, self._evaluation.rows]))
        known = np.zeros(len(program.lower)) if multipliers is None else multipliers
        if multipliers is None:  # each variable's cost is first borne by the bound that it leans on
            known[:count] = -self._evaluation.gradient
        # A bound that a penalty holds is pushed less, or its gap alone would throw the start away.
        push = tactics.push / np.maximum(1, -sides.inward(known))
        self._slack = np.maximum(distance, push * np.minimum(sides.width, 10))
        self._dual = np.maximum(tactics.gap / self._slack, -sides.inward(known))
        self._equality_multipliers = known[sides.equalities]
        self._measure()

    def _measure(self) -> None:
        sides, evaluation, count = self._sides, self._evaluation, self._count
        self._kkt.set_jacobian(evaluation.jacobian)
        values = np.concatenate([self.x, evaluation.rows])
        self._distance = sides.distance(values)
        self._slack_residual = self._distance - self._slack
        self._equality_residual = values[sides.equalities] - self._program.lower[sides.equalities]
        multipliers = self.multipliers = sides.summed(-sides.sign * self._dual)
        multipliers[sides.equalities] = self._equality_multipliers
        gradient = evaluation.gradient + multipliers[:count] + self._kkt.transposed @ multipliers[count:]
        self._gradient = gradient * self._free
        largest = _largest(multipliers)
        multipliers[:count] -= gradient - self._gradient  # what holds the fixed variables

        gaps = self._slack * self._dual
        self._gap = float(gaps.sum()) / max(len(gaps), 1)
        self._scale = max(1.0, largest / USUAL_MULTIPLIER)
        self._miss = _largest(np.concatenate([self._equality_residual, self._slack_residual]))
        self._slope = _largest(self._gradient)
        self.least_miss = min(self.least_miss, self._miss)
        self._settled = (
            self._slope < STATIONARITY_TOLERANCE * self._scale
            and _largest(gaps) < GAP_TOLERANCE * self._scale
            and self._gap < 1.5 * LAST_GAP * self._scale
        )
        self.converged = (self._settled or self._tactics.any_point) and self._miss < MISS_TOLERANCE
        self.strained = largest > STRAINED_MULTIPLIER * max(1.0, _largest(evaluation.gradient))
        self.hopeless = not (largest < HOPELESS_MULTIPLIER and np.isfinite(self._miss + self._slope))

    def answer(self, iterations: int) -> Answer:
        return Answer(
            self.converged, self._tactics.name, iterations, self.least_miss, self.x, self.multipliers
        )

    def miss_shows_in_cost(self) -> bool:
        """Whether it is worth a fair part of the barrier's gap, as it can be at high prices."""
        worth = self._equality_multipliers @ self._equality_residual - self._dual @ self._slack_residual
        return not self._tactics.any_point and bool(abs(worth) > max(self._slack @ self._dual / 10, LAST_GAP))

    def predict(self) -> Step | None:
        """Factorise with the least added curvature that gives a step toward a minimum, and find that step."""
        count = self._count
        if self._settled:  # only a miss is left, and a row that gives would hardly move its multiplier for it
            self._give = np.maximum(self._give / 10, LEAST_ROW_GIVE * (self._give > 0))
        self._softened = self._slack + self._give * self._dual
        stiffness = self._sides.summed(self._dual / self._softened)
        stiffness[:count] += FIXED_STIFFNESS * self._sides.fixed
        self._kkt.assemble(self._evaluation.hessian(1.0, self.multipliers[count:]), stiffness)
        self._allowed = np.repeat(
            [max(1e-8 * self._scale, 1e-3 * max(self._slope, self._gap)), max(1e-10, 1e-3 * self._miss)],
            [count, len(self._equality_residual)],
        )
        # Dropped at once, the added curvature leaves a matrix that is all but singular.
        convexity = self._convexity / 5 if self._convexity > 1e-6 else 0.0
        if self._settled:  # stop drifting among equally good points, so that the equalities can close
            convexity = max(convexity, FINISHING_CONVEXITY, min(2 * self._convexity, 1.0))
        while convexity < MOST_CONVEXITY:
            if self._kkt.factorise(convexity, self._tactics.pivoted):
                step = self._step(0.0, 1e3 * self._allowed)  # it only guides the corrector
                if step.error < USELESS_STEP_ERROR:
                    self._convexity = convexity
                    self._last_needed_convexity = convexity or self._last_needed_convexity
                    return step
            convexity = 8 * convexity or self._last_needed_convexity / 3 or 1e-4
        return None

    def correct(self, predictor: Step) -> Step:
        (primal, dual), gap = predictor.lengths, self._gap
        reached = (self._slack + primal * predictor.slack) @ (self._dual + dual * predictor.dual)
        centring = min(1.0, float(reached) / (gap * len(self._slack))) ** 3 if gap else 0.0
        target = max(gap * max(centring, 0.2 if self._convexity else 0), LAST_GAP * self._scale)
        if self._cold and self.least_miss > 1e-3:  # a gap that closes before the equalities hold jams them
            target = max(target, min(gap, self.least_miss / 100))
        if self._convexity:  # and one that closes on a slope leaves only short steps along the bounds
            target = max(target, min(gap, GAP_PER_SLOPE * self._slope))
        # A step that only centres is nothing like the predictor, whose second-order term would keep it off.
        closes = target < gap / 2
        aim: Floats | float = target - closes * predictor.slack * predictor.dual
        step = self._step(aim, self._allowed)
        if closes and step.lengths.min() < min(primal, dual):  # the second-order term misled
            step = self._step(aim := target, self._allowed)
        return self._recentred(step, aim, target)

    def _recentred(self, step: Step, aim: Floats | float, target: float) -> Step:
        """A few gaps that close too soon hold up all the rest, most of all where the cost is not convex."""
        for _ in range(MOST_RECENTRINGS):
            if step.lengths.min() > LONG_STEP:
                break
            primal, dual = np.minimum(1.5 * step.lengths + 0.1, 1)
            gaps = (self._slack + primal * step.slack) * (self._dual + dual * step.dual)
            least, most = target / GAP_SPREAD, target * GAP_SPREAD
            aim = aim + np.maximum(gaps.clip(least, most) - gaps, -most)
            further = self._step(aim, self._allowed)
            if not further.lengths.sum() > 1.01 * step.lengths.sum():
                break
            step = further
        return step

    def advance(self, step: Step) -> None:
        """Go as far along the step as keeps slacks and multipliers positive."""
        nearly = min(max(0.995, 1 - self._gap), 0.9999)
        primal, dual = min(1, nearly * step.primal_reach), min(1, nearly * step.dual_reach)
        self.x = self.x + primal * step.x
        self._slack = self._slack + primal * step.slack
        self._dual = self._dual + dual * step.dual
        self._equality_multipliers = self._equality_multipliers + primal * step.equality_multipliers
        before, self._evaluation = self._evaluation, self._program.evaluate(self.x)
        self._follow_rows()
        self._measure()
        # With the gap closed and the cost at rest, only the miss is left to fall.
        is_at_rest = abs(self._evaluation.cost - before.cost) < self._slack @ self._dual
        is_closed = self._gap < GAP_TOLERANCE * self._scale
        self.idle = bool(is_closed and is_at_rest) and self.least_miss > MISS_TOLERANCE

    def _follow_rows(self) -> None:
        """The slack of a loose row takes its true value, so that no later step chases the row's curvature."""
        distance = self._sides.distance(np.concatenate([self.x, self._evaluation.rows]))
        is_loose = (self._give > 0) & (self._slack > LOOSE_ROW * self._dual)
        self._slack = np.where(is_loose & (distance > self._slack / 2), distance, self._slack)

    def _step(self, target: Floats | float, allowed: Floats) -> Step:
        kkt, sides, count, slack, dual = self._kkt, self._sides, self._count, self._slack, self._dual
        wanted = (target - dual * self._distance) / self._softened
        pull = sides.summed(sides.sign * wanted)
        descent = (pull[:count] + kkt.transposed @ pull[count:] - self._gradient) * self._free
        solution, error = kkt.solve(np.concatenate([descent, -self._equality_residual]), allowed)
        x = solution[:count] * self._free
        inward = sides.inward(np.concatenate([x, kkt.jacobian @ x]))
        dual_step = wanted - dual * inward / self._softened
        slack_step = inward + self._slack_residual + self._give * dual_step
        reaches = longest_step(slack, slack_step), longest_step(dual, dual_step)
        return Step(x, solution[count:], slack_step, dual_step, error, *reaches)


def _largest(values: Floats) -> float:
    return float(np.abs(values).max(initial=0))
