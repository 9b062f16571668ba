"""PyPSA's input attributes that are read. Any other is named where it is set, also one of a later PyPSA."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gridclear.arrays import Flags
from gridclear.formats.networks.objects.columns import column
from gridclear.formats.networks.objects.pypsa_components import STORES, Components

BRANCH = "bus0 bus1 r x g b s_nom s_max_pu num_parallel"
RANGE = "p_nom p_min_pu p_max_pu p_set marginal_cost"
READ = {
    "buses": "v_nom x y v_mag_pu_set v_mag_pu_min v_mag_pu_max",
    "loads": "bus p_set q_set sign",
    "shunt_impedances": "bus g b",
    "lines": f"{BRANCH} length",
    "transformers": f"{BRANCH} tap_ratio tap_side tap_position phase_shift",
    "links": f"bus0 bus1 {RANGE} marginal_cost_quadratic efficiency",
    "generators": f"bus {RANGE} marginal_cost_quadratic efficiency control q_set sign",
    "storage_units": (
        f"bus {RANGE} sign max_hours efficiency_store efficiency_dispatch standing_loss inflow "
        "state_of_charge_initial cyclic_state_of_charge"
    ),
    "stores": "bus e_nom e_min_pu e_max_pu e_initial e_cyclic p_set marginal_cost sign standing_loss",
}
OVER_TIME = (
    "committable ramp_limit_up ramp_limit_down ramp_limit_start_up ramp_limit_shut_down p_init start_up_cost "
    "shut_down_cost stand_by_cost min_up_time min_down_time up_time_before down_time_before "
    "e_sum_min e_sum_max"
)
"""Of generators. They are read only by a run that follows the snapshots."""
WITH_OWN_NOTES = "v_ang_min v_ang_max phase_shift_min phase_shift_max"
LABELS = "name type carrier active unit location weight"
OF_INVESTMENT = "capital_cost overnight_cost discount_rate fom_cost build_year lifetime terrain_factor length"
INVESTMENT_ENDINGS = "_nom_extendable", "_nom_min", "_nom_max", "_nom_set", "_nom_mod", "_per_period"
"""The note that nothing is invested in stands for these."""


def name_unread_attributes(components: Components, follows_snapshots: bool) -> None:
    for kind, attribute, default in _inputs(components.network):
        if kind in STORES and not follows_snapshots:  # they are left out whole
            continue
        if not _is_read(kind, attribute, follows_snapshots):
            is_set = _differs(components, kind, attribute, default) & components.is_active(kind)
            components.notes.add(
                f"{attribute} of {kind} is not applied", components.first[kind].index[is_set]
            )
    generators = components.first["generators"]
    by_module = (column(generators, "p_nom_mod") > 0) & (column(generators, "committable") > 0)
    components.notes.add("p_nom_mod of generators is not applied to commitment", generators.index[by_module])


def _inputs(network: Any) -> Iterator[tuple[str, str, Any]]:
    """From PyPSA's own table of attributes."""
    for name in sorted(network.all_components):
        component = network.components[name]
        if component["list_name"] in READ:
            table = component.defaults if hasattr(component, "defaults") else component["attrs"]
            for attribute, default in table.default[table.status.str.startswith("Input")].items():
                yield component["list_name"], attribute, default


def _is_read(kind: str, attribute: str, follows_snapshots: bool) -> bool:
    over_time = OVER_TIME if kind == "generators" and follows_snapshots else ""
    known = " ".join([READ[kind], over_time, WITH_OWN_NOTES, LABELS, OF_INVESTMENT])
    return attribute in known.split() or attribute.endswith(INVESTMENT_ENDINGS)


def _differs(components: Components, kind: str, attribute: str, default: Any) -> Flags:
    frame = components.first[kind]
    if attribute not in frame:
        return np.zeros(len(frame), bool)
    if isinstance(default, str):
        return np.asarray(frame[attribute].fillna(default) != default)
    values = components.series(kind, attribute, default)
    return np.asarray(~np.isclose(values, default, atol=0, equal_nan=True).all(axis=0))
