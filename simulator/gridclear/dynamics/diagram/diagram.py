"""A system of equations, as the models of all its units draw it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gridclear.arrays import Floats, Ints
from gridclear.dynamics.diagram.blocks import Blocks
from gridclear.dynamics.diagram.signals import Graph, Signal, Value, at_rest, clip, merged, taken

WINDUP_SHARE = 0.1
"""A state whose limits move is pulled back to them within this share of its time constant."""

Key = tuple[str, int]
"""A model's name, and a state's place in it."""
Carried = dict[Key, tuple[Ints, Floats]]
"""The values of unknowns with their owners, by which they pass from one diagram to the next."""


class Unknowns(NamedTuple):
    """`mass dx/dt = rate`, each in the row of its own column."""

    key: Key
    owners: Ints  # units, buses or islands
    columns: Ints
    start: Floats
    mass: Floats
    low: Floats
    high: Floats
    scale: Floats


class Diagram:
    def __init__(self) -> None:
        self.graph = Graph()
        self.unknowns: list[Unknowns] = []
        self.rates: list[tuple[Ints, Signal]] = []

    def unknown(
        self,
        key: Key,
        owners: Ints,
        start: Value,
        mass: Value = 0.0,
        limits: tuple[Value, Value] = (-np.inf, np.inf),
        scale: Value = 1.0,
    ) -> Signal:
        """A state; or without mass, a variable whose rate is an equation to keep at 0."""
        values = np.empty((5, len(owners)))
        values[0], values[1], values[2], values[3], values[4] = start, mass, *limits, scale
        signal = self.graph.variables(values[0])
        self.unknowns.append(Unknowns(key, owners, signal.columns[0], *values))
        return signal

    def drive(self, unknown: Signal, rate: Value) -> None:
        """Add to its rate. It may be taken at any positions, and at one more than once."""
        self.rates.append((unknown.columns[0], self.graph.signal(rate, len(unknown))))

    def at_start(self) -> Carried:
        return {each.key: (each.owners, each.start) for each in self.unknowns}

    def blocks(self, name: str, units: Ints, widened: Sequence[Floats] = (), scale: Value = 1.0) -> Blocks:
        return _Drawn(self, name, units, widened, scale)


class _Drawn(Blocks):
    def __init__(
        self, diagram: Diagram, name: str, units: Ints, widened: Sequence[Floats], scale: Value
    ) -> None:
        super().__init__(widened)
        self._scale, self._all = scale, np.arange(len(units))
        self._diagram, self._name, self._units, self._count = diagram, name, units, 0
        self._behind: dict[Signal, Signal] = {}  # each state, by its limited output

    def drive(self, state: Value, rate: Value) -> None:
        self._diagram.drive(self._behind[state], rate)

    def _state(self, start: Value, seconds: Value, low: Value, high: Value) -> Value:
        return self._integrator(self._all, start, seconds, low, high)

    def _lag(self, value: Value, seconds: Value, low: Value, high: Value) -> Value:
        has_lag = np.broadcast_to(seconds > 0, self._units.shape)
        if not has_lag.any():
            self._count += 1
            return clip(value, low, high)
        if has_lag.all():
            output = self._integrator(self._all, at_rest(value), seconds, low, high)
            self.drive(output, value - output)
            return output
        slow, prompt = np.flatnonzero(has_lag), np.flatnonzero(~has_lag)
        given, *others = (taken(each, slow) for each in (value, seconds, low, high))
        output = self._integrator(slow, at_rest(given), *others)
        self.drive(output, given - output)
        passed = clip(*(taken(each, prompt) for each in (value, low, high)))
        return merged(len(has_lag), [(slow, output), (prompt, passed)])

    def _integrator(self, at: Ints, start: Value, seconds: Value, low: Value, high: Value) -> Signal:
        """Fixed limits stop the state itself. Where they move, or it has no mass, they pull it back."""
        self._count += 1
        is_stopped = np.logical_and(seconds > 0, not (isinstance(low, Signal) or isinstance(high, Signal)))
        least, most = at_rest(low), at_rest(high)
        stops = np.where(is_stopped, least, -np.inf), np.where(is_stopped, most, np.inf)
        key, start = (self._name, self._count), np.minimum(np.maximum(start, least), most)
        state = self._diagram.unknown(key, self._units[at], start, seconds, stops, taken(self._scale, at))
        output: Signal = clip(state, low, high)
        if output is not state and not is_stopped.all():
            self._diagram.drive(state, (output - state) * (~is_stopped / WINDUP_SHARE))
        self._behind[output] = state
        return output
