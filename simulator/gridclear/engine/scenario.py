"""A scenario once it has been read and checked: all that a run needs."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from gridclear.agents.bidders import OfferBook, Strategy
from gridclear.agents.fuels import Fuels
from gridclear.agents.loads import DemandSeries, ForecastError
from gridclear.agents.outages import ForcedOutage
from gridclear.agents.series import Series, Weather
from gridclear.agents.units import UnitFleet
from gridclear.arrays import Flags, Floats, Ints
from gridclear.dynamics.plant import Plant
from gridclear.engine.budget_book import BudgetBook
from gridclear.engine.clock import Clock
from gridclear.engine.constraints import ConstraintBook
from gridclear.engine.events import Event
from gridclear.engine.maintenance import LinePlan, UnitMaintenance
from gridclear.engine.physics.state import Physics, ReplayPlan
from gridclear.market.frequency import Frequency
from gridclear.market.offers import Offers
from gridclear.market.reserve import ReserveProduct
from gridclear.market.rule import Options, Rule
from gridclear.market.rule_data import RuleData
from gridclear.network.tables import Network
from gridclear.settlement.ftr import Ftrs
from gridclear.settlement.position import Paid
from gridclear.settlement.rule import DEFAULT_SETTLEMENT, Settlement

REAL_TIME, DAY_AHEAD = "real_time", "day_ahead"


@dataclass(frozen=True)
class Schedule:
    """Clears `intervals` dispatch periods at once, every `intervals` periods. Only real time binds."""

    name: str
    rule: type[Rule]
    options: Options
    intervals: int = 1

    @cached_property
    def lookahead(self) -> int:
        return max(int(self.rule.lookahead(self.options)), 1)


@dataclass(frozen=True)
class Stage:
    """A market or a study before real time. It binds until it clears again, and only looks ahead beyond."""

    schedule: Schedule
    periods_per_interval: int
    every_periods: int
    horizon_periods: int
    settles: bool
    is_day_ahead: bool  # in its forecasts, however near delivery is
    paid: Paid = "price"
    may_stop: bool = False  # units that an earlier stage has committed

    @property
    def name(self) -> str:
        return self.schedule.name

    @property
    def intervals(self) -> int:
        return self.horizon_periods // self.periods_per_interval


@dataclass(frozen=True, eq=False)
class CommitmentPass:
    """One search of real-time commitment."""

    periods_per_interval: int
    every_periods: int
    horizon_periods: int
    decides: Flags  # by unit
    for_shortage_only: bool = False  # it sees energy alone, and searches only where that would be short
    climb_periods: int = 0  # it looks this far for the start of an outage, which a unit must ramp up to cover


@dataclass(frozen=True)
class Operation:
    """How real time departs from the plans."""

    stores_respond: bool
    gap: float
    passes: tuple[CommitmentPass, ...]  # the one over dispatch periods comes last


@dataclass(frozen=True)
class SettlementSetup:
    rule: type[Settlement]
    options: Options
    schedules: tuple[Schedule, ...]  # the rule's own, which set money and move nothing

    @property
    def is_nodal(self) -> bool:
        """Then the outcome's prices are those that are paid, and a run need not ask the rule."""
        return self.rule.name == DEFAULT_SETTLEMENT


@dataclass(frozen=True)
class Bidder:
    owner: str
    strategy: type[Strategy]
    options: Options


@dataclass(frozen=True, eq=False)
class LongTerm:
    """The coarse plan for budgets and reservoirs."""

    every_periods: int  # also the length of its steps
    reach_periods: int  # how far from its start any auction looks before the next
    window_periods: int  # the horizon of the main stage, where a step ends too
    blocks: int  # in each step
    guides: Flags  # by store


class Places(NamedTuple):
    names: tuple[str, ...]  # by bus; "" for none
    zones: tuple[str, ...]
    hubs: dict[str, Floats]  # each one's weights by bus, which add up to 1


