"""Which lines were open and which buses were cut off, kept in the summary as a list of changes."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gridclear.arrays import Flags, Ints
from gridclear.network.tables import Network
from gridclear.results.tables import Chunk

Changes = list[list[Any]]  # a period from 0, and the positions that are flagged from then on


def cut_off(chunk: Chunk) -> Flags:
    """By period and bus: in a part of the network where nothing trades, so that its 0 is no price."""
    found, in_service = np.zeros(chunk.lmp.shape, bool), chunk.scenario.network.buses.in_service
    for row in np.flatnonzero(((chunk.lmp == 0) & in_service).any(axis=1)).tolist():
        network = chunk.cleared[row][1].network
        trades = (chunk.lmp[row] != 0) | (chunk.demand_mw[row] != 0)
        trades[network.units.bus[chunk["mw"][row] != 0]] = True
        found[row] = in_service & ~np.isin(network.system, network.system[trades]) & trades.any()
    return found


def closed(network: Network) -> Flags:
    """By branch, then by DC line."""
    return np.concatenate([network.branches.in_service, network.links.in_service])


def note_change(changes: Changes, period: int, flags: Flags) -> None:
    if (positions := np.flatnonzero(flags).tolist()) != (changes[-1][1] if changes else []):
        changes.append([int(period), positions])


def flags_at(changes: Sequence[Sequence[Any]], periods: Ints, count: int) -> Flags:
    """By period and position.

    >>> flags_at([[1, [0]], [3, []]], np.arange(4), 1).ravel().tolist()
    [False, True, True, False]
    """
    flags = np.zeros((len(periods), count), bool)
    latest = np.searchsorted([period for period, _ in changes], periods, side="right") - 1
    for change in np.unique(latest[latest >= 0]):
        flags[np.ix_(latest == change, np.array(changes[change][1], np.int64))] = True
    return flags
