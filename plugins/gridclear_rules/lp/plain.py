"""One interval without reserve: its dispatch and its prices, each of which can call for another solve."""

import numpy as np

from gridclear.plugin import Auction, UnitLimits
from gridclear.toolkit import Floats
from gridclear_rules.lp.curtailment import Withdrawal
from gridclear_rules.lp.dispatch import Dispatch, Dispatcher
from gridclear_rules.lp.priced import Priced
from gridclear_rules.lp.pricing import holds_a_penalty, multipliers, repriced
from gridclear_rules.lp.rows import NetworkRows


class Pricer:
    def __init__(self) -> None:
        self._dispatcher = Dispatcher()
        self._standing: tuple[Floats, Floats, Floats] | None = None  # prices last while their basis does

    def priced(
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
        return Priced(found, rows, dual, bounded, loss_mw, [repriced(lmp, bounded, interval)])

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
