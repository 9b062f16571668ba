"""The budgets of a stored auction. No course is stored, so each has its stored price for any departure."""

from dataclasses import replace

import numpy as np

from gridclear.engine.long_term.budget_use import plain_budgets
from gridclear.engine.long_term.plans import TO_THE_COURSE
from gridclear.engine.scenario import Scenario
from gridclear.engine.state import State
from gridclear.market.auction import Auction
from gridclear.studies.results import Results


def with_stored_budgets(
    results: Results, folder: str, scenario: Scenario, state: State, auction: Auction
) -> Auction:
    """`folder` has the auction's tables. Intervals that were only looked ahead to are like the last."""
    if not (book := scenario.budgets):
        return auction
    whole, clock = auction.outlook or auction, scenario.clock
    periods = state.period + round(whole.hours / clock.hours) * np.arange(whole.intervals)

    def stored(table: str, first: int, last: int) -> np.ndarray:
        """By interval, budget, and then level and shadow price."""
        when = [("time", ">=", clock.time(first)), ("time", "<=", clock.time(last))]
        rows = results.table(
            table, ["level", "shadow_price"], [*when, ("constraint", "in", list(book.names))]
        )
        return rows.to_numpy().reshape(-1, len(book.names), 2)

    if state.period:
        goes_on = book.bounds(book.spans(periods[:1])[0])[0] < state.period
        state = replace(state, budget_used=stored("constraints", *[state.period - 1] * 2)[0, :, 0] * goes_on)
    binding = auction.intervals - auction.lookahead_intervals
    rows = stored(f"{folder}constraints", state.period, int(periods[binding - 1]))
    level, price = np.moveaxis(rows.take(np.arange(whole.intervals), axis=0, mode="clip"), 2, 0)
    endless = np.full(level.shape, np.inf)
    budgets = replace(
        plain_budgets(book, state, periods, np.full(whole.intervals, whole.hours)),
        target=level,
        step=np.dstack([endless, -endless]),
        step_price=np.dstack([price + TO_THE_COURSE, price - TO_THE_COURSE]),
    )
    whole = replace(whole, budgets=budgets)
    return replace(whole.window(0, auction.intervals), outlook=whole) if auction.outlook else whole
