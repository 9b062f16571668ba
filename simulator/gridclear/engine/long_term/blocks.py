"""The periods of one step of a long-term plan, sorted into a few blocks by how tight supply is."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridclear.agents.loads import LoadFleet
from gridclear.arrays import Flags, Floats, Ints
from gridclear.engine.scenario import Scenario
from gridclear.engine.unit_availability import able
from gridclear.market.auction import Availability
from gridclear.market.offers import Offers

SLOTS_A_BLOCK, CHORDS = 3, 4
MOST_SPLIT = 4  # outages may make so many times the blocks that were asked for


class Blocks(NamedTuple):
    """By block, but for the first. Values are means over its periods, with all equipment in service."""

    of_period: Ints
    period: Ints  # the one that stands for it
    demand_mw: Floats  # then by bus
    loss_mw: Floats
    min_mw: Floats  # then by unit
    max_mw: Floats
    inflow_mw: Floats


def blocks_of(scenario: Scenario, loads: LoadFleet, periods: range, count: int) -> Blocks:
    """Those at either end are the shortest, so that peaks and troughs are not averaged away."""
    length = int(np.clip(len(periods) // (SLOTS_A_BLOCK * count), 1, max(1 // scenario.clock.hours, 1)))
    slots = [periods[first : first + length] for first in range(0, len(periods), length)]
    filed = scenario.network.units
    whole = Availability(np.ones(len(filed), bool), filed.min_mw, filed.max_mw, scenario.units.withheld_mw)
    units = [able(scenario, whole, slot, is_known=False) for slot in slots]
    demand_mw = np.array([np.mean([loads.day_ahead(each)[0] for each in slot], axis=0) for slot in slots])
    by_slot = [
        demand_mw,
        np.array([loads.loss_mw(slot).mean() for slot in slots]),
        *np.array([np.where(each.online, [each.min_mw, each.max_mw], 0) for each in units]).swapaxes(0, 1),
        np.array([0 * filed.mw if each.inflow_mw is None else each.inflow_mw for each in units]),
    ]
    supply_mw = np.nan_to_num(by_slot[3], posinf=0) @ filed.in_service
    order = np.argsort(demand_mw.sum(axis=1) - supply_mw, kind="stable")
    cuts = (1 - np.cos(np.pi * np.arange(1, count) / count)) / 2 * len(slots)
    cuts = np.arange(1, len(slots)) if count >= len(slots) else np.unique(cuts.round())
    groups = [group for group in np.split(order, cuts.astype(np.int64)) if len(group)]
    groups = _outages_apart(scenario, groups, np.array([slot.start for slot in slots]), MOST_SPLIT * count)
    of_slot, lengths = np.zeros(len(slots), np.int64), np.array([len(slot) for slot in slots])
    for block, group in enumerate(groups):
        of_slot[group] = block
    means = (np.array([np.average(each[group], 0, lengths[group]) for group in groups]) for each in by_slot)
    typical = np.array([slots[group[len(group) // 2]].start for group in groups])
    return Blocks(np.repeat(of_slot, lengths), typical, *means)


def _outages_apart(scenario: Scenario, groups: list[Ints], periods: Ints, most: int) -> list[Ints]:
    """A mean over hours with and without an outage would hide what it needs. `periods` is by slot.

    If the outages of units and lines together make too many groups, only those of lines are kept apart.
    """
    plans = [plan.outages for plan in (scenario.maintenance, scenario.line_plan) if plan]
    is_out = [(each.first <= periods[:, None]) & (periods[:, None] < each.end) for each in plans]
    for counted in (is_out[first:] for first in range(len(is_out))):
        changes = np.hstack(
            [np.zeros((len(periods), 1), bool), *(each[:, each.any(axis=0)] for each in counted)]
        )
        kind = np.unique(changes, axis=0, return_inverse=True)[1].ravel()
        apart = [group[kind[group] == each] for group in groups for each in np.unique(kind[group])]
        if len(apart) <= most:
            return apart
    return groups


def without_commitment(curves: Offers, max_mw: Floats, switchable: Flags) -> Offers:
    """A unit that can be switched pays its no-load cost, or burns that fuel, as if it ran at full output."""
    most_mw = np.minimum(curves.reach_mw[1], max_mw)
    per_mwh = np.divide(
        curves.fixed_cost, most_mw, out=np.zeros(len(most_mw)), where=switchable & (most_mw > 0)
    )
    return replace(
        curves, price=curves.price + per_mwh[curves.unit], fixed_cost=curves.fixed_cost * ~switchable
    )


def on_chords(offers: Offers, most_mw: float) -> Offers:
    """With level bands in place of each that slopes. No band needs to be wider than `most_mw`."""
    if not offers.slope.any():
        return offers
    count = np.where(offers.slope != 0, CHORDS, 1)
    band = np.repeat(np.arange(len(count)), count)
    place = np.arange(len(band)) - np.repeat(count.cumsum() - count, count)
    mw = np.where(offers.slope != 0, offers.mw.clip(-most_mw, most_mw) / CHORDS, offers.mw)[band]
    price = offers.price[band] + offers.slope[band] * mw * (place + 0.5)
    return Offers(offers.unit[band], mw, price, np.zeros(len(band)), offers.fixed_cost)
