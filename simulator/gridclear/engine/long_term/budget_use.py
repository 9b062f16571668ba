"""Budgets from period to period: what an auction is told of them, and what the meters count."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from gridclear.arrays import Floats, Ints
from gridclear.engine.budget_book import BudgetBook
from gridclear.engine.long_term.plans import TO_THE_COURSE, BudgetPlan
from gridclear.engine.long_term.steps import Course, with_steps
from gridclear.engine.plans import Plan
from gridclear.engine.scenario import Scenario
from gridclear.engine.state import State
from gridclear.market.auction import Auction
from gridclear.market.budgets import Budgets
from gridclear.market.clearing import Outcome, Violation, violations_of
from gridclear.market.intervals import statuses

ROUNDING = 1e-5  # MWh, of whatever counts most


def with_budgets(
    scenario: Scenario, state: State, auction: Auction, spans: Sequence[range], plans: Iterable[Plan]
) -> Auction:
    """`spans` has the periods of each interval. The last of `plans` that reaches so far sets the course."""
    if not (book := scenario.budgets) or not state.budget_plan:
        return auction
    courses = [state.budget_plan, *(plan.budgets for plan in plans if plan.budgets)]
    course = next(each for each in reversed(courses) if spans[-1].stop <= each.end_period)
    first, stop = np.array([(each.start, each.stop) for each in spans]).T
    plain = plain_budgets(book, state, first, (stop - first) * scenario.clock.hours)
    # An interval that straddles two spans counts in the first.
    span_start, span_end = book.bounds(plain.span)
    last = np.minimum(stop[:, None], span_end) - 1
    at = last - course.first_period, np.arange(len(book.names))
    here = Course(*(getattr(course, name)[at] for name in Course._fields))
    breach_price, time_left = book.limits(plain.span)[2], (span_end - 1 - last) / (span_end - span_start)
    is_firm, given_back = np.isinf(breach_price), (here.so_far - here.in_all).clip(0)
    budgets = replace(
        with_steps(plain, here, time_left, breach_price, auction),
        target=here.so_far,
        least=np.where(is_firm & (time_left == 0), plain.min, -np.inf),
        most=np.where(is_firm, np.maximum(plain.max + given_back, plain.used), np.inf),
    )
    return replace(auction, budgets=budgets)


def plain_budgets(book: BudgetBook, state: State, periods: Ints, hours: Floats) -> Budgets:
    """For intervals like these periods, as yet without a course or firm limits."""
    span, fuels = book.spans(periods), book.fuels
    low, high, _ = book.limits(span)
    none = np.zeros((*span.shape, 0))
    return Budgets(
        names=book.names,
        burn=fuels.burn if fuels else None,
        start_fuel=fuels.start_fuel[-1] if fuels else None,
        terms=tuple(map(book.terms, periods.tolist())),
        hours=hours,
        span=span,
        used=np.where(span == book.spans(np.array([state.period])), state.budget_used, 0.0),
        target=np.zeros(span.shape),
        min=low,
        max=high,
        least=np.full(span.shape, -np.inf),
        most=np.full(span.shape, np.inf),
        step=none,
        step_price=none,
    )


def course_of(
    scenario: Scenario, state: State, auction: Auction, outcome: Outcome, step: int
) -> BudgetPlan | None:
    """That of a stage which has just planned, for later stages and real time to follow."""
    budgets, coarse, book = auction.budgets, state.budget_plan, scenario.budgets
    if not (budgets and coarse and book and outcome.budgets):
        return None
    _, use, worth = (np.array(each) for each in zip(*outcome.budgets, strict=True))
    lengths = (budgets.hours / scenario.clock.hours).round().astype(np.int64)
    interval = np.repeat(np.arange(auction.intervals), lengths)  # by period, as is all below
    share_left = (1 - (np.arange(len(interval)) - interval * step + 1) / lengths[interval])[:, None]
    so_far = budgets.sums(use)[interval] - share_left * use[interval]
    needed = _least_use(scenario, auction, outcome, budgets)
    needed_so_far = budgets.sums(needed)[interval] - share_left * needed[interval]
    own = slice(state.period - coarse.first_period, state.period - coarse.first_period + len(interval))
    periods_left = book.bounds(budgets.span[interval])[1] - state.period

    def at_the_end(values: Floats) -> Floats:
        """Of each period's span, or else of the stage's horizon."""
        return np.take_along_axis(values, periods_left.clip(max=len(interval)) - 1, axis=0)

    # Where the coarse plan has some to spare, what it uses later stays. Otherwise its total does.
    total_moves = (periods_left <= len(interval)) | (np.abs(coarse.value[own]) <= 10 * TO_THE_COURSE)
    in_all = coarse.in_all[own] + total_moves * at_the_end(so_far - coarse.so_far[own])
    owed = at_the_end(needed_so_far + coarse.owed[own]) - needed_so_far
    return BudgetPlan(state.period, so_far, in_all, owed, worth[interval], coarse.rise[own])


def _least_use(scenario: Scenario, auction: Auction, outcome: Outcome, budgets: Budgets) -> Floats:
    """By interval and budget: that of the plan's starts, and of its units at their minimum outputs."""
    use = []
    for at, (status, online) in enumerate(statuses(auction, outcome)):
        terms, hours, mw = (
            budgets.terms[at],
            budgets.hours[at],
            auction.availability[at].min_mw.clip(0) * online,
        )
        burnt = scenario.fuels.burnt(mw, online, hours, status) if scenario.fuels else None
        use.append(terms.of_units(mw * hours, burnt))
    return np.array(use)


def count_use(
    scenario: Scenario, state: State, outcome: Outcome, unit_mw: Floats, burnt: Floats | None
) -> tuple[Floats, list[Violation]]:
    """Of the period that ends, by its meters: the sums so far, and how much further each is past a limit."""
    book = scenario.budgets
    assert book
    terms, span = book.terms(state.period), book.spans(np.array([state.period]))[0]
    hours, rate = scenario.clock.hours, terms.on_link @ outcome.link_mw[0]
    if outcome.flow_mw is not None:
        rate += terms.on_branch @ outcome.flow_mw[0]
    used = state.budget_used + rate * hours + terms.of_units(unit_mw * hours, burnt)
    (low, high, _), ends = book.limits(span), book.bounds(span)[1] == state.period + 1
    beyond = np.maximum(used - np.maximum(high, state.budget_used), np.where(ends, low - used, 0))
    state.budget_used = np.where(ends, 0.0, used)
    return used, violations_of("constraint", book.names, np.where(beyond > ROUNDING * terms.scale, beyond, 0))
