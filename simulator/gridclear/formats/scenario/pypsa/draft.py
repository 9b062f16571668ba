"""The tables that a PyPSA network is turned into, while they are being filled."""

from collections import defaultdict
from typing import Any

import numpy as np
import pyarrow as pa

from gridclear.arrays import Floats
from gridclear.formats.networks.objects.pypsa_components import held_at
from gridclear.formats.scenario.pypsa.snapshots import Placed
from gridclear.network.tables import Network

Row = dict[str, Any]


class Draft:
    def __init__(self, network: Network, placed: Placed) -> None:
        self.network, self.placed = network, placed
        self.units: dict[str, Row] = defaultdict(dict)  # by name
        self.series: dict[str, dict[str, Floats]] = defaultdict(dict)  # by table and column
        self.offers: list[Row] = []
        self.constraints: list[Row] = []
        self.buses: list[Row] = []
        self.store_names: dict[tuple[str, str], str] = {}  # by PyPSA's list, and the name there
        self.offer_prices = [0.0]  # among them the lowest and the highest

    def describe(self, unit: str, **cells: float | str) -> None:
        """A number that is not finite leaves its cell empty."""
        for name, value in cells.items():
            if isinstance(value, str) or np.isfinite(value):
                self.units[unit][name] = value

    def offer(self, unit: str, *bands: tuple[float, Floats]) -> None:
        """Each band has a width, and a price by snapshot."""
        prices = np.column_stack(np.broadcast_arrays(*(price for _, price in bands)))
        self.offer_prices += [prices.min(), prices.max()]
        for at in _changes(prices):
            for (mw, _), price in zip(bands, prices[at], strict=True):
                self.offers.append({"unit": unit, "time": self.placed.time(at), "mw": mw, "price": price})

    def bound(self, element: str, name: str, **limits: Floats) -> None:
        """Keep its MW within a `min` or a `max` by snapshot, where no other table can."""
        constraint = {"constraint": f"range of {name}"}
        self.constraints.append(constraint | {"element": element, "coefficient": 1.0})
        values = np.column_stack(np.broadcast_arrays(*limits.values()))
        for at in _changes(values):
            cells = dict(zip(limits, values[at], strict=True))
            self.constraints.append(constraint | {"time": self.placed.time(at)} | cells)

    def hold(self, element: str, name: str, set_points: Floats, low: Floats, high: Floats) -> None:
        """Keep it at its set points by snapshot, if it has any, and else within that range."""
        if not np.isnan(set_points).all():
            least, most = held_at(set_points, low, high)
            self.bound(element, f"{name}, by p_set", min=least, max=most)

    def tables(self) -> dict[str, pa.Table]:
        """Those that have any content."""
        units = [{"unit": name} | cells for name, cells in self.units.items()]
        by_row = {"units": units, "offers": self.offers, "constraints": self.constraints, "buses": self.buses}
        tables = {name: _table(rows) for name, rows in by_row.items() if rows}
        times = [self.placed.time(at) for at in range(self.placed.count)]
        for name, columns in self.series.items():
            whole = {header: np.broadcast_to(values, len(times)) for header, values in columns.items()}
            tables[name] = pa.table({"time": times} | whole)
        return tables


def _changes(values: Floats) -> list[int]:
    """The first row, and those that differ from the one before."""
    return [0, *(np.flatnonzero((values[1:] != values[:-1]).any(axis=1)) + 1).tolist()]


def _table(rows: list[Row]) -> pa.Table:
    headers = dict.fromkeys(header for row in rows for header in row)
    return pa.table({header: [row.get(header) for row in rows] for header in headers})
