"""Stores of energy, as a market sees them."""

from dataclasses import dataclass

import numpy as np

from gridclear.arrays import Floats, FrozenArrays, Ints


@dataclass(frozen=True, eq=False)
class Storage(FrozenArrays):
    """By store. Each is also a unit, whose output is negative while it charges.

    >>> one = np.ones(1)
    >>> store = Storage(np.array([0]), 10 * one, 0.9 * one, one, stored_mwh=0 * one, final_mwh=0 * one)
    >>> store.after(np.array([-12.0]), hours=5 / 60).round(9)
    array([0.9])
    """

    unit: Ints
    capacity_mwh: Floats
    charge_efficiency: Floats
    discharge_efficiency: Floats
    stored_mwh: Floats  # now
    final_mwh: Floats  # the least that is wanted at the end of the auction's last interval
    final_price: Floats | None = None  # $/MWh for which that may be missed; None for a firm limit

    def after(self, mw: Floats, hours: float) -> Floats:
        """MWh stored after this output by store, which is not checked against what the store can do."""
        gain = np.where(mw < 0, self.charge_efficiency, 1 / self.discharge_efficiency)
        return self.stored_mwh - mw * gain * hours

    def range_mw(self, hours: float) -> tuple[Floats, Floats]:
        """The outputs that would fill and empty each store in that time."""
        room_mwh = self.capacity_mwh - self.stored_mwh
        return -room_mwh / self.charge_efficiency / hours, self.stored_mwh * self.discharge_efficiency / hours
