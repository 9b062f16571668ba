"""The auction that a state gives rise to."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gridclear.agents.loads import LoadFleet
from gridclear.engine.feed_forward import with_plan_values, with_reservoir_values
from gridclear.engine.forecasts import Lead, foreseen
from gridclear.engine.long_term.budget_use import with_budgets
from gridclear.engine.planned_lines import with_planned_lines
from gridclear.engine.plans import Plan
from gridclear.engine.scenario import DAY_AHEAD, Scenario, Schedule, Stage
from gridclear.engine.state import State
from gridclear.engine.unit_availability import ramping_from, units_ahead
from gridclear.errors import RunError
from gridclear.market.auction import Auction, Availability
from gridclear.market.offers import Offers


def auction_for(
    scenario: Scenario,
    schedule: Schedule,
    state: State,
    loads: LoadFleet,
    offers_ahead: Callable[[State, int], tuple[Offers, ...]],
    intervals: int = 1,
    now: int | None = None,
) -> Auction:
    """With added constraints, and with as much of an outlook as the schedule's rule wants and data allow."""
    seen = min(intervals + schedule.lookahead - 1, scenario.horizon - state.period)
    whole = auction_of(scenario, state, loads, offers_ahead(state, seen), now)
    whole = constrained(scenario, whole, state.period)
    if scenario.budgets:
        spans = _one_by_one(range(state.period, state.period + seen))
        whole = with_budgets(scenario, state, whole, spans, state.plans.values())
    if state.plans:
        whole = with_plan_values(scenario, state, whole)
    elif state.reservoirs and whole.storage:
        whole = with_reservoir_values(scenario, state, whole)
    return replace(whole.window(0, intervals), outlook=whole) if seen > intervals else whole


def auction_of(
    scenario: Scenario, state: State, loads: LoadFleet, offers: tuple[Offers, ...], now: int | None = None
) -> Auction:
    """From `state.period` on, with one interval for each of `offers`, as seen then or in the period `now`."""
    intervals, units, now = len(offers), scenario.units, state.period if now is None else now
    periods = range(state.period, state.period + intervals)
    mw, mvar = state.forecast
    if periods[-1] > now:
        seen = [
            (loads.forecast if scenario.is_known(each, now) else loads.expected)(each) for each in periods
        ]
        mw, mvar = map(np.array, zip(*seen, strict=True))
    status, required, storage = state.status, scenario.requirements, state.storage
    follows_schedule = status and intervals > 1 and not scenario.operation.stores_respond
    output_mw = ramping_from(scenario, state.period, state.output_mw)
    auction = Auction(
        time=scenario.clock.time(state.period),
        hours=scenario.clock.hours,
        network=state.network,
        references=state.references,
        price_cap=scenario.price_cap,
        price_floor=scenario.price_floor,
        overload_price=scenario.overload_price,
        flow_limit=scenario.flow_limit,
        demand_mw=(mw + state.step_mw + loads.shunt_mw).reshape(intervals, -1),
        demand_mvar=(mvar + state.step_mvar).reshape(intervals, -1),
        loss_mw=loads.loss_mw(periods) if state.loss_mw is None else np.full(intervals, state.loss_mw),
        offers=offers,
        availability=units_ahead(scenario, state, intervals, now),
        initial_mw=np.where(status.is_stopped, np.nan, output_mw) if status else output_mw,
        ramp_up_mw=units.ramp_up_mw,
        ramp_down_mw=units.ramp_down_mw,
        link_offers=scenario.link_offers,
        reactive_offers=scenario.reactive_offers,
        reserve_price=units.reserve_price,
        interruptible_mw=units.interruptible_mw,
        scarcity=scenario.scarcity,
        rule_data=scenario.rule_data,
        plant=scenario.plant,
        frequency=scenario.frequency if scenario.frequency.has_limits else None,
        required_mw=required.by_name(_one_by_one(periods)) if required else None,
        products=scenario.real_time_products,
        # A store that follows its schedule has no later choice, and any other need leave nothing in it.
        storage=None if follows_schedule else storage and replace(storage, final_mwh=0 * storage.final_mwh),
    )
    if intervals == 1:
        return auction
    return with_planned_lines(scenario, state, auction, _one_by_one(periods))


