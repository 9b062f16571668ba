"""DC flows after all outages at once, and the screen that passes most of them without a program."""

from functools import lru_cache

import numpy as np

from gridclear.plugin import DcGrid
from gridclear.toolkit import Flags, Floats, Ints, outage_factors
from gridclear_rules.reserve.correction import TOLERANCE_MW, Corrector
from gridclear_rules.reserve.scope import Point, Scope

LARGEST_FACTOR = 1e4
"""Beyond it, as for a branch without reactance, an outage factor is mostly rounding."""

MOST_KEPT_CORRECTORS = 400

BATCH_FLOWS = 100_000
"""Outages are screened in batches of about this many flows, which stay in the processor's cache."""


class DcOutages:
    """The intact grid's factors serve a single branch. A bridge needs none: once balanced, it is idle."""

    def __init__(self, scope: Scope, references: Ints, movable: Flags) -> None:
        network, branches = scope.network, scope.network.branches
        self.scope, self.movable, self.grid = scope, movable, DcGrid(network, references)
        opened = self._opened = [outage.of("branch") for outage in scope.outages]
        self.lost = np.array([each[0] if len(each) == 1 else 0 for each in opened], np.int64)
        single = np.flatnonzero([len(each) == 1 for each in opened])
        # By bus and branch. One product with these serves many outages, where each would take a solve.
        self._flow_per_mw = np.ascontiguousarray(self.grid.shift_factors(np.arange(len(branches))).T)
        self.factors = np.zeros((len(scope), len(branches)))
        if len(single):
            found = outage_factors(network, np.arange(len(branches)), self.lost[single], self._flow_rows)
            self.factors[single[~found.islanding]] = found.factors.T[~found.islanding]
        inexact = ~(np.abs(self.factors).max(axis=1, initial=0) < LARGEST_FACTOR)
        self.factors[inexact] = 0
        self._shifts_flow = self.factors.any(axis=1)
        self.own_grids = {
            outage: DcGrid(after.network, after.network.references())
            for outage, after in enumerate(scope.after)
            if inexact[outage] or len(opened[outage]) > 1
        }
        self._rating_mw = np.where(branches.in_service, branches.emergency_rating, np.inf)
        self._island = np.array([after.island for after in scope.after], np.int64).reshape(scope.lit.shape)
        self._batch = max(1, BATCH_FLOWS // max(len(branches), 1))
        self._islands = int(self._island.max(initial=0)) + 1
        self._opens_a_loop = (
            (self._island == network.island).all(axis=1)
            & (scope.survives == scope.intact.online).all(axis=1)
            & (scope.link_on == network.links.in_service).all(axis=1)
            & scope.lit.all(axis=1)
            & ~np.isin(np.arange(len(scope)), list(self.own_grids))
        )
        self.corrector = lru_cache(MOST_KEPT_CORRECTORS)(self._corrector)

    def _flow_rows(self, branches: Ints) -> Floats:
        """By branch and bus, but stored by bus, since LODFs take whole columns."""
        return self._flow_per_mw.take(branches, axis=1).T

    def _corrector(self, outage: int) -> Corrector:
        return Corrector(self.scope, outage, _DcOutage(self, outage), self.movable)

    def limit_mw(self, outages: Ints) -> Floats:
        """By outage and branch. One that is open or dark has none."""
        lit = self.scope.lit[outages][:, self.scope.network.branches.from_bus]
        limit_mw = np.where(lit, self._rating_mw, np.inf)
        for row, outage in enumerate(outages.tolist()):
            limit_mw[row, self._opened[outage]] = np.inf
        return limit_mw

    def screen(
        self, outages: Ints, point: Point, reserve_mw: Floats, start_mw: Floats
    ) -> tuple[Floats, Floats]:
        """Try moves near `start_mw`, with the rest of each island's balance shared by the reserve left.

        Gives those moves, and for each outage by how many MW they fail; 0 or less if they hold.
        """
        intact_mw = self.scope.intact_injection_mw(point)
        flow_mw = self.grid.flows_mw(intact_mw)
        move_mw, miss_mw = np.zeros(start_mw.shape), np.zeros(len(outages))
        # Most outages only open a loop. They change no injection, and so share the flows of the intact grid.
        is_balanced = np.abs(np.bincount(self.scope.network.island, intact_mw)).sum() < TOLERANCE_MW
        is_still = self._opens_a_loop[outages] & ~start_mw.any(axis=1) & is_balanced
        for rows in _batches(is_still, self._batch):
            after_mw = self.factors[outages[rows]]
            after_mw *= flow_mw[self.lost[outages[rows]], None]
            after_mw += flow_mw
            miss_mw[rows] = _largest_excess(after_mw, self._rating_mw)
        for rows in _batches(~is_still, self._batch):
            injection_mw = self.scope.injections_mw(point, outages[rows])
            move_mw[rows], unmet_mw = self._balancing(outages[rows], injection_mw, reserve_mw, start_mw[rows])
            after_mw = self._flows_mw(outages[rows], injection_mw - intact_mw, move_mw[rows], flow_mw)
            for row in np.flatnonzero([outage in self.own_grids for outage in outages[rows].tolist()]):
                moved_mw = injection_mw[row] + self.scope.by_bus(move_mw[rows[row], None])[0]
                after_mw[row] = self.own_grids[outages[rows[row]]].flows_mw(moved_mw)
            miss_mw[rows] = np.maximum(unmet_mw, _largest_excess(after_mw, self.limit_mw(outages[rows])))
        return move_mw, miss_mw - TOLERANCE_MW

    def _balancing(
        self, outages: Ints, injection_mw: Floats, reserve_mw: Floats, start_mw: Floats
    ) -> tuple[Floats, Floats]:
        """The moves, and by outage the MW that they leave unbalanced."""
        scope, count, islands = self.scope, len(outages), self._islands
        up_mw, down_mw = reserve_mw[:, None] * scope.survives[outages]
        move_mw = np.minimum(np.maximum(start_mw, -down_mw), up_mw)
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
        unmet_mw = np.abs(short_mw - share * all_room_mw).reshape(count, islands).sum(axis=1)
        return move_mw + share[at] * room_mw, unmet_mw

    def _flows_mw(self, outages: Ints, change_mw: Floats, move_mw: Floats, before_mw: Floats) -> Floats:
        """Each outage changes the injections of a few buses of its own, and all move the same few units."""
        moved, changed = np.flatnonzero(move_mw.any(axis=0)), np.flatnonzero(change_mw.any(axis=0))
        buses = np.concatenate([self.scope.network.units.bus[moved], changed])
        flow_mw: Floats = np.hstack([move_mw[:, moved], change_mw[:, changed]]) @ self._flow_per_mw[buses]
        flow_mw += before_mw
        rows = np.flatnonzero(self._shifts_flow.take(outages))
        flow_mw[rows] += self.factors[outages[rows]] * flow_mw[rows, self.lost[outages[rows]], None]
        return flow_mw


def _batches(chosen: Flags, size: int) -> list[Ints]:
    positions = np.flatnonzero(chosen)
    return [positions[first : first + size] for first in range(0, len(positions), size)]


def _largest_excess(flow_mw: Floats, limit_mw: Floats) -> Floats:
    """By row. It works in `flow_mw`."""
    np.abs(flow_mw, out=flow_mw)
    flow_mw -= limit_mw
    largest: Floats = flow_mw.max(axis=1, initial=0)
    return largest


class _DcOutage:
    """One of them, as a `LinearOutage`."""

    def __init__(self, outages: DcOutages, outage: int) -> None:
        island, lit = outages.scope.after[outage].island, outages.scope.lit[outage]
        self.balances, self.limit_mw = (
            (np.unique(island[lit])[:, None] == island) * 1.0,
            outages.limit_mw(np.array([outage]))[0],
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
