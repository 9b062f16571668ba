"""From a scenario's files to a `Scenario`, finding as many problems as possible in one pass."""

import math
from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from gridclear.agents.loads import ForecastError
from gridclear.engine.clock import Clock
from gridclear.engine.constraints import ConstraintBook, ConstraintTable, element_edges
from gridclear.engine.plugins import Plugins
from gridclear.engine.scenario import Scenario
from gridclear.errors import InputError, Problems
from gridclear.formats.cells import Ambiguous, instant
from gridclear.formats.names import Names, Unknown
from gridclear.formats.networks.case import Case
from gridclear.formats.networks.objects import Source
from gridclear.formats.networks.reader import read_network
from gridclear.formats.scenario.budgets import budget_book, check_rules_keep_budgets, long_term_setup
from gridclear.formats.scenario.constraints import (
    ReadConstraints,
    read_constraints,
    read_extensions,
    refuse_other_rules,
)
from gridclear.formats.scenario.coordinates import read_coordinates
from gridclear.formats.scenario.demand import case_demand, layered_demand, read_demand_layers
from gridclear.formats.scenario.demand_response import with_response
from gridclear.formats.scenario.document import Document
from gridclear.formats.scenario.equipment import EquipmentReader, Grid
from gridclear.formats.scenario.events import check_reactances, read_events, read_faults
from gridclear.formats.scenario.forced_outages import with_outages
from gridclear.formats.scenario.forecasts import SeriesReader, with_commitment
from gridclear.formats.scenario.frequency import check_frequency_limits, frequency_notes, frequency_of
from gridclear.formats.scenario.ftr import read_rights
from gridclear.formats.scenario.inputs import Inputs, hashes
from gridclear.formats.scenario.maintenance import (
    NO_OUTAGES,
    as_maintenance_leaves,
    read_line_plan,
    read_outages,
    unit_maintenance,
)
from gridclear.formats.scenario.new_lines import with_new_lines
from gridclear.formats.scenario.nodes import refuse_ac_physics, with_lines_and_nodes
from gridclear.formats.scenario.offers import (
    OfferRows,
    link_offers,
    reactive_offers,
)
from gridclear.formats.scenario.option_checks import (
    firm_limit_notes,
    reviewed,
    reviewed_settlement,
    scarcity_notes,
)
from gridclear.formats.scenario.physics import read_physics, read_plan
from gridclear.formats.scenario.plugin_formats import expand_format, read_rule_data
from gridclear.formats.scenario.pypsa import expand_pypsa
from gridclear.formats.scenario.reserve_products import (
    check_rules_hold_reserve,
    read_products,
    with_fixed_requirements,
)
from gridclear.formats.scenario.resolved_settings import as_run
from gridclear.formats.scenario.rts_gmlc import expand_rts_gmlc
from gridclear.formats.scenario.rule_options import reserve_products
from gridclear.formats.scenario.rules_and_strategies import read_bidders, read_schedules
from gridclear.formats.scenario.series import TimedRows
from gridclear.formats.scenario.settings import DEFAULT_START, USUAL_TRADING_SECONDS, Settings
from gridclear.formats.scenario.settlement_rule import read_settlement
from gridclear.formats.scenario.stages import check_rules, periods_ahead, read_operation, read_stages
from gridclear.formats.scenario.switching import read_switching
from gridclear.formats.scenario.units import with_usual_mvar
from gridclear.formats.tables import columns
from gridclear.formats.tables.timeline import Timeline

TABLES = columns.RIGHTS, columns.CONSTRAINTS, columns.COORDINATES


def read_scenario(source: Source, overrides: Mapping[str, Any] | None, plugins: Plugins) -> Scenario:
    return read_document(Document(source, overrides), plugins)


def read_document(
    document: Document, plugins: Plugins, *, to_replay: bool = False, lacks_rules: bool = False
) -> Scenario:
    """A replay has a length of its own, and needs no costs. `lacks_rules` says that some have been taken out
    of the scenario, so that the reserves table may have columns that none of the others asks for."""
    scenario = _Reader(document, plugins, to_replay, lacks_rules).read()
    pa.default_memory_pool().release_unused()  # or Arrow would hold the room of a year's cells for the run
    return scenario


