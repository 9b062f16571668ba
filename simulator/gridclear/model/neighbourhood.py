"""The part of a plan that is in doubt, which is small enough to search while the rest stays as it is."""

import numpy as np

from gridclear.arrays import Floats, Ints
from gridclear.model.model import Model
from gridclear.solvers.program import AT_BOUND


def settled_statuses(model: Model, plan: Floats, relaxed: Floats, reach: int) -> Ints:
    """The columns of those on which the relaxation agrees, and that are not within `reach` intervals of a
    start or a stop."""
    assert model.switching
    units, at = model.switching.units, np.arange(model.intervals)
    status = model.columns.index["status"][:, units]
    on = plan[status].round()
    changes = np.diff(on, axis=0, prepend=model.switching.terms.on[None, units]) != 0
    ahead = at - at[:, None]
    is_near = ((ahead > -reach) & (ahead <= reach)) @ changes
    settled: Ints = status[~is_near & (np.abs(on - relaxed[status]) <= AT_BOUND)]
    return settled
