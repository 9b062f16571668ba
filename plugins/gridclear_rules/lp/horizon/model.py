"""A sparse linear program that is built from blocks of columns and rows, and can grow between solves."""

from typing import NamedTuple

import highspy
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from gridclear.toolkit import Floats, Ints, SolverError

Status = highspy.HighsModelStatus
Term = tuple[ArrayLike, Ints]
"""Coefficients, and the columns that they multiply."""

LEAST_COEFFICIENT = 1e-10


class Point(NamedTuple):
    x: Floats
    cost: float
    bound: float  # no point costs less
    dual: Floats  # by row: the change in cost as its bounds rise by one; empty for a mixed program
    reduced_cost: Floats


class Model:
    """`lower`, `upper` and `cost` are by column, and may be changed in place at any time.

    >>> model = Model()
    >>> x = model.columns(0, [4, 9], cost=[1, 3])
    >>> row = model.rows(6, np.inf, (1, x[0]), (1, x[1]))
    >>> point = model.solve()
    >>> point.x[x].tolist(), float(point.dual[row])
    ([4.0, 2.0], 3.0)
    """

    def __init__(self) -> None:
        self.lower, self.upper, self.cost, self.row_lower, self.row_upper = (np.zeros(0) for _ in range(5))
        self.matrix = sparse.csr_array((0, 0))  # as of the last solve
        self._entries: list[tuple[Ints, Ints, Floats]] = []
        self._highs = _quiet_highs()
        self.one = self.columns(1, 1)

    def columns(self, lower: ArrayLike, upper: ArrayLike, cost: ArrayLike = 0.0) -> Ints:
        """New columns, in the shape that the arguments broadcast to."""
        low, high, price = np.broadcast_arrays(lower, upper, cost)
        index = len(self.cost) + np.arange(low.size).reshape(low.shape)
        self.lower, self.upper = np.append(self.lower, low), np.append(self.upper, high)
        self.cost = np.append(self.cost, price)
        return index

    def rows(self, lower: ArrayLike, upper: ArrayLike, *terms: Term, where: ArrayLike = True) -> Ints:
        """New rows `lower <= sum(terms) <= upper`, likewise. Those left out by `where` are numbered -1."""
        shapes = (np.shape(each) for each in (lower, upper, where, *(columns for _, columns in terms)))
        index = np.full(np.broadcast_shapes(*shapes), -1)
        kept = np.broadcast_to(np.asarray(where, bool), index.shape)
        index[kept] = len(self.row_lower) + np.arange(np.count_nonzero(kept))
        self.row_lower = np.append(self.row_lower, np.broadcast_to(lower, index.shape)[kept])
        self.row_upper = np.append(self.row_upper, np.broadcast_to(upper, index.shape)[kept])
        for term in terms:
            self.add(index, term)
        return index

    def add(self, rows: Ints, term: Term) -> None:
        """Add a term to rows that have not been solved with yet."""
        row, coefficient, column = np.broadcast_arrays(rows, np.asarray(term[0], float), term[1])
        kept = (row >= 0) & (np.abs(coefficient) > LEAST_COEFFICIENT)
        self._entries.append((row[kept], column[kept], coefficient[kept]))

    def solve(self) -> Point | None:
        """With no column held to whole numbers. None if infeasible."""
        highs = self._loaded()
        if not _is_solved(highs):
            return None
        found, cost = highs.getSolution(), highs.getObjectiveValue()
        x = np.clip(found.col_value, self.lower, self.upper)
        return Point(x, cost, cost, np.array(found.row_dual), np.array(found.col_dual))

    def solve_mixed(self, whole: Ints, start: Floats | None = None, **options: float) -> Point | None:
        """With the `whole` columns held to whole numbers. None if nothing feasible is found."""
        highs = _quiet_highs(**options)  # its own, so that the linear one keeps its basis
        highs.passModel(self._loaded().getLp())
        highs.changeColsIntegrality(len(whole), whole.astype(np.int32), np.ones(len(whole), np.uint8))
        if start is not None:
            highs.setSolution(len(start), np.arange(len(start), dtype=np.int32), start)
        if not _is_solved(highs):
            return None
        info, none = highs.getInfo(), np.zeros(0)
        x = np.array(highs.getSolution().col_value)
        return Point(x, info.objective_function_value, info.mip_dual_bound, none, none)

    def _loaded(self) -> highspy.Highs:
        highs, (rows, columns), count = self._highs, self.matrix.shape, len(self.cost)
        highs.addVars(count - columns, self.lower[columns:], self.upper[columns:])
        old = self.matrix
        self.matrix = sparse.csr_array((old.data, old.indices, old.indptr), shape=(rows, count))
        if new := len(self.row_lower) - rows:
            row, column, coefficient = map(np.concatenate, zip(*self._entries, strict=True))
            block = sparse.csr_array((coefficient, (row - rows, column)), shape=(new, count))
            block.eliminate_zeros()
            bounds = self.row_lower[rows:], self.row_upper[rows:]
            highs.addRows(new, *bounds, block.nnz, block.indptr[:-1], block.indices, block.data)
            self.matrix = sparse.vstack([self.matrix, block], format="csr")
        self._entries = []
        index = np.arange(count, dtype=np.int32)
        highs.changeColsBounds(count, index, self.lower, self.upper)
        highs.changeColsCost(count, index, self.cost)
        return highs


def _quiet_highs(**options: float) -> highspy.Highs:
    highs = highspy.Highs()
    for name, value in {
        "output_flag": False,
        "small_matrix_value": LEAST_COEFFICIENT / 10,
        **options,
    }.items():
        if highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
            raise SolverError(f"HiGHS refuses {name} = {value}")
    return highs


def _is_solved(highs: highspy.Highs) -> bool:
    for _ in range(2):  # a basis from before a change can lead it astray
        highs.run()
        status = highs.getModelStatus()
        if status in (Status.kOptimal, Status.kInfeasible, Status.kUnboundedOrInfeasible):
            return bool(status == Status.kOptimal)
        if status == Status.kSolutionLimit:
            return bool(highs.getSolution().value_valid)
        highs.clearSolver()
    raise SolverError(f"HiGHS stopped with status {highs.modelStatusToString(status)!r}")
