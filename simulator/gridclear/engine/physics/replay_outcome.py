"""What a replay came to: its extremes over time, and the limits that are broken at its end."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gridclear.dynamics.plant import Equilibrium
from gridclear.engine.physics.replay_state import ReplayState
from gridclear.engine.physics.state import ReplayedSystem
from gridclear.market.clearing import Violation, violations_of
from gridclear.market.violations import ROUNDING, Excess, Limit

COLLAPSES = ("voltage_collapse", "frequency_collapse", "loss_of_synchronism")
EXTREMES = {
    "lowest_vm": -1,
    "highest_vm": 1,
    "highest_loading": 1,
    "nadir_hz": -1,
    "peak_hz": 1,
    "rocof_hz_per_s": 0,
}
"""The side on which each lies; 0 for either."""


def has_no_nadir(found: Mapping[str, Any], nominal_hz: float) -> bool:
    """Of an outcome as JSON: whether a collapse came before frequency fell at all."""
    return bool(found.get("collapses")) and found.get("nadir_hz", {}).get("value", 0) > nominal_hz - 1e-6


class ReplayOutcome:
    """Frequency counts only in islands with load. `base` has the `peaks` of a replay to set it against."""

    def __init__(self, system: ReplayedSystem, base: Mapping[Limit, float] | None = None) -> None:
        self._system, self._nominal_hz = system, system.physics.nominal_hz
        self._extremes: dict[str, dict[str, Any]] = {}
        self._seen: tuple[Equilibrium, bool] | None = None
        self._severity, self._base = 0.0, base or {}
        self.peaks: dict[Limit, float] = {}  # each one's largest excess, in percent
        self.added_severity, self.most_worsened = 0.0, ""

    def watch(self, state: ReplayState) -> None:
        self._note_swings(state)
        # While a transient lasts, it tells the frequency; the equilibrium's may never be reached.
        now, swinging = state.physical.now, any(trace.covers(state.seconds) for trace in state.traces)
        if (now, swinging) == self._seen or state.faults:
            return
        self._seen, excess, network = (now, swinging), self._excess(state), state.grid.network
        self._weigh(excess.percents())
        number, hz = network.buses.number, now.frequency[excess.islands] * self._nominal_hz
        for name, elements, values in (
            ("lowest_vm", number, np.where(now.live, now.vm, np.inf)),
            ("highest_vm", number, now.vm),
            ("highest_loading", network.branches.name, excess.loading),
            ("nadir_hz", number[excess.islands], hz),
            ("peak_hz", number[excess.islands], hz),
        ):
            if len(values) and not (swinging and values is hz):
                at = int(values.argmax() if EXTREMES[name] > 0 else values.argmin())
                self._note(name, values[at], elements[at], state.seconds)

    def violations(self, state: ReplayState) -> list[Violation]:
        physical, network = state.physical, state.grid.network
        lost = state.asked * (1 - physical.served * physical.now.live)
        unserved = violations_of("unserved", network.buses.number, lost * network.base_mva)
        return unserved + self._excess(state).violations(self._nominal_hz)

    def as_json(self, state: ReplayState) -> dict[str, Any]:
        number = state.grid.network.buses.number
        self._note_swings(state)  # those that led up to a blackout
        for trace in state.traces:
            if trace.has_load and len(trace.seconds):
                hz, island = trace.frequency * self._nominal_hz, number[trace.reference]
                self._note("rocof_hz_per_s", trace.rate * self._nominal_hz, island, trace.rate_seconds)
                self._note("nadir_hz", hz.min(), island, trace.seconds[hz.argmin()])
                self._note("peak_hz", hz.max(), island, trace.seconds[hz.argmax()])
        violations = self.violations(state)
        collapses = [each._asdict() for each in state.incidents if each.kind in COLLAPSES]
        lost_mw = sum(each.amount for each in violations if each.kind == "unserved")
        is_lost = collapses or not state.physical.now.live.any()
        status = (
            "collapsed" if is_lost else "load_lost" if lost_mw else "violated" if violations else "secure"
        )
        return {
            "status": status,
            "collapses": collapses,
            "blackouts": [
                each._asdict() for each in state.incidents if each.kind == "blackout" and each.amount
            ],
            "stranded": [each._asdict() for each in state.incidents if each.kind == "stranded"],
            **{
                kind: [each._asdict() for each in state.incidents if each.kind == kind]
                for kind in ("handover", "no_equilibrium")
            },
            "lost_load_mw": float(lost_mw),
            "severity": self._severity,
            **self._extremes,
        }

    def _weigh(self, percents: dict[Limit, float]) -> None:
        self._severity = max(self._severity, sum(percents.values()))
        self.peaks |= {limit: max(now, self.peaks.get(limit, 0)) for limit, now in percents.items()}
        rises = {limit: now - self._base.get(limit, 0) for limit, now in percents.items()}
        rises = {limit: rise for limit, rise in rises.items() if rise > 100 * ROUNDING}
        if (added := sum(rises.values())) > self.added_severity:
            self.added_severity, self.most_worsened = added, " ".join(max(rises, key=rises.__getitem__))

    def _excess(self, state: ReplayState) -> Excess:
        grid, system = state.grid, self._system
        in_mva, band = system.flow_limit == "mva", system.physics.frequency_band
        return Excess(grid.network, grid.references, state.physical.now, in_mva, band)

    def _note_swings(self, state: ReplayState) -> None:
        """Voltage's extremes fall between the records. While a fault is on, they say only where it is."""
        for swings in state.swings:
            if swings.vm.size and not swings.is_faulted:
                number = state.grid.network.buses.number[swings.live]
                for name, at in ("lowest_vm", swings.vm.argmin()), ("highest_vm", swings.vm.argmax()):
                    bus, step = np.unravel_index(at, swings.vm.shape)
                    self._note(name, swings.vm[bus, step], number[bus], swings.seconds[step])

    def _note(self, name: str, value: float, element: object, seconds: float) -> None:
        side, so_far = EXTREMES[name], self._extremes.get(name, {}).get("value")
        if so_far is None or (side * (value - so_far) if side else abs(value) - abs(so_far)) > 1e-9:
            self._extremes[name] = {"value": float(value), "element": str(element), "seconds": float(seconds)}
