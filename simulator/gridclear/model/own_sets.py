"""Which of a model's columns and rows are each unit's own, and which rows join units to each other."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from gridclear.arrays import Ints
from gridclear.model.blocks import Rank
from gridclear.model.model import Model
from gridclear.model.parts import budgets
from gridclear.model.parts.generic_constraints import ROWS as ADDED_ROWS

JOINS = -1
OF_THE_NETWORK = Rank.CONTINGENCY, Rank.NETWORK


class OwnSets:
    """Of a model as it stands. Owners are units, by position, and after them groups of other columns.

    A column is a unit's if it is in that unit's shared expressions, or if rows tie it to that unit and no
    other. A row is the unit's if all its columns are, unless it has a price of its own to publish.
    """

    def __init__(self, model: Model) -> None:
        matrix, units = sparse.csr_array(model.program().matrix), len(model.auction.network.units)
        is_priced = model.sets_prices | np.isin(model.rows.rank, OF_THE_NETWORK)
        is_priced[model.rows.of(ADDED_ROWS, budgets.ROWS, budgets.LIMITS)] = True
        pattern = sparse.diags_array(1.0 * ~is_priced) @ abs(matrix)
        pattern.eliminate_zeros()
        row, column = pattern.tocoo().coords

        unit = _unit_by_column(model)
        is_open = unit[column] < 0
        ties = sparse.coo_array((np.ones(is_open.sum()), (row[is_open], column[is_open])), matrix.shape)
        groups, group = connected_components(sparse.block_array([[None, ties.T], [ties, None]]), False)
        of_column, of_row = np.split(group, [len(unit)])
        met = _common(of_row[row[~is_open]], unit[column[~is_open]], groups)[of_column]
        self.column_owner: Ints = np.where(unit >= 0, unit, np.where(met >= 0, met, units + of_column))
        self.row_owner: Ints = _common(row, self.column_owner[column], matrix.shape[0])


def _unit_by_column(model: Model) -> Ints:
    shared = model.output, model.status, model.start, model.stop
    shared_reserve = model.reserve_up, model.reserve_down, model.held_up, model.held_down
    element, column = np.concatenate([each.entries()[:2] for each in (*shared, *shared_reserve)], axis=1)
    return _common(column, element % len(model.auction.network.units), len(model.columns))


def _common(group: Ints, value: Ints, groups: int) -> Ints:
    """By group: the value that all its members have, or -1 if there is no such one."""
    common = np.full(groups, JOINS)
    common[group] = value
    common[group[common[group] != value]] = JOINS
    return common
