"""The steps of reading a scenario that are about its network and its units."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from gridclear.agents.bidders import OfferBook
from gridclear.agents.outages import ForcedOutage
from gridclear.agents.series import Series
from gridclear.arrays import Flags, Ints
from gridclear.dynamics.machine_data import MachineData, kinds_by_technology
from gridclear.dynamics.models import known_models
from gridclear.engine.clock import Clock
from gridclear.engine.events import Event, Switch
from gridclear.engine.plugins import Plugins
from gridclear.engine.scenario import Places
from gridclear.errors import InputError, Problems
from gridclear.formats.names import Names
from gridclear.formats.networks.case import Case
from gridclear.formats.networks.psse.dyr import read_dyr
from gridclear.formats.scenario.demand_response import responsive, with_responsive_loads
from gridclear.formats.scenario.document import Document
from gridclear.formats.scenario.forced_outages import drawn_outages, read_mean_times
from gridclear.formats.scenario.fuel_prices import read_fuel_prices
from gridclear.formats.scenario.fuel_use import FuelUse, ReadFuels, read_heat_rates, without_doubled_fuel
from gridclear.formats.scenario.inputs import Inputs
from gridclear.formats.scenario.offers import OfferRows, laid_over, level_book, offer_book, read_offers
from gridclear.formats.scenario.places import read_places
from gridclear.formats.scenario.settings import Settings
from gridclear.formats.scenario.storage_and_commitment import refuse_early_starts
from gridclear.formats.scenario.units import ReadUnits, read_units
from gridclear.formats.tables import columns
from gridclear.formats.tables.machines import no_machines, read_machines
from gridclear.formats.tables.timeline import Timeline


class Grid(NamedTuple):
    """The case with the units table applied. Without `units_known`, that table has faults and is left out."""

    case: Case
    units: ReadUnits
    names: Names
    units_known: bool
    responding: Flags  # by unit: the responsive part of a bus's demand


class EquipmentReader:
    """A step gives None if it has found problems, or if one that it needs has."""

    def __init__(
        self, document: Document, settings: Settings, inputs: Inputs, problems: Problems, to_replay: bool
    ) -> None:
        self._document, self._settings, self._inputs = document, settings, inputs
        self._problems, self._to_replay = problems, to_replay
        self._attempt, self._notes = inputs.attempt, inputs.notes
        self._units = self._attempt(inputs.laid_over, columns.UNITS)
        self._offers = self._attempt(inputs.layers, columns.OFFERS)
        self._machines = self._attempt(inputs.laid_over, columns.MACHINES)

    def grid(self, case: Case, responding_buses: Ints | None) -> Grid:
        filed, count = case.network, len(case.network.units)
        if responding_buses is not None:
            filed = with_responsive_loads(filed, responding_buses)
        self._attempt(without_doubled_fuel, self._units, self._notes)
        units = self._attempt(
            read_units, self._units, filed, case, round(self._settings.time.dispatch_minutes * 60) / 60
        )
        if units and self._units and not self._inputs.was_read_before:  # earlier releases ran these
            self._attempt(refuse_early_starts, self._units)
        known = units is not None or not self._inputs.has_table("units")
        units = units or read_units(None, filed, case, 0)
        responding = responsive(units.network, range(count, len(filed.units)))
        return Grid(case, units, Names(units.network, count), known, responding)

    def places(self, case: Case) -> Places:
        return read_places(case, self._inputs.layers(columns.BUSES), self._inputs.laid_over(columns.HUBS))

    def offer_rows(self, grid: Grid) -> list[OfferRows | None]:
        """The user's, and then those of a data set."""
        read = partial(read_offers, names=grid.names, units=grid.units, all_units_known=grid.units_known)
        return [None] if self._offers is None else [self._attempt(read, table) for table in self._offers]

    def fuels(self, grid: Grid, clock: Clock) -> ReadFuels | None:
        inputs, attempt = self._inputs, self._attempt
        prices = attempt(read_fuel_prices, attempt(inputs.layers, columns.FUELS), clock)
        table = attempt(inputs.laid_over, columns.HEAT_RATES)
        bands = attempt(read_heat_rates, table, grid.names) if grid.units_known else None
        if not (prices and grid.units_known) or (bands is None and inputs.has_table("heat_rates")):
            return None
        use = attempt(partial(FuelUse, self._units, grid.units, grid.names, prices, bands))
        return attempt(FuelUse.read, use, self._settings.market.carbon_price, self._notes)

    def machines(self, grid: Grid, inflows: Series | None, plugins: Plugins) -> MachineData:
        network, fleet, data = grid.units.network, grid.units.fleet, None
        models = known_models(plugins.dynamic_models)
        if grid.units_known and self._inputs.dyr:
            data = self._attempt(read_dyr, self._inputs.dyr, grid.case, network, self._notes, models)
        elif grid.units_known:
            data = self._attempt(read_machines, self._machines, network, grid.names, models)
        data, stores = data or no_machines(network), fleet.storage.unit.tolist() if fleet.storage else []
        batteries = [unit for unit in stores if not (inflows and fleet.name[unit] in inflows.names)]
        # Like an inverter, a unit that is only a contract has no rotor and no governor.
        kind = dict.fromkeys(np.flatnonzero(fleet.is_contract).tolist(), "inverter")
        kind |= kinds_by_technology(fleet.technology, batteries) | dict(data.kind)
        return replace(data, kind=kind, stores=tuple(stores))

    def forced_outages(
        self, grid: Grid, planned: tuple[Event, ...], last_second: float
    ) -> tuple[ForcedOutage, ...] | None:
        table, settings = self._units, self._settings
        mean_times = self._attempt(read_mean_times, table, grid.names) if grid.units_known else None
        is_readable = grid.units_known and (mean_times is not None or not table)
        if not settings.outages.forced or self._to_replay or not is_readable:
            return None
        if not mean_times:
            cause, fix = "no unit can fail.", "Give units mttf_hours and mttr_hours in the units table."
            self._problems.add(self._document.problem(("outages", "forced"), cause, fix))
        units = grid.units.network.units
        return drawn_outages(mean_times or {}, units, planned, settings.seed, last_second, self._notes)

    def offer_book(
        self,
        grid: Grid,
        burning: ReadFuels | None,
        layers: list[OfferRows | None],
        events: tuple[Event, ...],
        clock: Clock,
    ) -> OfferBook | None:
        units, read_layers = grid.units.network.units, [rows for rows in layers if rows]
        if len(read_layers) < len(layers) or (burning is None and grid.units_known):
            return level_book(units) if self._to_replay else None
        rows = read_layers[0] if read_layers else None
        if len(read_layers) == 2:
            rows = laid_over(read_layers[0], read_layers[1], Timeline(clock.start, clock.dispatch_seconds))
        restored = [e.index for e in events if isinstance(e, Switch) and e.table == "unit" and e.in_service]
        active = units.in_service.copy()
        active[restored] = True
        burning = burning or ReadFuels(grid.units, None, {})
        read = partial(offer_book, rows, grid.case, burning, active & ~grid.responding, clock, self._notes)
        if self._to_replay:  # offers serve only for the AC optimum, if the power flow has no solution
            with suppress(InputError):
                return read()
            return level_book(units)
        return self._attempt(read)
