"""The joint method in AC: solve with a few outages, test the others, add those that fail, and repeat."""

from collections.abc import Hashable

import numpy as np

from gridclear.toolkit import Answer, Floats
from gridclear_rules.ac.degeneracy import HAIR_PU
from gridclear_rules.ac.dispatch import Dispatch
from gridclear_rules.ac.period import Period
from gridclear_rules.ac.solving import Solved
from gridclear_rules.headroom import Headroom
from gridclear_rules.reserve.ac_master import AcMaster, Member, Secured
from gridclear_rules.reserve.ac_outages import AcOutages
from gridclear_rules.reserve.ac_restarts import better_state
from gridclear_rules.reserve.ac_screening import Screening, States
from gridclear_rules.reserve.ac_state import TOLERANCE_MW, Base, Settled
from gridclear_rules.reserve.dc_outages import DcOutages
from gridclear_rules.reserve.scope import LAST_RESORT

FEW_OUTAGES = 4

MOST_ROUNDS, MOST_BUSES = 12, 4000
"""The bounds on a period's work. Buses count over all states in the program."""

MOST_BUSES_FOR_A_HAIR = 300
"""Over all states in the program."""

MOST_RESTARTS, MOST_DEMOTIONS = 3, 3
SECURABLE_FIRST = 10.0
"""The weight of an outage that could be secured on its own, where not all can be secured at once."""


class Memory:
    """What one period leaves to the next, to start from."""

    def __init__(self, outages: AcOutages, screen: DcOutages) -> None:
        self.outages, self.screen = outages, screen
        self.binding: list[int] = []
        self.answers: dict[Hashable, Answer] = {}
        self.last: dict[int, tuple[Settled, Floats]] = {}


class JointSearch:
    """For one period. A penalty makes an unavoidable breach least, and `prices` takes it out again."""

    def __init__(self, period: Period, plain: Dispatch, room: Headroom, memory: Memory) -> None:
        self._period, self._room, self._memory, self._outages = period, room, memory, memory.outages
        self._master = AcMaster(period, plain, room, memory.answers)
        self.gives_way = bool(self._master.giving_way)  # even before any outage
        self._penalty = max(period.auction.price_cap, 100 * self._master.price_unit)
        self._plain = Base.of(period, plain.quantities)
        self.members: dict[int, Member] = {}
        self._securable: set[int] = set()  # on its own
        self._screening = Screening(self._plain, room, memory.outages, memory.screen, memory.last)
        self.left_out: dict[int, float] = {}  # outages that failed but never joined, and by how many MW

    def run(self, screening: bool) -> tuple[Secured, States] | None:
        """The optimum, and a state for each outage. None if not even the first program could be solved."""
        memory, tests = self._memory, self._screening
        secured = Secured(self._plain, np.zeros(self._room.offered.shape), {})
        new = memory.binding if screening else list(range(len(self._outages.scope)))
        most_members = max(FEW_OUTAGES, MOST_BUSES // len(self._period.live))
        settled: States = {}
        for _ in range(MOST_ROUNDS):
            if not (found := self._joined_by(new, secured)):
                if not secured.states:
                    return None
                break
            # The program at most doubles, since the first few outages buy reserve that serves many others.
            room = min(max(FEW_OUTAGES, len(self.members)), most_members - len(self.members))
            settled, new = tests.failures(secured := found, max(room, 1))
            if not new and (better := self._restarted(secured)):
                settled, new = tests.failures(secured := better, max(room, 1))
            if not new or room <= 0:
                break
        if new:
            settled, self.left_out = tests.topped_up(secured, settled)
        worth = {outage: np.abs(solved.row_prices).max() for outage, solved in secured.states.items()}
        memory.binding = [outage for outage in worth if worth[outage] > 1e-5 * self._master.price_unit]
        for outage, solved in secured.states.items():
            settled[outage] = state = Settled.of(self.members[outage].state, solved)
            tests.remember(outage, state, secured.base)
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
            for at, each in better.items():
                self._master.start_from(at, members[at].state, each, best.base)
            found = self._master.solve(members, self._penalty, close=True)
            if not found or found.objective >= best.objective:
                answers.update(before)
                break
            best = found
        return None if best is secured else best

    def _joined_by(self, new: list[int], secured: Secured) -> Secured | None:
        """The optimum with these members too. If none is found, the members stay those of `secured`."""
        before = dict(self.members)
        for outage in new:
            if least := self._screening.least_possible(outage):
                self.members[outage] = _member(Member(self._screening.state(outage), least), least)
        if (found := self._solve() if self.members else secured) is None:
            self.members = before
        return found

    def _solve(self) -> Secured | None:
        """If the members cannot all hold at once, let all of them breach, and then only those that did."""
        if secured := self._master.solve(self.members, self._penalty):
            return secured
        all_may_shed = all(member.weight for member in self.members.values())
        rough = None if all_may_shed else self._loosely(with_slack=False)
        if not (rough := rough or self._loosely(with_slack=True)):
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
        for demotions_left in reversed(range(MOST_DEMOTIONS + 1)):
            if not (rough := self._master.solve(loose, self._penalty, patient=with_slack)):
                return None
            breached = [
                at for at in loose if Settled.of(loose[at].state, rough.states[at]).breach_mw > TOLERANCE_MW
            ]
            doubtful = [at for at in breached if loose[at].weight > 1 and at not in self._securable]
            if not demotions_left:
                break
            self._securable.update(
                at for at in doubtful if self._master.solve({at: loose[at]._replace(weight=0)}, 0)
            )
            if not (hopeless := set(doubtful) - self._securable):
                break
            loose |= {at: loose[at]._replace(weight=1.0) for at in hopeless}
        self.members = loose
        return rough


def _member(member: Member, state: Settled) -> Member:
    """Free to breach only as `state` does."""
    weight = (member.weight or 1.0) * (state.breach_mw > TOLERANCE_MW)
    return Member(member.state, state, weight, bool(state.slack.sum() > TOLERANCE_MW / 100))
