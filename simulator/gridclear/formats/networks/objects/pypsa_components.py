"""The components of a PyPSA network as plain tables and arrays. The user's network is not changed."""

from importlib import import_module
from typing import Any

import numpy as np

from gridclear.arrays import Flags, Floats
from gridclear.formats.networks.case_tables import Notes
from gridclear.formats.networks.objects.columns import column

IN_THE_GRID = "buses line_types transformer_types lines transformers shunt_impedances generators loads links"
STORES = "storage_units", "stores"
SERIES = (
    "p_set q_set p_min_pu p_max_pu s_max_pu v_mag_pu_set marginal_cost marginal_cost_quadratic efficiency "
    "phase_shift ramp_limit_up ramp_limit_down start_up_cost shut_down_cost stand_by_cost efficiency_store "
    "efficiency_dispatch standing_loss inflow e_min_pu e_max_pu"
)


class Components:
    """A `kind` is the name of one of PyPSA's lists, such as "generators"."""

    def __init__(self, network: Any, notes: Notes) -> None:
        if getattr(network, "has_scenarios", False) or network.snapshots.nlevels > 1:
            raise ValueError("it has scenarios or investment periods; select one")
        self.network, self.notes = network, notes
        self.first = {kind: self._at_first_snapshot(kind) for kind in (*IN_THE_GRID.split(), *STORES)}
        self.grid = type(network)()  # on which PyPSA works out per-unit values and the buses' controls
        for kind in IN_THE_GRID.split():
            setattr(self.grid, kind, self.first[kind])
        self.grid.calculate_dependent_values()
        self.grid.determine_network_topology()

    def series(self, kind: str, attribute: str, otherwise: float = 0.0) -> Floats:
        """By snapshot and component. If no component has a series, one row stands for all snapshots."""
        frame, given = self.first[kind], self._given_series(kind).get(attribute)
        static = column(frame, attribute, otherwise)
        if given is None or given.empty:
            return static[None]
        values = given.reindex(columns=frame.index).to_numpy(float)
        return np.where(np.isnan(values), static, values)

    def set_points(self, kind: str) -> Floats:
        """As `series`: the `p_set` at which PyPSA's optimum holds each, or NaN."""
        frame, given = getattr(self.network, kind), self._given_series(kind)["p_set"]
        # Before version 1 it was 0 by default, and only a series fixed the dispatch.
        is_early = import_module("pypsa").__version__.startswith("0.")
        static = np.full(len(frame), np.nan) if is_early else column(frame, "p_set", np.nan)
        values = static[None] if given.empty else given.reindex(columns=frame.index).to_numpy(float)
        values = np.where(frame.index.isin(given.columns), values, static)
        return np.where(self.is_active(kind), values, np.nan)

    def varies(self, kind: str, attribute: str) -> Flags:
        return changes(self.series(kind, attribute)) & self.is_active(kind)

    def is_active(self, kind: str) -> Flags:
        return column(self.first[kind], "active", 1) > 0

    def _given_series(self, kind: str) -> Any:
        return getattr(self.network, f"{kind}_t", {})

    def _at_first_snapshot(self, kind: str) -> Any:
        frame, series = getattr(self.network, kind).copy(), self._given_series(kind)
        for attribute in SERIES.split():
            if attribute in series and not (values := series[attribute]).empty:
                first = values.iloc[0].dropna()
                frame.loc[first.index, attribute] = first
        for size in [size for size in ("p_nom", "s_nom", "e_nom") if f"{size}_extendable" in frame]:
            extendable = frame[f"{size}_extendable"]
            ordered = extendable & np.isfinite(column(frame, f"{size}_set", np.nan))
            frame.loc[ordered, size] = column(frame, f"{size}_set")[ordered]
            built = extendable & ((frame[f"{size}_opt"] > 0) | getattr(self.network, "is_solved", False))
            frame.loc[built, size] = frame.loc[built, f"{size}_opt"]
            what = f"nothing is invested in: extendable {kind} keep {size}_opt, or else {size}_set or {size}"
            self.notes.add(what, frame.index[extendable])
        return frame


def changes(series: Floats) -> Flags:
    """By component."""
    differs: Flags = (series != series[0]).any(axis=0)
    return differs


def held_at(set_points: Floats, low: Floats, high: Floats) -> Floats:
    """By end, snapshot and component: the range that is left where some have a set point."""
    return np.where(np.isnan(set_points), np.array(np.broadcast_arrays(low, high)), set_points)


def times_size(shares: Floats, size: Floats) -> Floats:
    """A share of 0 gives 0, also of an infinite size."""
    return np.where(shares == 0, 0, shares * size)
