"""The blocks that models are made of. A time constant of 0 bypasses its block, as in IEEE 421.5."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from gridclear.arrays import Floats
from gridclear.dynamics.diagram.signals import Value, at_rest, clip


class Blocks(ABC):
    """For one group of units. A model must call the same blocks in the same order, whatever its data.

    `widened` has, for each limit in turn, how far its low and its high side have been moved out.
    """

    def __init__(self, widened: Sequence[Floats] = ()) -> None:
        self._widened = iter(widened)

    def state(self, start: Value, seconds: Value = 1.0, low: Value = None, high: Value = None) -> Value:
        """An integrator, `seconds dx/dt = rate`, which does not wind up beyond its limits.

        It is declared first and given its rate by `drive`, so that it can close a loop.
        """
        return self._state(at_rest(start), seconds, *self._limits(start, low, high))

    @abstractmethod
    def drive(self, state: Value, rate: Value) -> None:
        """Add to a state's rate."""

    def limit(self, value: Value, low: Value, high: Value) -> Value:
        """A controller's limits. Unlike `clip`, they count toward an exciter's ceiling."""
        return self._limited(value, *self._limits(value, low, high))

    def lag(self, value: Value, seconds: Value, low: Value = None, high: Value = None) -> Value:
        """1 / (1 + s seconds), with limits that do not wind up."""
        return self._lag(value, seconds, *self._limits(value, low, high))

    def lead_lag(self, value: Value, lead: Value, lag: Value) -> Value:
        """(1 + s lead) / (1 + s lag)"""
        lagged = self.lag(value, lag)
        return value if lagged is value else lagged + (value - lagged) * _ratio(lead, lag)

    def washout(self, value: Value, gain: Value, seconds: Value) -> Value:
        """s gain / (1 + s seconds)"""
        lagged = self.lag(value, seconds * (gain != 0))
        return 0.0 if lagged is value else (value - lagged) * _ratio(gain, seconds)

    def proportional_integral(
        self, error: Value, kp: Value, ki: Value, start: Value, low: Value, high: Value
    ) -> Value:
        """kp + ki / s, whose output at rest is `start`."""
        bounds = np.where(ki > 0, low, -np.inf), np.where(ki > 0, high, np.inf)
        integral = self.state(start * (ki > 0), 1.0, *bounds)
        self.drive(integral, ki * error)
        return self.limit(kp * error + integral, low, high)

    def _limits(self, value: Value, low: Value, high: Value) -> tuple[Value, Value]:
        if low is None and high is None:
            return -np.inf, np.inf
        below, above = next(self._widened, (0.0, 0.0))
        return (-np.inf if low is None else low) - below, (np.inf if high is None else high) + above

    def _limited(self, value: Value, low: Value, high: Value) -> Value:
        return clip(value, low, high)

    @abstractmethod
    def _state(self, start: Value, seconds: Value, low: Value, high: Value) -> Value: ...

    @abstractmethod
    def _lag(self, value: Value, seconds: Value, low: Value, high: Value) -> Value: ...


class BlocksAtRest(Blocks):
    """On arrays. No limit acts; `excess` has how far beyond its low and its high side each one's input is."""

    def __init__(self, widened: Sequence[Floats] = ()) -> None:
        super().__init__(widened)
        self.excess: list[Value] = []

    def drive(self, state: Value, rate: Value) -> None:
        pass  # at rest, every rate is 0

    def _limits(self, value: Value, low: Value, high: Value) -> tuple[Value, Value]:
        limits = super()._limits(value, low, high)
        if low is not None or high is not None:
            self.excess += [limits[0] - value, value - limits[1]]
        return limits

    def _limited(self, value: Value, low: Value, high: Value) -> Value:
        return value

    def _state(self, start: Value, seconds: Value, low: Value, high: Value) -> Value:
        return start

    def _lag(self, value: Value, seconds: Value, low: Value, high: Value) -> Value:
        return value


def _ratio(over: Value, under: Value) -> Value:
    return over * (under > 0) / np.where(under > 0, under, 1.0)
