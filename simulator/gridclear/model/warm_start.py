"""Starting a model that has been built again from the basis of the one before."""

import numpy as np

from gridclear.arrays import Ints
from gridclear.model.blocks import Blocks
from gridclear.model.model import Model
from gridclear.solvers.simplex import AT_LOWER, BASIC, Simplex


def carry_basis(last: Model, model: Model, simplex: Simplex) -> None:
    """A variable or a row is taken to be the same if it has the same place in a block of the same name."""
    if statuses := simplex.statuses():
        simplex.start_from(
            _carried(last.columns, statuses[0], model.columns, AT_LOWER),
            _carried(last.rows, statuses[1], model.rows, BASIC),
        )


def _carried(last: Blocks, status: Ints, blocks: Blocks, of_new: int) -> Ints:
    carried = np.full(len(blocks), of_new)
    for name, index in blocks.index.items():
        before = last.index.get(name)
        if before is None or before.ndim != index.ndim:
            continue
        common = tuple(map(slice, np.minimum(before.shape, index.shape)))
        before, now = before[common], index[common]
        in_both = (before >= 0) & (before < len(status)) & (now >= 0)
        carried[now[in_both]] = status[before[in_both]]
    return carried
