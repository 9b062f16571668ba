"""Prices from a solved AC state alone, after Lee, Jeong, Park, Shin and Kim (2006).

At an optimum, the multipliers of the balances and of the binding limits make every variable stationary.
One sparse factorisation of the power flow's Jacobian gives most multipliers in terms of a few: each
island's reference price, the binding branches' shadow prices and the unknown prices of Mvar at buses
that hold a voltage. Those few are fitted to the remaining conditions by least squares.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.optimize import linprog
from scipy.sparse.linalg import splu

from gridclear.arrays import Flags, Floats

RANK_TOLERANCE = 1e-7
BLOCK = 64


@dataclass(frozen=True)
class Conditions:
    """On the multipliers y: `gradients.T @ y` is 0 for free states, and `low <= worth @ y <= high`.

    The first multipliers pair off with the states, as P balances do with angles and Q balances with
    magnitudes. `known` is NaN where a multiplier is not given outright.
    """

    gradients: sparse.csr_array  # by multiplier and state
    free: Flags  # by state
    known: Floats
    worth: sparse.csr_array
    low: Floats
    high: Floats
    trust: Floats  # by condition: its weight in the fit
    less_demand: Floats  # by multiplier: of optima that fit alike, the one least in this is taken


@dataclass(frozen=True)
class Recovered:
    multipliers: Floats
    unknowns: int
    rank: int
    misfit: Floats  # by condition, in $/MWh
    loose: Flags  # by multiplier: the equations do not fix it


def recover(conditions: Conditions) -> Recovered:
    """Raises RuntimeError if the Jacobian is singular."""
    gradients, free = conditions.gradients, np.flatnonzero(conditions.free)
    count = gradients.shape[0]
    lu = splu(sparse.csc_array(gradients[free][:, free].T))
    others = np.setdiff1d(np.arange(count), free)
    sought, coupling = others[np.isnan(conditions.known[others])], gradients[:, free].T.tocsr()

    def completed(given: Floats) -> Floats:
        given[free] = 0
        given[free] = -lu.solve(coupling @ given)
        return given

    def spread(values: Floats) -> Floats:
        given = np.zeros((count, *values.shape[1:]))
        given[sought] = values
        return completed(given)

    base, identity = completed(np.nan_to_num(conditions.known)), np.eye(len(sought))
    blocks = np.array_split(identity, len(sought) // BLOCK + 1, axis=1)
    effect = np.hstack([conditions.worth @ spread(block) for block in blocks])
    low, high = (bound - conditions.worth @ base for bound in (conditions.low, conditions.high))
    equal = conditions.low == conditions.high
    _, singular, right = np.linalg.svd(effect[equal], full_matrices=equal.sum() < len(sought))
    rank = int(np.count_nonzero(singular > RANK_TOLERANCE * singular.max(initial=1)))
    trust, fixed_ways, open_ways = conditions.trust[equal], right[:rank].T, right[rank:].T
    values = fixed_ways @ np.linalg.lstsq(trust[:, None] * effect[equal] @ fixed_ways, trust * low[equal])[0]
    loose = np.zeros(count, bool)
    if open_ways.size:
        moves, now = spread(open_ways), effect @ values
        ranges = (effect @ open_ways)[~equal], (low - now)[~equal], (high - now)[~equal]
        values = values + open_ways @ _within_ranges(*ranges, conditions.less_demand @ moves)
        loose = np.abs(moves).max(axis=1) > 1e-5
    now = effect @ values
    misfit = np.maximum(low - now, now - high).clip(0)
    return Recovered(base + spread(values), len(free) + len(sought), len(free) + rank, misfit, loose)


def _within_ranges(effect: Floats, low: Floats, high: Floats, preference: Floats) -> Floats:
    """The step that misses the ranges least; of those, the least in `preference`, if there is one."""
    ways = effect.shape[1]
    rows, limits = np.vstack([effect, -effect]), np.concatenate([high, -low])
    used = np.isfinite(limits) & (np.abs(rows).max(axis=1) > 1e-9)
    rows, limits = rows[used], limits[used]
    if not len(rows):
        return np.zeros(ways)
    elastic = sparse.hstack([sparse.csr_array(rows), -sparse.eye_array(len(rows))], format="csr")
    bounds = [(None, None)] * ways + [(0, None)] * len(rows)
    nearest = linprog(np.repeat([0, 1], [ways, len(rows)]), elastic, limits, bounds=bounds)
    if nearest.x is None:
        return np.zeros(ways)
    lowest = linprog(preference, rows, limits + nearest.x[ways:] + 1e-9, bounds=(None, None))
    return np.array(nearest.x[:ways] if lowest.x is None else lowest.x)
