"""The `reserve` rule in AC: the `ac` rule's dispatch, secured by one of the three methods."""

from dataclasses import replace

import numpy as np

from gridclear.plugin import Auction, Clearing, Floats, Prices, PriceSplitter, Violation
from gridclear_rules.ac.answer import blackout, clearing, price_parts
from gridclear_rules.ac.dispatch import Dispatch, Dispatcher
from gridclear_rules.ac.period import Period
from gridclear_rules.headroom import OUTWARD, Headroom
from gridclear_rules.reserve.ac_joint import JointSearch, Memory
from gridclear_rules.reserve.ac_master import Secured
from gridclear_rules.reserve.ac_outages import AcOutages
from gridclear_rules.reserve.ac_state import Base
from gridclear_rules.reserve.dc_outages import DcOutages
from gridclear_rules.reserve.options import ReserveOptions
from gridclear_rules.reserve.scope import Plan, Scope
from gridclear_rules.reserve.sensitivity import plan_by_sensitivities

PARTS = ("energy", "loss", "congestion", "voltage")


class AcReserve:
    """For one network."""

    def __init__(self, options: ReserveOptions, auction: Auction) -> None:
        self._options, self.dispatcher = options, Dispatcher(auction)
        self._splitter = PriceSplitter(auction.network, self.dispatcher.rows.equations, auction.references)
        self._memory: Memory | None = None

    def clear(self, period: Period) -> Clearing:
        options, auction, interval = self._options, period.auction, period.interval
        plain = self.dispatcher.dispatch(period)
        if plain is None:
            room = Headroom(auction, interval, period.limits, period.limits.stable[0], 1)
            return replace(blackout(period), reserve=[room.cleared(0 * room.price, 0 * room.price)])
        base = Base.of(period, plain.quantities)
        room = Headroom(auction, interval, period.limits, base.point.unit_mw, options.delivery_minutes)
        if self._memory is None or not self._memory.outages.scope.fits(auction, interval, period.limits):
            scope = Scope(auction, interval, period.limits, options)
            self._memory = Memory(
                AcOutages(scope, auction), DcOutages(scope, auction.references, room.offered)
            )
        outages, failures = self._memory.outages, []
        if options.method == "joint":
            search = JointSearch(period, plain, room, self._memory)
            if found := search.run(options.screening):
                return self._priced_jointly(
                    search, plain, found[0], outages.plan(found[0].base, found[1]), room
                )
            failures.append(Violation("joint_not_converged", "system", float(len(search.members)), interval))

        if options.method == "sensitivity":
            plan = plan_by_sensitivities(outages.scope, base, room)
        else:
            most_mw, every = room.around(base.point.unit_mw), range(len(outages.scope))
            moves = {
                each: outages.cheapest(outages.state(each, period), base, most_mw, room.price)
                for each in every
            }
            plan = outages.plan(base, moves)
        cleared = clearing(period, plain, self._splitter, "held", share_ties=False)
        return _with_reserve(
            replace(cleared, violations=[*cleared.violations, *failures]), base, plan, room, room.price
        )

    def _priced_jointly(
        self, search: JointSearch, plain: Dispatch, secured: Secured, plan: Plan, room: Headroom
    ) -> Clearing:
        """A price is the sum of its bus's multipliers over all states, and so is each of its parts."""
        base, period = secured.base, secured.base.period
        dispatch = Dispatch(base.solved, base.solved) if secured.states else plain
        cleared = clearing(period, dispatch, self._splitter, "held", share_ties=False)
        assert cleared.ac is not None and self._memory is not None
        parts, reserve_price = _table(cleared.prices, cleared.ac.prices), np.zeros(room.price.shape)
        bus = period.network.units.bus
        for outage in self._memory.binding:
            state = search.members[outage].state
            added = _table(*price_parts(state.period, secured.states[outage], state.grid.splitter, "held"))
            added = (added * state.period.live)[..., state.grid.after.stand_in]
            parts += added
            plan.price[outage], per_mvar = added.sum(axis=1)
            worth = (plan.price[outage][bus] + period.unit_mvar_per_mw * per_mvar[bus]) * state.period.running
            reserve_price += (OUTWARD * worth).clip(0)
        # An island that an outage cuts off has its own energy price. That it differs counts as congestion.
        energy = parts[0].sum(axis=0)[period.auction.references][period.network.island]
        parts[0, 2], parts[0, 0] = parts[0, 2] + parts[0, 0] - energy, energy
        active, reactive = (Prices(**dict(zip(PARTS, kind, strict=True))) for kind in parts)
        cleared = replace(cleared, prices=active, ac=replace(cleared.ac, prices=reactive))
        return _with_reserve(cleared, base, plan, room, reserve_price)


def _table(active: Prices, reactive: Prices) -> Floats:
    """By kind of power, part and bus."""
    return np.array([[getattr(prices, part) for part in PARTS] for prices in (active, reactive)])


def _with_reserve(cleared: Clearing, base: Base, plan: Plan, room: Headroom, price: Floats) -> Clearing:
    redispatch, violations = plan.finished(base.point, base.period.interval)
    reserve = room.cleared(plan.reserve_mw(), price, plan.outage_charge(), (), redispatch)
    return replace(cleared, reserve=[reserve], violations=[*cleared.violations, *violations])
