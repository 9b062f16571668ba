"""One period's optimal power flow: the network's rows, and columns that add to them at a cost.

minimise    sum(price * column + slope * column^2 / 2)
subject to  bounds on the state, on the columns, and on  rows(state) + weights @ columns
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gridclear.toolkit import AcPower, Evaluation, Flags, Floats, Ints, Structure
from gridclear_rules.ac.rows import GridRows, Range

Rows = Sequence[tuple[Ints, ArrayLike]]
RowsAt = tuple[Floats, Sequence[Floats], Callable[[Floats], Sequence[Floats]]]
"""Values, Jacobian blocks, and Hessian blocks for any weights."""


class Columns(NamedTuple):
    """Quantities in MW or Mvar (or another per-unit value times the MVA base), each acting on two rows."""

    row: Ints
    weight: Floats
    other_row: Ints
    other_weight: Floats
    low: Floats
    high: Floats
    price: Floats
    slope: Floats
    start: Floats


def columns(
    rows: Rows, low: ArrayLike, high: ArrayLike, price: ArrayLike = 0, slope: ArrayLike = 0
) -> Columns:
    """From one or two pairs of rows and weights. A single number stands for all; a solve starts from 0."""
    (row, weight), (other_row, other_weight) = rows[0], rows[1] if len(rows) > 1 else (rows[0][0], 0)
    table = np.zeros((7, len(row)))
    table[0], table[1], table[2], table[3], table[4], table[5] = weight, other_weight, low, high, price, slope
    return Columns(row, table[0], other_row, *table[1:])


class OptimalPowerFlow:
    """Costs are counted in `price_unit` $/MWh times the MVA base, so that multipliers are about 1."""

    def __init__(
        self, rows: GridRows, families: dict[str, Columns], withdrawal: Floats, live: Flags, price_unit: float
    ) -> None:
        self.rows, self.families, self.price_unit = rows, families, price_unit
        self.states, self._base = rows.states, rows.network.base_mva
        joined = self.columns = Columns(*map(np.concatenate, zip(*families.values(), strict=True)))
        self.column_rows = np.array([joined.row, joined.other_row])
        self._weights = np.array([joined.weight, joined.other_weight])
        self._price, self._slope = joined.price / price_unit, joined.slope * self._base / price_unit
        state, limits = self.bounds(withdrawal / self._base, live)
        self.lower = np.concatenate([state[0], joined.low / self._base, limits[0]])
        self.upper = np.concatenate([state[1], joined.high / self._base, limits[1]])

    def structure(self) -> Structure:
        jacobian, hessian = self.rows.places()
        own = self.states + np.arange(len(self._price))
        return Structure(
            variable_count=self.states + len(own),
            equality_count=self.rows.equalities,
            row_count=self.rows.count,
            jacobian=[*jacobian, (self.column_rows, own)],
            hessian=[*hessian, (own, own)],
        )

    def evaluate(self, x: Floats) -> Evaluation:
        amount, (values, jacobian, hessian) = x[self.states :], self.rows_at(x)
        marginal = self._price + self._slope * amount
        return Evaluation(
            cost=float(amount @ (self._price + marginal)) / 2,
            gradient=np.concatenate([np.zeros(self.states), marginal]),
            rows=values + self.added(amount),
            jacobian=(*jacobian, self._weights),
            hessian=lambda on_cost, on_rows: (*hessian(on_rows), on_cost * self._slope),
        )

    def added(self, amount: Floats) -> Floats:
        """To each row, by columns of this size."""
        added = np.bincount(self.column_rows.ravel(), (self._weights * amount).ravel(), self.rows.count)
        return added.astype(np.float64, copy=False)

    # A program with a larger state replaces these four.

    def bounds(self, withdrawal: Floats, live: Flags) -> tuple[Range, Range]:
        """Of the state, and of the rows."""
        return self.rows.state_bounds(live), self.rows.bounds(withdrawal, live)

    def power(self, x: Floats) -> AcPower:
        return self.rows.equations.at(x[: self.states // 2], x[self.states // 2 : self.states])

    def rows_at(self, x: Floats) -> RowsAt:
        rows, power = self.rows, self.power(x)
        return rows.values(power), rows.jacobian(power), lambda weights: rows.hessian(power, weights)

    def cold_state(self, voltages: Floats) -> Floats:
        return voltages

    def by_family(self, by_column: Floats) -> dict[str, Floats]:
        edges = np.cumsum([0, *(len(family.row) for family in self.families.values())]).tolist()
        return {name: by_column[edges[at] : edges[at + 1]] for at, name in enumerate(self.families)}
