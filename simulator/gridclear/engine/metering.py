"""Ideal physics: units hold their output, demand takes what it needs, and balancing makes up the gap."""

import numpy as np

from gridclear.agents.units import UnitFleet
from gridclear.arrays import Floats
from gridclear.engine.state import Period, State
from gridclear.market.clearing import Violation, violations_of


def read_meters(state: State, period: Period, shunt_mw: Floats, seconds: float) -> None:
    """Add the time since the last reading, at the levels that hold now."""
    meters, auction, outcome = period.meters, period.auction, period.outcome
    share = (seconds - meters.read_at) / round(auction.hours * 3600)
    demand_mw = state.load_mw + state.step_mw + shunt_mw
    if outcome.violations:
        forecast, curtailed = auction.demand_mw[0], outcome.unserved_mw[0] - outcome.spilled_mw[0]
        demand_mw *= 1 - np.divide(
            curtailed, forecast, out=np.zeros(len(forecast)), where=forecast != 0
        ).clip(0, 1)
    if outcome.ac:
        demand_mw += outcome.demand_mw[0] - auction.demand_mw[0]  # shunts, at their voltage
    if period.blacked_out is not None:
        meters.interrupted_mw += share * demand_mw * period.blacked_out
        demand_mw *= ~period.blacked_out
    offer_cost = state.offers.cost(state.output_mw, state.online)
    own_cost = (
        offer_cost
        if state.offers is state.own_offers
        else state.own_offers.cost(state.output_mw, state.online)
    )
    meters.unit_mw += share * state.output_mw
    meters.demand_mw += share * demand_mw
    meters.offer_cost += share * offer_cost
    meters.own_cost += share * own_cost
    meters.read_at = seconds


def respond_to_event(state: State, period: Period, fleet: UnitFleet) -> None:
    """Between dispatches a derated unit drops at once, and buses cut off from every generator go dark."""
    network = state.network
    limited = np.minimum(state.output_mw, np.maximum(state.max_mw, 0))
    period.violations += violations_of("ramp", fleet.name, state.output_mw - limited - fleet.ramp_down_mw)
    # Fixed injections can feed a system too, as they do in the dispatch.
    sources = (
        network.units.bus[state.online & (state.max_mw > 0)],
        np.flatnonzero(state.load_mw + state.step_mw < 0),
    )
    dark = ~np.isin(network.system, network.system[np.concatenate(sources)])
    if period.blacked_out is not None:
        dark |= period.blacked_out
    period.blacked_out = dark if dark.any() else None
    state.output_mw = np.where(dark[network.units.bus], 0, limited)


def balancing_mw(state: State, period: Period) -> Floats:
    """By bus: what metered demand and output left to be supplied, beyond the dispatch."""
    meters, auction, outcome = period.meters, period.auction, period.outcome
    dispatched = outcome.demand_mw[0] - outcome.unserved_mw[0] + outcome.spilled_mw[0]
    short = np.bincount(state.network.units.bus, outcome.mw[0] - meters.unit_mw, len(dispatched))
    gap: Floats = meters.demand_mw - dispatched + short
    if any(violation.kind == "imbalance" for violation in outcome.violations):
        island = auction.network.island
        largest = np.bincount(island, np.abs(dispatched)).argmax()
        gap[auction.references[largest]] += dispatched.sum() + outcome.loss_mw[0] - outcome.mw[0].sum()
    return gap


def post_reactive(state: State, period: Period) -> None:
    """Ideal physics meters no Mvar, so they are booked as cleared."""
    auction, outcome, ledger = period.auction, period.outcome, state.ledger
    if outcome.ac is None:
        return
    mvar, hours = outcome.ac.mvar[0], auction.hours
    if auction.reactive_offers:
        cost = auction.reactive_offers.cost(mvar, auction.online[0]) * hours
        ledger.offer_cost += cost
        ledger.own_cost += cost
    load_mw = auction.demand_mw[0] - auction.network.buses.shunt_mw
    curtailed = outcome.unserved_mw[0] - outcome.spilled_mw[0]
    served = 1 - np.divide(curtailed, load_mw, out=np.zeros(len(load_mw)), where=load_mw != 0).clip(0, 1)
    price = outcome.ac.parts[0].sum(axis=0)
    ledger.post_reactive(
        price, auction.network.units.bus, mvar * hours, auction.demand_mvar[0] * served * hours
    )


def interruptions(state: State, period: Period) -> list[Violation]:
    mean_mw = period.meters.interrupted_mw
    return (
        []
        if isinstance(mean_mw, float)
        else violations_of("interrupted", state.network.buses.number, mean_mw)
    )
