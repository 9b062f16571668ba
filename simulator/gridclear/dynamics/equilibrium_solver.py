"""Finding the equilibrium that a grid settles at, or that an island has none."""

from contextlib import suppress
from copy import copy
from dataclasses import replace
from math import comb
from typing import Any, NamedTuple

import numpy as np

from gridclear.arrays import Flags, Floats, Ints
from gridclear.dynamics.equilibrium_equations import EquilibriumEquations, EquilibriumIterate, places
from gridclear.dynamics.plant import Conditions, Equilibrium, Plant
from gridclear.dynamics.steady_state import SteadyEquations
from gridclear.network.tables import Network
from gridclear.solvers.ordered_lu import OrderedLu, Solve

TOLERANCE, TOLERANCE_IN_A_SERIES, BALANCED = 1e-9, 1e-8, 1e-6
MOST_STEPS, MOST_STEPS_ON_A_PATH, SHORTEST_STRIDE = 30, 12, 1 / 128
LARGEST_VM_STEP, LARGEST_ANGLE_STEP = 0.15, 0.7
REUSE_RATIO = 0.05  # factors serve for as long as each step leaves at most this of the mismatch
SHORTER_STEPS = 0.5 ** np.arange(1, 8)
WEAKEST_NAMED = 5
SMOOTH_MISS = 1e-2
EXTRAPOLATION = {n: np.array([-((-1.0) ** (n - k)) * comb(n, k) for k in range(n)]) for n in range(1, 6)}
"""By their number: the weights of evenly spaced points, oldest first, that continue their polynomial."""


class Collapse(NamedTuple):
    """An island without an equilibrium."""

    buses: Flags
    short: float  # power beyond the governors' limits, negative for a surplus; 0 if voltages gave way
    weakest: Ints  # the buses whose voltage fell most on the way
    is_knock_on: bool = False  # it had one, until another island's collapse stopped a DC line


class EquilibriumResult(NamedTuple):
    equilibrium: Equilibrium  # with collapsed islands dark
    collapses: tuple[Collapse, ...]


