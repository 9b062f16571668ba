"""Warnings where a table's values are far from the size of the network, and near it in another unit."""

import numpy as np

from gridclear.arrays import Floats
from gridclear.errors import some
from gridclear.formats.tables.headers import column_name
from gridclear.formats.tables.table import Table
from gridclear.network.tables import Network

HALF_WAY = 1000**0.5  # from MW to kW or to GW, as a ratio


def doubt_demand(table: Table, network: Network, named: list[int], mw: Floats) -> None:
    """`mw` is by row: the total, or else the sum of the `named` buses."""
    columns = ["total"] if "total" in table else table.bus_columns
    if not columns or all(map(table.has_stated_unit, columns)):
        return
    load_mw = network.buses.load_mw * network.buses.in_service
    usual_mw, peak = (load_mw if "total" in table else load_mw[named]).sum(), mw.max()
    said = f"it peaks at {peak:g} MW, where the case has {usual_mw:g} MW."
    if peak > HALF_WAY * usual_mw and peak > network.units.max_mw.clip(0).sum():
        table.warn(f"{said} {_set(table, 'kW')}")
    elif 0 < peak < usual_mw / HALF_WAY:
        table.warn(f"{said} {_set(table, 'GW')} If it multiplies the case's load, give it as scale.")


def doubt_series(table: Table, names: list[str], values: Floats, full_mw: Floats) -> None:
    """Of availability or ratings. `full_mw` is by column: its unit's capacity, or its line's own rating."""
    peak = values.max(axis=0)
    is_share = (peak > 0) & (peak <= 1) & (full_mw > 1)
    is_kw = peak > HALF_WAY * full_mw
    is_percent = (peak > 2 * full_mw) & (peak <= 100)  # a little over capacity is only capped
    doubts = (
        (is_share, "never above 1 MW", "pu", "shares of capacity, such as capacity factors"),
        (is_percent, "far above capacity", "%", "in % of capacity"),
        (is_kw & ~is_percent, "far above capacity", "kW", "in kW"),
    )
    for is_odd, what, unit, meaning in doubts:
        if odd := [
            names[at] for at in np.flatnonzero(is_odd) if not table.has_stated_unit(column_name(names[at]))
        ]:
            table.warn(f"the values of {some(odd)} are {what}. {_set(table, unit, meaning)}")


def _set(table: Table, unit: str, meaning: str = "") -> str:
    return f'If they are {meaning or f"in {unit}"}, set data.values_in.{table.name} = "{unit}"; or else "MW".'
