"""minimise    overload price * overload
flow_limit:  |PTDF @ net injection + the flow that phase shifters drive| <= rating + overload

An angle limit bounds the same flow, at any price. A branch gets its row once it reaches a limit. The row's
multiplier is the shadow price, and that times the PTDF is its share of the congestion part of each price.
"""

import numpy as np

from gridclear.arrays import Floats, Ints
from gridclear.market.rule import Share
from gridclear.model.blocks import Kind, Places, Rank
from gridclear.model.expression import Expression
from gridclear.model.grids import DcModel, LinearGrid
from gridclear.model.model import Model
from gridclear.model.part import Part
from gridclear.model.report import Report
from gridclear.model.solved import Solved
from gridclear.solvers.program import AT_BOUND

ROWS, OVERLOAD = "flow_limit", "branch_overload"
FIRST_ROWS, MOST_NEW_ROWS = 4, 40
NEAR_SHARE = 0.1
"""Before a costly search over integers, branches this near to a limit get a row too."""
NONE: Ints = np.zeros(0, np.int64)


def new_rows(model: Model, so_far: int) -> int:
    """The most for an interval in one round. The worst few often mend the rest, and over many intervals
    idle rows cost more time than further rounds do."""
    return MOST_NEW_ROWS if model.intervals == 1 else min(max(FIRST_ROWS, so_far // 2), MOST_NEW_ROWS)


class _Watch:
    """The quantities of one interval's grid that have rows."""

    def __init__(self, grid: LinearGrid) -> None:
        self.grid, self.quantities = grid, NONE
        self.factors, self.idle = np.zeros((0, len(grid.delivery))), np.zeros(0)
        self.alarm = np.array([grid.lower + AT_BOUND, grid.upper - AT_BOUND])

    def add(self, quantities: Ints) -> None:
        if len(quantities):
            factors, idle = self.grid.rows(quantities)
            self.factors, self.idle = np.vstack([self.factors, factors]), np.append(self.idle, idle)
            self.quantities = np.append(self.quantities, quantities)
            self.alarm[:, quantities] = [[-np.inf], [np.inf]]


class FlowLimits(Part):
    """The ratings and angle limits of branches."""

    def __init__(self) -> None:
        self._watches: dict[tuple[int, bool], _Watch] = {}  # by interval, and whether its grid has losses
        self._buses: object = None

    def constraints(self, model: Model) -> None:
        if model.auction.network.buses is not self._buses:
            self._watches, self._buses = {}, model.auction.network.buses
        self._now: list[_Watch] = []
        self._price = model.auction.overload_price
        for at, grid in enumerate(model.grids):
            watch = self._watches.get((at, grid.models_loss))
            if watch is None or watch.grid is not grid:
                earlier = watch.quantities if watch else NONE
                watch = self._watches[at, grid.models_loss] = _Watch(grid)
                watch.add(earlier[np.isfinite(grid.lower[earlier]) | np.isfinite(grid.upper[earlier])])
            self._now.append(watch)
            self._add_rows(model, at, 0)

    def update(self, model: Model) -> bool:
        return model.auction.overload_price == self._price

    def add_lazy_rows(self, solved: Solved) -> bool:
        added = False
        for at, watch in enumerate(self._now):
            values = solved.grid_values(at)
            excess = np.maximum(watch.alarm[0] - values, values - watch.alarm[1])
            if solved.is_relaxed:
                excess += NEAR_SHARE * np.abs(values)
            if np.count_nonzero(excess >= 0):
                first = len(watch.quantities)
                worst = np.argsort(-excess, kind="stable")[: new_rows(solved.model, first)]
                watch.add(worst[excess[worst] >= 0])
                self._add_rows(solved.model, at, first)
                added = True
        return added

    def report(self, solved: Solved, report: Report) -> None:
        known = solved.multipliers.derived
        if self not in known:
            known[self] = self._shadow_prices(solved)
        report.arrays.update(known[self])
        for at, watch in enumerate(self._now[: solved.model.binding]):
            if solved.optimum.gave_way or self._price < np.inf or watch.grid.broken_by_design:
                report.violations += watch.grid.violations(solved.grid_values(at), at)
            # In AC, rows must be worked out anew in each pass, so idle ones are dropped.
            if not isinstance(watch.grid, DcModel):
                watch.quantities = watch.quantities[self._dual(solved, at) != 0]

    def shares(self, solved: Solved, bus: int) -> list[Share]:
        watch, dual, names = self._now[0], self._dual(solved, 0), solved.model.auction.network.branches.name
        by_rating, by_angle = np.broadcast_arrays(
            *watch.grid.shadow_prices(watch.quantities, dual, self._price)
        )
        columns = watch.quantities, by_rating, by_angle, dual * watch.factors[:, bus]
        return [
            Share(
                "congestion",
                f"the {'angle limit' if angle else 'rating'} of branch {names[quantity % len(names)]}",
                rating + angle,
                amount,
            )
            for quantity, rating, angle, amount in zip(*(each.tolist() for each in columns), strict=True)
        ]

    def _add_rows(self, model: Model, at: int, first: int) -> None:
        watch = self._now[at]
        quantities, grid = watch.quantities[first:], watch.grid
        flow = model.injection(watch.factors[first:], at)
        if self._price < np.inf:
            flow -= self._overload(model, at, first)
        limits = flow.between(
            grid.lower[quantities] - watch.idle[first:], grid.upper[quantities] - watch.idle[first:]
        )
        places = Places(at, quantities, len(grid.lower))
        model.add_rows(ROWS, limits, at=places, gives_way=Rank.NETWORK, reported_by_part=True)

    def _overload(self, model: Model, at: int, first: int) -> Expression:
        """For the quantities from `first` on. The ends of a branch share its overload, to pay it once."""
        watch, count = self._now[at], len(model.auction.network.branches)
        slope, room_mw = watch.grid.overloads(watch.quantities)
        branch, rated = watch.quantities % count, np.flatnonzero(slope)
        new = rated[np.unique(branch[rated], return_index=True)[1]]
        new = new[new >= first]
        places = Places(at, 2 * branch[new] + np.arange(2)[:, None], 2 * count)
        model.add_variables(
            OVERLOAD, places, upper=room_mw[:, new], cost=self._price, kind=Kind.SHORTAGE, size=1
        )
        overload = Expression.of_columns(model.columns.index[OVERLOAD][at].reshape(count, 2)[branch[first:]])
        return (overload[:, 1] - overload[:, 0]) * slope[first:]

    def _dual(self, solved: Solved, at: int) -> Floats:
        dual, rows = solved.multipliers.dual, solved.model.rows.index[ROWS][at, self._now[at].quantities]
        found: Floats = np.append(dual, 0)[np.minimum(rows, len(dual))]
        return found

    def _shadow_prices(self, solved: Solved) -> dict[str, Floats]:
        """By interval and branch: $/MWh of rating, and $/h for each degree of angle limit."""
        shape = solved.model.shape("branch")
        prices: dict[str, Floats] = {}
        for at, watch in enumerate(self._now[: solved.model.binding]):
            found = watch.grid.shadow_prices(watch.quantities, self._dual(solved, at), self._price)
            for name, price in zip(("shadow_price", "angle_price"), found, strict=True):
                if not isinstance(price, float) and len(price):
                    by_branch = np.bincount(watch.quantities % shape[1], price, shape[1])
                    prices.setdefault(name, np.zeros(shape))[at] = by_branch
        return prices
