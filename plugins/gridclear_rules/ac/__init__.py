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

import numpy as np

from gridclear.plugin import Auction, Clearing, Options, PriceSplitter, Rule, Share
from gridclear_rules.ac.answer import blackout, clearing, held_voltages, split_prices
from gridclear_rules.ac.dispatch import Dispatcher
from gridclear_rules.ac.period import Period
from gridclear_rules.ac.shares import shares
from gridclear_rules.intervals import stacked


class AcOptions(Options):
    split: Literal["held", "free"] = "held"


class AcDispatch(Rule):
    """Least offered cost on the AC network, with active and reactive nodal prices."""

    name = "ac"
    Options = AcOptions

    def __init__(self, options: AcOptions | None = None) -> None:
        super().__init__(options)
        self._model: tuple[Dispatcher, PriceSplitter] | None = None

    def clear(self, auction: Auction) -> Clearing:
        """Intervals clear one after another, each ramping from the one before."""
        dispatcher, splitter = self._model_for(auction)
        cleared, previous_mw = [], auction.initial_mw
        for interval in range(auction.intervals):
            period = Period(auction, interval, previous_mw)
            found = dispatcher.dispatch(period)
            cleared.append(
                clearing(period, found, split_prices(period, found.prices, splitter, self.options.split))
                if found
                else blackout(period)
            )
            previous_mw = np.asarray(cleared[-1].mw)
        return stacked(cleared)

    def explain(self, auction: Auction, bus: int) -> list[Share]:
        (dispatcher, splitter), period = self._model_for(auction), Period(auction, 0, auction.initial_mw)
        found = dispatcher.dispatch(period)
        return (
            shares(found.prices, splitter, bus, held_voltages(period, splitter, self.options.split))
            if found
            else []
        )

    def _model_for(self, auction: Auction) -> tuple[Dispatcher, PriceSplitter]:
        if self._model is None or not self._model[0].fits(auction):
            dispatcher = Dispatcher(auction)
            self._model = (
                dispatcher,
                PriceSplitter(auction.network, dispatcher.rows.equations, auction.references),
            )
        return self._model
