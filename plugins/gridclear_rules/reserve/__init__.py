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

from gridclear.plugin import Auction, Clearing, Network, Review, Rule, Share, Violation
from gridclear.toolkit import violations_of
from gridclear_rules import restarts
from gridclear_rules.intervals import in_turn
from gridclear_rules.lp import LinearDispatch
from gridclear_rules.reserve.ac import AcReserve
from gridclear_rules.reserve.dc import DcReserve
from gridclear_rules.reserve.options import SecurityOptions, reviewed


class SecureDispatch(Rule):
    """Energy and reserve at least cost, such that a re-dispatch answers every listed outage."""

    name = "reserve"
    Options = SecurityOptions

    def __init__(self, options: SecurityOptions | None = None) -> None:
        super().__init__(options)
        self._dc = LinearDispatch(reserver=DcReserve(self.options))
        self._ac: AcReserve | None = None
        self._uprated: dict[Network, Network] = {}

    @classmethod
    def reviewed(cls, options: SecurityOptions, review: Review) -> SecurityOptions:
        return reviewed(options, review)

    def warm_periods(self, network: Network) -> int:
        """The work of a period grows with the outages too, and so with the square of the size."""
        effort = 40_000_000 if self.options.network == "dc" else 100_000
        return restarts.periods_for(network, effort // len(network.buses), 288)

    def clear(self, auction: Auction) -> Clearing:
        cleared = self._clear(self._rated(auction))
        if self.options.base_ratings == "normal":
            return cleared
        return replace(cleared, violations=[*cleared.violations, *_past_normal_ratings(auction, cleared)])

    def explain(self, auction: Auction, bus: int) -> list[Share]:
        if self.options.network == "dc":
            return self._dc.explain(self._rated(auction), bus)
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

    def _clear(self, auction: Auction) -> Clearing:
        if self.options.network == "dc":
            return self._dc.clear(auction)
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
