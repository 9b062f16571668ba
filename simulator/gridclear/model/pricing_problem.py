"""A solved model as matrices, for a pricing method that needs a program or a solver of its own."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from scipy import sparse

from gridclear.arrays import Floats, Ints
from gridclear.market.clearing import Violation
from gridclear.model.blocks import Kind, Rank
from gridclear.model.cuts import with_cuts
from gridclear.model.own_sets import OwnSets
from gridclear.model.prices import marginal_prices
from gridclear.model.search import Optimum
from gridclear.model.solved import Solved
from gridclear.model.tangents import on_curves, on_tangents
from gridclear.solvers.program import Program, Solution


class PricingProblem:
    """The dispatch is a feasible point of `program`, in which a limit that gave way stands where it ended.

    Its integers are fixed, or with `relax` may take any share. Quadratic costs are then tangents, and the
    cuts that the search found for single units hold.
    """

    program: Program
    dispatch: Floats  # by column
    integers: Ints  # the numbers of those columns
    column_owner: Ints  # a unit's position; higher numbers are groups of columns that are no unit's
    row_owner: Ints  # likewise, and -1 for a row that joins owners or has a price of its own

    def __init__(self, solved: Solved, relax: bool = False) -> None:
        self._solved, self._relax = solved, relax
        self._read()

    def add_lazy_rows(self, x: Floats, schedules: Iterable[Floats] = ()) -> bool:
        """Let the parts add what these values of the columns show to be needed. True if they did.

        Where `x` is a mix of `schedules`, a unit's own rows must hold for each, and the network for the mix.
        """
        solved, mix = self._solved, self._at(x)
        points = [self._at(each) for each in schedules]
        for point in points:
            point.injection_mw, point.derived = mix.injection_mw, mix.derived
        added = [solved.lazy_rows(point, 0.0) for point in (mix, *points)]
        if any(added):
            self._read()
        return any(added)

    def priced(self, program: Program, solution: Solution, remarks: Iterable[Violation] = ()) -> Solved:
        """The dispatch at the multipliers of a program that begins with this one's columns and rows."""
        priced = self._solved.with_multipliers(
            marginal_prices(self._at(solution.x[: len(self.dispatch)], Optimum(program, solution)))
        )
        priced.remarks += tuple(remarks)
        return priced

    def sold(self) -> sparse.csr_array:
        """The part of the matrix whose multipliers settlement pays: injections and reserve."""
        model, matrix = self._solved.model, self.program.matrix
        node, column, mw = model.assembly.injections
        injected = sparse.csr_array((mw, (node, column)), (model.withdrawal_mw.size, matrix.shape[1]))
        is_reserve = model.rows.rank == Rank.RESERVE
        is_reserve[model.rows.of(*model.unreported)] = False
        is_reserve[model.rows.of(*model.paid_blocks)] = True
        return sparse.csr_array(model.assembly.factors @ injected + matrix * is_reserve[:, None])

    def _at(self, x: Floats, optimum: Optimum | None = None) -> Solved:
        dispatched = self._solved.optimum
        optimum = replace(optimum or dispatched, gave_way=dispatched.gave_way)
        solution = self.program.solution(x, np.zeros(len(self.row_owner)))
        return Solved(self._solved.model, optimum, solution, self._relax)

    def _read(self) -> None:
        solved, model = self._solved, self._solved.model
        program, sets, kind = model.program(), OwnSets(model), model.columns.kind
        self.column_owner, self.row_owner = sets.column_owner, sets.row_owner
        self.dispatch = x = np.pad(solved.x, (0, len(kind) - len(solved.x)))
        self.integers = np.flatnonzero(kind == Kind.INTEGER)
        lower, upper = program.lower.copy(), program.upper.copy()
        if solved.optimum.gave_way:
            widest = model.given_way((lower, upper), [rank for rank in Rank if rank != Rank.NEVER])
            reached = np.append(x, program.matrix @ x).clip(*widest)
            lower, upper = np.minimum(lower, reached), np.maximum(upper, reached)
        if not self._relax:
            fixed = np.flatnonzero(np.isin(kind[: len(solved.x)], (Kind.INTEGER, Kind.IMPLIED)))
            lower[fixed] = upper[fixed] = x[fixed]
        program = replace(program, matrix=sparse.csr_array(program.matrix), lower=lower, upper=upper)
        if model.has_integers:
            program = with_cuts(model, on_tangents(program)) if self._relax else on_curves(model, program)
        self.program = program
