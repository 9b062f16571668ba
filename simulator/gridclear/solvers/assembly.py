"""Sums many small blocks into a sparse matrix."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from gridclear.arrays import Floats, Ints


def summed(shape: tuple[int, int], *blocks: tuple[ArrayLike, ArrayLike, ArrayLike]) -> sparse.csr_array:
    """For a matrix that is made once. Each block is values, rows and columns that broadcast together."""
    values, rows, columns = (
        np.concatenate(each, None) for each in zip(*(np.broadcast_arrays(*b) for b in blocks), strict=True)
    )
    return sparse.csr_array((values.astype(float), (rows, columns)), shape=shape)


class SparsePattern:
    """The places of a matrix's terms, sorted once so that each new matrix costs one `bincount`.

    Each block is a pair of row and column indices that broadcast together. Terms in one place add
    up, and a term with a negative index is left out. Zeros stay stored, so the pattern is fixed.

    >>> index = np.array([0, 1])
    >>> pattern = SparsePattern((2, 2), (index[:, None], index), (index - 1, index - 1))
    >>> pattern.matrix(np.array([[1.0, 2], [3, 4]]), np.array([99.0, 10])).toarray().tolist()
    [[11.0, 2.0], [3.0, 4.0]]
    """

    def __init__(self, shape: tuple[int, int], *blocks: tuple[Ints, Ints]) -> None:
        height, width = self.shape = shape
        pairs = [np.broadcast_arrays(*block) for block in blocks]
        rows = np.concatenate([block_rows.ravel() for block_rows, _ in pairs])
        columns = np.concatenate([block_columns.ravel() for _, block_columns in pairs])
        kept = (rows >= 0) & (columns >= 0)
        places, kept_slots = np.unique(columns[kept] * np.int64(height) + rows[kept], return_inverse=True)
        self._slots = np.full(len(rows), len(places))  # a spare last slot takes what is left out
        self._slots[kept] = kept_slots
        self._rows = (places % max(height, 1)).astype(np.int32)
        self._column_starts = np.searchsorted(places, np.arange(width + 1) * height).astype(np.int32)

    def places(self) -> tuple[Ints, Ints]:
        """The row and the column of each stored entry."""
        columns = np.repeat(np.arange(self.shape[1]), np.diff(self._column_starts))
        return self._rows.astype(np.int64), columns

    def data(self, *values: Floats) -> Floats:
        """The stored entries in CSC order, from one full-sized array of values for each block."""
        terms = np.concatenate([block.ravel() for block in values])
        return np.bincount(self._slots, terms, len(self._rows) + 1)[:-1].astype(np.float64, copy=False)

    def matrix(self, *values: Floats) -> sparse.csc_array:
        entries = self.data(*values), self._rows.copy(), self._column_starts.copy()
        matrix = sparse.csc_array(entries, shape=self.shape)
        matrix.has_canonical_format = True
        return matrix
