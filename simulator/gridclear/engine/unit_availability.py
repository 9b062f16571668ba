"""What weather, maintenance, stored energy and commitment leave of each unit in a dispatch period."""

from dataclasses import replace

import numpy as np

from gridclear.arrays import Flags, Floats
from gridclear.engine.scenario import Scenario
from gridclear.engine.state import State
from gridclear.engine.store_plan import ROUNDING_MWH
from gridclear.market.auction import Availability
from gridclear.market.clearing import TOLERANCE_MW, Violation, violations_of
from gridclear.market.commitment import Commitment
from gridclear.market.storage import Storage

Order = tuple[Flags, Floats, Floats | None]
"""By unit: whether it is to run, for how many intervals that holds, and any floor on its output."""


def able(scenario: Scenario, units: Availability, periods: range, is_known: bool) -> Availability:
    """What weather and maintenance leave of them, whether they are committed or not."""
    if weather := scenario.weather:
        available_mw = (weather.actual if is_known else weather.forecast).mean(periods)
        units = capped_by_weather(scenario, units, available_mw)
    return as_dated(scenario, units, periods)


def as_dated(scenario: Scenario, units: Availability, periods: range) -> Availability:
    """With what every stage knows of these periods: maintenance and inflows."""
    if scenario.maintenance:
        units = scenario.maintenance.limited(units, periods)
    if scenario.inflows:
        inflow_mw = np.bincount(scenario.fed_units, scenario.inflows.mean(periods), len(units.online))
        units = replace(units, inflow_mw=inflow_mw.astype(float))
    return units


def ramping_from(scenario: Scenario, period: int, output_mw: Floats) -> Floats:
    """A unit that is back from maintenance ramps from nowhere, as its availability bounds its start."""
    if not scenario.maintenance or not len(back := scenario.maintenance.returning(period)):
        return output_mw
    return np.where(np.isin(np.arange(len(output_mw)), back), np.nan, output_mw)


def capped_by_weather(scenario: Scenario, units: Availability, available_mw: Floats) -> Availability:
    """A unit's minimum output never exceeds what is available, so one with equal limits takes it all.

    A switched unit that has nothing available is off.
    """
    assert scenario.weather
    unit, online = scenario.weather.unit, units.online
    max_mw, min_mw = units.max_mw.copy(), units.min_mw.copy()
    max_mw[unit] = np.minimum(max_mw[unit], available_mw)
    min_mw[unit] = np.minimum(min_mw, max_mw)[unit]
    if terms := scenario.units.commitment:
        online = online.copy()
        online[unit] &= ~terms.switchable[unit] | (available_mw > 0)
    return replace(units, online=online, min_mw=min_mw, max_mw=max_mw)


def limit_units(scenario: Scenario, state: State, *, is_known: bool = True) -> None:
    """Set `state.availability` for the period that begins. It is done again when the orders change."""
    assert state.equipment is not None
    units = able(scenario, state.equipment, range(state.period, state.period + 1), is_known)
    if state.orders and state.status:
        units = _in_period(scenario, state, state.period, units, state.status, state.output_mw)
    if storage := state.storage:
        units = within_energy(units, storage, scenario.clock.hours)
        if state.store_plan and not scenario.operation.stores_respond:
            planned_mw = state.store_plan.mean_mw(range(state.period, state.period + 1))
            units = units.held_at(storage.unit, planned_mw)
    state.availability = units


def units_ahead(scenario: Scenario, state: State, intervals: int, now: int) -> tuple[Availability, ...]:
    """From `state.period` on, as seen in the period `now`. Later ones do not know what stores will hold."""
    found, status, output_mw = [state.availability], state.status, state.output_mw
    if state.equipment is None:
        return (state.availability,) * intervals
    for period in range(state.period + 1, state.period + intervals):
        periods = range(period, period + 1)
        units = able(scenario, state.equipment, periods, scenario.is_known(period, now))
        if state.orders and status:
            status = status.after(found[-1].online, scenario.clock.hours)
            output_mw = np.fmax(output_mw - scenario.units.ramp_down_mw, found[-1].min_mw)
            output_mw[np.isinf(output_mw)] = np.nan  # a load without limits could be anywhere
            units = _in_period(scenario, state, period, units, status, output_mw)
        if state.storage and state.store_plan and not scenario.operation.stores_respond:
            units = units.held_at(state.storage.unit, state.store_plan.mean_mw(periods))
        found.append(units)
    return tuple(found)


