"""What units offer: a book of standing offers, and strategies that depart from it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np

from gridclear.agents.fuels import Fuels
from gridclear.arrays import Flags, Floats, FrozenArrays, Ints
from gridclear.market.auction import Availability
from gridclear.market.costs import ROUNDING_PRICE
from gridclear.market.offers import Offers
from gridclear.market.rule import Named


@dataclass(frozen=True, eq=False)
class OfferBook(FrozenArrays):
    """Cost curves, and the bands that replace them from given periods, sorted by unit and period."""

    curves: Offers
    unit: Ints
    period: Ints
    mw: Floats
    price: Floats
    no_load_cost: Floats | float  # $/h by unit, while its bands are in force
    fuels: Fuels | None  # their cost is not in `curves`

    @cached_property
    def changes(self) -> frozenset[int]:
        return frozenset(self._periods_of_change.tolist())

    @property
    def _periods_of_change(self) -> Ints:
        return np.union1d(self.period, self.fuels.changes[1:]) if self.fuels else np.unique(self.period)

    @cached_property
    def _last_period(self) -> int:
        return int(self.period.max(initial=0))

    @cached_property
    def _key(self) -> Ints:
        return self.unit * (self._last_period + 1) + self.period

    def at(self, period: int) -> Offers:
        if not (fuels := self.fuels):
            return self._over(self.curves, period)
        return fuels.with_direct_carbon(self._over(fuels.with_fuel_cost(self.curves, period), period))

    def _over(self, curves: Offers, period: int) -> Offers:
        count = len(curves.fixed_cost)
        first_key = np.arange(count) * (self._last_period + 1)
        ends = np.searchsorted(self._key, first_key + min(period, self._last_period), side="right")
        offered = ends > np.searchsorted(self._key, first_key)
        if not offered.any():
            return curves
        ends = ends[offered]
        lengths = ends - np.searchsorted(self._key, self._key[ends - 1])
        rows = np.arange(lengths.sum()) + np.repeat(ends - lengths.cumsum(), lengths)
        rows = rows[self.mw[rows] != 0]
        no_load_cost = np.zeros(count) + self.no_load_cost
        filed = Offers(self.unit[rows], self.mw[rows], self.price[rows], np.zeros(len(rows)), no_load_cost)
        return curves.replaced(offered, filed)

    def expected(self, periods: range) -> Offers:
        """For a day-ahead interval: the bands that stand as it begins."""
        return self.at(periods[0])


@dataclass(frozen=True, eq=False)
class BidRound(FrozenArrays):
    """What an owner knows when offers are due. Arrays are by unit, for all units of the network."""

    time: datetime
    owned: Flags
    offers: Offers  # the owner's own bands, from its cost curves and the offers file
    last_price: Floats  # at each unit's bus in the last dispatch; NaN before the first
    last_mw: Floats
    random: np.random.Generator  # seeded by the scenario, the owner and the period
    availability: Availability
    last_profit: Floats | None  # $ in the trading period, or day-ahead window, that has just been settled
    memory: dict[str, Any]  # the owner's to change; plain data, which outlasts checkpoints
    profit_of: Callable[[Offers], float]  # the owner's $/h in the coming dispatch, were it to offer these
    is_day_ahead: bool = False  # for one interval of that market; changes to `memory` then do not last


class Search(NamedTuple):
    """How a round ended in which owners answered each other."""

    status: Literal["converged", "cycle", "unfinished"]
    passes: int
    cycle: int = 0  # the passes after which offers repeat


class Strategy(Named, ABC):
    """How an owner bids. Each owner has its own instance, set up by the scenario's `[strategies.OWNER]`."""

    responds: ClassVar[bool] = False
    """Whether to ask it again and again in a round, until no such owner changes its offers."""

    @abstractmethod
    def bid(self, round: BidRound) -> Offers:
        """The owner's bands until the next round; `dataclasses.replace(round.offers, price=...)` is usual."""


def checked_bid(offers: Offers, owned: Flags) -> Offers:
    """Raises ValueError if a strategy's answer could not be cleared."""
    if not isinstance(offers, Offers):
        raise ValueError("bid() must return an Offers")
    columns = tuple(np.array(column, float) for column in (offers.mw, offers.price, offers.slope))
    mw, price, slope = columns
    offers = Offers(np.array(offers.unit, np.int64), mw, price, slope, np.array(offers.fixed_cost, float))
    if (
        any(np.shape(column) != offers.unit.shape for column in columns)
        or offers.fixed_cost.shape != owned.shape
    ):
        raise ValueError("its arrays differ in length")
    if not all(np.isfinite(column).all() for column in (*columns, offers.fixed_cost)):
        raise ValueError("its offers hold NaN or infinity")
    if not np.isin(offers.unit, np.flatnonzero(owned)).all():
        raise ValueError("it offered a unit that is not its owner's")
    order = np.lexsort((offers.start_mw + offers.mw / 2, offers.unit))
    ends = (
        offers.price + offers.slope * np.minimum(offers.mw, 0),
        offers.price + offers.slope * np.maximum(offers.mw, 0),
    )
    falls = (ends[1][order][:-1] - ends[0][order][1:] > ROUNDING_PRICE) & (np.diff(offers.unit[order]) == 0)
    if falls.any() or (offers.slope < 0).any():
        raise ValueError("a unit's prices fall as its output rises")
    return offers
