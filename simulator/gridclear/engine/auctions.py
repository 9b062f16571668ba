"""The auction that a state gives rise to."""

import numpy as np

from gridclear.agents.loads import LoadFleet
from gridclear.engine.scenario import Scenario
from gridclear.engine.state import State
from gridclear.market.auction import Auction
from gridclear.market.offers import Offers


def auction_of(scenario: Scenario, state: State, loads: LoadFleet, offers: tuple[Offers, ...]) -> Auction:
    """From `state.period` on, with one interval for each of `offers`."""
    intervals, units = len(offers), scenario.units
    periods = range(state.period, state.period + intervals)
    mw, mvar = state.forecast
    if intervals > 1:
        mw, mvar = map(np.array, zip(*map(loads.forecast, periods), strict=True))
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
        availability=(state.availability,) * intervals,
        initial_mw=state.output_mw,
        ramp_up_mw=units.ramp_up_mw,
        ramp_down_mw=units.ramp_down_mw,
        link_offers=scenario.link_offers,
        reactive_offers=scenario.reactive_offers,
        reserve_price=units.reserve_price,
        plant=scenario.plant,
    )
