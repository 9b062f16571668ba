"""A stored period as a solved MATPOWER case. Multipliers that results do not keep follow from the prices."""

from pathlib import Path

import numpy as np
from scipy.sparse.linalg import lsqr

from gridclear.arrays import Floats
from gridclear.errors import InputError, Problem, some
from gridclear.formats.networks.matpower_writer import write_matpower
from gridclear.market.offers import Offers
from gridclear.pricing.optimality_conditions import SolvedCase
from gridclear.studies.stored.offer_curves import curves_of
from gridclear.studies.stored.period_network import PeriodNetwork
from gridclear.studies.stored.run import StoredRun

NEAR_PU = 1e-4  # a value this near a limit is on it
ROUNDING_PRICE = 0.01


def write_period(run: StoredRun, period: int, name: str, notes: list[str], path: Path) -> None:
    if run.scenario.network.nodes:
        cause = "a MATPOWER case cannot hold the pricing nodes of these results."
        raise InputError(Problem(path, cause, "Export the tables, as CSV or a workbook."))
    solved = PeriodNetwork(run, period, notes)
    auction, network, columns = solved.auction, solved.network, solved.columns
    rule, model = run.results.manifest["settings"]["market"]["rule"], "an AC" if solved.is_ac else "a DC"
    in_mw = ", with ratings in MW" if solved.is_ac and auction.flow_limit == "mw" else ""
    notes.insert(0, f"Period {period + 1}, {auction.time}, of the {rule} rule: {model} solution{in_mw}.")
    if kinds := sorted(set(map(str, columns["violations"].get("kind", ())))):
        shed = " Loads are what was served." if "unserved" in kinds or "surplus" in kinds else ""
        notes.append(f"The period has violations ({', '.join(kinds)}), so other prices may fit too.{shed}")

    if auction.constraints:
        notes.append(
            "Added constraints are not in the case, and what extensions inject is part of its loads."
        )
    if run.scenario.stages:
        notes.append("Units that were off are out of service, and costs of starts and stops are left out.")
    if run.scenario.units.storage:
        notes.append("A store is a unit, within the MW that its energy and any schedule left it.")
    if auction.at_plan_value is not None:
        notes.append("The cost curve of a store without offers is what the plan made its energy worth.")
    if run.has_reserve:
        notes.append("The reserve that units hold is taken off their limits; outages are not in the case.")

    lmp = columns["prices"]["lmp"]
    lmp_q = columns["prices"].get("lmp_q", np.zeros(len(lmp)))
    on_ends, on_angles, on_vm = _network_multipliers(solved, lmp, lmp_q)
    flows = solved.end_mw[0], solved.end_mvar[0], solved.end_mw[1], solved.end_mvar[1]
    solution = {
        "bus": np.column_stack([lmp, lmp_q, *on_vm[::-1]]),
        "gen": _unit_multipliers(solved, lmp, lmp_q, notes),
        "branch": np.column_stack([*flows, *on_ends, *on_angles]),
        "dcline": _link_multipliers(solved, lmp, lmp_q),
    }
    costs, approximate = curves_of(auction.offers[0])
    if approximate:
        notes.append(
            f"The sloped bands of {some(network.units.name[unit] for unit in approximate)} are chords."
        )
    if auction.reactive_offers and solved.is_ac:
        costs += curves_of(auction.reactive_offers)[0]
    link_costs = curves_of(auction.link_offers)[0]
    write_matpower(
        path, network, unit_costs=costs, link_costs=link_costs, solution=solution, notes=notes, name=name
    )


def _on_limits(worth: Floats, value: Floats, least: Floats, most: Floats, near: float) -> Floats:
    """The multipliers of the lower and the upper limits, from what one more unit of each value is worth."""
    return np.array([(-worth).clip(0) * (value < least + near), worth.clip(0) * (value > most - near)])


def _beyond_cost(
    price: Floats, offers: Offers | None, value: Floats, least: Floats, most: Floats, near: float
) -> Floats:
    """How far a price is above the marginal cost, or below it. A band beyond a limit has no say."""
    if offers is None:
        return price
    marginal = offers.marginal(value, near)
    marginal[np.array([value < least + near, value > most - near]) & (most - least > 2 * near)] = np.nan
    below, above = np.nan_to_num(np.where(np.isnan(marginal), marginal[::-1], marginal))
    return np.asarray(price - price.clip(below, above))