def _one_by_one(periods: range) -> list[range]:
    """The spans of intervals that last one period each."""
    return [range(each, each + 1) for each in periods]


def stage_lead(scenario: Scenario, stage: Stage, now: int) -> Lead:
    """Where the run ends sooner than the stage would clear again, so does its horizon."""
    step = stage.periods_per_interval
    periods = binding_intervals(scenario, stage, now) * step + stage.horizon_periods - stage.every_periods
    return Lead.of(scenario, now, periods, step, stage.is_day_ahead)


def stage_auction(
    scenario: Scenario,
    stage: Stage,
    state: State,
    loads: LoadFleet,
    offers_for: Callable[[State, dict[range, Availability]], tuple[Offers, ...]],
) -> Auction:
    lead = stage_lead(scenario, stage, state.period)
    auction = auction_ahead(scenario, state, loads, lead, (state.offers,) * len(lead.spans))
    available = auction.availability
    if stage.name == DAY_AHEAD and (is_virtual := scenario.units.is_virtual).any():
        available = tuple(replace(units, online=units.online | is_virtual) for units in available)
        usual = (
            np.full((2, len(is_virtual)), np.nan) if auction.reserve_price is None else auction.reserve_price
        )
        auction = replace(auction, reserve_price=np.where(is_virtual, np.inf, usual))
    offers = offers_for(state, dict(zip(lead.spans, available, strict=True)))
    auction = replace(
        auction, offers=offers, availability=available, products=scenario.products, storage=state.storage
    )
    auction = with_budgets(scenario, state, auction, lead.spans, earlier_plans(scenario, stage, state))
    if state.reservoirs and state.storage:
        auction = replace(auction, storage=state.reservoirs.guided(state.storage, lead.periods.stop))
    dropped = auction.intervals - binding_intervals(scenario, stage, state.period)
    return constrained(scenario, replace(auction, lookahead_intervals=dropped), state.period)


def earlier_plans(scenario: Scenario, stage: Stage, state: State) -> list[Plan]:
    """Its own last plan, and those of later stages, bind a stage to nothing."""
    before = [each.name for each in scenario.stages[: scenario.stages.index(stage)]]
    return [plan for name, plan in state.plans.items() if name in before]


def auction_ahead(
    scenario: Scenario, state: State, loads: LoadFleet, lead: Lead, offers: tuple[Offers, ...]
) -> Auction:
    """With every unit that is in service open to commitment, and each interval at the mean of its periods."""
    assert state.equipment and state.status
    now, step = auction_of(scenario, state, loads, (state.offers,)), lead.step
    stop_cost = state.status.stop_cost * state.equipment.online  # a trip is no stop
    return replace(
        foreseen(scenario, state, loads, now, lead),
        hours=now.hours * step,
        offers=offers,
        ramp_up_mw=now.ramp_up_mw * step,
        ramp_down_mw=now.ramp_down_mw * step,
        storage=state.storage and replace(state.storage, final_mwh=0 * state.storage.final_mwh),
        commitment=replace(state.status, stop_cost=stop_cost),
    )


def binding_intervals(scenario: Scenario, stage: Stage, first_period: int) -> int:
    """Any later ones are only looked ahead to."""
    periods = min(stage.every_periods, scenario.clock.periods - first_period)
    return -(-periods // stage.periods_per_interval)


def constrained(scenario: Scenario, auction: Auction, first_period: int) -> Auction:
    """With the scenario's added constraints, as they stand at the start of each interval."""
    if scenario.constraints is None:
        return auction
    step = round(auction.hours / scenario.clock.hours)
    auction = scenario.constraints.onto(auction, first_period + step * np.arange(auction.intervals))
    if scenario.physics.closed_loop and any((each.variable_bus >= 0).any() for each in auction.constraints):
        raise RunError(
            "an extension injects at a bus, for which equilibrium physics has no machine. "
            'Make it a unit, or set physics.model = "ideal".'
        )
    return auction
