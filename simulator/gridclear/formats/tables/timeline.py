"""Placing the times and period numbers of tables on a run's clock."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Literal

import numpy as np

from gridclear.arrays import Floats, Ints
from gridclear.formats.tables.table import Table
from gridclear.formats.tables.table_times import Series

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
MICROSECOND = timedelta(microseconds=1)


@dataclass(frozen=True)
class Stamps:
    """A table's `time` in microseconds since 1970, or its `period` counted from 0."""

    kind: Literal["time", "period"]
    values: Ints

    @staticmethod
    def read(table: Table, series: Series | None = None, one_row_each: bool = False) -> "Stamps":
        if "time" in table:
            return Stamps("time", table.times("time", series, one_row_each))
        periods = np.nan_to_num(table.numbers("period", whole=True), nan=1).clip(1, 1e9)
        return Stamps("period", periods.astype(np.int64) - 1)

    def first_time(self) -> datetime | None:
        return EPOCH + int(self.values.min()) * MICROSECOND if self.kind == "time" else None


@dataclass(frozen=True)
class Timeline:
    start: datetime
    dispatch_seconds: int

    def in_periods(self, stamps: Stamps) -> Floats:
        """Dispatch periods since the start, with fractions."""
        if stamps.kind == "period":
            return stamps.values.astype(float)
        return (stamps.values - (self.start - EPOCH) // MICROSECOND) / (self.dispatch_seconds * 1e6)
