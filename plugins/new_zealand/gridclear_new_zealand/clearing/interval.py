"""What the data set's own tables say of one interval, by position in the auction's network."""

from collections.abc import Mapping, Sequence
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from gridclear.plugin import Auction
from gridclear_new_zealand.terms import Flags, Floats, Ints

Rows = Mapping[str, Any]  # arrays by column


class Interval:
    """Lines are the branches and then the DC lines, each of which is a pole in one direction."""

    def __init__(self, auction: Auction) -> None:
        self.auction, self.network = auction, auction.network
        if auction.rule_data is None or not len(auction.rows_of("intervals")["is_rtd"]):
            raise ValueError(f"no GDX file has given it the data for {auction.time}")
        self.settings: dict[str, float] = {name: each[0] for name, each in self.rows("intervals").items()}
        buses = self.network.buses
        self.bus_island: Ints = np.broadcast_to(buses.area, len(buses)).astype(np.int64) - 1
        self.unit_island = self.bus_island[self.network.units.bus]

    def rows(self, table: str) -> Rows:
        return self.auction.rows_of(table)

    def units(self, names: Sequence[str]) -> Ints:
        """Their positions; -1 for one that the network lacks."""
        return _looked_up(self.network.units.name, names)

    def lines(self, names: Sequence[str]) -> Ints:
        return _looked_up(self.network.branches.name + self.network.links.name, names)

    def buses(self, numbers: Ints) -> Ints:
        return np.array([self.network.buses.position[each] for each in numbers.tolist()], np.int64)

    def by_unit(self, column: str, usual: float = 0.0) -> Floats:
        """`usual` is for a unit that does not offer now."""
        return _spread(self._listed_units, self.rows("units")[column], len(self.network.units), usual)

    def by_line(self, column: str, usual: float = 0.0) -> Floats:
        count = len(self.network.branches) + len(self.network.links)
        return _spread(self._listed_lines, self.rows("lines")[column], count, usual)

    @cached_property
    def is_live(self) -> Flags:
        """By bus: its part of the grid has load, and something to supply it."""
        auction, network = self.auction, self.network
        system, (bid_mw, offered_mw) = network.system, auction.offers[0].reach_mw
        demand_mw, unit_system = auction.demand_mw[0], system[network.units.bus]
        loaded = np.append(system[demand_mw > 0], unit_system[bid_mw < 0])
        supplied = np.append(system[demand_mw < 0], unit_system[offered_mw > 0])
        has_branch = system[network.branches.from_bus[network.branches.in_service]]
        return np.isin(system, np.intersect1d(np.intersect1d(loaded, supplied), has_branch))

    @cached_property
    def counts(self) -> Flags:
        """By unit: it has not tripped, and its node is live."""
        return self.auction.availability[0].online & self.is_live[self.network.units.bus]

    @cached_property
    def _listed_units(self) -> Ints:
        return self.units(self.rows("units")["unit"])

    @cached_property
    def _listed_lines(self) -> Ints:
        return self.lines(self.rows("lines")["line"])


interval_of = lru_cache(maxsize=2)(Interval)


def only(rows: Rows, kept: Flags) -> Rows:
    return {name: values[kept] for name, values in rows.items()}


def _looked_up(known: tuple[str, ...], names: Sequence[str]) -> Ints:
    position = _positions(known)
    return np.array([position.get(name, -1) for name in names], np.int64)


@lru_cache(maxsize=4)
def _positions(names: tuple[str, ...]) -> dict[str, int]:
    return {name: at for at, name in enumerate(names)}


def _spread(positions: Ints, values: Floats, count: int, usual: float) -> Floats:
    spread = np.full(count, float(usual))
    spread[positions[positions >= 0]] = values[positions >= 0]
    return spread
