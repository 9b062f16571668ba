"""One consistent set of multipliers, also where the optimum has many."""

import numpy as np

from gridclear.plugin import Auction, Violation
from gridclear.toolkit import DualFace, Flags, Floats, dual_faces
from gridclear_rules.lp.dispatch import Dispatch
from gridclear_rules.lp.rows import NEAR_LIMIT_MW, NetworkRows

MOST_CAPS = 10


def holds_a_penalty(found: Dispatch, lmp: Floats, auction: Auction) -> bool:
    """Whether prices tell what it takes to avoid one more MW of breach, rather than what energy is worth.

    The least breach sheds any load that helps at all, and the multipliers that justify that have no bound.
    """
    if found.surplus_buses is None:
        return False
    below_floor = (lmp[found.surplus_buses] < auction.price_floor - 1e-3).any() and np.any(found.shed_mw)
    return bool(below_floor or np.abs(lmp).max() > MOST_CAPS * max(auction.price_cap, -auction.price_floor))


def repriced(lmp: Floats, instead: Floats, interval: int) -> Violation:
    return Violation("repriced", "system", float(np.abs(instead - lmp).max()), interval)


def multipliers(found: Dispatch, rows: NetworkRows, auction: Auction, demand_mw: Floats) -> Floats:
    """By row. Among optimal multipliers prefer, in this order:

    1. no more shadow price on a broken network limit or added row than offers account for;
    2. the floor where there is surplus;
    3. the prices of a hair less demand, first where demand is and then at every bus;
    4. the last accepted offer's price, where less demand could not be met;
    5. even prices, and even shadow prices on limits that do the same work.
    """
    dual = found.solution.dual.copy()
    if rows.constraints:  # one of them may join systems that the network keeps apart
        for _, face in dual_faces(found.program, found.solution, dual, np.zeros(len(dual), np.int64)):
            prefer_everywhere(face, rows.factors, found, auction, demand_mw)
            prefer_even(face, rows.factors)
        return dual
    for system, face in dual_faces(found.program, found.solution, dual, rows.system):
        inside = auction.network.system == system
        prefer(face, rows.factors, found, auction, demand_mw, inside)
        prefer_even(face, rows.factors[:, inside])
    return dual


def prefer_everywhere(
    face: DualFace, factors: Floats, found: Dispatch, auction: Auction, demand_mw: Floats
) -> None:
    if found.soft_rows is not None and found.soft_rows.any():
        face.minimise(np.pad(found.soft_rows, (0, len(factors) - len(found.soft_rows))))
    for system in np.unique(auction.network.system):
        prefer(face, factors, found, auction, demand_mw, auction.network.system == system)


def prefer(
    face: DualFace, factors: Floats, found: Dispatch, auction: Auction, demand_mw: Floats, inside: Flags
) -> None:
    """The first four preferences, for the buses of one system."""
    if found.broken_rows is not None and found.surplus_buses is not None:
        face.minimise(found.broken_rows)
        surplus = factors[:, found.surplus_buses & inside].T
        if len(surplus) and not face.minimise(surplus.sum(axis=0), surplus, auction.price_floor):
            face.approach(surplus, auction.price_floor)
    served_mw = (demand_mw - found.shed_mw).clip(0) * inside
    if not all(face.settled or face.minimise(factors @ less) for less in (served_mw, inside * 1.0)):
        face.approach(factors[:, inside].T, _last_accepted_price(found, auction, inside))


def prefer_even(face: DualFace, factors: Floats) -> None:
    if not face.settled:
        face.approach(factors.T, 0.0)
        face.approach(np.eye(len(factors)), 0.0)


def _last_accepted_price(found: Dispatch, auction: Auction, buses: Flags) -> float:
    """Or that of the first offer in line if none is accepted, or 0 where nothing is offered."""
    offers = found.columns.offers
    count = len(offers.unit)
    cleared, most = found.solution.x[:count], found.program.upper[:count]
    here = buses[auction.network.units.bus[offers.unit]] & (offers.mw > 0)
    price = offers.price + offers.slope * cleared
    if (accepted := here & (cleared > NEAR_LIMIT_MW)).any():
        return float(price[accepted].max())
    available = here & (most > NEAR_LIMIT_MW)
    return float(price[available].min()) if available.any() else 0.0
