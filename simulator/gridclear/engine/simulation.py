"""The processes of a run, on one SimPy clock."""

import gc
from collections.abc import Callable, Generator, Iterable
from dataclasses import replace
from functools import partial
from itertools import dropwhile
from typing import Any

import numpy as np
import simpy

from gridclear.agents.loads import LoadFleet
from gridclear.arrays import Flags
from gridclear.engine.auctions import auction_for
from gridclear.engine.bidding import Bidding, steered, take_own_costs
from gridclear.engine.bookkeeping import Books
from gridclear.engine.checkpoint.snapshots import Instances
from gridclear.engine.clearing import outcome_of
from gridclear.engine.clock import Clock, Moment, Phase, Piece
from gridclear.engine.long_term.planner import LongTermPlanner
from gridclear.engine.physics import metering
from gridclear.engine.physics.closed_loop import ClosedLoop
from gridclear.engine.planned_lines import limit_lines
from gridclear.engine.plugins import PLUGIN_FAULTS, Plugins, describe
from gridclear.engine.records import PeriodRecord, Recorder
from gridclear.engine.redispatch import deploy, stand_by
from gridclear.engine.scenario import Scenario, Schedule
from gridclear.engine.schedules import Scheduler
from gridclear.engine.shed_causes import shed_by_cause
from gridclear.engine.stages import Stages
from gridclear.engine.state import Meters, Period, Snapshot, State
from gridclear.engine.tariffs import TariffCalculator
from gridclear.engine.unit_availability import limit_units
from gridclear.errors import RunError
from gridclear.market.auction import Auction, Availability
from gridclear.market.clearing import Outcome, violations_of
from gridclear.market.forms import form_of, require_form
from gridclear.market.offers import Offers
from gridclear.market.table_names import NODE_PRICES, SERVICES
from gridclear.settlement.accounts import Statement

Process = Generator[simpy.Event, None, None]
OBJECTS_BETWEEN_COLLECTIONS = 50_000


