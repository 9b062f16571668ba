"""The heat_rates table, and the columns of the units table that say what a unit burns and emits."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridclear.agents.fuels import Fuels
from gridclear.arrays import Flags, Floats
from gridclear.errors import some, suggest
from gridclear.formats.names import Names, Unknown, name_key
from gridclear.formats.scenario.band_widths import band_widths
from gridclear.formats.scenario.fuel_prices import FuelPrices
from gridclear.formats.scenario.storage_and_commitment import filled
from gridclear.formats.scenario.units import ReadUnits
from gridclear.formats.tables import columns
from gridclear.formats.tables.laid_over import LaidOver
from gridclear.formats.tables.table import Table
from gridclear.market.costs import NO_BANDS, Bands, Piecewise, Polynomial
from gridclear.market.offers import Offers

START_FUEL = "start_fuel", "warm_start_fuel", "cold_start_fuel"
START_COST = "start_cost", "warm_start_cost", "cold_start_cost"
REPLACES = (
    (START_COST, START_FUEL),
    (("no_load_cost",), ("no_load_fuel",)),
    (("heat_rate",), ("no_load_fuel",)),
)
"""Columns of a user's that give the whole of something, and those of a data set that would add to it."""


class HeatRates(NamedTuple):
    table: Table
    bands: dict[int, tuple[Floats, Floats]]  # by unit: widths and heat rates


class ReadFuels(NamedTuple):
    units: ReadUnits  # with fuels spelled as in their table, and with the start costs of the first period
    fuels: Fuels | None
    other_costs: dict[int, Bands]  # all but fuel, of each unit whose cost curve the units table replaces


def read_heat_rates(table: Table, names: Names) -> HeatRates:
    mw, rate, rows = table.numbers("mw"), table.numbers("heat_rate"), dict[int, list[int]]()
    for row, name in enumerate(table.text("unit")):
        try:
            rows.setdefault(names.unit(name), []).append(row)
        except Unknown as error:
            table.refuse(row, *error.args)
    table.raise_problems()
    order = np.concatenate(list(rows.values()))
    unit = np.repeat(list(rows), list(map(len, rows.values())))
    mw[order] = band_widths(
        table, order, mw[order], np.diff(unit, prepend=-1) == 0, unit, names.network.units
    )
    table.refuse_rows(mw == 0, "the band has no width.", "Give its MW, or remove the row.")
    for own in map(np.array, rows.values()):
        for row in own[1:][np.diff(rate[own]) < 0].tolist():
            fix = "Give each band's incremental heat rate, and put the rest in no_load_fuel."
            table.refuse(row, "the heat rate falls from the unit's band before.", fix)
    table.raise_problems()
    return HeatRates(table, {unit: (mw[own], rate[own]) for unit, own in rows.items()})


def without_doubled_fuel(table: Table, notes: list[str]) -> None:
    if not isinstance(table, LaidOver):
        return
    for whole, added in REPLACES:
        rows = table.is_own(*whole) & ~table.is_own(*added)
        if len(dropped := np.flatnonzero(np.any([table.drop(name, rows) for name in added], axis=0))):
            listed = some(np.array(table.text("unit"))[dropped])
            notes.append(
                f"{table.path.name}: {whole[0]} replaces the data set's {added[0]}, and what that emits "
                f"({listed}). To keep it, give {added[0]} too."
            )


