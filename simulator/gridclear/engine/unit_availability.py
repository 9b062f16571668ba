"""What weather, stored energy and commitment leave of each unit in a dispatch period."""

from dataclasses import replace

import numpy as np

from gridclear.arrays import Flags, Floats
from gridclear.engine.scenario import Scenario
from gridclear.engine.state import DayPlan, State
from gridclear.market.auction import Availability
from gridclear.market.clearing import TOLERANCE_MW, Violation, violations_of
from gridclear.market.commitment import Commitment


def with_weather(scenario: Scenario, units: Availability, periods: range, is_known: bool) -> Availability:
    """A unit's minimum output never exceeds what is available, so one with equal limits takes it all."""
    if not (weather := scenario.weather):
        return units
    series = weather.actual if is_known else weather.forecast
    max_mw = units.max_mw.copy()
    max_mw[weather.unit] = np.minimum(max_mw[weather.unit], series.mean(periods))
    min_mw = units.min_mw.copy()
    min_mw[weather.unit] = np.minimum(min_mw, max_mw)[weather.unit]
    return replace(units, min_mw=min_mw, max_mw=max_mw)


def limit_units(
    scenario: Scenario,
    state: State,
    *,
    is_known: bool = True,
    called: Flags | bool = False,
    late_stops: bool = False,
    free_stores: bool = False,
) -> None:
    """Set `state.availability` for the period that begins. It can be done again, to depart from the plan."""
    assert state.equipment is not None
    units = with_weather(scenario, state.equipment, range(state.period, state.period + 1), is_known)
    if state.plan and state.status:
        allowed_mw = np.inf if late_stops else 0.0
        units = _committed(
            scenario, state.plan, state.status, state.period, units, state.output_mw, called, allowed_mw
        )
    if storage := state.storage:
        reach = np.clip(
            storage.range_mw(scenario.clock.hours), units.min_mw[storage.unit], units.max_mw[storage.unit]
        )
        if state.plan and not free_stores:
            reach[:] = np.clip(state.plan.mw[state.plan.interval(state.period), storage.unit], *reach)
        units = with_range(units, storage.unit, *reach)
    state.availability = units


def units_ahead(scenario: Scenario, state: State, intervals: int, now: int) -> tuple[Availability, ...]:
    """From `state.period` on, as seen in the period `now`. Later ones do not know what stores will hold."""
    found, status, output_mw = [state.availability], state.status, state.output_mw
    if state.equipment is None:
        return (state.availability,) * intervals
    for period in range(state.period + 1, state.period + intervals):
        units = with_weather(
            scenario, state.equipment, range(period, period + 1), scenario.is_known(period, now)
        )
        if (plan := state.plan) and status:
            status = status.after(found[-1].online, scenario.clock.hours)
            output_mw = np.fmax(output_mw - scenario.units.ramp_down_mw, found[-1].min_mw)
            allowed_mw = found[-1].max_mw - np.nan_to_num(scenario.units.ramp_down_mw)  # if it stops late
            units = _committed(scenario, plan, status, period, units, output_mw, False, allowed_mw)
            if state.storage:
                planned_mw = plan.mw[plan.interval(period), state.storage.unit]
                units = with_range(units, state.storage.unit, planned_mw, planned_mw)
        found.append(units)
    return tuple(found)


def carry_over(state: State, mean_mw: Floats, hours: float) -> list[Violation]:
    """Move stored energy and commitment on by a period with this output."""
    if state.status:
        state.status = state.status.after(state.availability.online, hours)
    if not (storage := state.storage):
        return []
    stored_mwh = storage.after(mean_mw[storage.unit], hours)
    state.storage = replace(storage, stored_mwh=stored_mwh.clip(0, storage.capacity_mwh))
    names = [state.network.units.name[unit] for unit in storage.unit]
    return violations_of("stored_energy", names, np.abs(stored_mwh - state.storage.stored_mwh))


def leaving(status: Commitment, plan: DayPlan, period: int, hours: float) -> Flags:
    """Units that run, and that neither the plan nor a minimum time keeps running."""
    planned, periods_left = plan.status(period)
    restarts_soon = periods_left * hours < status.min_down_hours
    is_free = np.equal(status.held_hours, 0)
    return np.logical_and(status.switchable & status.on & is_free, ~planned & ~restarts_soon)


def _committed(
    scenario: Scenario,
    plan: DayPlan,
    status: Commitment,
    period: int,
    units: Availability,
    output_mw: Floats,
    called: Flags | bool,
    allowed_mw: Floats | float,
) -> Availability:
    """The plan's status as far as minimum times allow.

    Output is brought down in time for each stop, but need not fall below `allowed_mw` for that.
    """
    fleet, (planned, periods_left) = scenario.units, plan.status(period)
    start_mw, stop_mw = status.edge_mw(units.min_mw, fleet.ramp_up_mw, fleet.ramp_down_mw)
    winding_down = leaving(status, plan, period, scenario.clock.hours) & ~np.asarray(called)
    stops = winding_down & ~(output_mw > stop_mw + TOLERANCE_MW)
    starts = ~status.on & (planned | called) & (status.held_hours == 0)
    online = units.online & (~status.switchable | starts | (status.on & ~stops))

    descent_mw = np.multiply(
        fleet.ramp_down_mw, periods_left - 1, out=np.zeros(len(online)), where=periods_left > 1
    )
    with np.errstate(invalid="ignore"):  # a ramp of 0 for ever is no limit
        in_time_mw = np.nan_to_num(stop_mw + descent_mw, nan=np.inf)
    most_mw = np.where(winding_down, stop_mw, np.where(planned, in_time_mw, np.inf)).clip(allowed_mw)
    most_mw = np.fmax(most_mw, output_mw - fleet.ramp_down_mw)
    most_mw = np.where(starts & ~np.isnan(output_mw), np.minimum(most_mw, start_mw), most_mw)
    return replace(
        units,
        online=online,
        max_mw=np.where(status.switchable, np.minimum(units.max_mw, most_mw), units.max_mw),
    )


def with_range(units: Availability, which: np.ndarray, low: Floats, high: Floats) -> Availability:
    min_mw, max_mw = units.min_mw.copy(), units.max_mw.copy()
    min_mw[which], max_mw[which] = low, high
    return replace(units, min_mw=min_mw, max_mw=max_mw)
