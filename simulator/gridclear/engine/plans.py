"""What the stages before real time leave behind."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridclear.arrays import Flags, Floats
from gridclear.engine.long_term.plans import BudgetPlan
from gridclear.engine.store_plan import StorePlan
from gridclear.market.auction import Auction
from gridclear.market.clearing import Outcome
from gridclear.settlement.position import Position


@dataclass(frozen=True, eq=False)
class Orders:
    """Which units are to run. Arrays are by dispatch period and unit; the last row stands for later ones."""

    first_period: int
    given_period: Floats | float  # by unit: from when it has known of them
    online: Flags
    lasts: Floats  # for how many periods each status holds, counting its own
    floor_mw: Floats | None = None  # what a unit must give already, to reach a later output in time

    @staticmethod
    def of(
        first_period: int, given_period: Floats | float, online: Flags, floor_mw: Floats | None = None
    ) -> "Orders":
        row = np.arange(len(online))[:, None]
        changes = np.vstack([online[1:] != online[:-1], np.zeros_like(online[0])])
        next_change = np.minimum.accumulate(np.where(changes, row + 1, np.inf)[::-1], axis=0)[::-1]
        return Orders(first_period, given_period, online, next_change - row, floor_mw)

    @property
    def end_period(self) -> int:
        return self.first_period + len(self.online)

    def during(self, periods: range) -> Flags:
        online: Flags = self.online.take(np.array(periods, int) - self.first_period, axis=0, mode="clip")
        return online

    def status(self, period: int) -> tuple[Flags, Floats]:
        row = min(period - self.first_period, len(self.online) - 1)
        return self.online[row], self.lasts[row]

    def floors_from(self, period: int) -> Floats:
        floor_mw = np.zeros(self.online[:0].shape) if self.floor_mw is None else self.floor_mw
        return floor_mw[period - self.first_period :]

    def floor_at(self, period: int) -> Floats | None:
        return next(iter(self.floors_from(period)), None)


@dataclass(frozen=True, eq=False)
class Plan:
    """What a stage last cleared."""

    first_period: int
    periods_per_interval: int
    online: Flags  # by interval and unit
    mw: Floats
    positions: tuple[Position, ...]  # of the intervals that bind
    orders: Orders | None = None  # if it commits units
    stores: StorePlan | None = None  # if it plans them
    budgets: BudgetPlan | None = None  # likewise

    def interval(self, period: int) -> int:
        return min((period - self.first_period) // self.periods_per_interval, len(self.online) - 1)

    def booked(self, period: int) -> Position:
        """With starts and stops in the first period of their interval, where real time has them."""
        position, step = self.positions[self.interval(period)], self.periods_per_interval
        due = position.switching_cost * step * ((period - self.first_period) % step == 0)
        return position._replace(switching_cost=due)


class Planned(NamedTuple):
    """A day-ahead market as it cleared. It has `positions` for the intervals that bind."""

    auction: Auction
    outcome: Outcome
    positions: tuple[Position, ...]
