"""The fuels and heat_rates tables, and the columns of the units table that go with them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridclear.agents.fuels import Fuels
from gridclear.arrays import Flags, Floats, Ints
from gridclear.engine.clock import Clock
from gridclear.engine.constraints import Cells
from gridclear.errors import suggest
from gridclear.formats.names import Names, Unknown, name_key
from gridclear.formats.networks.case_tables import some
from gridclear.formats.scenario.storage_and_commitment import filled
from gridclear.formats.scenario.units import ReadUnits
from gridclear.formats.tables import columns
from gridclear.formats.tables.laid_over import LaidOver
from gridclear.formats.tables.table import Table
from gridclear.formats.tables.timeline import first_periods, row_times
from gridclear.market.costs import NO_BANDS, Bands, Piecewise, Polynomial
from gridclear.market.offers import Offers

START_FUEL = "start_fuel", "warm_start_fuel", "cold_start_fuel"
START_COST = "start_cost", "warm_start_cost", "cold_start_cost"
HeatRates = dict[int, tuple[Floats, Floats]]  # by unit: its bands' widths and heat rates


class FuelPrices(NamedTuple):
    names: tuple[str, ...] = ()
    changes: Ints = np.zeros(1, np.int64)
    values: Floats = np.zeros((1, 0, 2))  # by version, fuel, and then price and co2_t


class ReadFuels(NamedTuple):
    units: ReadUnits  # with fuels spelled as in their table, and with the start costs of the first period
    fuels: Fuels | None
    other_costs: dict[int, Bands]  # of each unit that bids its fuel, on the bands of its heat rates


def read_fuel_prices(tables: list[Table], clock: Clock) -> FuelPrices:
    """From the first time at which the user's table gives a value, that of a data set no longer counts."""
    spelling = {name_key(name): name for table in tables for name in reversed(table.text("fuel"))}
    keys = dict.fromkeys(name_key(name) for table in reversed(tables) for name in table.text("fuel"))
    position, none = {key: at for at, key in enumerate(keys)}, np.zeros(0)
    cell, when, value, since = none.astype(np.int64), none, none, np.full(2 * len(keys), np.inf)
    for table in tables:
        fuel = np.array([position[name_key(name)] for name in table.text("fuel")])
        table.refuse_rows(
            np.array(table.text("fuel")) == "", "the row names no fuel.", "Name it on each row."
        )
        time = row_times(table, fuel, clock.start, clock.dispatch_seconds)
        given = np.array([table.numbers(name, optional=True) for name in ("price", "co2_t")])
        table.raise_problems()
        table.refuse_rows(np.isnan(given).all(axis=0), "the row has no price or co2_t.", "Fill one in.")
        first_line: dict[tuple[int, float], int] = {}
        for row, key in enumerate(zip(fuel.tolist(), time.tolist(), strict=True)):
            if (line := first_line.setdefault(key, table.lines[row])) != table.lines[row]:
                cause = f"line {line} has the same fuel and time."
                table.refuse(row, cause, "Keep one, or give each the time from which it holds.")
        kind, rows = np.nonzero(~np.isnan(given))
        own = 2 * fuel[rows] + kind
        kept = time[rows] < since[own]
        np.minimum.at(since, own, time[rows])
        cell, when = np.append(cell, own[kept]), np.append(when, time[rows][kept])
        value = np.append(value, given[kind, rows][kept])
    for table in tables:
        for name, row in {
            name_key(name): row for row, name in [*enumerate(table.text("fuel"))][::-1]
        }.items():
            price_since, co2_since = since.reshape(-1, 2)[position[name]]
            if price_since > 0 or 0 < co2_since < np.inf:
                what = "price" if price_since > 0 else "co2_t"
                cause = f"{spelling[name]} has no {what} at the start of the run."
                table.refuse(row, cause, "Give one from then or earlier; it may be 0.")
        table.raise_problems()
    order = np.argsort(when, kind="stable")
    cells = Cells(np.zeros((len(keys), 2)), cell[order], first_periods(when[order]), value[order])
    changes = np.union1d(0, first_periods(when))
    values = np.array([cells.matrix(cells.version(period)) for period in changes.tolist()])
    return FuelPrices(tuple(spelling[key] for key in keys), changes, values)


