"""The joint method in AC: solve with a few outages, test the others, add those that fail, and repeat."""

from collections.abc import Hashable

import numpy as np

from gridclear.plugin import Answer, Floats, Ints
from gridclear_rules.ac.dispatch import Dispatch
from gridclear_rules.ac.period import Period
from gridclear_rules.headroom import Headroom
from gridclear_rules.reserve.ac_master import AcMaster, Member, Secured
from gridclear_rules.reserve.ac_outages import AcOutages, as_before
from gridclear_rules.reserve.ac_state import TOLERANCE_MW, Base, Settled
from gridclear_rules.reserve.dc_outages import DcOutages

MARGINS_MW = 1e-3, 1e-2, 1e-1, 1.0
"""Allowed beyond the least breach. An interior-point method needs some room, and on a curved network the
last thousandth of a MW would be bought at any price."""

MOST_NEW_OUTAGES = 4
SECURABLE_FIRST = 10.0
"""The penalty on an outage that could be secured on its own, as a multiple of that on the others."""


class Memory:
    """What one period leaves to the next, to start from."""

    def __init__(self, outages: AcOutages, screen: DcOutages) -> None:
        self.outages, self.screen = outages, screen
        self.binding: list[int] = []
        self.answers: dict[Hashable, Answer] = {}
        self.last: dict[int, Settled] = {}


class JointSearch:
    """For one period."""

    def __init__(self, period: Period, plain: Dispatch, room: Headroom, memory: Memory) -> None:
        self._period, self._room, self._memory, self._outages = period, room, memory, memory.outages
        self._master = AcMaster(period, plain, room, memory.answers)
        self._plain = Base.of(period, plain.quantities)
        self.members: dict[int, Member] = {}
        self._least: dict[int, Settled | None] = {}  # by outage: its best state over all dispatches
        self._usual = as_before(self._plain)

    def run(self, screening: bool) -> tuple[Secured, dict[int, Settled | None]] | None:
        """The optimum, and a state for each outage. None if a solver failed."""
        scope, memory = self._outages.scope, self._memory
        secured: Secured | None = Secured(self._plain, np.zeros(self._room.offered.shape), {})
        new = memory.binding if screening else list(range(len(scope)))
        while True:
            for outage in new:
                self._admit(outage)
            if self.members and (secured := self._solve()) is None:
                return None
            assert secured is not None
            settled, new = self._test(secured)
            if not new:
                break
        worth = {outage: np.abs(solved.row_prices).max() for outage, solved in secured.states.items()}
        memory.binding = [outage for outage in worth if worth[outage] > 1e-5 * self._master.price_unit]
        for outage, solved in secured.states.items():
            member, found = self.members[outage], Settled.of(self.members[outage].state, solved)
            if member.allowed_mw:  # without the margin, and the crumbs of it that end at every bus
                least = self._outages.least_breach(member.state, secured.base, secured.reserve_mw, found)
                found = least if least and least.breach_mw <= member.allowed_mw + TOLERANCE_MW else found
            settled[outage] = memory.last[outage] = found
        return secured, settled

    def _admit(self, outage: int) -> None:
        if least := self._least_possible(outage):
            allowed_mw = least.breach_mw + MARGINS_MW[0] if least.breach_mw > TOLERANCE_MW else 0.0
            self.members[outage] = Member(self._outages.state(outage, self._period), least, allowed_mw)

    def _least_possible(self, outage: int) -> Settled | None:
        if outage not in self._least:
            (low, high), base = self._room.widest_mw(), self._plain
            room_mw = np.array([high - base.point.unit_mw, base.point.unit_mw - low]).clip(0)
            self._least[outage] = self._best_state(outage, base, room_mw)
        return self._least[outage]

    def _best_state(self, outage: int, base: Base, room_mw: Floats) -> Settled | None:
        outages, last = self._outages, self._memory.last.get(outage)
        usual = self._usual._replace(move_mw=0 * self._usual.move_mw)
        for near in filter(None, (usual, last)):
            if not near.breach_mw and (found := outages.by_power_flow(outage, base, room_mw, near)):
                return found
        found = outages.least_breach(outages.state(outage, self._period), base, room_mw, last or usual)
        if found:
            self._memory.last[outage] = found
        return found

    def _solve(self) -> Secured | None:
        if secured := self._master.solve(self.members):
            return secured
        # Not all can have their least at once. Penalties find how far each must give, and then leave again.
        penalty = max(self._period.auction.price_cap, 100 * self._master.price_unit)
        penalised = {
            outage: member._replace(penalty=penalty * (1 if self._is_hopeless(outage) else SECURABLE_FIRST))
            for outage, member in self.members.items()
        }
        if (rough := self._master.solve(penalised, patient=True)) is None:
            return None
        ended = {
            outage: Settled.of(self.members[outage].state, solved) for outage, solved in rough.states.items()
        }
        for margin_mw in MARGINS_MW:
            for outage, state in ended.items():
                gives = state.breach_mw > MARGINS_MW[0] or margin_mw > MARGINS_MW[1]
                allowed_mw = (state.breach_mw + margin_mw) * gives
                self.members[outage] = self.members[outage]._replace(start=state, allowed_mw=allowed_mw)
            if secured := self._master.solve(self.members, patient=margin_mw == MARGINS_MW[-1]):
                return secured
        return None

    def _is_hopeless(self, outage: int) -> bool:
        least = self._least_possible(outage)
        return least is None or least.breach_mw > TOLERANCE_MW

    def _test(self, secured: Secured) -> tuple[dict[int, Settled | None], list[int]]:
        """States for the outages that are not in the program, until a few have failed."""
        settled: dict[int, Settled | None] = {}
        failed: list[int] = []
        for outage in self._likeliest_to_fail(secured).tolist():
            if outage not in self.members:
                found = settled[outage] = self._best_state(outage, secured.base, secured.reserve_mw)
                breach_mw = found.breach_mw if found else np.inf
                if breach_mw > TOLERANCE_MW and (least := self._least_possible(outage)):
                    unavoidable = (
                        least.breach_mw > TOLERANCE_MW and breach_mw <= least.breach_mw + MARGINS_MW[0]
                    )
                    failed += [outage] * (not unavoidable)
                if len(failed) == MOST_NEW_OUTAGES:
                    break
        return settled, failed

    def _likeliest_to_fail(self, secured: Secured) -> Ints:
        """All outages, by what DC sensitivities say that they would miss by. Losses count as load."""
        screen, point = self._memory.screen, secured.base.point
        scope, power = screen.scope, secured.base.solved.power
        lost_mw = (power.p[: len(power.p) // 2] + power.p[len(power.p) // 2 :]) * scope.network.base_mva
        load_mw = point.load_mw + np.bincount(scope.network.branches.from_bus, lost_mw, len(point.load_mw))
        injection_mw = scope.injections_mw(point._replace(load_mw=load_mw))
        every = np.arange(len(scope))
        return np.argsort(
            -screen.screen(every, injection_mw, secured.reserve_mw, np.zeros(scope.survives.shape))[1]
        )
