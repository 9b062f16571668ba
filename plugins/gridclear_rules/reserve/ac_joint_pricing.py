"""Which prices a joint AC optimum is billed at: the first of these that will do.

1. Its own, unless one is extreme or holds a penalty, or no solve could take the penalty out.
2. Those of the pricing run with reserve for the outages that were secured, unless one is extreme.
3. Those that the `ac` rule gives, without reserve.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridclear.plugin import Clearing, Violation
from gridclear.toolkit import Floats
from gridclear_rules.ac.dispatch import Dispatch, Dispatcher
from gridclear_rules.ac.pricing_run import any_extreme, needs_pricing_run, pricing_run
from gridclear_rules.ac.solving import Solved
from gridclear_rules.headroom import Headroom
from gridclear_rules.reserve.ac_joint import JointSearch
from gridclear_rules.reserve.ac_master import Secured
from gridclear_rules.reserve.ac_prices import SecurePrices
from gridclear_rules.reserve.ac_state import TOLERANCE_MW
from gridclear_rules.reserve.scope import Plan


class Billed(NamedTuple):
    prices: SecurePrices
    clearing: Clearing

    def every_price(self) -> Floats:
        """Of MW, Mvar and reserve, and the outage charges, end to end."""
        (reserve,) = self.clearing.reserve
        return np.concatenate([self.prices.bus_prices, reserve.price, reserve.outage_charge], axis=None)


class JointPricing:
    """For one period, whose dispatch and reserve are those of `secured` whatever the prices."""

    def __init__(
        self, dispatcher: Dispatcher, search: JointSearch, secured: Secured, plan: Plan, room: Headroom
    ) -> None:
        self._dispatcher, self._search, self._secured = dispatcher, search, secured
        self._plan, self._room = plan, room
        self._base, self._period = secured.base, secured.base.period

    def billed(self, plain: Dispatch, binding: Iterable[int]) -> Billed:
        """`plain` is the dispatch without reserve."""
        alone = self._without_reserve(plain.prices)
        if needs_pricing_run(self._period, plain) or not (optima := self._search.prices(self._secured)):
            return self._repriced(plain, instead_of=self._bill(alone))
        secure = self._with_reserve(optima, binding) if self._secured.states else alone
        own = self._bill(secure)
        if self._has_extreme_price(own) or self._kept_a_penalty(secure, alone, len(optima) > 1):
            return self._repriced(plain, instead_of=own)
        return own

    def _repriced(self, plain: Dispatch, instead_of: Billed) -> Billed:
        run, billed = pricing_run(self._dispatcher, self._period, plain), None
        if secure_run := self._search.pricing_run(run):
            billed = self._bill(self._with_reserve([(1.0, secure_run)], secure_run.states), repriced=True)
        # The run bounds only a price's sum over all states, and so neither reserve prices nor charges.
        if billed is None or self._has_extreme_price(billed):
            alone = run if needs_pricing_run(self._period, plain) else plain.prices
            billed = self._bill(self._without_reserve(alone), repriced=True)
        change = float(np.abs(billed.every_price() - instead_of.every_price()).max())
        flag, cleared = Violation("repriced", "system", change, self._period.interval), billed.clearing
        return billed._replace(clearing=replace(cleared, violations=[flag, *cleared.violations]))

    def _without_reserve(self, solved: Solved) -> SecurePrices:
        dispatch = Dispatch(self._base.solved, solved)
        return SecurePrices(self._period, self._dispatcher.splitter, [(1.0, dispatch)])

    def _with_reserve(self, optima: list[tuple[float, Secured]], outages: Iterable[int]) -> SecurePrices:
        before = [(weight, Dispatch(self._base.solved, each.base.solved)) for weight, each in optima]
        prices = SecurePrices(self._period, self._dispatcher.splitter, before)
        for outage in outages:
            prices.add(outage, self._search.members[outage].state, [each for _, each in optima])
        return prices

    def _bill(self, prices: SecurePrices, repriced: bool = False) -> Billed:
        plan = replace(self._plan, price=prices.by_outage, repriced=repriced)
        reserve, violations = plan.paid_at_margin(
            self._base.point, self._room, prices.unit_price(), prices.reserve_price
        )
        cleared = prices.clearing()
        violations = [*cleared.violations, *violations]
        return Billed(prices, replace(cleared, reserve=[reserve], violations=violations))

    def _has_extreme_price(self, billed: Billed) -> bool:
        return any_extreme(self._period.auction, billed.every_price())

    def _kept_a_penalty(self, secure: SecurePrices, alone: SecurePrices, an_outage_breaches: bool) -> bool:
        """With no room before an outage or after it, the penalty need not leave the multipliers."""
        if not self._search.gives_way:
            return False
        served_mw, cap = self._base.point.load_mw, self._period.auction.price_cap
        far_off = an_outage_breaches and np.abs(secure.lmp - alone.lmp).max() > cap / 2
        # Where part of the load is shed, one more MW of demand would only be shed.
        sheds_part = served_mw.clip(max=self._period.load_mw - served_mw) > 10 * TOLERANCE_MW
        past_the_cap = secure.load_price - alone.load_price.clip(cap) > 1e-4 * cap
        return bool(far_off or past_the_cap[sheds_part].any())
