"""How earlier plans narrow a later auction: who must run, who may start, and what stored energy is worth."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridclear.arrays import Flags, Floats
from gridclear.engine.forecasts import Lead
from gridclear.engine.plans import Orders
from gridclear.engine.scenario import Scenario
from gridclear.engine.state import State
from gridclear.engine.store_plan import StorePlan
from gridclear.engine.unit_availability import as_ordered, within_energy
from gridclear.market.auction import Auction
from gridclear.market.commitment import ROUNDING_HOURS
from gridclear.market.energy_value import EnergyValue
from gridclear.market.offers import Offers
from gridclear.market.storage import Storage


def with_notice(periods: range, given_period: Floats | float, notice_hours: Floats, hours: float) -> Flags:
    """By period and unit: whether an order that was given then can have it running."""
    waited_hours = (np.array(periods)[:, None] - given_period) * hours
    is_ready: Flags = np.isfinite(notice_hours) & (waited_hours + ROUNDING_HOURS >= notice_hours)
    return is_ready


def narrowed(auction: Auction, must_run: Flags, may_start: Flags) -> Auction:
    """Both are by interval and unit. No unit is held on while an outage, or its minimum time off, forbids."""
    terms = auction.commitment
    assert terms
    at = np.arange(auction.intervals)[:, None]
    is_available = np.array([units.online for units in auction.availability])
    last_out = np.maximum.accumulate(np.where(is_available, -np.inf, at), axis=0)
    is_resting = ~is_available | ((at - last_out) * auction.hours + ROUNDING_HOURS < terms.min_down_hours)
    must_run = must_run & ~is_resting & (terms.on | (at * auction.hours >= terms.held_hours))
    limited = zip(auction.availability, must_run, may_start | must_run, strict=True)
    return replace(
        auction,
        availability=tuple(replace(units, must_run=must, may_start=may) for units, must, may in limited),
    )


def with_plan_values(
    scenario: Scenario, state: State, auction: Auction, step: int = 1, are_joined: bool = False
) -> Auction:
    """Stores without offers of their own offer what their energy is worth to the plan."""
    plan, storage = state.store_plan, state.storage
    if not (plan and storage and scenario.operation.stores_respond):
        return auction
    is_valued = _has_no_price(scenario, state, auction)
    if not is_valued.any():
        return auction
    bands = [
        plan.offers(then.storage, auction, then.periods, then.range_mw, then.inflow_mw)
        for then in _expected_stores(state, auction, plan.level_at, step, are_joined)
    ]
    return _offering(auction, is_valued, bands)


def with_reservoir_values(scenario: Scenario, state: State, auction: Auction) -> Auction:
    """Where no stage plans stores, reservoirs offer what the long-term plan makes their water worth."""
    plan, storage = state.reservoirs, state.storage
    assert plan and storage
    units = auction.network.units
    is_valued = _has_no_price(scenario, state, auction) & np.isin(
        np.arange(len(units)), storage.unit[plan.is_guided]
    )
    if not is_valued.any():
        return auction
    bands = []
    for periods, then, inflow_mw, range_mw in _expected_stores(state, auction, plan.level_at):
        value = EnergyValue.at_the_end(plan.guided(storage, periods.stop), auction.last_resort_price)
        bands.append(value.offers(then, auction.hours, range_mw, ~plan.is_guided, len(units), inflow_mw))
    return _offering(auction, is_valued, bands)


class _ExpectedStores(NamedTuple):
    periods: range  # of one interval
    storage: Storage  # as it begins
    inflow_mw: Floats | float
    range_mw: Floats  # by end and store


def _expected_stores(
    state: State,
    auction: Auction,
    planned_mwh: Callable[[int], Floats],
    step: int = 1,
    are_joined: bool = False,
) -> Iterator[_ExpectedStores]:
    """In later intervals, each store is taken to be as far from its planned level as it is now.

    Unless the model's intervals `are_joined` by stored energy, its range there ends where it would be empty
    or full.
    """
    storage, units = state.storage, auction.network.units
    assert storage
    ahead_mwh = storage.stored_mwh - planned_mwh(state.period)
    rated_mw = np.array([units.min_mw, units.max_mw])[:, storage.unit]
    for at, availability in enumerate(auction.availability):
        first, inflow_mw, range_mw = state.period + at * step, availability.inflow_to(storage), rated_mw
        if at:
            level_mwh = (planned_mwh(first) + ahead_mwh).clip(0, storage.capacity_mwh)
            storage = replace(storage, stored_mwh=level_mwh)
            if not are_joined:
                range_mw = np.clip(storage.range_mw(auction.hours, inflow_mw), *rated_mw)
        yield _ExpectedStores(range(first, first + step), storage, inflow_mw, range_mw)


def _offering(auction: Auction, is_valued: Flags, bands: list[Offers]) -> Auction:
    """Short of the cap, so that a store gives all it can, and takes nothing, before load is shed."""
    limits = auction.price_floor, 0.999 * auction.price_cap
    offers = (
        own.replaced(is_valued, replace(valued, price=valued.price.clip(*limits)))
        for own, valued in zip(auction.offers, bands, strict=True)
    )
    return replace(auction, offers=tuple(offers), at_plan_value=is_valued)


def _has_no_price(scenario: Scenario, state: State, auction: Auction) -> Flags:
    """By unit: a store that nothing else gives a price, but for the cost of using it."""
    offers = auction.offers[0]
    usual = scenario.store_cost[offers.unit] * (offers.mw > 0)
    has_price = offers.by_unit(1.0 * ((offers.price != usual) | (offers.slope != 0))) > 0
    return scenario.has_no_offers & ~has_price & ~state.is_steered


def with_stores_on_schedule(auction: Auction, plan: StorePlan, lead: Lead) -> Auction:
    """As far as the energy that they hold allows."""
    storage, held = auction.storage, []
    assert storage
    for units, span in zip(auction.availability, lead.spans, strict=True):
        held.append(within_energy(units, storage, auction.hours).held_at(storage.unit, plan.mean_mw(span)))
        storage = storage.moved_on(held[-1].max_mw[storage.unit], auction.hours, units.inflow_to(storage))
    return replace(auction, availability=tuple(held))


def following_orders(
    auction: Auction, orders: Orders, lead: Lead, dispatch: Callable[[Auction], Floats]
) -> Iterator[Auction]:
    """Each interval as real time would meet it, once `dispatch` has given the outputs of the one before."""
    status, storage, output_mw = auction.commitment, auction.storage, auction.initial_mw
    assert status
    ramps_mw, step = (auction.ramp_up_mw, auction.ramp_down_mw), lead.step
    for at, (units, span) in enumerate(zip(auction.availability, lead.spans, strict=True)):
        ordered, periods_left = orders.status(span[0])
        order = ordered, np.ceil(periods_left / step), orders.floor_at(span[0])
        units = as_ordered(units, status, order, output_mw, ramps_mw, auction.hours)
        before = np.where(status.is_stopped, np.nan, output_mw)
        alone = replace(
            auction.window(at, at + 1, before),
            availability=(within_energy(units, storage, auction.hours) if storage else units,),
            commitment=None,
            storage=storage and replace(storage, final_mwh=0 * storage.final_mwh),
        )
        output_mw, status = dispatch(alone), status.after(units.online, auction.hours)
        if storage:
            storage = storage.moved_on(output_mw[storage.unit], auction.hours, units.inflow_to(storage))
        yield alone
