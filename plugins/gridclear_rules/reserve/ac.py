"""The `reserve` rule in AC: the `ac` rule's dispatch, secured by one of the three methods."""

from dataclasses import replace

import numpy as np

from gridclear.plugin import Auction, Clearing, Violation
from gridclear.toolkit import Floats
from gridclear_rules.ac.answer import blackout
from gridclear_rules.ac.dispatch import Dispatch, Dispatcher
from gridclear_rules.ac.period import Period
from gridclear_rules.ac.pricing_run import priced
from gridclear_rules.headroom import Headroom
from gridclear_rules.reserve.ac_joint import JointSearch, Memory
from gridclear_rules.reserve.ac_joint_pricing import JointPricing
from gridclear_rules.reserve.ac_outages import AcOutages
from gridclear_rules.reserve.ac_prices import SecurePrices
from gridclear_rules.reserve.ac_state import Base
from gridclear_rules.reserve.dc_outages import DcOutages
from gridclear_rules.reserve.options import SecurityOptions
from gridclear_rules.reserve.scope import Scope
from gridclear_rules.reserve.sensitivity import plan_by_sensitivities


class AcReserve:
    """For one network."""

    def __init__(self, options: SecurityOptions, auction: Auction) -> None:
        self._options, self.dispatcher = options, Dispatcher(auction)
        self._memory: Memory | None = None
        self.prices: SecurePrices | None = None  # of the last period

    def clear(self, auction: Auction, interval: int, previous_mw: Floats) -> Clearing:
        options, period = self._options, Period(auction, interval, previous_mw)
        plain, self.prices = self.dispatcher.dispatch(period), None
        if plain is None:
            room = Headroom(
                auction, interval, period.limits, period.limits.stable[0], options.delivery_minutes
            )
            return replace(blackout(period), reserve=[room.cleared(0 * room.price, 0 * room.price)])
        base = Base.of(period, plain.quantities)
        room = Headroom(auction, interval, period.limits, base.point.unit_mw, options.delivery_minutes)
        if self._memory is None or not self._memory.outages.scope.fits(auction, interval):
            scope = Scope(auction, interval, options)
            self._memory = Memory(
                AcOutages(scope, auction), DcOutages(scope, auction.references, room.offered)
            )
        outages, failures = self._memory.outages, []
        if options.method == "joint" and (cleared := self._jointly(period, plain, room, self._memory)):
            return cleared
        plan = plan_by_sensitivities(outages.scope, base, room) if options.method == "sensitivity" else None
        if plan is None:
            plan = outages.one_by_one(base, room)
            if options.method != "sequential":
                failures = [Violation("reserve_fallback", "system", float(len(outages.scope)), interval)]
            if options.method == "sensitivity":  # its table has this column in every period
                plan.flow_error_mw = np.zeros(len(outages.scope))
        plain = priced(self.dispatcher, period, plain)
        self.prices = SecurePrices(period, self.dispatcher.splitter, [(1.0, plain)])
        cleared, (reserve, violations) = self.prices.clearing(), plan.paid_as_offered(base.point, room)
        return replace(cleared, reserve=[reserve], violations=[*cleared.violations, *failures, *violations])

    def _jointly(self, period: Period, plain: Dispatch, room: Headroom, memory: Memory) -> Clearing | None:
        search = JointSearch(period, plain, room, memory)
        if not (found := search.run(self._options.screening)):
            return None
        secured, settled = found
        plan = memory.outages.plan(secured.base, settled)
        for outage, mw in search.left_out.items():
            plan.leave_out(outage, mw)
        pricing = JointPricing(self.dispatcher, search, secured, plan, room)
        self.prices, cleared = pricing.billed(plain, memory.binding)
        return cleared
