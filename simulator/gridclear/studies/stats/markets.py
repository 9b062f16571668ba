"""The markets of a stored run, and their tables read side by side, a block of periods at a time."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from gridclear.arrays import Floats
from gridclear.engine.scenario import REAL_TIME
from gridclear.market.clearing import PARTS
from gridclear.results import series
from gridclear.settlement.rule import DEFAULT_SETTLEMENT
from gridclear.studies.stored.run import StoredRun


class Market(NamedTuple):
    """Real time, or a stage that settles."""

    name: str = REAL_TIME
    step: int = 1  # dispatch periods in one of its intervals
    every: int = 1  # dispatch periods from one clearing to the next
    pays_prices: bool = True  # and not the cost of a re-dispatch

    def table(self, name: str) -> str:
        return name if self.name == REAL_TIME else f"{self.name}/{name}"

    def column(self, name: str) -> str:
        return name if self.name == REAL_TIME else f"{self.name}_{name}"


def settling_stages(run: StoredRun) -> list[Market]:
    """In the order in which they clear at one instant."""
    return [
        Market(stage.name, stage.periods_per_interval, stage.every_periods, stage.paid == "price")
        for stage in run.scenario.stages
        if stage.settles and _posts_prices(run)
    ]


def _posts_prices(run: StoredRun) -> bool:
    """Under a rule such as pay-as-bid no stage sells anything. The money tells, as a plug-in may be gone."""
    manifest = run.results.manifest
    if manifest["settings"]["market"]["settlement"] == DEFAULT_SETTLEMENT:
        return True
    items = [f"{stage.name}_{part}" for stage in run.scenario.stages for part in PARTS]
    return any(paid.get(item) for paid in manifest["summary"]["paid_by_item"].values() for item in items)


class Cursor:
    """Goes forward through a table, and holds little more than one of its files."""

    def __init__(self, run: StoredRun, market: Market, table: str, columns: Sequence[str]) -> None:
        """A column that the table lacks is left out."""
        results, name, self._step = run.results, market.table(table), market.step
        self.columns = [column for column in columns if series.has_column(results, name, column)]
        self._parts = series.parts(results, name, ["time", *self.columns])
        self._clock = run.scenario.clock
        self._held: pa.Table | None = None
        self._period = np.zeros(0, np.int64)  # of each row that is held

    def rows(self, periods: range) -> dict[str, Any]:
        """Columns of the intervals that overlap these periods, with the `period` in which each starts."""
        while not len(self._period) or self._period[-1] < periods.stop:
            if not self._read_on():
                break
        first, end = np.searchsorted(self._period, [periods.start - periods.start % self._step, periods.stop])
        if self._held is None:
            return {"period": self._period}
        self._held, self._period = self._held.slice(first), self._period[first:]
        found = {column: self._held[column].slice(0, end - first).to_numpy() for column in self.columns}
        return found | {"period": self._period[: end - first]}

    def by_period(self, periods: range) -> dict[str, Floats]:
        """By dispatch period and element, of a table that has every element in every interval.

        Empty if the table is.
        """
        rows = self.rows(periods)
        if not len(rows.pop("period")):
            return {}
        interval = np.array(periods) // self._step - periods.start // self._step
        return {column: values.reshape(interval[-1] + 1, -1)[interval] for column, values in rows.items()}

    def _read_on(self) -> bool:
        if (part := next(self._parts, None)) is None:
            return False
        microseconds = part["time"].cast(pa.int64()).to_numpy() - round(self._clock.start.timestamp() * 1e6)
        self._period = np.concatenate([self._period, microseconds // (self._clock.dispatch_seconds * 10**6)])
        self._held = part if self._held is None else pa.concat_tables([self._held, part])
        return True
