"""What a set of offers would earn, worked out apart from the real schedules."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from gridclear.arrays import Floats
from gridclear.engine.bookkeeping import positions_held
from gridclear.engine.clearing import outcome_of
from gridclear.engine.feed_forward import with_plan_values
from gridclear.engine.physics.metering import reactive_entry
from gridclear.engine.plugins import set_up
from gridclear.engine.scenario import Scenario, Schedule
from gridclear.engine.state import Meters, Period, State
from gridclear.engine.tariffs import TariffCalculator, at_tariff
from gridclear.market.auction import Auction
from gridclear.market.clearing import Outcome
from gridclear.market.offers import Offers
from gridclear.market.rule import Rule
from gridclear.settlement.accounts import Accounts, Entry
from gridclear.settlement.ledger import Ledger


class Trials:
    """For one round of offers. Its rules are its own, so no warm start of the run is disturbed."""

    def __init__(
        self,
        scenario: Scenario,
        accounts: Accounts,
        state: State,
        coming: Callable[[], Auction],
        ahead: Callable[[Offers, int], tuple[Offers, ...]],
    ) -> None:
        """`ahead` gives the offers of so many periods, were these to be made now."""
        self._ahead = ahead
        self._scenario, self._accounts, self._own, self._coming = scenario, accounts, state.own_offers, coming
        self._state, self._positions = state, positions_held(scenario, state)
        self._position = next((each for each in self._positions if each.is_sold), None)
        self._rules: dict[str, Rule] = {}

    @cached_property
    def _auction(self) -> Auction:
        return self._coming()

    @cached_property
    def _tariffs(self) -> TariffCalculator:
        return TariffCalculator(self._scenario, self._clear)

    def profit(self, offers: Offers) -> Floats:
        """$/h by unit, if the forecast came true and every unit followed its target."""
        scenario, auction = self._scenario, self._with(self._auction, (offers,))
        if outlook := auction.outlook:
            auction = replace(auction, outlook=self._with(outlook, self._ahead(offers, outlook.intervals)))
        outcome = self._clear(scenario.real_time, auction)
        mw, demand_mw = outcome.mw[0], outcome.demand_mw[0] - outcome.curtailed_mw[0]
        cost = self._own.cost(mw, auction.availability[0].online)
        reactive = reactive_entry(Period(auction, outcome, Meters(0)))
        entry = Entry(outcome.parts[0], np.zeros(len(demand_mw)), mw, demand_mw, cost, cost, reactive)
        if outcome.reserve:
            entry = entry._replace(reserve=outcome.reserve[0])
        if outcome.services:
            entry = entry._replace(services=outcome.services)
        if not scenario.settlement.is_nodal:
            entry = at_tariff(entry, self._tariffs.tariff(auction, outcome, mw, demand_mw)[0], self._position)
        entry, stages = entry._replace(positions=self._positions), [stage.name for stage in scenario.stages]
        statement = self._accounts.settle([entry], hours=1)
        if self._position:
            statement = Ledger(self._accounts, stages, scenario.units.is_virtual).settle(
                statement, [entry], 1
            )
        return statement.profit

    def _with(self, auction: Auction, offers: tuple[Offers, ...]) -> Auction:
        return with_plan_values(
            self._scenario, self._state, replace(auction, offers=offers, at_plan_value=None)
        )

    def _clear(self, schedule: Schedule, auction: Auction) -> Outcome:
        if schedule.name not in self._rules:
            self._rules[schedule.name] = set_up(schedule.rule, schedule.options)
        return outcome_of(self._rules[schedule.name], auction, schedule.lookahead)
