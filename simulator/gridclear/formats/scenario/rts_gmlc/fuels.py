"""RTS-GMLC's fuels, heat rates and emissions. Fuel is in MMBtu."""

from typing import Any, NamedTuple

import numpy as np

from gridclear.formats.scenario.rts_gmlc.generators import Generators
from gridclear.market.costs import Piecewise

TONNES_A_POUND = 0.45359237e-3


class FuelTables(NamedTuple):
    """By column."""

    units: dict[str, Any]
    fuels: dict[str, Any]
    heat_rates: dict[str, Any]


def fuel_tables(generators: Generators) -> FuelTables:
    """A fuel has the least price and CO2 of its units, and each of those carries what it has more."""
    table, number = generators.table, generators.numbers
    fuel = np.array(table.text("fuel" if "fuel" in table else "category"))
    price, co2_t = number("fuel_price_$/mmbtu"), number("emissions_co2_lbs/mmbtu") * TONNES_A_POUND
    burns = generators.in_service & (price > 0)
    names = list(dict.fromkeys(fuel[burns].tolist()))
    least = {
        name: np.min([price, co2_t], axis=1, where=burns & (fuel == name), initial=np.inf) for name in names
    }
    usual_price, usual_co2_t = np.transpose([least.get(name, (0, 0)) for name in fuel])
    no_load_fuel, bands = np.zeros(len(fuel)), list[tuple[str, float, float]]()
    for row in np.flatnonzero(burns).tolist():
        mw, rate = generators.heat_points(row)
        heat = (np.diff(mw, prepend=0) * rate).cumsum()
        points = (tuple(mw), tuple(heat)) if len(mw) > 1 else ((0.0, 1.0), (0.0, float(rate.sum())))
        curve = Piecewise(*points).bands(0, max(generators.max_mw[row], 1))
        no_load_fuel[row] = curve.fixed_cost
        bands += [(generators.names[row], *band) for band in zip(curve.mw, curve.price, strict=True)]
    by_unit = {
        "variable_cost": number("vom"),
        "no_load_fuel": no_load_fuel,
        **dict(zip(("start_fuel", "warm_start_fuel", "cold_start_fuel"), generators.start_heat, strict=True)),
        "fuel_price_adder": np.where(price > usual_price, price - usual_price, np.nan),
        "co2_t": np.where(co2_t > usual_co2_t, co2_t, np.nan),
    }
    return FuelTables(
        {"fuel": fuel} | {name: np.where(burns, values, np.nan) for name, values in by_unit.items()},
        {
            "fuel": names,
            "price": [least[name][0] for name in names],
            "co2_t": [least[name][1] for name in names],
        },
        dict(zip(("unit", "mw", "heat_rate"), map(list, zip(*bands, strict=True)), strict=False)),
    )
