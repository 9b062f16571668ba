"""A run's periods, cut into the days, months or years of its time zone."""

from collections.abc import Iterator
from datetime import date, datetime, time, timedelta

import numpy as np

from gridclear.engine.clock import Clock

SPANS = ("day", "month", "year")
BLOCK_VALUES = 150_000


class Calendar:
    """Without `every`, the run is one span. A period belongs to the span in which it starts."""

    def __init__(self, clock: Clock, periods: int, every: str | None) -> None:
        self.periods = periods
        self.starts: list[datetime] = []
        self._spans: list[range] = [] if every else [range(periods)]
        first = 0
        while every and first < periods:
            start, end = (
                datetime.combine(day, time(), clock.zone) for day in _bounds(clock.time(first).date(), every)
            )
            periods_before_end = -((clock.start - end) // timedelta(seconds=clock.dispatch_seconds))
            self.starts.append(start)
            self._spans.append(range(first, min(max(periods_before_end, first + 1), periods)))
            first = self._spans[-1].stop
        self.hours = np.array([len(span) for span in self._spans]) * clock.hours

    def __len__(self) -> int:
        return len(self._spans)

    def blocks(self, elements: int) -> Iterator[tuple[int, range]]:
        """Periods in order, each block within one span and small enough to hold for so many elements."""
        most = max(BLOCK_VALUES // max(elements, 1), 1)
        for index, span in enumerate(self._spans):
            for first in range(0, len(span), most):
                yield index, span[first : first + most]


def _bounds(day: date, every: str) -> tuple[date, date]:
    """The first day of the span that holds `day`, and that of the next."""
    if every == "day":
        return day, day + timedelta(days=1)
    if every == "month":
        return day.replace(day=1), date(day.year + day.month // 12, day.month % 12 + 1, 1)
    return date(day.year, 1, 1), date(day.year + 1, 1, 1)
