"""Placing the times and period numbers of tables on a run's clock."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Literal

import numpy as np

from gridclear.arrays import Floats, Ints
from gridclear.formats.tables.clock_changes import Series
from gridclear.formats.tables.table import Table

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

    def as_times(self, stamps: Stamps) -> Ints:
        """Microseconds since 1970."""
        if stamps.kind == "time":
            return stamps.values
        return (self.start - EPOCH) // MICROSECOND + stamps.values * (self.dispatch_seconds * 10**6)

    def in_periods(self, stamps: Stamps) -> Floats:
        """Dispatch periods since the start, with fractions."""
        if stamps.kind == "period":
            return stamps.values.astype(float)
        return (stamps.values - (self.start - EPOCH) // MICROSECOND) / (self.dispatch_seconds * 1e6)


def row_times(table: Table, series: Ints, start: datetime, dispatch_seconds: int) -> Floats:
    """In dispatch periods since the start. A row without a time holds from before any other."""
    when = np.full(len(table), -np.inf)
    for layer, rows in table.layers():
        dated = np.flatnonzero(np.array(layer.text("time" if "time" in layer else "period")) != "")
        if len(dated):
            stamps = Stamps.read(layer.only(dated), series[rows[dated]])
            when[rows[dated]] = Timeline(start, dispatch_seconds).in_periods(stamps)
    return when


def first_periods(when: Floats) -> Ints:
    """The first dispatch period that begins at each time or after it."""
    periods: Ints = np.ceil(when.clip(0)).astype(np.int64)
    return periods