def read_case(source: Source) -> Case:
    """A network file, or the one that a scenario names, with its new lines."""
    document = Document(source)
    settings = document.validate(Settings, _expanded(document))
    case = read_network(document.file(("network", "case"), settings.network.case))
    inputs = Inputs(document, settings, Problems())
    inputs.name_buses(case)
    if inputs.has_table("nodes") or inputs.has_table("switching"):
        cause = "this study takes the case as it is filed, and knows no nodes or switching table."
        raise InputError(document.problem(("data",), cause, "Leave those out, or use gridclear run."))
    for table in reversed(inputs.layers(columns.BRANCHES)):
        case = with_new_lines(table, case, case.notes)
    return replace(case, objects=document.objects)


def _expanded(document: Document, plugins: Plugins | None = None, over_time: bool = False) -> dict[str, Any]:
    """Without `over_time`, the study is of one instant."""
    expand_format(document, plugins)
    if (source := document.pypsa_source()) is not None:
        rules = plugins.rules if plugins and over_time and "rts_gmlc" not in document.data else None
        expand_pypsa(document, source, rules)
    if "rts_gmlc" in document.data:
        expand_rts_gmlc(document, plugins.rules_declaring("options_for") if plugins else ())
    return document.data


class _Reader:
    def __init__(self, document: Document, plugins: Plugins, to_replay: bool, lacks_rules: bool) -> None:
        self.document, self.plugins, self.to_replay, self.problems = document, plugins, to_replay, Problems()
        self.lacks_rules = lacks_rules
        data = _expanded(document, plugins, over_time=not to_replay)
        self.settings = document.validate(Settings, data, problems=self.problems)
        self.inputs = Inputs(document, self.settings, self.problems)
        self.attempt, self.notes = self.inputs.attempt, self.inputs.notes
        self.dispatch_seconds = round(self.settings.time.dispatch_minutes * 60)
        self.holds_gaps = self.settings.data.gaps == "hold"
        self.response = None if to_replay else self.settings.demand_response

    def read(self) -> Scenario:
        document, plugins, inputs, attempt, notes = (
            self.document,
            self.plugins,
            self.inputs,
            self.attempt,
            self.notes,
        )
        schedules = attempt(read_schedules, self.settings, document, plugins, notes)
        settlement = attempt(read_settlement, self.settings, document, plugins, notes)
        per_trading = attempt(self._periods_per_trading)
        case, settings = self._case(), self.settings
        equipment = EquipmentReader(document, settings, inputs, self.problems, self.to_replay)
        demand_tables = attempt(inputs.layers, columns.DEMAND)
        tables = {layout.name: attempt(inputs.laid_over, layout) for layout in TABLES}
        if case is None:  # nothing more can be checked without the network
            self.problems.raise_any()
        assert case is not None
        buses = case.network.buses
        demand_rows = attempt(
            read_demand_layers, demand_tables, Names(case.network, 0), buses, self.holds_gaps
        )
        attempt(read_coordinates, tables["coordinates"], buses)  # for the report to read again
        places = attempt(equipment.places, case)
        named_buses = np.unique([bus for rows in demand_rows or () for bus in rows.named_buses]).astype(
            np.int64
        )
        grid = equipment.grid(case, named_buses if self.response else None)
        units, network, names, known = grid.units, grid.units.network, grid.names, grid.units_known
        offer_rows = equipment.offer_rows(grid)

        start = attempt(self._start, [*(rows.timed for rows in demand_rows or ()), *offer_rows])
        timeline = Timeline(start or instant(DEFAULT_START, inputs.zone, 0), self.dispatch_seconds)
        periods, ahead = settings.time.periods, periods_ahead(settings, schedules) if schedules else 0
        placed = attempt(
            lambda rows: layered_demand(rows, timeline, periods, ahead, notes), demand_rows or None
        )
        demand, periods = placed or (case_demand((periods or 1) + ahead), periods or 1)
        clock = Clock(timeline.start, inputs.zone, periods, self.dispatch_seconds, per_trading or 1)
        series = SeriesReader(inputs.layers, timeline, periods, ahead, self.holds_gaps, notes)
        is_laid_over = len(demand_rows or ()) > 1
        demand = replace(demand, forecast=attempt(series.demand_forecast, names, buses, demand, is_laid_over))
        burning = equipment.fuels(grid, clock)
        units = burning.units if burning else units
        inflows = attempt(series.inflows, units.fleet) if known else None
        outage_tables = attempt(inputs.layers, columns.MAINTENANCE) if known else None
        planned_outages = attempt(read_outages, outage_tables, network, names, clock, notes)
        switching = attempt(
            read_switching, attempt(inputs.layers, columns.SWITCHING), self._nodes, network, clock, notes
        )
        line_plan = attempt(
            partial(read_line_plan, switching=switching),
            planned_outages or NO_OUTAGES,
            series,
            inputs.has_table("ratings"),
            network,
            names,
        )
        weather = attempt(series.weather, network.units) if known else None
        of_rules, are_all = reserve_products(settings.rules, schedules or [], plugins)
        are_all = are_all and bool(schedules) and not self.lacks_rules
        required = attempt(series.requirements, list(dict.fromkeys([*of_rules, *settings.reserves])), are_all)
        products = (
            attempt(read_products, settings, document, units, names, series.required, notes)
            if known
            else None
        )
        attempt(check_rules_hold_reserve, settings, document, schedules, of_rules, notes)
        stages = attempt(read_stages, settings, document, schedules, per_trading)
        stores = units.fleet.storage
        are_guided = settings.long_term.stores == "all" or bool(
            inflows and stores and len(inflows.names) == len(stores.unit)
        )
        attempt(
            check_rules, stages, schedules and schedules[0], document, plugins, units.fleet, are_guided, notes
        )

        last_second = settings.replay.seconds if self.to_replay else periods * self.dispatch_seconds - 1e-6
        planned = (
            attempt(read_events, settings.events, document, network, names, clock, notes, last_second) or ()
        )
        physics = attempt(
            read_physics, settings, document, network, names, equipment.machines(grid, inflows, plugins)
        )
        attempt(check_frequency_limits, settings, document)
        faults = attempt(read_faults, settings.events, document, names, clock)
        plan = attempt(read_plan, settings, document, plugins, faults or (), notes)
        rights = attempt(
            read_rights, tables["rights"], network, names, timeline, clock, settings.rights.shortfall, notes
        )
        outages = equipment.forced_outages(grid, planned, last_second)
        events = planned if outages is None else with_outages(planned, outages, last_second)
        book = equipment.offer_book(grid, burning, offer_rows, planned, clock)
        links = attempt(link_offers, case)
        attempt(check_reactances, case, events)
        reference, limits, constraints, bidders = attempt(self._reference, names), None, None, None
        if known:
            schedules = attempt(reviewed, schedules, document, units, names, notes, series.required, plugins)
            settlement = attempt(reviewed_settlement, settlement, document, units, names, notes)
            if not self.to_replay and burning:
                read = partial(read_constraints, fuels=burning.fuels, clock=clock, notes=notes)
                limits = attempt(read, tables["constraints"], network, names)
                constraints = self._constraints(limits, grid)
            bidders = attempt(read_bidders, settings, document, plugins, units.fleet.owner)
        if schedules and not self.to_replay and (settings.extensions or inputs.has_table("constraints")):
            attempt(refuse_other_rules, schedules, settings, document, plugins)
        if network.nodes:
            attempt(refuse_ac_physics, settings, document, self.to_replay)
        rule_data = attempt(partial(read_rule_data, settings.rule_data, inputs))
        self.problems.raise_any()
        assert physics and plan and schedules and settlement and book and links and bidders is not None
        assert places and planned_outages
        if settings.market.overload_price:
            notes += firm_limit_notes(schedules)
        if settings.market.scarcity:
            notes += scarcity_notes(schedules)

        network = with_usual_mvar(network, book)
        if self.response:
            book, demand = with_response(self.response, network, grid.responding, book, demand)
        assert stages is not None and products is not None
        fleet = with_commitment(units.fleet, network.units, book, weather, bool(stages), notes)
        if maintenance := unit_maintenance(planned_outages, network.units, units.fleet):
            fleet = as_maintenance_leaves(fleet, maintenance, clock.hours)
        frequency = frequency_of(settings.frequency, network, physics, fleet, clock.hours)
        if frequency.has_limits and not self.to_replay:
            notes += frequency_notes(frequency, physics, schedules)
        by_name = {schedule.name: schedule for schedule in schedules}  # as reviewed
        actual, forecast = (
            with_fixed_requirements(each, settings, len(demand.row)) for each in required or (None, None)
        )
        scenario = Scenario(
            name=document.name,
            network=network,
            places=places,
            maintenance=maintenance,
            line_plan=line_plan,
            inflows=inflows,
            clock=clock,
            units=fleet,
            book=book,
            link_offers=links,
            reactive_offers=reactive_offers(case, network.units, notes),
            demand=demand,
            forecast_error=ForecastError(settings.forecast.error, settings.forecast.bus_error, settings.seed),
            events=events,
            real_time=schedules[0],
            advisory=tuple(by_name[name] for name in settings.schedules),
            stages=tuple(replace(stage, schedule=by_name[stage.name]) for stage in stages),
            operation=read_operation(settings, stages, fleet, network.units),
            weather=weather,
            requirements=actual,
            requirements_forecast=forecast,
            products=products,
            improving_periods=settings.forecast.improves_within_hours * 3600 / self.dispatch_seconds,
            horizon=min(len(demand.row), series.horizon),
            known_periods=int(settings.forecast.known_minutes * 60 / self.dispatch_seconds + 1e-9),
            settlement=settlement,
            ac_check=settings.checks.ac,
            bidders=tuple(bidders),
            most_passes=settings.bidding.most_passes,
            rights=rights,
            forced_outages=outages,
            price_cap=settings.market.price_cap,
            price_floor=settings.market.price_floor,
            overload_price=settings.market.overload_price or math.inf,
            scarcity=tuple((share, price) for share, price in settings.market.scarcity),
            rule_data=rule_data,
            flow_limit=settings.market.flow_limit,
            pay_reactive=settings.market.pay_reactive,
            reference_bus=reference,
            seed=settings.seed,
            physics=physics,
            frequency=frequency,
            replay=plan,
            settings={},
            inputs=hashes([document.path, *plugins.files, *inputs.files.values()]),
            files=inputs.files,
            constraints=constraints,
            objects=document.objects,
            notes=(*case.notes, *inputs.table_notes(), *notes),
        )
        scenario = self._with_long_term(scenario, limits)
        return replace(scenario, settings=as_run(settings, inputs, scenario, plugins))

    def _case(self) -> Case | None:
        attempt, chosen = self.attempt, self.settings.network
        case = attempt(read_network, attempt(self.inputs.file, "network", "case", chosen.case))
        attempt(self.inputs.name_buses, case)
        if case and case.nominal_hz and "nominal_hz" not in chosen.model_fields_set:
            stated = chosen.model_copy(update={"nominal_hz": case.nominal_hz})
            self.settings = self.settings.model_copy(update={"network": stated})
        lines, self._nodes = (attempt(self.inputs.layers, each) for each in (columns.BRANCHES, columns.NODES))
        case = attempt(with_lines_and_nodes, case, lines, self._nodes, self.notes)
        if self._nodes:  # which have names too
            attempt(self.inputs.name_buses, case)
        return case

    def _constraints(self, read: ReadConstraints | None, grid: Grid) -> ConstraintBook | None:
        network, names = grid.units.network, grid.names
        extensions = self.attempt(
            read_extensions, self.settings, self.document, self.plugins, grid.units, names, self.notes
        )
        rows = ConstraintTable.empty(network)
        if read:
            rows = read.table.only(np.flatnonzero(~read.is_budget), element_edges(network)[-1])
        return ConstraintBook(rows, extensions or (), network, names) if rows.names or extensions else None

    def _with_long_term(self, scenario: Scenario, read: ReadConstraints | None) -> Scenario:
        notes: list[str] = []
        if read and (book := budget_book(read, scenario, notes)):
            check_rules_keep_budgets(scenario, self.document)
            scenario = replace(scenario, budgets=book, notes=(*scenario.notes, *notes))
        return replace(scenario, long_term=long_term_setup(self.settings.long_term, scenario))

    def _periods_per_trading(self) -> int:
        minutes = self.settings.time.trading_minutes
        if minutes is None:
            return math.ceil(USUAL_TRADING_SECONDS / self.dispatch_seconds)
        periods, left = divmod(round(minutes * 60), self.dispatch_seconds)
        if left:
            cause = f"{minutes:g} is not a multiple of dispatch_minutes ({self.dispatch_seconds / 60:g})."
            raise InputError(self.document.problem(("time", "trading_minutes"), cause, "Make it a multiple."))
        return periods

    def _start(self, tables: list[TimedRows | OfferRows | None]) -> datetime | None:
        if self.settings.time.start is None:
            return next(filter(None, (rows.stamps.first_time() for rows in tables if rows)), None)
        try:
            return instant(self.settings.time.start, self.inputs.zone)
        except Ambiguous as error:
            raise InputError(self.document.problem(("time", "start"), *error.args)) from None

    def _reference(self, names: Names) -> int | None:
        number = self.settings.market.reference_bus
        try:
            return None if number is None else names.bus(number)
        except Unknown as error:
            raise InputError(self.document.problem(("market", "reference_bus"), *error.args)) from None
