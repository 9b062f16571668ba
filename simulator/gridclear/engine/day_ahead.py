"""The day-ahead market: the plan that it hands to real time, and its accounts."""

from collections.abc import Sequence

import numpy as np

from gridclear.arrays import Flags, Floats, Ints
from gridclear.engine.auctions import binding_intervals
from gridclear.engine.scenario import DayAhead, Scenario
from gridclear.engine.state import DayPlan, Period, Planned, State
from gridclear.engine.tariffs import TariffCalculator
from gridclear.engine.unit_availability import with_weather
from gridclear.market.auction import Auction
from gridclear.market.clearing import TOLERANCE_MW, Outcome
from gridclear.market.intervals import committed, switching_costs, within_edges
from gridclear.market.power_flow_inputs import served_share
from gridclear.settlement.accounts import Entry, Statement
from gridclear.settlement.two_settlement import Margins, Position, TwoSettlement

TOLERANCE_COST = 1e-3  # $/h


class DayAheadMarket:
    def __init__(self, scenario: Scenario, tariffs: TariffCalculator, demand_buses: Ints) -> None:
        assert scenario.day_ahead and scenario.units.commitment
        self._scenario, self._tariffs = scenario, tariffs
        self.timing: DayAhead = scenario.day_ahead
        self._books = TwoSettlement(
            scenario.network.units.bus, demand_buses, scenario.units.commitment.switchable
        )

    def plan(self, state: State, auction: Auction, outcome: Outcome) -> DayPlan:
        online, cost = committed(auction, outcome), switching_costs(auction, outcome) / auction.hours
        limited = auction if self._scenario.settlement.is_nodal else within_edges(auction, online, outcome.mw)
        positions = tuple(
            self._position(limited, outcome, at, online[at], cost[at])
            for at in range(binding_intervals(self._scenario, state.period))
        )
        state.planned = Planned(auction, outcome, positions)
        return DayPlan(state.period, self.timing.periods_per_interval, online, outcome.mw, positions)

    def _position(
        self, auction: Auction, outcome: Outcome, at: int, online: Flags, switching_cost: Floats
    ) -> Position:
        scenario, network = self._scenario, auction.network
        unit_mw, parts, demand_mw = outcome.mw[at], outcome.parts[at], outcome.demand_mw[at]
        demand_mw = demand_mw * served_share(demand_mw, outcome.curtailed_mw[at])
        none, unit_parts = np.zeros((2, len(unit_mw))), parts[:, network.units.bus]
        energy_cost = auction.offers[at].cost(unit_mw, online)
        cost = energy_cost + switching_cost
        position = Position(
            unit_mw,
            demand_mw,
            none,
            unit_parts,
            parts,
            none,
            cost,
            energy_cost,
            switching_cost,
            network.island,
        )
        if not scenario.settles_day_ahead:
            zero = 0 * unit_mw
            return position._replace(unit_mw=zero, demand_mw=0 * demand_mw, cost=zero, switching_cost=zero)
        if not scenario.settlement.is_nodal:
            tariff, _ = self._tariffs.tariff(auction, outcome, unit_mw, demand_mw, at)
            position = position._replace(parts=tariff.parts, unit_parts=tariff.unit_parts, tariff=tariff)
        if scenario.has_extensions:
            position = position._replace(extension_mw=outcome.constraints[at].injection_mw)
        for held in outcome.reserve[at : at + 1]:
            position = position._replace(reserve_mw=held.mw, reserve_price=held.price, cost=cost + held.cost)
        if outcome.services:
            sold = {name: service.during(slice(at, at + 1)) for name, service in outcome.services.items()}
            offered = sum(service.cost[0] for service in sold.values())
            position = position._replace(services=sold, cost=position.cost + offered)
        return position

    def switching_cost(self, state: State, period: Period) -> Floats:
        """$ by unit. A trip is no stop."""
        assert state.status
        online = period.auction.availability[0].online
        return state.status.switching_cost(online) * (online | period.in_service)

    def note_failures(self, state: State, period: Period) -> None:
        """Of the period that ends: the units that fell short of their schedule by their own fault."""
        plan, auction, status, equipment = state.plan, period.auction, state.status, state.equipment
        assert plan and status and equipment
        position, planned = plan.position(state.period), plan.status(state.period)[0]
        mw = plan.mw[plan.interval(state.period)]
        reach_mw = np.fmin(auction.availability[0].max_mw, auction.initial_mw + auction.ramp_up_mw)
        is_slow = state.behind & (reach_mw < mw - TOLERANCE_MW)
        is_down = state.behind & ~status.on  # so that a start is a restart, and a stop costs nothing
        lacks = ~state.availability.online | is_slow | self._falls_short(state, period, mw, position)
        is_owed_a_stop, runs = ~planned & (position.switching_cost != 0), auction.availability[0].online
        trips = np.where(period.in_service, runs & ~equipment.online, status.on)
        state.behind = (planned & (lacks | is_down)) | (is_owed_a_stop & (is_down | trips))
        # Where nothing was sold there is nothing to buy back, and only a restart is its own cost.
        state.failed = state.failed | (state.behind & ((is_down & runs) | self._scenario.settles_day_ahead))

    def _falls_short(self, state: State, period: Period, mw: Floats, position: Position) -> Flags:
        """By unit: whether it no longer has, or no longer offers as cheaply, what it was scheduled for."""
        assert state.equipment
        able = with_weather(self._scenario, state.equipment, range(state.period, state.period + 1), True)
        able_mw, offers = np.minimum(able.max_mw, period.meters.least_capacity_mw), period.auction.offers[0]
        falls_short: Flags = (
            (able_mw < mw + position.reserve_mw[0] - TOLERANCE_MW)
            | (offers.reach_mw[1] < mw - TOLERANCE_MW)
            | (offers.cost(mw) > position.energy_cost + TOLERANCE_COST)
        )
        return falls_short

    def settle(self, state: State, metered: Statement, entries: Sequence[Entry]) -> Statement:
        """For the trading period that has just ended."""
        clock, plan = self._scenario.clock, state.plan
        assert plan
        positions = [plan.booked(each) for each in range(state.period - len(entries), state.period)]
        closes = state.period == clock.periods or not state.period % self.timing.window_periods
        statement, state.margins = self._books.settle(
            metered, entries, positions, clock.hours, state.margins or Margins.none(), state.failed, closes
        )
        state.failed = False
        return statement
