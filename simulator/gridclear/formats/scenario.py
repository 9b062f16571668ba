"""From a scenario's files to a `Scenario`, finding as many problems as possible in one pass."""

import hashlib
import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar
from zoneinfo import ZoneInfo

from gridclear.agents.loads import ForecastError
from gridclear.engine.clock import Clock
from gridclear.engine.events import Switch
from gridclear.engine.plugins import Plugins
from gridclear.engine.scenario import Scenario
from gridclear.errors import InputError, Problems
from gridclear.formats import columns
from gridclear.formats.cells import Ambiguous, instant
from gridclear.formats.choices import pool_schedules, read_bidders, read_schedules
from gridclear.formats.demand import DemandRows, case_demand, demand_series, read_demand
from gridclear.formats.document import Document
from gridclear.formats.events import check_reactances, read_events
from gridclear.formats.machines import no_machines, read_machines
from gridclear.formats.matpower import Case, read_matpower
from gridclear.formats.names import Names, Unknown
from gridclear.formats.offers import (
    OfferRows,
    level_book,
    link_offers,
    offer_book,
    reactive_offers,
    read_offers,
)
from gridclear.formats.physics import read_physics, read_plan
from gridclear.formats.review import reviewed
from gridclear.formats.settings import Settings
from gridclear.formats.table import Dialect, Table
from gridclear.formats.timeline import Timeline
from gridclear.formats.units import read_units, with_usual_mvar

DEFAULT_START = datetime(2026, 1, 1)
USUAL_TRADING_SECONDS = 1800
Result = TypeVar("Result")


def read_scenario(
    source: str | PathLike[str], overrides: Mapping[str, Any] | None, plugins: Plugins
) -> Scenario:
    return read_document(Document(source, overrides), plugins)


def read_document(document: Document, plugins: Plugins, *, to_replay: bool = False) -> Scenario:
    """A replay has a length of its own, and needs no costs."""
    return _Reader(document, plugins).read(to_replay)


def read_case(source: str | PathLike[str]) -> Case:
    """A network file, or the one that a scenario names."""
    document = Document(source)
    name = document.validate(Settings, document.data).network.case
    return read_matpower(document.file(("network", "case"), name))