class Simulation:
    def __init__(
        self,
        scenario: Scenario,
        plugins: Plugins,
        recorder: Recorder,
        resumed: Snapshot | None = None,
        piece: Piece | None = None,
    ) -> None:
        self.scenario, self._plugins, self._recorder = scenario, plugins, recorder
        self._piece = piece or Piece(0, 0, scenario.clock.periods)
        self.state = resumed.state if resumed else _cold_state(scenario, self._piece.warm_up)
        self._first = self.state.period
        self._env = simpy.Environment()
        self._loads = LoadFleet(scenario.network.buses, scenario.demand, scenario.forecast_error)
        tariffs = TariffCalculator(scenario, self._outcome)
        self._books = Books(scenario, tariffs, recorder)
        self._loop = self._new_loop()
        self._bidding = Bidding(scenario, self._books.accounts, self._coming_auction)
        self._scheduler = Scheduler(scenario, self._loads, self._bidding, self._outcome)
        self._stages = Stages(scenario, self._loads, self._bidding, tariffs, self._outcome, recorder)
        self._instances = Instances(scenario, self._bidding.strategies, tariffs.rule, self._first)
        if resumed:
            self._instances.restore(resumed)
        self._record: PeriodRecord | None = None
        self._statement: Statement | None = None
        self._begin()

    def run(self, until: int | None = None) -> None:
        """To the end, or until so many periods are done."""
        # Buffered periods hold no cycles, and searching them again and again is a tenth of the work.
        usual = gc.get_threshold()
        gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
        try:
            self._env.run(None if until is None else self._pause_after(until))
        finally:
            gc.set_threshold(*usual)

    def step(self) -> tuple[PeriodRecord, Statement | None]:
        """One dispatch period, with the statement of the trading period if it ends one."""
        self._statement = None
        self._env.run(self._pause_after(self.state.period + 1))
        assert self._record
        return self._record, self._statement

    def _pause_after(self, periods: int) -> Moment:
        return Moment(self._env, periods * self.scenario.clock.dispatch_seconds, Phase.PAUSE)

    def remembered(self) -> dict[str, str | None]:
        return self._instances.remembered(self.state)

    def steer(self, owned: Flags, given: Flags, offers: Offers) -> None:
        """Of the `owned` units, those that are `given` make these offers, and the others their own."""
        state = self.state
        released = state.is_steered & owned & ~given
        state.steered = (state.steered or state.own_offers).replaced(given, offers)
        state.is_steered = np.where(owned, given, state.is_steered)
        state.offers = steered(state, state.offers.replaced(released, state.own_offers))

    def _begin(self) -> None:
        scenario, clock = self.scenario, self.scenario.clock
        starts, ends = range(clock.periods), range(1, clock.periods + 1)
        trading_ends = [*ends[clock.periods_per_trading - 1 : -1 : clock.periods_per_trading], clock.periods]
        processes = [
            self._repeat(ends, Phase.METER, self._meter),
            self._repeat(trading_ends, Phase.SETTLE, self._settle),
            self._repeat(starts[:: self._instances.warm_periods][1:], Phase.RESTART, self._restart),
            self._play_events(),
            self._repeat(
                starts if scenario.line_plan else (), Phase.LINES, partial(limit_lines, scenario, self.state)
            ),
            self._repeat(
                starts if scenario.limits_units else (),
                Phase.LIMIT,
                partial(limit_units, scenario, self.state),
            ),
            self._repeat(
                filter(scenario.takes_offers, starts),
                Phase.OFFER,
                partial(self._bidding.take_offers, self.state),
            ),
            self._repeat(starts, Phase.FORECAST, self._forecast),
            self._repeat(starts if scenario.stages else (), Phase.STAGES, self._clear_stages),
            *(
                self._repeat(starts[:: s.intervals], Phase.ADVISE, partial(self._advise, s))
                for s in scenario.advisory
            ),
            self._repeat(starts, Phase.DISPATCH, self._dispatch),
            self._repeat(starts, Phase.FOLLOW, self._follow),
        ]
        if scenario.long_term:
            plan = partial(LongTermPlanner(scenario, self._loads).plan, self.state)
            due = sorted({self._piece.warm_up, *starts[:: scenario.long_term.every_periods]})
            processes.append(self._repeat(due, Phase.LONG_TERM, plan))
        for process in processes:
            self._env.process(process)
        self.notify("gridclear_run_started", network=scenario.network, periods=clock.periods)

    def notify(self, hook: str, **arguments: Any) -> None:
        if hook in self._plugins.implemented:
            notify(self._plugins, self.scenario.clock, self.state.period, hook, **arguments)

    def _repeat(self, boundaries: Iterable[int], phase: Phase, action: Callable[[], None]) -> Process:
        first = self._first + (phase <= Phase.RESTART)  # a resumed run has been through those
        for boundary in dropwhile(lambda boundary: boundary < first, boundaries):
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
            state.last_event_period = event.seconds / scenario.clock.dispatch_seconds or -np.inf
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

    def _new_loop(self) -> ClosedLoop | None:
        plant = self.scenario.plant if self.scenario.physics.closed_loop else None
        return ClosedLoop(self.scenario, plant) if plant else None

    def _restart(self) -> None:
        """Drop what no checkpoint can hold, even if none is written, so that resuming changes nothing."""
        self._loop = self._new_loop()
        self._scheduler.restart()
        self._instances.restart(self.state.period)
        self._recorder.restarted(self.state.period, partial(self._instances.snapshot, self.state))

    def _forecast(self) -> None:
        state = self.state
        actual = self._loads.actual(state.period)
        state.load_mw, state.forecast = actual[0], self._loads.forecast(state.period, actual)

    def _coming_auction(self) -> Auction:
        state = replace(self.state, forecast=self._loads.forecast(self.state.period))
        return auction_for(self.scenario, self.scenario.real_time, state, self._loads, self._bidding.ahead)

    def _dispatch(self) -> None:
        state = self.state
        auction, outcome = self._scheduler.dispatch(state)
        if outcome.reserve or state.standby:
            stand_by(state, outcome)
        meters = Meters(state.period * self.scenario.clock.dispatch_seconds)
        state.open = Period(auction, outcome, meters, state.equipment.online if state.equipment else True)
        if outcome.violations and outcome.unserved_mw.any():
            state.open.shed_mw = shed_by_cause(self.scenario, state, auction, outcome)

    def _advise(self, schedule: Schedule) -> None:
        for cleared in self._scheduler.advise(schedule, self.state):
            self._recorder.schedule_cleared(schedule.name, *cleared)

    def _clear_stages(self) -> None:
        for stage in self.scenario.stages:
            if not self.state.period % stage.every_periods:
                self._stages.clear(stage, self.state)

    def _outcome(self, schedule: Schedule, auction: Auction) -> Outcome:
        try:
            outcome = outcome_of(self._instances.rules[schedule.name], auction, schedule.lookahead)
            form = form_of(outcome)
            if schedule is self.scenario.real_time and schedule.name not in self.state.forms:
                _refuse_names_of_schedules(self.scenario, outcome)
            require_form(form, self.state.forms.setdefault(schedule.name, form))
            return outcome
        except PLUGIN_FAULTS as error:
            when = f"at {auction.time} (period {self.state.period + 1})"
            if auction.intervals > 1:
                when += f", given {auction.intervals} intervals at once"
            raise RunError(f"the rule {schedule.rule.name!r} failed {when}: {describe(error)}") from error

    def _follow(self) -> None:
        state, fleet, period = self.state, self.scenario.units, self._open_period()
        target = period.outcome.mw[0]
        state.output_mw = fleet.follow(
            target, period.auction.initial_mw, state.availability, period.outcome.violations
        )
        period.violations += violations_of("target_missed", fleet.name, np.abs(target - state.output_mw))
        if self._loop:
            self._loop.follow(state, period, self._loads.actual(state.period))

    def _read_meters(self, period: Period, seconds: float) -> None:
        if self._loop:
            self._loop.read_meters(self.state, period, seconds)
        else:
            metering.read_meters(self.state, period, self._loads.shunt_mw, seconds)

    def _meter(self) -> None:
        state, period = self.state, self._open_period()
        self._read_meters(period, (state.period + 1) * self.scenario.clock.dispatch_seconds)
        record = self._record = self._books.enter(state, period, self._loop)
        state.period, state.open, state.search = state.period + 1, None, None
        self._recorder.period_ended(record)
        if record.index >= self._piece.first:
            self.notify("gridclear_period_ended", period=record)

    def _settle(self) -> None:
        first = self.state.period - len(self.state.unsettled)
        statement = self._statement = self._books.settle(self.state)
        self._recorder.trading_settled(first, statement)
        if first >= self._piece.first:
            time = self.scenario.clock.time(first)
            self.notify("gridclear_trading_settled", time=time, statement=statement)

    def _open_period(self) -> Period:
        assert self.state.open is not None, "the phases put a dispatch first"
        return self.state.open


