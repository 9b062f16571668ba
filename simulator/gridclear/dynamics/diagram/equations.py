"""A diagram compiled for the integrator.

All nodes of one depth, whatever their model, get their arguments from one sparse product, and those of one
function are computed in one call. So the cost of a step hardly grows with the number of models.
"""

from collections.abc import Sequence
from functools import cached_property
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from gridclear.arrays import Floats, Ints
from gridclear.dynamics.diagram.diagram import Carried, Diagram
from gridclear.dynamics.diagram.signals import FUNCTIONS, Function, Signal, Value


class Call(NamedTuple):
    function: Function
    arguments: list[slice]  # of its level's product
    outputs: slice  # of the variables


class Level(NamedTuple):
    matrix: Any
    calls: list[Call]


class Chain(NamedTuple):
    """One step of the chain rule: each term takes an earlier derivative through a matrix's entry."""

    source: Ints
    weight: Floats
    row: Ints
    target: Ints


class Equations:
    """The variables are the unknowns, the constant 1, and then the nodes by depth."""

    def __init__(self, diagram: Diagram) -> None:
        self._unknowns, self._graph = diagram.unknowns, diagram.graph
        nodes = sorted(self._graph.nodes, key=lambda node: node[:2])
        columns, self.start, self.mass, low, high, self.scale = (
            np.concatenate([getattr(each, name) for each in self._unknowns])
            for name in ("columns", "start", "mass", "low", "high", "scale")
        )
        self._size = len(columns)
        self._place = np.argsort(np.concatenate([columns, [0], *(node.columns for node in nodes)]))
        self._levels, first = [], self._size + 1
        for _, of_depth in groupby(nodes, lambda node: node.depth):
            arguments, calls, row = list[Signal](), [], 0
            for name, same in groupby(of_depth, lambda node: node.function):
                by_position = list(zip(*(node.arguments for node in same), strict=True))
                count = sum(map(len, by_position[0]))
                places = [slice(row + at * count, row + (at + 1) * count) for at in range(len(by_position))]
                calls.append(Call(FUNCTIONS[name], places, slice(first, first + count)))
                arguments += [signal for signals in by_position for signal in signals]
                row, first = places[-1].stop, first + count
            self._levels.append(Level(self.reader(arguments), calls))
        self._rates = self._matrix([(self._place[rows], rate) for rows, rate in diagram.rates], self._size)
        self._stopped = np.flatnonzero(np.isfinite(low) | np.isfinite(high))
        self._low, self._high = low[self._stopped], high[self._stopped]
        self._gates: Floats | None = None  # the least and most rate of those, while any is at a limit
        self._push = np.zeros(len(self._stopped))  # their rates before the gates, as last evaluated

    def reader(self, values: Sequence[Value], count: int = 0) -> Any:
        """The matrix that gives these signals, one after another, from `variables`."""
        signals = [self._graph.signal(value, count) for value in values]
        ends = np.cumsum([len(signal) for signal in signals])
        rows = [np.arange(end - len(signal), end) for end, signal in zip(ends, signals, strict=True)]
        return self._matrix(list(zip(rows, signals, strict=True)), int(ends[-1]))

    def rows(self, unknown: Signal) -> Ints:
        rows: Ints = self._place[unknown.columns[0]]
        return rows

    def variables(self, z: Floats) -> Floats:
        values = np.empty((self._graph.size, *z.shape[1:]))
        values[: self._size], values[self._size] = z, 1
        for matrix, calls in self._levels:
            arguments = matrix @ values
            for function, places, outputs in calls:
                function.value(*[arguments[place] for place in places], out=values[outputs])
        return values

    def rates(self, z: Floats) -> Floats:
        rates: Floats = self._rates @ self.variables(z)
        if self._gates is not None:
            push = rates[self._stopped]
            rates[self._stopped] = np.minimum(np.maximum(push, self._gates[0]), self._gates[1])
            self._push = push[:, -1]
        return rates

    def hold(self, z: Floats) -> Floats:
        """A state at its limit stays there until its rate turns back, which may be within a step."""
        values = z[self._stopped]
        at_low, at_high = values <= self._low, values >= self._high
        if self._gates is not None:
            at_low |= (self._gates[0, :, 0] == 0) & (self._push < 0)
            at_high |= (self._gates[1, :, 0] == 0) & (self._push > 0)
        elif not (at_low.any() or at_high.any()):
            return z
        z = z.copy()
        z[self._stopped] = np.where(at_low, self._low, np.where(at_high, self._high, values))
        self._gates = np.array([np.where(at_low, 0, -np.inf), np.where(at_high, 0, np.inf)])[:, :, None]
        return z

    @property
    def pattern(self) -> tuple[Ints, Ints]:
        return self._chains[1]

    def jacobian(self, z: Floats) -> Floats:
        (*chains, last), (rows, _) = self._chains
        values, derivatives = self.variables(z), np.ones(self._size)
        for (matrix, calls), chain in zip(self._levels, chains, strict=True):
            arguments = matrix @ values
            slopes = np.empty(len(arguments))
            for function, places, outputs in calls:
                found = function.slopes(values[outputs], *[arguments[place] for place in places])
                for place, slope in zip(places, found, strict=True):
                    slopes[place] = slope
            terms = derivatives[chain.source] * chain.weight * slopes[chain.row]
            derivatives = np.concatenate([derivatives, np.bincount(chain.target, terms)])
        entries = np.bincount(last.target, derivatives[last.source] * last.weight, len(rows)).astype(float)
        if self._gates is not None:
            push, is_free = (self._rates @ values)[self._stopped], np.ones(self._size)
            is_free[self._stopped] = (self._gates[0, :, 0] <= push) & (push <= self._gates[1, :, 0])
            entries *= is_free[rows]
        return entries

    def carried(self, z: Floats) -> Carried:
        return {each.key: (each.owners, z[self._place[each.columns]]) for each in self._unknowns}

    def resumed(self, *carried: Carried) -> Floats:
        """The start, with what earlier diagrams had of the same unknowns. Later ones count."""
        z = self.start.copy()
        for earlier in carried:
            for each in self._unknowns:
                if each.key in earlier:
                    owners, values = earlier[each.key]
                    _, here, there = np.intersect1d(each.owners, owners, True, return_indices=True)
                    z[self._place[each.columns[here]]] = values[there]
        return z

    def _matrix(self, parts: Sequence[tuple[Ints, Signal]], count: int) -> Any:
        rows = np.concatenate([at for at, signal in parts for _ in range(len(signal.columns) + 1)])
        columns = np.concatenate([each for at, signal in parts for each in (signal.columns.ravel(), 0 * at)])
        weights = np.concatenate(
            [each for _, signal in parts for each in (signal.weights.ravel(), signal.offset)]
        )
        used = np.flatnonzero(weights)
        used = used[np.argsort(rows[used], kind="stable")]
        starts = np.searchsorted(rows[used], np.arange(count + 1))
        matrix = sparse.csr_array(
            (weights[used], self._place[columns[used]], starts), (count, self._graph.size)
        )
        matrix.sum_duplicates()
        return matrix

    @cached_property
    def _chains(self) -> tuple[list[Chain], tuple[Ints, Ints]]:
        """Every variable's derivatives to the unknowns are one sparse table, whose places are found once."""
        size, chains = self._size, []
        variable = unknown = np.arange(size)  # of each entry of that table

        def chain(matrix: Any, output: Ints, also: Ints) -> Ints:
            starts = np.searchsorted(variable, np.arange(self._graph.size + 1))
            counts = np.diff(starts)[matrix.indices]
            entry = np.repeat(np.arange(len(counts)), counts)
            source = np.arange(len(entry)) + (starts[matrix.indices] - counts.cumsum() + counts)[entry]
            row = np.repeat(np.arange(len(output)), np.diff(matrix.indptr))[entry]
            keys, target = np.unique(
                np.append(output[row] * size + unknown[source], also), return_inverse=True
            )
            chains.append(Chain(source, matrix.data[entry], row, target[: len(row)]))
            return keys

        for matrix, calls in self._levels:
            nodes = [
                np.arange(call.outputs.start, call.outputs.stop) for call in calls for _ in call.arguments
            ]
            keys = chain(matrix, np.concatenate(nodes), np.zeros(0, np.int64))
            variable, unknown = np.append(variable, keys // size), np.append(unknown, keys % size)
        keys = chain(self._rates, np.arange(size), np.arange(size) * (size + 1))
        return chains, (keys // size, keys % size)
