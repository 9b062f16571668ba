"""Ideal physics: units hold their output, demand takes what it needs, and balancing makes up the gap."""

import numpy as np

from gridclear.agents.units import UnitFleet
from gridclear.arrays import Floats
from gridclear.engine.state import Means, Period, State
from gridclear.market.clearing import Violation, violations_of
from gridclear.market.power_flow_inputs import served_share
from gridclear.settlement.accounts import ReactiveEntry


def read_meters(state: State, period: Period, shunt_mw: Floats, seconds: float) -> None:
    """Add the time since the last reading, at the levels that hold now."""
    meters, auction, outcome = period.meters, period.auction, period.outcome
    demand_mw = state.load_mw + state.step_mw + shunt_mw
    if outcome.violations:
        demand_mw *= served_share(auction.demand_mw[0], outcome.curtailed_mw[0])
    if outcome.ac:
        demand_mw += outcome.demand_mw[0] - auction.demand_mw[0]  # shunts, at their voltage
    if period.cut_off is not None:
        share = (seconds - meters.read_at) / round(auction.hours * 3600)
        meters.interrupted_mw += share * demand_mw * period.cut_off
        demand_mw *= 1 - period.cut_off
    if period.served_mw is not None:
        shed_mw = (demand_mw - period.served_mw).clip(0)
        meters.interrupted_mw += shed_mw * (seconds - meters.read_at) / round(auction.hours * 3600)
        demand_mw -= shed_mw
    add_reading(state, period, demand_mw, seconds)


def add_reading(state: State, period: Period, demand_mw: Floats, seconds: float) -> None:
    meters, online = period.meters, state.availability.online
    share = (seconds - meters.read_at) / round(period.auction.hours * 3600)
    offer_cost = own_cost = state.offers.cost(state.output_mw, online)
    if state.offers is not state.own_offers:
        own_cost = state.own_offers.cost(state.output_mw, online)
    levels = [state.output_mw, demand_mw, offer_cost, own_cost]
    if share < 1:
        levels = [so_far + share * level for so_far, level in zip(meters.means, levels, strict=True)]
    meters.online = meters.online + share * online if share < 1 else online
    if state.plans and state.equipment and share > 0:
        meters.least_capacity_mw = np.minimum(meters.least_capacity_mw, state.equipment.physical_mw[1])
    meters.means, meters.read_at = Means(*levels), seconds


def respond_to_events(state: State, period: Period, fleet: UnitFleet) -> None:
    """Between dispatches a derated unit drops at once, and load that is cut off from supply is lost.

    Balancing covers a system that is as it was dispatched, if any source is left in it. One that has
    been split off can serve no more than its own capacity.
    """
    network, most_mw = state.network, state.availability.physical_mw[1]
    limited = np.minimum(state.output_mw, most_mw)
    period.violations += violations_of("ramp", fleet.name, state.output_mw - limited - fleet.ramp_down_mw)
    now, before = network.system, period.auction.network.system
    demand_mw = state.load_mw + state.step_mw - period.outcome.unserved_mw[0]
    supply = np.bincount(now, np.bincount(network.units.bus, most_mw, len(now)) + (-demand_mw).clip(0))[now]
    need = np.bincount(now, demand_mw.clip(0))[now].clip(1e-9)
    split_off = np.bincount(now)[now] < np.bincount(before)[before]
    cut_off = np.where(supply > 0, split_off * (demand_mw > 0) * (1 - supply / need).clip(0), 1)
    period.cut_off = cut_off if cut_off.any() else None
    state.output_mw = np.where(supply[network.units.bus] > 0, limited, 0)


def balancing_mw(state: State, period: Period) -> Floats:
    """By bus: what metered demand and output left to be supplied, beyond the dispatch."""
    means, auction, outcome = period.meters.means, period.auction, period.outcome
    dispatched = outcome.demand_mw[0]
    short = np.bincount(state.network.units.bus, outcome.mw[0] - means.unit_mw, len(dispatched))
    gap: Floats = means.demand_mw - dispatched + short
    if outcome.violations:
        curtailed = outcome.curtailed_mw[0]
        gap += curtailed
        if any(violation.kind == "imbalance" for violation in outcome.violations):
            if outcome.constraints:
                curtailed = curtailed + outcome.constraints[0].injection_mw
            largest = np.bincount(auction.network.island, np.abs(dispatched)).argmax()
            gap[auction.references[largest]] += (
                (dispatched - curtailed).sum() + outcome.loss_mw[0] - outcome.mw[0].sum()
            )
    return gap


def reactive_entry(period: Period) -> ReactiveEntry | None:
    """Ideal physics meters no Mvar, so they are booked as cleared."""
    auction, outcome = period.auction, period.outcome
    if outcome.ac is None:
        return None
    mvar, offers = outcome.ac.mvar[0], auction.reactive_offers
    cost = offers.cost(mvar, auction.availability[0].online) if offers else np.zeros(len(mvar))
    load_mw = auction.demand_mw[0] - auction.network.buses.shunt_mw
    served = served_share(load_mw, outcome.curtailed_mw[0])
    return ReactiveEntry(outcome.ac.parts[0].sum(axis=0), mvar, auction.demand_mvar[0] * served, cost)


def interruptions(state: State, period: Period) -> list[Violation]:
    mean_mw = period.meters.interrupted_mw
    return (
        []
        if isinstance(mean_mw, float)
        else violations_of("interrupted", state.network.buses.number, mean_mw)
    )