def _refuse_names_of_schedules(scenario: Scenario, outcome: Outcome) -> None:
    """Real time's tables lie beside the folders of the other schedules."""
    if scenario.network.nodes and NODE_PRICES in (
        *outcome.tables,
        *(each.name for each in scenario.schedules),
    ):
        raise ValueError(f"the pricing nodes need the name {NODE_PRICES!r}, so rename that table or schedule")
    for schedule in scenario.schedules:
        if schedule.name in outcome.tables or (schedule.name == SERVICES and outcome.services):
            raise ValueError(f"its table {schedule.name!r} has the name of a schedule, so rename one of them")


def notify(plugins: Plugins, clock: Clock, done: int, hook: str, **arguments: Any) -> None:
    """Call a hook's observers, once so many periods are done."""
    try:
        getattr(plugins.hook, hook)(**arguments)
    except PLUGIN_FAULTS as error:
        when = f"after period {done} ({clock.time(done - 1)})" if done else "before period 1"
        raise RunError(
            f"{hook} of {plugins.at_fault(hook, error)} failed {when}: {describe(error)}"
        ) from error


def initial_state(scenario: Scenario) -> State:
    network, offers = scenario.network, scenario.book.at(0)
    buses, units = len(network.buses), network.units
    equipment = Availability(units.in_service, units.min_mw, units.max_mw, scenario.units.withheld_mw)
    state = State(
        network=network,
        switched=network if scenario.line_plan else None,
        references=network.references(scenario.reference_bus),
        availability=equipment,
        output_mw=np.where(network.units.in_service, scenario.units.initial_mw, 0),
        step_mw=np.zeros(buses),
        step_mvar=np.zeros(buses),
        last_parts=np.full((1, buses), np.nan),
        own_offers=offers,
        offers=offers,
        equipment=equipment if scenario.limits_units else None,
        storage=scenario.units.storage,
        status=scenario.units.commitment,
    )
    limit_lines(scenario, state)
    return state


def skip_to(scenario: Scenario, state: State, period: int) -> None:
    """Move on to a period's start, with the events until then and no dispatch between them."""
    network, clock = state.network, scenario.clock
    for event in scenario.events[state.next_event :]:
        if event.seconds > period * clock.dispatch_seconds:
            break
        event.apply(state)
        state.next_event += 1
    if state.network is not network:
        state.references = state.network.references(scenario.reference_bus)
    state.period = period
    limit_lines(scenario, state)


def _cold_state(scenario: Scenario, period: int) -> State:
    """What time alone tells of a period's start. Units start freely, and stores as the run's do."""
    state = initial_state(scenario)
    if period:
        skip_to(scenario, state, period)
        take_own_costs(scenario, state)
        state.offers = state.own_offers
        online = (state.equipment or state.availability).online
        state.output_mw = np.where(online, np.nan, 0)
        if status := state.status:
            state.status = status.after(status.on & online, period * scenario.clock.hours)
    return state
