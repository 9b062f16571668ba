"""Where a run is cut, and for how long each later piece warms up."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gridclear.arrays import Floats
from gridclear.engine.clock import Piece
from gridclear.engine.scenario import Scenario
from gridclear.errors import InputError, Problem
from gridclear.results.plurals import counted

DAY_HOURS = 24


class Cut(NamedTuple):
    pieces: list[Piece]
    warm_up_hours: float
    notes: list[str]  # on what such a warm-up cannot settle


class _Lasting(NamedTuple):
    """Something that carries over, and for how long the state of each of `names` may tell of its start."""

    what: str
    names: Sequence[str]
    hours: Floats


def cut(scenario: Scenario, count: int, warm_up_hours: float | None) -> Cut:
    """Into pieces of equal work, so the first, which needs no warm-up, is the longest."""
    clock, step = scenario.clock, _common_step(scenario)
    steps, step_hours = math.ceil(clock.periods / step), step * clock.hours
    if count > steps:
        cause = (
            f"this run has room for {counted(steps, 'piece')}. It can be cut only every {step_hours:,.4g} h, "
            "where its trading period and all its stages and schedules begin."
        )
        fix = f"Give {steps} or fewer." if steps > 1 else "Leave it out, or run for longer."
        raise InputError(Problem("--split", cause, fix))
    lasting = list(_lasting(scenario))
    if warm_up_hours is None:
        # To warm up for longer than a piece lasts would undo the split.
        most_hours = steps // count * step_hours
        warm_up_hours = max(each.hours[each.hours <= most_hours].max(initial=0) for each in lasting)
    warm = max(math.ceil(round(warm_up_hours * 3600) / (step * clock.dispatch_seconds)), 1)
    lead = min(warm, steps - count)
    edges = [0, *(lead + number * (steps - lead) // count for number in range(1, count + 1))]
    pieces = [
        Piece(max(first - warm, 0) * step, first * step, min(end * step, clock.periods))
        for first, end in pairwise(edges)
    ]
    _refuse_long_term(scenario, pieces)
    hours = round(warm * step_hours, 9)
    return Cut(pieces, hours, list(_notes(scenario, lasting, hours)) if pieces[-1].warm_up else [])


def _refuse_long_term(scenario: Scenario, pieces: list[Piece]) -> None:
    """No piece knows what earlier ones will use, and a warm-up cannot tell it."""
    book, plan, later = scenario.budgets, scenario.long_term, [each for each in pieces if each.warm_up]
    shared = []
    if plan and later and scenario.units.storage:
        shared += [
            f"the water of {scenario.units.name[unit]}" for unit in scenario.units.storage.unit[plan.guides]
        ]
    if book and later:
        began = book.bounds(book.spans(np.array([each.first for each in later])))[0]
        is_cut = (began < [[each.warm_up] for each in later]).any(axis=0)
        shared += [f"the budget {book.names[each]}" for each in np.flatnonzero(is_cut)]
    if shared:
        cause = f"{shared[0]} is shared over more than one piece, and each would spend it on its own."
        raise InputError(
            Problem("--split", cause, "Leave it out, or give --warm-up the length of a budget's span.")
        )


def _common_step(scenario: Scenario) -> int:
    """The periods after which nothing that was sold, advised or metered is still open."""
    return math.lcm(
        scenario.clock.periods_per_trading,
        *(stage.every_periods for stage in scenario.stages),
        *(schedule.intervals for schedule in scenario.advisory),
    )


def _lasting(scenario: Scenario) -> Iterator[_Lasting]:
    fleet, units, hours = scenario.units, scenario.network.units, scenario.clock.hours
    ramp_mw, range_mw = np.minimum(fleet.ramp_up_mw, fleet.ramp_down_mw), units.max_mw - units.min_mw
    with np.errstate(divide="ignore", invalid="ignore"):
        crossing = np.where(np.isfinite(ramp_mw) & (range_mw > 0), hours * range_mw / ramp_mw, 0)
        yield _Lasting("the ramp", fleet.name, crossing)
        if storage := fleet.storage:
            filling = storage.capacity_mwh / storage.charge_efficiency / np.abs(units.min_mw[storage.unit])
            emptying = storage.capacity_mwh * storage.discharge_efficiency / units.max_mw[storage.unit]
            # However small a store is, it may reach a limit only at the day's highest or lowest price.
            cycle = np.fmax(filling + emptying, DAY_HOURS)
            yield _Lasting("the cycle", [fleet.name[unit] for unit in storage.unit], cycle)
    if scenario.stages and (terms := fleet.commitment):
        can_cool = terms.cools_hours <= scenario.clock.periods * hours + np.where(terms.on, 0, terms.hours)
        cooling = np.where(can_cool & (np.diff(terms.start_cost, axis=0) > 0), terms.cools_hours, 0)
        times = np.array([terms.min_up_hours, terms.min_down_hours, terms.notice_hours(False), *cooling])
        longest = np.where(np.isfinite(times), times, 0).max(axis=0) * terms.switchable
        yield _Lasting("the minimum times, notice or cooling", fleet.name, longest)
        horizons = np.array([stage.horizon_periods * hours for stage in scenario.stages])
        yield _Lasting("the horizon", [stage.name for stage in scenario.stages], horizons)


def _notes(scenario: Scenario, lasting: list[_Lasting], warm_up_hours: float) -> Iterator[str]:
    for what, names, hours in lasting:
        if count := int((hours.round(9) > warm_up_hours).sum()):
            longest = f"{hours.max():,.4g} h" if np.isfinite(hours.max()) else "without end"
            yield (
                f"Split: the warm-up of {warm_up_hours:,.4g} h is shorter than {what} of "
                f"{names[int(hours.argmax())]} ({longest}){f' and {count - 1:,} more' if count > 1 else ''}. "
                "Later pieces may differ from an unsplit run throughout; --warm-up sets a longer one."
            )
    if scenario.physics.closed_loop:
        yield (
            "Split: each warm-up starts from the filed taps and set points, which may not come to be "
            "where an unsplit run has them."
        )
