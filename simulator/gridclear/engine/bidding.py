"""Gathering the units' offers for a period."""

import hashlib
import zlib
from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import fields, replace

import numpy as np

from gridclear.agents.bidders import BidRound, OfferBook, Search, checked_bid
from gridclear.arrays import Flags, Floats
from gridclear.engine.checkpoint.serialisation import Serialiser
from gridclear.engine.plugins import PLUGIN_FAULTS, describe, set_up
from gridclear.engine.scenario import Scenario
from gridclear.engine.state import State
from gridclear.engine.trial_offers import Trials
from gridclear.engine.unit_availability import able
from gridclear.errors import RunError
from gridclear.market.auction import Auction, Availability
from gridclear.market.offers import Offers
from gridclear.settlement.accounts import Accounts

STRATEGY_STREAM = 1


class Bidding:
    def __init__(self, scenario: Scenario, accounts: Accounts, coming: Callable[[], Auction]) -> None:
        """`coming` gives the auction of the period that begins, for owners to try offers in."""
        self._scenario, self._accounts, self._coming = scenario, accounts, coming
        owners = np.array(scenario.units.owner, dtype=object)
        self._owned = [owners == bidder.owner for bidder in scenario.bidders]
        self.strategies = [set_up(bidder.strategy, bidder.options) for bidder in scenario.bidders]

    def take_offers(self, state: State) -> None:
        scenario, standing = self._scenario, state.offers
        if state.period in scenario.book.changes:
            take_own_costs(scenario, state)
        state.offers = steered(state, state.own_offers)
        if not self.strategies:
            return
        trials, responding = self._trials(state), []
        for index, strategy in enumerate(self.strategies):
            if strategy.responds:
                state.offers = state.offers.replaced(self._owned[index], standing)
                responding.append(index)
        for index, strategy in enumerate(self.strategies):
            if not strategy.responds:
                self._ask(index, state, trials, state.last_profit)
        if responding:
            state.search = self._search(responding, state, trials)
        state.last_profit = None

    def _trials(self, state: State) -> Trials:
        def ahead(offers: Offers, intervals: int) -> tuple[Offers, ...]:
            return self.ahead(replace(state, offers=offers), intervals)

        return Trials(self._scenario, self._accounts, state, self._coming, ahead)

    def _search(self, responding: list[int], state: State, trials: Trials) -> Search:
        """Owners answer in turn, until a pass ends at offers that an earlier one ended at."""
        seen = {_digest(state.offers): 0}
        for passes in range(1, self._scenario.most_passes + 1):
            for index in responding:
                self._ask(index, state, trials, state.last_profit if passes == 1 else None)
            if length := passes - seen.setdefault(_digest(state.offers), passes):
                return Search("converged", passes) if length == 1 else Search("cycle", passes, length)
        return Search("unfinished", self._scenario.most_passes)

    def _ask(self, index: int, state: State, trials: Trials, last_profit: Floats | None) -> None:
        units = state.availability
        if self._scenario.stages and state.equipment:  # whatever is committed, as it was for that market
            units = able(self._scenario, state.equipment, range(state.period, state.period + 1), True)
        round = self._round(index, state, trials, state.period, state.own_offers, units)
        bid = self._with_bid(index, replace(round, last_profit=last_profit), state, state.offers)
        state.offers = steered(state, bid)

    def day_ahead(self, state: State, available: dict[range, Availability]) -> tuple[Offers, ...]:
        """For the intervals that span these periods. Owners bid for each, on what it has."""
        trials, found = self._trials(state), []
        for periods, units in available.items():
            offers = own = self._scenario.book.expected(periods)
            for index in range(len(self.strategies)):
                round = self._round(index, state, trials, periods[0], own, units)
                round = replace(round, memory=deepcopy(round.memory), is_day_ahead=True)
                offers = self._with_bid(index, round, state, offers)
            found.append(steered(state, offers))
        return tuple(found)

    def _round(
        self, index: int, state: State, trials: Trials, period: int, own: Offers, units: Availability
    ) -> BidRound:
        scenario, others = self._scenario, state.offers
        owner, owned = scenario.bidders[index].owner, self._owned[index]

        def profit_of(offers: Offers) -> float:
            return float(trials.profit(others.replaced(owned, checked_bid(offers, owned)))[owned].sum())

        return BidRound(
            time=scenario.clock.time(period),
            owned=owned,
            offers=own.only(owned),
            last_price=state.last_parts[:, state.network.units.bus].sum(axis=0),
            last_mw=state.output_mw,
            random=np.random.default_rng(
                [scenario.seed, STRATEGY_STREAM, period, zlib.crc32(owner.encode())]
            ),
            availability=units,
            last_profit=None,
            memory=state.memory.setdefault(owner, {}),
            profit_of=profit_of,
        )

    def _with_bid(self, index: int, round: BidRound, state: State, offers: Offers) -> Offers:
        strategy = self.strategies[index]
        try:
            offers = offers.replaced(round.owned, checked_bid(strategy.bid(round), round.owned))
            Serialiser({}).pack(round.memory, "memory")  # now, and not hours later at a checkpoint
        except PLUGIN_FAULTS as error:
            who = f"the strategy {strategy.name!r} of {self._scenario.bidders[index].owner}"
            raise RunError(
                f"{who} failed at {round.time} (period {state.period + 1}): {describe(error)}"
            ) from error
        return offers

    def sampled(self, state: State, spans: Sequence[range]) -> tuple[Offers, ...]:
        """Those that will stand as each span begins."""
        offers = self.ahead(state, spans[-1].start - state.period + 1)
        return tuple(offers[span.start - state.period] for span in spans)

    def ahead(self, state: State, intervals: int) -> tuple[Offers, ...]:
        return offers_ahead(self._scenario.book, self._owned, state, intervals)


def take_own_costs(scenario: Scenario, state: State) -> None:
    """Units' own bands and start costs, as they stand in the state's period."""
    state.own_offers = scenario.book.at(state.period)
    if scenario.fuels and state.status:
        state.status = replace(state.status, start_cost=scenario.fuels.start_cost(state.period))


def steered(state: State, offers: Offers) -> Offers:
    return offers if state.steered is None else offers.replaced(state.is_steered, state.steered)


def offers_ahead(
    book: OfferBook, strategic: Sequence[Flags], state: State, intervals: int
) -> tuple[Offers, ...]:
    """Offers from now on: the book's changes are known, and an owner's bids stand if they depart from it."""
    offers = [state.offers]
    for period in range(state.period + 1, state.period + intervals):
        latest = offers[-1]
        if period in book.changes:
            latest = steered(state, book.at(period))
            for owned in strategic:
                if _digest(state.offers.only(owned)) != _digest(state.own_offers.only(owned)):
                    latest = latest.replaced(owned, state.offers)
        offers.append(latest)
    return tuple(offers)


def _digest(offers: Offers) -> bytes:
    return hashlib.sha256(
        b"".join(np.asarray(getattr(offers, each.name)).tobytes() for each in fields(offers))
    ).digest()