def carry_over(
    state: State, mean_mw: Floats, hours: float, share_on: Floats | Flags | float = 0.0
) -> list[Violation]:
    """Move stored energy and commitment on by a period with this output."""
    if state.status:
        status = state.status.after(state.availability.online, hours)
        has_tripped = ~status.on & (np.asarray(share_on) > 0)  # and has been off only since then
        state.status = replace(status, hours=np.where(has_tripped, hours * (1.0 - share_on), status.hours))
    if not (storage := state.storage):
        return []
    stored_mwh = storage.after(mean_mw[storage.unit], hours, state.availability.inflow_to(storage))
    state.storage = replace(storage, stored_mwh=stored_mwh.clip(0, storage.capacity_mwh))
    names = [state.network.units.name[unit] for unit in storage.unit]
    return violations_of("stored_energy", names, np.abs(stored_mwh - state.storage.stored_mwh))


def short_of_final_levels(scenario: Scenario, state: State) -> list[Violation]:
    """Of the stores that the long-term plan guides, once it has ended."""
    storage, plan = state.storage, state.reservoirs
    assert storage and plan
    short_mwh = (storage.final_mwh - storage.stored_mwh) * plan.is_guided
    names = [scenario.units.name[unit] for unit in storage.unit]
    return violations_of("final_storage", names, short_mwh * (short_mwh > 10 * ROUNDING_MWH))


def as_ordered(
    units: Availability,
    status: Commitment,
    order: Order,
    output_mw: Floats,
    ramps_mw: tuple[Floats, Floats],
    hours: float,
) -> Availability:
    """The ordered status as far as minimum times allow, with output brought down in time for each stop."""
    (ordered, intervals_left, floor_mw), (ramp_up_mw, ramp_down_mw) = order, ramps_mw
    start_mw, stop_mw = status.edge_mw(units.min_mw, ramp_up_mw, ramp_down_mw)
    is_free, restarts_soon = status.held_hours == 0, intervals_left * hours < status.min_down_hours
    winding_down = status.switchable & status.on & is_free & ~ordered & ~restarts_soon
    stops = winding_down & ~(output_mw > stop_mw + TOLERANCE_MW)
    is_idle = status.switchable & units.online & ~status.on & is_free
    starts = is_idle & ordered
    online = units.online & (~status.switchable | starts | (status.on & ~stops))

    descent_mw = np.multiply(
        ramp_down_mw,
        intervals_left - 1,
        out=np.zeros(len(online)),
        where=(intervals_left > 1) & (ramp_down_mw > 0),
    )
    in_time_mw = np.where(np.isinf(intervals_left), np.inf, stop_mw + descent_mw)
    most_mw = np.where(winding_down, stop_mw, np.where(ordered, in_time_mw, np.inf))
    most_mw = np.fmax(most_mw, output_mw - ramp_down_mw)
    most_mw = np.where(starts & ~np.isnan(output_mw), np.minimum(most_mw, start_mw), most_mw)
    max_mw, min_mw = (
        np.where(status.switchable, np.minimum(units.max_mw, most_mw), units.max_mw),
        units.min_mw,
    )
    if floor_mw is not None:
        reach_mw = np.fmin(max_mw - units.withheld_mw, np.where(starts, np.inf, output_mw + ramp_up_mw))
        min_mw = np.maximum(min_mw, np.minimum(floor_mw, reach_mw))
    may_start = is_idle & ~starts
    return Availability(
        online, min_mw, max_mw, units.withheld_mw, None, may_start, units.room_mw, units.inflow_mw
    )


def within_energy(units: Availability, storage: Storage, hours: float) -> Availability:
    range_mw = storage.range_mw(hours, units.inflow_to(storage))
    low, high = np.clip(range_mw, units.min_mw[storage.unit], units.max_mw[storage.unit])
    min_mw, max_mw = units.min_mw.copy(), units.max_mw.copy()
    min_mw[storage.unit], max_mw[storage.unit] = low, high
    return replace(units, min_mw=min_mw, max_mw=max_mw)


def _in_period(
    scenario: Scenario, state: State, period: int, units: Availability, status: Commitment, output_mw: Floats
) -> Availability:
    assert state.orders
    order, fleet = (*state.orders.status(period), state.orders.floor_at(period)), scenario.units
    ramps_mw = fleet.ramp_up_mw, fleet.ramp_down_mw
    return as_ordered(units, status, order, output_mw, ramps_mw, scenario.clock.hours)
