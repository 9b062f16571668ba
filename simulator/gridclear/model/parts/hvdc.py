"""minimise    the offered cost of transfer
subject to  minimum <= transfer <= maximum

The from bus gives the transfer, and the to bus gets it less the proportional loss. In reverse the to bus
gives the loss too, so bands of the two directions deliver at different rates:

    arriving = forward * (1 - loss_rate) + reverse / (1 - loss_rate)

At a negative price it pays to run both ways at once and lose energy. No line can, so a lazy row then closes
the way that carries less.
"""

import numpy as np

from gridclear.arrays import Flags, Floats
from gridclear.market.clearing import violations_of
from gridclear.model.bands import Bands
from gridclear.model.blocks import Rank
from gridclear.model.expression import Expression
from gridclear.model.model import Model
from gridclear.model.part import Part
from gridclear.model.report import Report
from gridclear.model.solved import Solved

NO_FLOW_MW = 1e-5  # above the solvers' tolerance on a row


class Hvdc(Part):
    """DC lines, dispatched within their limits."""

    def variables(self, model: Model) -> None:
        links, offers = model.auction.network.links, model.auction.link_offers
        self._offers, self._is_closed = offers, False
        self._each_way: Expression | None = None  # by direction, interval and line, where that matters
        if not len(links):
            return
        least_mw, most_mw, in_service = _limits(model)
        ends = np.maximum(least_mw, offers.reach_mw[0]), np.minimum(most_mw, offers.reach_mw[1])
        range_mw = np.where(in_service, ends, 0)
        bands = Bands(model, "link_bands", [offers] * model.intervals, range_mw, Expression.of(in_service))
        with_zero = np.array([range_mw[0].clip(max=0), range_mw[1].clip(0)])
        model.wider_bounds[Rank.NETWORK, bands.name] = bands.fill(with_zero)
        model.transfer += bands.mw
        model.inject(links.from_bus, -bands.mw * in_service)
        arriving = bands.mw * (1 - links.loss_rate)
        if (extra_rate := (links.loss_rate - links.reverse_loss_rate) * (range_mw[0] < 0)).any():
            forward, reverse = (_summed(bands, way) for way in (offers.mw > 0, offers.mw < 0))
            arriving += reverse * extra_rate
            self._each_way = Expression.stack([forward, -reverse]) * (extra_rate != 0)
        model.arriving += arriving
        model.inject(links.to_bus, arriving * in_service)

    def add_lazy_rows(self, solved: Solved) -> bool:
        if self._each_way is None or solved.is_relaxed:
            return False
        forward_mw, reverse_mw = solved.value(self._each_way)
        runs_both_ways = np.minimum(forward_mw, reverse_mw) > NO_FLOW_MW
        if not runs_both_ways.any():
            return False
        lesser = np.array([forward_mw < reverse_mw, forward_mw >= reverse_mw])
        rows_before = len(solved.model.rows)
        solved.model.add_rows(
            "link_direction", self._each_way <= 0, where=lesser & runs_both_ways, gives_way=Rank.NEVER
        )
        self._is_closed = True
        return len(solved.model.rows) > rows_before

    def update(self, model: Model) -> bool:
        return model.auction.link_offers is self._offers and not self._is_closed

    def report(self, solved: Solved, report: Report) -> None:
        if len(links := solved.model.auction.network.links):
            mw = report.arrays["link_mw"] = solved.value(solved.model.transfer)
            if solved.optimum.gave_way:
                least_mw, most_mw, in_service = _limits(solved.model)
                beyond = np.maximum(least_mw - mw, mw - most_mw).clip(0) * in_service
                for at in range(solved.model.binding):
                    report.violations += violations_of("link_limit", links.name, beyond[at], at)


def _summed(bands: Bands, is_counted: Flags) -> Expression:
    """By interval and DC line: the MW in some of its bands, which are the same in each interval."""
    intervals, lines = bands.mw.shape
    counted = bands.above_base * np.tile(is_counted, intervals)
    return counted.summed_by(bands.interval * lines + bands.unit, intervals * lines).reshape(intervals, lines)


def _limits(model: Model) -> Floats:
    """By what (least, most, in service), interval and DC line."""
    by_interval = [network.links for network in model.networks]
    return np.array([[each.min_mw, each.max_mw, each.in_service] for each in by_interval]).swapaxes(0, 1)
