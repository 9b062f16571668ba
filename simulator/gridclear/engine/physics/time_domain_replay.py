"""A replay whose first seconds after each disturbance are in the time domain.

While they last, the state of the replay is that of the moving grid: it is what the record, the relays and
the slow controls see. Then the grid is handed over to its equilibrium.
"""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace

import numpy as np

from gridclear.arrays import Flags, Ints
from gridclear.dynamics.equilibrium_solver import WEAKEST_NAMED, Collapse, EquilibriumResult
from gridclear.dynamics.plant import Conditions
from gridclear.dynamics.time_domain import Samples, TimeDomain
from gridclear.dynamics.uniform_frequency import FARTHEST_FOLLOWED, SAMPLE_SECONDS
from gridclear.engine.physics.replay import Replay, listed
from gridclear.engine.physics.replay_state import Swings
from gridclear.engine.physics.stored_energy import energy_range
from gridclear.engine.physics.transients import Trace

SAME_INSTANT = 1e-4  # seconds; the times of events are rounded to binary fractions


class TimeDomainReplay(Replay):
    _moving: TimeDomain | None = None
    _until = 0.0  # when it is handed over
    _is_overdue = False
    _traces: Sequence[Trace] = ()  # by island, since the last disturbance

    def _follow_swing(self, changes: Sequence[float]) -> None:
        state, physical = self.state, self.state.physical
        if self._joins_islands():  # their angles have no meaning to each other
            self._hand_over()
            return
        if self._moving is None:
            energy = energy_range(state.grid)
            self._moving = TimeDomain(self._plant, self._settled, physical.now, energy, state.seconds)
        last = max([state.seconds, *(fault.cleared_at for fault in state.faults)])
        self._until, self._traces, self._is_overdue = last + self._plan.transient_seconds, [], False

    def _follow_control(self) -> None:
        self._follow_swing([])

    def _rests_until(self) -> int:
        return 0 if self._moving else super()._rests_until()

    def _joins_islands(self) -> bool:
        """Or lights a dark one."""
        now, after = self.state.physical.now, self._refreshed()
        live = self._plant.energised(after)
        pairs = np.unique([after.network.island[live], self._settled.network.island[live]], axis=1)
        return bool((live & ~now.live).any()) or pairs.shape[1] > len(np.unique(pairs[0]))

    def _step(self, conditions: Conditions) -> None:
        if self._moving:
            self._settle(conditions)
        else:
            super()._step(conditions)

    def _solve(self, conditions: Conditions) -> EquilibriumResult:
        if (moving := self._moving) is None:
            return super()._solve(conditions)
        if not self._plant.energised(conditions).any():
            self._hand_over()
            return super()._solve(conditions)
        admittance = np.zeros(len(conditions.dark), complex)
        for fault in self.state.faults:
            admittance[fault.bus] += 1 / fault.impedance
        if moving.change(conditions, admittance):
            self._record(moving.ahead(np.array([moving.seconds])))
            return EquilibriumResult(moving.now, ())
        live, island = self._plant.energised(conditions), conditions.network.island
        alone = (replace(conditions, dark=island != each) for each in np.unique(island[live]))
        failing = next((each for each in alone if not copy(moving).change(each, admittance)), conditions)
        collapse = self._voltage_collapse(failing)
        others = self._solve(replace(conditions, dark=conditions.dark | collapse.buses))
        return EquilibriumResult(others.equilibrium, (collapse, *others.collapses))

    def _pass_time(self, seconds: float) -> None:
        while moving := self._moving:
            if moving.seconds < min(seconds, self._until):
                self._move(moving, min(seconds, self._until))
            elif self._until < seconds:
                self._seek_rest(moving)
            else:
                return

    def _move(self, moving: TimeDomain, end: float) -> None:
        """Up to `end`, or to the first thing that happens on the way."""
        steps = np.arange(int(moving.seconds / SAMPLE_SECONDS), end / SAMPLE_SECONDS + 1)
        times = (steps * SAMPLE_SECONDS).round(6)
        times = np.append(times[(times > moving.seconds + SAME_INSTANT) & (times < end - SAME_INSTANT)], end)
        samples = moving.ahead(times)
        count, has_shed = self._undisturbed(samples)
        if count:
            self._record(samples := samples.first(count))
            moving.move_to(float(samples.seconds[-1]), samples.unknowns[:, -1])
            self.state.seconds, self.state.physical.now = moving.seconds, moving.now
        if (dark := self._lost_islands(samples)).any() or has_shed:
            conditions = self._refreshed()
            self._settle(replace(conditions, dark=conditions.dark | dark))
        elif count < len(times):
            self._log_collapse(collapse := self._voltage_collapse(self._settled))
            self._settle(replace(self._settled, dark=self._settled.dark | collapse.buses))

    def _seek_rest(self, moving: TimeDomain) -> None:
        """A grid with no equilibrium to go to is followed further, to see how and when it fails."""
        conditions, network = self._refreshed(), self.state.grid.network
        found = self._solver.solve(conditions, moving.now)
        if failing := [each for each in found.collapses if self.state.asked[each.buses].any()]:
            if not self._is_overdue:
                self._log("no_equilibrium", listed(network.buses.number[failing[0].weakest]))
            self._until, self._is_overdue = self._until + max(self._plan.transient_seconds, 1), True
            return
        apart = np.abs(found.equilibrium.output[0] - moving.now.output[0])
        self._log("handover", network.units.name[apart.argmax()], apart.max() * network.base_mva)
        self._hand_over()
        self._settle(conditions, found)

    def _hand_over(self) -> None:
        self._moving, self._traces = None, []

    def _undisturbed(self, samples: Samples) -> tuple[int, bool]:
        """How many lead up to the first at which an island is lost or relays shed load, and if they do."""
        is_lost: Flags = np.abs(samples.drift).max(axis=0) > np.pi
        is_lost |= np.abs(samples.island_speed).max(axis=0) > FARTHEST_FOLLOWED
        count = int(is_lost.argmax()) + 1 if is_lost.any() else len(is_lost)
        if self._plan.load_shedding and (moving := self._moving):
            grid = moving.grid
            of_bus = np.searchsorted(grid.islands, grid.conditions.network.island).clip(
                max=len(grid.islands) - 1
            )
            for step in range(count):
                if self._relay(grid.live, samples.seconds[step], 1 + samples.island_speed[of_bus, step]):
                    return step + 1, True
        return count, False

    def _lost_islands(self, samples: Samples) -> Flags:
        """By bus: those that at the last sample have lost synchronism or their frequency, which is logged."""
        assert self._moving
        moving, grid, network = self._moving, self._moving.grid, self.state.grid.network
        dark = np.zeros(len(grid.live), bool)
        for index, island in enumerate(grid.islands if len(samples.seconds) else ()):
            buses, drift = network.island == island, samples.drift[:, -1]
            if (np.abs(drift[grid.island_of_rotor == index]) > np.pi).any():
                slipped = [network.units.name[unit] for unit in moving.out_of_step(drift, index)]
                self._log("loss_of_synchronism", listed(slipped))
            elif abs(speed := samples.island_speed[index, -1]) > FARTHEST_FOLLOWED:
                inside = buses[network.units.bus]
                short = abs((moving.now.output[0] - moving.now.shaft) @ inside) * -np.sign(speed)
                self._log_collapse(Collapse(buses, float(short), self._weakest(buses)))
            else:
                continue
            dark |= buses
        return dark

    def _voltage_collapse(self, conditions: Conditions) -> Collapse:
        """Of the live island whose voltage has fallen most."""
        live, island = self._plant.energised(conditions), conditions.network.island
        weakest = self._weakest(live)
        buses = island == island[weakest[0]]
        return Collapse(buses, 0.0, self._weakest(buses))

    def _weakest(self, buses: Flags) -> Ints:
        assert self._moving
        inside = np.flatnonzero(buses)
        rise = (self._moving.now.vm - self._before.vm)[inside]
        return inside[np.argsort(rise, kind="stable")[:WEAKEST_NAMED]]

    def _record(self, samples: Samples) -> None:
        assert self._moving
        state, grid, network = self.state, self._moving.grid, self.state.grid.network
        references = state.grid.references[grid.islands].tolist()
        if [trace.reference for trace in self._traces] != references:
            load = np.bincount(network.island, self._moving.now.consumed(network).clip(0))[grid.islands]
            for trace in state.traces:
                trace.end_before(samples.seconds[0])
            self._traces = [Trace(bus, bool(mw > 0)) for bus, mw in zip(references, load, strict=True)]
            state.traces += self._traces
        for trace, speed in zip(self._traces, samples.island_speed, strict=True):
            trace.extend(samples.seconds, 1 + speed.clip(-FARTHEST_FOLLOWED, FARTHEST_FOLLOWED))
        state.swings = [each.before(samples.seconds[0]) for each in state.swings]
        state.swings.append(
            Swings(
                grid.rotors,
                grid.live,
                bool(state.faults),
                samples.seconds,
                samples.angle,
                samples.speed,
                samples.vm,
            )
        )
