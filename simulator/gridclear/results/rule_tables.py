"""A rule's own tables and that of its services, from a chunk of buffered periods."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from gridclear.arrays import Floats
from gridclear.engine.scenario import DAY_AHEAD
from gridclear.market.rule_results import KEY_COLUMNS, By
from gridclear.market.table_names import SERVICES
from gridclear.network.tables import Network
from gridclear.results.tables import Chunk, long_table
from gridclear.settlement.rule import as_settled


def rule_tables(chunk: Chunk, schedule: str) -> Iterator[tuple[str, pa.Table]]:
    for name, table in chunk.own_tables.items():
        labels = _labels(chunk.scenario.network, table.by)
        yield name, long_table(chunk.scenario, chunk.period, labels, dict(table.columns))
    if chunk.services:
        yield SERVICES, _services(chunk, schedule)


def _labels(network: Network, by: By) -> dict[str, Any]:
    units, branches, number = network.units, network.branches, network.buses.number
    keys: dict[By, tuple[Any, ...]] = {
        "system": (),
        "unit": (units.name, number[units.bus]),
        "bus": (number,),
        "branch": (np.arange(1, len(branches) + 1), number[branches.from_bus], number[branches.to_bus]),
    }
    return dict(zip(KEY_COLUMNS[by], keys[by], strict=True))


def _services(chunk: Chunk, schedule: str) -> pa.Table:
    units, services = chunk.scenario.network.units.name, chunk.services
    labels = {"service": [name for name in services for _ in units], "unit": [*units] * len(services)}
    columns = {
        field: np.hstack([getattr(each, field) for each in services.values()])
        for field in ("mw", "price", "cost")
    }
    price = np.hstack([each.price for each in as_settled(services, chunk.tariffs).values()])
    if chunk.metered:
        columns["payment"] = (columns["mw"] - _sold_ahead_mw(chunk)) * price * chunk.hours
    elif schedule == DAY_AHEAD:
        columns["payment"] = columns["mw"] * price * _settled_hours(chunk)[:, None]
    return long_table(chunk.scenario, chunk.period, labels, columns)


def _sold_ahead_mw(chunk: Chunk) -> Floats:
    """By period, and by service and unit."""
    sold = [record.services_sold_ahead or {} for record in chunk.metered]
    return np.hstack(
        [
            np.vstack([each[name].mw for each in sold]) if name in sold[0] else np.zeros(service.mw.shape)
            for name, service in chunk.services.items()
        ]
    )


def _settled_hours(chunk: Chunk) -> Floats:
    """By day-ahead interval. The run may end inside the last."""
    clock = chunk.scenario.clock
    hours: Floats = np.minimum(chunk.hours, (clock.periods - chunk.period) * clock.hours)
    return hours * chunk.scenario.settles(chunk.scenario.day_ahead)
