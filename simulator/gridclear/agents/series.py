"""Values that change over a run, such as what wind can give."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from gridclear.arrays import Floats, FrozenArrays, Ints


@dataclass(frozen=True, eq=False)
class Series(FrozenArrays):
    names: tuple[str, ...]  # by column
    row: Ints  # by period: the row of `values` that holds in it
    values: Floats

    def mean(self, periods: range) -> Floats:
        """By column."""
        mean: Floats = self.values[self.row[periods.start : periods.stop]].mean(axis=0)
        return mean

    def by_name(self, spans: Iterable[range]) -> dict[str, Floats]:
        """The mean over each span of periods."""
        return dict(zip(self.names, np.transpose([*map(self.mean, spans)]), strict=True))


@dataclass(frozen=True, eq=False)
class Weather(FrozenArrays):
    """The most that some units can give, as it turns out and as it is forecast."""

    unit: Ints  # by column
    actual: Series
    forecast: Series