class FuelUse:
    """Arrays are by unit. `table` is the units table."""

    def __init__(
        self,
        table: Table | None,
        units: ReadUnits,
        names: Names,
        prices: FuelPrices,
        heat_rates: HeatRates | None,
    ) -> None:
        self._units, self._names, self._prices, count = units, names, prices, len(units.fleet.name)
        self._tables = [each for each in (table, heat_rates.table if heat_rates else None) if each]
        self._bands = dict(heat_rates.bands) if heat_rates else {}
        self._given = given = {column.name: np.full(count, np.nan) for column in columns.FUEL_USE}
        if table:
            unit = np.array([names.unit(name) for name in table.text("unit")])
            given |= {name: filled(given[name], unit, table.numbers(name, optional=True)) for name in given}
            table.raise_problems()
            for each in unit[table.is_own("heat_rate")] if isinstance(table, LaidOver) else ():
                self._bands.pop(each, None)  # one heat rate of the user's replaces the data set's bands
        position = {name_key(name): at for at, name in enumerate(prices.names)}
        self._fuel = np.array([position.get(name_key(name), -1) for name in units.fleet.fuel], np.int64)
        self._has_bands = np.isin(np.arange(count), list(self._bands))
        self._has_rate = self._has_bands | ~np.isnan(given["heat_rate"])
        by_state = [np.nan_to_num(given[START_FUEL[0]])]
        for name in START_FUEL[1:]:
            by_state.append(np.where(np.isnan(given[name]), by_state[-1], given[name]))
        self._start_fuel = np.array(by_state)
        self._burns = self._has_rate | self._start_fuel.any(axis=0)

    def read(self, carbon_price: float, notes: list[str]) -> ReadFuels:
        self._check()
        fleet, prices, given = self._units.fleet, self._prices, self._given
        assert fleet.commitment
        burn, other_costs = self._curves()
        price, co2_t = np.moveaxis(np.pad(prices.values, ((0, 0), (0, 1), (0, 0))), 2, 0)
        fuels = Fuels(
            names=prices.names,
            changes=prices.changes,
            price=price,
            co2_t=co2_t,
            carbon_price=carbon_price,
            fuel=self._fuel,
            burn=burn,
            bids_its_fuel=self._has_rate,
            start_fuel=self._start_fuel,
            other_start_cost=fleet.commitment.start_cost,
            price_adder=np.nan_to_num(given["fuel_price_adder"]),
            own_co2_t=given["co2_t"],
            co2_rate=np.nan_to_num(given["co2_rate"]),
        )
        if carbon_price and not fuels.emits:
            notes.append(
                "market.carbon_price changes nothing, as no unit has a co2_rate or a fuel with co2_t."
            )
        if len(idle := np.flatnonzero(~self._burns & (price + co2_t).any(axis=0)[self._fuel])):
            listed = some(fleet.name[each] for each in idle)
            notes.append(f"Without a heat rate, a unit's fuel adds neither cost nor emissions ({listed}).")
        labels = (
            prices.names[at] if at >= 0 else own for at, own in zip(self._fuel, fleet.fuel, strict=True)
        )
        terms = replace(fleet.commitment, start_cost=fuels.start_cost(0))
        units = replace(self._units, fleet=replace(fleet, fuel=tuple(labels), commitment=terms))
        return ReadFuels(units, fuels if self._burns.any() or fuels.co2_rate.any() else None, other_costs)

    def _check(self) -> None:
        fleet, given, refuse = self._units.fleet, self._given, self._refuse
        assert fleet.commitment
        named = np.array(fleet.fuel, object)
        refuse(self._burns & (named == ""), "burns fuel, but names none.", "Fill in fuel in the units table.")
        for name in sorted(set(named[self._burns & (self._fuel < 0)]) - {""}):
            lack, fix = "no fuels table is read", "Give one, with the columns fuel and price."
            if self._prices.names:
                lack, fix = "the fuels table has no such fuel", suggest(name, self._prices.names)
            refuse(self._burns & (named == name), f"burns {name[:40]!r}, and {lack}.", fix)
        refuse(
            self._has_bands & ~np.isnan(given["heat_rate"]),
            "has a heat_rate, and bands of them.",
            "Keep one.",
        )
        can_consume = self._units.network.units.min_mw < 0
        refuse(self._has_rate & can_consume, "can consume, and so has no heat rate.", "Leave it empty.")
        refuse(
            ~self._has_rate & ~np.isnan(given["no_load_fuel"]),
            "has no_load_fuel, which needs a heat rate.",
            "Add one.",
        )
        for name in "co2_t", "fuel_price_adder":
            fix = "Give it a heat rate; or for emissions by the MWh, a co2_rate."
            refuse(~self._burns & ~np.isnan(given[name]), f"has a {name}, but burns no fuel.", fix)
        rises = np.diff(self._start_fuel, axis=0)
        refuse(rises.min(axis=0) < 0, "burns less to start as it cools.", "Make the amounts rise.")
        for state, more, hours in zip(("warm", "cold"), rises, fleet.commitment.cools_hours, strict=True):
            refuse(
                (more > 0) & np.isinf(hours), f"has a {state} start, and no {state}_after_hours.", "Add them."
            )
        for table in self._tables:
            table.raise_problems()

    def _refuse(self, wrong: Flags, what: str, fix: str) -> None:
        """At each unit's first row, in the units table if it has one there."""
        for unit in np.flatnonzero(wrong).tolist():
            rows = ((table, *each) for table in self._tables for each in enumerate(table.text("unit")))
            table, row, name = next(each for each in rows if self._names.unit(each[2]) == unit)
            table.refuse(row, f"{name} {what}", fix)

    def _curves(self) -> tuple[Offers, dict[int, Bands]]:
        """What units burn, and their other costs on the same bands."""
        given, filed, storage = self._given, self._units.network.units, self._units.fleet.storage
        burn, other_costs = [NO_BANDS] * len(filed), {}
        for unit in np.flatnonzero(self._has_rate | ~np.isnan(given["variable_cost"])).tolist():
            limits = filed.min_mw[unit], filed.max_mw[unit]
            bands = Polynomial(()).bands(*limits)
            if self._has_rate[unit]:
                widths, rates = self._bands.get(unit) or (np.ones(1), given["heat_rate"][[unit]])
                bands = Piecewise((0, *widths.cumsum()), (0, *(widths * rates).cumsum())).bands(*limits)
                burn[unit] = bands._replace(fixed_cost=float(np.nan_to_num(given["no_load_fuel"][unit])))
            is_charging = (bands.mw < 0) & (storage is not None and unit in storage.unit)
            cost = np.where(is_charging, 0, np.nan_to_num(given["variable_cost"][unit]))
            other_costs[unit] = Bands(bands.mw, cost, bands.slope)
        return Offers.of(burn), other_costs
