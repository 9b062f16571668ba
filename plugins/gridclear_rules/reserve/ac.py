"""The `reserve` rule in AC: the `ac` rule's dispatch, secured by one of the three methods."""

from dataclasses import replace

import numpy as np

from gridclear.plugin import Auction, Clearing, Floats, Prices, PriceSplitter, Violation
from gridclear_rules.ac.answer import blackout, clearing, price_parts
from gridclear_rules.ac.dispatch import Dispatch, Dispatcher
from gridclear_rules.ac.period import Period
from gridclear_rules.headroom import OUTWARD, Headroom
from gridclear_rules.reserve.ac_joint import JointSearch, Memory
from gridclear_rules.reserve.ac_outages import AcOutages
from gridclear_rules.reserve.ac_state import Base
from gridclear_rules.reserve.dc_outages import DcOutages
from gridclear_rules.reserve.options import ReserveOptions
from gridclear_rules.reserve.scope import Scope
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
            room = Headroom(
                auction, interval, period.limits, period.limits.stable[0], options.delivery_minutes
            )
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
            if cleared := self._jointly(period, plain, room, self._memory):
                return cleared
            failures.append(Violation("joint_not_converged", "system", float(len(outages.scope)), interval))

        if options.method == "sensitivity":
            plan = plan_by_sensitivities(outages.scope, base, room)
        else:
            most_mw = room.around(base.point.unit_mw)
            states = ((each, outages.state(each, period)) for each in range(len(outages.scope)))
            plan = outages.plan(
                base, {at: outages.cheapest(each, base, most_mw, room.price) for at, each in states}
            )
        cleared = self._clearing(period, plain)
        reserve, violations = plan.paid_as_offered(base.point, room)
        return replace(cleared, reserve=[reserve], violations=[*cleared.violations, *failures, *violations])

    def _jointly(self, period: Period, plain: Dispatch, room: Headroom, memory: Memory) -> Clearing | None:
        """A price is the sum of its bus's multipliers over all states, and so is each of its parts."""
        search = JointSearch(period, plain, room, memory)
        found = search.run(self._options.screening)
        if not found or not (optima := search.prices(found[0])):
            return None
        base, bus = found[0].base, period.network.units.bus
        plan, reserve_price = memory.outages.plan(base, found[1]), np.zeros(room.price.shape)
        dispatches = [
            Dispatch(each.base.solved, each.base.solved) if each.states else plain for _, each in optima
        ]
        weights, before = (
            np.array([each[0] for each in optima]),
            [self._clearing(period, each) for each in dispatches],
        )
        parts = np.tensordot(weights, [_table(each.prices, each.ac and each.ac.prices) for each in before], 1)
        for outage in memory.binding:
            state = search.members[outage].state
            split = (
                price_parts(state.period, each.states[outage], state.grid.splitter, "held")
                for _, each in optima
            )
            added = np.tensordot(weights, [_table(*each) for each in split], 1)
            added = (added * state.period.live)[..., state.grid.after.stand_in]
            parts += added
            plan.price[outage], per_mvar = added.sum(axis=1)
            worth = (plan.price[outage][bus] + period.unit_mvar_per_mw * per_mvar[bus]) * state.period.running
            reserve_price += (OUTWARD * worth).clip(0)
        # An island that an outage cuts off has its own energy price. That it differs counts as congestion.
        lmp, per_mvar = parts.sum(axis=1)
        energy = lmp[period.auction.references][period.network.island]
        parts[0, 2], parts[0, 0] = parts[0, 2] + parts[0, 0] - energy, energy
        active, reactive = (Prices(**dict(zip(PARTS, kind, strict=True))) for kind in parts)
        at_unit = lmp[bus] + period.unit_mvar_per_mw * per_mvar[bus]
        reserve, violations = plan.paid_at_margin(base.point, room, at_unit, reserve_price)
        cleared = before[0]
        assert cleared.ac is not None
        return replace(
            cleared,
            prices=active,
            shadow_price=np.abs(weights @ np.array([each.shadow_price for each in before])),
            angle_price=np.abs(weights @ np.array([each.angle_price for each in before])),
            ac=replace(cleared.ac, prices=reactive),
            reserve=[reserve],
            violations=[*cleared.violations, *violations],
        )

    def _clearing(self, period: Period, dispatch: Dispatch) -> Clearing:
        """Equal offers stay as they were solved, since their reserve rests on that."""
        return clearing(period, dispatch, self._splitter, "held", share_ties=False)


def _table(*active_and_reactive: Prices | None) -> Floats:
    """By kind of power, part and bus."""
    return np.array([[getattr(prices, part) for part in PARTS] for prices in active_and_reactive])
