"""LU factors of one sparse matrix after another, where all have much the same pattern."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse.linalg import splu

from gridclear.arrays import Floats, Ints
from gridclear.solvers.assembly import SparsePattern

Solve = Callable[[Floats], Floats]
PIVOT_SHARE = 0.01
PIVOT_SHARE_IN_ORDER = 0.001  # each swap of rows spoils the order, and Newton's method mends the rounding


class OrderedLu:
    """Finding an order of elimination takes several times as long as the factors, so one can be given.

    `place` is each unknown's turn in it. Blocks are as for `SparsePattern`, with no negative index.
    """

    def __init__(self, size: int, blocks: list[tuple[Ints, Ints]], place: Ints | None = None) -> None:
        self._place = self._order = place
        if place is not None:  # unknowns that it lacks come last
            self._place = place = np.append(place[:size].argsort().argsort(), np.arange(len(place), size))
            self._order = place.argsort()
            blocks = [(place[rows], place[columns]) for rows, columns in blocks]
        self._pattern = SparsePattern((size, size), *blocks)

    def best_place(self, *values: Floats) -> Ints:
        """For a matrix that was given no order."""
        return np.asarray(self._lu(values).perm_c, np.int64)

    def factors(self, *values: Floats) -> Solve:
        """Raises RuntimeError if the matrix is singular."""
        lu, place, order = self._lu(values), self._place, self._order
        return lu.solve if place is None else lambda right: lu.solve(right[order])[place]

    def _lu(self, values: tuple[Floats, ...]) -> Any:
        how: Any = (
            ("MMD_AT_PLUS_A", PIVOT_SHARE) if self._place is None else ("NATURAL", PIVOT_SHARE_IN_ORDER)
        )
        return splu(self._pattern.matrix(*values), how[0], how[1], relax=1, panel_size=1)
