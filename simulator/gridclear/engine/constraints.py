"""From the constraints table and the extensions to one description for each interval."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import Any, Protocol

import numpy as np

from gridclear.arrays import Floats, Ints
from gridclear.engine.plugins import PLUGIN_FAULTS, describe
from gridclear.errors import RunError
from gridclear.market.auction import Auction
from gridclear.market.constraints import Constraint, Constraints, Variable
from gridclear.market.extension import Extension
from gridclear.network.tables import Network

LIMITS = {"min": -np.inf, "max": np.inf, "breach_price": np.inf}
ON = ("on_unit", "on_branch", "on_link", "on_variable")
LARGEST = 1e12
REMEMBERED = 600  # descriptions, so that each stays one object while it is within a horizon
Added = list[Constraint | Variable]


class Elements(Protocol):
    def term(self, name: str) -> tuple[int, float]:
        """The position among units, branches and DC lines, and the sign. Raises LookupError(cause, fix)."""

    def bus(self, number: float) -> int: ...


class Cells:
    """A matrix whose cells each take a value from a period on. Of two in one period, the later stands."""

    def __init__(self, blank: Floats, cell: Ints, period: Ints, value: Floats) -> None:
        self._blank, self._changes = blank, np.unique(period)
        self._cells, which = np.unique(cell, return_inverse=True)
        self._first_key = np.arange(len(self._cells)) * len(self._changes)
        key = self._first_key[which] + np.searchsorted(self._changes, period)
        order = np.argsort(key, kind="stable")
        self._key, self._value = key[order], value[order]
        self._kept: Any = ...

    def only(self, rows: Ints, columns: int | None = None) -> "Cells":
        """Some of its rows, and its first columns."""
        part = copy(self)
        part._kept = rows, slice(columns)
        return part

    def version(self, period: int) -> int:
        return int(np.searchsorted(self._changes, period, side="right"))

    def matrix(self, version: int) -> Floats:
        latest = np.searchsorted(self._key, self._first_key + version) - 1
        is_set = (latest >= 0) & (self._key[latest] >= self._first_key)
        matrix = self._blank.copy()
        matrix.flat[self._cells[is_set]] = self._value[latest[is_set]]
        kept: Floats = matrix[self._kept]
        return kept


@dataclass(frozen=True, eq=False)
class ConstraintTable:
    names: tuple[str, ...]
    stated_hours: Floats
    terms: Cells  # by row and element
    limits: Cells  # by row and as in LIMITS; rates

    def only(self, rows: Ints, elements: int | None = None) -> "ConstraintTable":
        names = tuple(self.names[row] for row in rows)
        return ConstraintTable(
            names, self.stated_hours[rows], self.terms.only(rows, elements), self.limits.only(rows)
        )

    @staticmethod
    def empty(network: Network) -> "ConstraintTable":
        none = np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0)
        terms, limits = (
            Cells(np.zeros((0, width)), *none) for width in (element_edges(network)[-1], len(LIMITS))
        )
        return ConstraintTable((), np.zeros(0), terms, limits)


class ConstraintBook:
    """What it remembers only saves time."""

    def __init__(
        self, table: ConstraintTable, extensions: Sequence[Extension], network: Network, elements: Elements
    ) -> None:
        self.extensions, self._table, self._elements = tuple(extensions), table, elements
        self._edges = element_edges(network)
        self._terms: tuple[int, list[Floats]] | None = None
        self._tabled: dict[tuple[int, int], Constraints] = {}
        self._extended: tuple[Constraints, list[Added], Constraints] | None = None

    def onto(self, auction: Auction, periods: Iterable[int]) -> Auction:
        """The auction with its constraints. `periods` has the dispatch period that starts each interval."""
        described = [self._from_table(period) for period in periods]
        if self.extensions:
            described = [self._extend(each, auction, interval) for interval, each in enumerate(described)]
        return replace(auction, constraints=tuple(described))

    def _from_table(self, period: int) -> Constraints:
        table, none = self._table, np.zeros(0)
        key = terms, limits = table.terms.version(period), table.limits.version(period)
        if key not in self._tabled:
            if len(self._tabled) >= REMEMBERED:
                del self._tabled[next(iter(self._tabled))]
            if self._terms is None or self._terms[0] != terms:
                self._terms = terms, np.split(table.terms.matrix(terms), self._edges, axis=1)
            self._tabled[key] = Constraints(
                names=table.names,
                stated_hours=table.stated_hours,
                **dict(zip(LIMITS, table.limits.matrix(limits).T, strict=True)),
                **dict(zip(ON, self._terms[1], strict=True)),
                variables=(),
                variable_cost=none,
                variable_min=none,
                variable_max=none,
                variable_bus=none.astype(np.int64),
            )
        return self._tabled[key]

    def _extend(self, tabled: Constraints, auction: Auction, interval: int) -> Constraints:
        added: list[Added] = []
        try:
            for extension in self.extensions:
                added.append([_checked(each) for each in extension.extend(auction, interval)])
            if self._extended is None or self._extended[:2] != (tabled, added):
                joined = tabled
                for extension, own in zip(self.extensions, added, strict=True):  # noqa: B007
                    joined = self._joined(joined, own)
                self._extended = tabled, added, joined
        except PLUGIN_FAULTS as error:
            cause = f"the extension {extension.name!r} failed at {auction.time}: {describe(error)}"
            raise RunError(cause) from error
        return self._extended[2]

    def _joined(self, old: Constraints, added: Added) -> Constraints:
        rows = [each for each in added if isinstance(each, Constraint)]
        variables = [each for each in added if isinstance(each, Variable)]
        names = (*old.names, *(row.name for row in rows))
        variable_names = (*old.variables, *(each.name for each in variables))
        for kind, listed in (("constraints", names), ("variables", variable_names)):
            if twice := [name for name, count in Counter(listed).items() if count > 1]:
                raise ValueError(f"two {kind} are named {twice[0]!r}")
        own = {name: (self._edges[-1] + at, 1.0) for at, name in enumerate(variable_names)}
        terms = np.hstack([getattr(old, name) for name in ON])
        terms = np.pad(terms, ((0, len(rows)), (0, len(variables))))
        try:
            for each in variables:
                with suppress(LookupError):
                    self._elements.term(each.name)
                    raise ValueError(f"the variable {each.name!r} has the name of a part of the network")
            for at, row in enumerate(rows, len(old.names)):
                for name, coefficient in row.terms.items():
                    column, sign = own.get(name) or self._elements.term(name)
                    terms[at, column] += sign * coefficient
            buses = [-1 if each.bus is None else self._elements.bus(each.bus) for each in variables]
        except LookupError as error:
            raise ValueError(" ".join(error.args)) from None
        limits = {key: np.append(getattr(old, key), [getattr(row, key) for row in rows]) for key in LIMITS}
        columns = {
            f"variable_{key}": np.append(
                getattr(old, f"variable_{key}"), [getattr(v, key) for v in variables]
            )
            for key in ("cost", "min", "max")
        }
        return Constraints(
            names=names,
            stated_hours=np.append(old.stated_hours, np.ones(len(rows))),
            variables=variable_names,
            variable_bus=np.append(old.variable_bus, buses).astype(np.int64),
            **limits,
            **columns,
            **dict(zip(ON, np.split(terms, self._edges, axis=1), strict=True)),
        )


def element_edges(network: Network) -> list[int]:
    """Where the columns of units, branches and DC lines end."""
    return list(accumulate([len(network.units), len(network.branches), len(network.links)]))


def _checked(added: object) -> Constraint | Variable:
    """A copy that the extension cannot change afterwards."""
    if not isinstance(added, Constraint | Variable) or not isinstance(added.name, str) or not added.name:
        raise ValueError(f"extend() gave {added!r}, and not a Constraint or a Variable with a name")
    name, low, high = added.name, added.min, added.max
    if not (low <= high and low < LARGEST and high > -LARGEST):
        raise ValueError(f"{name!r} has the min {low} and the max {high}, which leave it no value")
    if isinstance(added, Variable):
        if not abs(added.cost) < LARGEST:
            raise ValueError(f"{name!r} has the cost {added.cost}")
        if added.cost and math.isinf(low if added.cost > 0 else high):
            raise ValueError(
                f"{name!r} could earn without end: give it a {'min' if added.cost > 0 else 'max'}"
            )
        return added
    if not added.breach_price > 0:
        raise ValueError(f"the breach_price of {name!r} is not above 0")
    if not all(abs(coefficient) < LARGEST for coefficient in added.terms.values()):
        raise ValueError(f"a coefficient of {name!r} is not a finite number")
    return added._replace(terms=dict(added.terms))
