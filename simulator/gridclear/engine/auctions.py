"""The auction that a state gives rise to."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gridclear.agents.loads import LoadFleet
from gridclear.engine.scenario import Scenario, Schedule
from gridclear.engine.state import State
from gridclear.engine.unit_availability import units_ahead, with_weather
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
    return Auction(
        time=scenario.clock.time(state.period),
        hours=scenario.clock.hours,
        network=state.network,
        references=state.references,
        price_cap=scenario.price_cap,
        price_floor=scenario.price_floor,
        flow_limit=scenario.flow_limit,
        demand_mw=(mw + state.step_mw + loads.shunt_mw).reshape(intervals, -1),
        demand_mvar=(mvar + state.step_mvar).reshape(intervals, -1),
        loss_mw=loads.loss_mw(periods) if state.loss_mw is None else np.full(intervals, state.loss_mw),
        offers=offers,
        availability=units_ahead(scenario, state, intervals, now),
        initial_mw=np.where(status.switchable & ~status.on, np.nan, state.output_mw)
        if status
        else state.output_mw,
        ramp_up_mw=units.ramp_up_mw,
        ramp_down_mw=units.ramp_down_mw,
        link_offers=scenario.link_offers,
        reactive_offers=scenario.reactive_offers,
        reserve_price=units.reserve_price,
        plant=scenario.plant,
        required_mw=required.by_name(range(each, each + 1) for each in periods) if required else None,
        # A store that follows a day-ahead plan has no choice, and without one, nothing need be left in it.
        storage=None if status else storage and replace(storage, final_mwh=0 * storage.final_mwh),
    )


def day_ahead_auction(
    scenario: Scenario,
    state: State,
    loads: LoadFleet,
    offers_for: Callable[[State, dict[range, Availability]], tuple[Offers, ...]],
) -> Auction:
    """On forecasts alone, each interval at the mean of its periods, with equipment as it stands now."""
    assert scenario.day_ahead and state.equipment and state.status
    step, first = scenario.day_ahead.periods_per_interval, state.period
    periods = binding_intervals(scenario, first) * step + scenario.day_ahead.lookahead_periods
    end = min(first + periods, scenario.horizon)
    spans = [range(start, min(start + step, end)) for start in range(first, end, step)]
    forecasts = [np.mean([loads.day_ahead(each) for each in span], axis=0) for span in spans]
    mw, mvar = np.array(forecasts).swapaxes(0, 1)
    now, required = auction_of(scenario, state, loads, (state.offers,)), scenario.requirements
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


def binding_intervals(scenario: Scenario, first_period: int) -> int:
    """Of the day-ahead market that clears then. Any later ones are only looked ahead to."""
    assert scenario.day_ahead
    periods = min(scenario.day_ahead.window_periods, scenario.clock.periods - first_period)
    return -(-periods // scenario.day_ahead.periods_per_interval)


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
