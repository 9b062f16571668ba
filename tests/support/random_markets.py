"""Random networks. Values are round, so that ties and exact limits are common."""

from functools import wraps
from itertools import product

import numpy as np
from scipy.optimize import linprog

from support.markets import Market, bus, gen, line, link


def random_market(seed, harsh=False, curved=False):
    """A harsh market has minimum outputs and fixed injections, which often cannot all hold."""
    random = np.random.default_rng(seed)

    def pick(*values):
        return values[random.integers(len(values))]

    numbers = (random.permutation(30)[: random.integers(2, 9)] + 1).tolist()
    buses = [bus(n, pick(0, 20, 40, 60, -30 if harsh else 10), 3 if n == numbers[0] else 1) for n in numbers]
    ends = [(numbers[random.integers(i)], numbers[i]) for i in range(1, len(numbers))]
    ends += [random.choice(numbers, 2, replace=False).tolist() for _ in range(random.integers(5))]
    lines = [
        line(
            *pair,
            pick(0, 20, 40, 60),
            pick(0.1, 0.1, 0.2),
            pick(0, 0, 0.8),
            pick(*[0] * 6, 0.5),
            pick(*[1] * 9, 0),
        )
        for pair in ends
    ]
    gens = [
        gen(
            pick(*numbers),
            pick(10, 20, 20, 30, 50),
            pick(40, 60, 100),
            pick(0, 20, 40) * harsh,
            square=pick(0, 0.1) * curved,
        )
        for _ in range(random.integers(1, 8))
    ]
    if random.random() < 0.3:
        gens.append(gen(pick(*numbers), pick(20, 45), 0, -20))
    links = [link(*random.choice(numbers, 2, replace=False), pick(0, -20), 20, 0, pick(0, 0.05))] * (
        random.random() < 0.2
    )
    return Market(buses, gens, lines, links)


def over_directions(cost):
    """A DC line runs one way or the other, so `cost` is the least over both. It is given, by line, the
    MW that arrive for each at the from end, and the range of those."""

    def ways(row):
        least, most, kept = row[9], row[10], 1 - row[16]
        if least == 0 or kept == 1:
            return [(kept, least, most)]
        return [(kept, 0, most), (1 / kept, least * kept, 0)]

    @wraps(cost)
    def least(market, *more, **options):
        found = (cost(market, each, *more, **options) for each in product(*map(ways, market.links)))
        return min((each for each in found if each is not None), default=None)

    return least


@over_directions
def least_cost(market, ways, extra_load=0.0, cap=10_000.0, added=()):
    """An independent model, with an angle for each bus. Linear costs only; None if infeasible.

    `added` holds Constraints and Variables. Their terms name a unit as G1, and a branch by its row.
    """
    at = {row[0]: index for index, row in enumerate(market.buses)}
    load = np.array([row[2] for row in market.buses]) + extra_load
    columns, costs, bounds = [], [], []

    def add(entries, cost, low, high):
        columns.append(np.zeros(len(at) + len(market.lines)))
        for row, value in entries:
            columns[-1][row] += value
        costs.append(cost)
        bounds.append((low, high))

    for row, cost in market.gens:
        add([(at[row[0]], 1)], cost[5], row[9], row[8])
    for row, (arriving, *range_mw) in zip(market.links, ways, strict=True):
        add([(at[row[0]], -1), (at[row[1]], arriving)], 0, *range_mw)
    closed = [
        (len(at) + k, row, 100 / row[3] / (row[8] or 1)) for k, row in enumerate(market.lines) if row[10]
    ]
    shifts = np.zeros(len(market.lines))
    for equation, row, stiffness in closed:
        limit = row[5] or np.inf
        add([(at[row[0]], -1), (at[row[1]], 1), (equation, 1)], 0, -limit, limit)
        shifts[equation - len(at)] = -stiffness * np.radians(row[9])
    for number, index in at.items():
        add([(index, 1)], cap, 0, max(market.buses[index][2], 0))
        add([(eq, b * ((row[1] == number) - (row[0] == number))) for eq, row, b in closed], 0, None, None)
    named = [f"G{k + 1}" for k in range(len(market.gens))] + ["DC1"] * len(market.links)
    position = {name: k for k, name in enumerate(named + [str(eq - len(at) + 1) for eq, _, _ in closed])}
    rows, limits = [], []
    for each in added:
        if hasattr(each, "cost"):
            position[each.name] = len(costs)
            add([(at[each.bus], 1)] if each.bus else [], each.cost, each.min, each.max)
            continue
        for sign, limit in ((-1, each.min), (1, each.max)):
            if np.isfinite(limit):
                rows.append({position[name]: sign * a for name, a in each.terms.items() if name in position})
                limits.append(sign * limit)
                if np.isfinite(each.breach_price):
                    rows[-1][len(costs)] = -1
                    add([], each.breach_price, 0, None)
    above = np.reshape([[row.get(k, 0) for k in range(len(costs))] for row in rows], (-1, len(costs)))
    return linprog(costs, above, limits, np.transpose(columns), np.r_[load, shifts], bounds).fun
