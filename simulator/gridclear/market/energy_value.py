"""What stored energy is worth: the most that a store could still earn with it, at a plan's prices.

That is a concave function of the level. One step back in time merges two more segments into it, one for
discharging and one for charging, so the whole plan takes a sort for each interval.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gridclear.arrays import Flags, Floats
from gridclear.market.offers import Offers
from gridclear.market.storage import Storage

ROUNDING_MWH = 1e-9
LEAST_BANDS = 3  # each way; as their number seldom changes, a rule can keep its model


@dataclass(frozen=True, eq=False)
class EnergyValue:
    """By store and segment, from empty to full.

    >>> one = np.ones(1)
    >>> store = Storage(np.array([0]), 100 * one, one, one, stored_mwh=0 * one, final_mwh=0 * one)
    >>> at_the_end = EnergyValue.flat(store)
    >>> value = at_the_end.earlier(store, 40 * one, hours=1, charge_mw=0 * one, discharge_mw=30 * one)
    >>> value.mwh, value.price
    (array([[30., 70.]]), array([[40.,  0.]]))
    """

    mwh: Floats
    price: Floats  # $/MWh in store, falling

    @staticmethod
    def flat(storage: Storage) -> "EnergyValue":
        return EnergyValue(storage.capacity_mwh[:, None], np.zeros((len(storage.unit), 1)))

    @staticmethod
    def at_the_end(storage: Storage, final_price: ArrayLike) -> "EnergyValue":
        """Any value that it has been given, and this much more for energy below its final level."""
        given = EnergyValue(*storage.final_value) if storage.final_value else EnergyValue.flat(storage)
        return given.raised(storage.final_mwh, np.broadcast_to(final_price, storage.unit.shape))

    def raised(self, below_mwh: Floats, by: ArrayLike, *, everywhere: ArrayLike = 0.0) -> "EnergyValue":
        """With energy below some level worth that much more, by store or by store and segment."""
        under = np.clip(below_mwh[:, None] - (self.mwh.cumsum(axis=1) - self.mwh), 0, self.mwh)
        price = self.price + np.reshape(everywhere, (-1, 1))
        return _in_order(
            np.hstack([under, self.mwh - under]),
            np.hstack([price + np.atleast_2d(np.transpose(by)).T, price]),
        )

    def earlier(
        self,
        storage: Storage,
        price: Floats,
        hours: float,
        charge_mw: Floats,
        discharge_mw: Floats,
        *,
        inflow_mw: Floats | float = 0.0,
    ) -> "EnergyValue":
        """So many hours before, in which the store can trade at this price."""
        added_mwh = charge_mw * hours * storage.charge_efficiency
        value, kept = self._with_spill(inflow_mw * hours), np.reshape(storage.kept(hours), (-1, 1))
        earned = (price - storage.discharge_cost) * storage.discharge_efficiency
        merged = _in_order(
            np.column_stack([value.mwh, added_mwh, discharge_mw * hours / storage.discharge_efficiency]),
            np.column_stack([value.price, price / storage.charge_efficiency, earned]),
        )
        # The dearest of these could be bought or flow in by then, so they need not be in store now.
        ends = (merged.mwh.cumsum(axis=1) - (added_mwh + inflow_mw * hours)[:, None]) / kept
        return _in_order(np.diff(ends.clip(0, storage.capacity_mwh[:, None]), prepend=0), merged.price * kept)

    def _with_spill(self, inflow_mwh: Floats | float) -> "EnergyValue":
        """With room for so much more, which earns nothing."""
        if not np.any(inflow_mwh):
            return self
        return _in_order(np.column_stack([self.mwh, inflow_mwh]), np.pad(self.price, ((0, 0), (0, 1))))

    def just_below(self, level_mwh: Floats) -> Floats:
        """By store: the worth of the last MWh."""
        segment = (self.mwh.cumsum(axis=1)[:, :-1] < level_mwh[:, None] - ROUNDING_MWH).sum(axis=1)
        price: Floats = self.price[np.arange(len(segment)), segment]
        return price

    def offers(
        self,
        storage: Storage,
        hours: float,
        range_mw: Floats,
        is_charging: Flags,
        units: int,
        inflow_mw: Floats | float = 0.0,
    ) -> Offers:
        """Bands for an interval that ends with this value, from `storage.stored_mwh` on, over `range_mw`."""
        value = self._with_spill(inflow_mw * hours)
        held_mwh = storage.stored_mwh * storage.kept(hours) + inflow_mw * hours
        ends = np.column_stack([0 * held_mwh, value.mwh.cumsum(axis=1)]) - held_mwh[:, None]
        ends[:, 0], ends[:, -1] = -np.inf, np.inf  # the store's availability keeps it between empty and full
        into, out_of = storage.charge_efficiency[:, None], storage.discharge_efficiency[:, None]
        given_mw = np.diff((-ends[:, ::-1] * out_of / hours).clip(0, range_mw[1][:, None]))
        taken_mw = np.diff((ends / into / hours).clip(0, -range_mw[0][:, None]))
        given_mw, asks = _bands(
            given_mw, value.price[:, ::-1] / out_of + np.reshape(storage.discharge_cost, (-1, 1))
        )
        taken_mw, bids = _bands(taken_mw, value.price * into)
        # Energy of negative worth would have it do both at once. The plan's side keeps its price.
        asks = np.where(is_charging[:, None], np.maximum(asks, bids[:, :1]), asks)
        mw, price = np.hstack([given_mw, -taken_mw]), np.hstack([asks, np.minimum(bids, asks[:, :1])])
        unit = np.repeat(storage.unit, mw.shape[1])
        return Offers(unit, mw.ravel(), price.ravel(), np.zeros(len(unit)), np.zeros(units))


def _in_order(mwh: Floats, price: Floats) -> EnergyValue:
    """Empty segments come last, at the last price, and as few of them as the store with most others needs."""
    is_empty = mwh <= ROUNDING_MWH
    order = np.argsort(np.where(is_empty, np.inf, -price), axis=1, kind="stable")
    order = order[:, : (~is_empty).sum(axis=1).max(initial=1)]
    mwh, price = np.take_along_axis(mwh, order, 1), np.take_along_axis(price, order, 1)
    is_empty = mwh <= ROUNDING_MWH
    return EnergyValue(mwh * ~is_empty, np.minimum.accumulate(np.where(is_empty, np.inf, price), axis=1))


def _bands(mw: Floats, price: Floats) -> tuple[Floats, Floats]:
    """Those that have a width come first. The others take the price of the last."""
    count = (mw > ROUNDING_MWH).sum(axis=1, keepdims=True)
    place = np.arange(max(LEAST_BANDS, count.max()))
    order = np.argsort(mw <= ROUNDING_MWH, axis=1, kind="stable")
    order = np.take_along_axis(order, np.minimum(place, (count - 1).clip(0)), 1)
    return np.take_along_axis(mw, order, 1) * (place < count), np.take_along_axis(price, order, 1)
