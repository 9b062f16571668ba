"""Arrays of linear expressions, which are indexed, added and scaled as NumPy's arrays are."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from gridclear.arrays import Floats, Ints


class Relation(NamedTuple):
    """`lower <= the terms of an expression <= upper`, as a comparison of expressions gives it."""

    terms: "Expression"
    lower: Floats | float
    upper: Floats | float

    def __bool__(self) -> bool:
        raise TypeError("a relation is neither true nor false; for two limits use expression.between()")


class Expression:
    """Each element is `sum(coefficient * value of column) + constant`. The terms are on one more axis.

    >>> x = Expression.of_columns(np.array([[0, 1], [2, 3]]))
    >>> (2 * x + 1).sum(axis=1).at(np.array([1.0, 2, 3, 4])).tolist()
    [8.0, 16.0]
    """

    __slots__ = ("coefficient", "column", "constant")
    __array_ufunc__ = None  # so that an array on the left leaves the arithmetic to this class

    def __init__(self, coefficient: Floats, column: Ints, constant: Floats) -> None:
        self.coefficient, self.column, self.constant = coefficient, column, constant

    @staticmethod
    def of(value: "Expression | ArrayLike") -> "Expression":
        if isinstance(value, Expression):
            return value
        constant = np.asarray(value, float)
        return Expression(np.zeros((*constant.shape, 0)), np.zeros((*constant.shape, 0), np.int64), constant)

    @staticmethod
    def of_columns(index: Ints) -> "Expression":
        """Zero where the index is -1."""
        coefficient = (index >= 0).astype(float)
        return Expression(coefficient[..., None], np.maximum(index, 0)[..., None], np.zeros(index.shape))

    @staticmethod
    def stack(items: Sequence["Expression"]) -> "Expression":
        """Along a new first axis. They need equally many terms."""
        coefficient, column, constant = zip(*(each._arrays for each in items), strict=True)
        return Expression(np.array(coefficient), np.array(column), np.array(constant))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.constant.shape

    @property
    def has_terms(self) -> Any:
        """By element: whether it is more than a constant."""
        return self.coefficient.any(axis=-1)

    def at(self, values: Floats) -> Floats:
        """Its value, given that of each column."""
        value: Floats = np.add.reduce(self.coefficient * values[self.column], -1) + self.constant
        return value

    def __getitem__(self, key: Any) -> "Expression":
        with_terms = (*(key if isinstance(key, tuple) else (key,)), slice(None))
        return Expression(
            self.coefficient[with_terms], self.column[with_terms], np.asarray(self.constant[key])
        )

    def __add__(self, other: "Expression | ArrayLike") -> "Expression":
        other = Expression.of(other)
        constant = np.asarray(self.constant + other.constant)
        first, second = self.broadcast(constant.shape), other.broadcast(constant.shape)
        coefficient = np.concatenate([first.coefficient, second.coefficient], -1)
        return Expression(coefficient, np.concatenate([first.column, second.column], -1), constant)

    def __mul__(self, factor: ArrayLike) -> "Expression":
        if isinstance(factor, Expression):
            raise TypeError("the product of two expressions is not linear")
        factor = np.asarray(factor, float)
        constant = _product(self.constant, factor)
        column = self.broadcast(constant.shape).column
        return Expression(_product(self.coefficient, factor[..., None]), column, constant)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Expression":
        return Expression(-self.coefficient, self.column, np.asarray(-self.constant))

    def __sub__(self, other: "Expression | ArrayLike") -> "Expression":
        return self + -Expression.of(other)

    def __rsub__(self, other: ArrayLike) -> "Expression":
        return -self + other

    def __truediv__(self, divisor: ArrayLike) -> "Expression":
        return self.__mul__(1 / np.asarray(divisor, float))

    def __matmul__(self, weights: ArrayLike | sparse.sparray) -> "Expression":
        """A weighted sum over the last axis, or one for each column of a matrix, which may be sparse."""
        is_sparse = sparse.issparse(weights)
        matrix: Any = weights if is_sparse else np.asarray(weights, float)
        if (count := matrix.shape[0]) != self.shape[-1]:
            raise ValueError(f"{count} weights do not fit an expression of the shape {self.shape}")
        if matrix.ndim == 1:
            as_column: Floats = matrix[:, None]
            return (self @ as_column)[..., 0]
        if is_sparse:
            entries = matrix.tocoo()
            element, total, weight = entries.row, entries.col, entries.data
        else:
            total, element = np.nonzero(matrix.T)
            weight = matrix[element, total]
        weighted: Expression = self[..., element] * weight
        return weighted.summed_by(total, matrix.shape[1])

    def __le__(self, other: "Expression | ArrayLike") -> Relation:
        difference = self - other
        return Relation(difference, -np.inf, -difference.constant)

    def __ge__(self, other: "Expression | ArrayLike") -> Relation:
        difference = self - other
        return Relation(difference, -difference.constant, np.inf)

    def equals(self, other: "Expression | ArrayLike") -> Relation:
        return (self - other).between(0.0, 0.0)

    def between(self, lower: ArrayLike, upper: ArrayLike) -> Relation:
        return Relation(self, np.subtract(lower, self.constant), np.subtract(upper, self.constant))

    def sum(self, axis: int | None = None) -> "Expression":
        if axis is None:
            return self.reshape(self.constant.size).sum(0)
        constant = np.asarray(self.constant.sum(axis))
        shape = (*constant.shape, self.shape[axis] * self.column.shape[-1])
        axis %= len(self.shape)
        coefficient, column = (np.moveaxis(each, axis, -2).reshape(shape) for each in self._arrays[:2])
        return Expression(coefficient, column, constant)

    def summed_by(self, group: Ints, groups: int) -> "Expression":
        """Sums over the last axis, each of the elements that `group` gives the same number."""
        order, size = np.argsort(group, kind="stable"), np.bincount(group, minlength=groups)
        place = np.arange(size.max(initial=0))
        is_member = place < size[:, None]
        members = order[((np.cumsum(size) - size)[:, None] + place) * is_member]
        return (self[..., members] * is_member).sum(-1)

    def before(self, first: ArrayLike) -> "Expression":
        """By interval: its value in the one before, and `first` for the first."""
        earlier = self[np.maximum(np.arange(self.shape[0]) - 1, 0)]
        earlier.coefficient[0], earlier.constant[0] = 0, first
        return earlier

    def reshape(self, *shape: int) -> "Expression":
        wide = (*shape, self.column.shape[-1])
        return Expression(
            self.coefficient.reshape(wide), self.column.reshape(wide), self.constant.reshape(shape)
        )

    def broadcast(self, shape: tuple[int, ...]) -> "Expression":
        if shape == self.shape:
            return self
        wide = (*shape, self.column.shape[-1])
        coefficient, column = np.broadcast_to(self.coefficient, wide), np.broadcast_to(self.column, wide)
        return Expression(coefficient, column, np.broadcast_to(self.constant, shape))

    def entries(self) -> tuple[Ints, Ints, Floats]:
        """The element of each term, counted through all axes; its column; and its coefficient."""
        kept = np.flatnonzero(self.coefficient)
        return kept // max(self.column.shape[-1], 1), self.column.take(kept), self.coefficient.take(kept)

    @property
    def _arrays(self) -> tuple[Any, Any, Any]:
        return self.coefficient, self.column, self.constant


def _product(first: Floats, second: Floats) -> Floats:
    """No limit times nothing is nothing."""
    if np.isfinite(second).all() and np.isfinite(first).all():
        return np.asarray(first * second)
    product = np.zeros(np.broadcast_shapes(first.shape, second.shape))
    return np.multiply(first, second, out=product, where=(first != 0) & (second != 0))
