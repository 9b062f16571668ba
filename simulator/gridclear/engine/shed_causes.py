"""Why load was shed in a dispatch."""

import numpy as np

from gridclear.arrays import Floats
from gridclear.engine.scenario import Scenario
from gridclear.engine.state import State
from gridclear.engine.unit_availability import able, within_energy
from gridclear.market.auction import Auction
from gridclear.market.clearing import Outcome
from gridclear.market.limits import UnitLimits

CAUSES = ("capacity", "notice", "ramps", "network")


def shed_by_cause(scenario: Scenario, state: State, auction: Auction, outcome: Outcome) -> Floats:
    """MW for each of `CAUSES`, by what stood unused. Each takes what the ones after it cannot account for.

    The network: output within reach. Ramps: the rest of the units that ran. Notice: units that were off.
    """
    offers, mw, units = auction.offers[0], outcome.mw[0], auction.availability[0]
    offered_mw = offers.by_unit(offers.mw.clip(0) * (offers.price <= auction.price_cap))
    free = units
    if state.equipment:
        free = able(scenario, state.equipment, range(state.period, state.period + 1), True)
        free = within_energy(free, state.storage, auction.hours) if state.storage else free
    capacity_mw = np.minimum(free.max_mw - free.withheld_mw, offered_mw).clip(0) * free.online
    within_reach_mw = np.minimum(UnitLimits(auction).reachable[1].clip(0), capacity_mw)
    unused_mw = [
        (each - mw.clip(0)).clip(0).sum()
        for each in (within_reach_mw, capacity_mw * units.online, capacity_mw)
    ]
    explained_mw = np.minimum([0, *np.maximum.accumulate(unused_mw), np.inf], outcome.unserved_mw[0].sum())
    shed_mw: Floats = np.diff(explained_mw)[::-1]
    return shed_mw
