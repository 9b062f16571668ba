"""From the terms of rows to a matrix.

A row may have terms in the net injection at buses. Those are its `factors`: they put into the row every
column that injects there, and its multiplier into the price there.
"""

import numpy as np
from scipy import sparse

from gridclear.arrays import Floats, Ints
from gridclear.solvers.matrices import Matrix, stacked

Entries = tuple[Ints, Ints, Floats]  # rows, columns, coefficients
NEGLIGIBLE = 1e-10
NO_ENTRIES: Entries = np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0)


class Assembly:
    """A node is a bus in an interval. In an expression, the net injection at node `n` is column `-1 - n`."""

    def __init__(self, nodes: int, is_dense: bool) -> None:
        self._nodes, self._is_dense = nodes, is_dense
        self.injections = NO_ENTRIES  # by node and column
        self._terms: list[Entries] = []
        self._assembled = 0  # of `_terms`
        self.matrix: Matrix = self._summed(NO_ENTRIES, (0, 0))
        self.factors: Matrix = self._summed(NO_ENTRIES, (0, nodes))

    def make_sparse(self) -> None:
        """Before any row is assembled."""
        self._is_dense = False
        self.matrix = self._summed(NO_ENTRIES, (0, 0))
        self.factors = self._summed(NO_ENTRIES, (0, self._nodes))

    def add_injections(self, entries: Entries) -> None:
        self.injections = _joined([self.injections, entries])
        self._assembled, self.matrix, self.factors = 0, self.matrix[:0], self.factors[:0]

    def add_terms(self, entries: Entries) -> None:
        """Of rows after all earlier ones."""
        self._terms.append(entries)

    def injected_mw(self, x: Floats) -> Floats:
        """By node."""
        node, column, mw = self.injections
        return np.bincount(node, mw * x[column], self._nodes).astype(float, copy=False)

    def extend_to(self, rows: int, columns: int) -> None:
        done, width = self.matrix.shape
        if (done, width) == (rows, columns):
            return
        row, column, coefficient = _joined([NO_ENTRIES, *self._terms[self._assembled :]])
        row, on_node = row - done, column < 0
        on_nodes = row[on_node], -1 - column[on_node], coefficient[on_node]
        factors = self._summed(on_nodes, (rows - done, self._nodes))
        new = self._summed((row[~on_node], column[~on_node], coefficient[~on_node]), (rows - done, columns))
        new = new + self._through(factors, columns)
        if self._is_dense:
            new[np.abs(new) < NEGLIGIBLE] = 0
            old = np.hstack([self.matrix, np.zeros((done, columns - width))])
        else:
            new.data[np.abs(new.data) < NEGLIGIBLE] = 0
            new.eliminate_zeros()
            old = self.matrix.copy()
            old.resize(done, columns)
        self.matrix, self.factors = stacked([old, new]), stacked([self.factors, factors])
        self._assembled = len(self._terms)

    def _through(self, factors: Matrix, columns: int) -> Matrix:
        """The entries that these factors give to the columns that inject."""
        node, column, mw = self.injections
        if not self._is_dense:
            return factors @ self._summed(self.injections, (self._nodes, columns))
        row = np.arange(len(factors))[:, None]
        return self._summed((row, column, factors[:, node] * mw), (len(factors), columns))

    def _summed(self, entries: Entries, shape: tuple[int, int]) -> Matrix:
        row, column, value = entries
        if not self._is_dense:
            return sparse.csr_array((value, (row, column)), shape=shape)
        summed = np.bincount((row * shape[1] + column).ravel(), value.ravel(), shape[0] * shape[1])
        return summed.astype(float, copy=False).reshape(shape)


def _joined(entries: list[Entries]) -> Entries:
    row, column, value = map(np.concatenate, zip(*entries, strict=True))
    return row, column, value
