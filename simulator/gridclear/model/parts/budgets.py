"""minimise      what each step past a target costs later, less what each step short of it saves
budget:       the use in a span's intervals = its target + the steps past it - the steps short of it
budget_limit: least <= that use <= most

Use counts output, flows, and the fuel of bands, no-load and starts. A band burns its mean heat rate. Rows are
in MW times intervals of whatever counts most, which suits them to the solver's tolerances.
"""

from operator import is_

import numpy as np

from gridclear.arrays import Flags, Floats, Ints
from gridclear.market.budgets import Budgets, Spent
from gridclear.market.clearing import Violation
from gridclear.market.offers import Offers
from gridclear.market.rule import Share
from gridclear.model.blocks import Kind, Places, Rank
from gridclear.model.expression import Expression
from gridclear.model.model import Model
from gridclear.model.part import Part
from gridclear.model.report import Report
from gridclear.model.solved import Solved
from gridclear.solvers.program import AT_BOUND

ROWS, LIMITS, STEPS = "budget", "budget_limit", "budget_step"


class BudgetRows(Part):
    """One pair of rows for each budget and span, placed at the span's last interval in the auction."""

    def __init__(self, asked: Budgets) -> None:
        self.asked = asked

    def constraints(self, model: Model) -> None:
        budgets = self.asked
        count, self._offers = len(budgets.names), model.auction.offers
        self._at = interval, budget = np.nonzero(_is_last(budgets))
        self._scale = np.max([terms.scale for terms in budgets.terms], axis=0)
        self._unit = self._scale[budget] * model.auction.hours  # what one unit of each row stands for
        self._use = model.budget_use = [_use(model, budgets, each) for each in range(count)]
        width, price = self._steps(budgets)
        kinds = width.shape[1]
        places = Places(interval[:, None], kinds * budget[:, None] + np.arange(kinds), kinds * count)
        steps = model.add_variables(STEPS, places, upper=width, cost=price, kind=Kind.SHORTAGE)
        self._direction = np.where(np.signbit(budgets.step[self._at]), -1.0, 1.0)
        departure, self._constant = (steps * self._direction).sum(axis=1), np.zeros(len(budget))
        for each, use in enumerate(self._use):
            own = np.flatnonzero(budget == each)
            span = np.searchsorted(interval[own], np.arange(model.intervals))
            total, at = (
                use.summed_by(span, len(own)) / self._unit[own],
                Places(interval[own], own * 0 + each, count),
            )
            self._constant[own] = total.constant
            model.add_rows(ROWS, (total - departure[own]).equals(0), at=at, gives_way=Rank.NEVER)
            limited = (np.isfinite(budgets.least) | np.isfinite(budgets.most))[self._at][own]
            model.add_rows(LIMITS, total.equals(0), where=limited, at=at, reported_by_part=True)
        self._set_bounds(model, budgets)

    def update(self, model: Model) -> bool:
        now, before = model.auction.budgets, self.asked
        if now is None:
            return False
        is_alike = (
            all(map(is_, now.terms, before.terms))
            and (not now.terms[0].on_fuel.any() or all(map(is_, model.auction.offers, self._offers)))
            and np.array_equal(_is_last(now), _is_last(before))
            and np.array_equal(now.hours, before.hours)
            and np.array_equal(np.signbit(now.step), np.signbit(before.step))
        )
        if not is_alike or not self._set_bounds(model, now):
            return False
        columns, (width, price) = model.columns, self._steps(now)
        kinds, (interval, budget) = width.shape[1], self._at
        steps = columns.index[STEPS][interval[:, None], kinds * budget[:, None] + np.arange(kinds)]
        columns.cost = columns.cost.copy()  # the solver knows its costs by identity
        columns.bounds[1, steps], columns.cost[steps], self.asked = width, price, now
        return True

    def report(self, solved: Solved, report: Report) -> None:
        budgets, use = self.asked, self.use(solved)
        worth = self._shadow_prices(solved.with_multipliers(solved.of_the_dispatch))
        report.arrays["budgets"] = list(map(Spent, self._shadow_prices(solved), use, worth))
        if solved.optimum.gave_way and solved.model.binding > 1:  # in real time, the meters tell
            sums = budgets.sums(use)
            beyond = np.maximum(sums - budgets.most, budgets.least - sums) * _is_last(budgets)
            report.violations += [
                Violation("constraint", budgets.names[each], float(beyond[at, each]), at)
                for at, each in np.argwhere(beyond > 10 * AT_BOUND * self._scale).tolist()
            ]

    def shares(self, solved: Solved, bus: int) -> list[Share]:
        """Only a budget that counts branches sets buses apart."""
        budgets = self.asked
        if not (on_branch := budgets.terms[0].on_branch).any():
            return []
        counted, price = np.flatnonzero(on_branch.any(axis=0)), self._shadow_prices(solved)[0]
        amount = -price * (on_branch[:, counted] @ solved.model.grids[0].flow_rows(counted)[0][:, bus])
        return [
            Share("congestion", f"the budget {budgets.names[each]}", abs(price[each]), amount[each])
            for each in np.flatnonzero(on_branch.any(axis=1))
        ]

    def use(self, solved: Solved) -> Floats:
        """By interval and budget."""
        return np.transpose([solved.value(each) for each in self._use])

    def prices(self, model: Model, dual: Floats) -> Floats:
        """By interval and budget, from multipliers by row."""
        by_place = (np.append(dual, 0)[model.rows.index[name]] for name in (ROWS, LIMITS))
        return self._by_interval(sum(by_place))

    def shift(self, model: Model, by: Floats) -> Floats:
        """By row: how far bounds move if each span has so much less left. That is by interval and budget."""
        moves = np.zeros(len(model.rows))
        moves[model.rows.index[ROWS][self._at]] = -by[self._at] / self._unit
        return moves

    def _shadow_prices(self, solved: Solved) -> Floats:
        return self._by_interval(solved.multiplier(ROWS) + solved.multiplier(LIMITS))

    def _by_interval(self, multipliers: Floats | int) -> Floats:
        """Each interval gets the price of its span's row."""
        is_last = _is_last(self.asked)
        own_place = np.where(is_last, np.arange(len(is_last))[:, None], len(is_last))
        place = np.minimum.accumulate(own_place[::-1])[::-1]
        prices: Floats = 0.0 - np.take_along_axis(np.asarray(multipliers), place, axis=0) / self._scale
        return prices

    def _steps(self, budgets: Budgets) -> tuple[Floats, Floats]:
        """By row and step: its width and its cost."""
        step, price = budgets.step[self._at], budgets.step_price[self._at] * self._scale[self._at[1], None]
        return np.abs(step) / self._unit[:, None], np.where(np.signbit(step), -price, price)

    def _set_bounds(self, model: Model, budgets: Budgets) -> bool:
        """False if a limit now needs a row that it lacks."""
        amounts = np.array([budgets.target, budgets.least, budgets.most]) - budgets.used
        target, *limits = amounts[:, self._at[0], self._at[1]] / self._unit - self._constant
        rows, limit_rows = (model.rows.index[name][self._at] for name in (ROWS, LIMITS))
        model.rows.bounds[:, rows] = target
        model.rows.bounds[:, limit_rows[limit_rows >= 0]] = np.array(limits)[:, limit_rows >= 0]
        return bool(np.isinf(limits)[:, limit_rows < 0].all())


