"""Limits on a sum over a day or longer, as one auction sees them.

A budget lasts for a span, such as a month. An auction that ends sooner has a target for what is used by then,
and may depart from it at what that would cost or save in the rest of the span.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gridclear.arrays import Floats, FrozenArrays, Ints
from gridclear.market.offers import Offers

BY_INTERVAL = "terms", "hours", "span", "used", "target", "min", "max", "least", "most", "step", "step_price"


@dataclass(frozen=True, eq=False)
class BudgetTerms(FrozenArrays):
    """By budget and element: what each MWh counts, and what each unit of the fuel that a unit burns."""

    on_unit: Floats
    on_branch: Floats
    on_link: Floats
    on_fuel: Floats
    per_mwh: Floats  # by unit: about what a MWh counts in all

    def of_units(self, mwh: Floats, burnt: Floats | None) -> Floats:
        """By budget: what this output and this fuel count, both by unit."""
        return self.on_unit @ mwh if burnt is None else self.on_unit @ mwh + self.on_fuel @ burnt

    @cached_property
    def scale(self) -> Floats:
        """By budget: the most that a MWh of anything counts."""
        largest = np.abs(np.hstack([self.per_mwh, self.on_branch, self.on_link])).max(axis=1, initial=0)
        return np.where(largest > 0, largest, 1)

    @cached_property
    def least_count(self) -> Floats:
        """By budget: the least that a MWh counts, of anything that does."""
        counts = np.abs(np.hstack([self.per_mwh, self.on_branch, self.on_link]))
        least: Floats = counts.min(axis=1, where=counts > 0, initial=np.inf)
        return np.minimum(least, self.scale)


@dataclass(frozen=True, eq=False, kw_only=True)
class Budgets(FrozenArrays):
    names: tuple[str, ...]
    burn: Offers | None  # fuel an hour, by unit
    start_fuel: Floats | None  # by unit: the most that a start burns

    # By interval:
    terms: tuple[BudgetTerms, ...]
    hours: Floats  # for which it counts

    # By interval and budget. Amounts are sums since the span began.
    span: Ints
    used: Floats  # before the auction
    target: Floats  # by the interval's end
    min: Floats  # by the span's end, as stated
    max: Floats
    least: Floats  # by the interval's end; these give way only if they must
    most: Floats

    # By interval, budget and step:
    step: Floats  # how far use may pass the target at that price; negative for less use
    step_price: Floats  # $ that each unit more would cost later, or each unit less save

    def window(self, kept: slice) -> "Budgets":
        """Some of the intervals. Earlier ones are taken to have met their targets."""
        fields = {name: getattr(self, name)[kept] for name in BY_INTERVAL}
        if kept.start:
            goes_on = fields["span"] == self.span[kept.start - 1]
            fields["used"] = np.where(goes_on, self.target[kept.start - 1], fields["used"])
        return replace(self, **fields)

    def sums(self, use: Floats) -> Floats:
        """By interval and budget: all that its span has used by its end, from what each interval uses."""
        return self.used + sums_within(self.span, use)


class Spent(NamedTuple):
    """How the budgets cleared in one interval."""

    shadow_price: Floats  # $ saved by one unit more of each
    use: Floats
    worth: Floats  # the shadow price of the dispatch itself, whatever way the rule sets prices


def sums_within(span: Ints, amounts: Floats) -> Floats:
    """Running sums down each column, which start again with each span.

    >>> sums_within(np.array([[0], [0], [1]]), np.ones((3, 1))).ravel()
    array([1., 2., 1.])
    """
    row, sums = np.arange(len(span))[:, None], amounts.cumsum(axis=0)
    first = np.maximum.accumulate(np.where(np.diff(span, axis=0, prepend=span[:1]) != 0, row, 0))
    within: Floats = sums - np.take_along_axis(sums - amounts, first, axis=0)
    return within
