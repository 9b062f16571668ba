"""How long a search over integers may go on, and who is told how it fares."""

import time
from collections.abc import Callable
from contextvars import ContextVar
from typing import NamedTuple

WORK_LIMIT = 60.0
ONE_UNIT = 3e8
"""Work is simplex iterations times the entries of the matrix. So many of those take about a second."""


class Standing(NamedTuple):
    gap: float | None  # None until there is a plan
    work: float
    work_limit: float


watcher: ContextVar[Callable[[Standing | None], None] | None] = ContextVar("watcher", default=None)
"""Called as a search goes on, and with None once it has ended."""


class Effort:
    """Work is counted, and not timed, so a search that it stops gives the same answer every time."""

    def __init__(self, work_limit: float = WORK_LIMIT, seconds: float | None = None) -> None:
        self.work_limit, self._seconds, self.work = work_limit, seconds, 0.0
        self.gap: float | None = None
        self._deadline: float | None = None
        self._watcher: Callable[[Standing | None], None] | None = None

    def begin(self) -> None:
        self.work, self.gap, self._watcher = 0.0, None, watcher.get()
        self._deadline = None if self._seconds is None else time.monotonic() + self._seconds
        self.spend(0, 0)

    def end(self) -> None:
        if self._watcher:
            self._watcher(None)

    def spend(self, iterations: float, entries: int) -> None:
        self.work += iterations * entries / ONE_UNIT
        if self._watcher:
            self._watcher(Standing(self.gap, self.work, self.work_limit))

    @property
    def seconds_left(self) -> float:
        return float("inf") if self._deadline is None else max(self._deadline - time.monotonic(), 0.0)

    @property
    def is_hopeless(self) -> bool:
        """For a search that has no plan yet."""
        return self.work > 10 * max(self.work_limit, WORK_LIMIT)

    @property
    def reached(self) -> str:
        """The limit that has been reached, or ""."""
        return "work limit" if self.work >= self.work_limit else "" if self.seconds_left else "time limit"