@dataclass(frozen=True, eq=False)
class Scenario:
    name: str
    network: Network
    places: Places
    clock: Clock
    units: UnitFleet
    book: OfferBook
    link_offers: Offers
    reactive_offers: Offers | None
    demand: DemandSeries
    forecast_error: ForecastError
    events: tuple[Event, ...]  # in time order
    real_time: Schedule
    advisory: tuple[Schedule, ...]
    settlement: SettlementSetup
    ac_check: bool
    bidders: tuple[Bidder, ...]
    most_passes: int  # of owners that answer each other
    rights: Ftrs | None
    forced_outages: tuple[ForcedOutage, ...] | None  # also among the events; None if none are drawn
    price_cap: float
    price_floor: float
    overload_price: float  # infinite for never
    flow_limit: Literal["mva", "mw"]
    pay_reactive: bool
    reference_bus: int | None  # a position
    seed: int
    physics: Physics
    frequency: Frequency
    replay: ReplayPlan
    settings: dict[str, Any]  # every key, with its default filled in
    inputs: dict[str, str]  # SHA-256 by file name
    files: dict[str, Path]  # by the key that names each, such as "data.demand"
    notes: tuple[str, ...]  # what was assumed or left unused
    horizon: int  # the periods that the data cover, which may be more than the run has
    known_periods: int  # how far ahead actual series are known
    weather: Weather | None
    inflows: Series | None  # MW by store, for those that have any
    maintenance: UnitMaintenance | None
    line_plan: LinePlan | None
    requirements: Series | None  # MW by reserve product
    requirements_forecast: Series | None  # with the same columns
    products: tuple[ReserveProduct, ...]
    stages: tuple[Stage, ...]  # in the order in which they clear at one instant
    operation: Operation
    improving_periods: float  # the lead within which forecasts improve on the day-ahead ones
    plant: Plant | None = None  # once initialised
    constraints: ConstraintBook | None = None
    budgets: BudgetBook | None = None
    long_term: LongTerm | None = None
    scarcity: tuple[tuple[float, float], ...] = ()  # shares of demand, and the prices at which they are shed
    rule_data: RuleData | None = None
    objects: object = None  # keeps alive those `files` that were given as Python objects

    @property
    def schedules(self) -> tuple[Schedule, ...]:
        """Real time first."""
        stages = (stage.schedule for stage in self.stages)
        return (self.real_time, *stages, *self.advisory, *self.settlement.schedules)

    @cached_property
    def day_ahead(self) -> Stage | None:
        return next((stage for stage in self.stages if stage.name == DAY_AHEAD), None)

    @cached_property
    def main_stage(self) -> Stage | None:
        """The one whose schedule is guaranteed, and whose prices pay transmission rights."""
        return self.day_ahead or next(
            (stage for stage in self.stages if stage.settles), next(iter(self.stages), None)
        )

    @cached_property
    def real_time_products(self) -> tuple[ReserveProduct, ...]:
        return tuple(product for product in self.products if product.in_real_time)

    @property
    def fuels(self) -> Fuels | None:
        """None if no unit burns or emits anything."""
        return self.book.fuels

    @property
    def limits_units(self) -> bool:
        """Whether more than events change what units can do."""
        return bool(self.weather or self.maintenance or self.units.storage or self.stages)

    @cached_property
    def is_store(self) -> Flags:
        storage = self.units.storage
        return np.isin(np.arange(len(self.network.units)), storage.unit if storage else [])

    @cached_property
    def store_cost(self) -> Floats:
        """$/MWh by unit, on what a store gives."""
        cost = np.zeros(len(self.network.units))
        if storage := self.units.storage:
            cost[storage.unit] = storage.discharge_cost
        return cost

    @cached_property
    def fed_units(self) -> Ints:
        """By column of `inflows`."""
        return np.array(
            [self.units.position[name] for name in self.inflows.names] if self.inflows else [], int
        )

    @cached_property
    def has_no_offers(self) -> Flags:
        """By unit: a store that the offers table does not name."""
        return self.is_store & ~np.isin(np.arange(len(self.is_store)), self.book.unit)

    def settles(self, stage: Stage | None) -> bool:
        return stage is not None and stage.settles and self.settlement.rule.posts_prices

    def closes_window(self, period: int) -> bool:
        """Whether the main stage's last schedule, or the run, ends as this period would start."""
        return (
            not self.main_stage or period == self.clock.periods or not period % self.main_stage.every_periods
        )

    def is_known(self, period: int, now: int) -> bool:
        return period - now <= self.known_periods

    @property
    def has_extensions(self) -> bool:
        return bool(self.constraints and self.constraints.extensions)

    @cached_property
    def node_names(self) -> dict[int, str]:
        """Of pricing nodes, by bus number."""
        positions = self.network.nodes.position.tolist() if self.network.nodes else []
        return {int(self.network.buses.number[at]): self.places.names[at] for at in positions}

    def takes_offers(self, period: int) -> bool:
        """Owners bid once a trading period, and again whenever the offers table changes a band."""
        return not period % self.clock.periods_per_trading or period in self.book.changes
