"""The day-ahead market: its auction, the plan that it hands to real time, and its accounts."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from gridclear.agents.loads import LoadFleet
from gridclear.arrays import Flags, Floats, Ints
from gridclear.engine.auctions import auction_of, constrained
from gridclear.engine.scenario import DayAhead, Scenario
from gridclear.engine.state import DayPlan, Period, Planned, State
from gridclear.engine.tariffs import TariffCalculator
from gridclear.engine.unit_availability import with_weather
from gridclear.market.auction import Auction, Availability
from gridclear.market.clearing import TOLERANCE_MW, Outcome
from gridclear.market.intervals import committed, switching_costs
from gridclear.market.offers import Offers
from gridclear.market.power_flow_inputs import served_share
from gridclear.settlement.accounts import Entry, Statement
from gridclear.settlement.two_settlement import Margins, Position, TwoSettlement

TOLERANCE_COST = 1e-3  # $/h


class DayAheadMarket:
    def __init__(
        self, scenario: Scenario, loads: LoadFleet, tariffs: TariffCalculator, demand_buses: Ints
    ) -> None:
        assert scenario.day_ahead and scenario.units.commitment
        self._scenario, self._loads, self._tariffs = scenario, loads, tariffs
        self.timing: DayAhead = scenario.day_ahead
        self._books = TwoSettlement(
            scenario.network.units.bus, demand_buses, scenario.units.commitment.switchable
        )

    def auction(
        self, state: State, offers_for: Callable[[State, dict[range, Availability]], tuple[Offers, ...]]
    ) -> Auction:
        """On forecasts alone, each interval at the mean of its periods, with equipment as it stands now."""
        scenario, loads, step, first = (
            self._scenario,
            self._loads,
            self.timing.periods_per_interval,
            state.period,
        )
        end = min(
            first + self.binding_intervals(state) * step + self.timing.lookahead_periods, scenario.horizon
        )
        spans = [range(start, min(start + step, end)) for start in range(first, end, step)]
        mw, mvar = np.array(
            [np.mean([loads.day_ahead(each) for each in span], axis=0) for span in spans]
        ).swapaxes(0, 1)
        now, required = auction_of(scenario, state, loads, (state.offers,)), scenario.requirements
        assert state.equipment and state.status
        stop_cost = state.status.stop_cost * state.equipment.online  # a trip is no stop
        available = {span: with_weather(scenario, state.equipment, span, False) for span in spans}
        auction = replace(
            now,
            hours=now.hours * step,
            demand_mw=mw + state.step_mw + loads.shunt_mw,
            demand_mvar=mvar + state.step_mvar,
            loss_mw=np.array(
                [loads.loss_mw(span).mean() if state.loss_mw is None else state.loss_mw for span in spans]
            ),
            offers=offers_for(state, available),
            availability=tuple(available.values()),
            initial_mw=state.output_mw,
            ramp_up_mw=now.ramp_up_mw * step,
            ramp_down_mw=now.ramp_down_mw * step,
            required_mw=required.by_name(spans) if required else None,
            storage=state.storage,
            commitment=replace(state.status, stop_cost=stop_cost),
        )
        return constrained(scenario, auction, first)

    def binding_intervals(self, state: State) -> int:
        periods = min(self.timing.window_periods, self._scenario.clock.periods - state.period)
        return -(-periods // self.timing.periods_per_interval)

    def plan(self, state: State, auction: Auction, outcome: Outcome) -> DayPlan:
        online, cost = committed(auction, outcome), switching_costs(auction, outcome) / auction.hours
        limited = auction if self._scenario.settlement.is_nodal else _with_edges(auction, outcome)
        positions = tuple(
            self._position(limited, outcome, at, online[at], cost[at])
            for at in range(self.binding_intervals(state))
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


def _with_edges(auction: Auction, outcome: Outcome) -> Auction:
    """With each unit's capacity cut where it has just started or is about to stop, as in real time."""
    terms, online, limited = auction.commitment, committed(auction, outcome), []
    assert terms
    status = np.vstack([terms.on | np.isnan(auction.initial_mw), online, online[-1]])
    for at, units in enumerate(auction.availability):
        edge_mw = terms.edge_mw(units.min_mw, auction.ramp_up_mw, auction.ramp_down_mw)
        most_mw = np.where(status[[at, at + 2]], np.inf, edge_mw).min(axis=0).clip(outcome.mw[at])
        limited.append(replace(units, max_mw=np.minimum(units.max_mw, most_mw)))
    return replace(auction, availability=tuple(limited))