def _is_last(budgets: Budgets) -> Flags:
    """By interval and budget: the auction has no more of its span."""
    is_last: Flags = np.diff(budgets.span, axis=0, append=-1) != 0
    return is_last


def _use(model: Model, budgets: Budgets, budget: int) -> Expression:
    """By interval."""
    on_unit, on_branch, on_link, on_fuel = (
        np.array([getattr(terms, name)[budget] for terms in budgets.terms])
        for name in ("on_unit", "on_branch", "on_link", "on_fuel")
    )
    rate = _weighted(model.output, on_unit) + _weighted(model.transfer, on_link)
    if len(counted := np.flatnonzero(on_branch.any(axis=0))):
        rate += _weighted(model.flow(counted), on_branch[:, counted])
    if budgets.burn is None or budgets.start_fuel is None or not on_fuel.any():
        return rate * budgets.hours
    bands, burn = model.bands, budgets.burn
    start_mw = np.concatenate([offers.start_mw for offers in bands.offers])
    low_mw, high_mw = start_mw + bands.base, start_mw + bands.fill(model.possible_mw[1])
    more = _burnt(burn, bands.unit, high_mw) - _burnt(burn, bands.unit, low_mw)
    heat_rate = np.divide(more, high_mw - low_mw, out=np.zeros(len(more)), where=high_mw > low_mw)
    above_base = bands.above_base * (heat_rate * on_fuel[bands.interval, bands.unit])
    base_mw = np.where(model.status.has_terms, np.clip(0, *model.range_mw), 0)
    rate += above_base.summed_by(bands.interval, model.intervals)
    rate += _weighted(model.status, on_fuel * [burn.cost(mw) for mw in base_mw])
    running: Expression = rate * budgets.hours
    return running + _weighted(model.start, on_fuel * budgets.start_fuel)


def _weighted(terms: Expression, weights: Floats) -> Expression:
    """By interval, of the elements that count."""
    counted = np.flatnonzero(weights.any(axis=0))
    if not len(counted):
        return Expression.of(np.zeros(len(weights)))
    weighted: Expression = terms[:, counted] * weights[:, counted]
    return weighted.sum(axis=1)


def _burnt(burn: Offers, unit: Ints, mw: Floats) -> Floats:
    """The fuel an hour of each of these units at each of these outputs, without no-load."""
    first, end = (np.searchsorted(burn.unit, unit, side) for side in ("left", "right"))
    fuel = np.zeros(len(unit))
    for depth in range(int((end - first).max(initial=0))):
        has_band = first + depth < end
        band = (first + depth)[has_band]
        fuel[has_band] += burn.price[band] * np.clip(mw[has_band] - burn.start_mw[band], 0, burn.mw[band])
    return fuel
