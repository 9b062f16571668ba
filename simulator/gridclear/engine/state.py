"""All that lasts from one instant to the next. The processes keep nothing themselves."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from gridclear.agents.bidders import Search
from gridclear.arrays import Flags, Floats, Ints
from gridclear.dynamics.plant import Conditions
from gridclear.engine.long_term.plans import BudgetPlan, ReservoirPlan
from gridclear.engine.physics.state import Physical, Readings
from gridclear.engine.plans import Orders, Plan, Planned
from gridclear.engine.store_plan import StorePlan
from gridclear.market.auction import Auction, Availability
from gridclear.market.clearing import Outcome, Violation
from gridclear.market.commitment import Commitment
from gridclear.market.forms import Form
from gridclear.market.offers import Offers
from gridclear.market.storage import Storage
from gridclear.network.contingencies import Element
from gridclear.network.tables import Network
from gridclear.settlement.accounts import Entry
from gridclear.settlement.make_whole import Margins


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
    shed_mw: Floats | None = None  # by cause
    # Under equilibrium physics:
    served: Floats | float = 1.0  # by bus: the share of load that the rule has not shed
    settled: Conditions | None = None  # once the grid has followed the dispatch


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
    switched: Network | None = None  # likewise, if maintenance or ratings change `network`
    storage: Storage | None = None
    last_event_period: float = -np.inf  # with its fraction
    steered: Offers | None = None  # by a caller who steps the run
    is_steered: Flags = field(default_factory=lambda: np.zeros(1, bool))  # by unit
    budget_used: Floats | float = 0.0  # by budget, in the span of `period`
    budget_plan: BudgetPlan | None = None  # of the long-term plan, as is the next
    reservoirs: ReservoirPlan | None = None
    # With stages before real time:
    status: Commitment | None = None
    plans: dict[str, Plan] = field(default_factory=dict)  # by stage, in the order in which they cleared
    calls: tuple[Orders | None, ...] = ()  # by pass of real-time commitment, since a stage last gave orders
    orders: Orders | None = None  # the latest of all those
    trouble: int = 0  # of the last dispatch
    planned: Planned | None = None  # until its first period is recorded
    margins: Margins | None = None
    window_profit: Floats | float = 0.0  # by unit, since it last cleared
    behind: Flags | bool = False  # by unit: at fault for not keeping its schedule in the last dispatch period
    failed: Flags | bool = False  # the same, at any time in this trading period

    @property
    def store_plan(self) -> StorePlan | None:
        return next((plan.stores for plan in reversed(self.plans.values()) if plan.stores), None)


class Snapshot(NamedTuple):
    """All that a run needs to go on from the end of a period."""

    state: State
    attributes: list[dict[str, Any]]  # of each schedule's rule, then of the other plug-ins
    unsaved: list[str]  # those of the others that are not plain data, in words
