"""Generators and dispatchable loads, as one fleet."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridclear.arrays import Flags, Floats, FrozenArrays, Ints
from gridclear.market.auction import Availability
from gridclear.market.clearing import Violation
from gridclear.market.commitment import Commitment
from gridclear.market.storage import Storage


@dataclass(frozen=True, eq=False)
class UnitFleet(FrozenArrays):
    """What the market knows of units beyond the network's table."""

    name: tuple[str, ...]
    owner: tuple[str, ...]
    initial_mw: Floats  # NaN for a free start
    ramp_up_mw: Floats  # in one dispatch period; infinite for no limit
    ramp_down_mw: Floats
    withheld_mw: Floats
    technology: tuple[str, ...]  # "" for none, as with `fuel`
    fuel: tuple[str, ...]
    reserve_price: Floats | None = None  # by direction and unit; None if no unit has one
    storage: Storage | None = None  # as at the start, like `commitment`
    commitment: Commitment | None = None
    no_load_cost: Floats | None = None  # $/h; NaN for that of the unit's cost curve
    virtual: Ints | None = None  # positions of the bids and offers that only the day-ahead market sees
    interruptible_mw: Floats | None = None  # of the fixed demand at its bus; None if no unit is of that kind

    @cached_property
    def position(self) -> dict[str, int]:
        return {name: index for index, name in enumerate(self.name)}

    @cached_property
    def is_virtual(self) -> Flags:
        return np.isin(np.arange(len(self.name)), [] if self.virtual is None else self.virtual)

    @cached_property
    def is_contract(self) -> Flags:
        """Virtual bids and interruptible loads, behind which there is no machine."""
        if self.interruptible_mw is None:
            return self.is_virtual
        return self.is_virtual | (self.interruptible_mw > 0)

    def follow(
        self, target_mw: Floats, now_mw: Floats, units: Availability, reported: Iterable[Violation]
    ) -> Floats:
        """Move toward the targets within ramps; past one only where the rule reports breaking it."""
        mw = np.fmin(np.fmax(target_mw, now_mw - self.ramp_down_mw), now_mw + self.ramp_up_mw)
        for violation in reported:
            if violation.kind == "ramp" and violation.element in self.position:
                unit = self.position[violation.element]
                mw[unit] = target_mw[unit]
        low, high = units.physical_mw
        return np.minimum(np.maximum(mw, low), high)
