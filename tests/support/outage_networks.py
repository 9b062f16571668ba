"""Preventive security as one linear program, with angles for each network that an outage leaves."""

import numpy as np
from scipy.optimize import linprog
from scipy.sparse.csgraph import connected_components

from support.markets import line
from support.random_markets import over_directions, random_market

RATE_A, RATE_C = 5, 7


def rated(start, end, normal, emergency, **more):
    row = line(start, end, normal, **more)
    row[RATE_C] = emergency
    return row


def meshed_market(seed, harsh=False):
    """With parallel branches, phase shifters, DC lines and ties. RateC is absent, or either side of rateA."""
    market, random = random_market(seed, harsh), np.random.default_rng([seed, 1])
    numbers = [row[0] for row in market.buses]
    market.lines += [line(*random.choice(numbers, 2, replace=False), 60, x) for x in (0.1, 0.3)]
    if random.random() < 0.3:
        market.lines[-1][3] = 0
    for row in market.lines:
        row[RATE_C] = random.choice([0, row[RATE_A] * 1.25, row[RATE_A] * 1.25, 30, 70])
    return market


def _incidence(market, closed):
    numbers = np.array([row[0] for row in market.buses])
    return np.array([(numbers == market.lines[k][0]) * 1.0 - (numbers == market.lines[k][1]) for k in closed])


def _islands(market, closed):
    incidence = _incidence(market, closed).reshape(-1, len(market.buses))
    return connected_components(incidence.T @ incidence != 0)[0]


def _ptdf(market, closed):
    """By branch and bus. A tie is a very short line."""
    incidence, ptdf = _incidence(market, closed), np.zeros((len(market.lines), len(market.buses)))
    weighted = incidence / [[(market.lines[k][3] or 1e-6) * (market.lines[k][8] or 1)] for k in closed]
    ptdf[closed] = weighted @ np.linalg.pinv(incidence.T @ weighted, 1e-12)
    return ptdf


@over_directions
def secure_cost(market, ways, extra_load=0.0, overload_price=None, cap=10_000.0):
    """$/h with shed load and overloads at their prices, against each outage that splits nothing; or None."""
    at = {row[0]: index for index, row in enumerate(market.buses)}
    demand = [row[2] for row in market.buses]
    costs, bounds, equal, below = [], [], [], []

    def variable(cost=0.0, low=None, high=None):
        costs.append(cost)
        bounds.append((low, high))
        return len(costs) - 1

    injected = [{variable(cap, 0, max(mw, 0)): 1} for mw in demand]
    for row, cost in market.gens:
        injected[at[row[0]]][variable(cost[5], row[9], row[8])] = 1
    for row, (arriving, *range_mw) in zip(market.links, ways, strict=True):
        sent = variable(0, *range_mw)
        injected[at[row[0]]][sent], injected[at[row[1]]][sent] = -1, arriving

    intact = [k for k, row in enumerate(market.lines) if row[10]]
    over = [
        {k: variable(overload_price or 0, 0, None if overload_price else 0) for k in intact} for _ in "ac"
    ]
    for lost in (None, *intact):
        closed = [k for k in intact if k != lost]
        if _islands(market, closed) > _islands(market, intact):
            continue
        takes_a_share = lost is None or np.abs(_ptdf(market, closed) @ _incidence(market, [lost])[0]) > 1e-4
        angle, balance = [variable() for _ in at], [dict(terms) for terms in injected]
        for k in closed:
            row, flow = market.lines[k], variable()
            start, end = at[row[0]], at[row[1]]
            balance[start][flow], balance[end][flow] = -1, 1
            drop = {flow: row[3] * (row[8] or 1), angle[start]: -1, angle[end]: 1}
            equal.append((drop, -100 * np.radians(row[9])))
            limit = row[RATE_A] if lost is None else row[RATE_C] or row[RATE_A]
            # An overload that the outage does not change is that of the normal rating, and is paid for once.
            is_implied = lost is not None and not takes_a_share[k] and limit >= row[RATE_A] > 0
            if limit and not is_implied:
                below += [({flow: sign, over[lost is not None][k]: -1}, limit) for sign in (1, -1)]
        equal += zip(balance, np.add(demand, extra_load), strict=True)

    def matrices(rows):
        matrix = np.zeros((len(rows), len(costs)))
        for index, (terms, _) in enumerate(rows):
            matrix[index, list(terms)] = list(terms.values())
        return matrix, [value for _, value in rows]

    return linprog(costs, *matrices(below), *matrices(equal), bounds).fun
