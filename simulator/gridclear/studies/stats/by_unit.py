"""Energy, emissions and money by unit, or by a label that units share."""

import copy
from collections import defaultdict

import numpy as np

from gridclear.arrays import Flags, Floats
from gridclear.engine.scenario import Scenario
from gridclear.results.static_tables import unit_kinds
from gridclear.studies.stats.calendar import Calendar
from gridclear.studies.stats.markets import Cursor, Market, settling_stages
from gridclear.studies.stats.sums import Figures, membership, ratio, zero_sums
from gridclear.studies.stored.run import StoredRun

GROUPINGS = ("fuel", "technology", "owner", "unit")
RATES = {"metered_mw": "mwh", "curtailed_mw": "curtailed_mwh", "spill_mw": "spilled_mwh"}
AMOUNTS = ("co2_t", "fuel_used")
MONEY = {"revenue": "revenue", "own_cost": "cost", "profit": "profit"}


def unit_figures(run: StoredRun, calendar: Calendar, by: str) -> Figures:
    return grouped_figures(run, calendar, by, unit_sums(run, calendar))


def grouped_figures(run: StoredRun, calendar: Calendar, by: str, summed: defaultdict[str, Floats]) -> Figures:
    """From `unit_sums`, which serve every grouping."""
    scenario, stages, of_units = run.scenario, settling_stages(run), copy.deepcopy(summed)
    has_run = of_units["generated_mwh"].any(axis=0)
    capacity_mw = _capacity_mw(scenario) * (scenario.network.units.in_service | has_run)
    of_units["capacity_mw"] += capacity_mw
    of_units["rated_mwh"] += of_units["generated_mwh"] * (capacity_mw > 0)

    labels = _labels(scenario, by)
    groups, members = membership(labels)
    sums = zero_sums(len(calendar), len(groups))
    sums.update({name: values @ members for name, values in of_units.items()})
    columns = {
        **{name: sums[name] for name in ("mwh", "co2_t", "revenue", "cost", "profit")},
        "capacity_factor": ratio(sums["rated_mwh"], sums["capacity_mw"] * calendar.hours[:, None]),
        "capture_price": ratio(sums["value"], sums["generated_mwh"]),
        **{
            stage.column("capture_price"): ratio(sums[stage.column("value")], sums["generated_mwh"])
            for stage in stages
        },
        "curtailed_mwh": sums["curtailed_mwh"],
        "starts": sums["starts"].astype(np.int64),
        **{name: sums[name] for name in ("capacity_mw", "generated_mwh", "consumed_mwh")},
        "purchase_price": ratio(sums["purchases"], sums["consumed_mwh"]),
    }
    if scenario.fuels:
        mixed = _burning_several_fuels(labels, scenario.units.fuel, of_units["fuel_used"].sum(axis=0))
        columns["fuel_used"] = np.where([group in mixed for group in groups], np.nan, sums["fuel_used"])
    if scenario.units.storage:
        columns |= {name: sums[name] for name in ("stored_change_mwh", "stored_change_value")}
    if scenario.inflows:
        columns["spilled_mwh"] = sums["spilled_mwh"]
    return Figures(groups, columns)


def unit_sums(run: StoredRun, calendar: Calendar) -> defaultdict[str, Floats]:
    """By span and unit."""
    scenario, hours, markets = run.scenario, run.scenario.clock.hours, [Market(), *settling_stages(run)]
    units = scenario.network.units
    dispatch = Cursor(run, Market(), "dispatch", [*RATES, *AMOUNTS, "online", "stored_mwh"])
    profits = Cursor(run, Market(), "profits", list(MONEY))
    prices = {market: Cursor(run, market, "prices", ["lmp"]) for market in markets}
    sums, was_on = zero_sums(len(calendar), len(units)), _on_at_first(scenario)
    if not len(units):
        return sums
    held_mwh, given_per_mwh = np.zeros((2, len(units)))
    if storage := scenario.units.storage:
        held_mwh[storage.unit], given_per_mwh[storage.unit] = storage.stored_mwh, storage.discharge_efficiency
    for span, periods in calendar.blocks(len(units) + len(scenario.network.buses)):
        block, settled = dispatch.by_period(periods), profits.rows(periods)
        mwh = block["metered_mw"] * hours
        generated, consumed = mwh.clip(0), (-mwh).clip(0)
        added = {"generated_mwh": generated, "consumed_mwh": consumed}
        added |= {name: block[column] * hours for column, name in RATES.items() if column in block}
        added |= {name: block[name] for name in AMOUNTS if name in block}
        added |= {MONEY[column]: settled[column].reshape(-1, len(units)) for column in profits.columns}
        lmp = {market: each.by_period(periods)["lmp"][:, units.bus] for market, each in prices.items()}
        added |= {market.column("value"): generated * lmp[market] for market in markets}
        added["purchases"] = consumed * lmp[Market()]
        if "online" in block:
            online = block["online"].astype(bool)
            added["starts"] = 1.0 * (online & ~np.vstack([was_on, online[:-1]]))
            was_on = online[-1]
        if "stored_mwh" in block:
            ended_mwh = zip(periods, [held_mwh, *block["stored_mwh"]], strict=False)
            began_mwh = [run.seams.carried(period, "stored_mwh", mwh) for period, mwh in ended_mwh]
            added["stored_change_mwh"] = block["stored_mwh"] - began_mwh
            added["mean_price"] = lmp[Market()] * hours / calendar.hours[span]
            held_mwh = block["stored_mwh"][-1]
        for name, values in added.items():
            sums[name][span] += values.sum(axis=0)
    sums["stored_change_value"] = sums["stored_change_mwh"] * given_per_mwh * sums["mean_price"]
    return sums


def _on_at_first(scenario: Scenario) -> Flags:
    """Only a unit that a stage commits can start in the first period."""
    terms = scenario.units.commitment
    if terms and scenario.stages:
        return terms.on | ~terms.switchable
    return np.ones(len(scenario.network.units), bool)


def _capacity_mw(scenario: Scenario) -> Floats:
    """`max_mw`, or where that is infinite the most that the unit ever offers; 0 if that is unknown too."""
    book, max_mw = scenario.book, scenario.network.units.max_mw
    stacks, stack = np.unique([book.unit, book.period], axis=1, return_inverse=True)
    offered_mw = np.zeros(len(max_mw))
    np.maximum.at(offered_mw, stacks[0], np.bincount(stack.ravel(), book.mw.clip(0)))
    capacity_mw = np.where(np.isfinite(max_mw), max_mw.clip(0), offered_mw)
    return np.where(np.isfinite(capacity_mw) & ~scenario.units.is_virtual, capacity_mw, 0)


def _labels(scenario: Scenario, by: str) -> list[str]:
    """Units without a label are kept apart by kind, so that loads do not cancel generators."""
    fleet = scenario.units
    given = {"unit": fleet.name, "owner": fleet.owner, "technology": fleet.technology, "fuel": fleet.fuel}[by]
    unlabelled = ("(none)" if kind == "generator" else f"({kind})" for kind in unit_kinds(scenario))
    return [label or other for label, other in zip(given, unlabelled, strict=True)]


def _burning_several_fuels(labels: list[str], fuels: tuple[str, ...], fuel_used: Floats) -> set[str]:
    """Each fuel has a unit of its own, so the amounts of these groups do not add up."""
    burnt = defaultdict[str, set[str]](set)
    for unit in np.flatnonzero(fuel_used):
        burnt[labels[unit]].add(fuels[unit])
    return {label for label, names in burnt.items() if len(names) > 1}
