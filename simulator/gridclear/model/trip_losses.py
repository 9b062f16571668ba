"""What the network's losses add to the trip of a unit, by resistance times the square of the DC flows.

Before the trip, AGC covers the losses that the market has not bought, which uses up headroom. After it, the
lost power comes from farther away or from nearer, and the governors must cover any rise too. On RTS-GMLC
it adds up to a tenth. A fall earns no credit, so a dispatch that passes also passes without a network.
"""

import numpy as np

from gridclear.arrays import Floats
from gridclear.market.frequency import Dispatches, Frequency
from gridclear.model.grids import LinearGrid
from gridclear.model.solved import Solved

NEAR_LARGEST = 0.5
"""A unit with less than this share of its island's largest output could not overtake that one by losses."""


def with_losses(solved: Solved, frequency: Frequency, dispatches: Dispatches) -> Dispatches:
    model, machines = solved.model, frequency.machines
    mw, loss_mw = dispatches.mw.copy(), dispatches.loss_mw.copy()
    for at, (network, grid) in enumerate(zip(model.networks, model.grids, strict=True)):
        if not (per_mw := network.branches.resistance * network.branches.in_service / network.base_mva).any():
            continue
        bus, island, online = network.units.bus, dispatches.island[at], dispatches.online[at]
        most_mw = np.minimum(dispatches.most_mw[at], machines.pmax * frequency.base_mva)

        injection_mw = solved.injection_mw[at]
        before = per_mw * _flow_mw(grid, injection_mw) ** 2
        for each in np.unique(island[mw[at] > 0]):
            inside, wired = online & (island == each), network.island[network.branches.from_bus] == each
            if not grid.models_loss:
                unbought_mw = (
                    (before.sum() - model.auction.loss_mw[at]) * before[wired].sum() / (before.sum() or 1)
                )
                mw[at] += _shared(unbought_mw, machines.agc_share * inside, most_mw - mw[at])
            loss_mw[at, inside] = mw[at, inside]
            for unit in np.flatnonzero(inside & (mw[at] > NEAR_LARGEST * mw[at, inside].max(initial=0))):
                gain = machines.gain * inside
                gain[unit] = 0
                if (moved := _shared(mw[at, unit], gain, most_mw - mw[at])).any():
                    moved[unit] = -moved.sum()
                    after_mw = _flow_mw(grid, injection_mw + np.bincount(bus, moved, len(injection_mw)))
                    loss_mw[at, unit] += max(per_mw @ after_mw**2 - before.sum(), 0)
    return dispatches._replace(mw=mw, loss_mw=loss_mw)


def _flow_mw(grid: LinearGrid, injection_mw: Floats) -> Floats:
    return grid.flow_mw(grid.values(injection_mw), injection_mw)


def _shared(total_mw: float, weight: Floats, room_mw: Floats) -> Floats:
    """By unit: in proportion to its weight, as far as it has room."""
    shared = np.zeros(len(weight))
    is_free = (weight > 0) & (room_mw > 0)
    while total_mw > 0 and is_free.any():
        shared[is_free] = total_mw * weight[is_free] / weight[is_free].sum()
        if not (is_full := is_free & (shared > room_mw)).any():
            break
        shared[is_full] = room_mw[is_full]
        total_mw, is_free = total_mw - shared[is_full].sum(), is_free & ~is_full
        shared[is_free] = 0
    return shared
