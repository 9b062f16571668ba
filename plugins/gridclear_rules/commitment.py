"""The `commitment` rule: which units run in each interval of a day-ahead market, and at what prices."""

from collections.abc import Mapping
from typing import Any, Literal

from pydantic import Field

from gridclear.model import MinUpDown, Part, Solved, StartCosts, Status
from gridclear.plugin import Network, Review, Rule
from gridclear_rules.commitment_prices import Pricing, priced
from gridclear_rules.lp import DispatchOptions, LinearDispatch

WORK_WITH_FREQUENCY = 5.0
"""Frequency limits leave the relaxation too loose to prove a usual gap, and later work seldom finds more."""


class CommitmentOptions(DispatchOptions):
    network: Literal["none", "dc", "dc-losses", "ntc", "flow-based"] = "dc"
    pricing: Pricing = "fixed"
    gap: float = Field(default=0.001, ge=0, le=1)
    work_limit: float | None = Field(default=None, ge=0)
    time_limit_seconds: float | None = Field(default=None, gt=0)


class UnitCommitment(LinearDispatch):
    """Day-ahead unit commitment on a DC network, with a choice of pricing methods."""

    name = "commitment"
    Options = CommitmentOptions
    plans_ahead = True

    def parts(self) -> list[Part]:
        return [Status(), *super().parts(), MinUpDown(), StartCosts()]

    def price(self, solved: Solved) -> Solved:
        return priced(solved, self.options.pricing)

    def mip_gap(self) -> float:
        return float(self.options.gap)

    def search_limits(self) -> tuple[float, float | None]:
        work, usual = self.options.work_limit, super().search_limits()[0]
        return usual if work is None else work, self.options.time_limit_seconds

    @classmethod
    def reviewed(cls, options: Any, review: Review) -> Any:
        if options.work_limit is None and review.has_frequency_limits:
            options = options.model_copy(update={"work_limit": WORK_WITH_FREQUENCY})
        return super().reviewed(options, review)

    @classmethod
    def options_for(cls, products: Mapping[str, Any], gap: float) -> dict[str, Any]:
        return {"reserves": products, "gap": gap}

    def warm_periods(self, network: Network) -> int:
        return Rule.warm_periods(self, network)
