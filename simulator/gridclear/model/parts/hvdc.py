"""minimise    the offered cost of transfer
subject to  minimum <= transfer <= maximum

The from bus gives the transfer, and the to bus gets it less the proportional loss.
"""

import numpy as np

from gridclear.arrays import Floats
from gridclear.market.clearing import violations_of
from gridclear.model.bands import Bands
from gridclear.model.blocks import Rank
from gridclear.model.expression import Expression
from gridclear.model.model import Model
from gridclear.model.part import Part
from gridclear.model.report import Report
from gridclear.model.solved import Solved


class Hvdc(Part):
    """DC lines, dispatched within their limits."""

    def variables(self, model: Model) -> None:
        links, offers = model.auction.network.links, model.auction.link_offers
        self._offers = offers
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
        model.inject(links.to_bus, bands.mw * (1 - links.loss_rate) * in_service)

    def update(self, model: Model) -> bool:
        return model.auction.link_offers is self._offers

    def report(self, solved: Solved, report: Report) -> None:
        if len(links := solved.model.auction.network.links):
            mw = report.arrays["link_mw"] = solved.value(solved.model.transfer)
            if solved.optimum.gave_way:
                least_mw, most_mw, in_service = _limits(solved.model)
                beyond = np.maximum(least_mw - mw, mw - most_mw).clip(0) * in_service
                for at in range(solved.model.binding):
                    report.violations += violations_of("link_limit", links.name, beyond[at], at)


def _limits(model: Model) -> Floats:
    """By what (least, most, in service), interval and DC line."""
    by_interval = [network.links for network in model.networks]
    return np.array([[each.min_mw, each.max_mw, each.in_service] for each in by_interval]).swapaxes(0, 1)
