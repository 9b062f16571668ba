"""The `lp` rule, after Kim, Lee and Jung (2004).

minimise    sum(band price * band MW) + price cap * shed MW
subject to  in each island:    generation - bids served + shed = fixed demand + loss    [energy price]
            for each branch:   -rating <= shift factors @ injections <= rating          [shadow price]
            for each band:     the part of it that is inside its unit's limits, ramps and withheld reserve

price at a bus = its island's energy price + shadow prices @ its shift factors
"""

from functools import partial
from typing import Literal

import numpy as np
from pydantic import Field

from gridclear.plugin import (
    Auction,
    Clearing,
    Floats,
    Options,
    PowerFlowError,
    Review,
    Rule,
    Share,
    UnitLimits,
    Violation,
)
from gridclear_rules.intervals import stacked
from gridclear_rules.lp.curtailment import Withdrawal
from gridclear_rules.lp.dispatch import Dispatch, Dispatcher
from gridclear_rules.lp.joint import Plain, Reserver
from gridclear_rules.lp.models import DcModel, fixed_point_model
from gridclear_rules.lp.priced import Priced
from gridclear_rules.lp.pricing import holds_a_penalty, multipliers
from gridclear_rules.lp.products import Product, Products, review_products
from gridclear_rules.lp.relinearise import Relinearised, unlinearised
from gridclear_rules.lp.rows import NONE, NetworkRows


class LpOptions(Options):
    network: Literal["none", "dc", "ac-linear"] = "dc"
    linearise: Literal["each-period", "once"] = "each-period"
    lookahead: Literal[1] = 1
    reserves: dict[str, Product] = Field(default_factory=dict)
    delivery_minutes: float = Field(default=10, gt=0)


class LinearDispatch(Rule):
    """Least offered cost on a linear network, with nodal prices."""

    name = "lp"
    Options = LpOptions

    def __init__(self, options: LpOptions | None = None, reserver: Reserver | None = None) -> None:
        super().__init__(options)
        products = self.options.reserves
        self._reserver = Products(products, self.options.delivery_minutes) if products else reserver
        self._rows: NetworkRows | None = None
        self._relinearised: Relinearised | None = None
        self._lacks_ac_state = False
        self._dispatcher = Dispatcher()
        self._standing: tuple[Floats, Floats, Floats] | None = None  # prices last while their basis does

    @classmethod
    def reviewed(cls, options: LpOptions, review: Review) -> LpOptions:
        review_products(options.reserves, review)
        return options

    def clear(self, auction: Auction) -> Clearing:
        """Intervals clear one after another, each ramping from the one before."""
        cleared, previous_mw = [], auction.initial_mw
        for interval in range(auction.intervals):
            limits = UnitLimits(auction, interval, previous_mw)
            priced = self._clear_interval(auction, interval, limits, previous_mw)
            cleared.append(priced.clearing(auction, interval, limits))
            previous_mw = priced.found.unit_mw
        return stacked(cleared)

    def explain(self, auction: Auction, bus: int) -> list[Share]:
        return self._clear_interval(auction, 0, UnitLimits(auction), auction.initial_mw).shares(bus)

    def _clear_interval(
        self, auction: Auction, interval: int, limits: UnitLimits, previous_mw: Floats
    ) -> Priced:
        rows = self._rows if self._rows and self._rows.fits(auction) else self._new_rows(auction)
        loss_mw = float(auction.loss_mw[interval])
        if self._relinearised:
            solve = partial(self._solve, auction, interval, limits)
            return self._relinearised.clear(
                auction, interval, previous_mw, solve, partial(solve, rows, loss_mw)
            )
        priced = self._solve(auction, interval, limits, rows, loss_mw)
        if self._lacks_ac_state:
            priced.remarks = [*priced.remarks, unlinearised(auction, interval)]
        return priced

    def _solve(
        self,
        auction: Auction,
        interval: int,
        limits: UnitLimits,
        rows: NetworkRows,
        loss_mw: float | None = None,
    ) -> Priced:
        withdrawal = Withdrawal(auction, interval, loss_mw or 0)
        while True:
            priced = self._without_reserve(auction, interval, limits, rows, withdrawal, loss_mw)
            if self._reserver is None:
                return priced
            has_all_rows = len(priced.found.program.matrix) == len(rows.factors)
            if has_all_rows and (
                reserved := self._reserver.clear(Plain(auction, interval, limits, withdrawal, priced))
            ):
                return reserved

    def _without_reserve(
        self,
        auction: Auction,
        interval: int,
        limits: UnitLimits,
        rows: NetworkRows,
        withdrawal: Withdrawal,
        loss_mw: float | None,
    ) -> Priced:
        found, dual, lmp = self._optimum(auction, interval, limits, rows, withdrawal)
        if not holds_a_penalty(found, lmp, auction):
            return Priced(found, rows, dual, lmp, loss_mw)
        output_mw = np.maximum(found.unit_mw, limits.reachable[0]).clip(0)
        producing = np.bincount(auction.network.units.bus, output_mw, len(lmp)) > 0
        with_dumping = Withdrawal(auction, interval, loss_mw or 0, producing * 2 * output_mw.sum())
        _, dual, bounded = self._optimum(auction, interval, limits, rows, with_dumping)
        repriced = Violation("repriced", "system", float(np.abs(bounded - lmp).max()), interval)
        return Priced(found, rows, dual, bounded, loss_mw, [repriced])

    def _optimum(
        self, auction: Auction, interval: int, limits: UnitLimits, rows: NetworkRows, withdrawal: Withdrawal
    ) -> tuple[Dispatch, Floats, Floats]:
        """With its multipliers and prices."""
        shedding = self._dispatcher.stressed
        while True:
            found = self._dispatcher.dispatch(auction, interval, limits, rows, withdrawal, shedding)
            reduced_cost = found.solution.reduced_cost
            if found.solution.unique and self._standing and self._standing[0] is reduced_cost:
                return found, *self._standing[1:]
            dual = multipliers(found, rows, auction, withdrawal.demand_mw)
            lmp = dual @ rows.factors
            # Shedding gets columns only when it could pay, since most periods need none.
            above_cap = lmp > auction.price_cap
            if not np.count_nonzero(above_cap):
                self._standing = (reduced_cost, dual, lmp) if found.solution.unique else None
                return found, dual, lmp
            if found.may_shed or (withdrawal.demand_mw[above_cap] <= 0).all():
                return found, dual, lmp
            shedding = True

    def _new_rows(self, auction: Auction) -> NetworkRows:
        network, options, earlier = auction.network, self.options, self._rows
        model, self._lacks_ac_state = DcModel(network, auction.references, options.network != "none"), False
        if options.network == "ac-linear" and options.linearise == "once":
            try:
                model = fixed_point_model(network, auction.references)
            except PowerFlowError:
                self._lacks_ac_state = True
        elif options.network == "ac-linear":
            self._relinearised = Relinearised(auction, model.grid)
        watched = earlier.watched if earlier and earlier.network.buses is network.buses else NONE
        self._rows = NetworkRows(auction, model, watched)
        return self._rows
