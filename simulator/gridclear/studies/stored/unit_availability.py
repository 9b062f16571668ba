"""What weather, stored energy and commitment left of the units in a stored run."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from gridclear.engine.plans import Orders
from gridclear.engine.scenario import Scenario
from gridclear.engine.state import State
from gridclear.engine.unit_availability import as_dated
from gridclear.market.auction import Availability
from gridclear.results.seams import StoredSeams
from gridclear.studies.results import Results

PERIODS_AT_ONCE = 288


class StoredUnits:
    def __init__(self, results: Results, scenario: Scenario, seams: StoredSeams) -> None:
        self._results, self._scenario, self._seams = results, scenario, seams
        self._block: tuple[int, list[Any]] = -1, []

    def availability(self, period: int) -> Availability:
        first = period - period % PERIODS_AT_ONCE
        if self._block[0] != first:
            self._block = (
                first,
                self._read("dispatch", first, first + PERIODS_AT_ONCE, "online", "min_mw", "max_mw"),
            )
        online, min_mw, max_mw = (values[period - first] for values in self._block[1])
        units = Availability(online, min_mw, max_mw, self._scenario.units.withheld_mw)
        return replace(units, inflow_mw=as_dated(self._scenario, units, range(period, period + 1)).inflow_mw)

    def carry_to(self, state: State, as_units_ran: bool = False) -> None:
        """Give a state its stored energy, its commitment and the binding part of the main stage's plan.

        What real-time commitment had added to that plan is not stored. With `as_units_ran`, the units that
        went on to run within the look-ahead stand in for it.
        """
        period, hours, timing = state.period, self._scenario.clock.hours, self._scenario.main_stage
        if period and state.storage:
            (stored_mwh,) = self._read("dispatch", period - 1, period, "stored_mwh")
            stored_mwh = self._seams.carried(period, "stored_mwh", stored_mwh[0])
            state.storage = replace(state.storage, stored_mwh=stored_mwh[state.storage.unit])
        if not timing or not (status := state.status):
            return
        remembered = math.ceil(max(status.min_up_hours.max(), status.min_down_hours.max()) / hours) + 1
        since = max(period - remembered, 0)
        for done, online in enumerate(self._read("dispatch", since, period, "online")[0], since + 1):
            status = self._seams.status(done, status.after(online, hours))
        first = period - period % timing.every_periods
        (online,) = self._read(f"{timing.name}/dispatch", first, first + timing.every_periods, "online")
        ordered = online.repeat(timing.periods_per_interval, 0)
        if as_units_ran:
            end = min(period + self._scenario.real_time.lookahead + 1, first + len(ordered))
            (ran,) = self._read("dispatch", period, end, "online")
            ordered[period - first :][: len(ran)] |= ran
        state.status, state.orders = status, Orders.of(first, first, ordered)
        if equipment := state.equipment:
            is_idle = status.switchable & equipment.online & ~status.on & (status.held_hours == 0)
            state.availability = replace(state.availability, may_start=is_idle & ~state.availability.online)

    def _read(self, table: str, first: int, end: int, *columns: str) -> list[Any]:
        """Each column by time and unit."""
        time, units = self._scenario.clock.time, len(self._scenario.units.name)
        rows = self._results.table(
            table, list(columns), [("time", ">=", time(first)), ("time", "<", time(end))]
        )
        return [np.asarray(rows[column]).reshape(-1, units) for column in columns]
