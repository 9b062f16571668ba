"""The `reserve` rule: energy and reserve, secure against outages (Lee, Jeong, Park, Shin and Chun, 2006).

minimise    offered cost of energy + offered cost of reserve
subject to  the dispatch keeps the limits of the `ac` or the `lp` rule                  [price before outages]
            for each unit:    output + up <= capacity,  output - down >= minimum,
                              up and down <= what it can ramp in the delivery time
            for each outage:  a state of what is left keeps the emergency limits        [its share of prices]
                              -down <= each surviving unit's move <= up                 [reserve prices]
                              it sheds no more than it must
"""

from dataclasses import replace

import numpy as np

from gridclear.model import FlowLimits, Part, Reserves
from gridclear.plugin import Auction, Clearing, Network, Review, Share, Violation
from gridclear.toolkit import in_turn, violations_of
from gridclear_rules import restarts
from gridclear_rules.lp import LinearDispatch
from gridclear_rules.reserve.ac import AcReserve
from gridclear_rules.reserve.dc import CorrectiveSecurity
from gridclear_rules.reserve.options import SecurityOptions, reviewed


class SecureDispatch(LinearDispatch):
    """Energy and reserve at least cost, such that a re-dispatch answers every listed outage."""

    name = "reserve"
    Options = SecurityOptions

    def __init__(self, options: SecurityOptions | None = None) -> None:
        super().__init__(options)
        self._ac: AcReserve | None = None
        self._uprated: dict[Network, Network] = {}

    def network_parts(self) -> list[Part]:
        return [*self.loss_parts(), FlowLimits()]

    def reserve_parts(self) -> list[Part]:
        """In DC. In AC the rule is a nonlinear program, and has no parts."""
        options = self.options
        return [Reserves(options.reserves, options.delivery_minutes), CorrectiveSecurity(options)]

    @classmethod
    def reviewed(cls, options: SecurityOptions, review: Review) -> SecurityOptions:  # type: ignore[override]
        has_own_parts = (cls.parts, cls.price) != (SecureDispatch.parts, SecureDispatch.price)
        if has_own_parts and options.network == "ac":
            cause = "this rule changes the parts or the pricing step, which only the DC model has."
            review.refuse(cause, 'Set network = "dc".', "network")
        return reviewed(options, review)

    @classmethod
    def honours_constraints_with(cls, options: SecurityOptions) -> bool:
        return options.network != "ac"

    @classmethod
    def honours_products_with(cls, options: SecurityOptions) -> bool:
        return options.network != "ac" and super().honours_products_with(options)

    @classmethod
    def keeps_frequency_with(cls, options: SecurityOptions) -> bool:
        return options.network != "ac" and super().keeps_frequency_with(options)

    @classmethod
    def firm_limits(cls, options: SecurityOptions) -> str:  # type: ignore[override]
        return "ratings after an outage" if options.network != "ac" else "branch ratings"

    @classmethod
    def sheds_in_blocks(cls, options: SecurityOptions) -> bool:
        return options.network != "ac"

    def warm_periods(self, network: Network) -> int:
        """The work of a period grows with the outages too, and so with the square of the size."""
        effort = 40_000_000 if self.options.network != "ac" else 100_000
        return restarts.periods_for(network, effort // len(network.buses), 288)

    def clear(self, auction: Auction) -> Clearing:
        cleared = self._secured(self._rated(auction))
        if self.options.base_ratings == "normal":
            return cleared
        return replace(cleared, violations=[*cleared.violations, *_past_normal_ratings(auction, cleared)])

    def explain(self, auction: Auction, bus: int) -> list[Share]:
        if self.options.network != "ac":
            return super().explain(self._rated(auction), bus)
        self.clear(auction)
        return self._ac.prices.shares(bus) if self._ac and self._ac.prices else []

    def _rated(self, auction: Auction) -> Auction:
        network, branches = auction.network, auction.network.branches
        if self.options.base_ratings == "normal":
            return auction
        if network not in self._uprated:
            self._uprated = {
                network: replace(network, branches=replace(branches, rating=branches.emergency_rating))
            }
        return replace(auction, network=self._uprated[network])

    def _secured(self, auction: Auction) -> Clearing:
        if self.options.network != "ac":
            return super().clear(auction)
        if self._ac is None or not self._ac.dispatcher.fits(auction):
            self._ac = AcReserve(self.options, auction)
        return in_turn(auction, self._ac.clear)


def _past_normal_ratings(auction: Auction, cleared: Clearing) -> list[Violation]:
    """At the from end, as the flows table has it."""
    branches, found = auction.network.branches, []
    mvar = cleared.ac.flow_mvar if cleared.ac and auction.flow_limit == "mva" else 0.0
    loading = np.broadcast_to(np.hypot(np.asarray(cleared.flow_mw), mvar), (auction.intervals, len(branches)))
    for interval, past in enumerate(np.minimum(loading, branches.emergency_rating) - branches.rating):
        found += violations_of("normal_rating", branches.name, past, interval)
    return found
