"""The `lp` rule: economic dispatch on a linear network, after Kim, Lee and Jung (2004)."""

from collections.abc import Mapping
from typing import Any, ClassVar, Literal

from pydantic import Field

from gridclear.model import (
    BranchLosses,
    Contingencies,
    EnergyOffers,
    FlowLimits,
    FrequencyLimits,
    GenericConstraints,
    Headroom,
    Hvdc,
    LinearisedAc,
    LinearisedOnce,
    ModelRule,
    Part,
    PowerBalance,
    Product,
    Ramps,
    ReserveProducts,
    Reserves,
    Storage,
)
from gridclear.plugin import Network, Options, Review
from gridclear.toolkit import review_products
from gridclear_rules import restarts
from gridclear_rules.network_checks import review_network
from gridclear_rules.outage_options import OutageOptions, reviewed_outages
from gridclear_rules.zonal_limits import (
    FlowBasedLimits,
    NetTransferCapacities,
    ZonalLimitOptions,
    review_limits,
)

ZONAL_LIMITS = {"ntc": NetTransferCapacities, "flow-based": FlowBasedLimits}


class ReserveOptions(Options):
    reserves: dict[str, Product] = Field(default_factory=dict)
    delivery_minutes: float = Field(default=10, gt=0)
    loss_segments: int = Field(default=8, ge=1, le=100)


class DispatchOptions(ReserveOptions, ZonalLimitOptions, OutageOptions):
    """What `lp` and `commitment` have in common."""


class LpOptions(DispatchOptions):
    network: Literal["none", "dc", "dc-losses", "ac-linear", "ntc", "flow-based"] = "dc"
    linearise: Literal["each-period", "once"] = "each-period"
    lookahead: int = Field(default=1, ge=1, le=10_000)


class LinearDispatch(ModelRule):
    """Least offered cost on a linear network, with nodal prices."""

    name = "lp"
    Options: ClassVar[Any] = LpOptions
    honours_constraints = True

    def parts(self) -> list[Part]:
        return [
            EnergyOffers(),
            Ramps(),
            Storage(),
            Hvdc(),
            PowerBalance(),
            *self.network_parts(),
            *self.reserve_parts(),
            ReserveProducts(),
            FrequencyLimits(),
            Headroom(),
            GenericConstraints(),
        ]

    def network_parts(self) -> list[Part]:
        if self.options.network == "ac-linear":
            return [LinearisedOnce() if self.options.linearise == "once" else LinearisedAc(), FlowLimits()]
        if self.options.network in ZONAL_LIMITS:
            return [ZONAL_LIMITS[self.options.network](self.options)]
        if self.options.network == "none":
            return []
        outages = self.options.outages if isinstance(self.options, OutageOptions) else []
        return [*self.loss_parts(), FlowLimits(), *([Contingencies(outages)] if outages else [])]

    def loss_parts(self) -> list[Part]:
        return [BranchLosses(self.options.loss_segments)] if self.options.network == "dc-losses" else []

    def reserve_parts(self) -> list[Part]:
        products = self.options.reserves
        return [Reserves(products, self.options.delivery_minutes)] if products else []

    @classmethod
    def options_for(cls, products: Mapping[str, Any], gap: float) -> dict[str, Any]:
        return {"reserves": products}

    @classmethod
    def reviewed(cls, options: ReserveOptions, review: Review) -> ReserveOptions:
        review_products(options.reserves, review)
        review_network(getattr(options, "network", "dc"), review)
        if (
            isinstance(options, ZonalLimitOptions)
            and (network := getattr(options, "network", "")) in ZONAL_LIMITS
        ):
            review_limits(options, network == "ntc", review)
        elif isinstance(options, ZonalLimitOptions) and options.ntc and network != "ntc":
            review.note(f'Net transfer capacities are not used where network = "{network}".')
        if isinstance(options, OutageOptions) and options.outages:
            outages = reviewed_outages(options, getattr(options, "network", "dc"), review)
            return options.model_copy(update={"outages": outages})
        return options

    @classmethod
    def firm_limits(cls, options: ReserveOptions) -> str:
        return "limits between zones" if getattr(options, "network", "") in ZONAL_LIMITS else ""

    @classmethod
    def lookahead(cls, options: ReserveOptions) -> int:
        return options.lookahead if isinstance(options, LpOptions) else 1

    def warm_periods(self, network: Network) -> int:
        if self.options.network == "ac-linear":
            return restarts.periods_for(network, 4 * restarts.AC, 288)
        return restarts.periods_for(network, restarts.DC, 1008)
