"""Choosing a few multipliers of a degenerate optimum, where very many others can move with them."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from gridclear.arrays import Flags, Floats
from gridclear.solvers.duals import DualFace
from gridclear.solvers.matrices import Matrix
from gridclear.solvers.program import Program, Solution, null_space
from gridclear.solvers.simplex import Simplex


class SparseFace:
    """As `DualFace`, but kept as a linear program whose columns are the changes of the multipliers.

    Least squares are taken over the `shown` rows alone, so from then on the others stay as they are.
    """

    def __init__(self, active: Program, solution: Solution, shown: Flags) -> None:
        """The bounds of `active` are 0 where they bind, and infinite elsewhere."""
        self.shown, self.dual = shown, solution.dual.copy()
        self._simplex = Simplex()
        order = np.roll(np.arange(len(active.lower)), -solution.columns)  # multipliers, then reduced costs
        at_lower, at_upper = active.lower[order] == 0, active.upper[order] == 0
        now = solution.reduced_cost[order]
        self._changes = Program(
            sparse.csr_array(-active.matrix.T),
            np.zeros(len(self.dual)),
            np.where(at_upper, -np.inf, np.where(at_lower, -now.clip(0), 0)),
            np.where(at_lower, np.inf, np.where(at_upper, -now.clip(max=0), 0)),
        )
        self._start, self._change = solution.dual, np.zeros(len(order))
        self._narrowed: list[DualFace] | None = None  # the face of the shown rows, unless it is one point

    @property
    def settled(self) -> bool:
        return self._narrowed is not None and all(face.settled for face in self._narrowed)

    def minimise(self, weights: Floats, keep: Floats | None = None, at_least: Floats | float = 0.0) -> bool:
        if self._narrowed is not None:
            return all(face.minimise(weights, keep, at_least) for face in self._narrowed)
        if not weights.any():
            return True
        program = replace(self._changes, cost=self._spread(weights / np.abs(weights).max()))
        if keep is not None:
            program = Program(
                sparse.vstack([program.matrix, sparse.csr_array(self._spread(keep))], format="csr"),
                program.cost,
                np.append(program.lower, at_least - keep @ self._start[self.shown]),
                np.append(program.upper, np.full(len(keep), np.inf)),
            )
        if (found := self._simplex.solve(program)) is None:
            return False
        self._changes, self._change = program.optimal_face(found), found.values
        self.dual = self._start + found.x
        return True

    def approach(self, matrix: Floats, target: Floats | float) -> None:
        if not matrix.any():
            return
        if self._narrowed is None:
            self._narrowed = self._shown_face()
        for face in self._narrowed:
            face.approach(matrix, target)

    def _spread(self, by_shown: Floats) -> Floats:
        by_row = np.zeros((*by_shown.shape[:-1], len(self.dual)))
        by_row[..., self.shown] = by_shown
        return by_row

    def _shown_face(self) -> list[DualFace]:
        program, count = self._changes, len(self.dual)
        values: Matrix = sparse.vstack([sparse.eye_array(count), program.matrix], format="csr")[:, self.shown]
        moved = np.diff(values.indptr) > 0
        room = np.array([program.upper - self._change, self._change - program.lower])[:, moved].clip(0)
        values, is_held = values[moved], (program.lower == program.upper)[moved]
        free = null_space(values[is_held].toarray())
        if not free.size:
            return []
        rate, is_limit = values @ free, np.isfinite(room) & ~is_held
        limits = np.vstack([rate[is_limit[0]], -rate[is_limit[1]]])
        face = DualFace(self.dual, self._spread(free.T).T, limits, room[is_limit])
        face.shown = self.shown
        return [face]