def _unit_multipliers(solved: PeriodNetwork, lmp: Floats, lmp_q: Floats, notes: list[str]) -> Floats:
    units, auction, near = solved.network.units, solved.auction, NEAR_PU * solved.network.base_mva
    mw, mvar = (
        (units.mw, units.min_mw, units.max_mw, near),
        (units.mvar, units.min_mvar, units.max_mvar, near),
    )
    price = lmp[units.bus] + units.mvar_per_mw * lmp_q[units.bus]
    worth = _beyond_cost(price, auction.offers[0], *mw) * units.in_service
    worth_q = _beyond_cost(lmp_q[units.bus], auction.reactive_offers, *mvar) * units.in_service
    on_mw, on_mvar = (
        _on_limits(worth, *mw),
        _on_limits(worth_q * ~units.fixed_power_factor * solved.is_ac, *mvar),
    )
    if len(held := np.flatnonzero(np.abs(worth) - on_mw.sum(axis=0) > ROUNDING_PRICE)):
        notes.append(
            f"No limit here explains the output of {some(units.name[unit] for unit in held)} at these "
            "prices, so an optimal power flow will differ. A case cannot hold outages, governors, "
            "added constraints or other periods."
        )
    return np.column_stack([*on_mw[::-1], *on_mvar[::-1]])


def _link_multipliers(solved: PeriodNetwork, lmp: Floats, lmp_q: Floats) -> Floats:
    links, near = solved.network.links, NEAR_PU * solved.network.base_mva
    mw, gain = (
        (links.mw, links.min_mw, links.max_mw, near),
        lmp[links.to_bus] * links.delivery(links.mw) - lmp[links.from_bus],
    )
    columns = [
        *_on_limits(_beyond_cost(gain, solved.auction.link_offers, *mw), *mw),
        *_on_limits(lmp_q[links.from_bus], links.from_mvar, links.from_min_mvar, links.from_max_mvar, near),
        *_on_limits(lmp_q[links.to_bus], links.to_mvar, links.to_min_mvar, links.to_max_mvar, near),
    ]
    return np.where(links.in_service[:, None], np.column_stack(columns), 0)


def _network_multipliers(solved: PeriodNetwork, lmp: Floats, lmp_q: Floats) -> tuple[Floats, Floats, Floats]:
    """On ratings, by end; and on the lower and upper limits of angles and of voltages."""
    network, flows = solved.network, solved.columns["flows"]
    buses, branches, count = network.buses, network.branches, len(network.buses)
    shadow, angle_price = (
        flows.get(name, np.zeros(len(branches))) for name in ("shadow_price", "angle_price")
    )
    across = buses.va_deg[branches.from_bus] - buses.va_deg[branches.to_bus]
    at_upper = branches.max_angle_deg - across < across - branches.min_angle_deg
    on_angles = angle_price * np.array([~at_upper, at_upper])
    fuller = (solved.loading if solved.is_ac else solved.end_mw).argmax(axis=0)
    on_ends = shadow * np.array([fuller == 0, fuller == 1])
    if not solved.is_ac:
        return on_ends, on_angles, np.zeros((2, count))

    case = SolvedCase(network, solved.auction.flow_limit, NEAR_PU)
    per_rad = np.degrees(angle_price[case.angled]) / network.base_mva
    multipliers = np.concatenate([lmp, lmp_q, on_ends.ravel()[case.ends], per_rad])
    # Results keep the sum over a branch's ends. Where both bind, the angles' optimality shares it out.
    both = case.ends[np.isin(case.ends + len(branches), case.ends)]
    if len(both):
        first, second = (2 * count + np.searchsorted(case.ends, end) for end in (both, both + len(branches)))
        effect = (case.gradients[first] - case.gradients[second])[:, :count].T
        moved = lsqr(effect, -(multipliers @ case.gradients)[:count], atol=1e-12, btol=1e-12)[0]
        multipliers[first] = on_ends[0, both] = (on_ends[0, both] + moved).clip(0, shadow[both])
        multipliers[second] = on_ends[1, both] = shadow[both] - on_ends[0, both]
    worth = -network.base_mva * (multipliers @ case.gradients)[count:] * buses.in_service
    return on_ends, on_angles, _on_limits(worth, buses.vm, buses.min_vm, buses.max_vm, NEAR_PU)
