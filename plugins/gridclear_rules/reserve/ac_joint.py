"""The joint method in AC: solve with a few outages, test the others, add those that fail, and repeat."""

from collections.abc import Hashable

import numpy as np

from gridclear.toolkit import Answer, Floats, Ints
from gridclear_rules.ac.degeneracy import HAIR_PU
from gridclear_rules.ac.dispatch import Dispatch
from gridclear_rules.ac.period import Period
from gridclear_rules.ac.solving import Solved
from gridclear_rules.headroom import Headroom
from gridclear_rules.reserve.ac_master import AcMaster, Member, Secured
from gridclear_rules.reserve.ac_outages import AcOutages, as_before
from gridclear_rules.reserve.ac_restarts import better_state
from gridclear_rules.reserve.ac_state import TOLERANCE_MW, Base, Settled
from gridclear_rules.reserve.dc_outages import DcOutages
from gridclear_rules.reserve.scope import LAST_RESORT

FEW_OUTAGES, MOST_NEW_MOVES = 4, 500
"""Added in one round: few at first and where each has many moves, since those make the factors dense."""

MOST_BUSES_FOR_A_HAIR = 300
"""Over all states in the program."""

MOST_RESTARTS = 3
SECURABLE_FIRST = 10.0
"""The weight of an outage that could be secured on its own, where not all can be secured at once."""


class Memory:
    """What one period leaves to the next, to start from."""

    def __init__(self, outages: AcOutages, screen: DcOutages) -> None:
        self.outages, self.screen = outages, screen
        self.binding: list[int] = []
        self.answers: dict[Hashable, Answer] = {}
        self.last: dict[int, Settled] = {}


