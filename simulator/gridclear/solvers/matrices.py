"""A program's matrix is dense where it has few rows, and sparse where it has many."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from gridclear.arrays import Floats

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
