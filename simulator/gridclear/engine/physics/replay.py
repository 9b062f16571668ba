"""A quasi-steady-state replay (Wang, Song and Ajjarapu, 2006), on a SimPy clock.

Only the slow states are integrated. Machines, regulators and governors are at rest at every instant.
At one instant, events come first, then corrective control, then overload relays and the record.
"""

from collections.abc import Callable, Generator, Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np
import simpy

from gridclear.agents import controls
from gridclear.arrays import Flags, Floats, Ints
from gridclear.dynamics.equilibrium_solver import Collapse, EquilibriumResult, EquilibriumSolver
from gridclear.dynamics.plant import Conditions
from gridclear.engine.clock import Moment, Phase
from gridclear.engine.events import Event, Switch, described
from gridclear.engine.physics import transients
from gridclear.engine.physics.conditions import refreshed
from gridclear.engine.physics.curtailment import held_power, hold
from gridclear.engine.physics.replay_state import Incident, ReplayState
from gridclear.engine.physics.state import Physical, ReplayedSystem, ReplayPlan
from gridclear.engine.physics.stored_energy import drain, energy_range, within_energy
from gridclear.engine.plugins import PLUGIN_FAULTS, describe
from gridclear.engine.state import State
from gridclear.errors import RunError, some
from gridclear.market.control import Situation

Process = Generator[simpy.Event, None, None]


