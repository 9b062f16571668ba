"""Outages that are replayed one at a time from the same state, and judged by what they add to it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gridclear.dynamics.equilibrium_solver import EquilibriumSolver
from gridclear.dynamics.uniform_frequency import SCREENING_TOLERANCE
from gridclear.engine.events import Event
from gridclear.engine.physics.replay import Replay
from gridclear.engine.physics.replay_outcome import EXTREMES, ReplayOutcome, has_no_nadir
from gridclear.engine.physics.replay_state import ReplayState
from gridclear.engine.physics.state import Physical, ReplayedSystem, ReplayPlan
from gridclear.engine.physics.time_domain_replay import TimeDomainReplay
from gridclear.engine.state import State

RELAYS_FROM, SHED_PER_FALL = 0.01, 10.0
"""A typical scheme of under-frequency shedding: from 1 % below nominal, a tenth of load for each 1 % more."""
Row = dict[str, Any]


def player_for(plan: ReplayPlan) -> type[Replay]:
    return TimeDomainReplay if plan.is_time_domain else Replay


class EachOutage:
    """The base case has the `common` events alone. No row depends on those before it."""

    def __init__(
        self,
        system: ReplayedSystem,
        plan: ReplayPlan,
        grid: State,
        physical: Physical,
        common: Sequence[Event],
    ) -> None:
        self._system, self._grid, self._physical, self._common = system, grid, physical, common
        self._plan = replace(plan, correct_at=None, control=None, faults=(), tolerance=SCREENING_TOLERANCE)
        self._solver = EquilibriumSolver(system.plant, keep_factors=True)
        self._solver.fix_order(physical.conditions, physical.now)
        outcome = ReplayOutcome(system)
        self.base_state = state = self._played([], outcome)
        self.base, self.base_violations = outcome.as_json(state), outcome.violations(state)
        self._base_peaks, self._base_risk_mw = outcome.peaks, self._at_risk_mw(state, self.base)
        self._broken = {each[:2] for each in self.base_violations}

    def row(self, name: str, outage: Event) -> Row:
        outcome = ReplayOutcome(self._system, self._base_peaks)
        found = outcome.as_json(state := self._played([outage], outcome))
        if has_no_nadir(found, self._system.physics.nominal_hz):
            found.pop("nadir_hz", None)
        return {
            "outage": name,
            **{key: found[key] for key in ("status", "lost_load_mw", "severity")},
            **{key: found.get(key, {}).get("value", np.nan) for key in EXTREMES},
            "weakest_buses": (found["collapses"] or [found.get("lowest_vm", {})])[0].get("element", ""),
            "most_loaded_branch": found.get("highest_loading", {}).get("element", ""),
            "load_at_risk_mw": max(round(self._at_risk_mw(state, found) - self._base_risk_mw, 6), 0.0),
            "added_severity": round(outcome.added_severity, 6),
            "new_violations": sum(each[:2] not in self._broken for each in outcome.violations(state)),
            "most_worsened": outcome.most_worsened,
        }

    def _played(self, outages: Sequence[Event], outcome: ReplayOutcome) -> ReplayState:
        start, events = (self._system, self._plan, self._grid, self._physical), [*self._common, *outages]
        played = player_for(self._plan)(*start, events, self._solver)
        played.run(outcome.watch, skips_rest=True)
        return played.state

    def _at_risk_mw(self, state: ReplayState, found: dict[str, Any]) -> float:
        """The load that is lost. If the scenario has no relays, also what typical ones would shed."""
        if self._plan.load_shedding:
            return float(found["lost_load_mw"])
        network, now = state.grid.network, state.physical.now
        lowest = np.where(state.swinging, 1.0, now.frequency)
        for trace in state.traces:
            inside = network.island == network.island[trace.reference]
            lowest[inside] = np.minimum(lowest[inside], trace.frequency.min(initial=1.0))
        shed = (SHED_PER_FALL * (1 - RELAYS_FROM - lowest)).clip(0, 1) * now.live
        return float(found["lost_load_mw"] + state.asked.clip(0) @ shed * network.base_mva)
