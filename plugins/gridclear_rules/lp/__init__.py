"""The `lp` rule, after Kim, Lee and Jung (2004).

minimise    sum(band price * band MW) + price cap * shed MW
subject to  in each island:    generation - bids served + shed = fixed demand + loss    [energy price]
            for each branch:   -rating <= shift factors @ injections <= rating          [shadow price]
            for each added row: min <= its terms <= max                                 [shadow price]
            for each band:     the part of it that is inside its unit's limits, ramps and withheld reserve

price at a bus = its island's energy price + shadow prices @ its shift factors
"""

from collections.abc import Mapping
from functools import partial
from typing import Any, Literal

from pydantic import Field

from gridclear.plugin import Auction, Clearing, Network, Review, Rule, Share, UnitLimits
from gridclear.toolkit import Floats, PowerFlowError
from gridclear_rules import restarts
from gridclear_rules.intervals import in_turn
from gridclear_rules.lp.curtailment import Withdrawal
from gridclear_rules.lp.joint import Plain, Reserver
from gridclear_rules.lp.lookahead import Lookahead
from gridclear_rules.lp.models import DcModel, fixed_point_model
from gridclear_rules.lp.plain import Pricer
from gridclear_rules.lp.priced import Priced
from gridclear_rules.lp.products import Products, ReserveOptions, review_products
from gridclear_rules.lp.relinearise import Relinearised, unlinearised
from gridclear_rules.lp.rows import NONE, NetworkRows


class LpOptions(ReserveOptions):
    network: Literal["none", "dc", "ac-linear"] = "dc"
    linearise: Literal["each-period", "once"] = "each-period"
    lookahead: int = Field(default=1, ge=1, le=10_000)


class LinearDispatch(Rule):
    """Least offered cost on a linear network, with nodal prices."""

    name = "lp"
    Options = LpOptions
    honours_constraints = True

    def __init__(self, options: LpOptions | None = None, reserver: Reserver | None = None) -> None:
        super().__init__(options)
        products = self.options.reserves
        self._reserver = Products(products, self.options.delivery_minutes) if products else reserver
        self._rows: NetworkRows | None = None
        self._relinearised: Relinearised | None = None
        self._grid: tuple[Network, DcModel] | None = None  # for looking ahead
        self._lacks_ac_state = False
        self._pricer = Pricer()

    @classmethod
    def options_for(cls, products: Mapping[str, Any], gap: float) -> dict[str, Any]:
        return {"reserves": products}

    @classmethod
    def reviewed(cls, options: LpOptions, review: Review) -> LpOptions:
        review_products(options.reserves, review)
        return options

    def warm_periods(self, network: Network) -> int:
        if self.options.network == "ac-linear":
            return restarts.periods_for(network, 4 * restarts.AC, 288)
        return restarts.periods_for(network, restarts.DC, 1008)

    @classmethod
    def lookahead(cls, options: LpOptions) -> int:
        return options.lookahead

    def clear(self, auction: Auction) -> Clearing:
        return in_turn(auction, self._clear)

    def explain(self, auction: Auction, bus: int) -> list[Share]:
        if ahead := self._looking_ahead(auction, 0, auction.initial_mw):
            return ahead.priced().shares(bus)
        return self._priced(auction, 0, UnitLimits(auction), auction.initial_mw).shares(bus)

    def _clear(self, auction: Auction, interval: int, previous_mw: Floats) -> Clearing:
        if ahead := self._looking_ahead(auction, interval, previous_mw):
            return ahead.clearing(interval)
        limits = UnitLimits(auction, interval, previous_mw)
        return self._priced(auction, interval, limits, previous_mw).clearing(auction, interval, limits)

    def _looking_ahead(self, auction: Auction, interval: int, previous_mw: Floats) -> Lookahead | None:
        options, whole = self.options, auction.outlook or auction
        if options.lookahead == 1 or whole.intervals == interval + 1:
            return None
        if self._grid is None or self._grid[0] is not auction.network:
            self._grid = (
                auction.network,
                DcModel(auction.network, auction.references, options.network != "none"),
            )

        def solve(alone: Auction, limits: UnitLimits) -> Priced:
            return self._priced(alone, 0, limits, previous_mw)

        return Lookahead(
            whole.window(interval, interval + options.lookahead, previous_mw), self._grid[1], options, solve
        )

    def _priced(self, auction: Auction, interval: int, limits: UnitLimits, previous_mw: Floats) -> Priced:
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
            priced = self._pricer.priced(auction, interval, limits, rows, withdrawal, loss_mw)
            if self._reserver is None:
                return priced
            has_all_rows = len(priced.found.program.matrix) == len(rows.factors)
            if has_all_rows and (
                reserved := self._reserver.clear(Plain(auction, interval, limits, withdrawal, priced))
            ):
                return reserved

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
