"""The linearised outages that Lee, Jeong, Park, Shin and Chun (2006) propose, on the intact AC network.

    a unit at bus i is lost or moved:   flow_l += a_li * change_i
    branch k from n to m is lost:       flow_l += d_lk * flow_k / (1 - d_kk),   with d_lk = a_ln - a_lm

The a are the power flow's derivatives at the dispatch: MW against MW, and Mvar against Mvar. The paper
lacks the denominator. Voltages are held, and their limits are not seen.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gridclear.toolkit import (
    AcState,
    Flags,
    Floats,
    Ints,
    OutageFlow,
    PowerFlow,
    PowerFlowError,
    Sensitivities,
    SetPoints,
)
from gridclear_rules.headroom import Headroom
from gridclear_rules.reserve.ac_outages import as_before
from gridclear_rules.reserve.ac_state import TOLERANCE_MW, Base, Settled
from gridclear_rules.reserve.correction import Corrector
from gridclear_rules.reserve.scope import Plan, Scope

SINGULAR = 1e-9


def plan_by_sensitivities(scope: Scope, base: Base, room: Headroom) -> Plan | None:
    """The moves of least cost on the linear model, each then tried in an AC power flow.

    None if the dispatch has no power flow to linearise.
    """
    period, point, network, before = base.period, base.point, scope.network, as_before(base)
    units, in_mva = network.units, period.auction.flow_limit == "mva"
    flow = PowerFlow(network)
    try:
        intact = flow.solve(
            _set_points_near(before, base, period.running, point.unit_mw, point.load_mw), before.voltages
        )
        active = Sensitivities(flow, intact)
    except (PowerFlowError, ArithmeticError):
        return None
    (move_mw, mvar), flow_error_mw = np.zeros((2, *scope.survives.shape)), np.zeros(len(scope))
    plan = Plan(scope, move_mw, before.voltages.vm[units.bus] + move_mw, mvar, flow_error_mw)
    for outage, injection_mw in enumerate(scope.injections_mw(point)):
        model = _Linearised(scope, outage, flow, intact, active, in_mva)
        injection_mw -= model.loss_mw
        corrector = Corrector(scope, outage, model, room.offered)
        correction = corrector.correct(injection_mw, point.load_mw, room.around(point.unit_mw), room.price)
        correction.enter(plan, outage)

        injection_mw += scope.by_bus(correction.move_mw[None])[0] + correction.shed_mw
        load_mw = (point.load_mw - correction.shed_mw) * scope.lit[outage]
        exact = OutageFlow(scope.after[outage], in_mva, hold_voltages=True).solve(
            _set_points_near(
                before, base, scope.survives[outage], point.unit_mw + correction.move_mw, load_mw
            ),
            intact,
        )
        if exact is None:
            plan.unmended[outage]["outage_not_converged"] = float(load_mw.clip(0).sum())
            continue
        mvar[outage] = exact.state.unit_mvar
        error_mw = np.abs(model.flows_mw(injection_mw)[: len(network.branches)] - exact.state.from_mw)
        flow_error_mw[outage] = error_mw[model.carries].max(initial=0)
        broken = {
            "outage_overload": exact.overload,
            "outage_voltage": exact.past_vm,
            "outage_reactive": exact.past_mvar,
            "outage_imbalance": np.abs(
                exact.state.unit_mw - (point.unit_mw + correction.move_mw) * scope.survives[outage]
            ),
        }
        plan.unmended[outage] = {
            kind: float(past.max()) for kind, past in broken.items() if (past > TOLERANCE_MW).any()
        }
    return plan


def _set_points_near(near: Settled, base: Base, online: Flags, unit_mw: Floats, load_mw: Floats) -> SetPoints:
    """With the voltages and Mvar of `near`. Load keeps its power factor."""
    period, units = base.period, base.period.network.units
    return SetPoints(
        unit_mw=unit_mw.copy(),
        unit_mvar=near.mvar[: len(units)] + units.mvar_per_mw * unit_mw,
        unit_vm=np.where(near.voltages.vm > 0, near.voltages.vm, 1)[units.bus],
        online=online,
        slack_weight=np.zeros(len(units)),
        load_mw=load_mw.copy(),
        load_mvar=period.load_mvar - period.load_mvar_per_mw * (period.load_mw - load_mw),
        link_mw=base.point.link_mw,
    )


class _Linearised:
    """A `LinearOutage` over all from ends, then all to ends. Its injections are net of `loss_mw`."""

    def __init__(
        self, scope: Scope, outage: int, flow: PowerFlow, intact: AcState, active: Sensitivities, in_mva: bool
    ) -> None:
        after, branches, lit = scope.after[outage], scope.network.branches, scope.lit[outage]
        self._active, self._count = active, len(branches)
        self._new_islands = int(after.island.max() - scope.network.island.max())
        self._opened = np.array(after.outage.of("branch"), np.int64)
        self._ends = branches.from_bus[self._opened], branches.to_bus[self._opened]
        self._before_mw, self._lit = np.concatenate([intact.from_mw, intact.to_mw]), lit
        self.carries = after.network.branches.in_service & lit[branches.from_bus]

        # Each branch's loss at the dispatch is booked at its from bus, and so goes with an island.
        lost_mw = np.bincount(branches.from_bus, intact.from_mw + intact.to_mw, len(lit))
        self.loss_mw = (lost_mw + scope.network.buses.shunt_mw * intact.vm**2) * lit
        self._origin_mw = intact.injection_mw - self.loss_mw
        delivery = active.loss_factors()
        self.balances = (np.unique(after.island[lit])[:, None] == after.island) * delivery
        # Marginal losses weigh only the change from the dispatch, so the rest of them is a fixed loss.
        self.loss_mw += (
            np.divide(delivery - 1, delivery, out=np.zeros(len(lit)), where=lit & (delivery != 0))
            * self._origin_mw
        )
        self._origin_mw = intact.injection_mw - self.loss_mw

        self._spread = self._spreading(self._mw_change)
        self.limit_mw = np.tile(np.where(self.carries, branches.emergency_rating, np.inf), 2)
        if in_mva:
            self.limit_mw = np.sqrt(
                (self.limit_mw**2 - self._mvar_after(scope, outage, flow, intact) ** 2).clip(0)
            )

    def flows_mw(self, injection_mw: Floats) -> Floats:
        flow_mw = self._before_mw + self._mw_change(injection_mw - self._origin_mw)
        after_mw: Floats = flow_mw + self._spread @ flow_mw[self._opened]
        return after_mw

    def shift_factors(self, branches: Ints) -> Floats:
        ends, count = np.concatenate([branches, self._opened]), self._count
        rows = np.where(
            (ends < count)[:, None], self._active.rows(ends % count), self._active.rows(ends % count, "to_mw")
        )
        factors: Floats = (rows[: len(branches)] + self._spread[branches] @ rows[len(branches) :]) * self._lit
        return factors

    def _mw_change(self, mw: Floats) -> Floats:
        return np.concatenate([self._active.flow_change(mw), self._active.flow_change(mw, None, "to_mw")])

    def _spreading(self, change: Callable[[Floats], Floats]) -> Floats:
        """By end and lost branch: d_lk / (1 - d_kk), and for a group the same with matrices.

        1 - d_kk vanishes where the grid splits. The islands' balances then take the place of that term.
        """
        buses = np.arange(len(self._lit))
        transfers = [
            change((buses == start) - 1.0 * (buses == end)) for start, end in zip(*self._ends, strict=True)
        ]
        d = np.array(transfers).reshape(len(self._opened), 2 * self._count).T
        left, size, right = np.linalg.svd(np.eye(len(self._opened)) - d[self._opened])
        kept = np.argsort(-size)[: len(size) - self._new_islands]
        spread: Floats = d @ (right[kept].T / size[kept].clip(SINGULAR)) @ left[:, kept].T
        return spread

    def _mvar_after(self, scope: Scope, outage: int, flow: PowerFlow, intact: AcState) -> Floats:
        """By end. A bus that has lost all its units no longer holds its voltage."""
        bus, survives, roles = scope.network.units.bus, scope.survives[outage], intact.roles
        holds_vm = roles.holds_vm.copy()
        holds_vm[np.setdiff1d(bus[~survives], bus[survives])] = False
        try:
            reactive = Sensitivities(flow, replace(intact, roles=replace(roles, holds_vm=holds_vm)))
        except ArithmeticError:  # nothing would be left to hold the island's voltage
            reactive = self._active

        def change(mvar: Floats) -> Floats:
            at_from = reactive.flow_change(0 * mvar, mvar, "mvar")
            return np.concatenate([at_from, -at_from])

        lost_mvar: Floats = np.bincount(bus, intact.unit_mvar * ~survives, len(holds_vm)).astype(float)
        mvar = np.concatenate([intact.from_mvar, intact.to_mvar]) + change(-lost_mvar)
        after_mvar: Floats = mvar + self._spreading(change) @ mvar[self._opened]
        return after_mvar
