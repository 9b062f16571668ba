"""PyPSA's limits on sums over all snapshots, as budgets for the run."""

from typing import Any

import numpy as np

from gridclear.arrays import Floats
from gridclear.formats.networks.objects.columns import column
from gridclear.formats.networks.objects.pypsa_components import Components
from gridclear.formats.scenario.pypsa.draft import Draft
from gridclear.formats.scenario.pypsa.generators import per_mwh

SIDES = {"<=": ("max",), ">=": ("min",), "==": ("min", "max")}
CYCLIC = {"storage_units": "cyclic_state_of_charge", "stores": "e_cyclic"}
Terms = dict[str, float]  # coefficients by element


def add_energy_limits(draft: Draft, components: Components) -> None:
    generators, limits = components.first["generators"], components.network.global_constraints
    is_known = limits.type.isin(["primary_energy", "operational_limit"])
    components.notes.add("global constraints of other types are LEFT OUT", limits.index[~is_known])
    sums = np.array([column(generators, "e_sum_min", -np.inf), column(generators, "e_sum_max", np.inf)])
    limited = np.flatnonzero(np.isfinite(sums).any(axis=0) & components.is_active("generators"))
    if not draft.placed.is_run_whole:
        what = "the run has only some of the snapshots, so limits on the sum over all are LEFT OUT"
        components.notes.add(what, [*limits.index[is_known], *generators.index[limited]])
        return
    weight = draft.placed.generator_hours / draft.placed.hours  # PyPSA's MWh for each of ours
    per_output = weight / column(generators, "sign", 1)
    for at in limited:
        sides = {side: mwh for side, mwh in zip(("min", "max"), sums[:, at], strict=True) if np.isfinite(mwh)}
        terms = {draft.network.units.name[at]: per_output[at]}
        _add_budget(draft, f"energy of generator {generators.index[at]}", terms, sides)
    for name, limit in limits[is_known].iterrows():
        attribute = limit.carrier_attribute
        if limit.type == "primary_energy":
            factors = components.network.carriers[attribute].fillna(0).to_dict()
            coefficients = per_mwh(components, attribute) * weight
        else:
            factors = {attribute: 1.0}
            coefficients = np.asarray(generators.carrier == attribute) * per_output
        terms = _of_generators(draft, coefficients)
        # As one element, it also counts the units that a table adds or changes.
        if terms and attribute == "co2_emissions" and draft.units and coefficients.min() >= 0:
            terms = {"co2": weight}
        terms |= _of_stores(draft, components, factors, name)
        components.notes.add("global constraints on no unit are LEFT OUT", ([name] if not terms else []))
        if terms and np.isfinite(limit.constant):
            _add_budget(draft, str(name), terms, dict.fromkeys(SIDES[limit.sense], float(limit.constant)))


def _of_generators(draft: Draft, coefficients: Floats) -> Terms:
    units = draft.network.units
    return {units.name[at]: coefficients[at] for at in np.flatnonzero((coefficients != 0) & units.in_service)}


def _of_stores(draft: Draft, components: Components, factors: dict[Any, float], limit: str) -> Terms:
    """PyPSA counts the fall in a store's level, which its output tells only if nothing else moves that."""
    terms, left_out = {}, []
    for (kind, own_name), name in draft.store_names.items():
        store, cells = components.first[kind].loc[own_name], draft.units[name]
        if store[CYCLIC[kind]] or not (factor := factors.get(store.carrier)):
            continue
        round_trip = cells["charge_efficiency"] * cells["discharge_efficiency"]
        loses_by_charging = cells["min_mw"] < 0 and round_trip < 1
        if loses_by_charging or cells["standing_loss"] or name in draft.series.get("inflows", ()):
            left_out.append(name)
        else:
            terms[name] = factor / cells["discharge_efficiency"]
    components.notes.add(f"stores with losses or inflows are LEFT OUT of the limit {limit}", left_out)
    return terms


def _add_budget(draft: Draft, name: str, terms: Terms, sides: dict[str, float]) -> None:
    draft.constraints += [
        {"constraint": name, "element": element, "coefficient": value} for element, value in terms.items()
    ]
    draft.constraints.append({"constraint": name, "per": "run"} | sides)
