"""A model's dispatch, with one consistent set of multipliers."""

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gridclear.arrays import Floats
from gridclear.market.auction import Auction
from gridclear.market.clearing import Violation
from gridclear.model.expression import Expression
from gridclear.model.model import By, Model
from gridclear.model.search import Optimum
from gridclear.model.switching import BEFORE_STOP
from gridclear.solvers.program import Solution

Edit = Callable[[Model], None]
BUILT_IN_ROWS: dict[str, By | int] = {
    **dict.fromkeys(("start_or_stop", "min_up", "min_down", "headroom_up", "headroom_down"), "unit"),
    **dict.fromkeys(("stored", "final", "requirement", "constraint"), 0),
}


class Multipliers:
    """They stay the same object from period to period for as long as the basis stands."""

    def __init__(self, dual: Floats, reduced_cost: Floats, lmp: Floats, is_relaxed: bool) -> None:
        self.dual, self.reduced_cost, self.lmp = dual, reduced_cost, lmp  # by row; column; interval and bus
        self.is_relaxed = is_relaxed
        self.lowest, self.highest = float(lmp.min()), float(lmp.max())
        self.derived: dict[Any, Any] = {}  # what follows from them alone
        self.put_off: Callable[[], Multipliers] | None = None
        """Chooses those of the other rows too, where so far only those behind prices have been."""

    def complete(self) -> "Multipliers":
        if self.put_off:
            chosen, self.put_off = self.put_off(), None
            self.dual, self.reduced_cost = chosen.dual, chosen.reduced_cost
        return self


class Solved:
    """What a part reads, once to see whether rows are missing and then, with prices, to report."""

    of_the_dispatch: Multipliers  # before the rule's pricing step
    pricing_run: Callable[["Solved", Edit | None, bool], Multipliers]
    lazy_rows: Callable[["Solved", float], bool]  # the driver's, within that gap

    def __init__(self, model: Model, optimum: Optimum, solution: Solution, is_relaxed: bool) -> None:
        self.model, self.optimum, self.solution, self.is_relaxed = model, optimum, solution, is_relaxed
        self.x = solution.x
        injection = model.assembly.injected_mw(self.x).reshape(model.intervals, -1) - model.withdrawal_mw
        self.injection_mw: Floats = injection  # net, by interval and bus
        self._multipliers: Multipliers | None = None
        self.remarks: tuple[Violation, ...] = ()
        self.derived: dict[Any, Any] = {}  # what follows from the dispatch alone

    @property
    def multipliers(self) -> Multipliers:
        if self._multipliers is None:
            raise ValueError("there are no prices or multipliers until all lazy rows are added")
        return self._multipliers

    @multipliers.setter
    def multipliers(self, multipliers: Multipliers) -> None:
        self._multipliers = multipliers

    @property
    def lmp(self) -> Floats:
        """$/MWh by interval and bus."""
        return self.multipliers.lmp

    def value(self, what: Expression | str) -> Floats:
        """Of an expression, or of the variables with this name."""
        if isinstance(what, str):
            what = Expression.of_columns(_block(self.model.columns.index, what, "variables"))
        later = np.zeros(len(self.model.columns) - len(self.x))  # those of a pricing run
        return what.at(np.concatenate([self.x, later, self.injection_mw.ravel()[::-1]]))

    def multiplier(self, name: str) -> Floats:
        """Of the rows with this name, in their shape: the $/h that it costs to raise a row's bounds by one.

        So it is positive on a `>=` that binds, and negative on a `<=`.
        """
        model = self.model
        if name in BUILT_IN_ROWS and name not in model.rows.index:  # this auction had no need of them
            return np.zeros(model.shape(BUILT_IN_ROWS[name]))
        rows = _block(model.rows.index, name, "rows")
        if self.multipliers.put_off and (
            name in model.bound_multipliers or not model.sets_prices[model.rows.of(name)].all()
        ):
            self.multipliers.complete()
        dual = self.multipliers.dual
        found: Floats = np.append(dual, 0)[np.where(rows < len(dual), rows, -1)]
        if (
            name in model.unreported
        ):  # easing an insecure outage can make a limit seem to be worth less than 0
            lower, upper = np.append(model.rows.bounds, [[0], [0]], axis=1)[:, rows]
            found = found.clip(np.where(np.isinf(upper), 0, -np.inf), np.where(np.isinf(lower), 0, np.inf))
        if name + BEFORE_STOP in model.rows.index:
            found = found + self.multiplier(name + BEFORE_STOP)
        folded = model.bound_multipliers.get(name)
        return found + (folded(model, self.multipliers.reduced_cost) if folded else 0.0)  # and never -0.0

    def with_prices(self, lmp: ArrayLike) -> "Solved":
        """With these $/MWh by interval and bus in place of its own."""
        own, prices = self.multipliers.complete(), np.array(np.broadcast_to(lmp, self.lmp.shape), float)
        return self.with_multipliers(Multipliers(own.dual, own.reduced_cost, prices, own.is_relaxed))

    def repriced(self, edit: Edit | None = None, relax: bool = False) -> "Solved":
        """The same dispatch at the prices of another solve: once `edit` has changed the model, and with
        integers fixed as they are or, with `relax`, free to take any share."""
        return self.with_multipliers(self.pricing_run(self, edit, relax))

    def with_multipliers(self, multipliers: Multipliers) -> "Solved":
        other = copy(self)
        other.multipliers = multipliers
        return other

    def grid_values(self, interval: int) -> Floats:
        """The quantities that the interval's grid limits; in DC, the flows."""
        if (values := self.derived.get(interval)) is None:
            values = self.derived[interval] = self.model.grids[interval].values(self.injection_mw[interval])
        return values

    def other_injection_mw(self, interval: int) -> Floats:
        """By bus: what is injected by other than units, DC lines and curtailment."""
        model, network = self.model, self.model.auction.network
        links, sent_mw = network.links, self.value(model.transfer[interval])
        mw: Floats = (
            self.injection_mw[interval]
            + model.withdrawal_mw[interval]
            - self.value(model.curtailed[interval])
        )
        np.subtract.at(mw, network.units.bus, self.value(model.output[interval]))
        np.subtract.at(mw, links.from_bus, -sent_mw)
        np.subtract.at(mw, links.to_bus, self.value(model.arriving[interval]))
        return mw * (np.abs(mw) > 1e-9)

    def auction_at(self, interval: int) -> Auction:
        """One interval as real time would meet it: with the units that are on, from their outputs before."""
        model, auction = self.model, self.model.auction
        if model.intervals == 1 and not model.switching:
            return auction
        if "auctions" not in self.derived:
            mw, online = self.value(model.output), self.value(model.status) > 0.5
            was_on = model.switching.terms.on | ~model.switching.units if model.switching else online[0]
            before = np.where(
                np.vstack([was_on, online[:-1]]), np.vstack([auction.initial_mw, mw[:-1]]), np.nan
            )
            self.derived["auctions"] = [
                replace(
                    auction.window(at, at + 1, before[at]), availability=(replace(units, online=online[at]),)
                )
                for at, units in enumerate(auction.availability)
            ]
        alone: Auction = self.derived["auctions"][interval]
        return alone


def _block(blocks: dict[str, Any], name: str, what: str) -> Any:
    if name not in blocks:
        raise KeyError(f"the model has no {what} named {name!r}, only {', '.join(blocks)}")
    return blocks[name]
