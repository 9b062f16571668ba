"""Budgets from period to period: what an auction is told of them, and what the meters count."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from gridclear.arrays import Floats, Ints
from gridclear.engine.budget_book import BudgetBook
from gridclear.engine.long_term.plans import DEPARTURES, TO_THE_COURSE, BudgetPlan
from gridclear.engine.plans import Plan
from gridclear.engine.scenario import Scenario
from gridclear.engine.state import State
from gridclear.market.auction import Auction
from gridclear.market.budgets import Budgets
from gridclear.market.clearing import Outcome, Violation, violations_of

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
    target, in_all, value, rise = course.so_far[at], course.in_all[at], course.value[at], course.rise[at]
    stake = at_stake(target, in_all, (span_end - 1 - last) / (span_end - span_start))
    breach_price = book.limits(plain.span)[2]
    step, price = steps(
        plain, in_all, stake, value, rise, last_resort(plain, breach_price, auction.price_cap)
    )
    is_firm = np.isinf(breach_price)
    most = np.maximum(plain.max - (in_all - target).clip(max=0), plain.used)
    budgets = replace(
        plain,
        target=target,
        least=np.where(is_firm & (last == span_end - 1), plain.min, -np.inf),
        most=np.where(is_firm, most, np.inf),
        step=step,
        step_price=price,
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


def at_stake(so_far: Floats, in_all: Floats, time_left: Floats) -> Floats:
    """What the rest of a span is planned to use, or else its share by time."""
    stake: Floats = np.maximum(np.abs(in_all - so_far), np.abs(in_all) * time_left)
    return stake


def last_resort(budgets: Budgets, breach_price: Floats, price_cap: float) -> Floats:
    """The price of what no later interval can make up for. It is too low to shed load for."""
    return np.minimum(breach_price, price_cap / 2 / np.array([terms.scale for terms in budgets.terms]))


def steps(
    budgets: Budgets, in_all: Floats, stake: Floats, value: Floats, rise: Floats, dearest: Floats
) -> tuple[Floats, Floats]:
    """Widths and prices: of a planned breach to undo, what is to spare, departures, and a last resort."""
    top, bottom = dearest * np.isfinite(budgets.max), -dearest * np.isfinite(budgets.min)
    value, widths = value.clip(bottom, top), stake[..., None] * np.diff(DEPARTURES, prepend=0)
    rising = (value[..., None, None] + rise).clip(bottom[..., None, None], top[..., None, None])
    endless = np.full(value.shape, np.inf)
    over, under = (in_all - budgets.max).clip(0), (budgets.min - in_all).clip(0)
    more = np.dstack([under, (budgets.max - in_all).clip(0), widths, endless])
    less = np.dstack([over, (in_all - budgets.min).clip(0), widths, endless])
    cost = np.dstack([value, value.clip(0), rising[:, :, 0], top]) + TO_THE_COURSE
    saving = np.dstack([value, value.clip(max=0), rising[:, :, 1], bottom]) - TO_THE_COURSE
    return np.dstack([np.abs(more), -np.abs(less)]), np.dstack([cost, saving])


def course_of(
    scenario: Scenario, state: State, auction: Auction, outcome: Outcome, step: int
) -> BudgetPlan | None:
    """That of a stage which has just planned, for later stages and real time to follow."""
    budgets, coarse, book = auction.budgets, state.budget_plan, scenario.budgets
    if not (budgets and coarse and book and outcome.budgets):
        return None
    price, use = (np.array(each) for each in zip(*outcome.budgets, strict=True))
    lengths = (budgets.hours / scenario.clock.hours).round().astype(np.int64)
    interval = np.repeat(np.arange(auction.intervals), lengths)
    share_left = 1 - (np.arange(len(interval)) - interval * step + 1) / lengths[interval]
    sums, span = budgets.sums(use), budgets.span[interval]
    so_far = sums[interval] - share_left[:, None] * use[interval]
    own = slice(state.period - coarse.first_period, state.period - coarse.first_period + len(interval))
    # Where the coarse plan has some to spare, what it uses later stays. Otherwise its total does.
    end = (book.bounds(span)[1] - state.period).clip(max=len(interval)) - 1
    ahead = np.take_along_axis(so_far - coarse.so_far[own], end, axis=0)
    ends_here = book.bounds(span)[1] <= state.period + len(interval)
    in_all = coarse.in_all[own] + ahead * (ends_here | (np.abs(coarse.value[own]) <= 10 * TO_THE_COURSE))
    return BudgetPlan(state.period, so_far, in_all, price[interval], coarse.rise[own])


def count_use(
    scenario: Scenario, state: State, outcome: Outcome, unit_mw: Floats, burnt: Floats | None
) -> tuple[Floats, list[Violation]]:
    """Of the period that ends, by its meters: the sums so far, and how much further each is past a limit."""
    book = scenario.budgets
    assert book
    terms, span = book.terms(state.period), book.spans(np.array([state.period]))[0]
    rate = terms.on_unit @ unit_mw + terms.on_link @ outcome.link_mw[0]
    if outcome.flow_mw is not None:
        rate += terms.on_branch @ outcome.flow_mw[0]
    used = state.budget_used + rate * scenario.clock.hours + (0 if burnt is None else terms.on_fuel @ burnt)
    (low, high, _), ends = book.limits(span), book.bounds(span)[1] == state.period + 1
    beyond = np.maximum(used - np.maximum(high, state.budget_used), np.where(ends, low - used, 0))
    state.budget_used = np.where(ends, 0.0, used)
    return used, violations_of("constraint", book.names, beyond * (beyond > ROUNDING * terms.scale))
