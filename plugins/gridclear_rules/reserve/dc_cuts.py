"""What the outages ask of the dispatch and the reserve, as rows: the cuts of Benders (1962).

An outage's least breach is convex in the dispatch, the reserve and the demand. So the multipliers of one
correction give a bound that holds for all of them, in this period and in every later one:

    breach + relief @ injections + relief up @ up reserve + relief down @ down reserve >= constant
"""

import numpy as np

from gridclear.toolkit import Floats, Ints
from gridclear_rules.headroom import OUTWARD
from gridclear_rules.lp.joint import Needs
from gridclear_rules.reserve.correction import Correction
from gridclear_rules.reserve.scope import Point, Scope

NEGLIGIBLE_RELIEF = 1e-10
SLOTS_AT_ONCE = 32
"""Slack columns come in blocks, since the simplex method loses its basis when columns are added."""

MOST_IDLE_PERIODS = 12


class Cuts:
    def __init__(self, scope: Scope) -> None:
        self._scope = scope
        self.outage: Ints = np.zeros(0, np.int64)
        self._relief = np.zeros((0, len(scope.network.buses)))
        self._constant, self._idle = np.zeros(0), np.zeros(0)
        self.slot: dict[int, int] = {}  # by outage: its slack column, which holds its breach

    @property
    def slots(self) -> int:
        return -(-len(self.slot) // SLOTS_AT_ONCE) * SLOTS_AT_ONCE

    def add(self, corrections: dict[int, Correction], point: Point, reserve_mw: Floats) -> None:
        outage = np.array(list(corrections), np.int64)
        relief = np.array([correction.relief for correction in corrections.values()])
        relief[np.abs(relief) < NEGLIGIBLE_RELIEF] = 0
        energy, reserve, load = self._terms(outage, relief, point.load_mw)
        constant = (
            energy @ np.concatenate(point[:2]) + np.tensordot(reserve, reserve_mw) - load @ point.load_mw
        )
        constant += [correction.breach_mw for correction in corrections.values()]
        self.outage, self._relief = np.append(self.outage, outage), np.vstack([self._relief, relief])
        self._constant, self._idle = np.append(self._constant, constant), np.pad(self._idle, (0, len(outage)))
        for each in corrections:
            self.slot.setdefault(each, len(self.slot))

    def needs(self, load_mw: Floats, curtailable: Ints, shed_mw: Floats) -> Needs:
        """`load_mw` is before any curtailment."""
        energy, reserve, load = self._terms(self.outage, self._relief, load_mw)
        per_demand = self._relief.copy()
        for outage in (
            self.slot.keys() & self._scope.splits
        ):  # a dark bus is priced as the one that it hung from
            rows = self.outage == outage
            per_demand[rows] = per_demand[rows][:, self._scope.after[outage].priced_as(shed_mw)]
        slack = np.array([self.slot[outage] for outage in self.outage.tolist()], np.int64)
        return Needs(
            np.hstack([energy, load[:, curtailable]]),
            reserve,
            slack,
            self._constant + load @ load_mw,
            per_demand,
            self._relief,
        )

    def age(self, spare_mw: Floats) -> None:
        """Forget the rows that have long had room to spare, once there are many of them."""
        self._idle = np.where(spare_mw > 1e-6, self._idle + 1, 0)
        kept = self._idle <= MOST_IDLE_PERIODS
        if np.count_nonzero(kept) < 0.7 * len(kept):
            self.outage, self._relief = self.outage[kept], self._relief[kept]
            self._constant, self._idle = self._constant[kept], self._idle[kept]
            self.slot = {outage: slot for slot, outage in enumerate(dict.fromkeys(self.outage.tolist()))}

    def _terms(self, outage: Ints, relief: Floats, load_mw: Floats) -> tuple[Floats, Floats, Floats]:
        """The relief for each MW of output or of a DC line, of reserve, and of less load."""
        scope, links = self._scope, self._scope.network.links
        by_unit = relief[:, scope.network.units.bus] * scope.survives[outage]
        by_link = (
            relief[:, links.to_bus] * (1 - links.loss_rate) - relief[:, links.from_bus]
        ) * scope.link_on[outage]
        by_load = np.where(
            scope.has_load & (load_mw > 0), relief.clip(max=1), relief
        )  # it could be shed instead
        return np.hstack([by_unit, by_link]), (OUTWARD * by_unit[:, None]).clip(0), by_load
