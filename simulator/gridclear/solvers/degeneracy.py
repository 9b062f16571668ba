"""Finding the few multipliers of a large program that are not unique, so that they can be chosen."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from gridclear.arrays import Flags, Floats, Ints
from gridclear.solvers.duals import DualFace, dual_faces
from gridclear.solvers.matrices import Matrix, are_undetermined, is_dense
from gridclear.solvers.program import AT_BOUND, Program, Solution
from gridclear.solvers.simplex import Simplex
from gridclear.solvers.sparse_face import SparseFace

Face = DualFace | SparseFace
Choose = Callable[[Ints, Face, Floats], None]
"""Given some rows, the face of their multipliers, and the multipliers of all rows as they stand."""

UNWANTED, ALONE = -2, -1
FEW_ROWS = 100
"""Up to here, it takes less time to choose all multipliers at once than to set the unwanted ones apart."""
MOST_DENSE_ROWS = 300
"""A dense face takes time by the cube of its rows. With more than these in no group, a sparse one serves."""


def is_degenerate(program: Program, solution: Solution) -> bool:
    room = np.minimum(solution.values - program.lower, program.upper - solution.values)
    return not solution.vertex or np.count_nonzero(room > AT_BOUND) != len(solution.dual)


def chosen_multipliers(
    program: Program, solution: Solution, group: Ints, choose: Choose, is_read: Flags | bool = True
) -> Floats:
    """By row. The rows of one `group` from 0 up are chosen together, and one that is `ALONE` with those
    that its columns tie it to. An `UNWANTED` row may keep any multiplier that fits, and so may
    all that are not tied to one that `is_read`."""
    is_small = len(group) <= FEW_ROWS or (group != UNWANTED).all()
    if is_dense(program.matrix) and is_small:
        dual = solution.dual.copy()
        for _, whole in dual_faces(program, solution, dual, np.zeros(len(dual), np.int64)):
            choose(np.arange(len(dual)), whole, dual)
        return dual
    if not solution.vertex:  # the tangent program has the same multipliers, and a basis
        tangent = replace(program, cost=program.gradient(solution.x), curvature=None)
        if vertex := Simplex().solve(tangent):
            program, solution = tangent, vertex
    active = _ActiveSet(program, solution, foldable=group < 0)
    for rows in active.undetermined(group, (group != UNWANTED) & is_read):
        for face in active.faces(rows, group[rows]):
            choose(rows[face.shown], face, active.dual)
            active.dual[rows] = face.dual
    return active.unfolded()


class _ActiveSet:
    """The bounds that bind. A row with only one column that can move is folded into that column's bounds."""

    def __init__(self, program: Program, solution: Solution, foldable: Flags) -> None:
        self._matrix, self._gradient = sparse.csr_array(program.matrix), program.gradient(solution.x)
        stored = (self._matrix.data != 0).astype(np.int32), self._matrix.indices, self._matrix.indptr
        self._pattern: Matrix = sparse.csr_array(stored, self._matrix.shape)
        on_bound = np.array([solution.values - program.lower, program.upper - solution.values]) <= AT_BOUND
        # By side (lower, upper), then by column or row:
        self._held, self._binds = on_bound[:, : solution.columns], on_bound[:, solution.columns :]
        self._active, self.dual = self._binds.any(axis=0), solution.dual.copy()
        self._folds: list[tuple[Ints, Ints, Floats, Flags]] = []
        while self._fold(foldable):
            pass
        self._reduced_cost = self._gradient - self.dual @ self._matrix

    def undetermined(self, group: Ints, is_wanted: Flags) -> Iterator[Ints]:
        """Sets of rows whose multipliers can move, each apart from the others. A column inside its bounds
        settles one multiplier."""
        rows = np.flatnonzero(self._active)
        free = are_undetermined(self._pattern[rows][:, ~self._held.any(axis=0)])
        if not is_wanted[rows := rows[free]].any():
            return
        grouped = np.flatnonzero(group[rows] >= 0)
        members = (np.ones(len(grouped)), (grouped, group[rows][grouped]))
        joins = sparse.hstack(
            [
                self._pattern[rows][:, ~self._held.all(axis=0)],
                sparse.csr_array(members, shape=(len(rows), group.max(initial=0) + 1)),
            ]
        )
        graph = sparse.block_array([[None, joins], [joins.T, None]])
        label = connected_components(graph, directed=False)[1][: len(rows)]
        for each in np.unique(label[is_wanted[rows]]).tolist():
            yield rows[label == each]

    def faces(self, rows: Ints, group: Ints) -> Iterator[Face]:
        """One, or none if these rows turn out to be settled."""
        block = self._matrix[rows]
        columns = np.unique(block.indices)
        columns = columns[~self._held[:, columns].all(axis=0)]
        at_lower, at_upper = np.hstack([self._held[:, columns], self._binds[:, rows]])
        bounds = np.where(at_lower, 0, -np.inf), np.where(at_upper, 0, np.inf)
        local = Program(block[:, columns], np.zeros(len(columns)), *bounds)
        reduced_cost = np.append(self._reduced_cost[columns], self.dual[rows])
        here = Solution(np.zeros(len(reduced_cost)), reduced_cost, len(columns), vertex=False)
        if np.count_nonzero(group < 0) > MOST_DENSE_ROWS:
            yield SparseFace(local, here, shown=group >= 0)
            return
        local.matrix = local.matrix.toarray()
        for _, face in dual_faces(local, here, self.dual[rows], np.zeros(len(rows), np.int64)):
            face.shown = group != UNWANTED
            yield face

    def unfolded(self) -> Floats:
        """A column's reduced cost goes to the rows that hold it, unless a bound of its own does."""
        for rows, columns, coefficient, held in reversed(self._folds):
            worth = (self._gradient - self.dual @ self._matrix)[columns]
            side, row_side = (worth < 0) * 1, (worth * coefficient < 0) * 1
            takes = self._binds[row_side, rows] & ~held[side, np.arange(len(rows))]
            sharers = np.bincount(columns, takes)[columns].clip(1)
            self.dual[rows] = takes * worth / coefficient / sharers
        return self.dual

    def _fold(self, foldable: Flags) -> bool:
        movable = ~self._held.all(axis=0)
        count = self._pattern @ movable
        folded = self._active & foldable & (count <= 1)
        self._active, self.dual[folded] = self._active & ~folded, 0
        single = np.flatnonzero(folded & (count == 1))
        entries = self._matrix[single].tocoo()
        kept = np.take(movable, entries.col) & (entries.data != 0)
        rows, columns, coefficient = single[entries.row[kept]], entries.col[kept], entries.data[kept]
        self._folds.append((rows, columns, coefficient, self._held[:, columns]))
        sides = np.where(coefficient > 0, self._binds[:, rows], self._binds[::-1, rows])
        side, place = np.nonzero(sides)
        self._held[side, columns[place]] = True
        return bool(len(rows))
