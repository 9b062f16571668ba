"""What the rows of switched units have in common."""

import numpy as np
from numpy.typing import ArrayLike

from gridclear.arrays import Flags, Floats, Ints
from gridclear.market.commitment import Commitment
from gridclear.model.blocks import Rank
from gridclear.model.expression import Expression
from gridclear.model.model import Model

ROUNDING = 1e-6
BEFORE_STOP = "_before_stop"  # ends the name of the second row of a cap, whose multiplier adds to the first's


class Switching:
    """The units whose status the model decides."""

    def __init__(self, model: Model, terms: Commitment) -> None:
        auction, (low, high) = model.auction, model.range_mw
        self.terms, self._hours = terms, auction.hours
        self.is_available: Flags = np.array([each.online for each in auction.availability])
        self.units: Flags = terms.switchable & self.is_available.any(axis=0)
        # By interval and unit: the most output in the interval of a start, and in the last before a stop.
        edges = terms.edge_mw(low, auction.ramp_up_mw, auction.ramp_down_mw)
        self.start_mw, self.stop_mw = (np.minimum(edge, high) for edge in edges)
        self.start_mw[0] = np.where(np.isnan(auction.initial_mw), high[0], self.start_mw[0])
        self.min_up = self.min_down = np.ones(len(self.units))  # in intervals

    def intervals(self, hours: Floats) -> Floats:
        intervals: Floats = np.ceil(hours / self._hours - ROUNDING).clip(1)
        return intervals

    def recent(self, events: Expression, intervals: Floats) -> Expression:
        """By interval and unit: their sum over the last `intervals`, up to and including its own."""
        count, intervals = events.shape[0], np.broadcast_to(intervals, events.shape)
        lag = np.arange(int(min(intervals[:, self.units].max(initial=1), count)))
        when = np.arange(count)[:, None] - lag
        is_counted = (when >= 0)[..., None] & (lag[:, None] < intervals[:, None])
        return (events[when.clip(0)] * is_counted).sum(axis=1)

    def available_for(self) -> Floats:
        """By interval and unit: for how many intervals it has been available, counting this one."""
        at = np.arange(len(self.is_available))[:, None]
        last_out: Floats = np.maximum.accumulate(np.where(self.is_available, -np.inf, at), axis=0)
        return at - last_out

    def cap(
        self,
        model: Model,
        name: str,
        mw: Expression,
        at: tuple[Ints, ...],
        sizes: list[Floats],
        where: ArrayLike,
    ) -> None:
        """`mw <= most * status`, and less beside a start or stop (Gentile, Morales-España and Ramos, 2017).

        `at` has each element's interval and unit. `sizes` are the most at all, at a start and before a stop.
        """
        (interval, unit), (most, starting, stopping), last = at, sizes, model.intervals - 1
        where = np.asarray(where) & self.units[unit]
        most, starting, stopping = (np.where(where, each, 0) for each in sizes)
        start, next_stop = model.start[at], model.stop[np.minimum(interval + 1, last), unit]
        after_start, before_stop = most - starting, (most - stopping) * (interval < last)
        # A unit that can run for a single interval may do both at once, and so needs two weaker rows.
        is_brief = (self.min_up[unit] == 1) & (after_start > 0) & (before_stop > 0)
        both = np.minimum(after_start, before_stop) * is_brief
        for block, at_start, at_stop, wanted in (
            (name, after_start, before_stop - both, where),
            (name + BEFORE_STOP, after_start - both, before_stop, where & is_brief),
        ):
            capacity = most * model.status[at] - at_start * start - at_stop * next_stop
            model.add_rows(block, mw <= capacity, where=wanted, gives_way=Rank.NEVER, auxiliary=True)
