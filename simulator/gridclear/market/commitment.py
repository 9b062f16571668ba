"""What it takes to start and stop units, and where each stands."""

from dataclasses import dataclass, replace

import numpy as np

from gridclear.arrays import Flags, Floats, FrozenArrays

ROUNDING_HOURS = 1e-9


@dataclass(frozen=True, eq=False)
class Commitment(FrozenArrays):
    """By unit. One that is not `switchable` runs whenever it is available."""

    switchable: Flags
    fast_start: Flags
    start_cost: Floats  # $ by state (hot, warm, cold) and unit; never falling
    cools_hours: Floats  # by state (warm, cold) and unit: the time off from which it holds
    stop_cost: Floats
    min_up_hours: Floats
    min_down_hours: Floats
    start_mw: Floats  # the most output in the first interval after a start; infinite for minimum and a ramp
    stop_mw: Floats  # the same, in the last before a stop
    on: Flags  # now
    hours: Floats  # for which it has been so; infinite for long enough
    start_hours: Floats | None = None  # the notice that a start needs; NaN where none is stated
    has_maintenance: Flags | None = None  # it stops and starts for that, switchable or not

    @property
    def held_hours(self) -> Floats:
        """For how much longer each unit must stay as it is."""
        least = np.where(self.on, self.min_up_hours, self.min_down_hours)
        return (least - self.hours - ROUNDING_HOURS).clip(0)

    @property
    def is_stopped(self) -> Flags:
        """It would have to start, and so has no output to ramp from."""
        return self._pays & ~self.on

    def notice_hours(self, in_real_time: bool) -> Floats:
        """Where none is stated, any stage may start a unit at once, and real time only a fast one."""
        unstated = np.where(self.fast_start | (not in_real_time), 0.0, np.inf)
        if self.start_hours is None:
            return unstated
        return np.where(np.isnan(self.start_hours), unstated, self.start_hours)

    def switching_cost(self, on: Flags) -> Floats:
        """$ by unit, of being `on` in the next interval."""
        return self.for_starts(self.start_cost, on) + np.where(self._pays & self.on & ~on, self.stop_cost, 0)

    def for_starts(self, by_state: Floats, on: Flags) -> Floats:
        """By unit: the amount for its state if being `on` in the next interval is a start, or else 0."""
        state = (self.hours + ROUNDING_HOURS >= self.cools_hours).sum(axis=0)
        return np.where(self._pays & on & ~self.on, by_state[state, np.arange(len(on))], 0)

    @property
    def _pays(self) -> Flags:
        return self.switchable if self.has_maintenance is None else self.switchable | self.has_maintenance

    def after(self, on: Flags, hours: float) -> "Commitment":
        return replace(self, on=on, hours=np.where(on == self.on, self.hours, 0) + hours)

    def edge_mw(self, min_mw: Floats, ramp_up_mw: Floats, ramp_down_mw: Floats) -> tuple[Floats, Floats]:
        """The most output just after a start and just before a stop. Minimum output takes no time."""
        min_mw = min_mw.clip(0)  # a load's can be infinite
        return (
            np.where(np.isfinite(self.start_mw), self.start_mw, min_mw + ramp_up_mw).clip(min_mw),
            np.where(np.isfinite(self.stop_mw), self.stop_mw, min_mw + ramp_down_mw).clip(min_mw),
        )