class Replay:
    def __init__(
        self,
        system: ReplayedSystem,
        plan: ReplayPlan,
        grid: State,
        physical: Physical,
        events: Sequence[Event],
        solver: EquilibriumSolver | None = None,
    ) -> None:
        self._system, self._plan, self._plant, self._events = system, plan, system.plant, events
        self._solver = solver.afresh() if solver else EquilibriumSolver(self._plant, keep_factors=True)
        self._env = simpy.Environment()
        network, self._before = system.network, physical.now
        self._settled = physical.conditions  # those that `physical.now` answers
        self._unlimited = physical.conditions  # before stores' energy limits them
        self._energy = energy_range(grid)  # when governors were last at rest
        self.state = ReplayState(
            replace(grid),
            replace(physical),
            tap_wait=np.zeros(len(self._plant.taps)),
            overloaded_since=np.full(len(network.branches), np.inf),
            stages_shed=np.zeros(len(network.buses), np.int64),
            low_since=np.full((len(plan.load_shedding), len(network.buses)), np.inf),
            bid_load=-held_power(self._plant, replace(physical.conditions, online=network.units.is_load)),
        )

    def run(self, record: Callable[[ReplayState], None], skips_rest: bool = False) -> None:
        """`record` is called each second, for as long as any island has an equilibrium.

        With `skips_rest`, seconds in which nothing can change are left out.
        """
        self._settle(self._refreshed())
        for process in (self._play_events(), self._correct(), self._watch(record, skips_rest)):
            self._env.process(process)
        self._env.run()

    def _play_events(self) -> Process:
        by_time = {
            seconds: list(together)
            for seconds, together in groupby(self._events, lambda event: event.seconds)
        }
        switchings = {seconds for fault in self._plan.faults for seconds in (fault.seconds, fault.cleared_at)}
        for seconds in sorted(by_time.keys() | {each for each in switchings if each <= self._plan.seconds}):
            yield Moment(self._env, seconds, Phase.EVENTS)
            if self._advance():
                self._switch_faults()
                self._disturb(by_time.get(seconds, []))

    def _switch_faults(self) -> None:
        state, faults = self.state, self._plan.faults
        state.faults = [fault for fault in faults if fault.seconds <= state.seconds < fault.cleared_at]
        for fault in faults:
            if kind := {fault.seconds: "fault", fault.cleared_at: "fault_cleared"}.get(state.seconds):
                self._log(kind, str(state.grid.network.buses.number[fault.bus]))

    def _correct(self) -> Process:
        if self._plan.correct_at is None or self._plan.control is None:
            return
        yield Moment(self._env, self._plan.correct_at, Phase.DISPATCH)
        if not self._advance():
            return
        state, physical, (control, options) = self.state, self.state.physical, self._plan.control
        conditions, now = physical.conditions, physical.now
        rested = replace(conditions, recovered=0 * conditions.recovered, rested=1.0, taps_at_rest=True)
        ahead, collapses = self._solver.solve(rested, now)
        limits = self._system.flow_limit, self._system.physics.frequency_band
        state.situation = situation = Situation(
            self._plant,
            conditions,
            self._before,
            now,
            now if collapses else ahead,
            state.grid.references,
            *limits,
        )
        try:
            state.correction = correction = control(options).correct(situation)
            pgs, vref = np.array([correction.pgs, correction.vref], float).reshape(2, len(conditions.pgs))
            if not np.isfinite(pgs + vref).all():
                raise ValueError("its set points hold NaN or infinity")
        except PLUGIN_FAULTS as error:
            raise RunError(f"the control {control.name!r} failed: {describe(error)}") from error
        self._log("correction", control.name)
        physical.conditions = replace(conditions, pgs=pgs, vref=vref)
        self._follow_control()
        self._settle(self._refreshed())

    def _watch(self, record: Callable[[ReplayState], None], skips_rest: bool) -> Process:
        second, last = 0, self._plan.seconds
        while second <= last:
            yield Moment(self._env, second, Phase.FOLLOW)
            before, has_stepped = self.state.physical.conditions, self.state.seconds < second
            if self._advance():
                self._shed_at_rest()
                self._trip_overloads()
            if not self.state.physical.now.live.any():
                return
            record(self.state)
            self.state.swings = []
            is_still = skips_rest and has_stepped and self.state.physical.conditions is before
            second = max(second + 1, min(self._rests_until(), last)) if is_still else second + 1

    def _rests_until(self) -> int:
        """After a step that moved nothing: the next second in which anything could happen."""
        state, plan = self.state, self._plan
        if np.isfinite(state.overloaded_since).any() or state.tap_wait.any() or state.grid.storage:
            return 0
        if (
            plan.faults
            or plan.correct_at is not None
            or any(each.seconds > state.seconds for each in self._events)
        ):
            return 0
        if plan.load_shedding:
            is_armed = state.stages_shed <= np.arange(len(plan.load_shedding))[:, None]
            if state.swinging.any() or (np.isfinite(state.low_since) & is_armed).any():
                return 0
        ends = (int(trace.seconds[-1]) for trace in state.traces if trace.covers(state.seconds))
        return min(ends, default=plan.seconds)

    def _advance(self) -> bool:
        """Integrate the slow states up to now. False once all is dark."""
        state, plant, physics = self.state, self._plant, self._system.physics
        seconds, output = self._env.now - state.seconds, state.physical.now.output[0]
        self._pass_time(self._env.now)
        conditions, now = state.physical.conditions, state.physical.now
        if seconds and now.live.any():
            drain(state.grid, (output + now.output[0]) / 2, seconds)
            state.seconds, moved = self._env.now, within_energy(state.grid, conditions, self._unlimited)
            if physics.agc:
                pgs = controls.agc_set_points(
                    plant, conditions, now, -np.expm1(-seconds / physics.agc_seconds)
                )
                moved = moved if np.array_equal(pgs, moved.pgs) else replace(moved, pgs=pgs)
            if len(plant.taps) and not np.array_equal(ratio := self._step_taps(seconds), moved.ratio):
                moved = replace(moved, ratio=ratio)
            if controls.is_recovering(plant, conditions.recovered, now):
                recovered, rested = controls.recovery_step(plant, conditions.recovered, now, seconds)
                moved = replace(moved, recovered=recovered, rested=rested)
            if moved is not conditions:
                self._step(moved)
        return bool(state.physical.now.live.any())

    def _step_taps(self, seconds: float) -> Floats:
        state, plant, conditions = self.state, self._plant, self.state.physical.conditions
        calls = controls.tap_calls(plant, conditions, state.physical.now)
        wait = state.tap_wait * (np.sign(calls) == np.sign(state.tap_wait)) + np.sign(calls) * seconds
        due = (np.abs(wait) >= plant.taps.delay_seconds) & (plant.taps.step > 0)
        state.tap_wait, ratio = wait * ~due, controls.moved_taps(plant, conditions.ratio, calls, due, seconds)
        for tap in np.flatnonzero(due):
            self._log("tap", conditions.network.branches.name[plant.taps.branch[tap]], ratio[tap])
        return ratio

    def _trip_overloads(self) -> None:
        state, plan, network = self.state, self._plan, self.state.grid.network
        while plan.trip_above is not None:
            loading = state.physical.now.loading(self._system.flow_limit == "mva") * network.base_mva
            over = loading > plan.trip_above * network.branches.rating
            state.overloaded_since = np.where(over, np.minimum(state.overloaded_since, state.seconds), np.inf)
            due = np.flatnonzero(state.seconds - state.overloaded_since >= plan.trip_after_seconds)
            if not len(due):
                return
            worst = int(due[np.argmax((loading / network.branches.rating)[due])])  # it may relieve the others
            self._log("overloaded", network.branches.name[worst], loading[worst])
            self._disturb([Switch(state.seconds, "branch", worst, in_service=False)])

    def _disturb(self, events: Sequence[Event]) -> None:
        grid = self.state.grid
        for event in events:
            event.apply(grid)
            self._log(*described(event, grid.network))
        grid.references = grid.network.references(self._system.reference_bus)
        heading = self._follow_swing([*(each.seconds for each in self._events), self._plan.correct_at or 0])
        self._settle(self._refreshed(), heading)

    def _follow_swing(self, changes: Sequence[float]) -> EquilibriumResult | None:
        """Relays act only up to the next of these times, at which the swing takes another course.

        Gives the equilibrium that it heads for, if it has found that.
        """
        state, grid, physical, plan = self.state, self.state.grid, self.state.physical, self._plan
        if not plan.transient_seconds:
            return None
        span = state.seconds, min(state.seconds + plan.transient_seconds, plan.seconds)
        until = min((seconds for seconds in changes if seconds > state.seconds), default=np.inf)
        if not state.swinging.any():
            self._energy = energy_range(grid)
        motion = transients.interrupted(
            self._plant, state.traces, state.seconds, self._settled, physical.now, self._energy
        )

        def relay(buses: Flags, seconds: float, frequency: float) -> float:
            return self._relay(buses, seconds, frequency) if seconds < until else 0

        conditions, served = self._refreshed(), physical.served
        found = self._solver.solve(conditions, physical.now)
        state.traces += transients.follow(
            self._solver,
            conditions,
            physical.now,
            found,
            motion,
            grid.references,
            span,
            relay if plan.load_shedding else None,
            plan.tolerance,
        )
        return found if physical.served is served else None

    def _follow_control(self) -> None:
        if self.state.swinging.any():
            self._follow_swing([each.seconds for each in self._events])

    def _pass_time(self, seconds: float) -> None:
        """Move whatever is faster than the slow states. In the quasi-steady state, nothing is."""

    def _solve(self, conditions: Conditions) -> EquilibriumResult:
        return self._solver.solve(conditions, self.state.physical.now)

    def _step(self, conditions: Conditions) -> None:
        """As `_settle`, where only slow states have moved."""
        self._settle(conditions, self._solver.step(conditions, self.state.physical.now))

    def _refreshed(self) -> Conditions:
        self._unlimited = refreshed(self.state.grid, self.state.physical)
        return within_energy(self.state.grid, self._unlimited, self._unlimited)

    def _relay(self, buses: Flags, seconds: float, frequency: Floats | float) -> float:
        """Time the stages at these buses. The share of their present load that is shed."""
        kept, since = 1.0, self.state.low_since
        for index, stage in enumerate(self._plan.load_shedding):
            is_low = frequency * self._plant.nominal_hz < stage.hz
            since[index, buses] = np.where(is_low, np.minimum(since[index], seconds), np.inf)[buses]
            kept *= 1 - self._shed(
                buses & (seconds - since[index] >= stage.delay_seconds - 1e-9), index, seconds
            )
        return 1 - kept

    def _shed_at_rest(self) -> None:
        """Where no transient is followed, relays read the equilibrium's frequency."""
        state, physical = self.state, self.state.physical
        if self._plan.load_shedding and self._relay(
            physical.now.live & ~state.swinging, state.seconds, physical.now.frequency
        ):
            self._settle(self._refreshed())

    def _shed(self, buses: Flags, stage: int, seconds: float) -> float:
        """Trip a stage where it is next in turn. The share of the island's present load that goes."""
        state, physical, units = self.state, self.state.physical, self.state.grid.network.units
        if not (armed := buses & (state.stages_shed == stage)).any():
            return 0.0
        load_mw, before = state.asked.clip(0) * state.grid.network.base_mva, physical.served
        physical.served = (before - self._plan.load_shedding[stage].share * (armed & (load_mw > 0))).clip(0)
        hold(physical, units.is_load, -state.bid_load * physical.served[units.bus])
        state.stages_shed = state.stages_shed + armed
        if mw := float(load_mw @ (before - physical.served)):
            state.incidents.append(Incident(round(seconds, 6), "load_shed", f"stage {stage + 1}", mw))
        return mw and mw / float(load_mw @ (before * buses))

    def _settle(self, conditions: Conditions, found: EquilibriumResult | None = None) -> None:
        state, physical, before = self.state, self.state.physical, self.state.physical.now
        physical.conditions = conditions
        now, collapses = found or self._solve(conditions)
        # A frequency that sinks without end trips every stage in time.
        for index in range(len(self._plan.load_shedding)):
            sinking = [each.buses for each in collapses if each.short > 0]
            if sinking and self._shed(np.any(sinking, axis=0), index, state.seconds):
                physical.conditions = conditions = self._refreshed()
                now, collapses = self._solve(conditions)
        if conditions.rested:
            recovered = conditions.recovered + conditions.rested * controls.recovery_goal(self._plant, now)
            conditions = replace(conditions, recovered=recovered, rested=0.0)
        for collapse in collapses:
            self._log_collapse(collapse)
            conditions = replace(conditions, dark=conditions.dark | collapse.buses)
        if (lost := before.live & ~now.live).any():
            network = conditions.network
            # Not what they last drew, which a sagging voltage has already cut.
            mw = (state.asked * physical.served)[lost].sum() * network.base_mva
            self._log("blackout", listed(network.buses.number[lost]), mw)
        physical.conditions, physical.now, self._settled = conditions, now, conditions

    def _log_collapse(self, collapse: Collapse) -> None:
        network, kind = self._system.network, "frequency_collapse" if collapse.short else "voltage_collapse"
        if not self.state.asked[collapse.buses].any():
            kind = "stranded"
        self._log(kind, listed(network.buses.number[collapse.weakest]), collapse.short * network.base_mva)

    def _log(self, kind: str, element: str, amount: float = 0.0) -> None:
        self.state.incidents.append(Incident(self.state.seconds, kind, element, float(amount)))


def listed(elements: Ints | Sequence[str]) -> str:
    return some(elements, 10, longest=None)
