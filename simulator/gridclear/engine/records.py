"""What a run tells its observers and its store."""

from dataclasses import dataclass
from datetime import datetime
from typing import Protocol

from gridclear.arrays import Floats, FrozenArrays
from gridclear.engine.physics import Measured
from gridclear.market.auction import Auction
from gridclear.market.clearing import Outcome, Violation
from gridclear.market.settlement import Statement

TABLES = (
    "periods", "prices", "dispatch", "flows", "links", "settlement", "profits", "violations",
    "offers", "voltages", "redispatch", "trajectory", "transient", "incidents", "predicted", "outages",
    "reserves", "contingencies", "outage_load",
)  # fmt: skip
"""The names that a results folder keeps for its tables."""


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
    uniform_price: Floats | None = None  # by bus, in a pool
    measured: Measured | None = None  # under equilibrium physics

    @property
    def time(self) -> datetime:
        return self.auction.time


class Recorder(Protocol):
    def period_ended(self, period: PeriodRecord) -> None: ...

    def trading_settled(self, first_period: int, statement: Statement) -> None: ...

    def schedule_cleared(self, name: str, first_period: int, auction: Auction, outcome: Outcome) -> None: ...
