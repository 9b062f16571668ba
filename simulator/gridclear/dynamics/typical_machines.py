"""Machines from what is known of them, with typical values for the rest."""

from collections.abc import Mapping

import numpy as np

from gridclear.arrays import Flags, Floats
from gridclear.dynamics.machines import Machines
from gridclear.network.tables import BusKind, Network

TYPICAL = {
    "h": 5.0, "ra": 0.0, "xd": 1.2, "xq": 0.7, "ka": 200.0, "ke": 1.0, "vrmin": -3.0, "vrmax": 3.0,
    "r": 0.05, "tg": 0.2, "tch": 2.0,
}  # fmt: skip
"""Of a salient-pole machine, per unit on its own size."""

CONDENSER_H, NO_LIMIT = 1.5, 9999
BASE_EXPONENT = {"ra": -1, "xd": -1, "xq": -1, "r": -1, "h": 1, "pmin": 1, "pmax": 1}
"""A value on a base of `size` per unit is value * size ** exponent on the system's."""

Given = Mapping[str, Floats]
"""Columns of the machines table by unit, on the system base and NaN where empty. `mva` is in MVA."""


def regulating(network: Network, listed: Flags) -> Flags:
    """Generators with machine data or a Mvar range, and the first at any other bus that holds its voltage."""
    units, able = network.units, ~network.units.is_load
    regulates: Flags = able & (listed | (units.min_mvar < units.max_mvar))
    unheld = ~np.isin(units.bus, units.bus[regulates & units.in_service])
    others = np.flatnonzero(able & unheld & units.in_service & (network.buses.kind[units.bus] != BusKind.PQ))
    regulates[others[np.unique(units.bus[others], return_index=True)[1]]] = True
    return regulates


def machines_of(network: Network, given: Given, regulates: Flags, mw: Floats, mvar: Floats) -> Machines:
    """A unit's size is its `mva`, or else enough for its limits and for the output that it starts with."""
    units, base = network.units, network.base_mva

    def filled(name: str, otherwise: Floats | float) -> Floats:
        return np.where(np.isnan(given[name]), otherwise, given[name])

    pmin, pmax = filled("pmin", units.min_mw / base), filled("pmax", units.max_mw / base)
    # Files write "no limit" as infinity or as 9999, which says nothing of a machine's size.
    plausible = max(np.abs(network.buses.load_mw).sum(), np.abs(mw).sum(), base) / base
    limits = np.array([pmax, np.maximum(units.max_mvar, -units.min_mvar) / base]).clip(0)
    most_p, most_q = np.where(limits * base < NO_LIMIT, limits, limits.clip(max=plausible))
    stator = np.maximum(np.hypot(most_p, most_q), np.hypot(mw, mvar) / base)
    stator = filled("mva", base * np.where(stator > 0, stator, 1)) / base
    turbine = filled("mva", base * np.where(most_p > 0, most_p, stator)) / base

    def value(name: str, size: Floats = stator) -> Floats:
        return filled(name, TYPICAL[name] * size ** BASE_EXPONENT.get(name, 0))

    is_generator = ~units.is_load
    gain = np.where(is_generator & (pmin < pmax), 1 / value("r", turbine), 0)
    return Machines(
        regulates=regulates,
        has_field_data=~np.isnan(given["vrmax"]),
        mvar_per_mw=units.mvar_per_mw,
        h=filled("h", np.where(most_p > 0, TYPICAL["h"], CONDENSER_H) * turbine) * is_generator,
        # Absorbing more than its rating, an assumed machine would near the edge of stability.
        min_q=np.where(regulates & np.isnan(given["xq"]), np.minimum(-stator, mvar / base), -np.inf),
        gain=gain,
        pmin=pmin,
        pmax=pmax,
        agc_share=gain if np.isnan(given["agc"]).all() else filled("agc", 0) * (gain > 0),
        **{name: value(name) for name in ("ra", "xd", "xq", "ka", "ke", "vrmin", "vrmax", "tg", "tch")},
    )
