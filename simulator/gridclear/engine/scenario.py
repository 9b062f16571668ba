"""A scenario once it has been read and checked: all that a run needs."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from gridclear.agents.bidders import OfferBook, Strategy
from gridclear.agents.loads import DemandSeries, ForecastError
from gridclear.agents.units import UnitFleet
from gridclear.engine.clock import Clock
from gridclear.engine.events import Event
from gridclear.engine.physics import Physics, ReplayPlan
from gridclear.grid.network import Network
from gridclear.grid.plant import Plant
from gridclear.market.offers import Offers
from gridclear.market.pool import Funding
from gridclear.market.rule import Options, Rule

REAL_TIME = "real_time"


@dataclass(frozen=True)
class Schedule:
    """Clears `intervals` dispatch periods at once, every `intervals` periods. Only real time binds."""

    name: str
    rule: type[Rule]
    options: Options
    intervals: int = 1


@dataclass(frozen=True)
class Pool:
    """Its pre-dispatch schedules are advisory ones."""

    unconstrained: Schedule
    hypothetical: Schedule
    price: Literal["dual", "dearest"]
    funding: Funding


@dataclass(frozen=True)
class Bidder:
    owner: str
    strategy: type[Strategy]
    options: Options


@dataclass(frozen=True, eq=False)
class Scenario:
    name: str
    network: Network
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
    pool: Pool | None
    ac_check: bool
    bidders: tuple[Bidder, ...]
    price_cap: float
    price_floor: float
    flow_limit: Literal["mva", "mw"]
    pay_reactive: bool
    reference_bus: int | None  # a position
    seed: int
    physics: Physics
    replay: ReplayPlan
    settings: dict[str, Any]  # every key, with its default filled in
    inputs: dict[str, str]  # SHA-256 by file name
    files: dict[str, Path]  # by the key that names each, such as "data.demand"
    notes: tuple[str, ...]  # what was assumed or left unused
    plant: Plant | None = None  # once commissioned

    @property
    def schedules(self) -> tuple[Schedule, ...]:
        """Real time first."""
        return (
            self.real_time,
            *self.advisory,
            *((self.pool.unconstrained, self.pool.hypothetical) if self.pool else ()),
        )

    def takes_offers(self, period: int) -> bool:
        """Owners bid once a trading period, and again whenever the offers table changes a band."""
        return not period % self.clock.periods_per_trading or period in self.book.changes
