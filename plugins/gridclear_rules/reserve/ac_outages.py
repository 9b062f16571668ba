"""One outage at a time in AC, from a given dispatch."""

from functools import lru_cache

import numpy as np

from gridclear.plugin import Auction
from gridclear.toolkit import Floats, NonlinearSolver, Voltages
from gridclear_rules.ac.period import Period
from gridclear_rules.ac.program import Columns, OptimalPowerFlow
from gridclear_rules.ac.solving import Solved
from gridclear_rules.headroom import Headroom
from gridclear_rules.reserve.ac_state import TOLERANCE_MW, Base, OutageGrid, Settled, State
from gridclear_rules.reserve.scope import Plan, Scope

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
        every = range(len(self.scope))
        return self.plan(base, {at: self.cheapest(self.state(at, base.period), base, room) for at in every})

    def without_breach(self, state: State, base: Base, room_mw: Floats, near: Settled) -> Settled | None:
        """Any state that keeps all limits, if a few steps from `near` lead to one."""
        program = state.program({"move": state.moves(-room_mw[1], room_mw[0])}, 1.0, base)
        answer = self.solver(program).feasible_point(program, state.start(program, near))
        return Settled.of(state, Solved(program, answer)) if answer.converged else None

    def least_breach(self, state: State, base: Base, room_mw: Floats, near: Settled) -> Settled | None:
        return self._solve(state, base, {"move": state.moves(-room_mw[1], room_mw[0])}, 1.0, near)

    def cheapest(
        self, state: State, base: Base, room: Headroom, held_mw: Floats | None = None, may_hold: bool = True
    ) -> Settled | None:
        """The cheapest moves among those of least breach. Those within the reserve `held_mw` are free."""
        room_mw, price = room.around(base.point.unit_mw), room.price / max(room.price.max(initial=0), 1e-9)
        moves, none, near = {}, 0 * room_mw[0], as_before(base)
        if held_mw is not None:
            moves["move"], room_mw = state.moves(-held_mw[1], held_mw[0]), (room_mw - held_mw).clip(0)
        moves["move up"] = state.moves(none, room_mw[0], price[0])
        moves["move down"] = state.moves(-room_mw[1], none, -price[1])
        found = self._solve(state, base, moves, None, near) if may_hold else None
        return found or self._solve(state, base, moves, SHED_OVER_RESERVE, near)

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
