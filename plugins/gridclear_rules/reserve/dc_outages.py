"""DC flows after all outages at once, and the screen that passes most of them without a program."""

from functools import lru_cache

import numpy as np

from gridclear.plugin import DcGrid
from gridclear.toolkit import Flags, Floats, Ints, outage_factors
from gridclear_rules.reserve.correction import TOLERANCE_MW, Corrector
from gridclear_rules.reserve.scope import Scope

LARGEST_FACTOR = 1e4
"""Beyond it, as for a branch without reactance, an outage factor is mostly rounding."""

MOST_KEPT_CORRECTORS = 400


class DcOutages:
    """The intact grid's factors serve a single branch. A bridge needs none: once balanced, it is idle."""

    def __init__(self, scope: Scope, references: Ints, movable: Flags) -> None:
        network, branches = scope.network, scope.network.branches
        self.scope, self.movable, self.grid = scope, movable, DcGrid(network, references)
        opened = [outage.of("branch") for outage in scope.outages]
        self.lost = np.array([each[0] if len(each) == 1 else 0 for each in opened], np.int64)
        single = np.flatnonzero([len(each) == 1 for each in opened])
        self.factors = np.zeros((len(scope), len(branches)))
        if len(single):
            found = outage_factors(
                network, np.arange(len(branches)), self.lost[single], self.grid.shift_factors
            )
            self.factors[single[~found.islanding]] = found.factors.T[~found.islanding]
        inexact = ~(np.abs(self.factors).max(axis=1, initial=0) < LARGEST_FACTOR)
        self.factors[inexact] = 0
        self.own_grids = {
            outage: DcGrid(after.network, after.network.references())
            for outage, after in enumerate(scope.after)
            if inexact[outage] or len(opened[outage]) > 1
        }
        self.limit_mw = np.where(
            scope.lit[:, branches.from_bus] & branches.in_service, branches.emergency_rating, np.inf
        )
        for outage, each in enumerate(opened):
            self.limit_mw[outage, each] = np.inf
        self._island = np.array([after.island for after in scope.after], np.int64).reshape(scope.lit.shape)
        self.corrector = lru_cache(MOST_KEPT_CORRECTORS)(self._corrector)

    def _corrector(self, outage: int) -> Corrector:
        return Corrector(self.scope, outage, _DcOutage(self, outage), self.movable)

    def screen(
        self, outages: Ints, injection_mw: Floats, reserve_mw: Floats, start_mw: Floats
    ) -> tuple[Floats, Floats]:
        """Try moves near `start_mw`, with the rest of each island's balance shared by the reserve left.

        Gives those moves, and for each outage by how many MW they fail; 0 or less if they hold.
        """
        scope, count = self.scope, len(outages)
        up_mw, down_mw = reserve_mw[:, None] * scope.survives[outages]
        move_mw = np.minimum(np.maximum(start_mw, -down_mw), up_mw)
        islands = int(self._island.max(initial=0)) + 1
        island = self._island[outages] + islands * np.arange(count)[:, None]
        at = island[:, scope.network.units.bus]

        def summed(where: Ints, mw: Floats) -> Floats:
            return np.bincount(where.ravel(), mw.ravel(), count * islands).astype(float, copy=False)

        short_mw = -summed(island, injection_mw) - summed(at, move_mw)
        room_mw = np.where(short_mw[at] > 0, up_mw, -down_mw) - move_mw
        all_room_mw = summed(at, room_mw)
        share = np.divide(short_mw, all_room_mw, out=np.zeros(len(short_mw)), where=all_room_mw != 0).clip(
            max=1
        )
        move_mw += share[at] * room_mw
        unmet_mw = np.abs(short_mw - share * all_room_mw).reshape(count, islands).sum(axis=1)
        excess_mw = (
            np.abs(self._flows_mw(outages, injection_mw + scope.by_bus(move_mw))) - self.limit_mw[outages]
        )
        return move_mw, np.maximum(unmet_mw, excess_mw.max(axis=1, initial=0)) - TOLERANCE_MW

    def _flows_mw(self, outages: Ints, injection_mw: Floats) -> Floats:
        flow_mw = self.grid.many_flows_mw(injection_mw)
        if flow_mw.size:
            flow_mw += self.factors[outages] * flow_mw[np.arange(len(outages)), self.lost[outages], None]
        for row in np.flatnonzero(np.isin(outages, list(self.own_grids))) if self.own_grids else ():
            flow_mw[row] = self.own_grids[outages[row]].flows_mw(injection_mw[row])
        return flow_mw


class _DcOutage:
    """One of them, as a `LinearOutage`."""

    def __init__(self, outages: DcOutages, outage: int) -> None:
        island, lit = outages.scope.after[outage].island, outages.scope.lit[outage]
        self.balances, self.limit_mw = (
            (np.unique(island[lit])[:, None] == island) * 1.0,
            outages.limit_mw[outage],
        )
        self._grid = outages.own_grids.get(outage, outages.grid)
        self._lost, self._factors, self._lit = outages.lost[outage], outages.factors[outage], lit

    def flows_mw(self, injection_mw: Floats) -> Floats:
        flow_mw = self._grid.flows_mw(injection_mw)
        return flow_mw + self._factors * flow_mw[self._lost] if len(flow_mw) else flow_mw

    def shift_factors(self, branches: Ints) -> Floats:
        rows = self._grid.shift_factors(np.append(branches, self._lost))
        factors: Floats = (rows[:-1] + self._factors[branches, None] * rows[-1]) * self._lit
        return factors
