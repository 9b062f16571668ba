"""The headroom that governors and stores can answer a fall in frequency with."""

from functools import partial

import numpy as np

from gridclear.arrays import Flags, Floats
from gridclear.market.frequency import Frequency
from gridclear.market.frequency_check import governor_room_mw
from gridclear.model.blocks import Rank
from gridclear.model.expression import Expression
from gridclear.model.model import Model
from gridclear.model.parts.storage import gain_mw
from gridclear.model.solved import Solved


class GovernorRoom:
    """`response` is MW by interval and unit."""

    def __init__(self, model: Model, frequency: Frequency) -> None:
        units, status, self._asked_mw = model.auction.network.units, model.status, frequency.response_mw
        self._responds = responds = (self._asked_mw > 0) & (status.has_terms | (status.constant > 0))
        self.response = response = model.add_variables(
            "frequency_response", "unit", upper=self._asked_mw, where=responds, size=np.inf
        )
        # Where a governor's own limit is below the unit's, headroom is taken along the chord.
        with np.errstate(invalid="ignore", divide="ignore"):
            share = (frequency.machines.pmax * frequency.base_mva - units.min_mw) / (
                units.max_mw - units.min_mw
            )
        self._share = np.where(share < 1, share.clip(0.001), 1)
        self.high_mw = high_mw = self._highest_mw(model)
        add_rows = partial(model.add_rows, gives_way=Rank.HEADROOM, auxiliary=True, reported_by_part=True)
        has_limit = responds & np.isfinite(high_mw)
        highest = model.output + response / self._share
        capacity = np.where(has_limit, high_mw, 0) * status
        self._out_of_reach = _beside_starts_and_stops(model, high_mw, has_limit)
        usually, if_brief = self._out_of_reach
        add_rows("response_room", highest <= capacity - usually, where=has_limit)
        add_rows("response_at_start", highest <= capacity - if_brief, where=if_brief.has_terms)
        is_implied = self._asked_mw >= (high_mw - model.range_mw[0]) * self._share
        is_switched = responds & status.has_terms & ~is_implied
        add_rows("response_droop", response <= self._asked_mw * status, where=is_switched)

        # Within a single interval, a store's availability already counts its energy.
        self._backed: list[Expression] = []  # the most output that a store's energy keeps up
        if (storage := model.auction.storage) and "level" in model.columns.index:
            level, gain = Expression.of_columns(model.columns.index["level"]), gain_mw(model)
            lasts = min(frequency.sustain_hours / model.auction.hours, 1.0)  # of an interval
            self._stores, raised = storage.unit, (model.output + response)[:, storage.unit]
            # It holds least as the interval's first dispatch period begins, or else its last.
            for number, still_to_come in enumerate(sorted({1.0, lasts})):
                self._backed.append((level - gain * still_to_come) * (storage.discharge_efficiency / lasts))
                relation = raised <= self._backed[-1]
                add_rows(f"response_energy:{number}", relation, where=responds[:, storage.unit])

    def update(self, model: Model) -> bool:
        high_mw, rows = self._highest_mw(model), model.rows.index["response_room"]
        if model.has_integers or (np.isfinite(high_mw) != np.isfinite(self.high_mw)).any():
            return False
        self.high_mw = high_mw
        model.rows.bounds[1, rows[rows >= 0]] = (high_mw - model.output.constant)[rows >= 0]
        return True

    def held_mw(self, solved: Solved) -> Floats:
        """The most that `response` could be at this dispatch. Where it has no price, it may be less."""
        status = solved.value(solved.model.status)
        room_mw = np.where(status > 0, self.high_mw, 0) * status - solved.value(solved.model.output)
        room_mw -= self._out_of_reach_mw(solved)
        held: Floats = np.minimum(room_mw * self._share, self._asked_mw * status).clip(0) * self._responds
        for backed in self._backed:
            left_mw = solved.value(backed - solved.model.output[:, self._stores]).clip(0)
            held[:, self._stores] = np.minimum(held[:, self._stores], left_mw)
        return held

    def most_mw(self, solved: Solved) -> Floats:
        """The output that each unit could be taken to."""
        most_mw = self.high_mw - self._out_of_reach_mw(solved)
        for backed in self._backed:
            most_mw[:, self._stores] = np.minimum(most_mw[:, self._stores], solved.value(backed))
        return most_mw

    def _out_of_reach_mw(self, solved: Solved) -> Floats:
        mw: Floats = np.maximum(*map(solved.value, self._out_of_reach))
        return mw

    def _highest_mw(self, model: Model) -> Floats:
        room_mw = np.array([governor_room_mw(units) for units in model.auction.availability])
        high_mw: Floats = np.maximum(room_mw, model.range_mw[1])
        return high_mw


def _beside_starts_and_stops(model: Model, high_mw: Floats, where: Flags) -> tuple[Expression, Expression]:
    """MW of capacity that real time withholds from a unit that has just started, or is ramping down to stop.

    A unit that can run for a single interval may do both at once, so its start is in the second expression.
    """
    if not (switching := model.switching):
        return model.status * 0, model.status * 0
    where, last = where & switching.units, model.intervals - 1
    high_mw, is_brief = np.where(where, high_mw, 0), switching.min_up == 1
    at_start = model.start * (high_mw - switching.start_mw).clip(0) * where
    # By lag, interval and unit. Within the minimum up time, one start or stop excludes any other.
    lag = np.arange(model.intervals)[:, None, None]
    stop_at = lag[..., 0] + np.arange(model.intervals) + 1
    counts = where & (stop_at <= last)[..., None] & (lag < np.maximum(switching.min_up - 1, 1))
    counts &= switching.is_available[stop_at.clip(max=last)]  # an outage needs no ramp
    descent_mw = lag * np.minimum(model.auction.ramp_down_mw, high_mw)
    lost_mw = np.where(counts, high_mw - switching.stop_mw - descent_mw, 0).clip(0)
    lags = max(1, int(lost_mw.any(axis=(1, 2)).sum()))
    before_stop = (model.stop[stop_at[:lags].clip(max=last)] * lost_mw[:lags]).sum(axis=0)
    return before_stop + at_start * ~is_brief, at_start * is_brief
