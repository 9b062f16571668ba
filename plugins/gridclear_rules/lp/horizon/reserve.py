"""Reserve products in each interval."""

import numpy as np

from gridclear.plugin import Auction, Requirement, Reserve, Violation
from gridclear.toolkit import Floats, Ints, violations_of
from gridclear_rules.headroom import HELD_MW, offered_reserve
from gridclear_rules.lp.horizon.model import Model, Point
from gridclear_rules.lp.horizon.output import Output
from gridclear_rules.lp.horizon.stores import Stores
from gridclear_rules.lp.products import Product, counted, required_mw


class Reserves:
    """`mw` holds columns by direction, interval and unit. A switched unit's headroom is its caller's task."""

    def __init__(
        self, model: Model, auction: Auction, output: Output, products: dict[str, Product], minutes: float
    ) -> None:
        intervals, self._names = range(auction.intervals), list(products)
        self._counts = counted(products, auction.network)
        offers = np.array([offered_reserve(auction, at, minutes) for at in intervals])
        self._price, most_mw = offers.transpose(1, 2, 0, 3)
        most_mw = np.minimum(most_mw, output.high - output.low) * self._counts.max(axis=0)[:, None]
        self.mw, self.offered = model.columns(0, most_mw, self._price), most_mw > 0
        (up, down), on = self.mw, output.on
        unswitched = self.offered[0] & ~output.switched
        model.rows(-np.inf, output.high, (1, output.mw), (1, up), where=unswitched)
        model.rows(0, np.inf, (1, output.mw), (-1, down), (-output.low, on), where=self.offered[1])
        limited = output.switched & self.offered & (most_mw < output.high - output.low)
        model.rows(-np.inf, 0, (1, self.mw), (-1.0 * most_mw, on), where=limited)

        self._required_mw = np.array([required_mw(products, auction, at) for at in intervals])
        shortage_price = [product.shortage_price for product in products.values()]
        self._short = model.columns(0, self._required_mw, shortage_price)
        self._rows = model.rows(self._required_mw, np.inf, (1, self._short))
        product, direction, unit = np.nonzero(self._counts)
        model.add(self._rows[:, product], (self.offered[direction, :, unit].T, self.mw[direction, :, unit].T))

    def back_with_energy(self, model: Model, auction: Auction, stores: Stores) -> None:
        """A store holds the energy, or the room, to deliver its reserve for one interval."""
        storage = auction.storage
        assert storage
        up, down = self.mw[:, :, storage.unit]
        model.rows(0, np.inf, (1, stores.level), (-1 / storage.discharge_efficiency, up))
        most = storage.capacity_mwh / auction.hours
        model.rows(-np.inf, most, (1, stores.level), (storage.charge_efficiency, down))

    @property
    def columns(self) -> Ints:
        return np.extract(self.offered, self.mw)

    def cleared(self, x: Floats, priced: Point) -> tuple[list[Reserve], list[Violation]]:
        reserves, violations = [], []
        for at, (price, short_mw) in enumerate(zip(priced.dual[self._rows], x[self._short], strict=True)):
            mw, offered = x[self.mw[:, at]], self._price[:, at]
            reserves.append(
                Reserve(
                    mw=mw,
                    price=np.maximum(np.tensordot(price, self._counts, 1), offered * (mw > HELD_MW)),
                    cost=(offered * mw).sum(axis=0),
                    outage_charge=np.zeros(mw.shape[1]),
                    requirements=tuple(map(Requirement, self._names, self._required_mw[at], short_mw, price)),
                )
            )
            violations += violations_of("reserve_shortage", self._names, short_mw, at)
        return reserves, violations
