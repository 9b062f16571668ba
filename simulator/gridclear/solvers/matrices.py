"""A program's matrix is dense where it has few rows, and sparse where it has many."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import maximum_bipartite_matching

from gridclear.arrays import Flags, Floats

Matrix: TypeAlias = Any
"""A two-dimensional array, or a `scipy.sparse.csr_array`."""


def is_dense(matrix: Matrix) -> bool:
    return isinstance(matrix, np.ndarray)


def dense(matrix: Matrix) -> Floats:
    array: Floats = matrix if is_dense(matrix) else matrix.toarray()
    return array


def beside(blocks: Sequence[Matrix]) -> Matrix:
    return np.hstack(blocks) if is_dense(blocks[0]) else sparse.hstack(blocks, format="csr")


def stacked(blocks: Sequence[Matrix]) -> Matrix:
    return np.vstack(blocks) if is_dense(blocks[0]) else sparse.vstack(blocks, format="csr")


def identity(size: int, like: Matrix) -> Matrix:
    return np.eye(size) if is_dense(like) else sparse.eye_array(size, format="csr")


def has_entries(matrix: Matrix) -> Any:
    """By row."""
    return matrix.any(axis=1) if is_dense(matrix) else np.diff(matrix.indptr) > 0


def entries(matrix: Matrix) -> int:
    return int(matrix.size)  # of a sparse one, those that are stored


def are_equal(first: Matrix, second: Matrix) -> bool:
    if is_dense(first) != is_dense(second) or first.shape != second.shape:
        return False
    return np.array_equal(first, second) if is_dense(first) else not (first != second).nnz


def are_undetermined(matrix: Matrix) -> Flags:
    """By row of a sparse matrix: whether `y @ matrix = 0` may leave its `y` free, going by the pattern alone.

    Each column settles one. The rows that a matching of columns leaves over are free, as are the rows matched
    to their columns (Dulmage and Mendelsohn, 1958).
    """
    pattern = sparse.csr_array(matrix != 0).astype(np.int32)
    match = maximum_bipartite_matching(pattern, perm_type="column")
    free: Flags = match < 0
    count = 0
    while count < (count := int(free.sum())):
        free = free | np.append(free @ pattern > 0, False)[match]
    return free
