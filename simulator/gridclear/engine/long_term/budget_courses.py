"""Budgets in a long-term plan: their rows, how they are moved to price a departure, and their courses."""

from dataclasses import replace

import numpy as np

from gridclear.arrays import Floats
from gridclear.engine.long_term.blocks import without_commitment
from gridclear.engine.long_term.budget_use import plain_budgets
from gridclear.engine.long_term.horizon import Horizon
from gridclear.engine.long_term.plans import DEPARTURES, WAYS, BudgetPlan, rises
from gridclear.engine.long_term.steps import at_stake
from gridclear.market.auction import Auction
from gridclear.market.budgets import sums_within
from gridclear.model import Solved
from gridclear.model.parts.budgets import BudgetRows


class BudgetCourses:
    """Use is free between the limits. A firm max is passed only where shedding load would not keep it."""

    def __init__(self, horizon: Horizon, auction: Auction) -> None:
        scenario, book = horizon.scenario, horizon.scenario.budgets
        assert book
        self._horizon, self._book = horizon, book
        plain = plain_budgets(book, horizon.state, horizon.blocks.period, horizon.block_hours)
        target, breach_price = np.clip(plain.used, plain.min, plain.max), book.limits(plain.span)[2]
        least, most = np.array([(terms.least_count, terms.scale) for terms in plain.terms]).swapaxes(0, 1)
        too_much = np.minimum(breach_price, 2 * auction.price_cap / least)
        too_little = np.minimum(breach_price, auction.last_resort_price / most)
        free, endless = np.zeros(target.shape), np.full(target.shape, np.inf)
        self._budgets = replace(
            plain,
            burn=plain.burn
            and without_commitment(plain.burn, scenario.network.units.max_mw, horizon.switchable),
            target=target,
            step=np.dstack([plain.max - target, -np.abs(target - plain.min), endless, -endless]),
            step_price=np.dstack([free, free, too_much, -too_little]),
        )
        self.part = BudgetRows(self._budgets)

    def shifts(self, solved: Solved, dual: Floats) -> Floats:
        """By way, departure but the first, and row. What a budget has to spare goes first."""
        budgets, (_, in_all) = self._budgets, self._sums(self.part.use(solved))
        start, end = self._book.bounds(budgets.span)
        time_left = (end - np.maximum(start, self._horizon.state.period)) / (end - start)
        stake, is_slack = at_stake(budgets.used, in_all, time_left), self.part.prices(solved.model, dual) == 0
        spare = np.nan_to_num([budgets.max - in_all, in_all - budgets.min], posinf=0).clip(0) * is_slack
        return np.array(
            [
                [self.part.shift(solved.model, way * (unused + share * stake)) for share in DEPARTURES[1:]]
                for way, unused in zip(WAYS, spare, strict=True)
            ]
        )

    def hand_down(self, solved: Solved, duals: Floats) -> None:
        """`duals` is by way, departure and row."""
        horizon, reach = self._horizon, self._horizon.reach
        block = horizon.block_of_period[:reach]
        prices = np.array([[self.part.prices(solved.model, dual)[block] for dual in way] for way in duals])
        so_far, in_all = self._sums(self.part.use(solved))
        needed_so_far, needed_in_all = self._sums(self._least_use(solved.model.auction))
        horizon.state.budget_plan = BudgetPlan(
            first_period=horizon.state.period,
            so_far=so_far[:reach],
            in_all=in_all[block],
            owed=needed_in_all[block] - needed_so_far[:reach],
            value=prices[0, 0],
            rise=np.moveaxis(rises(prices), (0, 1), (2, 3)),
        )

    def _sums(self, use: Floats) -> tuple[Floats, Floats]:
        """From the use by block and budget: that so far by period, and that of the whole span by block."""
        budgets, block = self._budgets, self._horizon.block_of_period
        by_period = (use / np.bincount(block)[:, None])[block]
        so_far = budgets.used[block] + sums_within(budgets.span[block], by_period)
        totals = [np.bincount(span, each)[span] for span, each in zip(budgets.span.T, use.T, strict=True)]
        return so_far, budgets.used + np.transpose(totals)

    def _least_use(self, auction: Auction) -> Floats:
        """By block and budget: that of the units that cannot stop, at their minimum outputs."""
        budgets, use = self._budgets, []
        for terms, hours, units in zip(budgets.terms, budgets.hours, auction.availability, strict=True):
            mw = units.min_mw.clip(0) * units.online
            burnt = budgets.burn.cost(mw, units.online) * hours if budgets.burn else None
            use.append(terms.of_units(mw * hours, burnt))
        return np.array(use)