class JointSearch:
    """For one period. A penalty makes an unavoidable breach least, and `prices` takes it out again."""

    def __init__(self, period: Period, plain: Dispatch, room: Headroom, memory: Memory) -> None:
        self._period, self._room, self._memory, self._outages = period, room, memory, memory.outages
        self._master = AcMaster(period, plain, room, memory.answers)
        self.gives_way = bool(self._master.giving_way)  # even before any outage
        self._penalty = max(period.auction.price_cap, 100 * self._master.price_unit)
        self._plain = Base.of(period, plain.quantities)
        self.members: dict[int, Member] = {}
        self._least: dict[int, Settled | None] = {}  # by outage: its best state over all dispatches
        self._securable: set[int] = set()  # on its own
        self._usual = [as_before(self._plain)]

    def run(self, screening: bool) -> tuple[Secured, dict[int, Settled | None]] | None:
        """The optimum, and a state for each outage. None if a solver failed."""
        memory = self._memory
        secured: Secured | None = Secured(self._plain, np.zeros(self._room.offered.shape), {})
        new = memory.binding if screening else list(range(len(self._outages.scope)))
        while True:
            for outage in new:
                if least := self._least_possible(outage):
                    state = self._outages.state(outage, self._period)
                    self.members[outage] = _member(Member(state, least), least)
            if self.members and (secured := self._solve()) is None:
                return None
            assert secured is not None
            settled, new = self._test(secured)
            if not new and (better := self._restarted(secured)):
                settled, new = self._test(secured := better)
            if not new:
                break
        worth = {outage: np.abs(solved.row_prices).max() for outage, solved in secured.states.items()}
        memory.binding = [outage for outage in worth if worth[outage] > 1e-5 * self._master.price_unit]
        for outage, solved in secured.states.items():
            settled[outage] = memory.last[outage] = Settled.of(self.members[outage].state, solved)
        return secured, settled

    def prices(self, secured: Secured) -> list[tuple[float, Secured]] | None:
        """Optima whose multipliers, times these weights, sum to prices without a penalty.

        Round numbers often leave prices that are not unique, so a small program takes those of a hair less
        demand, or if that cannot be met, of a hair more.
        """
        period = self._period
        if self.members and len(self.members) * len(period.live) <= MOST_BUSES_FOR_A_HAIR:
            for hair_pu in (HAIR_PU, -HAIR_PU):
                if optima := self._unpenalised(None, hair_pu * period.network.base_mva):
                    return optima
        return self._unpenalised(secured)

    def pricing_run(self, plain: Solved) -> Secured | None:
        """The `ac` rule's pricing run, `plain`, with reserve for the outages that the dispatch secured.

        One that breaches is left out, since only its penalty could speak for it.
        """
        period = self._period
        master = AcMaster(period, Dispatch(plain, plain), self._room, {}, pricing_run=True)
        if not (secure := {outage: member for outage, member in self.members.items() if not member.weight}):
            return None
        if len(secure) * len(period.live) <= MOST_BUSES_FOR_A_HAIR and (
            found := master.solve(secure, 0, less_mw=HAIR_PU * period.network.base_mva)
        ):
            return found
        return master.solve(secure, 0, patient=True)

    def _unpenalised(self, single: Secured | None, less_mw: float = 0) -> list[tuple[float, Secured]] | None:
        """A multiplier is its price plus a multiple of the penalty, so two penalties tell the two apart.

        Load shed before any outage lessens their breaches too, and so would rest on its bound and set no
        price. It gets a penalty greater than that gain, which leaves the cap once the two are told apart.
        """
        master, members, penalty = self._master, self.members, self._penalty
        gain = sum(each.weight * (LAST_RESORT if each.with_slack else 1) for each in members.values())
        surcharge = 2 * gain * penalty * bool(master.giving_way)
        if surcharge or not single:
            single = master.solve(members, penalty, not less_mw, surcharge, not surcharge, less_mw)
        if not (single and gain):
            return single and [(1.0, single)]
        # Multipliers of two different local optima would not cancel.
        doubled = master.solve(members, 2 * penalty, not less_mw, 2 * surcharge, close=True, less_mw=less_mw)
        return doubled and [(2.0, single), (-1.0, doubled)]

    def _restarted(self, secured: Secured) -> Secured | None:
        """A cheaper optimum, if some state has a better one than it ended in."""
        answers, members, best = self._memory.answers, self.members, secured
        for _ in range(MOST_RESTARTS):
            others = {
                at: better_state(self._outages, members[at].state, best.states[at], best) for at in members
            }
            if not (better := {at: each for at, each in others.items() if each}):
                break
            before = dict(answers)
            answers.update({at: each.answer for at, each in better.items()})
            found = self._master.solve(members, self._penalty, close=True)
            if not found or found.objective >= best.objective:
                answers.update(before)
                break
            best = found
        return None if best is secured else best

    def _least_possible(self, outage: int) -> Settled | None:
        if outage not in self._least:
            (low, high), base = self._room.widest_mw(), self._plain
            room_mw = np.array([high - base.point.unit_mw, base.point.unit_mw - low]).clip(0)
            self._least[outage] = self._best_state(outage, base, room_mw)
        return self._least[outage]

    def _best_state(self, outage: int, base: Base, room_mw: Floats) -> Settled | None:
        """By a power flow from a state that is likely to serve, or else by a program."""
        outages, last = self._outages, self._memory.last.get(outage)
        for near in [last, *self._usual] if last and last.breach_mw <= TOLERANCE_MW else self._usual:
            if found := outages.by_power_flow(outage, base, room_mw, near):
                return found
        found = outages.least_breach(
            outages.state(outage, self._period), base, room_mw, last or self._usual[0]
        )
        if found:
            self._memory.last[outage] = found
        return found

    def _centre_on(self, secured: Secured) -> None:
        """States to try first. A program without a cost ends well inside all limits."""
        base, network = secured.base, self._period.network
        intact = self._outages.intact(self._period)
        before, power = as_before(base), base.solved.power
        centre = self._outages.least_breach(intact, base, secured.reserve_mw, before) or before
        loading = network.base_mva * np.hypot(power.p, power.q * base.solved.program.rows.in_mva)
        # On an emergency limit already, the dispatch needs some move after nearly any outage.
        on_a_limit = (loading.reshape(2, -1) > 0.999 * network.branches.emergency_rating).any()
        self._usual = [centre] if on_a_limit else [centre._replace(move_mw=0 * centre.move_mw), centre]

    def _solve(self) -> Secured | None:
        """If the members cannot all hold at once, let all of them breach, and then only those that did."""
        if secured := self._master.solve(self.members, self._penalty):
            return secured
        if not (rough := self._loosely(with_slack=False) or self._loosely(with_slack=True)):
            return None
        loose = self.members
        self.members = {at: _member(loose[at], Settled.of(loose[at].state, rough.states[at])) for at in loose}
        if secured := self._master.solve(self.members, self._penalty):
            return secured
        self.members = loose
        return rough

    def _loosely(self, with_slack: bool) -> Secured | None:
        """One that breaches loses its precedence if it could not hold even as the only member."""
        loose = {
            at: member._replace(
                weight=member.weight or SECURABLE_FIRST, with_slack=with_slack or member.with_slack
            )
            for at, member in self.members.items()
        }
        while rough := self._master.solve(loose, self._penalty, patient=with_slack):
            breached = [
                at for at in loose if Settled.of(loose[at].state, rough.states[at]).breach_mw > TOLERANCE_MW
            ]
            doubtful = [at for at in breached if loose[at].weight > 1 and at not in self._securable]
            self._securable.update(
                at for at in doubtful if self._master.solve({at: loose[at]._replace(weight=0)}, 0)
            )
            if not (hopeless := set(doubtful) - self._securable):
                self.members = loose
                return rough
            loose |= {at: loose[at]._replace(weight=1.0) for at in hopeless}
        return None

    def _test(self, secured: Secured) -> tuple[dict[int, Settled | None], list[int]]:
        """States for the outages that are not in the program, until a few have failed."""
        settled: dict[int, Settled | None] = {}
        failed: list[int] = []
        most = max(FEW_OUTAGES, bool(self.members) * MOST_NEW_MOVES // max(self._room.offered.sum(), 30))
        self._centre_on(secured)
        for outage in self._likeliest_to_fail(secured).tolist():
            if outage not in self.members:
                found = settled[outage] = self._best_state(outage, secured.base, secured.reserve_mw)
                breach_mw = found.breach_mw if found else np.inf
                if breach_mw > TOLERANCE_MW and (least := self._least_possible(outage)):
                    failed += [outage] * (breach_mw > least.breach_mw + TOLERANCE_MW or not least.breach_mw)
                if len(failed) == most:
                    break
        return settled, failed

    def _likeliest_to_fail(self, secured: Secured) -> Ints:
        """All outages, by what DC sensitivities say that they would miss by. Losses count as load."""
        screen, point = self._memory.screen, secured.base.point
        scope, network = screen.scope, self._period.network
        lost_mw = secured.base.solved.power.p.reshape(2, -1).sum(axis=0) * network.base_mva
        load_mw = point.load_mw + np.bincount(network.branches.from_bus, lost_mw, len(point.load_mw))
        injection_mw = scope.injections_mw(point._replace(load_mw=load_mw))
        still = np.zeros(scope.survives.shape)
        return np.argsort(-screen.screen(np.arange(len(scope)), injection_mw, secured.reserve_mw, still)[1])


def _member(member: Member, state: Settled) -> Member:
    """Free to breach only as `state` does."""
    weight = (member.weight or 1.0) * (state.breach_mw > TOLERANCE_MW)
    return Member(member.state, state, weight, bool(state.slack.sum() > TOLERANCE_MW / 100))
