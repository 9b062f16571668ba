"""Nonlinear programs side by side, tied by linear terms."""

from collections.abc import Hashable, Mapping
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from gridclear.toolkit import Answer, Evaluation, Floats, Ints, Structure


class Block(Protocol):
    @property
    def lower(self) -> Floats: ...

    @property
    def upper(self) -> Floats: ...

    def structure(self) -> Structure: ...

    def evaluate(self, x: Floats) -> Evaluation: ...


class Linear(NamedTuple):
    """Variables at a price, and rows that hold nothing but ties. Bounds run over both."""

    price: Floats
    lower: Floats
    upper: Floats
    equalities: int = 0

    def structure(self) -> Structure:
        return Structure(len(self.price), self.equalities, len(self.lower) - len(self.price), [], [])

    def evaluate(self, x: Floats) -> Evaluation:
        return Evaluation(
            float(self.price @ x), self.price, np.zeros(len(self.lower) - len(x)), (), lambda *_: ()
        )


class Tie(NamedTuple):
    """Adds `weight` times variables of one block to rows of another. The arrays broadcast together."""

    to: Hashable
    row: ArrayLike
    of: Hashable
    variable: ArrayLike
    weight: ArrayLike


class Coupled:
    """The sum of the blocks' costs, subject to all their bounds."""

    def __init__(self, blocks: Mapping[Hashable, Block], ties: list[Tie]) -> None:
        self._blocks, parts = blocks, [block.structure() for block in blocks.values()]
        is_equality = np.concatenate([np.arange(part.row_count) < part.equality_count for part in parts])
        variable_ends = np.cumsum([part.variable_count for part in parts])
        count, row_ends = int(variable_ends[-1]), np.cumsum([part.row_count for part in parts])
        places = np.argsort(np.argsort(~is_equality, kind="stable"))  # equalities come first
        self._variables = dict(zip(blocks, np.split(np.arange(count), variable_ends[:-1]), strict=True))
        self._rows = dict(zip(blocks, np.split(places, row_ends[:-1]), strict=True))
        self._places = {
            key: np.concatenate([self._variables[key], count + self._rows[key]]) for key in blocks
        }
        self.lower, self.upper = np.zeros((2, count + len(places)))
        jacobian, hessian = [], []
        for (key, block), part in zip(blocks.items(), parts, strict=True):
            variables, rows = self._variables[key], self._rows[key]
            self.lower[self._places[key]], self.upper[self._places[key]] = block.lower, block.upper
            jacobian += [(rows[row], variables[column]) for row, column in part.jacobian]
            hessian += [(variables[row], variables[column]) for row, column in part.hessian]

        terms = [
            np.broadcast_arrays(
                self._rows[tie.to][np.asarray(tie.row)],
                self._variables[tie.of][np.asarray(tie.variable)],
                tie.weight,
            )
            for tie in ties
        ]
        row, column, weight = (np.concatenate(each, axis=None) for each in zip(*terms, strict=True))
        self._ties = sparse.csr_array((weight.astype(float), (row, column)), shape=(len(places), count))
        self._ties.eliminate_zeros()
        # A fixed variable is a constant. Its place in the Jacobian would only fill the factors.
        # Its own multiplier then lacks what the ties add.
        used: Ints = np.flatnonzero(weight * (self.lower < self.upper)[column])
        self._weights, tied = weight[used].astype(float), (row[used], column[used])
        self.structure = Structure(count, int(is_equality.sum()), len(places), [*jacobian, tied], hessian)

    def evaluate(self, x: Floats) -> Evaluation:
        parts = {key: block.evaluate(x[self._variables[key]]) for key, block in self._blocks.items()}
        rows = self._ties @ x
        for key, part in parts.items():
            rows[self._rows[key]] += part.rows

        def hessian(on_cost: float, on_rows: Floats) -> list[Floats]:
            return [
                each
                for key, part in parts.items()
                for each in part.hessian(on_cost, on_rows[self._rows[key]])
            ]

        return Evaluation(
            sum(part.cost for part in parts.values()),
            np.concatenate([part.gradient for part in parts.values()]),
            rows,
            [*(each for part in parts.values() for each in part.jacobian), self._weights],
            hessian,
        )

    def split(self, answer: Answer) -> dict[Hashable, Answer]:
        """Each block's part of an answer."""
        return {
            key: answer._replace(x=answer.x[self._variables[key]], multipliers=answer.multipliers[places])
            for key, places in self._places.items()
        }

    def joined(self, starts: Mapping[Hashable, Floats], earlier: Mapping[Hashable, Answer]) -> Answer:
        """A place to start from: each block's `earlier` answer if that fits, else its start, else 0."""
        x, multipliers = np.zeros(self.structure.variable_count), np.zeros(len(self.lower))
        for key, places in self._places.items():
            if key in earlier and len(earlier[key].multipliers) == len(places):
                x[self._variables[key]], multipliers[places] = earlier[key].x, earlier[key].multipliers
            elif key in starts:
                x[self._variables[key]] = starts[key]
        return Answer(False, "", 0, np.inf, x, multipliers)
