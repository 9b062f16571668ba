"""The cheapest dispatch of one period, and what gives way when not all can hold."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from gridclear.plugin import Auction
from gridclear.toolkit import AcEquations, Flags, PriceSplitter
from gridclear_rules.ac.breaches import NETWORK, RAMP, Breach, breaches
from gridclear_rules.ac.period import Period
from gridclear_rules.ac.program import Columns
from gridclear_rules.ac.rows import GridRows
from gridclear_rules.ac.solving import Solved, Solvers

LOOKS_FEASIBLE_PU, HAIR_PU = 1e-5, 1e-4

DISPATCH_MARGIN_PU, PRICE_MARGINS_PU = 1e-6, (1e-4, 1e-3, 1e-2, 1e-1, 1e1)
"""Room beyond where a broken limit ended. An interior-point method needs some, and more for sharp prices."""


class Dispatch(NamedTuple):
    """The same solve, unless the prices had to come from a neighbouring program."""

    quantities: Solved
    prices: Solved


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
        solve, solved = self._solvers.solve, None
        # Shedding gets columns only when it could pay, since most periods need none.
        if not self._shed_last_time:
            solved = solve("firm", period.program(self.rows, market, usual), LOOKS_FEASIBLE_PU)
        if solved is None or _shedding_pays(solved, period):
            market["shed"], usual = period.curtailment(1, cap), max(usual, min(cap / 100, 100 * usual))
            solved = solve("shedding", period.program(self.rows, market, usual), LOOKS_FEASIBLE_PU)
        found = Dispatch(solved, solved) if solved else self._give_way(period, market, usual)
        if found is None:
            return None
        self._shed_last_time = bool(found.quantities.total("shed", len(period.live)).any())
        return found._replace(prices=self._with_unique_prices(found.prices, period))

    def _give_way(self, period: Period, market: dict[str, Columns], usual: float) -> Dispatch | None:
        auction, rows, solve = period.auction, self._soft_rows, self._solvers.solve
        possible = self._breaches(period)
        dearest = np.abs([auction.price_cap, auction.price_floor]).max(
            initial=np.abs(period.offers.price).max(initial=0)
        )
        penalised = market | {name: breach.penalised(dearest) for name, breach in possible.items()}
        # A large price unit makes this solve sure, and a smaller one then makes it sharp.
        rough = solve("penalised", period.program(rows, penalised, NETWORK * dearest))
        if rough is None:
            return None
        least = solve("sharpened", period.program(rows, penalised, RAMP * dearest), 0, warm=rough) or rough

        def moved(margin_pu: float, last_resort: bool = False) -> Solved | None:
            base = period.network.base_mva
            limits = {
                name: breach.as_far_as(least.amount[name], margin_pu, base)
                for name, breach in possible.items()
            }
            program = period.program(rows, market | limits, usual)
            solved = solve(
                f"moved by {margin_pu}", program, np.inf if last_resort else 0, start=least.answer.x
            )
            if solved is None or last_resort:
                return solved
            echoes = (
                possible[name].echoes_penalty(solved.bound_prices[name], limits[name], dearest)
                for name in limits
            )
            return None if any(echoes) else solved

        # On a curved network a breach can trade smoothly against shedding, at the rate of its penalty. The
        # limit must then move further before that penalty leaves the prices, and only the prices are taken.
        for margin_pu in PRICE_MARGINS_PU:
            if prices := moved(margin_pu, last_resort=margin_pu == PRICE_MARGINS_PU[-1]):
                quantities = moved(DISPATCH_MARGIN_PU) if margin_pu == PRICE_MARGINS_PU[0] else None
                return Dispatch(quantities or least, prices)
        return None

    def _with_unique_prices(self, solved: Solved, period: Period) -> Solved:
        """An island in which nothing is marginal has many prices. Take those of a hair less demand.

        Where less could not be met, take those of a hair more.
        """
        program, island = solved.program, period.network.island
        columns, count = program.columns, len(island)
        supplies = columns.row < count
        rises = columns.weight < 0  # whether more of the column is more supply

        def islands_with(flags: Flags) -> Flags:
            return np.bincount(island[columns.row[flags & supplies]], minlength=count)[island] > 0

        unsettled = period.live & ~islands_with(solved.can_fall & solved.can_rise)
        if not unsettled.any():
            return solved
        less = islands_with(np.where(rises, solved.can_fall, solved.can_rise))
        more = islands_with(np.where(rises, solved.can_rise, solved.can_fall))
        hair = np.select([less, more], [-1, 1]) * unsettled * period.load_share
        extra = np.concatenate([hair, 0 * hair]) * HAIR_PU * period.network.base_mva
        nearby = period.program(program.rows, program.families, program.price_unit, extra)
        return self._solvers.solve("a hair away", nearby, LOOKS_FEASIBLE_PU) or solved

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
