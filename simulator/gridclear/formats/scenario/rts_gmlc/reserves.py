"""RTS-GMLC's reserve products as ours: they add up, each in its own time frame, from its eligible units."""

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


TIME_FRAME = "Timeframe (sec)"
SHORTAGE_CURVE = [[80.0, 1000.0], [15.0, 200.0], [5.0, 50.0]]
"""Per cent of each requirement, and $/MWh. The data have none, and a single step lets a few kW set prices."""


@dataclass
class Reserves:
    products: dict[str, dict[str, Any]] = field(default_factory=dict)  # as under [reserves]
    required_mw: dict[str, dict[str, Floats]] = field(default_factory=lambda: {DAY_AHEAD: {}, REAL_TIME: {}})
    """By simulation, product and real-time step."""
    offers: dict[str, Flags] = field(default_factory=dict)  # by direction and unit

    def nested(self) -> tuple[dict[str, dict[str, Any]], dict[str, Floats]]:
        """As a rule's own options, by simulation; and their requirements.

        There a MW counts toward each product of its direction and zone. So each regional product keeps its
        row, and one more row for each direction holds the sum of all.
        """
        options: dict[str, dict[str, Any]] = {DAY_AHEAD: {}, REAL_TIME: {}}
        summed: dict[str, Floats] = {}
        for simulation, required in self.required_mw.items():
            for name, mw in required.items():
                product = self.products[name]
                total, way = f"{simulation}_{product['direction']}", {"direction": product["direction"]}
                options[simulation][total], summed[total] = way, summed.get(total, 0) + mw
                if "buses" in product:
                    options[simulation][f"{simulation}_{name}"] = way | {"buses": product["buses"]}
                    summed[f"{simulation}_{name}"] = mw
        return options, summed


def read_reserves(
    path: Path, source: Source, buses: Table, units: list[str], categories: list[str]
) -> Reserves:
    table, reserves, scheduled = read_table(path, COLUMNS, [TIME_FRAME]), Reserves(), _scheduled(source)
    number, area = (
        buses.numbers("bus_id").astype(int),
        np.array([f"{each:g}" for each in buses.numbers("area")]),
    )
    usual_mw, seconds = table.numbers("requirement_(mw)"), table.numbers("timeframe_(sec)", optional=True)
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
        reserves.offers[direction] = reserves.offers.get(direction, eligible) | eligible
        for simulation, required in reserves.required_mw.items():
            if name.casefold().startswith(scheduled.get(simulation, "")):
                series = source.series(simulation, "reserve", name, "requirement")
                if series is not None and simulation == DAY_AHEAD:
                    series = in_real_time(series)
                required[name] = np.asarray(usual_mw[row]) if series is None else series
        if any(name in required for required in reserves.required_mw.values()):
            reserves.products[name] = {
                "direction": direction,
                "curve": SHORTAGE_CURVE,
                "units": np.array(units)[eligible].tolist(),
                "real_time": name in reserves.required_mw[REAL_TIME],
                **({} if np.isnan(seconds[row]) else {"minutes": float(seconds[row] / 60)}),
                **({} if inside.all() else {"buses": number[inside].tolist()}),
            }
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
