"""Quadratic costs as tangents, for as long as integers are open: HiGHS takes no mixed quadratic program."""

from dataclasses import replace

import numpy as np

from gridclear.arrays import Flags, Floats
from gridclear.model.blocks import Places, Rank
from gridclear.model.expression import Expression
from gridclear.model.model import Model
from gridclear.solvers.program import Program

COST, ROWS = "quadratic_cost", "tangent"
FIRST_TANGENTS = 5
FARTHEST_MW, EXACT_COST = 1e4, 2e-7


class Tangents:
    """In perspective form (Frangioni and Gentile, 2006), which is exact for a unit that is partly on."""

    def __init__(self, model: Model) -> None:
        self.model, columns = model, model.columns
        curved = np.flatnonzero(columns.curvature > 0)
        self._curvature, self._interval = columns.curvature[curved], columns.interval[curved]
        self._mw, status = Expression.of_columns(curved), columns.status[curved]
        self._status = Expression.of_columns(status) + (status < 0)
        self._points = np.zeros((1, len(curved)))  # the cost's own lower bound is the tangent at 0
        self._cost = model.add_variables(COST, self._places(0), cost=1.0, size=np.inf)
        lower, upper = columns.bounds[:, curved].clip(-FARTHEST_MW, FARTHEST_MW)
        for point in np.linspace(lower, upper, FIRST_TANGENTS):
            self._add(point, ~(self._points == point).any(axis=0))

    def refine(self, x: Floats, share: float) -> bool:
        """Add tangents where a cost is understated by over `share` of it. False if none is."""
        status = self._status.at(x)
        point = self._mw.at(x) / status.clip(1e-6)
        weight = status * self._curvature / 2
        understated = weight * ((point - self._points) ** 2).min(axis=0)
        wanted = (understated > np.maximum(share * weight * point**2, EXACT_COST)) & (status > 1e-4)
        if wanted.any():
            self._add(point, wanted)
        return bool(wanted.any())

    def _add(self, point: Floats, where: Flags) -> None:
        slope, places = self._curvature * point, self._places(len(self._points) - 1)
        tangent = slope * self._mw - slope * point / 2 * self._status
        self.model.add_rows(
            ROWS, self._cost >= tangent, where=where, gives_way=Rank.NEVER, at=places, auxiliary=True
        )
        self._points = np.vstack([self._points, point * where])

    def _places(self, earlier: int) -> Places:
        count = len(self._interval)
        return Places(self._interval, earlier * count + np.arange(count), (earlier + 1) * count)


def on_tangents(program: Program) -> Program:
    return replace(program, curvature=None)


def on_curves(model: Model, program: Program) -> Program:
    lower, upper = program.lower.copy(), program.upper.copy()
    upper[model.columns.of(COST)], lower[len(model.columns) + model.rows.of(ROWS)] = 0, -np.inf
    return program.within(lower, upper)
