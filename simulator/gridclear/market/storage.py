"""Stores of energy, as a market sees them."""

from dataclasses import dataclass, replace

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
    standing_loss: Floats | None = None  # the share of what it holds that is lost in an hour
    discharge_cost: Floats | float = 0.0  # $/MWh given; it is in the store's own bands
    final_value: tuple[Floats, Floats] | None = None
    """What is left at the end is worth this much besides: MWh, and $/MWh, by store and falling segment."""

    def kept(self, hours: float) -> Floats | float:
        """The share of its energy that each store still has after that time."""
        return 1.0 if self.standing_loss is None else (1 - self.standing_loss) ** hours

    def after(self, mw: Floats, hours: float, inflow_mw: Floats | float = 0.0) -> Floats:
        """MWh stored after this output by store, which is not checked against what the store can do."""
        return self._unspilled_mwh(mw, hours, inflow_mw) - self.spill_mw(mw, hours, inflow_mw) * hours

    def spill_mw(self, mw: Floats, hours: float, inflow_mw: Floats | float) -> Floats:
        """The inflow for which there is no room."""
        return np.clip((self._unspilled_mwh(mw, hours, inflow_mw) - self.capacity_mwh) / hours, 0, inflow_mw)

    def moved_on(self, mw: Floats, hours: float, inflow_mw: Floats | float) -> "Storage":
        return replace(self, stored_mwh=self.after(mw, hours, inflow_mw).clip(0, self.capacity_mwh))

    def range_mw(self, hours: float, inflow_mw: Floats | float = 0.0) -> tuple[Floats, Floats]:
        """The outputs that would fill and empty each store in that time. Inflow can be spilled for room."""
        kept_mwh = self.stored_mwh * self.kept(hours)
        room_mwh, held_mwh = self.capacity_mwh - kept_mwh, kept_mwh + inflow_mw * hours
        return -room_mwh / self.charge_efficiency / hours, held_mwh * self.discharge_efficiency / hours

    def _unspilled_mwh(self, mw: Floats, hours: float, inflow_mw: Floats | float) -> Floats:
        gain = np.where(mw < 0, self.charge_efficiency, 1 / self.discharge_efficiency)
        return self.stored_mwh * self.kept(hours) - mw * gain * hours + inflow_mw * hours
