"""What a run knows of later periods: forecasts, weather and requirements; and which units are switched."""

from collections.abc import Callable, Collection
from dataclasses import replace

import numpy as np

from gridclear.agents.bidders import OfferBook
from gridclear.agents.loads import DemandSeries
from gridclear.agents.series import Series, Weather
from gridclear.agents.units import UnitFleet
from gridclear.arrays import Floats
from gridclear.formats.names import Names
from gridclear.formats.scenario.demand import is_whole, layered_demand, read_demand_layers, with_columns_of
from gridclear.formats.scenario.likely_units import doubt_series
from gridclear.formats.scenario.series import on_periods, read_columns
from gridclear.formats.tables import columns
from gridclear.formats.tables.sheet import column_name
from gridclear.formats.tables.table import Table
from gridclear.formats.tables.timeline import Timeline
from gridclear.network.tables import Buses, Units

OpenTables = Callable[[columns.Layout], list[Table]]  # the user's own, and then that of a data set


class SeriesReader:
    """Series cover the run's `periods`, and up to `ahead` more."""

    def __init__(
        self,
        open_tables: OpenTables,
        timeline: Timeline,
        periods: int,
        ahead: int,
        hold_gaps: bool,
        notes: list[str],
    ) -> None:
        self._open, self._placing, self._hold_gaps, self._notes = (
            open_tables,
            (timeline, periods, ahead),
            hold_gaps,
            notes,
        )
        self.horizon = periods + ahead  # that all cover
        self.required: Collection[str] = ()  # the products that have a series, or might if it could be read

    def demand_forecast(
        self, names: Names, buses: Buses, actual: DemandSeries, is_laid_over: bool
    ) -> DemandSeries | None:
        """Where the user has added to a data set's demand, a bus without a forecast is as it turns out."""
        layers = read_demand_layers(self._open(columns.DEMAND_FORECAST), names, buses, self._hold_gaps)
        if not layers:
            return None
        series, _ = layered_demand(layers, *self._placing, self._notes)
        self.horizon = min(self.horizon, len(series.row))
        if is_laid_over and not is_whole(layers[0].timed.table, buses):
            return with_columns_of(series, actual, is_scaled=False, has_loss=False)
        return series

    def inflows(self, fleet: UnitFleet) -> Series | None:
        stores = [fleet.name[unit] for unit in fleet.storage.unit] if fleet.storage else []
        return self.read(columns.INFLOWS, stores)

    def weather(self, units: Units) -> Weather | None:
        """A unit that is in one of the two tables has that series for both."""
        generators = [name for name, most in zip(units.name, units.max_mw, strict=True) if most > 0]
        tables = [
            self.read(layout, generators, units.max_mw[units.max_mw > 0])
            for layout in (columns.AVAILABILITY, columns.AVAILABILITY_FORECAST)
        ]
        given = [series for series in tables if series]
        if not given:
            return None
        names = [name for name in generators if any(name in series.names for series in given)]
        position = {name: index for index, name in enumerate(units.name)}
        actual, forecast = _joined(given, names), _joined(given[::-1], names)
        return Weather(np.array([position[name] for name in names]), actual, forecast)

    def requirements(self, products: list[str], are_all: bool) -> tuple[Series, Series] | None:
        """As they turn out and as they are forecast. A product in one table has that series for both.

        Unless these are all the products, any other column may be that of a rule which is not at hand.
        """
        self.required = products
        layouts = (
            replace(each, others_unused=not are_all) for each in (columns.RESERVES, columns.RESERVES_FORECAST)
        )
        given = [series for layout in layouts if (series := self.read(layout, products))]
        self.required = names = [name for name in products if any(name in series.names for series in given)]
        return (_joined(given, names), _joined(given[::-1], names)) if given else None

    def read(
        self,
        layout: columns.Layout,
        names: list[str],
        full_mw: Floats | None = None,
        above_zero: bool = False,
    ) -> Series | None:
        """The columns that some of these names head. A value in % is a share of its name's `full_mw`."""
        found = []
        for table in self._open(
            layout.headed_by(map(column_name, names), () if full_mw is None else full_mw)
        ):
            named, rows = read_columns(table, names, self._hold_gaps, may_have_none=layout.others_unused)
            if full_mw is not None:
                doubt_series(table, [names[index] for index in named], rows.values, full_mw[named])
            if above_zero:
                fix = "Give the MW, or put the outage in the maintenance table."
                table.refuse_rows(rows.values.min(axis=1)[np.argsort(rows.order)] <= 0, "a value is 0.", fix)
            row, values, _ = on_periods(rows, *self._placing, self._notes)
            self.horizon = min(self.horizon, len(row))
            found.append(Series(tuple(names[index] for index in named), row, values))
        given = {name for series in found for name in series.names}
        return _joined(found, [name for name in names if name in given]) if found else None


def _joined(tables: list[Series], names: list[str]) -> Series:
    """Each name's column from the first table that has it."""
    if len(tables[0].names) == len(names):
        return tables[0]
    periods = min(len(series.row) for series in tables)
    rows, row = np.unique([series.row[:periods] for series in tables], axis=1, return_inverse=True)
    by_name = {
        name: series.values[kept, column]
        for series, kept in zip(tables[::-1], rows[::-1], strict=True)
        for column, name in enumerate(series.names)
    }
    return Series(tuple(names), row.ravel(), np.transpose([by_name[name] for name in names]))


def with_commitment(
    fleet: UnitFleet,
    units: Units,
    book: OfferBook,
    weather: Weather | None,
    has_market: bool,
    notes: list[str],
) -> UnitFleet:
    """A unit is switched only if running or switching costs it something, and only if there are stages."""
    terms = fleet.commitment
    assert terms
    stated = (
        terms.start_cost[-1] + terms.stop_cost + terms.min_up_hours + terms.min_down_hours > 0
    ) | np.isfinite(terms.notice_hours(in_real_time=True))
    if not has_market:
        if (stated & terms.switchable).any():
            notes.append(
                "All units stay on: start costs and minimum times count only with a [day_ahead] market."
            )
        return replace(fleet, commitment=None)
    is_steady = ~np.isin(np.arange(len(units)), weather.unit if weather else [])
    has_no_load = book.curves.fixed_cost + (book.fuels.burn.fixed_cost if book.fuels else 0) > 0
    switchable = terms.switchable & (stated | (is_steady & ((units.min_mw > 0) | has_no_load)))
    is_off = switchable & ~terms.on & np.isfinite(terms.hours)
    return replace(
        fleet,
        initial_mw=np.where(is_off, 0, fleet.initial_mw),
        commitment=replace(
            terms, switchable=switchable, fast_start=terms.fast_start & switchable, on=terms.on | ~switchable
        ),
    )
