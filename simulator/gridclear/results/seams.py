"""Where two pieces of a split run meet: the end of one, beside the end of the next one's warm-up."""

import hashlib
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from gridclear.arrays import Array, Floats
from gridclear.engine.clock import Piece
from gridclear.engine.scenario import Scenario
from gridclear.engine.state import State
from gridclear.market.commitment import Commitment

Edge = dict[str, Any]
"""One side of a seam, as JSON."""
ROUNDING = 1e-6


def edge_of(state: State, remembered: Mapping[str, str | None]) -> Edge:
    units: dict[str, Any] = {"mw": state.output_mw}
    switching_cost = np.zeros(len(state.output_mw))
    if storage := state.storage:
        units["stored_mwh"] = np.bincount(storage.unit, storage.stored_mwh, len(state.output_mw))
    if status := state.status:
        units |= {"online": status.on, "hours": np.minimum(status.hours, _hours_that_matter(status))}
        switching_cost = status.switching_cost(~status.on)
    if state.physical:
        ratios = state.physical.conditions.ratio.round(6).tobytes()
        remembered = {**remembered, "the tap changers": hashlib.sha256(ratios).hexdigest()}
    return {
        "units": {name: values.tolist() for name, values in units.items()},
        "switching_cost": switching_cost.tolist(),
        "price": state.last_parts.sum(axis=0).tolist(),
        "loss_mw": state.loss_mw,
        "remembered": dict(remembered),
    }


def _hours_that_matter(status: Commitment) -> Floats:
    """By unit: after so long in its status, more time changes nothing."""
    cooled = np.where(np.isfinite(status.cools_hours), status.cools_hours, 0).max(axis=0)
    return np.where(status.on, status.min_up_hours, np.maximum(status.min_down_hours, cooled))


def seam_of(scenario: Scenario, later: Piece, before: Edge, after: Edge) -> dict[str, Any]:
    """For the manifest. `units` has both values of whatever differs."""
    apart = {
        name: np.abs(np.array(after["units"][name], float) - values)
        for name, values in before["units"].items()
    }
    switched = apart.get("online", np.zeros(len(apart["mw"]))) > 0
    units: dict[str, dict[str, Any]] = {}
    for name, difference in apart.items():
        for unit in np.flatnonzero((difference > ROUNDING) | (switched & (name == "hours"))):
            both = [side["units"][name][unit] for side in (before, after)]
            units.setdefault(scenario.units.name[unit], {})[name] = both
    memories = before["remembered"] | after["remembered"] if later.warm_up else {}
    return {
        "period": later.first + 1,
        "time": scenario.clock.time(later.first).isoformat(),
        "units_in_other_status": int(switched.sum()),
        "switching_cost": float(switched @ np.array(before["switching_cost"])),
        "dispatch_mw": float(apart["mw"].sum()),
        "stored_mwh": float(np.sum(apart.get("stored_mwh", 0))),
        "price": float(np.abs(np.subtract(after["price"], before["price"])).max()),
        "memory": [
            name
            for name, digest in memories.items()
            if digest is None or before["remembered"].get(name) != after["remembered"].get(name)
        ],
        "units": units,
    } | ({} if after["loss_mw"] is None else {"loss_mw": [before["loss_mw"], after["loss_mw"]]})


class StoredSeams:
    """At a seam, a period did not start from where the tables have the one before it end."""

    def __init__(self, manifest: Mapping[str, Any], position: Mapping[str, int]) -> None:
        self._seams = {seam["period"] - 1: seam for seam in manifest.get("split", {}).get("seams", ())}
        self._position = position

    def carried(self, period: int, name: str, ended: Array) -> Array:
        """By unit: what a period started from, given where the one before it `ended`."""
        if period not in self._seams:
            return ended
        began = ended.copy()
        for unit, differing in self._seams[period]["units"].items():
            if name in differing:
                began[self._position[unit]] = differing[name][1]
        return began

    def status(self, period: int, ended: Commitment) -> Commitment:
        on, hours = self.carried(period, "online", ended.on), self.carried(period, "hours", ended.hours)
        return replace(ended, on=on, hours=hours)

    def loss_mw(self, period: int, ended: float) -> float:
        return float(self._seams[period]["loss_mw"][1]) if period in self._seams else ended
