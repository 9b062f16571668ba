"""min_up:    the starts within the minimum up time <= status
min_down:  the stops within the minimum down time <= 1 - status

After Rajan and Takriti (2005). A unit that is still inside either time as the auction opens stays as it is.
"""

import numpy as np

from gridclear.model.blocks import Rank
from gridclear.model.model import Model
from gridclear.model.part import Part


class MinUpDown(Part):
    """Minimum times, rounded up to whole intervals."""

    def variables(self, model: Model) -> None:
        if switching := model.switching:
            terms = switching.terms
            switching.min_up = switching.intervals(terms.min_up_hours)
            switching.min_down = switching.intervals(terms.min_down_hours)
            is_held = np.arange(model.intervals)[:, None] * model.auction.hours < terms.held_hours
            is_held &= ~terms.on | np.isinf(switching.available_for())  # an outage ends a minimum run
            interval, unit = np.nonzero(is_held & switching.units)
            model.columns.bounds[:, model.columns.index["status"][interval, unit]] = terms.on[unit]

    def constraints(self, model: Model) -> None:
        if switching := model.switching:
            for name, events, intervals, allowed in (
                (
                    "min_up",
                    model.start,
                    np.minimum(switching.min_up, switching.available_for()),
                    model.status,
                ),
                ("min_down", model.stop, switching.min_down, 1 - model.status),
            ):
                relation, where = (
                    switching.recent(events, intervals) <= allowed,
                    switching.units & (intervals > 1),
                )
                model.add_rows(name, relation, where=where, gives_way=Rank.NEVER, auxiliary=True)

    def update(self, model: Model) -> bool:
        return model.auction.commitment is None
