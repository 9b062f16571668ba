"""Rounding a relaxation's statuses a few at a time, while the other units make up for each rounding."""

from collections.abc import Callable

import numpy as np

from gridclear.arrays import Flags, Floats
from gridclear.model.model import Model
from gridclear.solvers.program import AT_BOUND, Program

MOST_STEPS, IDLE_STEPS = 40, 8
LIKE_SIZE = 0.6
"""Large units go first, since small ones can fill in around them. These count as of one size."""
LIKE_SHARE = 0.2


def dive(
    model: Model,
    program: Program,
    x: Floats,
    small_cost: float,
    up_from: float,
    solve: Callable[[Program], Floats | None],
) -> Floats:
    """A relaxed point whose fractions could all be rounded up for about `small_cost`, if one is reached.

    `solve` gives None where there is no optimum, or no time for one.
    """
    if not model.switching:
        return x
    status = model.columns.index["status"][:, model.switching.units]
    size_mw = np.abs(model.range_mw).max(axis=(0, 1))[model.switching.units]
    costs: list[float] = []
    for _ in range(MOST_STEPS):
        on = x[status]
        costs.append(program.objective(x))
        if len(costs) > IDLE_STEPS and costs[-1] - costs[-1 - IDLE_STEPS] < small_cost / MOST_STEPS:
            break  # the fractions only pass among units that are all but equal
        is_open = is_fraction(on)
        if np.abs(program.cost[status] * (1 - on))[is_open].sum() <= small_cost:
            break
        chosen, to = _next_rounding(
            on * (is_open & (size_mw >= LIKE_SIZE * (size_mw * is_open).max())), up_from
        )
        tried = []
        for each in to, 1 - to:
            held = program.held(status[chosen], each)
            if (found := solve(held)) is not None:
                tried.append((program.objective(found), each, held, found))
                if tried[-1][0] <= costs[-1] + small_cost:
                    break
        if not tried:
            break
        program, x = min(tried)[2:]
    return x


def is_fraction(values: Floats) -> Flags:
    fractional: Flags = np.abs(values - values.round()) > AT_BOUND
    return fractional


def _next_rounding(share: Floats, up_from: float) -> tuple[Flags, int]:
    """By interval and unit, and to what. Statuses from `up_from` on go up, of one unit in any interval."""
    if share.max() < up_from:
        return share > 0, 0
    chosen, is_taken = np.zeros(share.shape, bool), np.zeros(len(share), bool)
    highest = share.max(axis=0)
    for unit in np.argsort(-highest, kind="stable")[: np.count_nonzero(highest >= up_from)]:
        if not (is_taken & (is_partly_on := share[:, unit] > 0)).any():
            chosen[:, unit] = share[:, unit] >= max(up_from, highest[unit] - LIKE_SHARE)
            is_taken |= is_partly_on
    return chosen, 1
