"""The processes of a run, on one SimPy clock."""

from collections.abc import Callable, Generator
from functools import partial
from typing import Any

import numpy as np
import simpy

from gridclear.agents.loads import LoadFleet
from gridclear.arrays import Ints
from gridclear.engine import metering
from gridclear.engine.bidding import Bidding
from gridclear.engine.clock import Moment, Phase
from gridclear.engine.events import LoadStep
from gridclear.engine.plugins import Plugins, describe
from gridclear.engine.records import PeriodRecord, Recorder
from gridclear.engine.scenario import Scenario, Schedule
from gridclear.engine.state import Meters, Period, State
from gridclear.errors import RunError
from gridclear.market.auction import Auction
from gridclear.market.clearing import Outcome, checked, violations_of
from gridclear.market.settlement import BALANCING, DEMAND_PREFIX, OPERATOR, Ledger

Process = Generator[simpy.Event, None, None]


class Simulation:
    def __init__(self, scenario: Scenario, plugins: Plugins, recorder: Recorder) -> None:
        self.scenario, self._plugins, self._recorder = scenario, plugins, recorder
        self.state = initial_state(scenario)
        self._env = simpy.Environment()
        self._loads = LoadFleet(scenario.network.buses, scenario.demand, scenario.forecast_error)
        self._demand_buses = demand_buses(scenario)
        demands = (f"{DEMAND_PREFIX}{number}" for number in scenario.network.buses.number[self._demand_buses])
        self._participants = (*scenario.units.name, *demands, BALANCING, OPERATOR)
        try:
            self._bidding = Bidding(scenario)
            self._rules = {
                each.name: each.rule(each.options) for each in (scenario.real_time, *scenario.advisory)
            }
        except Exception as error:
            raise RunError(f"a rule or strategy could not be set up: {describe(error)}") from error

    def run(self) -> None:
        scenario, clock = self.scenario, self.scenario.clock
        starts, ends = range(clock.periods), range(1, clock.periods + 1)
        trading_ends = [*ends[clock.periods_per_trading - 1 : -1 : clock.periods_per_trading], clock.periods]
        processes = [
            self._repeat(ends, Phase.METER, self._meter),
            self._repeat(trading_ends, Phase.SETTLE, self._settle),
            self._play_events(),
            self._repeat(starts, Phase.OFFER, partial(self._bidding.take_offers, self.state)),
            self._repeat(starts, Phase.FORECAST, self._forecast),
            *(
                self._repeat(starts[:: s.intervals], Phase.ADVISE, partial(self._advise, s))
                for s in scenario.advisory
            ),
            self._repeat(starts, Phase.DISPATCH, self._dispatch),
            self._repeat(starts, Phase.FOLLOW, self._follow),
        ]
        for process in processes:
            self._env.process(process)
        self.notify("gridclear_run_started", network=scenario.network, periods=clock.periods)
        self._env.run()

    def notify(self, hook: str, **arguments: Any) -> None:
        try:
            getattr(self._plugins.hook, hook)(**arguments)
        except Exception as error:
            when = f"after {self.state.period} periods"
            raise RunError(f"an observer's {hook} failed {when}: {describe(error)}") from error

    def _repeat(self, boundaries: range | list[int], phase: Phase, action: Callable[[], None]) -> Process:
        for boundary in boundaries:
            yield Moment(self._env, boundary * self.scenario.clock.dispatch_seconds, phase)
            action()

    def _play_events(self) -> Process:
        state, scenario = self.state, self.scenario
        while state.next_event < len(scenario.events):
            event = scenario.events[state.next_event]
            yield Moment(self._env, event.seconds, Phase.EVENTS)
            if state.open:
                metering.read_meters(state, state.open, self._loads.shunt_mw, event.seconds)
            before = state.network
            event.apply(state)
            if state.network is not before:
                state.references = state.network.references(scenario.reference_bus)
            if state.open:
                metering.respond_to_event(state, state.open, scenario.units)
            state.next_event += 1

    def _forecast(self) -> None:
        self.state.load_mw = self._loads.actual(self.state.period)[0]
        self.state.forecast = self._loads.forecast(self.state.period)

    def _dispatch(self) -> None:
        state = self.state
        auction, outcome = self._clear(self.scenario.real_time)
        state.open = Period(auction, outcome, Meters(state.period * self.scenario.clock.dispatch_seconds))

    def _advise(self, schedule: Schedule) -> None:
        self._recorder.schedule_cleared(schedule.name, self.state.period, *self._clear(schedule))

    def _clear(self, schedule: Schedule) -> tuple[Auction, Outcome]:
        auction = self._auction(min(schedule.intervals, self.scenario.clock.periods - self.state.period))
        try:
            return auction, checked(self._rules[schedule.name].clear(auction), auction)
        except Exception as error:
            when = f"at {auction.time} (period {self.state.period + 1})"
            raise RunError(f"the rule {schedule.rule.name!r} failed {when}: {describe(error)}") from error

    def _auction(self, intervals: int) -> Auction:
        state, scenario, units = self.state, self.scenario, self.scenario.units
        periods = range(state.period, state.period + intervals)
        mw, mvar = zip(state.forecast, *map(self._loads.forecast, periods[1:]), strict=True)
        return Auction(
            time=scenario.clock.time(state.period),
            hours=scenario.clock.hours,
            network=state.network,
            references=state.references,
            price_cap=scenario.price_cap,
            price_floor=scenario.price_floor,
            flow_limit=scenario.flow_limit,
            demand_mw=np.array(mw) + (state.step_mw + self._loads.shunt_mw),
            demand_mvar=np.array(mvar) + state.step_mvar,
            loss_mw=np.array([self._loads.loss_mw(period) for period in periods]),
            offers=self._bidding.ahead(state, intervals),
            online=np.array([state.online] * intervals),
            min_mw=np.array([state.network.units.min_mw] * intervals),
            max_mw=np.array([state.max_mw] * intervals),
            initial_mw=state.output_mw,
            ramp_up_mw=units.ramp_up_mw,
            ramp_down_mw=units.ramp_down_mw,
            withheld_mw=units.withheld_mw,
            link_offers=scenario.link_offers,
            reactive_offers=scenario.reactive_offers,
        )

    def _follow(self) -> None:
        state, fleet, period = self.state, self.scenario.units, self._open_period()
        target, limits = period.outcome.mw[0], (state.network.units.min_mw, state.max_mw)
        state.output_mw = fleet.follow(
            target, state.output_mw, limits, state.online, period.outcome.violations
        )
        period.violations += violations_of("target_missed", fleet.name, np.abs(target - state.output_mw))

    def _meter(self) -> None:
        state, clock, period = self.state, self.scenario.clock, self._open_period()
        metering.read_meters(state, period, self._loads.shunt_mw, (state.period + 1) * clock.dispatch_seconds)
        meters, parts, hours = period.meters, period.outcome.parts[0], clock.hours
        unit_mw, demand_mw = np.asarray(meters.unit_mw), np.asarray(meters.demand_mw)
        balancing_mwh = metering.balancing_mw(state, period) * hours
        state.ledger.post(parts, state.network.units.bus, unit_mw * hours, demand_mw * hours, balancing_mwh)
        state.ledger.offer_cost += meters.offer_cost * hours
        state.ledger.own_cost += meters.own_cost * hours
        metering.post_reactive(state, period)
        violations = (*period.outcome.violations, *period.violations, *metering.interruptions(state, period))
        record = PeriodRecord(state.period, period.auction, period.outcome, unit_mw, demand_mw, violations)
        state.period, state.open, state.last_price = state.period + 1, None, parts.sum(axis=0)
        self._recorder.period_ended(record)
        self.notify("gridclear_period_ended", period=record)

    def _settle(self) -> None:
        state, clock = self.state, self.scenario.clock
        statement = state.ledger.statement(self._participants, self._demand_buses)
        state.ledger = Ledger.empty(
            len(state.network.units), len(state.network.buses), self.scenario.pay_reactive
        )
        first = (state.period - 1) // clock.periods_per_trading * clock.periods_per_trading
        self._recorder.trading_settled(first, statement)
        self.notify("gridclear_trading_settled", time=clock.time(first), statement=statement)

    def _open_period(self) -> Period:
        assert self.state.open is not None, "the phases put a dispatch first"
        return self.state.open


def initial_state(scenario: Scenario) -> State:
    network, offers = scenario.network, scenario.book.at(0)
    buses = len(network.buses)
    return State(
        network=network,
        references=network.references(scenario.reference_bus),
        online=network.units.in_service,
        max_mw=network.units.max_mw,
        output_mw=np.where(network.units.in_service, scenario.units.initial_mw, 0),
        step_mw=np.zeros(buses),
        step_mvar=np.zeros(buses),
        last_price=np.full(buses, np.nan),
        own_offers=offers,
        offers=offers,
        ledger=Ledger.empty(len(network.units), buses, scenario.pay_reactive),
    )


def demand_buses(scenario: Scenario) -> Ints:
    """The buses that have fixed demand at any time of the run."""
    buses = scenario.network.buses
    has_demand = buses.in_service & ((buses.load_mw != 0) | (buses.load_mvar != 0) | (buses.shunt_mw != 0))
    has_demand[scenario.demand.named_buses] = True
    has_demand[[event.bus for event in scenario.events if isinstance(event, LoadStep)]] = True
    return np.flatnonzero(has_demand)
