"""What a report asks of the studies `stats` and `explain`. They lie above it, so they are handed in."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol

from gridclear.market.rule import Share
from gridclear.results.reader import ResultsReader

Columns = dict[str, Any]
"""Each by group. The column that is named for the grouping holds the groups' names."""


class Explained(Protocol):
    @property
    def lmp(self) -> float: ...

    @property
    def parts(self) -> Mapping[str, float]: ...

    @property
    def reference_bus(self) -> int | None: ...

    @property
    def shares(self) -> Sequence[Share]:
        """An amount that was not worked out is NaN."""

    def _causes(self) -> list[str]: ...


class Analysis(Protocol):
    """Of one market run."""

    node_names: dict[int, str]
    """Of pricing nodes, by bus number."""

    def stats(self, by: str) -> Columns:
        """Over the whole run. By unit, it also has `fuel`, `technology`, `bus` and `storage_mwh`."""

    def divides(self, by: str) -> bool:
        """Whether that grouping says more than the whole, or its single members, would."""

    def explain(self, market: str, bus: int, period: int) -> Explained:
        """Real time's or the day-ahead price, at a bus position, in a dispatch period counted from 0."""


Analyse = Callable[[ResultsReader], Analysis]
"""Raises InputError if the run cannot be rebuilt from its copy of the inputs."""
