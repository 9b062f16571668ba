"""What a run tells its observers and its store."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Protocol

from gridclear.agents.bidders import Search
from gridclear.arrays import Flags, Floats, FrozenArrays
from gridclear.engine.physics.state import Measured
from gridclear.engine.plans import Planned
from gridclear.engine.state import Snapshot
from gridclear.market.auction import Auction
from gridclear.market.clearing import Outcome, Violation
from gridclear.market.rule_results import ServiceOutcome
from gridclear.settlement.accounts import Statement
from gridclear.settlement.rule import Tariff


@dataclass(frozen=True, eq=False)
class PeriodRecord(FrozenArrays):
    """A finished dispatch period: what was asked, what was cleared and what the meters read."""

    index: int  # from 0
    auction: Auction
    outcome: Outcome
    metered_mw: Floats  # by unit, the mean over the period
    metered_demand_mw: Floats  # by bus
    final_mw: Floats  # by unit, at the period's end
    violations: tuple[Violation, ...]  # the rule's, and those that arose after the dispatch
    tariff: Tariff | None = None  # what is paid, unless settlement is nodal
    measured: Measured | None = None  # under equilibrium physics
    search: Search | None = None  # if owners answered each other's offers for this period
    stored_mwh: Floats | None = None  # by store, at the period's end
    switching_cost: Floats | None = None  # $ by unit, with a day-ahead market
    day_ahead: Planned | None = None  # if it cleared as this period began
    services_sold_ahead: Mapping[str, ServiceOutcome] | None = None  # for this period
    shed_mw: Floats | None = None  # by cause: no capacity, no notice, ramps, the network
    steered: Flags | None = None  # by unit: it offered what the caller who steps the run gave it
    fuel_used: Floats | None = None  # by unit, if any burns or emits
    spill_mw: Floats | None = None  # by store, if any has inflows
    budget_used: Floats | None = None  # by budget: in its span, by the period's end

    @property
    def time(self) -> datetime:
        return self.auction.time


class Recorder(Protocol):
    def period_ended(self, period: PeriodRecord) -> None: ...

    def trading_settled(self, first_period: int, statement: Statement) -> None: ...

    def restarted(self, period: int, snapshot: Callable[[], Snapshot]) -> None:
        """The run could resume from here, with all that it has reported so far."""

    def schedule_cleared(
        self, name: str, first_period: int, auction: Auction, outcome: Outcome, tariffs: Sequence[Tariff] = ()
    ) -> None:
        """With a tariff for each interval, if the schedule is settled at other than its nodal prices."""
