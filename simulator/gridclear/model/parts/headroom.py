"""headroom_up:    output + all that is held up <= maximum * status, and less next to a start or a stop
headroom_down:  output - all that is held down >= minimum * status
interruptible:  what interruptible loads hold at a bus + what is shed there <= its fixed demand

So only a unit that is on holds anything, and no MW is held twice.
"""

from functools import partial

import numpy as np

from gridclear.arrays import Floats
from gridclear.model.blocks import Rank
from gridclear.model.model import Model
from gridclear.model.part import Part


class Headroom(Part):
    """Keeps free what reserve and other products hold of each unit's range."""

    def constraints(self, model: Model) -> None:
        holds_up, holds_down = model.held_up.has_terms, model.held_down.has_terms
        self._is_idle = not (holds_up.any() or holds_down.any())
        if self._is_idle:
            return
        (low, high), switching = model.room_mw, model.switching
        highest, lowest = model.output + model.held_up, model.output - model.held_down
        self._has_constants = highest.constant.any() or lowest.constant.any()  # which the bounds take up
        if switching:
            sizes = [high, switching.start_mw, switching.stop_mw]
            switching.cap(model, "headroom_up", highest, tuple(np.indices(high.shape)), sizes, holds_up)
            holds_up = holds_up & ~switching.units
        add_rows = partial(model.add_rows, gives_way=Rank.HEADROOM, auxiliary=True, reported_by_part=True)
        add_rows("headroom_up", highest <= high, where=holds_up)
        add_rows("headroom_down", lowest >= low * model.status, where=holds_down)
        if model.auction.interruptible_mw is not None:
            unit = np.flatnonzero(model.auction.interruptible_mw)
            self._buses, bus = np.unique(model.auction.network.units.bus[unit], return_inverse=True)
            held = model.held_up[:, unit].summed_by(bus, len(self._buses))
            add_rows("interruptible", held + model.curtailed[:, self._buses] <= self._demand_mw(model))

    def update(self, model: Model) -> bool:
        if self._is_idle:
            return True
        if self._has_constants:
            return False
        (low, high), rows = model.room_mw, model.rows
        for name, side, mw in (("headroom_up", 1, high), ("headroom_down", 0, low * model.status.constant)):
            has_row = rows.index[name] >= 0
            rows.bounds[side, rows.index[name][has_row]] = mw[has_row]
        if model.auction.interruptible_mw is not None:
            rows.bounds[1, rows.index["interruptible"]] = self._demand_mw(model)
        return True

    def _demand_mw(self, model: Model) -> Floats:
        return model.auction.demand_mw[:, self._buses].clip(0)