def read_heat_rates(table: Table, names: Names) -> HeatRates:
    mw, rate, rows = table.numbers("mw"), table.numbers("heat_rate"), dict[int, list[int]]()
    for row, name in enumerate(table.text("unit")):
        try:
            rows.setdefault(names.unit(name), []).append(row)
        except Unknown as error:
            table.refuse(row, *error.args)
    table.refuse_rows(mw == 0, "the band has no width.", "Give its MW, or remove the row.")
    for own in map(np.array, rows.values()):
        for row in own[1:][np.diff(rate[own]) < 0].tolist():
            fix = "Give each band's incremental heat rate, and put the rest in no_load_fuel."
            table.refuse(row, "the heat rate falls from the unit's band before.", fix)
    table.raise_problems()
    return {unit: (mw[own], rate[own]) for unit, own in rows.items()}


def read_fuels(
    table: Table | None,
    units: ReadUnits,
    names: Names,
    prices: FuelPrices,
    by_band: tuple[Table, HeatRates] | None,
    carbon_price: float,
    notes: list[str],
) -> ReadFuels:
    """`table` is the units table, and `by_band` the heat_rates table with what it holds."""
    fleet, filed, count = units.fleet, units.network.units, len(units.fleet.name)
    unit = np.array([names.unit(name) for name in table.text("unit")] if table else [], np.int64)
    given = {
        column.name: filled(np.full(count, np.nan), unit, table.numbers(column.name, optional=True))
        if table
        else np.full(count, np.nan)
        for column in columns.FUEL_USE
    }
    if table:
        table.raise_problems()
    bands = dict(by_band[1]) if by_band else {}
    if isinstance(table, LaidOver):  # one heat rate of the user's replaces the data set's bands
        for each in unit[table.is_own("heat_rate")].tolist():
            bands.pop(each, None)
    position = {name_key(name): at for at, name in enumerate(prices.names)}
    fuel = np.array([position.get(name_key(name), -1) for name in fleet.fuel], np.int64)
    labels = tuple(prices.names[at] if at >= 0 else name for at, name in zip(fuel, fleet.fuel, strict=True))
    has_bands = np.isin(np.arange(count), list(bands))
    has_rate = has_bands | ~np.isnan(given["heat_rate"])
    hot = np.nan_to_num(given["start_fuel"])
    warm = np.where(np.isnan(given["warm_start_fuel"]), hot, given["warm_start_fuel"])
    start_fuel = np.array(
        [hot, warm, np.where(np.isnan(given["cold_start_fuel"]), warm, given["cold_start_fuel"])]
    )

    def refuse(wrong: Flags, cause: str, fix: str) -> None:
        for each in np.flatnonzero(wrong).tolist():
            source = table if table and each in unit else by_band[0] if by_band else None
            assert source, "only a table gives a unit a use of fuel"
            row = [names.unit(name) for name in source.text("unit")].index(each)
            source.refuse(row, cause.format(unit=fleet.name[each], fuel=labels[each][:40]), fix)

    is_named, burns = np.array(labels, object) != "", has_rate | start_fuel.any(axis=0)
    refuse(burns & ~is_named, "{unit} burns fuel, but names none.", "Fill in fuel in the units table.")
    for name in sorted({labels[each] for each in np.flatnonzero(burns & is_named & (fuel < 0))}):
        fix = suggest(name, prices.names) + " " if prices.names else ""
        cause = "{unit} burns {fuel!r}, and the fuels table has no such fuel."
        refuse(burns & (np.array(labels, object) == name), cause, fix + "Each needs a row with its price.")
    refuse(
        has_bands & ~np.isnan(given["heat_rate"]), "{unit} has a heat_rate, and bands of them.", "Keep one."
    )
    refuse(has_rate & (filed.min_mw < 0), "{unit} can consume, and so has no heat rate.", "Leave it empty.")
    refuse(~has_rate & ~np.isnan(given["no_load_fuel"]), "no_load_fuel needs a heat rate.", "Add one.")
    assert fleet.commitment
    rises, cools = np.diff(start_fuel, axis=0), fleet.commitment.cools_hours
    refuse(rises.min(axis=0) < 0, "a start burns less as the unit cools.", "Make the amounts rise.")
    for state, more, after_hours in zip(("warm", "cold"), rises, cools, strict=True):
        refuse(
            (more > 0) & np.isinf(after_hours), f"a {state} start has no {state}_after_hours.", "Add them."
        )
    for each in (table, by_band and by_band[0]):
        if each:
            each.raise_problems()

    bids = has_rate | ~np.isnan(given["variable_cost"])
    burn, other_costs = [NO_BANDS] * count, {}
    for each in np.flatnonzero(bids).tolist():
        widths, rates = bands.get(each) or (np.ones(1), np.nan_to_num(given["heat_rate"][[each]]))
        limits, cost = (
            (filed.min_mw[each], filed.max_mw[each]),
            float(np.nan_to_num(given["variable_cost"][each])),
        )
        if has_rate[each]:
            curve = Piecewise((0, *widths.cumsum()), (0, *(widths * rates).cumsum())).bands(*limits)
            burn[each] = curve._replace(fixed_cost=float(np.nan_to_num(given["no_load_fuel"][each])))
            other_costs[each] = Bands(curve.mw, np.full(len(curve.mw), cost), curve.slope)
        else:
            other_costs[each] = Polynomial((0.0, cost)).bands(*limits)
    co2_rate = np.nan_to_num(given["co2_rate"])
    padded = np.pad(prices.values, ((0, 0), (0, 1), (0, 0)))
    fuels = Fuels(
        names=prices.names,
        changes=prices.changes,
        price=padded[:, :, 0],
        co2_t=padded[:, :, 1],
        carbon_price=carbon_price,
        fuel=fuel,
        burn=Offers.of(burn),
        bids_its_fuel=has_rate,
        start_fuel=start_fuel,
        other_start_cost=fleet.commitment.start_cost,
        price_adder=np.nan_to_num(given["fuel_price_adder"]),
        own_co2_t=given["co2_t"],
        co2_rate=co2_rate,
    )
    emits = co2_rate.any() or any((fuels.co2_per_fuel(each) * burns).any() for each in prices.changes)
    if carbon_price and not emits:
        notes.append("market.carbon_price changes nothing, as no unit has a co2_rate or a fuel with co2_t.")
    if len(unused := np.flatnonzero((fuel >= 0) & ~burns)) and padded[:, fuel[unused]].any():
        listed = some(fleet.name[each] for each in unused if padded[:, fuel[each]].any())
        notes.append(f"Without a heat rate, a unit's fuel adds neither cost nor emissions ({listed}).")
    terms = replace(fleet.commitment, start_cost=fuels.start_cost(0))
    units = replace(units, fleet=replace(fleet, fuel=labels, commitment=terms))
    return ReadFuels(units, fuels if burns.any() or co2_rate.any() else None, other_costs)


def without_doubled_fuel(table: Table, notes: list[str]) -> None:
    """A cost that the user gives is the whole of it, so the data set's fuel for that is left out."""
    if not isinstance(table, LaidOver):
        return
    for costs, amounts in (START_COST, START_FUEL), (("no_load_cost",), ("no_load_fuel",)):
        rows = table.is_own(*costs) & ~table.is_own(*amounts)
        if len(dropped := np.flatnonzero(np.any([table.drop(name, rows) for name in amounts], axis=0))):
            listed = some(np.array(table.text("unit"))[dropped])
            notes.append(
                f"{table.path.name}: {costs[0]} replaces the data set's {amounts[0]}, and what that emits "
                f"({listed}). To keep it, give {amounts[0]} too."
            )