class _Reader:
    def __init__(self, document: Document, plugins: Plugins) -> None:
        self.document, self.plugins, self.problems = document, plugins, Problems()
        self.notes: list[str] = []
        self.files: dict[str, Path] = {}
        self.settings = document.validate(Settings, document.data, problems=self.problems)
        self.zone = ZoneInfo(self.settings.time.zone)
        self.dispatch_seconds = round(self.settings.time.dispatch_minutes * 60)

    def attempt(self, step: Callable[..., Result], *arguments: Any) -> Result | None:
        """None if the step finds problems, or if one that it needs has already failed."""
        with self.problems.collect():
            return None if any(argument is None for argument in arguments) else step(*arguments)
        return None

    def read(self, to_replay: bool) -> Scenario:
        settings, document, attempt, notes = self.settings, self.document, self.attempt, self.notes
        schedules = attempt(read_schedules, settings, document, self.plugins, notes)
        per_trading = attempt(self._periods_per_trading)
        case = attempt(read_matpower, attempt(self._file, "network", "case", settings.network.case))
        tables = {
            layout.name: attempt(self._table, layout)
            for layout in (columns.UNITS, columns.OFFERS, columns.DEMAND, columns.MACHINES)
        }
        if case is None:
            self.problems.raise_any()
        assert case is not None
        units = attempt(read_units, tables["units"], case.network, self.dispatch_seconds / 60)
        # Where the units table is wrong, other inputs are still checked against the case's own units.
        units_known = units is not None or not self._names_table("units")
        units = units or read_units(None, case.network, 0)
        network, names = units.network, Names(units.network, len(case.network.units))
        offer_rows = attempt(read_offers, tables["offers"], names, units.is_load, units_known)
        demand_rows = attempt(
            read_demand, tables["demand"], names, network.buses, settings.data.gaps == "hold"
        )

        start = attempt(self._start, [demand_rows, offer_rows]) or instant(DEFAULT_START, self.zone, 0)
        timeline, periods = Timeline(start, self.dispatch_seconds), settings.time.periods
        demand = attempt(lambda rows: demand_series(rows, timeline, periods, notes), demand_rows)
        demand = demand or case_demand(periods or 1)
        clock = Clock(start, self.zone, len(demand.row), self.dispatch_seconds, per_trading or 1)
        last_second = settings.replay.seconds if to_replay else clock.periods * clock.dispatch_seconds - 1e-6
        events = (
            attempt(read_events, settings.events, document, network, names, clock, notes, last_second) or ()
        )
        machines = attempt(read_machines, tables["machines"], network, names) if units_known else None
        physics = attempt(read_physics, settings, document, network, names, machines or no_machines(network))
        plan = attempt(read_plan, settings, document, self.plugins, notes)
        active = network.units.in_service.copy()
        active[[e.index for e in events if isinstance(e, Switch) and e.table == "unit" and e.in_service]] = (
            True
        )
        book = None
        if to_replay:  # offers serve only for the AC optimum, if the power flow has no solution
            book = level_book(network.units)
            with suppress(InputError):
                book = offer_book(offer_rows, case, network.units, active, clock, notes)
        elif offer_rows or not self._names_table("offers"):
            book = attempt(lambda: offer_book(offer_rows, case, network.units, active, clock, notes))
        links = attempt(link_offers, case)
        attempt(check_reactances, case, events)
        reference = attempt(self._reference, names)
        if units_known:
            schedules = attempt(reviewed, schedules, document, units, names, notes)
        bidders = (
            attempt(read_bidders, settings, document, self.plugins, units.fleet.owner)
            if units_known
            else None
        )
        self.problems.raise_any()
        assert physics and plan and schedules and book and links and bidders is not None

        network = with_usual_mvar(network, book)
        pool, pre_dispatch = pool_schedules(settings, schedules[0], self.plugins)
        scenario = Scenario(
            name=document.name,
            network=network,
            clock=clock,
            units=units.fleet,
            book=book,
            link_offers=links,
            reactive_offers=reactive_offers(case, network.units, notes),
            demand=demand,
            forecast_error=ForecastError(settings.forecast.error, settings.forecast.bus_error, settings.seed),
            events=events,
            real_time=schedules[0],
            advisory=(*schedules[1:], *pre_dispatch),
            pool=pool,
            ac_check=settings.checks.ac,
            bidders=tuple(bidders),
            price_cap=settings.market.price_cap,
            price_floor=settings.market.price_floor,
            flow_limit=settings.market.flow_limit,
            pay_reactive=settings.market.pay_reactive,
            reference_bus=reference,
            seed=settings.seed,
            physics=physics,
            replay=plan,
            settings={},
            inputs=hashes([document.path, *self.plugins.files, *self.files.values()]),
            files=self.files,
            notes=(
                *case.notes,
                *(note for table in tables.values() if table for note in table.notes),
                *notes,
            ),
        )
        return replace(scenario, settings=self._as_run(scenario))

    def _file(self, section: str, key: str, name: str) -> Path:
        return self.files.setdefault(f"{section}.{key}", self.document.file((section, key), name))

    def _names_table(self, name: str) -> str:
        """The table's file name. Unless the scenario gives one, or "", a file of the usual name is read."""
        given: str | None = getattr(self.settings.data, name)
        found = not self.document.is_bare_network and (self.document.path.parent / f"{name}.csv").is_file()
        return f"{name}.csv" * found if given is None else given

    def _table(self, layout: columns.Layout) -> Table | None:
        data, name = self.settings.data, self._names_table(layout.name)
        if not name:
            return None
        if getattr(data, layout.name) is None:
            self.notes.append(
                f'{name} is read, as it lies beside the scenario; data.{layout.name} = "" leaves it out.'
            )
        dialect = Dialect(self.zone, data.encoding, data.decimal, data.date_order, data.repeated_hour)
        return Table(self._file("data", layout.name, name), layout, dialect)

    def _periods_per_trading(self) -> int:
        minutes = self.settings.time.trading_minutes
        if minutes is None:
            return math.ceil(USUAL_TRADING_SECONDS / self.dispatch_seconds)
        periods, left = divmod(round(minutes * 60), self.dispatch_seconds)
        if left:
            cause = f"{minutes:g} is not a multiple of dispatch_minutes ({self.dispatch_seconds / 60:g})."
            raise InputError(self.document.problem(("time", "trading_minutes"), cause, "Make it a multiple."))
        return periods

    def _start(self, tables: list[DemandRows | OfferRows | None]) -> datetime | None:
        if self.settings.time.start is None:
            return next(filter(None, (rows.stamps.first_time() for rows in tables if rows)), None)
        try:
            return instant(self.settings.time.start, self.zone)
        except Ambiguous as error:
            raise InputError(self.document.problem(("time", "start"), *error.args)) from None

    def _reference(self, names: Names) -> int | None:
        number = self.settings.market.reference_bus
        try:
            return None if number is None else names.bus(number)
        except Unknown as error:
            raise InputError(self.document.problem(("market", "reference_bus"), *error.args)) from None

    def _as_run(self, scenario: Scenario) -> dict[str, Any]:
        settings, clock = self.settings.model_dump(mode="json"), scenario.clock
        trading_minutes = clock.periods_per_trading * clock.dispatch_seconds / 60
        settings["time"] |= {
            "start": clock.time(0).isoformat(),
            "periods": clock.periods,
            "trading_minutes": trading_minutes,
        }
        settings["data"] |= {
            name: self._names_table(name) for name in ("demand", "offers", "units", "machines")
        }
        settings["rules"][scenario.real_time.rule.name] = scenario.real_time.options.model_dump(mode="json")
        return settings


def hashes(files: list[Path]) -> dict[str, str]:
    """By file name, or by path where two files share a name."""
    found: dict[str, str] = {}
    for path in dict.fromkeys(files):
        with path.open("rb") as file:
            found[str(path) if path.name in found else path.name] = hashlib.file_digest(
                file, "sha256"
            ).hexdigest()
    return found
