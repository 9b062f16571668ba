"""Which units fell short of their schedule by their own fault, and so are not made whole for that."""

import numpy as np

from gridclear.arrays import Flags, Floats
from gridclear.engine.scenario import Scenario
from gridclear.engine.state import Period, State
from gridclear.engine.unit_availability import able
from gridclear.market.auction import Availability
from gridclear.market.clearing import TOLERANCE_MW
from gridclear.settlement.position import Position

TOLERANCE_COST = 1e-3  # $/h


def note_failures(scenario: Scenario, state: State, period: Period) -> None:
    """Of the period that ends, against the schedule of the main stage."""
    stage, auction, status, equipment = scenario.main_stage, period.auction, state.status, state.equipment
    assert stage and status and equipment and state.orders
    plan = state.plans[stage.name]
    at = plan.interval(state.period)
    position, mw = plan.positions[at], plan.mw[at]
    free = able(scenario, equipment, range(state.period, state.period + 1), True)
    # A later stage may release a unit, but one that it drops for being out has still failed.
    planned = plan.online[at] & (state.orders.status(state.period)[0] | state.behind | ~free.online)
    reach_mw = np.fmin(auction.availability[0].max_mw, auction.initial_mw + auction.ramp_up_mw)
    is_slow = state.behind & (reach_mw < mw - TOLERANCE_MW)
    is_down = state.behind & ~status.on  # so that a start is a restart, and a stop costs nothing
    lacks = ~state.availability.online | is_slow | _falls_short(free, period, mw, position)
    is_owed_a_stop, runs = ~planned & (position.switching_cost != 0), auction.availability[0].online
    trips = np.where(period.in_service, runs & ~equipment.online, status.on)
    state.behind = (planned & (lacks | is_down)) | (is_owed_a_stop & (is_down | trips))
    # Where nothing was sold there is nothing to buy back, and only a restart is its own cost.
    state.failed = state.failed | (state.behind & ((is_down & runs) | position.is_sold))


def _falls_short(able: Availability, period: Period, mw: Floats, position: Position) -> Flags:
    """By unit: whether it no longer has, or no longer offers as cheaply, what it was scheduled for."""
    able_mw, offers = np.minimum(able.max_mw, period.meters.least_capacity_mw), period.auction.offers[0]
    falls_short: Flags = (
        (able_mw < mw + position.up_reserve_mw - TOLERANCE_MW)
        | (offers.reach_mw[1] < mw - TOLERANCE_MW)
        | (offers.cost(mw) > position.energy_cost + TOLERANCE_COST)
    )
    return falls_short
