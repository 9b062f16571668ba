"""Stored energy from interval to interval."""

import numpy as np

from gridclear.plugin import Storage
from gridclear.toolkit import Floats, Ints
from gridclear_rules.lp.horizon.model import Model
from gridclear_rules.lp.horizon.output import Output

WASTE_MW = 1e-6


class Stores:
    """level = level before + hours * (charge efficiency * charge - discharge / discharge efficiency)

    Losing energy by doing both at once pays at a negative price. A store that tries gets a whole-number
    direction for that interval.
    """

    def __init__(
        self, model: Model, storage: Storage, hours: float, output: Output, short_price: float
    ) -> None:
        self._storage, shape = storage, (len(output.mw), len(storage.unit))
        low, high = output.low[:, storage.unit].clip(max=0), output.high[:, storage.unit].clip(0)
        self.charge, self.discharge = model.columns(0, -low), model.columns(0, high)
        self._charging = model.columns(0, np.ones(shape))
        self._is_whole = np.zeros(shape, bool)
        model.rows(0, 0, (1, output.mw[:, storage.unit]), (1, self.charge), (-1, self.discharge))
        model.rows(-np.inf, 0, (1, self.charge), (low, self._charging))
        model.rows(-np.inf, high, (1, self.discharge), (high, self._charging))

        # In MW times intervals, so that multipliers are in $/MWh like the others.
        level = self.level = model.columns(0, np.broadcast_to(storage.capacity_mwh / hours, shape))
        before = np.vstack([model.columns(*[storage.stored_mwh / hours] * 2), level[:-1]])
        self.rows = model.rows(
            0,
            0,
            (1, before),
            (-1, level),
            (storage.charge_efficiency, self.charge),
            (-1 / storage.discharge_efficiency, self.discharge),
        )
        self.short = model.columns(0, storage.final_mwh / hours, short_price * storage.charge_efficiency)
        model.rows(storage.final_mwh / hours, np.inf, (1, level[-1]), (1, self.short))

    @property
    def whole(self) -> Ints:
        return self._charging[self._is_whole]

    def forbid_waste(self, x: Floats) -> bool:
        """False if there is none to forbid."""
        loss = 1 / self._storage.discharge_efficiency - self._storage.charge_efficiency
        wastes = (np.minimum(x[self.charge], x[self.discharge]) * loss > WASTE_MW) & ~self._is_whole
        self._is_whole[:, wastes.any(axis=0)] = True
        return bool(wastes.any())
