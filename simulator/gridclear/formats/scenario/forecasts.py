"""What a run knows of later periods: forecasts, weather, requirements and the day-ahead market."""

import math
from collections.abc import Callable, Collection
from dataclasses import replace

import numpy as np

from gridclear.agents.bidders import OfferBook
from gridclear.agents.loads import DemandSeries
from gridclear.agents.series import Series, Weather
from gridclear.agents.units import UnitFleet
from gridclear.engine.plugins import Plugins
from gridclear.engine.scenario import DAY_AHEAD, DayAhead, Schedule
from gridclear.errors import InputError, Problems
from gridclear.formats.names import Names
from gridclear.formats.scenario.demand import demand_series, read_demand
from gridclear.formats.scenario.document import Document
from gridclear.formats.scenario.series import on_periods, read_columns
from gridclear.formats.scenario.settings import Settings
from gridclear.formats.tables import columns
from gridclear.formats.tables.sheet import column_name
from gridclear.formats.tables.table import Table
from gridclear.formats.tables.timeline import Timeline
from gridclear.network.tables import Buses, Units

OpenTable = Callable[[columns.Layout], Table | None]


class SeriesReader:
    """Series cover the run's `periods`, and up to `ahead` more."""

    def __init__(
        self,
        open_table: OpenTable,
        timeline: Timeline,
        periods: int,
        ahead: int,
        hold_gaps: bool,
        notes: list[str],
    ) -> None:
        self._open, self._placing, self._hold_gaps, self._notes = (
            open_table,
            (timeline, periods, ahead),
            hold_gaps,
            notes,
        )
        self.horizon = periods + ahead  # that all cover
        self.required: Collection[str] = ()  # the products that have a series, or might if it could be read

    def demand_forecast(self, names: Names, buses: Buses) -> DemandSeries | None:
        if (table := self._open(columns.DEMAND_FORECAST)) is None:
            return None
        series, _ = demand_series(
            read_demand(table, names, buses, self._hold_gaps), *self._placing, self._notes
        )
        self.horizon = min(self.horizon, len(series.row))
        return series

    def weather(self, units: Units) -> Weather | None:
        """A unit that is in one of the two tables has that series for both."""
        generators = [name for name, most in zip(units.name, units.max_mw, strict=True) if most > 0]
        tables = [
            self._read(layout, generators) for layout in (columns.AVAILABILITY, columns.AVAILABILITY_FORECAST)
        ]
        given = [series for series in tables if series]
        if not given:
            return None
        names = [name for name in generators if any(name in series.names for series in given)]
        position = {name: index for index, name in enumerate(units.name)}
        actual, forecast = _joined(given, names), _joined(given[::-1], names)
        return Weather(np.array([position[name] for name in names]), actual, forecast)

    def requirements(self, products: list[str], are_all: bool) -> Series | None:
        """Unless these are all the products, any other column may be that of a rule which is not at hand."""
        self.required = products
        series = self._read(replace(columns.RESERVES, others_unused=not are_all), products)
        self.required = series.names if series else ()
        return series

    def _read(self, layout: columns.Layout, names: list[str]) -> Series | None:
        if (table := self._open(layout.headed_by(map(column_name, names)))) is None:
            return None
        named, rows = read_columns(table, names, self._hold_gaps, may_have_none=layout.others_unused)
        row, values, _ = on_periods(rows, *self._placing, self._notes)
        self.horizon = min(self.horizon, len(row))
        return Series(tuple(names[index] for index in named), row, values)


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


def read_day_ahead(
    settings: Settings, document: Document, schedules: list[Schedule], per_trading: int
) -> DayAhead | None:
    if not (chosen := settings.day_ahead) or not chosen.rule:
        return None
    problems, period = Problems(), settings.time.dispatch_minutes
    interval = chosen.interval_minutes or period * math.ceil(60 / period - 1e-9)

    def counted(key: str, minutes: float, step: float, what: str) -> int:
        if abs(minutes / step - round(minutes / step)) > 1e-9:
            cause = f"{minutes:g} minutes is not a multiple of {what} ({step:g})."
            problems.add(document.problem((DAY_AHEAD, key), cause, "Make it a multiple."))
        return round(minutes / period)

    counted("hours", chosen.hours * 60, period * per_trading, "trading_minutes")
    timing = DayAhead(
        next(schedule for schedule in schedules if schedule.name == DAY_AHEAD),
        counted("interval_minutes", interval, period, "dispatch_minutes"),
        counted("hours", chosen.hours * 60, interval, "interval_minutes"),
        counted("lookahead_hours", chosen.lookahead_hours * 60, interval, "interval_minutes"),
    )
    problems.raise_any()
    return timing


def check_plans(
    schedules: list[Schedule], document: Document, plugins: Plugins, fleet: UnitFleet, notes: list[str]
) -> None:
    """Whether each rule can do what its place in the run asks of it."""
    real_time, day_ahead = schedules[0], next((each for each in schedules if each.name == DAY_AHEAD), None)
    if day_ahead and fleet.storage and not day_ahead.rule.plans_ahead:
        cause = (
            f"the rule {day_ahead.rule.name!r} clears one interval at a time, and so cannot plan for storage."
        )
        able = " or ".join(f'"{name}"' for name, rule in plugins.rules.items() if rule.plans_ahead)
        raise InputError(document.problem((DAY_AHEAD, "rule"), cause, f"Use {able}."))
    if real_time.rule.plans_ahead and not day_ahead:
        notes.append(
            f"The rule {real_time.rule.name!r} starts and stops no unit in real time; see [day_ahead]."
        )
    if fleet.storage and not day_ahead and real_time.lookahead == 1:
        notes.append(
            "Stores act on their offers alone, and see no later price: see lookahead and [day_ahead]."
        )


def periods_ahead(settings: Settings, schedules: list[Schedule]) -> int:
    """How far past the run's end any schedule may want to see."""
    chosen, ahead = settings.day_ahead, max(schedule.lookahead for schedule in schedules) - 1
    hours = chosen.lookahead_hours if chosen and chosen.rule else 0
    return max(ahead, math.ceil(hours * 60 / settings.time.dispatch_minutes))


def with_commitment(
    fleet: UnitFleet,
    units: Units,
    book: OfferBook,
    weather: Weather | None,
    has_market: bool,
    notes: list[str],
) -> UnitFleet:
    """A unit is switched only if running or switching costs it something, and only by a day-ahead market."""
    terms = fleet.commitment
    assert terms
    stated = (
        terms.start_cost[-1] + terms.stop_cost + terms.min_up_hours + terms.min_down_hours > 0
    ) | terms.fast_start
    if not has_market:
        if (stated & terms.switchable).any():
            notes.append(
                "All units stay on: start costs and minimum times count only with a [day_ahead] market."
            )
        return replace(fleet, commitment=None)
    is_steady = ~np.isin(np.arange(len(units)), weather.unit if weather else [])
    switchable = terms.switchable & (
        stated | (is_steady & ((units.min_mw > 0) | (book.curves.fixed_cost > 0)))
    )
    is_off = switchable & ~terms.on & np.isfinite(terms.hours)
    return replace(
        fleet,
        initial_mw=np.where(is_off, 0, fleet.initial_mw),
        commitment=replace(
            terms, switchable=switchable, fast_start=terms.fast_start & switchable, on=terms.on | ~switchable
        ),
    )
