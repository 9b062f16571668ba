"""The dispatch table's columns for weather, storage, commitment and fuel."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gridclear.engine.records import PeriodRecord
from gridclear.engine.scenario import Scenario
from gridclear.market.auction import Auction
from gridclear.market.clearing import Outcome
from gridclear.market.intervals import spill_mw, statuses, stored_mwh, switching_costs


def operation_columns(
    scenario: Scenario, cleared: Sequence[tuple[int, Auction, Outcome]], metered: Sequence[PeriodRecord]
) -> dict[str, Any]:
    """By period and unit; none if only events limit the units."""
    if not scenario.limits_units:
        return {}
    pairs, units = (
        [each[1:] for each in cleared],
        [units for _, auction, _ in cleared for units in auction.availability],
    )
    columns = {
        name: np.array([getattr(each, name) for each in units]) for name in ("online", "min_mw", "max_mw")
    }
    mw = np.concatenate([outcome.mw for _, outcome in pairs])
    if scenario.weather:
        unit, columns["curtailed_mw"] = scenario.weather.unit, np.zeros(mw.shape)
        columns["curtailed_mw"][:, unit] = (
            (columns["max_mw"][:, unit] - mw[:, unit]) * columns["online"][:, unit]
        ).clip(0)
    if (storage := scenario.units.storage) and (metered or all(auction.storage for auction, _ in pairs)):
        columns["stored_mwh"] = np.zeros(mw.shape)
        levels: list[Any] = [each.stored_mwh for each in metered] or [stored_mwh(*pair) for pair in pairs]
        columns["stored_mwh"][:, storage.unit] = np.vstack(levels).clip(0, storage.capacity_mwh)
        if scenario.inflows:
            columns["spill_mw"] = np.zeros(mw.shape)
            spilled: list[Any] = [each.spill_mw for each in metered] or [spill_mw(*pair) for pair in pairs]
            columns["spill_mw"][:, storage.unit] = np.vstack(spilled)
    if scenario.stages and (metered or pairs[0][0].commitment):
        costs: list[Any] = [each.switching_cost for each in metered] or [
            switching_costs(*pair) for pair in pairs
        ]
        columns["start_cost"] = np.vstack(costs)
    return columns


def fuel_columns(
    scenario: Scenario, cleared: Sequence[tuple[int, Auction, Outcome]], metered: Sequence[PeriodRecord]
) -> dict[str, Any]:
    """By period and unit: amounts, and not rates. In real time they are as metered."""
    if not (fuels := scenario.fuels):
        return {}
    hours = cleared[0][1].hours
    step = round(hours / scenario.clock.hours)
    rows: list[Any] = [(each.index, each.fuel_used, each.metered_mw * hours) for each in metered] or [
        (first + step * at, fuels.burnt(outcome.mw[at], online, hours, status), outcome.mw[at] * hours)
        for first, auction, outcome in cleared
        for at, (status, online) in enumerate(statuses(auction, outcome))
    ]
    return {
        "fuel_used": np.array([burnt for _, burnt, _ in rows]),
        "co2_t": np.array([fuels.emitted(*row) for row in rows]),
    }
