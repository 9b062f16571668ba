"""The rows of the constraints table that limit a day or longer, and the plan that shares them out."""

import math

import numpy as np

from gridclear.arrays import Flags
from gridclear.engine.budget_book import BudgetBook, span_edges
from gridclear.engine.constraints import element_edges
from gridclear.engine.events import LoadStep
from gridclear.engine.plugins import set_up
from gridclear.engine.scenario import LongTerm, Scenario
from gridclear.errors import Problems
from gridclear.formats.scenario.constraints import ReadConstraints
from gridclear.formats.scenario.document import Document
from gridclear.formats.scenario.settings import LongTermSettings
from gridclear.model import GenericConstraints, ModelRule

DAILY_UP_TO_DAYS = 62  # a plan that looks further has steps of a week
LEAST_BLOCKS, BLOCKS_IN_ALL = 8, 400


def budget_book(read: ReadConstraints, scenario: Scenario, notes: list[str]) -> BudgetBook | None:
    if not len(which := np.flatnonzero(read.is_budget)):
        return None
    clock, terms, per = scenario.clock, read.table.terms, [read.per[each] for each in which]
    book = BudgetBook(read.table.only(which), per, scenario.network, scenario.fuels, clock, scenario.horizon)
    for budget, (constraint, span) in enumerate(zip(which.tolist(), per, strict=True)):
        whole = span_edges(span, clock, scenario.horizon)
        if whole[0] < 0 or clock.periods not in whole:
            notes.append(
                f"The run covers only part of a {span} of {book.names[budget]}, which has its whole limit."
            )
        for row, period in read.dated_limits(constraint):
            if 0 < period < clock.periods and period not in whole:
                begins = clock.time(int(whole[whole < period].max(initial=0)))
                cause = f"this limit is dated inside a {span}, which begins at {begins:%Y-%m-%d %H:%M}."
                read.source.refuse(row, cause, f"Date it at the start of a {span}.")
        on_co2 = terms.matrix(terms.version(scenario.horizon))[
            constraint, element_edges(scenario.network)[-1]
        ]
        if on_co2 and not (scenario.fuels and scenario.fuels.emits):
            read.source.refuse(
                read.dated_limits(constraint)[0][0],
                "no unit emits CO2.",
                "Give units a co2_rate, or a fuel with co2_t.",
            )
        _check_minimum_outputs(read, constraint, book, budget, scenario)
    read.source.raise_problems()
    return book


def _check_minimum_outputs(
    read: ReadConstraints, constraint: int, book: BudgetBook, budget: int, scenario: Scenario
) -> None:
    """Only where the answer is certain. Any other such budget shows in the violations of the run."""
    terms, units, clock = book.terms(0), scenario.network.units, scenario.clock
    others = np.append(terms.on_branch[budget], terms.on_link[budget])
    can_fall = (
        (terms.on_unit[budget] < 0)
        | (terms.on_fuel[budget] < 0)
        | (terms.on_unit[budget] != 0) & (units.min_mw < 0)
    )
    if others.any() or can_fall.any() or book.terms(clock.periods - 1) is not terms:
        return
    min_mw = units.min_mw.clip(0) * (is_bound := _must_run(scenario))
    rate = terms.on_unit[budget] * min_mw
    if book.fuels:
        rate = rate + terms.on_fuel[budget] * book.fuels.burn.cost(min_mw, is_bound).clip(0)
    for first, end in zip(book.edges[budget], book.edges[budget][1:], strict=False):
        _, most, breach_price = book.limits(book.spans(np.array([first]))[0])[:, budget]
        needed = rate.sum() * (end - first) * clock.hours
        if first < clock.periods and np.isinf(breach_price) and needed > max(most, 0) + 1e-9 * needed:
            row = [row for row, period in read.dated_limits(constraint) if period <= first][-1]
            cause = (
                f"minimum outputs alone, above all of {units.name[int(rate.argmax())]}, use {needed:,.10g} "
                f"of {book.names[budget]} from {clock.time(int(first)):%Y-%m-%d} on; its max is {most:,.10g}."
            )
            read.source.refuse(row, cause, "Raise it, give it a breach_price, or let those units stop.")
            return


def _must_run(scenario: Scenario) -> Flags:
    """By unit: nothing in the scenario can take it below its minimum."""
    is_bound = scenario.network.units.in_service.copy()
    if terms := scenario.units.commitment:
        is_bound &= ~terms.switchable
    is_bound[scenario.weather.unit if scenario.weather else []] = False
    is_bound[scenario.maintenance.outages.element if scenario.maintenance else []] = False
    return is_bound & all(isinstance(event, LoadStep) for event in scenario.events)


def check_rules_keep_budgets(scenario: Scenario, document: Document) -> None:
    problems = Problems()
    for schedule in (scenario.real_time, *(stage.schedule for stage in scenario.stages), *scenario.advisory):
        rule = set_up(schedule.rule, schedule.options)
        parts = rule.parts() if isinstance(rule, ModelRule) else []
        if not any(isinstance(part, GenericConstraints) for part in parts):
            cause = f"the rule {rule.name!r} keeps limits on single periods, and not over a day or longer."
            fix = 'Use "lp" or "commitment", or a rule that has GenericConstraints() among its parts.'
            problems.add(document.problem(("data", "constraints"), cause, fix))
    problems.raise_any()


def long_term_setup(chosen: LongTermSettings, scenario: Scenario) -> LongTerm | None:
    """None if there is nothing for such a plan to share out."""
    clock, storage, book = scenario.clock, scenario.units.storage, scenario.budgets
    stores = storage.unit if storage else np.zeros(0, np.int64)
    guides = np.isin(stores, scenario.fed_units) | (chosen.stores == "all")
    if not (book or guides.any()):
        return None
    longest = (
        max(np.diff(edges).max() for edges in book.edges) if book and not guides.any() else scenario.horizon
    )
    hours = chosen.every_hours or (24 if longest * clock.hours <= 24 * DAILY_UP_TO_DAYS else 168)
    every = max(round(hours / clock.hours), 1)
    seen = [
        *(each.lookahead + each.intervals for each in scenario.schedules),
        *(stage.horizon_periods + stage.periods_per_interval for stage in scenario.stages),
        *(max(each.horizon_periods, each.climb_periods) for each in scenario.operation.passes),
    ]
    blocks = chosen.blocks or max(LEAST_BLOCKS, BLOCKS_IN_ALL // math.ceil((longest + max(seen)) / every))
    window = scenario.main_stage.horizon_periods if scenario.main_stage else every
    return LongTerm(every, every + max(seen), window, blocks, guides)
