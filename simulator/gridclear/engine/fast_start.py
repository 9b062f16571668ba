"""Departing from the day-ahead plan in real time: stopping late, calling fast-start units, freeing stores."""

from collections.abc import Callable

import numpy as np

from gridclear.arrays import Flags, Floats
from gridclear.engine.scenario import Scenario
from gridclear.engine.state import State
from gridclear.engine.unit_availability import leaving, limit_units, with_range, with_weather
from gridclear.market.auction import Auction
from gridclear.market.clearing import TOLERANCE_MW, Outcome
from gridclear.market.offers import Offers

INSIDE_SHARE = 1e-3
BREACHES = ("unserved", "surplus", "ramp", "min_output", "branch_limit", "angle_limit", "link_limit")
Cleared = tuple[Auction, Outcome]


def with_help(scenario: Scenario, state: State, cleared: Cleared, clear: Callable[[], Cleared]) -> Cleared:
    """Try each unit that would profit at these prices, best first, and keep it if that lowers cost.

    Units stop late, and stores leave their schedule, only to lessen a breach.
    `clear` clears the state as it stands.
    """
    cleared, late_stops = _with_late_stops(scenario, state, cleared, clear)
    called, refused = np.zeros((2, len(state.output_mw)), bool)
    while True:
        start_rate, profit = _prospects(scenario, state, cleared[1])
        if (profit := np.where(called | refused, 0, profit)).max(initial=0) <= 0:
            break
        unit = np.arange(len(profit)) == profit.argmax()
        limit_units(scenario, state, called=called | unit, late_stops=late_stops)
        trial = clear()
        if _cost(*trial) + start_rate @ unit < _cost(*cleared):
            cleared, called = trial, called | unit
        else:
            refused |= unit
    if state.storage and (breach := _breach(cleared[1], "constraint")):
        limit_units(scenario, state, called=called, late_stops=late_stops, free_stores=True)
        offers, state.offers = state.offers, _reluctant(cleared, scenario.is_store)
        needed, state.offers = clear()[1], offers
        if _breach(needed, "constraint") < breach - TOLERANCE_MW:
            mw = needed.mw[0, state.storage.unit]
            state.availability = with_range(state.availability, state.storage.unit, mw, mw)
            cleared = clear()
    state.availability = cleared[0].availability[0]
    return cleared


def _with_late_stops(
    scenario: Scenario, state: State, cleared: Cleared, clear: Callable[[], Cleared]
) -> tuple[Cleared, bool]:
    if breach := _breach(cleared[1], "constraint"):
        limit_units(scenario, state, late_stops=True)
        if (state.availability.max_mw > cleared[0].availability[0].max_mw).any():
            trial = clear()
            if _breach(trial[1], "constraint") < breach - TOLERANCE_MW:
                return trial, True
    return cleared, False


def _reluctant(cleared: Cleared, is_store: Flags) -> Offers:
    """The offers, with stores asking nearly the cap to rise from this dispatch, and the floor to fall."""
    auction, mw = cleared[0], cleared[1].mw[0]
    offers, inside = auction.offers[0], INSIDE_SHARE * (auction.price_cap - auction.price_floor)
    (low, high), cheap, dear = offers.reach_mw, auction.price_floor + inside, auction.price_cap - inside
    given, taken = mw.clip(0, high), mw.clip(low, 0)
    widths = np.array([given, high - given, taken, low - taken])
    band, unit = np.nonzero(widths)
    price = np.array([cheap, dear, dear, cheap])[band]
    return offers.replaced(is_store, Offers(unit, widths[band, unit], price, 0 * price, offers.fixed_cost))


def _prospects(scenario: Scenario, state: State, outcome: Outcome) -> tuple[Floats, Floats]:
    """By unit: its start cost in $/h of its shortest run, and its profit in $/MWh if it is called."""
    status, plan, hours = state.status, state.plan, scenario.clock.hours
    assert status and plan and state.equipment
    units = with_weather(scenario, state.equipment, range(state.period, state.period + 1), True)
    idle = ~status.on & (status.held_hours == 0) & ~plan.status(state.period)[0]
    can: Flags = status.fast_start & units.online & (idle | leaving(status, plan, state.period, hours))
    start_rate = status.switching_cost(can) * idle / np.maximum(status.min_up_hours, hours)
    if not can.any():
        return start_rate, np.zeros(len(can))
    offers, price = state.offers, outcome.lmp[0, state.network.units.bus]
    if any(each.kind == "constraint" for each in outcome.violations):  # no price tells what that costs
        price = np.full(len(can), scenario.price_cap)
    most_mw = np.minimum(units.max_mw, offers.reach_mw[1])
    reserve_price = outcome.reserve[0].price[0] if outcome.reserve else 0.0
    # Output is worth raising for as long as it earns more than holding reserve does.
    worth = (price - reserve_price)[offers.unit] - offers.price
    wanted = np.divide(worth, offers.slope, out=np.where(worth > 0, np.inf, 0), where=offers.slope > 0)
    mw = np.clip(
        offers.by_unit(wanted.clip(0, offers.mw.clip(0))), np.minimum(units.min_mw, most_mw), most_mw
    )
    profit = price * mw + reserve_price * (most_mw - mw) - offers.cost(mw) - start_rate
    return start_rate, can * profit / most_mw.clip(1e-9)


def _cost(auction: Auction, outcome: Outcome) -> float:
    """$/h, with each MW of breach at the cap and each shortage that has a price at that."""
    cost = auction.offers[0].cost(outcome.mw[0], auction.availability[0].online).sum()
    cost += auction.link_offers.cost(outcome.link_mw[0]).sum() + auction.price_cap * _breach(outcome)
    for reserve in outcome.reserve[:1]:
        cost += reserve.cost.sum() + sum(each.short_mw * each.price for each in reserve.requirements)
    cost += sum(service.cost[0].sum() for service in outcome.services.values())
    for asked, found in zip(auction.constraints, outcome.constraints, strict=True):
        breach_price = np.where(np.isfinite(asked.breach_price), asked.breach_price, auction.price_cap)
        cost += asked.variable_cost @ found.values + breach_price @ (found.breach / asked.stated_hours)
    return float(cost)


def _breach(outcome: Outcome, *also: str) -> float:
    return sum(each.amount for each in outcome.violations if each.kind in (*BREACHES, *also))
