"""Tests of the outages that are not in the joint AC program, against its dispatch and its reserve."""

from collections import Counter
from collections.abc import Container

import numpy as np

from gridclear.toolkit import Floats, Ints
from gridclear_rules.headroom import OUTWARD, Headroom
from gridclear_rules.reserve.ac_master import Secured
from gridclear_rules.reserve.ac_outages import AcOutages, as_before
from gridclear_rules.reserve.ac_state import TOLERANCE_MW, Base, Settled, State
from gridclear_rules.reserve.dc_outages import DcOutages

States = dict[int, Settled | None]
"""By outage. None where no solver found one."""


class Screening:
    """For one period, whose dispatch without reserve is `plain`.

    `last` has each outage's latest state, perhaps of another period, and the output that it moved from.
    """

    def __init__(
        self,
        plain: Base,
        room: Headroom,
        outages: AcOutages,
        in_dc: DcOutages,
        last: dict[int, tuple[Settled, Floats]],
    ) -> None:
        self._plain, self._room, self._outages, self._in_dc, self._last = plain, room, outages, in_dc, last
        self._least: States = {}
        self._passes = Counter[int]()
        self._centre = as_before(plain)

    def state(self, outage: int) -> State:
        return self._outages.state(outage, self._plain.period)

    def least_possible(self, outage: int) -> Settled | None:
        """Its best state over all dispatches and all reserve."""
        if outage not in self._least:
            (low, high), unit_mw = self._room.widest_mw(), self._plain.point.unit_mw
            room_mw = np.array([high - unit_mw, unit_mw - low]).clip(0)
            self._least[outage] = self._best_state(outage, self._plain, room_mw)
        return self._least[outage]

    def failures(self, secured: Secured, most: int) -> tuple[States, list[int]]:
        """A state for each outage that is tested, and those that fail. It stops once `most` have."""
        settled: States = {}
        failed: list[int] = []
        for outage in self._in_order(secured, secured.states):
            settled[outage] = self._best_state(outage, secured.base, secured.reserve_mw)
            if not self._fails(outage, settled[outage]):
                self._passes[outage] += 1
                continue
            failed.append(outage)
            if len(failed) == most:
                break
        return settled, failed

    def topped_up(self, secured: Secured, settled: States) -> tuple[States, dict[int, float]]:
        """Finish the tests that gave `settled`. An outage that fails buys more reserve, at this dispatch.

        Also gives those outages, each with the MW that it would otherwise have shed or left unbalanced.
        """
        base, held_mw, left_out, states = secured.base, secured.reserve_mw, {}, dict(settled)
        load_mw = base.point.load_mw.clip(0).sum()
        for outage in [*settled, *self._in_order(secured, {*secured.states, *settled})]:
            found = states[outage] = settled.get(outage) or self._best_state(outage, base, held_mw)
            if self._fails(outage, found) and (least := self.least_possible(outage)):
                may_hold = least.breach_mw <= TOLERANCE_MW
                more = self._outages.cheapest(self.state(outage), base, self._room, held_mw, may_hold)
                if more and more.breach_mw < _breach_mw(found):
                    states[outage], held_mw = more, np.maximum(held_mw, OUTWARD * more.move_mw)
                left_out[outage] = float(found.shed_mw.sum() + found.slack.sum() if found else load_mw)
        return states, left_out

    def remember(self, outage: int, settled: Settled, base: Base) -> None:
        self._last[outage] = settled, base.point.unit_mw

    def _fails(self, outage: int, found: Settled | None) -> bool:
        """Whether another dispatch or more reserve would lessen its breach."""
        if _breach_mw(found) <= TOLERANCE_MW or not (least := self.least_possible(outage)):
            return False
        return _breach_mw(found) > least.breach_mw + TOLERANCE_MW or not least.breach_mw

    def _best_state(self, outage: int, base: Base, room_mw: Floats) -> Settled | None:
        """Most outages hold, and to find some state that does takes far fewer steps than the least breach."""
        outages, state, near, found = self._outages, self.state(outage), self._centre, None
        if outage in self._last:
            near, from_mw = self._last[outage]
            near = near._replace(move_mw=near.move_mw + from_mw - base.point.unit_mw)
        if _breach_mw(self._least.get(outage) or self._centre) <= TOLERANCE_MW:
            found = outages.without_breach(state, base, room_mw, near)
        if found := found or outages.least_breach(state, base, room_mw, near):
            self.remember(outage, found, base)
        return found

    def _in_order(self, secured: Secured, but: Container[int]) -> list[int]:
        """Those that have passed least often come first. Their searches will start well inside all limits."""
        base, before = secured.base, as_before(secured.base)
        intact = self._outages.intact(base.period)
        self._centre = self._outages.least_breach(intact, base, secured.reserve_mw, before) or before
        ranked = [outage for outage in self._likeliest_to_fail(secured).tolist() if outage not in but]
        return sorted(ranked, key=self._passes.__getitem__)

    def _likeliest_to_fail(self, secured: Secured) -> Ints:
        """All outages, by what DC sensitivities say that they would miss by. Losses count as load."""
        scope, point = self._in_dc.scope, secured.base.point
        lost_mw = secured.base.solved.power.p.reshape(2, -1).sum(axis=0) * scope.network.base_mva
        load_mw = point.load_mw + np.bincount(scope.network.branches.from_bus, lost_mw, len(point.load_mw))
        lossless, still = point._replace(load_mw=load_mw), np.zeros(scope.survives.shape)
        return np.argsort(-self._in_dc.screen(np.arange(len(scope)), lossless, secured.reserve_mw, still)[1])


def _breach_mw(settled: Settled | None) -> float:
    return settled.breach_mw if settled else np.inf
