"""The ranges of flow on the HVDC link within which sharing is linear."""

from typing import NamedTuple

import numpy as np

from gridclear_new_zealand.clearing.interval import Interval
from gridclear_new_zealand.clearing.losses import MOST_TRANCHES, tranches
from gridclear_new_zealand.terms import CLASSES, ISLANDS, Flags, Floats, Ints

ROUND_POWER, NO_REVERSE, REVERSE = range(3)


class Direction(NamedTuple):
    """The poles that leave one island, in parallel. Their loss is the most of `intercept + slope * MW`."""

    is_pole: Flags  # by DC line
    capacity_mw: float
    limit_mw: float  # of energy and reserve together
    start_mw: Floats  # by tranche
    intercept: Floats
    slope: Floats


class Ranges(NamedTuple):
    """By range, from the most that flows south to the most that flows north."""

    sender: Ints
    low_mw: Floats
    high_mw: Floats
    intercept: Floats  # of the loss
    slope: Floats
    zone: Ints  # by class and range


def directions(now: Interval, loss_scale: float) -> list[Direction]:
    """By sending island."""
    links, count, found = now.network.links, len(now.network.branches), []
    resistance, own_limit_mw = (
        now.by_line("pole_resistance")[count:],
        now.by_line("pole_limit_mw", np.inf)[count:],
    )
    start, end = now.bus_island[links.from_bus], now.bus_island[links.to_bus]
    for island, both_mw in enumerate(now.rows("islands")["limit_mw"]):
        is_pole = links.in_service & (start == island) & (end != island) & (links.min_mw >= 0)
        capacity_mw = links.max_mw[is_pole].sum()
        limit_mw = min(np.minimum(links.max_mw, own_limit_mw)[is_pole].sum(), both_mw)
        parallel = 1 / (1 / resistance[is_pole]).sum() if is_pole.any() and resistance[is_pole].all() else 0.0
        start_mw, slope = tranches(
            np.array(MOST_TRANCHES), np.array(capacity_mw), np.array(parallel * loss_scale)
        )
        at_start = np.append(0, np.cumsum(np.diff(start_mw) * slope[:-1]))
        found.append(Direction(is_pole, capacity_mw, limit_mw, start_mw, at_start - slope * start_mw, slope))
    return found


def ranges(now: Interval, by_sender: list[Direction], margin_mw: float) -> Ranges:
    """Of the zones that a flow allows, one always shares at least as much as the others: round power, then
    reverse. So the flow alone decides the zone, and there is only one choice to make."""
    settings = now.settings
    round_up_to, reverse_from = settings["biPole2Mono"], settings["monoPoleMin"] + margin_mw
    parts = []
    for sender, direction in enumerate(by_sender):
        edges = np.unique(
            np.clip([*direction.start_mw, round_up_to, reverse_from, np.inf], 0, direction.capacity_mw)
        )
        low, high = (edges[:-1], edges[1:]) if len(edges) > 1 else (edges, edges)
        tranche = np.searchsorted(direction.start_mw, low, side="right") - 1
        part = np.array(
            [np.full(len(low), sender), low, high, direction.intercept[tranche], direction.slope[tranche]]
        )
        parts.append(part[:, ::-1] if ISLANDS[sender] == "NI" else part)
    sender, low, high, intercept, slope = np.hstack(parts)
    without_round_power = np.where(low >= reverse_from, REVERSE, NO_REVERSE)
    has_round_power = np.array([[settings[f"roundPwr{name}"] > 0] for name in CLASSES])
    zone = np.where(has_round_power & (high <= round_up_to), ROUND_POWER, without_round_power)
    return Ranges(sender.astype(np.int64), low, high, intercept, slope, zone)
