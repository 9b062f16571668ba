"""The relaxation, with some units held to a mix of their commitments.

    x = the sum of y[k], and the sum of weight[k] = 1
    y[k] keeps the unit's own limits under commitment k, each times weight[k]      (Balas, 1998)

So one commitment stands for every dispatch that it allows, and far fewer are needed than of whole schedules.
"""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from gridclear.toolkit import AT_BOUND, Floats, Ints, Program, Simplex, Solution, solve_thin
from gridclear_rules.convex_hull.own_set import Commitment, OwnSet

ROUNDING = 1e-9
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
    program, count = own.program, len(own.columns)
    bounds = np.array([program.lower, program.upper])
    bounds[:, own.integers] = commitment
    low, high = _tightened(program.matrix, bounds)
    is_free = high - low > ROUNDING
    bounds[:, :count] = np.where(is_free, bounds[:, :count], low)
    free = np.flatnonzero(is_free)
    fixed = sparse.csr_array(np.where(is_free, 0, low)[:, None])
    schedule = sparse.hstack([fixed, sparse.eye_array(count, format="csr")[:, free]], format="csr")

    least, most = _reach(program.matrix, bounds[:, :count])
    row_binds = np.array([least < bounds[0, count:] - ROUNDING, most > bounds[1, count:] + ROUNDING])
    binds = np.hstack([is_free & np.isfinite(bounds[:, :count]) & (bounds[:, :count] != 0), row_binds])
    is_equation = (bounds[0] == bounds[1]) & binds.any(axis=0)
    binds[0], binds[1] = binds[0] | is_equation, binds[1] & ~is_equation
    side, limit = np.nonzero(binds)
    values = sparse.vstack([schedule, program.matrix @ schedule], format="csr")[limit]
    matrix = values - sparse.csr_array(bounds[side, limit, None]) @ sparse.eye_array(1, 1 + len(free))
    at_zero = np.hstack([[[True], [False]], bounds[:, free] == 0])
    is_zero = np.hstack([at_zero, [side == 0, (side == 1) | is_equation[limit]]])
    lower, upper = np.where(is_zero, 0.0, [[-np.inf], [np.inf]])
    in_model = np.append(2 * own.columns, 2 * own.rows + 1)
    numbers = np.concatenate([[0], 1 + own.columns[free], 2 * in_model[limit] + side])
    return _Copy(Program(matrix, np.zeros(1 + len(free)), lower, upper), schedule, numbers)


def _reach(matrix: sparse.csr_array, bounds: Floats) -> Floats:
    """The least and the most of each row, within these bounds of the columns."""
    rising, falling = matrix.maximum(0), matrix.minimum(0)
    for each in (rising, falling):
        each.eliminate_zeros()  # since bounds can be infinite
    reach: Floats = (rising @ bounds.T + falling @ bounds[::-1].T).T
    return reach


def _tightened(matrix: sparse.csr_array, bounds: Floats) -> Floats:
    """Bounds of the columns that the rows imply, taken one at a time for as long as that fixes more."""
    entries, count = matrix.tocoo(), matrix.shape[1]
    (row, column), value = entries.coords, entries.data
    tight, fixed = bounds[:, :count].copy(), -1
    while fixed < (fixed := int(np.count_nonzero(tight[1] - tight[0] <= ROUNDING))):
        least, most = _reach(matrix, tight)
        # How far each column can move from the bound that suits a row best, before the row's limit is met
        to_upper, to_lower = ((bounds[1, count:] - least)[row], (most - bounds[0, count:])[row])
        rise, fall = np.where(value > 0, [to_upper, to_lower], [to_lower, to_upper]).clip(0) / abs(value)
        low, high = tight[:, column]
        np.minimum.at(tight[1], column, np.where(np.isfinite(rise), low, 0) + rise)
        np.maximum.at(tight[0], column, np.where(np.isfinite(fall), high, 0) - fall)
    return tight
