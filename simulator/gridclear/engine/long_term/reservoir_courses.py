"""Stores in a long-term plan: how their levels are moved to price a departure, and their courses."""

import numpy as np

from gridclear.arrays import Floats
from gridclear.engine.long_term.horizon import Horizon
from gridclear.engine.long_term.parts import StoresByStep
from gridclear.engine.long_term.plans import DEPARTURES, WAYS, ReservoirPlan, rises
from gridclear.market.budgets import sums_within
from gridclear.market.storage import Storage
from gridclear.model import Solved


class ReservoirCourses:
    def __init__(self, horizon: Horizon, storage: Storage) -> None:
        self._horizon, self._storage, self._guides = horizon, storage, horizon.setup.guides
        self._inflow_mw = horizon.blocks.inflow_mw[:, storage.unit]
        # Levels are moved where the first window ends.
        self._moved_at = min(horizon.setup.window_periods, horizon.periods - 1)
        self.part = StoresByStep(
            storage, self._guides, horizon.step_of_block, horizon.weight, self._inflow_mw
        )

    def shifts(self, solved: Solved, dual: Floats) -> Floats:
        """By way, departure but the first, and row. A level stays between empty and full."""
        capacity_mwh, level_mwh = self._storage.capacity_mwh, self._levels(solved)[self._moved_at]
        moved_mwh = (level_mwh - WAYS[:, None, None] * DEPARTURES[1:, None] * capacity_mwh).clip(
            0, capacity_mwh
        )
        rows, shifts = (
            self.part.rows[self._horizon.step_of_period[self._moved_at]],
            np.zeros((*moved_mwh.shape[:2], len(dual))),
        )
        shifts[:, :, rows] = (moved_mwh - level_mwh) * self._guides / solved.model.auction.hours
        return shifts

    def hand_down(self, solved: Solved, duals: Floats) -> None:
        """`duals` is by way, departure and row."""
        if not self._guides.any():
            return
        horizon = self._horizon
        step = horizon.step_of_period[: horizon.reach + 1]
        values = -duals[:, :, self.part.rows]  # then by step and store
        horizon.state.reservoirs = ReservoirPlan(
            first_period=horizon.state.period,
            is_guided=self._guides,
            level_mwh=self._levels(solved)[: len(step)],
            least_mwh=self._least_levels(solved),
            value=values[0, 0, step],
            rise=np.moveaxis(rises(values[:, :, step[self._moved_at]]), 2, 0),
        )

    def _levels(self, solved: Solved) -> Floats:
        """By the start of each period, and store. Spill and standing loss are spread evenly over a step."""
        horizon, storage, step = self._horizon, self._storage, self._horizon.step_of_period
        gain_mw = (solved.value(self.part.gain) + self._inflow_mw)[horizon.block_of_period]
        by_store = np.broadcast_to(step[:, None], gain_mw.shape)
        gained_mwh = sums_within(by_store, gain_mw * horizon.scenario.clock.hours)
        share_gone = sums_within(by_store, np.ones(gain_mw.shape)) / np.bincount(step)[by_store]
        at_ends_mwh = np.vstack([storage.stored_mwh, solved.value(self.part.level)])
        lost_mwh = gained_mwh[np.diff(step, append=-1) != 0] - np.diff(at_ends_mwh, axis=0)
        levels = at_ends_mwh[step] + gained_mwh - share_gone * lost_mwh[step]
        return np.vstack([storage.stored_mwh, levels]).clip(0, storage.capacity_mwh)

    def _least_levels(self, solved: Solved) -> Floats:
        """By the start of each period within reach, and store. Beyond that, whole steps are taken at once."""
        horizon, storage, hours = self._horizon, self._storage, self._horizon.scenario.clock.hours
        charge_mw = -solved.model.possible_mw[0][:, storage.unit] * storage.charge_efficiency
        gain_mwh = (self._inflow_mw + charge_mw)[horizon.block_of_period] * hours
        first = np.union1d(np.arange(horizon.reach + 1), np.flatnonzero(np.diff(horizon.step_of_period)) + 1)
        first = first[first < horizon.periods]
        pieces = zip(np.add.reduceat(gain_mwh, first), np.diff(first, append=horizon.periods), strict=True)
        least = [storage.final_mwh]
        for gained_mwh, periods in reversed(list(pieces)):
            before_mwh = (least[-1] - gained_mwh) / storage.kept(periods * hours)
            least.append(before_mwh.clip(0, storage.capacity_mwh))
        return np.array(least[::-1])[: horizon.reach + 1]
