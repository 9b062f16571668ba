"""A `Clearing`, as parts fill it in."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gridclear.arrays import Floats
from gridclear.market.auction import Auction
from gridclear.market.clearing import TOLERANCE_MW, Clearing, Prices, Violation
from gridclear.market.reserve import Reserve
from gridclear.market.rule import Share
from gridclear.market.rule_results import By, Service, Table
from gridclear.model.blocks import Rank
from gridclear.model.expression import Expression
from gridclear.model.solved import Solved


class Report:
    """`arrays` holds fields of the `Clearing`, by interval. Only the intervals that bind are kept."""

    def __init__(self, solved: Solved) -> None:
        self._solved = solved
        self.lmp = solved.lmp
        self.arrays: dict[str, Any] = {}
        self.reserve: list[Reserve] = []
        self.violations: list[Violation] = []
        self._tables: dict[str, Table] = {}
        self._services: dict[str, Service] = {}

    def table(self, name: str, by: By, **columns: Expression | ArrayLike) -> None:
        """Store a table of this name in the results. Its columns are by interval and element."""
        self._tables[name] = Table(by, {column: self._binding(each, by) for column, each in columns.items()})

    def pay(
        self, name: str, mw: Expression | ArrayLike, price: ArrayLike, cost: Expression | ArrayLike = 0.0
    ) -> None:
        """Pay units for a service. `mw` and the offered `cost` in $/h are by interval and unit, and the
        `price` in $/MWh is that too, or by interval alone."""
        price = np.asarray(price, float)
        by_unit = price[:, None] if price.ndim == 1 else price
        self._services[name] = Service(*(self._binding(each, "unit") for each in (mw, by_unit, cost)))

    def clearing(self) -> Clearing:
        solved, fields = self._solved, self.arrays
        model, violations = solved.model, [*self.violations, *solved.remarks]
        if model.unreported:
            violations += _breaches(solved)
        if model.binding < model.intervals:
            fields = {name: values[: model.binding] for name, values in fields.items()}
            violations = [each for each in violations if each.interval < model.binding]
        return Clearing(
            **fields,
            prices=self._prices(),
            reserve=self.reserve[: model.binding],
            violations=violations,
            gap=solved.optimum.gap,
            stopped_by=solved.optimum.stopped_by,
            tables=self._tables,
            services=self._services,
        )

    def _binding(self, values: Expression | ArrayLike, by: By) -> Floats:
        model = self._solved.model
        numbers = self._solved.value(values) if isinstance(values, Expression) else np.asarray(values, float)
        try:
            return np.broadcast_to(numbers, model.shape(by))[: model.binding]
        except ValueError:
            cause = f"values by interval and {by} need the shape {model.shape(by)}, not {numbers.shape}"
            raise ValueError(cause) from None

    def _prices(self) -> Prices:
        known = self._solved.multipliers.derived
        if self.lmp is not self._solved.lmp:
            return _split(self._solved, self.lmp)
        if Prices not in known:
            known[Prices] = _split(self._solved, self.lmp)
        prices: Prices = known[Prices]
        return prices


def _split(solved: Solved, lmp: Floats) -> Prices:
    model, auction = solved.model, solved.model.auction
    lmp = lmp[: model.binding]
    energy = _at_references(auction, lmp)
    models_loss = np.array([[grid.models_loss] for grid in model.grids[: model.binding]])
    if not models_loss.any():
        return Prices(energy=energy, congestion=lmp - energy)
    rows = model.rows.of(*model.loss_blocks)
    delivered = (solved.multipliers.dual[rows] @ model.assembly.factors[rows]).reshape(model.intervals, -1)
    delivered = delivered[: model.binding]
    loss = (delivered - _at_references(auction, delivered)) * models_loss
    return Prices(energy=energy, loss=loss, congestion=lmp - energy - loss)


def _at_references(auction: Auction, prices: Floats) -> Floats:
    """By interval and bus: the price at its island's reference bus."""
    if not auction.topologies:
        return prices.take(auction.references[auction.network.island], 1)
    pairs = zip(prices, auction.topologies, strict=False)
    return np.array([each[references[network.island]] for each, (network, references) in pairs])


def _breaches(solved: Solved) -> list[Violation]:
    """Of the rows that no part reports. Each is named by its block, and by its place in it."""
    model, found = solved.model, []
    program, x = model.program(), np.pad(solved.x, (0, len(model.columns) - len(solved.x)))
    x[model.columns.of(*(f"{name}_breach" for name in model.unreported))] = 0
    level, rows = program.matrix @ x, slice(len(x), None)
    beyond = np.maximum(program.lower[rows] - level, level - program.upper[rows])
    beyond[len(solved.solution.dual) :] = 0  # the rows of a pricing run do not bind the dispatch
    for name in model.unreported:
        for place, row in _rows_of(solved, name, beyond > 2 * TOLERANCE_MW):
            kind = "reserve_shortage" if model.rows.rank[row] == Rank.RESERVE else "constraint"
            found.append(Violation(kind, place, float(beyond[row]), int(model.rows.interval[row])))
    return found


def unreported_shares(solved: Solved, bus: int) -> list[Share]:
    """Only a row that counts flows sets buses apart."""
    model, dual = solved.model, solved.multipliers.dual
    amount = dual * (model.assembly.factors @ np.eye(1, solved.lmp.size, bus)[0])
    counts_flows = abs(model.assembly.factors[:, : solved.lmp.shape[1]]).sum(axis=1) > 0
    return [
        Share("congestion", f"the constraint {place}", abs(float(dual[row])), float(amount[row]))
        for name in model.unreported
        for place, row in _rows_of(solved, name, counts_flows)
    ]


def _rows_of(solved: Solved, name: str, wanted: np.ndarray) -> list[tuple[str, int]]:
    """Names and numbers of a block's `wanted` rows. A name has the row's place within its interval."""
    block, intervals = solved.model.rows.index[name], solved.model.intervals
    skipped = int(block.shape[:1] == (intervals,))
    places = map(tuple, np.argwhere((block >= 0) & np.append(wanted, False)[block]).tolist())
    return [(name + "".join(f"[{each}]" for each in place[skipped:]), int(block[place])) for place in places]
