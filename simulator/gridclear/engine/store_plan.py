"""What a stage hands on about stores: where it means them to be, and what their energy is worth."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gridclear.arrays import Flags, Floats
from gridclear.market.auction import Auction
from gridclear.market.clearing import TOLERANCE_MW, Outcome
from gridclear.market.energy_value import EnergyValue
from gridclear.market.frequency import INFEED, RESPONSE
from gridclear.market.intervals import stored_mwh
from gridclear.market.offers import Offers
from gridclear.market.products import lowest_up_offer
from gridclear.market.reserve import DOWN, UP, Reserve
from gridclear.market.storage import Storage

ROUNDING_MWH = 1e-3  # by which a plan's levels can be off, and which should not set a price
TO_THE_PLAN = 1e-6
"""$/MWh by which a store prefers its planned level. It settles ties, and is too little to show in a price."""


@dataclass(frozen=True, eq=False)
class StorePlan:
    """Arrays are by interval and store. The last interval stands for any time after it."""

    first_period: int
    periods_per_interval: int
    period_hours: float
    mw: Floats
    level_mwh: Floats  # at the start of each interval, and at the end of the last
    price: Floats
    inflow_mw: Floats
    power_mw: Floats  # by interval, way (charge, discharge) and store: what the reserve it sold leaves free
    values: tuple[EnergyValue, ...]  # at the end of each interval
    at_the_margin: Floats  # the least that it takes, where the plan has it set the price; or else -inf
    dearest_offer: float

    @staticmethod
    def of(
        auction: Auction,
        outcome: Outcome,
        first_period: int,
        step: int,
        at_the_end: EnergyValue | None,
        is_firm: Flags | bool = False,
    ) -> "StorePlan":
        """Unless an earlier plan tells what is left `at_the_end`, the final level is worth what this one has
        paid or forgone to keep it, and no less than recharging at its lowest price. Where that level
        `is_firm`, it is worth half the cap, as it was to the plan."""
        storage = auction.storage
        assert storage
        unit = storage.unit
        mw, price = outcome.mw[:, unit], outcome.lmp[:, auction.network.units.bus[unit]]
        power_mw = np.array([np.abs(units.physical_mw)[:, unit] for units in auction.availability])
        response = _Response.of(auction, outcome, power_mw[:, 1])
        price = price - response.forgone
        inflow_mw = np.array(
            [np.zeros(len(unit)) + units.inflow_to(storage) for units in auction.availability]
        )
        levels = np.vstack([storage.stored_mwh, stored_mwh(auction, outcome)])
        earned = (price - storage.discharge_cost) * storage.discharge_efficiency
        worth = np.where(mw < -TOLERANCE_MW, price / storage.charge_efficiency, earned)
        kept = np.reshape(storage.kept(auction.hours), -1) ** np.arange(auction.intervals)[::-1, None]
        final_price = np.maximum((worth / kept).max(axis=0), price.min(axis=0) / storage.charge_efficiency)
        final_price = np.where(is_firm, auction.last_resort_price, final_price.clip(0))
        value = at_the_end or EnergyValue.at_the_end(storage, final_price)
        has_room = np.abs(mw) < np.where(mw < 0, power_mw[:, 0], power_mw[:, 1]) - TOLERANCE_MW
        values, at_the_margin = [], np.where((np.abs(mw) > TOLERANCE_MW) & has_room, worth, -np.inf)
        for at in reversed(range(auction.intervals)):
            if outcome.reserve:
                held = outcome.reserve[at]
                backing_mwh, paid = _backing(auction, held)
                room_mwh = storage.capacity_mwh - backing_mwh[DOWN]
                value = value.raised(backing_mwh[UP], paid[UP]).raised(
                    room_mwh, paid[DOWN], everywhere=-paid[DOWN]
                )
                # Where more output would displace up reserve, the price holds what that earns too.
                spare = np.minimum(
                    levels[at + 1] - backing_mwh[UP], power_mw[at, 1] - mw[at] - held.mw[UP, unit]
                )
                forgone = (held.price[UP] - lowest_up_offer(auction, at))[unit].clip(0) * (
                    spare < TOLERANCE_MW
                )
                at_the_margin[at] -= forgone * storage.discharge_efficiency
                moved_mw = [-mw[at].clip(max=0), mw[at].clip(0)]
                power_mw[at] = np.maximum(power_mw[at] - held.mw[::-1, unit], moved_mw)
            values.append(value)
            # Real time weighs an interval's own response, so its worth counts only in those before.
            if response.mw[at].any():
                value = value.raised(response.backing_mwh[at], response.paid[at])
                power_mw[at, 1] = np.minimum(power_mw[at, 1], response.free_mw[at])
                is_all_backing = levels[at + 1] < response.backing_mwh[at] + ROUNDING_MWH
                at_the_margin[at] -= response.paid[at] * is_all_backing
            value = value.earlier(storage, price[at], auction.hours, *power_mw[at], inflow_mw=inflow_mw[at])
        offers = auction.offers[0]
        top = offers.price + offers.slope * np.nan_to_num(offers.mw, posinf=0)
        return StorePlan(
            first_period=first_period,
            periods_per_interval=step,
            period_hours=auction.hours / step,
            mw=mw,
            level_mwh=levels,
            price=price,
            inflow_mw=inflow_mw,
            power_mw=power_mw,
            values=tuple(values[::-1]),
            at_the_margin=at_the_margin,
            dearest_offer=float(top[(offers.mw > 0) & (top < auction.price_cap)].max(initial=0)),
        )

    @property
    def end_period(self) -> int:
        return self.first_period + len(self.mw) * self.periods_per_interval

    def mean_mw(self, periods: range) -> Floats:
        interval = (np.array(periods) - self.first_period) // self.periods_per_interval
        mw: Floats = self.mw[interval.clip(max=len(self.mw) - 1)].mean(axis=0)
        return mw

    def level_at(self, boundary: int) -> Floats:
        at, share_left = self._place(boundary)
        level: Floats = self.level_mwh[at + 1] + share_left * (self.level_mwh[at] - self.level_mwh[at + 1])
        return level

    def value_at(self, storage: Storage, boundary: int) -> EnergyValue:
        at, share_left = self._place(boundary)
        hours = share_left * self.periods_per_interval * self.period_hours
        return self.values[at].earlier(
            storage, self.price[at], hours, *self.power_mw[at], inflow_mw=self.inflow_mw[at]
        )

    def offers(
        self, storage: Storage, auction: Auction, periods: range, range_mw: Floats, inflow_mw: Floats | float
    ) -> Offers:
        """For an interval of these periods, from the levels in `storage`."""
        value = self.value_at(storage, periods.stop)
        value = replace(
            value, price=np.maximum(value.price, self.at_the_margin[self._place(periods.stop)[0]][:, None])
        )
        # Prices stray above the plan's for hours on end, and a store that has run dry must then buy back what
        # it sold. So the energy that it owes is valued halfway from the plan's price to the dearest offer.
        dearest = (self.dearest_offer - storage.discharge_cost) * storage.discharge_efficiency
        premium = (dearest[:, None] - value.price).clip(0) / 2
        value = value.raised(self._owed_mwh(periods.stop), premium)
        value = value.raised(self.level_at(periods.stop), 2 * TO_THE_PLAN, everywhere=-TO_THE_PLAN)
        units = auction.network.units
        return value.offers(
            storage, auction.hours, range_mw, self.mean_mw(periods) < 0, len(units), inflow_mw
        )

    def _owed_mwh(self, boundary: int) -> Floats:
        """What a store must hold to deliver the rest of its schedule."""
        level_mwh, later_mwh = self.level_at(boundary), self.level_mwh[self._place(boundary)[0] + 1 :]
        owed_mwh: Floats = level_mwh - later_mwh.min(axis=0) - ROUNDING_MWH
        return owed_mwh

    def _place(self, boundary: int) -> tuple[int, float]:
        """The interval that the start of a period lies in or ends, and the share of it that is left."""
        intervals = (min(boundary, self.end_period) - self.first_period) / self.periods_per_interval
        at = max(int(np.ceil(intervals)) - 1, 0)
        return at, at + 1 - intervals


class _Response(NamedTuple):
    """The frequency response that a plan buys of stores, by interval and store."""

    mw: Floats
    forgone: Floats  # $/MWh that one more of output loses: response that it displaces, and the infeed charge
    free_mw: Floats  # the most output at that price
    backing_mwh: Floats
    paid: Floats  # for each of those

    @staticmethod
    def of(auction: Auction, outcome: Outcome, most_mw: Floats) -> "_Response":
        storage, frequency = auction.storage, auction.frequency
        assert storage
        output_mw = outcome.mw[:, storage.unit]
        if not frequency or RESPONSE not in outcome.services:
            return _Response(*np.zeros((5, *output_mw.shape)))
        sold, charge = outcome.services[RESPONSE], -outcome.services[INFEED].price[:, storage.unit]
        price = sold.price[:, storage.unit]
        mw = np.where(price > 0, sold.mw[:, storage.unit], 0)
        takes_all_room = output_mw + mw > most_mw - TOLERANCE_MW
        mwh_per_mw = frequency.sustain_hours / storage.discharge_efficiency
        return _Response(
            mw=mw,
            forgone=price * takes_all_room + charge,
            free_mw=np.where(takes_all_room, most_mw, most_mw - mw).clip(0),
            backing_mwh=(mw + output_mw.clip(max=0)).clip(0) * mwh_per_mw,  # it can also stop charging
            paid=price * auction.hours / mwh_per_mw,
        )


def _backing(auction: Auction, held: Reserve) -> tuple[Floats, Floats]:
    """By direction and store: the MWh, or the room, that back its reserve; and what each is paid for that."""
    storage = auction.storage
    assert storage
    sustained = {product.name: product.sustain_minutes / 60 for product in auction.products}
    backing_mwh, paid = np.zeros((2, 2, len(storage.unit)))
    for name, (direction, mw, price) in held.by_product.items():
        backing_mwh[direction] += mw[storage.unit] * max(sustained.get(name, 0), auction.hours)
        paid[direction] += (mw * price)[storage.unit] * auction.hours
    backing_mwh *= [1 / storage.discharge_efficiency, storage.charge_efficiency]
    return backing_mwh, np.divide(
        paid, backing_mwh, out=np.zeros(paid.shape), where=backing_mwh > TOLERANCE_MW
    )
