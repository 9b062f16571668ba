"""The cheapest dispatch of one period, and what gives way when not all can hold."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from gridclear.plugin import Auction
from gridclear.toolkit import AcEquations, PriceSplitter
from gridclear_rules.ac.breaches import Breach, breaches
from gridclear_rules.ac.degeneracy import with_unique_prices
from gridclear_rules.ac.giving_way import PRICE_MARGIN_PU, GivingWay
from gridclear_rules.ac.period import Period
from gridclear_rules.ac.program import Columns, OptimalPowerFlow
from gridclear_rules.ac.rows import GridRows
from gridclear_rules.ac.second_start import cheaper_optimum
from gridclear_rules.ac.solving import LOOKS_FEASIBLE_PU, Solved, Solvers


class Dispatch(NamedTuple):
    """The same solve, unless the prices had to come from a neighbouring program."""

    quantities: Solved
    prices: Solved
    holds_penalty: bool = False  # some of a breach's weight is left in `prices`
    repriced_by: float | None = None  # the largest change of a price, if they are those of the pricing run


class Dispatcher:
    """For one network."""

    def __init__(self, auction: Auction) -> None:
        self._auction, self._solvers = auction, Solvers()
        self.rows = self._new_rows(soft=False)
        self._shed_last_time = False

    @cached_property
    def splitter(self) -> PriceSplitter:
        return PriceSplitter(self._auction.network, self.rows.equations, self._auction.references)

    def fits(self, auction: Auction) -> bool:
        first = self._auction
        same_references = np.array_equal(auction.references, first.references)
        return auction.network is first.network and auction.flow_limit == first.flow_limit and same_references

    def dispatch(self, period: Period) -> Dispatch | None:
        """None if no solver converged, even with every limit free to give way."""
        market, cap, usual = period.market(), period.auction.price_cap, period.usual_price()
        solved = None
        # Only losses could take up a surplus. The least breach shows if they do, where a firm solve would
        # wander long among the ways to raise them before it failed.
        may_hold = not period.has_surplus()
        # Shedding gets columns only when it could pay, since most periods need none.
        if may_hold and not self._shed_last_time:
            solved = self._optimum("firm", period, period.program(self.rows, market, usual))
        if solved is None or _shedding_pays(solved, period):
            market["shed"], usual = period.curtailment(1, cap), period.scarcity_price_unit()
            if may_hold:
                solved = self._optimum("shedding", period, period.program(self.rows, market, usual))
        found = Dispatch(solved, solved) if solved else self._give_way(period, market, usual)
        if found is None:
            return None
        self._shed_last_time = bool(found.quantities.total("shed", len(period.live)).any())
        if found.holds_penalty:
            return found
        return found._replace(prices=with_unique_prices(self._solvers, period, found.prices))

    def giving_way(self, solvers: Solvers, period: Period, market: dict[str, Columns]) -> GivingWay:
        return GivingWay(solvers, period, self._soft_rows, market, self._breaches(period))

    def _optimum(self, kind: str, period: Period, program: OptimalPowerFlow) -> Solved | None:
        solved = self._solvers.solve(kind, program, LOOKS_FEASIBLE_PU)
        # A warm solve follows the optimum that a cold one chose.
        if solved and solved.was_cold and (cheaper := cheaper_optimum(period, solved)):
            return self._solvers.keep(kind, cheaper)
        return solved

    def _give_way(self, period: Period, market: dict[str, Columns], price_unit: float) -> Dispatch | None:
        giving_way = self.giving_way(self._solvers, period, market)
        if (least := giving_way.least_breach()) is None:
            return None
        if prices := giving_way.solve_moved(least, PRICE_MARGIN_PU, price_unit):
            quantities = giving_way.cheapest(least, prices)
            return Dispatch(quantities, prices, holds_penalty=giving_way.penalty_remains(least, prices))
        # The only multipliers to be had are then those with the penalties in them.
        program = giving_way.moved(least, PRICE_MARGIN_PU, price_unit)
        return Dispatch(least, Solved(program, least.answer_in(price_unit)), holds_penalty=True)

    @cached_property
    def _soft_rows(self) -> GridRows:
        return self._new_rows(soft=True)

    def _new_rows(self, soft: bool) -> GridRows:
        return GridRows(self._auction, AcEquations(self._auction.network), soft)

    def _breaches(self, period: Period) -> dict[str, Breach]:
        return breaches(period, self._soft_rows)


def _shedding_pays(solved: Solved, period: Period) -> bool:
    rows, prices = solved.program.rows, solved.row_prices
    saving = prices[rows.p] + period.load_mvar_per_mw * prices[rows.q]
    return bool((saving[period.live & (period.load_mw > 0)] > period.auction.price_cap).any())
