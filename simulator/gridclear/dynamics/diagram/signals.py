"""The signals of a block diagram, each with one value for every unit of a group.

A model is ordinary arithmetic on signals. Sums and gains only build up a linear expression; anything else
becomes a node of the diagram. The functions here take plain arrays too, and then simply compute.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from gridclear.arrays import Flags, Floats, Ints

Value: TypeAlias = Any
"""A `Signal`, an array by unit, or a number."""


class Function(NamedTuple):
    value: Callable[..., Any]
    slopes: Callable[..., Sequence[Any]]  # to each argument, given the value and then the arguments


def _clipped(x: Floats, low: Floats, high: Floats, out: Floats | None = None) -> Floats:
    return np.minimum(np.maximum(x, low), high, out=out)


FUNCTIONS = {
    "product": Function(np.multiply, lambda _, a, b: (b, a)),
    "quotient": Function(np.divide, lambda y, _, b: (1 / b, -y / b)),
    "clip": Function(
        _clipped, lambda y, x, _, high: (y == x, (y != x) & (y != high), (y != x) & (y == high))
    ),
    "hypot": Function(np.hypot, lambda y, a, b: (a / np.maximum(y, 1e-12), b / np.maximum(y, 1e-12))),
    "power": Function(np.power, lambda _, x, n: (n * x ** (n - 1), 0.0)),
    "sin": Function(np.sin, lambda _, x: (np.cos(x),)),
}


class Node(NamedTuple):
    depth: int  # it needs only nodes of a lesser one
    function: str
    arguments: list["Signal"]
    columns: Ints


@dataclass
class Graph:
    """Hands out the columns of a diagram's variables. Column 0 is the constant 1."""

    size: int = 1
    nodes: list[Node] = field(default_factory=list)

    def variables(self, start: Floats, depth: int = 0) -> "Signal":
        count = len(start)
        columns, self.size = np.arange(self.size, self.size + count), self.size + count
        return Signal(self, columns[None], np.ones((1, count)), np.zeros(count), start, depth)

    def signal(self, value: Value, count: int) -> "Signal":
        if isinstance(value, Signal):
            return value
        constant = value + np.zeros(count)
        return Signal(self, np.zeros((0, count), np.int64), np.zeros((0, count)), constant, constant, 0)


@dataclass(slots=True, eq=False)
class Signal:
    """`offset + sum(weights * variables[columns])`, whose terms are rows. `start` is its value at rest."""

    graph: Graph
    columns: Ints
    weights: Floats
    offset: Floats
    start: Floats
    depth: int

    __array_ufunc__ = None  # so that NumPy leaves `array * signal` to us

    def __len__(self) -> int:
        return len(self.start)

    def __getitem__(self, at: Ints) -> "Signal":
        parts = self.columns[:, at], self.weights[:, at], self.offset[at], self.start[at]
        return Signal(self.graph, *parts, self.depth)

    def __add__(self, other: Value) -> "Signal":
        if not isinstance(other, Signal):
            offset, start = self.offset + other, self.start + other
            return Signal(self.graph, self.columns, self.weights, offset, start, self.depth)
        return Signal(
            self.graph,
            np.concatenate([self.columns, other.columns]),
            np.concatenate([self.weights, other.weights]),
            self.offset + other.offset,
            self.start + other.start,
            max(self.depth, other.depth),
        )

    def __mul__(self, other: Value) -> Value:
        if isinstance(other, Signal):
            return _apply("product", self, other)
        scaled = self.weights * other, self.offset * other, self.start * other
        return Signal(self.graph, self.columns, *scaled, self.depth)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> Value:
        return self * -1.0

    def __sub__(self, other: Value) -> Value:
        return self + -other

    def __rsub__(self, other: Value) -> Value:
        return -self + other

    def __truediv__(self, other: Value) -> Value:
        return _apply("quotient", self, other) if isinstance(other, Signal) else self * (1 / other)

    def __rtruediv__(self, other: Value) -> Value:
        return _apply("quotient", other, self)

    def __pow__(self, exponent: Floats | float) -> Value:
        return self * self if np.all(exponent == 2) else _apply("power", self, exponent)


def at_rest(value: Value) -> Value:
    """A signal's value at the start, as an array."""
    return value.start if isinstance(value, Signal) else value


def clip(value: Value, low: Value = -np.inf, high: Value = np.inf) -> Value:
    are_fixed = not (isinstance(low, Signal) or isinstance(high, Signal))
    if are_fixed and np.all((low == -np.inf) & (high == np.inf)):
        return value
    return _apply("clip", value, low, high)


def hypot(first: Value, second: Value) -> Value:
    return _apply("hypot", first, second)


def sin(radians: Value) -> Value:
    return _apply("sin", radians)


def dead_band(value: Value, width: Floats) -> Value:
    """What is beyond `width`, to either side of 0."""
    return value - clip(value, -width, width) if np.any(width) else value


def where(chosen: Flags, first: Value, second: Value) -> Value:
    """By unit, from its parameters."""
    if not (signals := [each for each in (first, second) if isinstance(each, Signal)]):
        return np.where(chosen, first, second)
    if chosen.all() or not chosen.any():
        return first if chosen.all() else second
    graph, count = signals[0].graph, len(chosen)
    parts = (np.flatnonzero(chosen), first), (np.flatnonzero(~chosen), second)
    return merged(count, [(at, graph.signal(value, count)[at]) for at, value in parts])


def taken(value: Value, at: Ints) -> Value:
    """For some of its units."""
    return value[at] if isinstance(value, Signal) or np.ndim(value) else value


def merged(count: int, parts: Sequence[tuple[Ints, Value]]) -> Value:
    """One signal from those of several groups, each with its positions. It is 0 elsewhere."""
    offset, start = np.zeros((2, count))
    signals = [(at, value) for at, value in parts if isinstance(value, Signal)]
    for at, value in parts:
        offset[at], start[at] = value.offset if isinstance(value, Signal) else value, at_rest(value)
    if not signals:
        return offset
    shape = max(len(signal.columns) for _, signal in signals), count
    columns, weights = np.zeros(shape, np.int64), np.zeros(shape)
    for at, signal in signals:
        columns[: len(signal.columns), at], weights[: len(signal.columns), at] = (
            signal.columns,
            signal.weights,
        )
    return Signal(
        signals[0][1].graph, columns, weights, offset, start, max(each.depth for _, each in signals)
    )


def _apply(function: str, *values: Value) -> Value:
    start = FUNCTIONS[function].value(*map(at_rest, values))
    if not (signals := [each for each in values if isinstance(each, Signal)]):
        return start
    graph, depth = signals[0].graph, max(each.depth for each in signals) + 1
    output = graph.variables(start, depth)
    graph.nodes.append(
        Node(depth, function, [graph.signal(each, len(start)) for each in values], output.columns[0])
    )
    return output
