"""minimise    price * band + slope * band**2 / 2 + no-load cost * status
subject to  output = the sum of a unit's bands
            minimum * status <= output <= maximum * status, and less next to a start or a stop
"""

from operator import is_not

import numpy as np

from gridclear.market.limits import UnitLimits
from gridclear.model.bands import Bands
from gridclear.model.blocks import Rank
from gridclear.model.model import Model
from gridclear.model.part import Part
from gridclear.model.report import Report
from gridclear.model.solved import Solved
from gridclear.solvers.program import AT_BOUND


class EnergyOffers(Part):
    """Units' offers and bids, within their limits."""

    def variables(self, model: Model) -> None:
        model.bands = Bands(model, "bands", model.auction.offers, model.range_mw, model.status)
        model.output += model.bands.mw
        model.inject(model.auction.network.units.bus, model.bands.mw)
        self._note_range(model)

    def constraints(self, model: Model) -> None:
        if switching := model.switching:
            bands = model.bands
            sizes = [
                bands.fill(mw) - bands.base
                for mw in (model.range_mw[1], switching.start_mw, switching.stop_mw)
            ]
            switching.cap(
                model, "band_capacity", bands.above_base, (bands.interval, bands.unit), sizes, sizes[0] > 0
            )

    def update(self, model: Model) -> bool:
        bands, offers = model.bands, model.auction.offers
        if any(map(is_not, offers, bands.offers)) and not bands.reprice(model, offers):
            return False
        if model.limits.stable is not self._stable or model.intervals > 1:
            if (model.status.constant != [units.online for units in model.auction.availability]).any():
                return False
            model.columns.bounds[:, bands.span] = bands.bounds = bands.fill(model.range_mw)
            self._note_range(model)
        return True

    def add_lazy_rows(self, solved: Solved) -> bool:
        """Where minimum outputs give way, one that is not there must not."""
        model, bands = solved.model, solved.model.bands
        if not model.switching or "band_floor" in model.rows.index:
            return False
        cleared, has_base = bands.above_base + bands.base * bands.status, bands.base > 0
        if not (solved.value(cleared)[has_base] < -AT_BOUND).any():
            return False
        model.add_rows("band_floor", cleared >= 0, where=has_base, gives_way=Rank.NEVER, auxiliary=True)
        return True

    def report(self, solved: Solved, report: Report) -> None:
        model = solved.model
        mw = report.arrays["mw"] = model.output.at(solved.x) if len(solved.x) else model.output.constant
        if not model.switching and model.binding == 1:
            report.violations += model.limits.violations(mw[0])
            return
        mw = report.arrays["mw"] = np.where(solved.value(model.status) > 0.5, mw, 0)
        for at in range(model.binding):
            broken = UnitLimits(solved.auction_at(at)).violations(mw[at])
            report.violations += [each._replace(interval=at) for each in broken]

    def _note_range(self, model: Model) -> None:
        bands, self._stable = model.bands, model.limits.stable
        model.wider_bounds[Rank.RAMP, bands.name] = bands.bounds
        model.wider_bounds[Rank.MINIMUM_OUTPUT, bands.name] = bands.fill(model.possible_mw) - bands.base