class EquilibriumSolver:
    """Keeps the sparsity pattern of the last network. With `keep_factors`, it also keeps the last LU
    factors and solutions, which suits small steps but lets rounding depend on what was solved before."""

    def __init__(self, plant: Plant, *, keep_factors: bool = False) -> None:
        self.plant, self._keep_factors = plant, keep_factors
        self._factors: Solve | None = None
        self._place: Ints | None = None  # in the order of elimination
        self._layout = np.zeros(0, np.int64)
        self._active = np.zeros(0, bool)
        # Of the last solve, if that found the whole grid in equilibrium:
        self._system: EquilibriumEquations | None = None
        self._trend: list[Floats] = []
        self._switch(plant.filed.network)

    def fix_order(self, conditions: Conditions, near: Equilibrium) -> None:
        """From now on, eliminate in the order that suits this state, whatever is switched."""
        self._switch(conditions.network)
        live = self.plant.energised(conditions)
        system = EquilibriumEquations(self._equations, self._references, conditions, live, live)
        with suppress(RuntimeError), np.errstate(all="ignore"):  # a singular state shows no order
            self._place = self._lu.best_place(*system.jacobian(system.trial(system.unknowns(near))))
        self._layout = self._layout[:0]
        self._switch(conditions.network)

    def afresh(self, plant: Plant | None = None) -> "EquilibriumSolver":
        """Another, with the same pattern and order, that knows nothing of what this one has solved."""
        other = copy(self)
        other._factors, other._system, other._trend = None, None, []
        if plant:
            other.plant, other._keep_factors = plant, False
            other._switch(self._equations.network)
        return other

    def solve(self, conditions: Conditions, near: Equilibrium) -> EquilibriumResult:
        network, self._system = conditions.network, None
        if network is not self._equations.network:
            self._switch(network)
        live = self.plant.energised(conditions)
        if len(islands := np.flatnonzero(live[self._references])) > 1:
            # One island's collapse must not take the others with it.
            tried = [self._solve_islands(conditions, near, network.island == each, live) for each in islands]
        else:
            tried = [self._solve_islands(conditions, near, live, live)]
        collapses = tuple(each for each in tried if isinstance(each, Collapse))
        if len(tried) == 1 and isinstance(tried[0], Equilibrium):
            return EquilibriumResult(tried[0], ())
        standing = [each for each in tried if isinstance(each, Equilibrium)]
        if collapses and (not standing or network.links.in_service.any()):  # their DC lines stop too
            dark = np.any([conditions.dark, *(each.buses for each in collapses)], axis=0)
            others = self.solve(replace(conditions, dark=dark), near)
            knock_ons = tuple(each._replace(is_knock_on=True) for each in others.collapses)
            return EquilibriumResult(others.equilibrium, collapses + knock_ons)
        return EquilibriumResult(_joined(standing, conditions), collapses)

    def step(self, conditions: Conditions, near: Equilibrium) -> EquilibriumResult:
        """As `settle`, for the next of a smooth series of conditions, whose solutions it extrapolates."""
        system, trend = self._system, self._trend
        if system and not system.takes(conditions):
            system = EquilibriumEquations(self._equations, self._references, conditions, near.live, near.live)
        if (
            system
            and conditions.network is self._equations.network
            and np.array_equal(system.active, self._active)
        ):
            with np.errstate(all="ignore"):
                found: EquilibriumIterate | None = (
                    guess := system.trial(EXTRAPOLATION[len(trend)] @ np.array(trend))
                )
                if not (miss := np.abs(guess.mismatch).max()) < TOLERANCE_IN_A_SERIES:
                    found = self._newton(system, guess, 0.0, MOST_STEPS_ON_A_PATH)
            if found and abs(found.short.sum()) < BALANCED:
                # Extrapolation magnifies errors, so the trend gets one more Newton step, and ends at a kink.
                error = self._factors(found.mismatch) * system.active if self._factors else 0
                kept = trend[1 - len(EXTRAPOLATION) :] if miss < SMOOTH_MISS or len(trend) == 1 else []
                self._system, self._trend = system, [*kept, found.unknowns - error]
                return EquilibriumResult(found.point.equilibrium(found.pgs), ())
        return self.solve(conditions, near)

    def _switch(self, network: Network) -> None:
        self._equations = equations = SteadyEquations(network, self.plant)
        self._references, self._factors = network.references(), None
        # A branch out of service keeps its place, so only the islands decide the pattern.
        if not np.array_equal(layout := np.append(network.island, self._references), self._layout):
            self._layout = layout
            self._lu = OrderedLu(equations.size, places(equations, self._references), self._place)
        # Beside a very small impedance, rounding alone exceeds the tolerance.
        admittance = np.hypot(equations.branches.mutual_g, equations.branches.mutual_b).max(initial=0)
        self._tolerance = max(TOLERANCE, 20 * float(np.finfo(float).eps) * admittance)

    def _solve_islands(
        self, conditions: Conditions, near: Equilibrium, buses: Flags, live: Flags
    ) -> Equilibrium | Collapse:
        system = EquilibriumEquations(self._equations, self._references, conditions, buses, live)
        if not (self._keep_factors and np.array_equal(system.active, self._active)):
            self._factors, self._active = None, system.active
        with np.errstate(all="ignore"):  # a diverging step overflows, and is then given up
            first = system.trial(system.unknowns(near))
            found = self._newton(system, first, 0.0, MOST_STEPS)
            last, arrived = (found, True) if found else self._follow_path(system, first)
        short = float(last.short.sum()) if arrived else 0.0
        if arrived and abs(short) < BALANCED:
            self._system, self._trend = system if buses is live else None, [last.unknowns]
            return last.point.equilibrium(last.pgs)
        inside = np.flatnonzero(buses)
        rise = (last.point.power.vm - first.point.power.vm)[inside]
        return Collapse(buses, short, inside[np.argsort(rise, kind="stable")[:WEAKEST_NAMED]])

    def _follow_path(
        self, system: EquilibriumEquations, first: EquilibriumIterate
    ) -> tuple[EquilibriumIterate, bool]:
        """Take the disturbance in strides. The last point reached, and whether that is the end."""
        now, left, stride = first, 1.0, 0.25
        while left > 0 and stride >= SHORTEST_STRIDE:
            goal, self._factors = max(left - stride, 0), None
            if found := self._newton(system, now, goal * first.mismatch, MOST_STEPS_ON_A_PATH):
                now, left = found, goal
            else:
                stride /= 2
        return now, left == 0

    def _newton(
        self, system: EquilibriumEquations, now: EquilibriumIterate, goal: Floats | float, most_steps: int
    ) -> EquilibriumIterate | None:
        equations, ends = self._equations, self._equations.branches
        least = size = float(np.abs(now.mismatch - goal).max())
        for _ in range(most_steps):
            if size < self._tolerance:
                return now
            if is_fresh := self._factors is None:
                try:
                    self._factors = self._lu.factors(*system.jacobian(now))
                except RuntimeError:
                    break
            assert self._factors is not None
            step = self._factors(goal - now.mismatch) * system.active
            reach = max(
                np.abs(step[equations.vm]).max() / LARGEST_VM_STEP,
                np.abs(step[ends.near] - step[ends.far]).max(initial=0) / LARGEST_ANGLE_STEP,
            )
            if not np.isfinite(step.sum()):
                break
            after = system.trial(now.unknowns + step / max(reach, 1))
            new_size = float(np.abs(after.mismatch - goal).max())
            # Whole steps can leap to and fro over the steep edge of a current limit.
            for share in SHORTER_STEPS if is_fresh and _meets_current_limit(now, after) else ():
                if not new_size < size:
                    after = system.trial(now.unknowns + share * step / max(reach, 1))
                    new_size = float(np.abs(after.mismatch - goal).max())
            if not new_size < REUSE_RATIO * size:
                self._factors = None
            if is_fresh or new_size < size:
                now, size, least = after, new_size, min(least, new_size)
            if not size < 1e3 * max(least, 0.1) or now.point.power.vm.min() < 0:
                break
        self._factors = None
        return None


def _meets_current_limit(*iterates: EquilibriumIterate) -> bool:
    return any(len(limit.in_p) + len(limit.in_q) for each in iterates if (limit := each.at_current_limit))


def _joined(islands: list[Equilibrium], conditions: Conditions) -> Equilibrium:
    """Each shows 0 outside its own island, or the set point and the ratio that it was given."""
    given: dict[str, Any] = {"pgs": conditions.pgs, "ratio": conditions.ratio}
    return Equilibrium(
        **{
            name: given.get(name, 0) + sum(getattr(each, name) - given.get(name, 0) for each in islands)
            for name in vars(islands[0])
        }
    )
