"""The steps by which an auction may leave a budget's course, and their prices.

Arrays are by interval and budget. Each way, more use and less, has in turn: any planned breach, which may be
undone; what the plan leaves to spare; the `DEPARTURES`; and a last resort without end.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridclear.arrays import Floats
from gridclear.engine.long_term.plans import DEPARTURES, TO_THE_COURSE
from gridclear.market.auction import Auction
from gridclear.market.budgets import Budgets

FIRST_DEPARTURE, STEPS_A_WAY = 2, 3 + len(DEPARTURES)
SHORT_OF_SHEDDING = 0.999  # where a plan sheds load either way, an auction serves its own first


class Course(NamedTuple):
    """As in a `BudgetPlan`, at the end of each interval."""

    so_far: Floats
    in_all: Floats
    owed: Floats
    value: Floats
    rise: Floats


def at_stake(so_far: Floats, in_all: Floats, time_left: Floats) -> Floats:
    """What the rest of a span is planned to use, or else its share by time."""
    stake: Floats = np.maximum(np.abs(in_all - so_far), np.abs(in_all) * time_left)
    return stake


def with_steps(
    budgets: Budgets, course: Course, time_left: Floats, breach_price: Floats, auction: Auction
) -> Budgets:
    scale = np.array([terms.scale for terms in budgets.terms])
    least_price = auction.price_floor if auction.price_floor < 0 else -auction.last_resort_price
    top = np.maximum(auction.last_resort_price / scale, SHORT_OF_SHEDDING * course.value)
    top = np.minimum(top, breach_price) * np.isfinite(budgets.max)
    bottom = np.maximum(least_price / scale, -breach_price) * np.isfinite(budgets.min)
    value, endless = course.value.clip(bottom, top), np.full(top.shape, np.inf)
    dearer, cheaper = (
        (value[..., None] + course.rise[:, :, way]).clip(bottom[..., None], top[..., None]) for way in (0, 1)
    )
    departures = at_stake(course.so_far, course.in_all, time_left)[..., None] * np.diff(DEPARTURES, prepend=0)
    below_max, above_min = budgets.max - course.in_all, course.in_all - budgets.min
    # What later minimum outputs need can be had only at the last resort.
    free = np.minimum(course.in_all, budgets.max) - course.so_far - course.owed
    free = np.where(np.isfinite(budgets.max) & (course.owed > 0), free.clip(0), np.inf)
    allowed = np.diff(np.minimum(departures.cumsum(axis=2), free[..., None]), prepend=0)
    more = np.dstack([(-above_min).clip(0), below_max.clip(0), allowed, endless])
    less = np.dstack([(-below_max).clip(0), above_min.clip(0), departures, endless])
    cost = np.dstack([value, value.clip(0), dearer, top]) + TO_THE_COURSE
    saving = np.dstack([value, value.clip(max=0), cheaper, bottom]) - TO_THE_COURSE
    return replace(
        budgets, step=np.dstack([np.abs(more), -np.abs(less)]), step_price=np.dstack([cost, saving])
    )


def no_further_than(budgets: Budgets, use: Floats) -> Budgets:
    """With departures only as far as this use by interval goes."""
    step, past_target = budgets.step.copy(), budgets.sums(use) - budgets.target
    for first, sign in (FIRST_DEPARTURE, 1), (STEPS_A_WAY + FIRST_DEPARTURE, -1):
        departures = slice(first, first + len(DEPARTURES))
        ends = np.minimum(
            np.abs(step[..., departures]).cumsum(axis=2), (sign * past_target).clip(0)[..., None]
        )
        step[..., departures] = np.copysign(np.diff(ends, prepend=0), sign)
    return replace(budgets, step=step)
