"""Offered bands as columns, of which the MW of a unit or a DC line is the sum."""

from collections.abc import Sequence

import numpy as np

from gridclear.arrays import Flags, Floats
from gridclear.market.offers import Offers
from gridclear.model.blocks import Places
from gridclear.model.expression import Expression
from gridclear.model.model import Model


class Bands:
    """A range of MW is folded into the bounds of its bands, which is exact because their prices rise.

    The minimum of a unit that is switched comes with its status, and its columns hold what is above that.
    Arrays by band run through all intervals.
    """

    def __init__(
        self, model: Model, name: str, offers: Sequence[Offers], range_mw: Floats, status: Expression
    ) -> None:
        """`range_mw` is by end, interval and unit."""
        self.name, self.offers, counts = name, offers, [len(each.unit) for each in offers]
        self.interval = np.repeat(np.arange(len(offers)), counts)
        self.unit, width, price, slope = (
            np.concatenate([getattr(each, field) for each in offers])
            for field in ("unit", "mw", "price", "slope")
        )
        base_mw = np.where(status.has_terms, np.clip(0, *range_mw), 0)
        self.base, self.status = self.fill(base_mw), status[self.interval, self.unit]
        self.is_switched: Flags = self.status.has_terms
        self.bounds = self.fill(range_mw) - self.base
        self.span = slice(len(model.columns), len(model.columns) + len(width))
        self.above_base = model.add_variables(
            name,
            Places(self.interval, np.concatenate([np.arange(count) for count in counts]), max(counts)),
            lower=self.bounds[0],
            upper=self.bounds[1],
            cost=price + slope * self.base,
            curvature=slope,
            size=np.abs(width),
            origin=-self.base,
            status=np.where(self.is_switched, self.status.column.sum(axis=-1), -1),
        )
        summed = self.above_base.summed_by(self.interval * base_mw.shape[1] + self.unit, base_mw.size)
        self.mw = summed.reshape(*base_mw.shape) + base_mw * status
        model.add_cost(status * [each.cost(mw) for each, mw in zip(offers, base_mw, strict=True)])

    def fill(self, mw: Floats) -> Floats:
        """By band: how much of it is used by MW that are by interval and unit."""
        if len(self.offers) == 1:
            return self.offers[0].fill(mw[..., 0, :])
        return np.concatenate([each.fill(mw[..., at, :]) for at, each in enumerate(self.offers)], axis=-1)

    def reprice(self, model: Model, offers: Sequence[Offers]) -> bool:
        """Take the next offers. False if they have other bands."""
        for new, old in zip(offers, self.offers, strict=True):
            if not (np.array_equal(new.unit, old.unit) and np.array_equal(new.slope, old.slope)):
                return False
        columns = model.columns
        self.offers, columns.cost = offers, columns.cost.copy()  # the solver knows its costs by identity
        columns.cost[self.span] = np.concatenate([each.price for each in offers])
        columns.size[self.span] = np.abs(np.concatenate([each.mw for each in offers]))
        return True
