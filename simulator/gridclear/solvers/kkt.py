"""The reduced Newton system of the interior-point method, on a pattern that is analysed once.

    [ H + D + K' E K   J' ] [ dx      ]
    [ J                0  ] [ dlambda ]

H is the Hessian of the Lagrangian, and J and K are the Jacobians of the equalities and the inequalities.
The diagonal D and E are the barrier's stiffness at the bounds of the variables and of the inequalities.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import qdldl
from scipy import sparse
from scipy.sparse.linalg import splu

from gridclear.arrays import Floats, Ints
from gridclear.solvers.assembly import SparsePattern
from gridclear.solvers.nonlinear import Structure

VARIABLE_SHIFT, ROW_SHIFT, ROW_SHIFT_PER_SQUARED_NORM = 1e-9, 1e-7, 1e-11
"""Keep pivots off zero in a factorisation that cannot exchange rows. Refinement takes them out again.

A row eliminated early adds its square over its shift to H. Smaller shifts drown H in the rounding of
that, which shows as curvature that is not there.
"""

PIVOTED_SHIFT = 1e-12
"""Only for dependent rows and for variables that nothing determines."""

MOST_REFINEMENTS = 4


class KktSystem:
    def __init__(self, structure: Structure) -> None:
        count = self._variable_count = structure.variable_count
        size = count + structure.equality_count
        self._jacobian_pattern = SparsePattern(
            (count, structure.row_count), *((columns, rows) for rows, columns in structure.jacobian)
        )
        self.transposed = self._jacobian_pattern.matrix(
            *(np.zeros(np.broadcast(*block).shape) for block in structure.jacobian)
        )
        self.jacobian = self.transposed.T  # shares its entries with `transposed`

        starts, column = self.transposed.indptr.astype(np.int64), self.transposed.indices.astype(np.int64)
        row = np.repeat(np.arange(structure.row_count), np.diff(starts))
        equalities = int(starts[structure.equality_count])
        self._equality_row = count + row[:equalities]
        self._first, self._second = _pairs_in_rows(starts[row + 1], equalities)
        self._pair_row = count + row[self._first]
        diagonal = np.arange(size)
        self._pattern = SparsePattern(
            (size, size),
            *((np.where(rows <= columns, rows, -1), columns) for rows, columns in structure.hessian),
            (column[self._first], column[self._second]),
            (column[:equalities], self._equality_row),
            (diagonal, diagonal),
        )
        self._upper = sparse.csc_array((size, size))
        self._ldl: Any = None
        self._inverse: Callable[[Floats], Floats]

    def set_jacobian(self, blocks: Sequence[Floats]) -> None:
        self.transposed.data[:] = self._jacobian_pattern.data(*blocks)

    def assemble(self, hessian: Sequence[Floats], stiffness: Floats) -> None:
        """`stiffness` runs over the variables, then the rows."""
        entries, count, size = self.transposed.data, self._variable_count, self._upper.shape[0]
        equalities = entries[: len(self._equality_row)]
        diagonal = np.concatenate([stiffness[:count], np.zeros(size - count)])
        pairs = stiffness[self._pair_row] * entries[self._first] * entries[self._second]
        if self._upper.nnz:
            self._upper.data[:] = self._pattern.data(*hessian, pairs, equalities, diagonal)
        else:
            self._upper = self._pattern.matrix(*hessian, pairs, equalities, diagonal)
            self._lower = self._upper.T
            self._diagonal_slots = self._upper.indptr[1:].astype(np.int64) - 1
        self._diagonal = self._upper.data[self._diagonal_slots]
        squared_norm = np.bincount(self._equality_row, equalities**2, size)
        self._shift = -ROW_SHIFT - ROW_SHIFT_PER_SQUARED_NORM * squared_norm
        self._shift[:count] = VARIABLE_SHIFT

    def factorise(self, convexity: float, pivoted: bool) -> bool:
        """Factorise with `convexity` added to the diagonal of H. False if a step would not be to a minimum.

        It is to a minimum when there is one negative pivot for each equality, and no more. Only the
        symmetric factors tell that, so they are made even where pivoted ones give the step.
        """
        upper, slots, diagonal = self._upper, self._diagonal_slots, self._diagonal.copy()
        diagonal[: self._variable_count] += convexity
        upper.data[slots] = diagonal + self._shift
        try:
            if self._ldl is None:
                self._ldl = qdldl.Solver(upper, upper=True)
            else:
                self._ldl.update(upper, upper=True)
            if np.count_nonzero(self._ldl.factors()[1] > 0) < self._variable_count:
                return False
            self._inverse = self._ldl.solve
            # From here on the two triangles add up to the matrix.
            upper.data[slots] = (diagonal + pivoted * PIVOTED_SHIFT * np.sign(self._shift)) / 2
            if pivoted:
                self._inverse = splu(sparse.csc_array(upper + self._lower)).solve
        except (RuntimeError, ValueError):
            return False
        return True

    def solve(self, right: Floats, allowed: Floats) -> tuple[Floats, float]:
        """The solution, and its largest residual as a multiple of what is `allowed` in that row."""
        solution = self._inverse(right)
        residual = (right - self._times(solution)) / allowed
        best, least_error = solution, float(np.abs(residual).max())
        # Plain refinement crawls where a shift outweighs the true pivot, as for a row whose variables are all
        # at bounds. Such rows are few, so conjugate residuals (Eisenstat and others, 1983) need few steps.
        searched: list[tuple[Floats, Floats]] = []
        for _ in range(MOST_REFINEMENTS):
            if not least_error > 1:
                break
            direction = self._inverse(residual * allowed)
            effect = self._times(direction) / allowed
            for earlier, its_effect in searched:
                overlap = effect @ its_effect
                direction, effect = direction - overlap * earlier, effect - overlap * its_effect
            if not (size := np.linalg.norm(effect)) > 0:
                break
            searched.append((direction / size, effect / size))
            length = residual @ effect / size**2
            solution, residual = solution + length * direction, residual - length * effect
            if (error := float(np.abs(residual).max())) < least_error:
                best, least_error = solution, error
        return best, least_error

    def _times(self, vector: Floats) -> Floats:
        return np.asarray(self._upper @ vector + self._lower @ vector)


def _pairs_in_rows(row_end: Ints, start: int) -> tuple[Ints, Ints]:
    """Each entry from `start` on, paired with itself and with every later entry of its row."""
    entries = np.arange(start, len(row_end))
    partners = row_end[start:] - entries
    first = np.repeat(entries, partners)
    return first, first + np.arange(len(first)) - np.repeat(np.cumsum(partners) - partners, partners)
