"""minimise    the offered cost of transfer
subject to  minimum <= transfer <= maximum

The from bus gives the transfer, and the to bus gets it less the proportional loss.
"""

import numpy as np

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
        ends = np.maximum(links.min_mw, offers.reach_mw[0]), np.minimum(links.max_mw, offers.reach_mw[1])
        range_mw = np.where(links.in_service, ends, 0)[:, None].repeat(model.intervals, axis=1)
        in_service = Expression.of(np.broadcast_to(links.in_service, model.shape("link")))
        bands = Bands(model, "link_bands", [offers] * model.intervals, range_mw, in_service)
        with_zero = np.array([range_mw[0].clip(max=0), range_mw[1].clip(0)])
        model.wider_bounds[Rank.NETWORK, bands.name] = bands.fill(with_zero)
        model.transfer += bands.mw
        model.inject(links.from_bus, -bands.mw * links.in_service)
        model.inject(links.to_bus, bands.mw * (1 - links.loss_rate) * links.in_service)

    def update(self, model: Model) -> bool:
        return model.auction.link_offers is self._offers

    def report(self, solved: Solved, report: Report) -> None:
        if len(links := solved.model.auction.network.links):
            mw = report.arrays["link_mw"] = solved.value(solved.model.transfer)
            beyond = np.maximum(links.min_mw - mw, mw - links.max_mw).clip(0) * links.in_service
            for at in range(solved.model.binding if solved.optimum.gave_way else 0):
                report.violations += violations_of("link_limit", links.name, beyond[at], at)
