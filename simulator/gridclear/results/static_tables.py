"""The tables that have no time: units, buses, branches, DC lines and hubs, as the inputs name them."""

from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from gridclear.engine.scenario import Scenario
from gridclear.results.folder import atomically, static_file
from gridclear.results.parts import write_parquet


def write_static_tables(folder: Path, scenario: Scenario) -> list[str]:
    """Returns the names of those written. One whose folder belongs to a schedule is left out."""
    taken = {schedule.name for schedule in scenario.schedules}
    tables = {name: table for name, table in static_tables(scenario).items() if name not in taken}
    for name, table in tables.items():
        (folder / name).mkdir(exist_ok=True)
        with atomically(static_file(folder, name)) as draft:
            write_parquet(table, draft, has_time=False)
    return list(tables)


def static_tables(scenario: Scenario) -> dict[str, pa.Table]:
    columns = {"units": _units(scenario), "buses": _buses(scenario), "branches": _branches(scenario)}
    if len(scenario.network.links):
        columns["dc_lines"] = _dc_lines(scenario)
    if scenario.places.hubs:
        columns["hubs"] = _hubs(scenario)
    return {name: pa.table({key: _array(each) for key, each in own.items()}) for name, own in columns.items()}


def unit_kinds(scenario: Scenario) -> list[str]:
    fleet, units = scenario.units, scenario.network.units
    is_cut = np.zeros(len(units), bool) if fleet.interruptible_mw is None else fleet.interruptible_mw > 0
    is_kind = [fleet.is_virtual, scenario.is_store, units.is_load, is_cut]
    return list(np.select(is_kind, ["virtual", "storage", "load", "interruptible"], "generator").tolist())


def _units(scenario: Scenario) -> dict[str, Any]:
    units, fleet = scenario.network.units, scenario.units
    return {
        "unit": units.name,
        "bus": scenario.network.buses.number[units.bus],
        "kind": unit_kinds(scenario),
        "owner": fleet.owner,
        "technology": fleet.technology,
        "fuel": fleet.fuel,
        "min_mw": units.min_mw,
        "max_mw": units.max_mw,
        "in_service": units.in_service,
    }


def _buses(scenario: Scenario) -> dict[str, Any]:
    buses, places = scenario.network.buses, scenario.places
    return {
        "bus": buses.number,
        "name": places.names,
        "zone": places.zones,
        "base_kv": buses.base_kv,
        "in_service": buses.in_service,
    }


def _branches(scenario: Scenario) -> dict[str, Any]:
    branches, number = scenario.network.branches, scenario.network.buses.number
    return {
        "branch": np.arange(1, len(branches) + 1),
        "name": branches.name,
        "from_bus": number[branches.from_bus],
        "to_bus": number[branches.to_bus],
        "rating": branches.rating,
        "emergency_rating": branches.emergency_rating,
        "in_service": branches.in_service,
    }


def _dc_lines(scenario: Scenario) -> dict[str, Any]:
    links, number = scenario.network.links, scenario.network.buses.number
    return {
        "link": links.name,
        "from_bus": number[links.from_bus],
        "to_bus": number[links.to_bus],
        "min_mw": links.min_mw,
        "max_mw": links.max_mw,
        "in_service": links.in_service,
    }


def _hubs(scenario: Scenario) -> dict[str, Any]:
    names, weights = list(scenario.places.hubs), np.array(list(scenario.places.hubs.values()))
    hub, bus = np.nonzero(weights)
    return {
        "hub": [names[each] for each in hub],
        "bus": scenario.network.buses.number[bus],
        "weight": weights[hub, bus],
    }


def _array(values: Any) -> pa.Array:
    """All that is not an array is text, even if there is none of it."""
    return pa.array(values) if isinstance(values, np.ndarray) else pa.array(values, pa.string())
