"""A rule that is a list of parts."""

from abc import abstractmethod
from dataclasses import replace
from typing import Any

from gridclear.arrays import Floats
from gridclear.market.auction import Auction
from gridclear.market.clearing import Clearing, Violation
from gridclear.market.rule import Rule, Share
from gridclear.model.driver import Driver
from gridclear.model.intervals import in_turn
from gridclear.model.part import Part
from gridclear.model.parts.frequency_limits import FrequencyLimits
from gridclear.model.parts.reserve_products import ReserveProducts
from gridclear.model.report import Report, unreported_shares
from gridclear.model.solved import Solved
from gridclear.solvers.effort import WORK_LIMIT, Effort


class ModelRule(Rule):
    """One that `plans_ahead` clears all intervals together. Any other clears them in turn, each with as many
    later ones in view as its `lookahead` asks for."""

    _driver: Driver | None = None

    @abstractmethod
    def parts(self) -> list[Part]:
        """The formulation."""

    def price(self, solved: Solved) -> Solved:
        """The pricing step. It is given the dispatch at its marginal prices, with integers fixed."""
        return solved

    def mip_gap(self) -> float:
        """The share of production cost within which a search over integers may stop."""
        return 0.0

    def search_limits(self) -> tuple[float, float | None]:
        """The work, and the seconds if any, after which such a search settles for the best plan so far."""
        return WORK_LIMIT, None

    @classmethod
    def honours_products_with(cls, options: Any) -> bool:
        return any(isinstance(part, ReserveProducts) for part in cls(options).parts())

    @classmethod
    def keeps_frequency_with(cls, options: Any) -> bool:
        return any(isinstance(part, FrequencyLimits) for part in cls(options).parts())

    @classmethod
    def firm_limits(cls, options: Any) -> str:
        return ""

    @classmethod
    def sheds_in_blocks(cls, options: Any) -> bool:
        return True

    def clear(self, auction: Auction) -> Clearing:
        if self.plans_ahead or auction.intervals == 1:
            return self._clear(auction, 0, auction.initial_mw)
        return in_turn(auction, self._clear)

    def explain(self, auction: Auction, bus: int) -> list[Share]:
        solved, parts = self._solved(auction, 0, auction.initial_mw)
        return [share for part in parts for share in part.shares(solved, bus)] + unreported_shares(
            solved, bus
        )

    def _clear(self, auction: Auction, interval: int, previous_mw: Floats) -> Clearing:
        solved, parts = self._solved(auction, interval, previous_mw)
        report = Report(solved)
        for part in parts:
            part.report(solved, report)
        if solved.optimum.stopped_by and not self.plans_ahead:  # the summary gives only a stage's gap
            report.violations.append(Violation("search_stopped", "system", 100 * solved.optimum.gap))
        cleared = report.clearing()
        if interval:
            return replace(
                cleared, violations=[each._replace(interval=interval) for each in cleared.violations]
            )
        return cleared

    def _solved(self, auction: Auction, interval: int, previous_mw: Floats) -> tuple[Solved, list[Part]]:
        # Where a search stops within its gap, rows kept from an earlier auction would change the answer.
        if self._driver is None or (self.plans_ahead and (auction.commitment or auction.storage)):
            self._driver = Driver(self.parts(), self.mip_gap(), Effort(*self.search_limits()))
        if self.plans_ahead:
            return self._driver.solve(auction, auction.intervals, self.price), self._driver.parts
        if auction.outlook or auction.intervals > 1:
            in_view = self.lookahead(self.options)
            whole = auction.outlook if auction.outlook and in_view > 1 else auction
            auction = whole.window(interval, interval + in_view, previous_mw)
        return self._driver.solve(auction, 1, self.price), self._driver.parts
