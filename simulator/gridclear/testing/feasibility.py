"""Invariants of the dispatch. Each check yields what it expected and what it found, where they differ."""

from collections.abc import Iterator

import numpy as np

from gridclear.market.clearing import IMBALANCE_MW, Outcome
from gridclear.network.dc_power_flow import DcGrid
from gridclear.testing.cases import Case
from gridclear.testing.trial import Trial

Findings = Iterator[tuple[str, str]]
NEAR_MW = 0.01
LOSS_SHARE = 0.02  # of demand: the most that loss can be in these cases, and can part AC flows from DC ones


def reported(outcome: Outcome, kind: str, element: str, interval: int = 0) -> float:
    wanted = kind, element, interval
    return sum(
        each.amount for each in outcome.violations if (each.kind, each.element, each.interval) == wanted
    )


def answers(trial: Trial, case: Case) -> Findings:
    trial.outcome(case)
    yield from ()


def balance(trial: Trial, case: Case) -> Findings:
    network, outcome = trial.auction(case).network, trial.outcome(case)
    for at, served in enumerate(outcome.demand_mw - outcome.curtailed_mw):
        needed, output = served.sum() + outcome.loss_mw[at], outcome.mw[at].sum()
        if abs(needed - output) > IMBALANCE_MW:
            yield f"output of {needed:.3f} MW, for served demand and loss", f"{output:.3f} MW"
        shed, demand = outcome.unserved_mw[at], outcome.demand_mw[at]
        for bus in np.flatnonzero((shed < -NEAR_MW) | (shed > demand.clip(0) + NEAR_MW)):
            yield f"0 to {demand[bus]:g} MW shed at bus {network.buses.number[bus]}", f"{shed[bus]:.3f} MW"
        if not -NEAR_MW <= outcome.loss_mw[at] <= LOSS_SHARE * demand.sum():
            yield f"a loss of 0 to {LOSS_SHARE * demand.sum():g} MW", f"{outcome.loss_mw[at]:.3f} MW"


def unit_limits(trial: Trial, case: Case) -> Findings:
    outcome = trial.outcome(case)
    for at, outputs in enumerate(outcome.mw):
        for unit, mw in zip(case.units, outputs, strict=True):
            excused = reported(outcome, "min_output", unit.name, at) * (case.needs == "surplus")
            if not max(unit.min_mw - excused, 0) - NEAR_MW <= mw <= unit.max_mw + NEAR_MW:
                yield f"{unit.min_mw:g} to {unit.max_mw:g} MW from unit {unit.name}", f"{mw:.3f} MW"


def ramps(trial: Trial, case: Case) -> Findings:
    """Every case can be met within them."""
    for unit, mw in zip(case.units, trial.outcome(case).mw.T, strict=True):
        if unit.ramp is not None and unit.initial_mw is not None:
            move, most = np.abs(np.diff(mw, prepend=unit.initial_mw)).max(), unit.ramp * case.minutes
            if move > most + NEAR_MW:
                yield f"unit {unit.name} to move at most {most:g} MW in an interval", f"{move:.3f} MW"


def branch_limits(trial: Trial, case: Case) -> Findings:
    auction, outcome = trial.auction(case), trial.outcome(case)
    network, branches = auction.network, auction.network.branches
    grid = DcGrid(network, auction.references)
    for at, served in enumerate(outcome.demand_mw - outcome.curtailed_mw):
        flows = grid.flows_mw(np.bincount(network.units.bus, outcome.mw[at], len(served)) - served)
        slack = NEAR_MW + 2 * outcome.loss_mw[at]
        for index, (name, flow, rating) in enumerate(zip(branches.name, flows, branches.rating, strict=True)):
            if abs(flow) > rating + reported(outcome, "branch_limit", name, at) + slack:
                yield f"at most {rating:g} MW on branch {name}, or a violation", f"{abs(flow):.3f} MW"
            given = flow if outcome.flow_mw is None else outcome.flow_mw[at, index]
            if abs(given - flow) > LOSS_SHARE * outcome.demand_mw[at].sum():
                yield f"the dispatch's flow of {flow:.1f} MW on branch {name}", f"{given:.3f} MW"


def shortage(trial: Trial, case: Case) -> Findings:
    cap, outcome = trial.auction(case).price_cap, trial.outcome(case)
    capacity = sum(unit.max_mw for unit in case.units)
    short, shed = outcome.demand_mw.sum() + outcome.loss_mw[0] - capacity, outcome.unserved_mw.sum()
    if abs(shed - short) > NEAR_MW:
        yield f"{short:.3f} MW shed", f"{shed:.3f} MW"
    for bus in np.flatnonzero((outcome.demand_mw[0] > 0) & ~np.isclose(outcome.lmp[0], cap, rtol=1e-3)):
        yield f"the cap of {cap:g} $/MWh at bus {case.load_mw[bus][0]}", f"{outcome.lmp[0, bus]:.3f} $/MWh"


def surplus(trial: Trial, case: Case) -> Findings:
    floor, outcome = trial.auction(case).price_floor, trial.outcome(case)
    if not reported(outcome, "min_output", "A"):
        yield "a min_output violation of unit A", f"{[each.kind for each in outcome.violations]}"
    if not np.isclose(price := outcome.lmp[0, 0], floor, rtol=LOSS_SHARE):
        yield f"the floor of {floor:g} $/MWh at bus 1", f"{price:.3f} $/MWh"


def islands(trial: Trial, case: Case) -> Findings:
    auction, outcome = trial.auction(case), trial.outcome(case)
    network, island = auction.network, auction.network.island
    for label in np.unique(island):
        inside, buses = island == label, network.buses.number[island == label].tolist()
        supplies = inside[network.units.bus]
        demand, output = outcome.demand_mw[0, inside].sum(), outcome.mw[0, supplies].sum()
        served = demand - outcome.unserved_mw[0, inside].sum()
        wanted = demand * supplies.any()
        if max(abs(output - wanted), abs(served - wanted)) > LOSS_SHARE * demand:
            yield f"{wanted:g} MW made and served at buses {buses}", f"{output:.3f} and {served:.3f} MW"
        price = outcome.lmp[0, inside][0]
        if not supplies.any() and not np.isclose(price, auction.price_cap):
            yield f"the cap at buses {buses}, which have no supply", f"{price:.3f} $/MWh"


def intervals(trial: Trial, case: Case) -> Findings:
    outcome = trial.outcome(case)
    for at, (demand, output) in enumerate(zip(outcome.demand_mw.sum(1), outcome.mw.sum(1), strict=True), 1):
        if abs(output - demand) > LOSS_SHARE * demand:
            yield f"{demand:g} MW in interval {at}", f"{output:.3f} MW"
    # The cheapest unit is held back only by its ramp, which starts from the interval before.
    slow = case.units[0]
    climb = (slow.initial_mw or 0) + (slow.ramp or 0) * case.minutes * np.arange(1, len(case.scales) + 1)
    if not np.allclose(outcome.mw[:, 0], climb, atol=NEAR_MW):
        yield (
            f"unit {slow.name} to climb through {climb.tolist()} MW",
            f"{outcome.mw[:, 0].round(3).tolist()}",
        )


def constraints(trial: Trial, case: Case) -> Findings:
    asked, found = trial.auction(case).constraints[0], trial.outcome(case).constraints[0]
    if abs(found.level[0] - asked.max[0]) > NEAR_MW:
        yield f"{asked.names[0]} to bind at {asked.max[0]:g}", f"{found.level[0]:.3f}"
