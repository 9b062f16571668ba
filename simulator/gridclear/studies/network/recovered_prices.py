"""Prices and their parts, from a case that holds a solved optimal power flow."""

from functools import partial
from os import PathLike
from typing import Any, Literal, cast

import numpy as np

from gridclear.engine.plugins import Plugins
from gridclear.engine.scenario import Scenario
from gridclear.errors import InputError, Problem, RunError
from gridclear.formats.networks.objects import Source
from gridclear.formats.scenario.reader import read_case, read_scenario
from gridclear.market.clearing import PARTS
from gridclear.pricing.optimality_conditions import SolvedCase
from gridclear.pricing.price_parts import PriceSplitter
from gridclear.pricing.price_recovery import Recovered, recover
from gridclear.results.plurals import counted
from gridclear.results.single_instant import write_snapshot
from gridclear.studies.network.sensitivities import check_choice
from gridclear.studies.output import into_folder
from gridclear.studies.results import Results

MOST_MISFIT = 1e-3  # as a share of the mean price
MOST_MISMATCH = 10  # in tolerances


def prices(
    case: Source,
    out: str | PathLike[str] | None = None,
    *,
    flow_limit: str = "auto",
    split: str = "held",
    tolerance: float = 1e-4,
    overwrite: bool = False,
) -> Results:
    """Recover every price and shadow price from the voltages and outputs that a case file holds.

    The `periods` table gives the rank and the residual, and says if the state is optimal and prices unique.

    Args:
        flow_limit: What ratings bound: mva, mw, or auto, which takes mw only if the state keeps just those.
        split: held or free, as for the ac rule.
        tolerance: Per unit: how near a limit counts as on it.
    """
    check_choice("flow-limit", flow_limit, ("auto", "mva", "mw"))
    check_choice("split", split, ("held", "free"))
    if not 0 < tolerance < 1:
        raise InputError(
            Problem("--tolerance", "it is out of range.", "Give a small number, such as 0.0001.")
        )
    read = read_case(case)
    path = read.path
    scenario = read_scenario(path if read.unit_costs else case, None, Plugins())
    solved = SolvedCase(scenario.network, cast(Literal["auto"], flow_limit), tolerance)
    conditions, names = solved.conditions(scenario.book.at(0), scenario.reactive_offers, scenario.link_offers)
    try:
        found = recover(conditions)
    except RuntimeError as error:
        raise RunError(
            f"{path}: the Jacobian is singular at the filed voltages, so they fix no prices."
        ) from error
    recovery, lines = _verdict(solved, found, names, tolerance)
    manifest = {
        "study": "prices",
        "name": path.stem,
        "settings": {"flow_limit": solved.flow_limit, "split": split, "tolerance": tolerance},
        "inputs": scenario.inputs,
        "notes": [*scenario.notes, *solved.equations.notes],
        "recovery": recovery,
        "lines": [f"{path.stem}: {lines[0]}", *lines[1:]],
    }
    tables = _tables(scenario, solved, found, split)
    tables["periods"] = {
        "status": ["optimal" if recovery["optimal"] else "not_optimal"],
        **tables["periods"],
        # Not "rank" and "unique", which a DataFrame has as methods.
        "unknowns": [found.unknowns],
        "fit_rank": [found.rank],
        "residual": [recovery["residual"]],
        "prices_unique": [recovery["unique"]],
    }
    write = partial(write_snapshot, network=scenario.network, tables=tables, manifest=manifest)
    return into_folder(out, overwrite, [path], write)


