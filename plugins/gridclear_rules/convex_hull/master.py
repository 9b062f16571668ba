"""The relaxation, with some units held to a mix of their commitments.

    x = the sum of y[k], and the sum of weight[k] = 1
    y[k] keeps the unit's own limits under commitment k, each times weight[k]      (Balas, 1998)

So one commitment stands for every dispatch that it allows, and far fewer are needed than of whole schedules.
"""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from gridclear.toolkit import AT_BOUND, Floats, Ints, Program, Simplex, Solution, reduced, solve_thin
from gridclear_rules.convex_hull.own_set import Commitment, OwnSet

PIECE = 2**32  # a column or a row is known by its piece times this, plus its number there


class _Copy(NamedTuple):
    """A unit under one commitment. Its first column is the weight."""

    program: Program
    schedule: sparse.csr_array  # by the unit's column and this one's
    numbers: Ints  # by column and row


class Master:
    def __init__(self) -> None:
        self._simplex, self._order = Simplex(), (np.zeros(0, np.int64), np.zeros(0, np.int64))
        self._pieces: dict[Hashable, int] = {}
        self._copies: dict[tuple[OwnSet, Commitment], _Copy] = {}

    def solve(self, relaxation: Program, sets: Sequence[OwnSet]) -> tuple[Program, Solution]:
        """The program begins with the relaxation's columns and rows."""
        mixed = [own for own in sets if own.commitments]
        wanted = [(own, each) for own in mixed for each in own.commitments]
        self._copies = {key: self._copies.get(key) or _copy(*key) for key in wanted}
        program, columns, rows = self._assembled(relaxation, mixed)

        # The solver keeps its basis only if whatever is new comes last.
        by_column, by_row = (_in_order(*pair) for pair in zip((columns, rows), self._order, strict=True))
        self._order, order = (columns[by_column], rows[by_row]), np.append(by_column, len(columns) + by_row)
        matrix = program.matrix[by_row][:, by_column]
        ordered = Program(matrix, program.cost[by_column], program.lower[order], program.upper[order])
        ordered, found = solve_thin(ordered, self._simplex)
        back = np.argsort(order)
        solution = Solution(found.values[back], found.reduced_cost[back], found.columns, found.vertex)
        return program.within(ordered.lower[back], ordered.upper[back]), solution

    def mixes(self, x: Floats) -> dict[OwnSet, list[Floats]]:
        """The schedules that have weight in the last solution."""
        mixes: dict[OwnSet, list[Floats]] = {}
        end = len(x)
        for (own, _), copy in reversed(self._copies.items()):
            y, end = x[end - len(copy.program.cost) : end], end - len(copy.program.cost)
            if y[0] > AT_BOUND:
                mixes.setdefault(own, []).append(copy.schedule @ y / y[0])
        return mixes

    def _assembled(self, relaxation: Program, mixed: list[OwnSet]) -> tuple[Program, Ints, Ints]:
        """With a name for each column and row that lasts from round to round."""
        height, width = relaxation.matrix.shape
        # The copies imply a unit's relaxed limits. Those stay, so that the last basis still fits.
        bounds = np.array([relaxation.lower, relaxation.upper])
        columns, rows = [np.arange(width)], [np.arange(height)]
        column_bounds, row_bounds = [bounds[:, :width]], [bounds[:, width:]]
        if not mixed:
            return relaxation, columns[0], rows[0]

        totals, sums = list[Any](), list[Any]()
        for own in mixed:
            count, copies = len(own.columns), [self._copies[own, each] for each in own.commitments]
            totals.append(
                sparse.csr_array((np.ones(count), (1 + np.arange(count), own.columns)), (1 + count, width))
            )
            weights: list[Any] = [sparse.eye_array(1, len(each.program.cost)) for each in copies]
            sums.append(sparse.block_array([weights, [-each.schedule for each in copies]]))
            rows.append(self._piece(own.name) + np.append(0, 1 + own.columns))
            row_bounds.append(np.eye(1, 1 + count).repeat(2, axis=0))
        for (own, commitment), (program, _, numbers) in self._copies.items():
            names, count = self._piece((own.name, commitment)) + numbers, len(program.cost)
            limits = np.array([program.lower, program.upper])
            columns.append(names[:count])
            rows.append(names[count:])
            column_bounds.append(limits[:, :count])
            row_bounds.append(limits[:, count:])
        own_rows = sparse.block_diag([each.program.matrix for each in self._copies.values()])
        blocks: list[list[Any]] = [
            [relaxation.matrix, None],
            [sparse.vstack(totals), sparse.block_diag(sums)],
            [None, own_rows],
        ]
        matrix = sparse.block_array(blocks, format="csr")
        cost = np.pad(relaxation.cost, (0, matrix.shape[1] - width))
        program = Program(matrix, cost, *np.hstack([*column_bounds, *row_bounds]))
        return program, np.concatenate(columns), np.concatenate(rows)

    def _piece(self, name: Hashable) -> int:
        return PIECE * self._pieces.setdefault(name, len(self._pieces) + 1)


def _in_order(names: Ints, earlier: Ints) -> Ints:
    """Positions: of the earlier names as they stood, and then of the new ones."""
    by_name = np.argsort(names)
    kept = by_name[np.searchsorted(names, earlier[np.isin(earlier, names)], sorter=by_name)]
    return np.append(kept, np.flatnonzero(~np.isin(names, earlier)))


def _copy(own: OwnSet, commitment: Commitment) -> _Copy:
    """Without the columns that the commitment fixes, and the rows that it leaves slack."""
    whole, count = own.program.held(own.integers, np.array(commitment, float)), len(own.columns)
    # One that only rounding had made feasible is kept whole, and gets no weight.
    program, free, fixed = reduced(whole) or (whole, np.arange(count), np.zeros(count))
    to_own = sparse.eye_array(count, format="csr")[:, free]
    schedule = sparse.csr_array(sparse.hstack([sparse.csr_array(fixed[:, None]), to_own]))

    # Each limit becomes a row, `value - limit * weight` against 0, but for a column's bound of 0.
    bounds, is_column = np.array([program.lower, program.upper]), np.arange(len(program.lower)) < len(free)
    needs_row, is_equation = np.isfinite(bounds) & ~(is_column & (bounds == 0)), bounds[0] == bounds[1]
    needs_row[1] &= ~is_equation
    side, limit = np.nonzero(needs_row)
    values: Any = sparse.vstack([sparse.eye_array(len(free)), program.matrix], format="csr")
    matrix = sparse.hstack([sparse.csr_array(-bounds[side, limit, None]), values[limit]], format="csr")
    column_at_zero = np.hstack([[[True], [False]], bounds[:, is_column] == 0])
    is_zero = np.hstack([column_at_zero, [side == 0, (side == 1) | is_equation[limit]]])
    lower, upper = np.where(is_zero, 0.0, [[-np.inf], [np.inf]])
    numbers = np.concatenate([[0], 1 + own.columns[free], 2 * limit + side])
    return _Copy(Program(matrix, np.zeros(1 + len(free)), lower, upper), schedule, numbers)
