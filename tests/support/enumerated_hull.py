"""Small commitment problems, and their convex hulls by listing every unit's patterns of on and off.

Nothing here uses the product's model. The network is the equal triangle, with the load at bus 3.
"""

from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from support.markets import Market, ahead, bus, gen, line, loads
from support.random_units import random_unit, switching_cost, table_of

DEAR, DEAR_MW, SHORTAGE_PRICE, RESERVE_MINUTES = 200, 1000, 150, 30


class Prices(NamedTuple):
    lmp: np.ndarray  # by hour and bus
    reserve: np.ndarray  # by hour
    line: np.ndarray


@dataclass
class System:
    units: list
    demand_mw: np.ndarray
    limit_mw: float  # of line 1-3; 0 for none
    reserve_mw: float

    def write(self, folder):
        gens = [gen(unit["bus"], unit["price"], unit["most"], unit["least"]) for unit in self.units]
        lines = [line(1, 2), line(1, 3, self.limit_mw), line(2, 3)]
        market = Market([bus(1, kind=3), bus(2), bus(3, 1)], [*gens, gen(3, DEAR, DEAR_MW)], lines)
        spin = f"mw = {self.reserve_mw}, minutes = {RESERVE_MINUTES}, shortage_price = {SHORTAGE_PRICE}"
        toml = f"reserves.spin = {{{spin}}}\n" * bool(self.reserve_mw)
        toml += "time.dispatch_minutes = 60\nrules.commitment.gap = 0\n[day_ahead]"
        return market.write(folder, toml, units=table_of(self.units), demand=loads(*self.demand_mw))

    def prices_in(self, results):
        reserve = results["day_ahead/reserves"].price if self.reserve_mw else 0 * self.demand_mw
        shadow = results["day_ahead/flows"].query("from_bus == 1 and to_bus == 3").shadow_price
        lmp = results["day_ahead/prices"].lmp.to_numpy().reshape(-1, 3)
        return Prices(lmp, np.array(reserve), shadow.to_numpy())

    def worth_of_limits(self, prices):
        """The Lagrangian dual is this, less the best profits of units."""
        worth = prices.lmp[:, 2] @ self.demand_mw - self.limit_mw * prices.line.sum()
        return worth + self.reserve_mw * prices.reserve.clip(max=SHORTAGE_PRICE).sum()

    def profit_in(self, results):
        """Of all units, by the plan."""
        prices = self.prices_in(results)
        profit = (prices.lmp[:, 2] - DEAR) @ ahead(results, f"G{len(self.units) + 1}")
        for number, unit in enumerate(self.units, 1):
            profit += (prices.lmp[:, unit["bus"] - 1] - unit["price"]) @ ahead(results, f"G{number}")
            profit -= switching_cost(unit, ahead(results, f"G{number}", "online"))
            if self.reserve_mw:
                profit += (prices.reserve - unit["reserve_up_price"]) @ ahead(
                    results, f"G{number}", "reserve_up"
                )
        return profit


def random_system(seed):
    random, (count, hours) = np.random.default_rng([seed, 15]), [(3, 4), (2, 5)][seed % 2]
    units = [random_unit(random, at + 1) | {"reserve_up_price": random.uniform(0, 5)} for at in range(count)]
    demand_mw = random.uniform(30 * count, 65 * count, hours)
    has_limit, has_reserve = [(0, 0), (1, 1), (0, 0), (1, 0), (0, 1)][seed % 5]
    return System(units, demand_mw, has_limit * random.uniform(35, 60), has_reserve * random.uniform(5, 25))


def _dispatches(unit, pattern):
    """`rows @ (output by hour, reserve by hour, 1) <= 0`, or None if the unit cannot keep the pattern."""
    hours, ramp = len(pattern), 60 * unit["ramp_up"]
    status = [unit["initial_hours"] > 0, *pattern, True]
    if status[0] and not status[1] and unit["initial_mw"] > unit["stop_mw"]:
        return None
    *each, one = np.eye(2 * hours + 1)
    mw, reserve, rows = [unit["initial_mw"] * one, *each[:hours]], each[hours:], []
    for hour, on in enumerate(pattern):
        edges = [unit["start_mw"]] * (not status[hour]) + [unit["stop_mw"]] * (not status[hour + 2])
        now = mw[hour + 1]
        rows += [on * unit["least"] * one - now, now + reserve[hour] - on * min([unit["most"], *edges]) * one]
        rows.append(reserve[hour] - ramp * RESERVE_MINUTES / 60 * one)
        if on and status[hour]:
            rows += [now - mw[hour] - ramp * one, mw[hour] - now - ramp * one]
    return np.array(rows)


class Enumeration:
    """Each pattern has its dispatch times its weight, and then the weight."""

    def __init__(self, system):
        self._system, hours = system, len(system.demand_mw)
        owner, blocks, costs = [], [], []
        for at, unit in enumerate(system.units):
            for pattern in product([False, True], repeat=hours):
                fixed_cost, rows = switching_cost(unit, pattern), _dispatches(unit, pattern)
                if fixed_cost < np.inf and rows is not None:
                    owner.append(at)
                    blocks.append(rows)
                    costs += [unit["price"]] * hours + [unit["reserve_up_price"]] * hours + [fixed_cost]
        self._own, self._costs = sparse.block_diag(blocks).toarray(), np.array(costs)
        is_owner, each = np.equal.outer(range(len(system.units)), owner), np.eye(2 * hours + 1)
        self._weights = np.kron(is_owner, each[-1])
        self._mw = np.array([np.kron(own, each[:hours]) for own in is_owner])  # by unit and hour
        self._reserve = np.kron(np.ones(len(owner)), each[hours:-1])
        self.cost = self._least_cost(system.demand_mw)

    def _least_cost(self, demand_mw):
        """The last columns are the dear unit's output, and the shortage of reserve."""
        system, hours = self._system, len(demand_mw)
        flow = np.tensordot([(3 - unit["bus"]) / 3 for unit in system.units], self._mw, 1)
        wide = lambda rows: np.pad(rows, ((0, 0), (0, 2 * hours)))  # noqa: E731
        dear, short = np.split(np.eye(2 * hours), 2)
        found = linprog(
            np.concatenate([self._costs, [DEAR] * hours, [SHORTAGE_PRICE] * hours]),
            np.vstack([wide(self._own), wide(flow), -np.hstack([self._reserve, short])]),
            [*[0] * len(self._own), *[system.limit_mw or 1e6] * hours, *[-system.reserve_mw] * hours],
            np.vstack([wide(self._weights), np.hstack([self._mw.sum(axis=0), dear])]),
            [*[1] * len(self._weights), *demand_mw],
        )
        return found.fun if found.success else np.inf

    def _slope(self, hour, step_mw):
        demand_mw = self._system.demand_mw
        return (
            self._least_cost(demand_mw + step_mw * (np.arange(len(demand_mw)) == hour)) - self.cost
        ) / step_mw

    def price_range(self, hour):
        """At the load: the slopes of the least cost for less and for more."""
        return self._slope(hour, -1e-3), self._slope(hour, 1e-3)

    def best_profit(self, prices):
        """Of all units, each on its own."""
        buses = [unit["bus"] - 1 for unit in self._system.units]
        revenue = np.tensordot(prices.lmp[:, buses].T, self._mw, 2) + prices.reserve @ self._reserve
        found = linprog(
            self._costs - revenue, self._own, np.zeros(len(self._own)), self._weights, np.ones(len(buses))
        )
        return DEAR_MW * (prices.lmp[:, 2] - DEAR).clip(0).sum() - found.fun