def _verdict(
    solved: SolvedCase, found: Recovered, names: list[str], tolerance: float
) -> tuple[dict[str, Any], list[str]]:
    buses, base = solved.network.buses, solved.network.base_mva
    lmp, loose = found.multipliers[: len(buses)][solved.live], found.loose[: len(buses)]
    residual, faults = float(found.misfit.max(initial=0)), []
    worst = buses.number[solved.mismatch_mva.argmax()]
    if (mismatch := solved.mismatch_mva.max()) > MOST_MISMATCH * tolerance * base:
        faults.append(f"It is no power flow: bus {worst} is out by {mismatch:.3g} MVA.")
    faults += [
        f"It breaks {what} by {excess:.3g} pu."
        for what, excess in solved.excess.items()
        if excess > tolerance
    ]
    if residual > MOST_MISFIT * max(np.abs(lmp).sum() / max(len(lmp), 1), 1):
        faults.append(f"Cost would fall with a change to {names[found.misfit.argmax()]}.")
    recovery = {
        "optimal": not faults,
        "unique": not loose.any(),
        "unknowns": found.unknowns,
        "rank": found.rank,
        "residual": residual,
    }
    verdict = (
        "the state is NOT an optimum, so these prices are only the best fit"
        if faults
        else "the state is an optimum"
    )
    lines = [
        verdict,
        *(f"  {fault}" for fault in faults),
        f"  Fit         rank {found.rank:,} of {found.unknowns:,} unknowns; residual {residual:.2g} $/MWh",
        f"  Prices      {lmp.min(initial=np.inf):,.4f} to {lmp.max(initial=-np.inf):,.4f} $/MWh",
        f"  Binding     {counted(len(solved.ends), 'branch end')}, rated in {solved.flow_limit.upper()}",
    ]
    if loose.any():
        where = ", ".join(map(str, buses.number[loose][:8])) + (", ..." if loose.sum() > 8 else "")
        lines.append(
            f"  Prices are NOT unique at {loose.sum()} buses ({where}); these are the lowest that fit."
        )
    elif found.rank < found.unknowns:
        lines.append("  Prices of MW are unique, but some prices of Mvar or of limits are not.")
    return recovery, lines


def _tables(
    scenario: Scenario, solved: SolvedCase, found: Recovered, split: str
) -> dict[str, dict[str, Any]]:
    network, power, multipliers = scenario.network, solved.power, found.multipliers
    buses, branches, units, base = network.buses, network.branches, network.units, network.base_mva
    count = len(buses)
    balances, on_ends, on_angles = np.split(multipliers, [2 * count, 2 * count + len(solved.ends)])
    vm_prices = -(multipliers @ solved.gradients)[count:]
    limit_gradient = multipliers[2 * count :] @ solved.gradients[2 * count :]
    splitter = PriceSplitter(network, solved.equations, solved.references)
    choices = splitter.choices(solved.has_mvar, split)
    parts = np.array(
        [*splitter.split(power, balances, limit_gradient, vm_prices, *choices), np.zeros((2, count))]
    )

    mw, mvar, offers = units.mw * units.in_service, units.mvar * units.in_service, scenario.book.at(0)
    cost = (
        offers.cost(mw, units.in_service).sum()
        + scenario.link_offers.cost(network.links.mw, network.links.in_service).sum()
    )
    cost += scenario.reactive_offers.cost(mvar, units.in_service).sum() if scenario.reactive_offers else 0
    margin = balances[units.bus] + units.mvar_per_mw * balances[count + units.bus] - offers.marginal(mw, 1e-9)
    return {
        "periods": {
            "cost": [cost],
            "demand_mw": [buses.load_mw @ buses.in_service + buses.shunt_mw @ power.vm**2],
            "loss_mw": [base * power.p.sum() + network.links.loss_mw(network.links.mw).sum()],
            "unserved_mw": [buses.load_mw @ (buses.in_service & ~solved.live)],
        },
        "prices": {
            "lmp": balances[:count],
            **dict(zip(PARTS, parts[:, 0], strict=True)),
            "lmp_q": balances[count:],
            **{f"{name}_q": part for name, part in zip(PARTS, parts[:, 1], strict=True)},
        },
        "dispatch": {
            "mw": mw,
            "mvar": mvar,
            "shadow_price": np.nan_to_num(np.fmin(*np.abs(margin))) * units.in_service,
        },
        "flows": {
            "mw": base * power.p[: len(branches)],
            "limit": branches.rating,
            "shadow_price": np.bincount(solved.ends % max(len(branches), 1), on_ends.clip(0), len(branches))
            + 0.0,
            "angle_price": np.bincount(solved.angled, np.radians(base * on_angles.clip(0)), len(branches))
            + 0.0,
            "mvar": base * power.q[: len(branches)],
        },
        "voltages": {"vm": power.vm, "va": buses.va_deg, "shadow_price": base * vm_prices},
    }
