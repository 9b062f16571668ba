"""What a rule adds to its `Clearing` under names of its own: tables to store, and services to pay for."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from gridclear.arrays import Floats, FrozenArrays, frozen
from gridclear.market.auction import Auction
from gridclear.market.table_names import is_plain, is_reserved

By = Literal["system", "unit", "bus", "branch"]
TIME_COLUMNS = ("time", "utc_offset")  # a workbook has both
KEY_COLUMNS: dict[By, tuple[str, ...]] = {
    "system": (),
    "unit": ("unit", "bus"),
    "bus": ("bus",),
    "branch": ("branch", "from_bus", "to_bus"),
}


@dataclass(frozen=True, eq=False)
class Table:
    """Each column is by interval and element, or by interval alone for the system."""

    by: By
    columns: Mapping[str, ArrayLike]


@dataclass(frozen=True, eq=False)
class Service:
    """Something besides energy that units are paid for, such as ramping room or inertia."""

    mw: ArrayLike  # by interval and unit
    price: ArrayLike  # $/MWh by interval, or by interval and unit
    cost: ArrayLike = 0.0  # $/h by interval and unit, as offered


@dataclass(frozen=True, eq=False)
class TableOutcome:
    """A `Table`, checked and copied into arrays of full shape."""

    by: By
    columns: Mapping[str, Floats]

    def during(self, intervals: slice) -> "TableOutcome":
        return TableOutcome(self.by, {name: values[intervals] for name, values in self.columns.items()})

    @staticmethod
    def joined(tables: "Sequence[TableOutcome]") -> "TableOutcome":
        """Of consecutive intervals."""
        columns = {
            name: np.concatenate([each.columns[name] for each in tables]) for name in tables[0].columns
        }
        return TableOutcome(tables[0].by, columns)


@dataclass(frozen=True, eq=False)
class ServiceOutcome(FrozenArrays):
    """A `Service`, checked and copied into arrays by interval and unit."""

    mw: Floats
    price: Floats
    cost: Floats

    @property
    def margin(self) -> Floats:
        """$/h by interval and unit, over its offers."""
        return self.price * self.mw - self.cost

    def during(self, intervals: slice) -> "ServiceOutcome":
        return ServiceOutcome(self.mw[intervals], self.price[intervals], self.cost[intervals])

    @staticmethod
    def joined(services: "Sequence[ServiceOutcome]") -> "ServiceOutcome":
        """Of consecutive intervals."""
        return ServiceOutcome(
            *np.concatenate([[each.mw, each.price, each.cost] for each in services], axis=1)
        )


def checked_tables(tables: Mapping[str, Table], auction: Auction) -> dict[str, TableOutcome]:
    """Raises ValueError, naming the table, if one makes no sense."""
    _check_names("tables", tables)
    return {name: _checked_table(name, tables[name], auction) for name in tables}


def checked_services(services: Mapping[str, Service], auction: Auction) -> dict[str, ServiceOutcome]:
    """Raises ValueError, naming the service, if one makes no sense."""
    _check_names("services", services)
    return {name: _checked_service(name, services[name], auction) for name in services}


def _checked_table(name: str, table: Table, auction: Auction) -> TableOutcome:
    where, network = f"tables[{name!r}]", auction.network
    if is_reserved(name):
        raise ValueError(f"{where}: results keep this name for themselves, so choose another")
    if not isinstance(table, Table):
        raise ValueError(f"{where} must be a Table")
    if table.by not in KEY_COLUMNS:
        raise ValueError(f"{where} is by {table.by!r}, and must be by one of {', '.join(KEY_COLUMNS)}")
    _check_names(f"{where}.columns", table.columns)
    if not table.columns:
        raise ValueError(f"{where} has no columns; give it one, or leave it out")
    counts = {"unit": len(network.units), "bus": len(network.buses), "branch": len(network.branches)}
    shape, columns = (auction.intervals, counts.get(table.by, 1)), {}
    for column, values in table.columns.items():
        if column in (*TIME_COLUMNS, *KEY_COLUMNS[table.by]):
            raise ValueError(f"{where}: {column!r} is one of its key columns, so choose another name")
        full = _filled(f"{where}: {column}", values, shape, row_is_intervals=table.by == "system")
        columns[column] = full[:, 0] if table.by == "system" else full
    return TableOutcome(table.by, columns)


def _checked_service(name: str, service: Service, auction: Auction) -> ServiceOutcome:
    where, shape = f"services[{name!r}]", (auction.intervals, len(auction.network.units))
    if not isinstance(service, Service):
        raise ValueError(f"{where} must be a Service")
    return ServiceOutcome(
        _filled(f"{where}: mw", service.mw, shape),
        # With one interval, a row of several prices can only be by unit.
        _filled(f"{where}: price", service.price, shape, row_is_intervals=auction.intervals > 1),
        _filled(f"{where}: cost", service.cost, shape),
    )


def _check_names(where: str, named: object) -> None:
    if not isinstance(named, Mapping):
        raise ValueError(f"{where} must be a dict by name")
    for name in named:
        if not is_plain(name):
            fix = "use up to 64 lower-case letters, digits and _, with a letter first"
            raise ValueError(f"{where}: {name!r} cannot be a name in the results; {fix}")


def _filled(where: str, given: ArrayLike, shape: tuple[int, int], row_is_intervals: bool = False) -> Floats:
    full = np.empty(shape)
    try:
        values = np.asarray(given, float)
        full[...] = values[:, None] if row_is_intervals and values.ndim == 1 else values
    except (TypeError, ValueError):
        raise ValueError(f"{where} is not numbers that fit the shape {shape}") from None
    if not np.isfinite(full).all():
        raise ValueError(f"{where} holds NaN or infinity")
    return frozen(full)
