"""What a long-term plan has besides the parts of a dispatch. Its intervals are blocks of unequal length."""

import numpy as np

from gridclear.arrays import Flags, Floats, Ints
from gridclear.market.storage import Storage
from gridclear.model import Kind, Model, Part, Rank
from gridclear.model.blocks import Places

LEVEL, BALANCE = "step_level", "step_balance"


class Weights(Part):
    """Each block's costs count by its length. It comes after the parts that cost a rate."""

    def __init__(self, weight: Floats) -> None:
        self._weight = weight

    def constraints(self, model: Model) -> None:
        columns, model.sheds_last = model.columns, True
        columns.cost = columns.cost * self._weight[columns.interval]


class StoresByStep(Part):
    """step_balance:  level at a step's end = what is kept of the level before + inflow - spill
                                    + charge efficiency * charge - discharge / discharge efficiency
    throughput:    a store gives at most its inflow and what it can hold, once a day

    Blocks are in no order within a step, so a level is bounded only at its end. A store that the plan does
    not guide has its final level at the end of every step. Energy that is missing costs half the cap.
    """

    def __init__(
        self, storage: Storage, is_guided: Flags, step: Ints, weight: Floats, inflow_mw: Floats
    ) -> None:
        """The last three are by block."""
        self._storage, self._is_guided, self._step = storage, is_guided, step
        self._weight, self._inflow_mw = weight, inflow_mw

    def constraints(self, model: Model) -> None:
        storage, hours, count = self._storage, model.auction.hours, len(self._storage.unit)
        charge, discharge = (
            model.add_variables(name, count, upper=np.abs(most_mw[:, storage.unit]))
            for name, most_mw in zip(("charge", "discharge"), model.possible_mw, strict=True)
        )
        model.add_rows(
            "store_output", model.output[:, storage.unit].equals(discharge - charge), gives_way=Rank.NEVER
        )
        steps = int(self._step[-1]) + 1
        last_block = np.searchsorted(self._step, np.arange(steps), side="right") - 1
        at = Places(last_block[:, None], np.tile(np.arange(count), (steps, 1)), count)
        step_hours = np.bincount(self._step, self._weight)[:, None] * hours
        inflow = np.add.reduceat(self._inflow_mw * self._weight[:, None], np.append(0, last_block[:-1] + 1))
        block, store = np.indices(charge.shape)
        given, taken = (
            (mw * self._weight[:, None])
            .reshape(-1)
            .summed_by((self._step[block] * count + store).ravel(), steps * count)
            for mw in (discharge / storage.discharge_efficiency, charge * storage.charge_efficiency)
        )
        self.gain = charge * storage.charge_efficiency - discharge / storage.discharge_efficiency
        has_final = ~self._is_guided | (np.arange(steps) == steps - 1)[:, None]
        capacity = storage.capacity_mwh / hours
        level = model.add_variables(
            LEVEL, at, lower=has_final * storage.final_mwh / hours, upper=capacity, size=np.inf
        )
        spill = model.add_variables("step_spill", at, kind=Kind.SHORTAGE)
        missing = model.add_variables(
            "step_missing", at, cost=model.auction.last_resort_price, kind=Kind.SHORTAGE
        )
        kept = np.array([np.broadcast_to(storage.kept(each), count) for each in step_hours.ravel()])
        change = inflow + (taken - given).reshape(steps, count) - spill + missing
        before = level.before(storage.stored_mwh / hours)
        self.rows = model.add_rows(BALANCE, level.equals(before * kept + change), at=at, gives_way=Rank.NEVER)
        most = inflow + capacity * np.maximum(step_hours / 24, 1)
        model.add_rows("throughput", given.reshape(steps, count) <= most, at=at, gives_way=Rank.NEVER)
        self.level = level * hours
