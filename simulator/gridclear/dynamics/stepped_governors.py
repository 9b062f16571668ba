"""The governors' own block diagrams, moved on step by step for many cases at once. Per unit.

`Swing` compiles one island for an implicit integrator, which takes some 25 ms. A market asks about thousands
of dispatches, so here every signal is an array by case and unit.
"""

import numpy as np

from gridclear.arrays import Flags, Floats
from gridclear.dynamics.diagram.blocks import Blocks
from gridclear.dynamics.diagram.signals import Value, clip, dead_band
from gridclear.dynamics.machines import Machines
from gridclear.dynamics.models.contracts import GovernorInputs, GovernorModel, Group

LOOP_SECONDS = 0.025
"""The longest step for a governor with a loop of its own, such as a servo, which is stepped explicitly."""


class SteppedGovernors:
    """They start at rest at nominal speed. Arrays are by case and unit, and no store runs empty."""

    def __init__(self, machines: Machines, output: Floats, high: Floats) -> None:
        low = np.minimum(machines.pmin, output)
        self._groups = [_Stepped(group, machines, output, low, high) for group in machines.models.governors]

    @property
    def has_loops(self) -> bool:
        """Known once speed has moved. Without loops, power only ever follows speed with a lag."""
        return any(group.has_loops for group in self._groups)

    def step(self, speed: Floats, seconds: Floats) -> list[Floats]:
        """For each of the machines' groups, the rise in power once speed has moved evenly to this value."""
        return [group.step(speed[:, None], seconds[:, None]) for group in self._groups]

    def keep(self, cases: Flags) -> None:
        for group in self._groups:
            group.keep(cases)


class _Stepped(Blocks):
    """One group. A lag is exact for an input that moves evenly over the step."""

    def __init__(
        self, group: Group[GovernorModel], machines: Machines, output: Floats, low: Floats, high: Floats
    ) -> None:
        super().__init__()
        at, self._group, self.has_loops = group.units, group, False
        self._size, self._h, self._dead_band = machines.turbine[at], machines.h[at], machines.dead_band[at]
        self._orders = np.array([output[:, at], low[:, at], high[:, at]]) / self._size
        self._memory: list[list[Floats]] = []  # by block: its output, and what it needs of the last step
        self._seconds: Floats | None = None
        self._at_rest = self._power(np.zeros((len(output), 1)))

    def step(self, speed: Floats, seconds: Floats) -> Floats:
        self._seconds = seconds
        rise: Floats = (self._power(speed) - self._at_rest) * self._size
        return rise

    def keep(self, cases: Flags) -> None:
        self._orders, self._at_rest = self._orders[:, cases], self._at_rest[cases]
        self._memory = [[each[cases] for each in block] for block in self._memory]

    def _power(self, speed: Floats) -> Floats:
        (order, low, high), self._blocks = self._orders, iter(self._memory)
        sensed, energy = dead_band(speed, self._dead_band), np.full((2, 1), np.inf)
        inputs = GovernorInputs(speed, sensed, order, order, low, high, self._h / self._size, energy)
        power: Floats = self._group.model.power(self, self._group.p, inputs)
        return power

    def drive(self, state: Value, rate: Value) -> None:
        block = next(each for each in self._memory if each[0] is state)
        block[1] = block[1] + rate
        self.has_loops = self.has_loops or bool(np.any(rate))

    def _state(self, start: Value, seconds: Value, low: Value, high: Value) -> Value:
        """The trapezoidal rule, whose second half is added a step late, once the rate there is known."""
        if self._seconds is None:
            return self._remembered(clip(start, low, high), 0.0, 0.0, 0.0)
        block = next(self._blocks)
        value, rate, last_rate, last_seconds = block
        # One that is nearly as fast as the step would overshoot, so it takes Euler's, and at least one step.
        late = (rate - last_rate) * last_seconds / 2 * (seconds > 2 * LOOP_SECONDS)
        seconds = np.maximum(seconds, np.minimum(self._seconds, LOOP_SECONDS))
        moved = value + (rate * self._seconds + late) / seconds
        block[:] = clip(moved, low, high), np.zeros(value.shape), rate, self._seconds + np.zeros(value.shape)
        return block[0]

    def _lag(self, value: Value, seconds: Value, low: Value, high: Value) -> Value:
        if not (longest := np.max(seconds)):
            return clip(value, low, high)
        if self._seconds is None:
            return self._remembered(clip(value, low, high), value)
        block = next(self._blocks)
        output, last = block
        # Most groups share their time constants, which spares an exponential for each unit.
        lags = (longest if np.min(seconds) == longest else np.maximum(seconds, 1e-12)) / self._seconds
        decay = np.exp(-1 / lags)
        moved = value + (output - last) * decay - (value - last) * (lags * (1 - decay))
        block[:] = clip(moved, low, high), value
        return block[0]

    def _remembered(self, *values: Value) -> Value:
        shape = self._orders.shape[1:]
        self._memory.append([np.zeros(shape) + each for each in values])
        return self._memory[-1][0]
