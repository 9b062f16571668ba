"""The `ac` rule: an AC optimal power flow, priced after Lee, Jeong, Park, Shin and Kim (2006).

minimise    offered cost of MW and Mvar + price cap * shed MW
subject to  at each bus:      P(voltages) = generation - bids served + shed - demand        [price]
                              Q(voltages) = the same in Mvar                                [reactive price]
                              min vm <= vm <= max vm
            for each branch:  MVA or MW at both ends <= rating                              [shadow price]
                              min angle <= angle across it <= max angle
            for each unit:    Mvar limits, and its bands inside its MW limits, ramps and withheld reserve
"""

from typing import Literal

from gridclear.plugin import Auction, Clearing, Network, Options, Review, Rule, Share
from gridclear.toolkit import Floats, in_turn
from gridclear_rules import restarts
from gridclear_rules.ac.answer import blackout, clearing, held_voltages, split_prices
from gridclear_rules.ac.dispatch import Dispatcher
from gridclear_rules.ac.period import Period
from gridclear_rules.ac.pricing_run import priced
from gridclear_rules.ac.shares import shares
from gridclear_rules.network_checks import refuse_nodes


class AcOptions(Options):
    split: Literal["held", "free"] = "held"


class AcDispatch(Rule):
    """Least offered cost on the AC network, with active and reactive nodal prices."""

    name = "ac"
    Options = AcOptions
    solves_ac_opf = True

    def __init__(self, options: AcOptions | None = None) -> None:
        super().__init__(options)
        self._dispatcher: Dispatcher | None = None

    @classmethod
    def reviewed(cls, options: AcOptions, review: Review) -> AcOptions:
        refuse_nodes("an AC rule", review)
        return options

    def warm_periods(self, network: Network) -> int:
        return restarts.periods_for(network, restarts.AC, 288)

    def clear(self, auction: Auction) -> Clearing:
        return in_turn(auction, self._clear)

    def explain(self, auction: Auction, bus: int) -> list[Share]:
        dispatcher, period = self._dispatcher_for(auction), Period(auction, 0, auction.initial_mw)
        if (found := dispatcher.dispatch(period)) is None:
            return []
        held = held_voltages(period, dispatcher.splitter, self.options.split)
        return shares(priced(dispatcher, period, found).prices, dispatcher.splitter, bus, held)

    def _clear(self, auction: Auction, interval: int, previous_mw: Floats) -> Clearing:
        dispatcher, period = self._dispatcher_for(auction), Period(auction, interval, previous_mw)
        if (found := dispatcher.dispatch(period)) is None:
            return blackout(period)
        found = priced(dispatcher, period, found)
        parts = split_prices(period, found.prices, dispatcher.splitter, self.options.split)
        return clearing(period, found, parts)

    def _dispatcher_for(self, auction: Auction) -> Dispatcher:
        if self._dispatcher is None or not self._dispatcher.fits(auction):
            self._dispatcher = Dispatcher(auction)
        return self._dispatcher
