"""The processes of a run, on one SimPy clock."""

import gc
from collections.abc import Callable, Generator, Iterable
from functools import partial
from typing import Any

import numpy as np
import simpy

from gridclear.agents.loads import LoadFleet
from gridclear.arrays import Ints
from gridclear.engine import metering
from gridclear.engine.auctions import auction_of
from gridclear.engine.bidding import Bidding
from gridclear.engine.clock import Moment, Phase
from gridclear.engine.closed_loop import ClosedLoop
from gridclear.engine.deployment import deploy, stand_by
from gridclear.engine.events import LoadStep
from gridclear.engine.plugins import Plugins, describe
from gridclear.engine.pool import pool_entry
from gridclear.engine.records import PeriodRecord, Recorder
from gridclear.engine.scenario import Scenario, Schedule
from gridclear.engine.state import Meters, Period, State
from gridclear.errors import RunError
from gridclear.market.auction import Auction, Availability
from gridclear.market.clearing import Outcome, checked, violations_of
from gridclear.market.settlement import Accounts, Entry

Process = Generator[simpy.Event, None, None]
OBJECTS_BETWEEN_COLLECTIONS = 50_000


class Simulation:
    def __init__(self, scenario: Scenario, plugins: Plugins, recorder: Recorder) -> None:
        self.scenario, self._plugins, self._recorder = scenario, plugins, recorder
        self.state = initial_state(scenario)
        self._env = simpy.Environment()
        self._loads = LoadFleet(scenario.network.buses, scenario.demand, scenario.forecast_error)
        funding = scenario.pool.funding if scenario.pool else None
        self._accounts = Accounts(scenario.network, demand_buses(scenario), scenario.pay_reactive, funding)
        plant = scenario.plant if scenario.physics.closed_loop else None
        self._loop = plant and ClosedLoop(scenario, plant)
        try:
            self._bidding = Bidding(scenario)
            self._rules = {each.name: each.rule(each.options) for each in scenario.schedules}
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
            self._repeat(
                filter(scenario.takes_offers, starts),
                Phase.OFFER,
                partial(self._bidding.take_offers, self.state),
            ),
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
        # Buffered periods hold no cycles, and searching them again and again is a tenth of the work.
        usual = gc.get_threshold()
        gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
        try:
            self._env.run()
        finally:
            gc.set_threshold(*usual)

    def notify(self, hook: str, **arguments: Any) -> None:
        if hook not in self._plugins.implemented:
            return
        try:
            getattr(self._plugins.hook, hook)(**arguments)
        except Exception as error:
            when = f"after {self.state.period} periods"
            raise RunError(f"an observer's {hook} failed {when}: {describe(error)}") from error

    def _repeat(self, boundaries: Iterable[int], phase: Phase, action: Callable[[], None]) -> Process:
        for boundary in boundaries:
            yield Moment(self._env, boundary * self.scenario.clock.dispatch_seconds, phase)
            action()

    def _play_events(self) -> Process:
        state, scenario = self.state, self.scenario
        while state.next_event < len(scenario.events):
            event = scenario.events[state.next_event]
            yield Moment(self._env, event.seconds, Phase.EVENTS)
            if state.open:
                self._read_meters(state.open, event.seconds)
            before = state.network
            event.apply(state)
            if state.standby:
                deploy(state, event)
            if state.network is not before:
                state.references = state.network.references(scenario.reference_bus)
            state.next_event += 1
            later = scenario.events[state.next_event : state.next_event + 1]
            if state.open and not (later and later[0].seconds == event.seconds):
                if self._loop:
                    self._loop.respond_to_events(state, state.open)
                else:
                    metering.respond_to_events(state, state.open, scenario.units)

    def _forecast(self) -> None:
        state = self.state
        actual = self._loads.actual(state.period)
        state.load_mw, state.forecast = actual[0], self._loads.forecast(state.period, actual)

    def _dispatch(self) -> None:
        state = self.state
        auction, outcome = self._clear(self.scenario.real_time)
        if outcome.reserve or state.standby:
            stand_by(state, outcome)
        state.open = Period(auction, outcome, Meters(state.period * self.scenario.clock.dispatch_seconds))

    def _advise(self, schedule: Schedule) -> None:
        self._recorder.schedule_cleared(schedule.name, self.state.period, *self._clear(schedule))

    def _clear(self, schedule: Schedule) -> tuple[Auction, Outcome]:
        intervals = min(schedule.intervals, self.scenario.clock.periods - self.state.period)
        auction = auction_of(
            self.scenario, self.state, self._loads, self._bidding.ahead(self.state, intervals)
        )
        return auction, self._outcome(schedule, auction)

    def _outcome(self, schedule: Schedule, auction: Auction) -> Outcome:
        try:
            return checked(self._rules[schedule.name].clear(auction), auction)
        except Exception as error:
            when = f"at {auction.time} (period {self.state.period + 1})"
            raise RunError(f"the rule {schedule.rule.name!r} failed {when}: {describe(error)}") from error

    def _follow(self) -> None:
        state, fleet, period = self.state, self.scenario.units, self._open_period()
        target = period.outcome.mw[0]
        state.output_mw = fleet.follow(target, state.output_mw, state.availability, period.outcome.violations)
        period.violations += violations_of("target_missed", fleet.name, np.abs(target - state.output_mw))
        if self._loop:
            self._loop.follow(state, period, self._loads.actual(state.period))

    def _read_meters(self, period: Period, seconds: float) -> None:
        if self._loop:
            self._loop.read_meters(self.state, period, seconds)
        else:
            metering.read_meters(self.state, period, self._loads.shunt_mw, seconds)

    def _meter(self) -> None:
        state, clock, period = self.state, self.scenario.clock, self._open_period()
        self._read_meters(period, (state.period + 1) * clock.dispatch_seconds)
        means, parts = period.meters.means, period.outcome.parts[0]
        measured = uniform_price = None
        if self._loop:  # governors have made up the gap, and are paid for it as metered
            measured, no_balancing = self._loop.measured(state, period), np.zeros(parts.shape[1])
            entry = Entry(parts, no_balancing, *means, self._loop.reactive_entry(period, measured.means))
        else:
            entry = Entry(
                parts, metering.balancing_mw(state, period), *means, metering.reactive_entry(period)
            )
        if period.outcome.reserve:
            entry = entry._replace(reserve=period.outcome.reserve[0])
        if self.scenario.pool:
            entry, cleared = pool_entry(self.scenario.pool, period, entry, self._outcome)
            uniform_price = entry.parts[0]
            for name, (auction, outcome) in cleared.items():
                self._recorder.schedule_cleared(name, state.period, auction, outcome)
        state.unsettled.append(entry)
        violations = (*period.outcome.violations, *period.violations, *metering.interruptions(state, period))
        record = PeriodRecord(
            state.period,
            period.auction,
            period.outcome,
            means.unit_mw,
            means.demand_mw,
            state.output_mw,
            violations,
            uniform_price,
            measured,
        )
        state.period, state.open, state.last_parts = state.period + 1, None, entry.parts
        self._recorder.period_ended(record)
        self.notify("gridclear_period_ended", period=record)

    def _settle(self) -> None:
        state, clock = self.state, self.scenario.clock
        first, statement = (
            state.period - len(state.unsettled),
            self._accounts.settle(state.unsettled, clock.hours),
        )
        state.unsettled = []
        self._recorder.trading_settled(first, statement)
        self.notify("gridclear_trading_settled", time=clock.time(first), statement=statement)

    def _open_period(self) -> Period:
        assert self.state.open is not None, "the phases put a dispatch first"
        return self.state.open


def initial_state(scenario: Scenario) -> State:
    network, offers = scenario.network, scenario.book.at(0)
    buses, units = len(network.buses), network.units
    return State(
        network=network,
        references=network.references(scenario.reference_bus),
        availability=Availability(units.in_service, units.min_mw, units.max_mw, scenario.units.withheld_mw),
        output_mw=np.where(network.units.in_service, scenario.units.initial_mw, 0),
        step_mw=np.zeros(buses),
        step_mvar=np.zeros(buses),
        last_parts=np.full((1, buses), np.nan),
        own_offers=offers,
        offers=offers,
    )


def demand_buses(scenario: Scenario) -> Ints:
    """The buses that have fixed demand at any time of the run."""
    buses = scenario.network.buses
    has_demand = buses.in_service & ((buses.load_mw != 0) | (buses.load_mvar != 0) | (buses.shunt_mw != 0))
    has_demand[scenario.demand.named_buses] = True
    has_demand[[event.bus for event in scenario.events if isinstance(event, LoadStep)]] = True
    return np.flatnonzero(has_demand)
