"""What units burn and emit, and what that costs at each time."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from gridclear.arrays import Flags, Floats, FrozenArrays, Ints
from gridclear.market.commitment import Commitment
from gridclear.market.offers import Offers


@dataclass(frozen=True, eq=False)
class Fuels(FrozenArrays):
    """Each fuel has a unit of its own, such as MMBtu or GJ. A version lasts from one of `changes` on."""

    names: tuple[str, ...]
    changes: Ints  # periods, from 0
    price: Floats  # by version and fuel, with a last column of zeros for units that burn none
    co2_t: Floats
    carbon_price: float

    # By unit:
    fuel: Ints  # a column of those
    burn: Offers  # fuel an hour: its prices are heat rates, and its fixed costs the no-load fuel
    bids_its_fuel: Flags  # while it has no offers
    start_fuel: Floats  # by state (hot, warm, cold) and unit
    other_start_cost: Floats
    price_adder: Floats
    own_co2_t: Floats  # NaN for that of its fuel
    co2_rate: Floats  # t/MWh, besides what its fuel emits

    @property
    def burns(self) -> Flags:
        burns: Flags = self.bids_its_fuel | self.start_fuel.any(axis=0)
        return burns

    @property
    def emits(self) -> bool:
        burns = self.burns
        return bool(self.co2_rate.any()) or any(self.co2_per_fuel(each)[burns].any() for each in self.changes)

    def version(self, period: int) -> int:
        return int(np.searchsorted(self.changes, period, side="right")) - 1

    def co2_per_fuel(self, period: int) -> Floats:
        """Tonnes by unit."""
        return np.where(np.isnan(self.own_co2_t), self.co2_t[self.version(period), self.fuel], self.own_co2_t)

    def cost_per_fuel(self, period: int) -> Floats:
        """$ by unit, with the carbon in it."""
        price = self.price[self.version(period), self.fuel] + self.price_adder
        cost: Floats = price + self.carbon_price * self.co2_per_fuel(period)
        return cost

    def start_cost(self, period: int) -> Floats:
        return self.other_start_cost + self.start_fuel * self.cost_per_fuel(period)

    def with_fuel_cost(self, curves: Offers, period: int) -> Offers:
        """`curves` has the other costs, on the bands of `burn` for each unit that bids its fuel."""
        return _with_fuel_cost(self, curves, int(self.changes[self.version(period)]))

    def with_direct_carbon(self, offers: Offers) -> Offers:
        if not (self.carbon_price and self.co2_rate.any()):
            return offers
        adder = self.carbon_price * self.co2_rate[offers.unit] * (offers.mw > 0)
        return replace(offers, price=offers.price + adder)

    def burnt(self, mw: Floats, online: Flags | Floats, hours: float, status: Commitment | None) -> Floats:
        """By unit, in an interval that follows `status`. `online` may be a share of the interval."""
        running = self.burn.cost(mw, online) * hours
        return running + status.for_starts(self.start_fuel, online > 0) if status else running

    def emitted(self, period: int, burnt: Floats, mwh: Floats) -> Floats:
        """Tonnes of CO2 by unit."""
        co2_t: Floats = burnt * self.co2_per_fuel(period) + mwh.clip(0) * self.co2_rate
        return co2_t


@lru_cache(maxsize=8)  # so that offers stay one object for as long as prices do
def _with_fuel_cost(fuels: Fuels, curves: Offers, period: int) -> Offers:
    cost, burning = fuels.cost_per_fuel(period) * fuels.bids_its_fuel, fuels.burn.only(fuels.bids_its_fuel)
    price = curves.price.copy()
    price[fuels.bids_its_fuel[curves.unit]] += burning.price * cost[burning.unit]
    return replace(curves, price=price, fixed_cost=curves.fixed_cost + burning.fixed_cost * cost)
