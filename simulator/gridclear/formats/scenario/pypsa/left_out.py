"""Naming what a PyPSA network says and the conversion does not follow."""

import numpy as np

from gridclear.formats.networks.objects.pypsa_components import SERIES, STORES, Components
from gridclear.formats.scenario.pypsa.attributes import name_unread_attributes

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


def name_left_out(components: Components, follows_snapshots: bool) -> None:
    network, notes = components.network, components.notes
    for kind in components.first:
        curves = getattr(getattr(getattr(network, "c", None), kind, None), "piecewise", {})
        notes.add(
            f"piecewise curves of {kind} are not applied",
            [attribute for attribute, points in curves.items() if not points.empty],
        )
    notes.add("processes are LEFT OUT", network.processes.index if hasattr(network, "processes") else ())
    name_unread_attributes(components, follows_snapshots)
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
    for kind in "generators", "links":
        is_set = ~np.isnan(components.set_points(kind)[0])
        what = f"at the first snapshot alone, the p_set of {kind} only starts a power flow"
        notes.add(what, components.first[kind].index[is_set])
