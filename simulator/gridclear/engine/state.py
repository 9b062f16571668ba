"""All that lasts from one instant to the next. The processes keep nothing themselves."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from gridclear.agents.bidders import Search
from gridclear.arrays import Flags, Floats, Ints
from gridclear.dynamics.plant import Conditions
from gridclear.engine.physics.state import Physical, Readings
from gridclear.market.auction import Auction, Availability
from gridclear.market.clearing import Outcome, Violation
from gridclear.market.commitment import Commitment
from gridclear.market.forms import Form
from gridclear.market.offers import Offers
from gridclear.market.storage import Storage
from gridclear.network.contingencies import Element
from gridclear.network.tables import Network
from gridclear.settlement.accounts import Entry
from gridclear.settlement.two_settlement import Margins, Position


class Means(NamedTuple):
    unit_mw: Floats
    demand_mw: Floats  # by bus
    offer_cost: Floats  # $/h by unit
    own_cost: Floats


@dataclass
class Meters:
    """Mean levels over the open period, summed up to `read_at` seconds."""

    read_at: float
    means: Means = Means(*np.zeros((4, 1)))  # noqa: RUF009 (replaced, never changed)
    interrupted_mw: Floats | float = 0.0
    online: Flags | Floats | float = 0.0  # by unit: for what share of the period
    least_capacity_mw: Floats | float = np.inf  # by unit, that events have left at any moment
    readings: Readings | None = None


@dataclass
class Period:
    """The dispatch period in progress."""

    auction: Auction
    outcome: Outcome
    meters: Meters
    in_service: Flags | bool = True  # by unit, at the dispatch, whether committed or not
    cut_off: Floats | None = None  # by bus: the share of its demand that events have left without supply
    served_mw: Floats | None = None  # by bus: the most that a deployed re-dispatch leaves of its demand
    violations: list[Violation] = field(default_factory=list)
    # Under equilibrium physics:
    served: Floats | float = 1.0  # by bus: the share of load that the rule has not shed
    settled: Conditions | None = None  # once the grid has followed the dispatch


@dataclass(frozen=True, eq=False)
class DayPlan:
    """What the day-ahead market last cleared. Its last interval stands for any time after it."""

    first_period: int
    periods_per_interval: int
    online: Flags  # by interval and unit
    mw: Floats
    positions: tuple[Position, ...]  # of the intervals that bind

    def interval(self, period: int) -> int:
        return min((period - self.first_period) // self.periods_per_interval, len(self.online) - 1)

    def position(self, period: int) -> Position:
        return self.positions[self.interval(period)]

    def booked(self, period: int) -> Position:
        """With starts and stops in the first period of their interval, where real time has them."""
        position, step = self.position(period), self.periods_per_interval
        due = position.switching_cost * step * ((period - self.first_period) % step == 0)
        return position._replace(cost=position.cost - position.switching_cost + due, switching_cost=due)

    def status(self, period: int) -> tuple[Flags, Floats]:
        """By unit: whether it is to be on, and for how many periods that holds, counting this one."""
        at = self.interval(period)
        changes = self.online[at:] != self.online[at]
        ends = self.first_period + (at + changes.argmax(axis=0)) * self.periods_per_interval
        return self.online[at], np.where(changes.any(axis=0), ends - period, np.inf)


class Planned(NamedTuple):
    """A day-ahead market as it cleared. It has `positions` for the intervals that bind."""

    auction: Auction
    outcome: Outcome
    positions: tuple[Position, ...]


@dataclass
class State:
    """Arrays are replaced, never changed, since auctions and results hold on to them."""

    network: Network
    references: Ints
    availability: Availability
    output_mw: Floats  # NaN before the first dispatch, for a free start
    step_mw: Floats  # by bus: the sum of load steps so far
    step_mvar: Floats
    last_parts: Floats  # of the last price, by part and bus
    own_offers: Offers
    offers: Offers  # after strategies
    unsettled: list[Entry] = field(default_factory=list)
    rights_owed: Floats = field(default_factory=lambda: np.zeros(1))  # $ by right, since the last settlement
    memory: dict[str, dict[str, Any]] = field(default_factory=dict)  # of strategies, by owner
    last_profit: Floats | None = None  # by unit, from a settlement until owners have bid
    search: Search | None = None  # of the open period's round of offers
    period: int = 0
    next_event: int = 0
    load_mw: Floats = field(default_factory=lambda: np.zeros(0))  # by bus, without steps
    forecast: tuple[Floats, Floats] = field(default_factory=lambda: (np.zeros(0), np.zeros(0)))
    forms: dict[str, Form] = field(default_factory=dict)  # by schedule: that of its rule's first answer
    open: Period | None = None
    standby: Outcome | None = None  # the last dispatch, if it holds reserve
    tripped: frozenset[Element] = frozenset()  # since that dispatch
    physical: Physical | None = None  # under equilibrium physics, from the first dispatch
    loss_mw: float | None = None  # as measured then
    equipment: Availability | None = None  # what events alone leave, if more than they limit `availability`
    storage: Storage | None = None
    # With a day-ahead market:
    status: Commitment | None = None
    plan: DayPlan | None = None
    planned: Planned | None = None  # until its first period is recorded
    margins: Margins | None = None
    window_profit: Floats | float = 0.0  # by unit, since it last cleared
    behind: Flags | bool = False  # by unit: at fault for not keeping its schedule in the last dispatch period
    failed: Flags | bool = False  # the same, at any time in this trading period


class Snapshot(NamedTuple):
    """All that a run needs to go on from the end of a period."""

    state: State
    attributes: list[dict[str, Any]]  # of each schedule's rule, then of the other plug-ins
    unsaved: list[str]  # those of the others that are not plain data, in words
