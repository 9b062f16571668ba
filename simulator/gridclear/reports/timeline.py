"""The time axis of a schedule's charts."""

from datetime import datetime, timedelta, timezone, tzinfo
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from gridclear.arrays import Ints
from gridclear.reports import plots
from gridclear.reports.downsampling import Bins
from gridclear.results import series
from gridclear.results.reader import ResultsReader

MOST_PRICES, MOST_MEANS = 3000, 700
UNITS = {"day": 86400, "hour": 3600, "minute": 60, "second": 1}
ROUND_SECONDS = [60 * each for each in (1, 5, 10, 15, 30, 60, 120, 180, 240, 360, 720, 1440, 10080)]


class Timeline:
    """Times are local. In a short run over a clock change they keep one offset, lest an hour come twice."""

    def __init__(self, results: ResultsReader, schedule: str = "") -> None:
        time = results.manifest["settings"]["time"]
        stamps = series.period_column(results, "time", f"{schedule}/periods".lstrip("/"))
        self._seconds = stamps.astype("datetime64[s]").astype(np.int64)
        self.periods, self.zone = len(stamps), ZoneInfo(time["zone"])
        self.step = round(time["dispatch_minutes"] * 60)
        if schedule:
            span = self.step * results.manifest["progress"]["periods_done"]
            self.step = int(self._seconds[1] - self._seconds[0]) if self.periods > 1 else span
        self._clock: tzinfo = self.zone
        self._edges: dict[bytes, list[str]] = {}
        first, last = self.time(0), self.time(self.periods)
        if first.utcoffset() != last.utcoffset() and last - first < timedelta(days=60):
            self._clock = timezone(first.utcoffset() or timedelta())

    def time(self, period: int) -> datetime:
        return datetime.fromtimestamp(int(self._seconds[0]) + period * self.step, self._clock)

    def periods_at(self, stamps: Any) -> Ints:
        periods: Ints = np.searchsorted(self._seconds, stamps.astype("datetime64[s]").astype(np.int64))
        return periods

    def place(self, time: datetime) -> str:
        """On the axis."""
        return time.astimezone(self._clock).replace(tzinfo=None).isoformat(" ", "seconds")

    def label(self, period: int) -> str:
        time = self.time(period).astimezone(self.zone)
        is_repeated = time.utcoffset() != time.replace(fold=1 - time.fold).utcoffset()
        text = f"{time:%Y-%m-%d %H:%M:%S}".removesuffix(":00" if self.step % 60 == 0 else "")
        return text + (f" {time:%z}" if is_repeated else "")

    def bins(self, most: int) -> Bins:
        """At most so many, each a round length of time if one is near."""
        least = -(-self.periods // most)
        widths = (each // self.step for each in ROUND_SECONDS if each % self.step == 0)
        width = next((each for each in widths if least <= each <= 3 * least), least)
        return Bins(self.periods, width if least > 1 else 1)

    def pairs(self, most: int) -> Bins:
        """Bins for `swings` of at most so many points."""
        return self.bins(most if self.periods <= most else max(most // 2, 1))

    def edges(self, starts: Ints) -> list[str]:
        if (key := starts.tobytes()) not in self._edges:
            self._edges[key] = [self.place(self.time(each)) for each in (*starts.tolist(), self.periods)]
        return self._edges[key]

    def layout(self, y: dict[str, Any] | str, **more: Any) -> dict[str, Any]:
        span = [self.place(self.time(period)) for period in (0, self.periods)]
        return plots.layout(plots.axis(f"Time ({self._clock})", type="date", range=span), y, **more)

    def thinned(self, bins: Bins, how: str = "the mean") -> str:
        """A caption that says what was done, if anything."""
        return f"Each step is {how} of {self.length(bins)}." if bins.width > 1 else ""

    def swung(self, bins: Bins) -> str:
        return (
            f"Each {self.length(bins)} is drawn as its lowest and its highest value."
            if bins.width > 1
            else ""
        )

    def length(self, bins: Bins) -> str:
        seconds = bins.width * self.step
        unit, count = next((unit, seconds // size) for unit, size in UNITS.items() if seconds % size == 0)
        return f"{count} {unit}{'s' if count > 1 else ''}"
