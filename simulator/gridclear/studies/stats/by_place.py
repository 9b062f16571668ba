"""Prices and load by bus, zone or hub."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from gridclear.arrays import Floats
from gridclear.engine.events import LoadStep
from gridclear.errors import InputError, Problem
from gridclear.results.topology_changes import flags_at
from gridclear.studies.stats.calendar import Calendar
from gridclear.studies.stats.markets import Cursor, Market, settling_stages
from gridclear.studies.stats.sums import Figures, membership, ratio, zero_sums
from gridclear.studies.stored.run import StoredRun


def place_figures(run: StoredRun, calendar: Calendar, by: str) -> Figures:
    scenario, hours = run.scenario, run.scenario.clock.hours
    buses, units = scenario.network.buses, scenario.network.units
    groups, weights = _groups(run, by)
    members = weights.sign()
    unit_members = members[units.bus]
    markets = [Market(), *settling_stages(run)]
    prices = {market: Cursor(run, market, "prices", ["lmp", "settled_price"]) for market in markets}
    totals = Cursor(run, Market(), "periods", ["demand_mw"])
    dispatch = Cursor(run, Market(), "dispatch", ["metered_mw"])
    violations = Cursor(run, Market(), "violations", ["kind", "element", "amount"])
    unpriced = run.results.manifest["summary"].get("unpriced_buses", ())

    sums = zero_sums(len(calendar), len(groups))
    for span, periods in calendar.blocks(len(buses) + len(units)):
        load_mw = _load_mw(run, periods, totals.by_period(periods)["demand_mw"])
        unit_mw = dispatch.by_period(periods).get("metered_mw", np.zeros((len(periods), 0)))
        has_price = buses.in_service & ~flags_at(unpriced, np.array(periods), len(buses))
        taken_mw = load_mw.clip(0)
        added = {
            "load_mwh": load_mw @ members,
            "unserved_mwh": _unserved_mw(run, violations.rows(periods)) @ members,
            "generated_mwh": unit_mw.clip(0) @ unit_members,
            "consumed_mwh": (-unit_mw).clip(0) @ unit_members,
            "weight": taken_mw @ members,
            "priced_hours": 1.0 * (has_price @ weights > 0),
        }
        for market, cursor in prices.items():
            block = cursor.by_period(periods)
            at_buses = block.get("settled_price", block["lmp"])
            price = _mean_price(at_buses, has_price.astype(float), weights)
            if by != "hub":  # whose weights are fixed
                by_load = _mean_price(at_buses, taken_mw, weights)
                price = np.where(np.isnan(by_load), price, by_load)
            added[market.column("price_hours")] = np.nan_to_num(price)
            added[market.column("value")] = np.nan_to_num(price) * added["weight"]
        sums["peak_load_mw"][span] = np.maximum(sums["peak_load_mw"][span], added["load_mwh"].max(axis=0))
        for name, values in added.items():
            sums[name][span] += hours * values.sum(axis=0)

    columns = {"load_mwh": sums["load_mwh"]}
    for market in markets:
        price_hours, value = sums[market.column("price_hours")], sums[market.column("value")]
        columns[market.column("time_weighted_price")] = ratio(price_hours, sums["priced_hours"])
        columns[market.column("load_weighted_price")] = ratio(value, sums["weight"])
    others = "peak_load_mw", "unserved_mwh", "generated_mwh", "consumed_mwh"
    return Figures(groups, columns | {name: sums[name] for name in others})


def _groups(run: StoredRun, by: str) -> tuple[Sequence[Any], sparse.csr_array]:
    """Their names, and weights by bus and group."""
    places = run.scenario.places
    if by != "hub":
        return membership(places.zones if by == "zone" else run.scenario.network.buses.number.tolist())
    if not places.hubs:
        fix = "Give the scenario a hubs table and run it again, or use --by zone."
        raise InputError(Problem(run.results.folder, "this run has no hubs.", fix))
    return list(places.hubs), sparse.csr_array(np.array(list(places.hubs.values())).T)


def _mean_price(prices: Floats, factors: Floats, weights: sparse.csr_array) -> Floats:
    """By period and group. `factors` scale the weights, by period and bus."""
    return ratio((prices * factors) @ weights, factors @ weights)


def _load_mw(run: StoredRun, periods: range, total_mw: Floats) -> Floats:
    """By period and bus: the fixed demand that real time was cleared for. Only its total is stored."""
    load_mw = np.array([run.loads.forecast(period)[0] for period in periods]) + run.loads.shunt_mw
    seconds = np.array(periods) * run.scenario.clock.dispatch_seconds
    for event in run.scenario.events:
        if isinstance(event, LoadStep):
            load_mw[seconds >= event.seconds, event.bus] += event.mw
    # Under a rule with voltages, shunts and loads took a little more or less than at 1 pu.
    share = np.nan_to_num(ratio(np.abs(load_mw), np.abs(load_mw).sum(axis=1, keepdims=True)))
    found: Floats = load_mw + share * (total_mw - load_mw.sum(axis=1, keepdims=True))
    return found


def _unserved_mw(run: StoredRun, violations: dict[str, Any]) -> Floats:
    """One row by bus, summed over the periods of these violations."""
    buses = run.scenario.network.buses
    is_shed = np.isin(violations["kind"], ["unserved", "interrupted"])
    bus = np.array([buses.position[int(number)] for number in violations["element"][is_shed]], np.int64)
    return np.bincount(bus, violations["amount"][is_shed], len(buses)).astype(float)[None]
