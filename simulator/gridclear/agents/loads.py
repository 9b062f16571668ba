"""Fixed demand at all buses: what it is, and what is forecast."""

from dataclasses import dataclass

import numpy as np

from gridclear.arrays import Floats, FrozenArrays, Ints
from gridclear.network.tables import Buses

FORECAST_STREAM, DAY_AHEAD_STREAM = 0, 3


@dataclass(frozen=True, eq=False)
class DemandSeries(FrozenArrays):
    row: Ints  # by period: the row of the arrays below that holds in it
    scale: Floats  # by row: multiplies the case's load at the buses that are not named
    named_buses: Ints
    named_mw: Floats  # by row and named bus
    loss_mw: Floats  # by row
    responsive_share: float = 0.0  # of each bus's demand: it bids, and so is not fixed
    forecast: "DemandSeries | None" = None  # if not these very values


@dataclass(frozen=True)
class ForecastError:
    """Standard deviations, as shares of demand: one draw a period for all buses, and one for each."""

    system: float
    bus: float
    seed: int


class LoadFleet:
    def __init__(self, buses: Buses, series: DemandSeries, error: ForecastError) -> None:
        self._series, self._error = series, error
        self._load_mw, self._load_mvar = buses.load_mw * buses.in_service, buses.load_mvar * buses.in_service
        self.shunt_mw = buses.shunt_mw * buses.in_service
        self._by_number = np.argsort(np.argsort(buses.number))  # so that draws do not follow row order

    def actual(self, period: int) -> tuple[Floats, Floats]:
        """MW and Mvar by bus."""
        return self._from(self._series, period)

    def expected(self, period: int) -> tuple[Floats, Floats]:
        """The forecast from further ahead."""
        return self.forecast(period, self._from(self._series.forecast or self._series, period))

    def day_ahead(self, period: int) -> tuple[Floats, Floats]:
        """With draws of its own, or that market would know real time's error."""
        return self.forecast(
            period, self._from(self._series.forecast or self._series, period), DAY_AHEAD_STREAM
        )

    def _from(self, series: DemandSeries, period: int) -> tuple[Floats, Floats]:
        """A named bus keeps the case's power factor."""
        row, named = series.row[period], series.named_buses
        mw, mvar = self._load_mw * (scale := series.scale[row]), self._load_mvar * scale
        if len(named):
            mw[named], filed = series.named_mw[row], self._load_mw[named]
            mvar[named] = np.divide(
                self._load_mvar[named] * mw[named], filed, out=mvar[named], where=filed != 0
            )
        if self._series.responsive_share:
            fixed = 1 - self._series.responsive_share * (mw > 0)
            return mw * fixed, mvar * fixed
        return mw, mvar

    def forecast(
        self, period: int, actual: tuple[Floats, Floats] | None = None, stream: int = FORECAST_STREAM
    ) -> tuple[Floats, Floats]:
        """Draws depend on the seed and the period alone, so every rule and schedule sees the same ones."""
        mw, mvar = actual or self.actual(period)
        error = self._error
        if not error.system and not error.bus:
            return mw, mvar
        random = np.random.default_rng([error.seed, stream, period])
        factor: Floats | float = 1 + error.system * random.standard_normal()
        if error.bus:
            factor = factor + error.bus * random.standard_normal(len(mw))[self._by_number]
        factor = np.maximum(factor, 0)
        return mw * factor, mvar * factor

    def loss_mw(self, periods: range) -> Floats:
        return self._series.loss_mw[self._series.row[periods.start : periods.stop]]
