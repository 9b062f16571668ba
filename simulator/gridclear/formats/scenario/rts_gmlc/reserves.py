"""RTS-GMLC's reserve products as ours.

There, a MW of reserve serves one product; here, it counts toward each product of its direction and zone.
So each regional product keeps its row, and one more row for each direction holds the sum of all.
"""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from gridclear.arrays import Flags, Floats
from gridclear.formats.scenario.rts_gmlc.source import (
    DAY_AHEAD,
    REAL_TIME,
    Source,
    found,
    in_real_time,
    listed,
    read_table,
)
from gridclear.formats.tables.table import Table

COLUMNS = (
    "Reserve Product", "Requirement (MW)", "Eligible Regions", "Eligible Device SubCategories", "Direction",
)  # fmt: skip


@dataclass
class Reserves:
    products: dict[str, dict[str, Any]] = field(default_factory=lambda: {DAY_AHEAD: {}, REAL_TIME: {}})
    required_mw: dict[str, Floats] = field(default_factory=dict)  # by real-time step
    offers: dict[str, Flags] = field(default_factory=dict)  # by direction and unit


def read_reserves(path: Path, source: Source, buses: Table, categories: list[str]) -> Reserves:
    table, reserves, scheduled = read_table(path, COLUMNS), Reserves(), _scheduled(source)
    number, area = (
        buses.numbers("bus_id").astype(int),
        np.array([f"{each:g}" for each in buses.numbers("area")]),
    )
    usual_mw = table.numbers("requirement_(mw)")
    texts = map(
        table.text, ("reserve_product", "direction", "eligible_regions", "eligible_device_subcategories")
    )
    for row, (name, way, regions, kinds) in enumerate(zip(*texts, strict=True)):
        direction, inside = way.casefold(), np.isin(area, listed(regions))
        eligible = np.isin(np.char.lower(categories), listed(kinds))
        if direction not in ("up", "down") or not inside.any():
            table.refuse(
                row, "its direction or regions are unknown.", "Write Up or Down, and areas of bus.csv."
            )
        elif not np.array_equal(reserves.offers.setdefault(direction, eligible), eligible):
            table.refuse(
                row, f"other units may give another {direction} product.", "Give each direction one list."
            )
        for simulation, products in reserves.products.items():
            if not name.casefold().startswith(scheduled.get(simulation, "")):
                continue
            series = source.series(simulation, "reserve", name, "requirement")
            mw = (
                usual_mw[row]
                if series is None
                else in_real_time(series)
                if simulation == DAY_AHEAD
                else series
            )
            total = f"{simulation}_{direction}"
            products[total] = {"direction": direction}
            reserves.required_mw[total] = reserves.required_mw.get(total, 0) + mw
            if not inside.all():
                products[f"{simulation}_{name}"] = {"direction": direction, "buses": number[inside].tolist()}
                reserves.required_mw[f"{simulation}_{name}"] = mw
    table.raise_problems()
    return reserves


def _scheduled(source: Source) -> dict[str, tuple[str, ...]]:
    """For each simulation, how the names of its products begin. Without a list, it has them all."""
    if not found(source.folder, "simulation_objects.csv"):
        return {}
    table = source.table("simulation_objects.csv", ("Simulation_Parameters", DAY_AHEAD, REAL_TIME))
    return {
        simulation: tuple(listed(cell))
        for simulation in (DAY_AHEAD, REAL_TIME)
        for key, cell in zip(table.text("simulation_parameters"), table.text(simulation), strict=True)
        if key.casefold() == "reserve_products"
    }
