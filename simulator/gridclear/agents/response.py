"""The share of demand that answers the price, as a bidding load at each bus."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridclear.agents.bidders import OfferBook
from gridclear.agents.loads import DemandSeries, ForecastError, LoadFleet
from gridclear.arrays import Flags, Floats, Ints
from gridclear.market.offers import Offers
from gridclear.network.tables import Buses


@dataclass(frozen=True, eq=False)
class ResponsiveBook(OfferBook):
    """Adds one band for each responsive load, which follows the demand of its bus."""

    buses: Buses
    demand: DemandSeries  # all of it, before the share is taken off
    responsive: Flags  # by unit
    bus: Ints  # of each of those
    width: float  # as a share of demand
    top_price: float
    bottom_price: float

    @cached_property
    def changes(self) -> frozenset[int]:
        steps = np.flatnonzero(np.diff(self.demand.row)) + 1
        return frozenset([*self._periods_of_change.tolist(), *steps.tolist()])

    @cached_property
    def _loads(self) -> LoadFleet:
        return LoadFleet(self.buses, self.demand, ForecastError(0, 0, 0))

    def at(self, period: int) -> Offers:
        return self._with_bids(period, self._loads.actual(period)[0])

    def expected(self, periods: range) -> Offers:
        return self._with_bids(periods[0], np.mean([self._loads.expected(each)[0] for each in periods], 0))

    def _with_bids(self, period: int, demand_mw: Floats) -> Offers:
        mw = self.width * demand_mw[self.bus]
        unit, mw = np.flatnonzero(self.responsive)[mw > 0], mw[mw > 0]
        price, slope = np.full(len(mw), self.top_price), (self.top_price - self.bottom_price) / mw
        bids = Offers(unit, -mw, price, slope, np.zeros(len(self.responsive)))
        return super().at(period).replaced(self.responsive, bids)
