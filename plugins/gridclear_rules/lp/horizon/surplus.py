"""Power that nothing can take. It comes off generators where it can, and else is spilled."""

import numpy as np

from gridclear.plugin import Network
from gridclear.toolkit import Ints
from gridclear_rules.lp.horizon.model import Model
from gridclear_rules.lp.horizon.network import Balance
from gridclear_rules.lp.horizon.output import Output


class Surplus:
    """`cut` holds columns by interval and unit, `spill` by interval and dumping bus. They start shut.

    `total` and `spilled` hold sums by interval and island, which bound the breach and leave its sharing free.
    """

    def __init__(self, model: Model, units: Output) -> None:
        self._model, self._units = model, units
        self.cut = model.columns(0, np.zeros(units.mw.shape))
        self.spill = self.total = self.spilled = np.zeros(0, np.int64)

    def allow(self, balance: Balance, network: Network) -> None:
        model, units, buses = self._model, self._units, balance.dump_buses
        if self.total.size:
            return
        generates = units.low >= 0
        model.upper[balance.dump] = model.upper[self.cut[generates]] = np.inf
        model.cost[self.cut] = -units.base_price()  # so that the dearest give way
        self.spill = model.columns(0, np.full(balance.dump.shape, np.inf))
        model.rows(-np.inf, 0, (1, self.cut), (-1, units.mw), where=generates)
        by_bus = model.rows(0, 0, (1, balance.dump), (-1, self.spill))
        model.add(by_bus[:, np.searchsorted(buses, network.units.bus)], (-1, self.cut))
        self.total, self.spilled = (
            self._sums(each, network.island[buses]) for each in (balance.dump, self.spill)
        )

    def _sums(self, columns: Ints, island: Ints) -> Ints:
        sums = self._model.columns(0, np.zeros((len(columns), island.max() + 1)))
        self._model.add(self._model.rows(0, 0, (-1, sums))[:, island], (1, columns))
        return sums
