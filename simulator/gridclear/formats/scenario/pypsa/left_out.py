"""Naming what a PyPSA network says and the conversion does not follow."""

import numpy as np

from gridclear.formats.networks.objects.columns import column
from gridclear.formats.networks.objects.pypsa_components import SERIES, STORES, Components

NAN = np.nan
FOLLOWED = {
    "loads": "p_set",
    "lines": "s_max_pu",
    "transformers": "s_max_pu",
    "links": "p_min_pu p_max_pu p_set",
    "generators": "p_min_pu p_max_pu p_set marginal_cost",
    "storage_units": "p_min_pu p_max_pu p_set marginal_cost inflow",
    "stores": "p_set marginal_cost",
}
"""The series that become tables, or that have a note of their own."""

# Attributes, each with the value at which it changes nothing.
OVER_TIME = {"committable": 0, "ramp_limit_up": NAN, "ramp_limit_down": NAN}
OF_STORES = {"p_set": NAN, "marginal_cost_quadratic": 0, "marginal_cost_storage": 0}
SET_LEVELS = dict.fromkeys(("state_of_charge_set", "p_dispatch_set", "p_store_set"), NAN)
NEVER_APPLIED: dict[str, dict[str, float]] = {
    "generators": {"maintainable": 0, "p_nom_mod": 0},
    "links": {**OVER_TIME, "maintainable": 0, "delay": 0},
    "storage_units": {**OF_STORES, **SET_LEVELS, "spill_cost": 0},
    "stores": {**OF_STORES, "e_set": NAN},
}
NEED_SNAPSHOTS = {**OVER_TIME, "e_sum_min": -np.inf, "e_sum_max": np.inf}


def name_left_out(components: Components, follows_snapshots: bool) -> None:
    network, notes = components.network, components.notes
    for kind in components.first:
        curves = getattr(getattr(getattr(network, "c", None), kind, None), "piecewise", {})
        notes.add(
            f"piecewise curves of {kind} are not applied",
            [attribute for attribute, points in curves.items() if not points.empty],
        )
    notes.add("processes are LEFT OUT", network.processes.index if hasattr(network, "processes") else ())
    for kind in "generators", "links":
        is_set = components.series(kind, "p_set").any(axis=0)
        what = f"the p_set of {kind} only starts a power flow, and fixes no dispatch"
        notes.add(what, components.first[kind].index[is_set])
    for kind, attributes in NEVER_APPLIED.items():
        if follows_snapshots or kind not in STORES:
            _name_attributes(components, kind, attributes)
    varying = [
        (kind, attribute)
        for kind, frame in components.first.items()
        for attribute in SERIES.split()
        if attribute in frame and components.varies(kind, attribute).any()
    ]
    if follows_snapshots:
        held = [f"{kind}.{name}" for kind, name in varying if name not in FOLLOWED.get(kind, "").split()]
        for name in held:
            notes.add("a series is not followed, and keeps its first value", [name])
        return
    what = f"only the first of {len(network.snapshots):,} snapshots is read"
    notes.add(what, [f"{kind}.{name}" for kind, name in varying])
    for kind in (*STORES, "global_constraints"):
        notes.add(f"at the first snapshot alone, {kind} are LEFT OUT", getattr(network, kind).index)
    _name_attributes(components, "generators", NEED_SNAPSHOTS)


def _name_attributes(components: Components, kind: str, attributes: dict[str, float]) -> None:
    frame = components.first[kind]
    for attribute, usual in attributes.items():
        is_usual = np.isclose(components.series(kind, attribute, usual), usual, atol=0, equal_nan=True)
        is_given = ~is_usual.all(axis=0) & components.is_active(kind)
        if attribute == "p_nom_mod":  # it changes only the commitment of a size that is given
            is_given &= column(frame, "committable") > 0
        components.notes.add(f"{attribute} of {kind} is not applied", frame.index[is_given])
