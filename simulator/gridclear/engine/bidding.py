"""Gathering the units' offers for a period."""

import zlib

import numpy as np

from gridclear.agents.bidders import BidRound, checked_bid
from gridclear.engine.plugins import describe
from gridclear.engine.scenario import Scenario
from gridclear.engine.state import State
from gridclear.errors import RunError
from gridclear.market.offers import Offers

STRATEGY_STREAM = 1


class Bidding:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        owners = np.array(scenario.units.owner, dtype=object)
        self._owned = [owners == bidder.owner for bidder in scenario.bidders]
        self._strategies = [bidder.strategy(bidder.options) for bidder in scenario.bidders]

    def take_offers(self, state: State) -> None:
        scenario, period = self._scenario, state.period
        if period in scenario.book.changes:
            state.own_offers = scenario.book.at(period)
        state.offers = state.own_offers
        for bidder, owned, strategy in zip(scenario.bidders, self._owned, self._strategies, strict=True):
            time, stream = scenario.clock.time(period), zlib.crc32(bidder.owner.encode())
            random = np.random.default_rng([scenario.seed, STRATEGY_STREAM, period, stream])
            last_price = state.last_parts[:, state.network.units.bus].sum(axis=0)
            round = BidRound(time, owned, state.own_offers.only(owned), last_price, state.output_mw, random)
            try:
                state.offers = state.offers.replaced(owned, checked_bid(strategy.bid(round), owned))
            except Exception as error:
                who = f"the strategy {strategy.name!r} of {bidder.owner}"
                raise RunError(f"{who} failed at {time} (period {period + 1}): {describe(error)}") from error

    def ahead(self, state: State, intervals: int) -> tuple[Offers, ...]:
        """Offers from now on: the book's changes are known, and strategic bids stand."""
        offers, book = [state.offers], self._scenario.book
        for period in range(state.period + 1, state.period + intervals):
            latest = offers[-1]
            if period in book.changes:
                latest = book.at(period)
                for owned in self._owned:
                    latest = latest.replaced(owned, state.offers)
            offers.append(latest)
        return tuple(offers)
