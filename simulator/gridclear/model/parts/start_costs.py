"""minimise    cold start cost * start - saving * discount + stop cost * stop
subject to  discount <= start, and discount <= the stops since which the unit cannot have cooled

There is one discount for a start before the unit is warm, and one for a start before it is cold.
"""

from functools import partial

import numpy as np

from gridclear.model.blocks import Kind, Rank
from gridclear.model.cuts import ON_STARTS, start_cuts
from gridclear.model.model import Model
from gridclear.model.part import Part
from gridclear.model.switching import ROUNDING


class StartCosts(Part):
    """Of hot, warm and cold starts, and of stops."""

    def constraints(self, model: Model) -> None:
        if not (switching := model.switching):
            return
        terms, hours = switching.terms, model.auction.hours
        model.add_cost((terms.start_cost[-1] * model.start + terms.stop_cost * model.stop) / hours)
        off_hours = np.where(terms.on, np.inf, terms.hours) + hours * np.arange(model.intervals)[:, None]
        states = zip(("hot", "warm"), np.diff(terms.start_cost, axis=0), terms.cools_hours, strict=True)
        for state, saving, cools_hours in states:
            reach, saves = switching.intervals(cools_hours), switching.units & (saving > 0)
            after_a_stop = saves & (reach > switching.min_down)
            since_before = saves & (off_hours + ROUNDING < cools_hours)  # it was off as the auction opened
            name, where = f"{state}_start", after_a_stop | since_before
            discount = model.add_variables(
                name, "unit", upper=1, cost=-saving / hours, where=where, kind=Kind.IMPLIED
            )
            needs_stop = after_a_stop & ~since_before
            stops = switching.recent(model.stop, np.where(after_a_stop, reach, 1))
            for block, most, wanted in (
                (name, model.start, where),
                (f"{name}_in_time", stops, needs_stop),
            ):
                model.add_rows(block, discount <= most, where=wanted, gives_way=Rank.NEVER, auxiliary=True)
            model.cuts.append((ON_STARTS, partial(start_cuts, discount * needs_stop, reach)))

    def update(self, model: Model) -> bool:
        return model.auction.commitment is None
