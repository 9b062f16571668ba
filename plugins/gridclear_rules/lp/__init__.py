"""The `lp` rule, after Kim, Lee and Jung (2004).

minimise    sum(band price * band MW) + price cap * shed MW
subject to  in each island:    generation - bids served + shed = fixed demand + loss    [energy price]
            for each branch:   -rating <= shift factors @ injections <= rating          [shadow price]
            for each band:     the part of it that is inside its unit's limits, ramps and withheld reserve

price at a bus = its island's energy price + shadow prices @ its shift factors
"""

from typing import Literal

import numpy as np

from gridclear.plugin import Auction, Clearing, Options, Prices, Rule, UnitLimits
from gridclear_rules.intervals import stacked
from gridclear_rules.lp.dispatch import Dispatcher
from gridclear_rules.lp.pricing import multipliers
from gridclear_rules.lp.rows import NetworkRows


class LpOptions(Options):
    network: Literal["none", "dc"] = "dc"
    lookahead: Literal[1] = 1


class LinearDispatch(Rule):
    """Least offered cost on a linear network, with nodal prices."""

    name = "lp"
    Options = LpOptions

    def __init__(self, options: LpOptions | None = None) -> None:
        super().__init__(options)
        self._rows: NetworkRows | None = None
        self._dispatcher = Dispatcher()

    def clear(self, auction: Auction) -> Clearing:
        """Intervals clear one after another, each ramping from the one before."""
        if auction.reserves:
            raise ValueError("the lp rule clears no reserve products")
        if self._rows is None or not self._rows.fits(auction):
            self._rows = NetworkRows(auction, enforce=self.options.network != "none", earlier=self._rows)
        cleared, previous_mw = [], auction.initial_mw
        for interval in range(auction.intervals):
            cleared.append(
                self._clear_interval(
                    auction, interval, UnitLimits(auction, interval, previous_mw), self._rows
                )
            )
            previous_mw = np.asarray(cleared[-1].mw)
        return stacked(cleared)

    def _clear_interval(
        self, auction: Auction, interval: int, limits: UnitLimits, rows: NetworkRows
    ) -> Clearing:
        withdrawal_mw = rows.withdrawal_mw(auction, interval)
        shedding = self._dispatcher.shed_last_time
        while True:
            found = self._dispatcher.dispatch(auction, interval, limits, rows, withdrawal_mw, shedding)
            dual = multipliers(found, rows, auction, withdrawal_mw)
            lmp = dual @ rows.factors
            # Shedding gets columns only when it could pay, since most periods need none.
            above_cap = lmp > auction.price_cap
            if found.may_shed or not np.count_nonzero(above_cap) or (withdrawal_mw[above_cap] <= 0).all():
                break
            shedding = True
        energy = lmp[rows.reference_of]
        shadow_price, angle_price = rows.shadow_prices(dual)
        violations = limits.violations(found.unit_mw)
        if found.relaxed:
            violations += rows.violations(found.flow_mw, found.link_mw, interval)
        links = auction.network.links
        return Clearing(
            mw=found.unit_mw,
            prices=Prices(energy=energy, congestion=lmp - energy),
            unserved_mw=found.shed_mw,
            spilled_mw=found.spilled_mw,
            loss_mw=float(
                auction.loss_mw[interval] + (links.loss_mw(found.link_mw).sum() if len(links) else 0)
            ),
            flow_mw=found.flow_mw,
            shadow_price=shadow_price,
            angle_price=angle_price,
            link_mw=found.link_mw if len(links) else 0.0,
            violations=violations,
        )
