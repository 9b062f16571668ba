"""A scenario's budgets: their spans, their limits, and what counts toward them."""

from collections.abc import Sequence
from datetime import date, datetime, time, timedelta

import numpy as np

from gridclear.agents.fuels import Fuels
from gridclear.arrays import Floats, Ints
from gridclear.engine.clock import Clock
from gridclear.engine.constraints import ConstraintTable, element_edges
from gridclear.market.budgets import BudgetTerms
from gridclear.network.tables import Network

SPANS = "day", "week", "month", "year", "run"
REMEMBERED = 64


class BudgetBook:
    """After the network's elements, its table has a column for CO2 and one for each fuel.

    What lies beyond the run's end is only looked ahead to. It makes spans of its own, with limits pro rata.
    """

    def __init__(
        self,
        table: ConstraintTable,
        per: Sequence[str],
        network: Network,
        fuels: Fuels | None,
        clock: Clock,
        horizon: int,
    ) -> None:
        self.names, self.fuels, self._table, self._network = table.names, fuels, table, network
        self.edges: list[Ints] = []  # by budget: the period in which each span starts, and then the horizon
        self._limits: list[Floats] = []  # by budget, span, and then min, max and breach price
        for budget, whole in enumerate(span_edges(each, clock, horizon) for each in per):
            edges = np.union1d(whole.clip(0, horizon), clock.periods)
            limits = np.array(
                [table.limits.matrix(table.limits.version(each))[budget] for each in edges[:-1]]
            )
            share = np.diff(edges) / np.diff(whole)[np.searchsorted(whole, edges[:-1], side="right") - 1]
            limits[:, :2] *= np.where(edges[:-1] < clock.periods, 1, share)[:, None]
            self.edges.append(edges)
            self._limits.append(limits)
        self._terms: dict[tuple[int, int], BudgetTerms] = {}

    def spans(self, periods: Ints) -> Ints:
        """By period and budget."""
        return np.transpose([np.searchsorted(edges, periods, side="right") - 1 for edges in self.edges])

    def bounds(self, span: Ints) -> Ints:
        """The first period and the end, each in the shape of `span`, whose last axis is by budget."""
        by_budget = [edges[[span[..., at], span[..., at] + 1]] for at, edges in enumerate(self.edges)]
        return np.stack(by_budget, axis=-1)

    def limits(self, span: Ints) -> Floats:
        """The min, the max and the breach price, likewise."""
        by_budget = np.stack([limits[span[..., at]] for at, limits in enumerate(self._limits)], axis=-1)
        return np.moveaxis(by_budget, -2, 0)

    def terms(self, period: int) -> BudgetTerms:
        """One object for as long as they stay the same."""
        key = self._table.terms.version(period), self.fuels.version(period) if self.fuels else 0
        if key not in self._terms:
            if len(self._terms) >= REMEMBERED:
                del self._terms[next(iter(self._terms))]
            self._terms[key] = self._terms_of(self._table.terms.matrix(key[0]), period)
        return self._terms[key]

    def _terms_of(self, matrix: Floats, period: int) -> BudgetTerms:
        on_unit, on_branch, on_link, others = np.split(matrix, element_edges(self._network), axis=1)
        if not (fuels := self.fuels):
            return BudgetTerms(on_unit, on_branch, on_link, 0 * on_unit, on_unit)
        on_co2, by_fuel = others[:, :1], np.pad(others[:, 1:], ((0, 0), (0, 1)))
        on_unit, on_fuel = (
            on_unit + on_co2 * fuels.co2_rate,
            by_fuel[:, fuels.fuel] + on_co2 * fuels.co2_per_fuel(period),
        )
        most_mw = fuels.burn.reach_mw[1]
        heat_rate = np.divide(
            fuels.burn.cost(most_mw), most_mw, out=np.zeros(len(most_mw)), where=most_mw > 0
        )
        return BudgetTerms(on_unit, on_branch, on_link, on_fuel, on_unit + on_fuel * heat_rate)


def span_edges(per: str, clock: Clock, horizon: int) -> Ints:
    """The periods in which spans begin, from one at or before the run's start to one at or after the horizon.

    Days, months and years are those of the local calendar. Weeks are counted from the run's first day.
    """
    if per == "run":
        return np.arange(0, horizon + clock.periods, clock.periods)
    day = clock.time(0).date()
    day = {"month": day.replace(day=1), "year": day.replace(month=1, day=1)}.get(per, day)
    edges: list[int] = []
    while not edges or edges[-1] < horizon:
        seconds = (datetime.combine(day, time(), clock.zone) - clock.start).total_seconds()
        edges.append(int(np.ceil(seconds / clock.dispatch_seconds)))
        day = _next(day, per)
    return np.unique(edges)


def _next(day: date, per: str) -> date:
    if per == "year":
        return day.replace(year=day.year + 1)
    if per == "month":
        return (day + timedelta(days=32)).replace(day=1)
    return day + timedelta(days=7 if per == "week" else 1)
