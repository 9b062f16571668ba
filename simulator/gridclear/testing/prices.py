"""Invariants of prices."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gridclear.market.auction import Auction
from gridclear.market.clearing import PARTS, Outcome
from gridclear.market.limits import UnitLimits
from gridclear.testing.cases import Case
from gridclear.testing.feasibility import LOSS_SHARE, NEAR_MW, Findings
from gridclear.testing.trial import Trial

STEP_MW = 0.5
NEAR_PRICE, NEAR_SHARE = 0.02, 0.005


def tolerance(price: float) -> float:
    return NEAR_PRICE + NEAR_SHARE * abs(price)


def price_parts(trial: Trial, case: Case) -> Findings:
    """The price is the sum of its parts by construction, so this checks what each part stands for."""
    auction, outcome = trial.auction(case), trial.outcome(case)
    network, parts = auction.network, dict(zip(PARTS, outcome.parts[0], strict=True))
    energy, number = parts["energy"], network.buses.number
    at_reference = energy[auction.references[network.island]]
    for bus in np.flatnonzero(np.abs(energy - at_reference) > NEAR_PRICE):
        yield f"its island's energy part, {at_reference[bus]:.3f}, at bus {number[bus]}", f"{energy[bus]:.3f}"
    is_limited = np.isfinite(network.branches.rating).any() or auction.constraints
    if not is_limited and not case.needs and (worst := np.abs(parts["congestion"]).max()) > NEAR_PRICE:
        yield "no congestion part, as no branch has a limit", f"{worst:.3f} $/MWh"
    is_lossless = abs(outcome.mw[0].sum() - (outcome.demand_mw[0] - outcome.curtailed_mw[0]).sum()) < 1e-6
    if is_lossless and (worst := np.abs(parts["loss"]).max()) > NEAR_PRICE:
        yield "no loss part, as the dispatch has no loss", f"{worst:.3f} $/MWh"
    if outcome.flow_mw is not None:
        has_room = np.abs(outcome.flow_mw[0]) < 0.9 * network.branches.rating
        shadow_price = outcome.shadow_price[0]
        for at in np.flatnonzero((shadow_price < -NEAR_PRICE) | (has_room & (shadow_price > NEAR_PRICE))):
            wanted = "no shadow price" if has_room[at] else "a shadow price of 0 or more"
            yield f"{wanted} on branch {network.branches.name[at]}", f"{shadow_price[at]:.3f} $/MWh"


def support(trial: Trial, case: Case) -> Findings:
    """No unit would rather move, at what it is paid for a MW less what that MW is charged."""
    auction, outcome = trial.auction(case), trial.outcome(case)
    mw, price = outcome.mw[0], outcome.lmp[0, auction.network.units.bus]
    limits = UnitLimits(auction)
    low, high = limits.reachable
    if outcome.reserve:  # what is held as reserve cannot be used for energy
        (up, down), price = outcome.reserve[0].mw, price - outcome.reserve[0].outage_charge
        low, high = np.maximum(low, limits.stable[0] + down), np.minimum(high, limits.stable[1] - up)
    if outcome.constraints:
        price = price - outcome.constraints[0].shadow_price @ auction.constraints[0].on_unit
    for service in outcome.services.values():  # nothing tells what room it takes, so its providers are held
        low, high = np.where(np.abs(service.mw[0]) > NEAR_MW, mw, [low, high])
    for at, unit in enumerate(case.units):
        found, near = f"{price[at]:.3f} $/MWh at {mw[at]:.3f} MW", tolerance(unit.price)
        if mw[at] > low[at] + NEAR_MW and price[at] < unit.price - near:
            yield f"at least its offer of {unit.price:g} for unit {unit.name}, which could fall", found
        if mw[at] < high[at] - NEAR_MW and price[at] > unit.price + near:
            yield f"at most its offer of {unit.price:g} for unit {unit.name}, which could rise", found
    for bus in np.flatnonzero(outcome.unserved_mw[0] > NEAR_MW):
        if outcome.lmp[0, bus] < (1 - LOSS_SHARE) * auction.price_cap:
            yield f"the cap at bus {case.load_mw[bus][0]}, which sheds", f"{outcome.lmp[0, bus]:.3f} $/MWh"


def marginal_cost(trial: Trial, case: Case) -> Findings:
    auction, outcome = trial.auction(case), trial.outcome(case)
    now = _cost(auction, outcome)
    for bus, (number, _) in enumerate(case.load_mw):
        slopes, price = [], outcome.lmp[0, bus]
        for step in (-STEP_MW, STEP_MW):
            moved = auction.net_of(-step * (np.arange(len(case.load_mw)) == bus))
            slopes.append((_cost(moved, trial.last_of(case, moved)) - now) / step)
        if not min(slopes) - tolerance(price) <= price <= max(slopes) + tolerance(price):
            wanted = f"{min(slopes):.3f} to {max(slopes):.3f} $/MWh at bus {number}, by finite differences"
            yield wanted, f"{price:.3f} $/MWh"
    for limit, price, eased in _eased(auction, outcome):
        saved = (now - _cost(eased, trial.last_of(case, eased))) / STEP_MW
        if abs(price - saved) > tolerance(saved):
            yield f"the shadow price {saved:.3f} for {limit}, by finite differences", f"{price:.3f}"


def _eased(auction: Auction, outcome: Outcome) -> Iterator[tuple[str, float, Auction]]:
    """Each limit, its shadow price, and the auction with a step more room in it."""
    network, branches = auction.network, auction.network.branches
    for at in np.flatnonzero(np.isfinite(branches.rating) & (outcome.flow_mw is not None)):
        wider = replace(branches, rating=branches.rating + STEP_MW * (np.arange(len(branches)) == at))
        eased = replace(auction, network=replace(network, branches=wider))
        yield f"branch {branches.name[at]}", outcome.shadow_price[0, at], eased
    if auction.constraints:
        asked = auction.constraints[0]
        eased = replace(auction, constraints=(replace(asked, max=asked.max + STEP_MW),))
        yield asked.names[0], outcome.constraints[0].shadow_price[0], eased


def _cost(auction: Auction, outcome: Outcome) -> float:
    """$/h, with shed load at the cap."""
    reserve = sum(each.cost.sum() for each in outcome.reserve)
    services = sum(each.cost.sum() for each in outcome.services.values())
    energy = auction.offers[0].cost(outcome.mw[0]).sum()
    return float(energy + reserve + services + auction.price_cap * outcome.unserved_mw.sum())
