"""One outage at a time in AC, from a given dispatch: by a power flow if that holds, else by a program."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from gridclear.plugin import Auction
from gridclear.toolkit import Flags, Floats, NonlinearSolver, SetPoints, Voltages
from gridclear_rules.ac.period import Period
from gridclear_rules.ac.program import Columns, OptimalPowerFlow
from gridclear_rules.ac.solving import Solved
from gridclear_rules.headroom import Headroom
from gridclear_rules.reserve.ac_state import TOLERANCE_MW, Base, OutageGrid, Settled, State
from gridclear_rules.reserve.scope import Plan, Scope

LIMIT_TOLERANCE_PU = 2e-8
SHED_OVER_RESERVE = 1e3
"""Shedding costs this many times the dearest reserve, so it is used only where no move would do."""

BREACH_PRICE_UNIT = 10.0
"""In prices of shedding: midway between that and the last resort, so that both are of a size to solve."""

MOST_KEPT_GRIDS = 400


class AcOutages:
    def __init__(self, scope: Scope, auction: Auction) -> None:
        self.scope = scope
        self.grid = lru_cache(MOST_KEPT_GRIDS)(lambda outage: OutageGrid(auction, scope.after[outage]))
        self._intact = OutageGrid(auction, scope.intact)
        self._solvers: dict[tuple[str, ...], NonlinearSolver] = {}

    def state(self, outage: int, period: Period) -> State:
        return State(self.grid(outage), period)

    def intact(self, period: Period) -> State:
        """Nothing is lost, but the emergency ratings apply."""
        return State(self._intact, period)

    def plan(self, base: Base, settled: dict[int, Settled | None]) -> Plan:
        """Where no state was found, no unit moves, and the outage is reported."""
        plan = Plan(self.scope, *np.zeros((3, *self.scope.survives.shape)))
        for outage, each in settled.items():
            (each or as_before(base)).enter(plan, outage, base.point)
            if each is None:
                plan.unmended[outage] = {"outage_not_converged": float(base.point.load_mw.clip(0).sum())}
        return plan

    def one_by_one(self, base: Base, room: Headroom) -> Plan:
        """The sequential method: each outage takes its own cheapest moves."""
        most_mw, settled = room.around(base.point.unit_mw), {}
        for outage in range(len(self.scope)):
            settled[outage] = self._cheapest(self.state(outage, base.period), base, most_mw, room.price)
        return self.plan(base, settled)

    def by_power_flow(self, outage: int, base: Base, room_mw: Floats, near: Settled) -> Settled | None:
        """With the voltages and moves of `near`, the room left sharing the balance. None if it fails."""
        period, point, units = base.period, base.point, base.period.network.units
        after, lit, base_mva = (
            self.scope.after[outage],
            self.scope.lit[outage] & period.live,
            period.network.base_mva,
        )
        up_mw, down_mw = room_mw * after.online
        move_mw = near.move_mw.clip(-down_mw, up_mw)
        unit_mw = (point.unit_mw + move_mw) * after.online
        points = set_points_near(near, base, after.online, unit_mw, point.load_mw * lit)
        rooms = [up_mw - move_mw, down_mw + move_mw]
        if (point.unit_mw - unit_mw).sum() < point.load_mw[~lit].sum():
            rooms.reverse()
        for room in rooms:
            found = self.grid(outage).flow.solve(replace(points, slack_weight=room.clip(0)), near.voltages)
            if found is None or (found.state.roles.energised != lit).any():
                return None
            state = found.state
            mvar = state.unit_mvar - units.mvar_per_mw * state.unit_mw
            mvar = np.concatenate([mvar, state.link_from_mvar, state.link_to_mvar])
            past_mvar = np.maximum(period.source_mvar[0] - mvar, mvar - period.source_mvar[1]) * (mvar != 0)
            past_mw = np.concatenate([found.overload, found.past_mvar, past_mvar]).max(initial=0)
            if max(past_mw / base_mva, found.past_vm.max()) > LIMIT_TOLERANCE_PU:
                return None
            moved_mw = (state.unit_mw - point.unit_mw) * after.online
            if (
                np.maximum(moved_mw - up_mw, -moved_mw - down_mw).max(initial=0)
                <= LIMIT_TOLERANCE_PU * base_mva
            ):
                none = np.zeros(2 * len(lit))
                return Settled(state, moved_mw.clip(-down_mw, up_mw), mvar, none[: len(lit)], none)
        return None

    def least_breach(self, state: State, base: Base, room_mw: Floats, near: Settled) -> Settled | None:
        return self._solve(state, base, {"move": state.moves(-room_mw[1], room_mw[0])}, 1.0, near)

    def _cheapest(self, state: State, base: Base, room_mw: Floats, price: Floats) -> Settled | None:
        """The cheapest moves among those of least breach."""
        none, price = 0 * room_mw[0], price / max(price.max(initial=0), 1e-9)
        moves = {
            "move up": state.moves(none, room_mw[0], price[0]),
            "move down": state.moves(-room_mw[1], none, -price[1]),
        }
        near = as_before(base)
        return self._solve(state, base, moves, None, near) or self._solve(
            state, base, moves, SHED_OVER_RESERVE, near
        )

    def solver(self, program: OptimalPowerFlow) -> NonlinearSolver:
        if (names := tuple(program.families)) not in self._solvers:
            self._solvers[names] = NonlinearSolver(program.structure())
        return self._solvers[names]

    def _solve(
        self, state: State, base: Base, moves: dict[str, Columns], shed_price: float | None, near: Settled
    ) -> Settled | None:
        families = moves | state.breaches(base.point, shed_price) if shed_price else moves
        program = state.program(families, BREACH_PRICE_UNIT * shed_price if shed_price else 1.0, base)
        answer = self.solver(program).solve(
            program,
            lambda: state.start(program, near),
            escalate_within=np.inf if shed_price else TOLERANCE_MW / 10,
        )
        return Settled.of(state, Solved(program, answer)) if answer.converged else None


def as_before(base: Base) -> Settled:
    """The dispatch itself, as a place to start from."""
    power, period, none = base.solved.power, base.period, np.zeros(2 * len(base.period.live))
    mvar = base.solved.amount["free_mvar"].copy()
    if offers := period.auction.reactive_offers:
        mvar[: len(period.running)] += offers.by_unit(base.solved.amount["offered_mvar"])
    return Settled(
        Voltages(power.vm, power.va_rad), 0 * base.point.unit_mw, mvar, none[: len(power.vm)], none
    )


def set_points_near(near: Settled, base: Base, online: Flags, unit_mw: Floats, load_mw: Floats) -> SetPoints:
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
