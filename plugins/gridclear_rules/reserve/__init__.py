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

from gridclear.plugin import Auction, Clearing, Network, Review, Rule, violations_of
from gridclear_rules.ac.period import Period
from gridclear_rules.intervals import stacked
from gridclear_rules.lp import LinearDispatch
from gridclear_rules.reserve.ac import AcReserve
from gridclear_rules.reserve.dc import DcReserve
from gridclear_rules.reserve.options import ReserveOptions, reviewed


class SecureDispatch(Rule):
    """Energy and reserve at least cost, such that a re-dispatch answers every listed outage."""

    name = "reserve"
    Options = ReserveOptions

    def __init__(self, options: ReserveOptions | None = None) -> None:
        super().__init__(options)
        self._dc = LinearDispatch(reserver=DcReserve(self.options))
        self._ac: AcReserve | None = None
        self._uprated: dict[Network, Network] = {}

    @classmethod
    def reviewed(cls, options: ReserveOptions, review: Review) -> ReserveOptions:
        return reviewed(options, review)

    def clear(self, auction: Auction) -> Clearing:
        if self.options.base_ratings == "normal":
            return self._clear(auction)
        network, branches = auction.network, auction.network.branches
        if network not in self._uprated:
            self._uprated = {
                network: replace(network, branches=replace(branches, rating=branches.emergency_rating))
            }
        cleared = self._clear(replace(auction, network=self._uprated[network]))
        mvar = cleared.ac.flow_mvar if cleared.ac and auction.flow_limit == "mva" else 0.0
        loading = np.broadcast_to(
            np.hypot(np.asarray(cleared.flow_mw), mvar), (auction.intervals, len(branches))
        )
        past_normal = np.minimum(loading, branches.emergency_rating) - branches.rating.clip(max=1e30)
        more = [
            each
            for at, past in enumerate(past_normal)
            for each in violations_of("normal_rating", branches.name, past, at)
        ]
        return replace(cleared, violations=[*cleared.violations, *more])

    def _clear(self, auction: Auction) -> Clearing:
        """Intervals clear one after another, each ramping from the one before."""
        if self.options.network == "dc":
            return self._dc.clear(auction)
        if self._ac is None or not self._ac.dispatcher.fits(auction):
            self._ac = AcReserve(self.options, auction)
        cleared, previous_mw = [], auction.initial_mw
        for interval in range(auction.intervals):
            cleared.append(self._ac.clear(Period(auction, interval, previous_mw)))
            previous_mw = np.asarray(cleared[-1].mw)
        return stacked(cleared)
