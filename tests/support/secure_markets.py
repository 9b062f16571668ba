"""Random markets with reserve offers, and an independent model of them: one LP with every outage's angles."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from gridclear_harness.redispatch_check import branch_rows
from support.markets import Market, bus, gen, line

DC = 'market.rule = "reserve"\nrules.reserve.network = "dc"\n'
AC = 'market.rule = "reserve"\n'


@dataclass
class SecureMarket:
    market: Market
    price: np.ndarray  # by direction and unit; NaN for no offer
    ramp_mw: np.ndarray  # by unit, in the ten minutes of delivery
    outages: list

    def run(self, folder, toml=DC):
        columns = zip(*self.price, self.ramp_mw / 10, self.ramp_mw / 10, strict=True)
        rows = [
            f"G{unit}," + ",".join(map(str, row)).replace("nan", "") for unit, row in enumerate(columns, 1)
        ]
        units = " / ".join(["unit,reserve_up_price,reserve_down_price,ramp_up,ramp_down", *rows])
        return self.market.run(folder, toml, {"rules.reserve.outages": self.outages}, units=units)


def random_secure_market(seed):
    """A ring with chords and a spur or two. No two prices are alike, so most answers are unique."""
    random = np.random.default_rng(seed)
    ring, count = int(random.integers(3, 6)), int(random.integers(3, 7))
    ends = [(n, n % ring + 1) for n in range(1, ring + 1)] + [(1, 3)] * int(random.integers(2))
    ends += [(int(random.integers(1, ring + n)), ring + n) for n in range(1, int(random.integers(1, 4)))]
    numbers = range(1, np.max(ends) + 1)
    buses = [
        bus(n, random.uniform(5, 30) * (n == 1 or random.random() < 0.7), 3 if n == 1 else 1) for n in numbers
    ]
    lines = [line(*pair, random.uniform(35, 70), random.uniform(0.05, 0.2)) for pair in ends]
    for row in lines:
        row[7] = row[5] * random.choice([0, 1.2])
    at = [1, 2, *random.choice(numbers, count - 2)]
    gens = [gen(number, random.uniform(10, 50), random.uniform(60, 120)) for number in at]
    price = np.where(random.random((2, count)) < 0.85, random.uniform(1, 8, (2, count)), np.nan)
    price[:, 0] = 3.0, 2.0
    names = [f"G{unit + 1}" for unit in range(count)] + list(branch_rows(np.array(lines)))
    pair = random.choice(names, 2, replace=False).tolist()
    return SecureMarket(Market(buses, gens, lines), price, random.uniform(20, 120, count), [*names, pair])


class WholeProgram:
    """Unavoidable breaches are ranked as the manual says, by one solve for each rank."""

    def __init__(self, secure, extra_load=0.0):
        market, self._rows, self._bounds = secure.market, [], []
        self._market, self._load = market, np.array([row[2] for row in market.buses]) + extra_load
        self._mw = [self._variable(0, row[8]) for row, _ in market.gens]
        most = np.where(np.isnan(secure.price), 0, secure.ramp_mw)
        self._up, self._down = ([self._variable(0, mw) for mw in side] for side in most)
        for mw, up, down, (row, _) in zip(self._mw, self._up, self._down, market.gens, strict=True):
            self._rows += [({mw: 1, up: 1}, -np.inf, row[8]), ({mw: 1, down: -1}, 0, np.inf)]
        self._state(None)
        self._breaches = [
            self._state([names] if isinstance(names, str) else names) for names in secure.outages
        ]
        prices = [*(cost[5] for _, cost in market.gens), *np.nan_to_num(secure.price).ravel()]
        self._cost = dict(zip([*self._mw, *self._up, *self._down], prices, strict=True))

    def optimum(self):
        """The cost and the sum of breaches; None if the intact network cannot serve its load."""
        if (least := self._least(_summed(self._breaches))) is None:
            return None
        hopeless = [least > 1e-7 and self._least(breach) > 1e-7 for breach in self._breaches]
        total = 0.0
        for rank in (False, True):
            terms = _summed(each for each, its in zip(self._breaches, hopeless, strict=True) if its == rank)
            self._rows.append((terms, -np.inf, (least := self._least(terms)) + 1e-9))
            total += least
        return self._least(self._cost), total

    def _state(self, lost):
        """Adds a state, and gives the terms of its breach."""
        gens, count, breach = self._market.gens, len(self._load), {}
        named = branch_rows(np.array(self._market.lines))
        lines = [self._market.lines[row] for name, row in named.items() if name not in (lost or ())]
        ends = np.array([row[:2] for row in lines]).T - 1
        island = connected_components(coo_array((np.ones(len(lines)), ends), (count, count)), directed=False)[
            1
        ]
        running = [
            (unit, row[0] - 1) for unit, (row, _) in enumerate(gens) if f"G{unit + 1}" not in (lost or ())
        ]
        live = np.isin(island, island[[at for _, at in running]]) & np.isin(island, island[self._load > 1e-2])

        def slack(weight, most=None):
            breach[variable := self._variable(0, 0 if lost is None else most)] = weight
            return variable

        angle = [self._variable(None, None) for _ in range(count)]
        balance = [{slack(1, max(load, 0)): 1} for load in self._load]
        for unit, at in running:
            balance[at][self._mw[unit]] = 1
            if lost:
                balance[at][move := self._variable(None, None)] = 1
                self._rows += [
                    ({move: 1, self._up[unit]: -1}, -np.inf, 0),
                    ({move: 1, self._down[unit]: 1}, 0, np.inf),
                ]
        for row, (start, end) in zip(lines, ends.T, strict=True):
            flow, limit = self._variable(None, None), (lost and row[7]) or row[5]
            balance[start][flow], balance[end][flow] = -1, 1
            self._rows.append(({flow: row[3], angle[start]: -1, angle[end]: 1}, 0, 0))
            self._rows.append(({flow: 1, slack(100): 1, slack(100): -1}, -limit, limit))
        for at in np.unique(island, return_index=True)[1]:
            balance[at] |= {slack(100): 1, slack(100): -1}
        self._rows += [(balance[at], self._load[at], self._load[at]) for at in np.flatnonzero(live)]
        return breach

    def _variable(self, low, high):
        self._bounds.append((low, high))
        return len(self._bounds) - 1

    def _least(self, terms):
        entries = [(at, *each) for at, (row, _, _) in enumerate(self._rows) for each in row.items()]
        at, variable, weight = zip(*entries, strict=True)
        count, rows = len(self._bounds), np.arange(len(self._rows))
        matrix = coo_array(([*weight, *-np.ones(len(rows))], ([*at, *rows], [*variable, *(count + rows)])))
        cost = np.zeros(matrix.shape[1])
        cost[list(terms)] = list(terms.values())
        bounds = self._bounds + [row[1:] for row in self._rows]
        return linprog(cost, A_eq=matrix, b_eq=np.zeros(len(rows)), bounds=bounds).fun


def _summed(breaches):
    return {variable: weight for breach in breaches for variable, weight in breach.items()}


def gains_from_leaving(secure, results):
    """By unit, in $/h: its best profit at its own prices, less what it was paid beyond its offers."""
    rows, lmp = results.dispatch, results.prices.set_index("bus").lmp
    gains = []
    for unit, (row, cost) in enumerate(secure.market.gens):
        mine, offers = rows.iloc[unit], secure.price[:, unit]
        net = [lmp[row[0]] - mine.outage_charge, mine.reserve_up_price, mine.reserve_down_price]
        margin = np.array(net) - [cost[5], *np.nan_to_num(offers)]
        bounds = [
            (row[9], row[8]),
            *((0, 0 if np.isnan(price) else secure.ramp_mw[unit]) for price in offers),
        ]
        best = -linprog(-margin, [[1, 1, 0], [-1, 0, 1]], [row[8], -row[9]], bounds=bounds).fun
        gains.append(best - results.profits.profit[unit] * 12)
    return np.array(gains)


def dc_excess_mw(secure, results):
    """The most by which a stored re-dispatch, not reported as unmended, misses a balance or a rating."""
    lines, worst = np.array(secure.market.lines), 0.0
    count, rows = len(secure.market.buses), branch_rows(lines)
    unmended = {
        each.element for each in results.violations.itertuples() if each.kind[7:] in ("imbalance", "overload")
    }
    for name in set(results.contingencies.outage) - unmended:
        plan, lost = (table[table.outage == name] for table in (results.redispatch, results.outage_load))
        at = [secure.market.gens[int(unit[1:]) - 1][0][0] - 1 for unit in plan.unit]
        injected = np.bincount(at, plan.mw, count) + np.bincount(lost.bus - 1, lost.unserved_mw, count)
        injected = injected - [row[2] for row in secure.market.buses]
        left = np.delete(lines, [rows[each] for each in name.split("+") if each in rows], axis=0)
        incidence = np.eye(count)[left[:, 0].astype(int) - 1] - np.eye(count)[left[:, 1].astype(int) - 1]
        to_flow = incidence / left[:, [3]]
        flow = to_flow @ np.linalg.lstsq(incidence.T @ to_flow, injected)[0]
        past = np.abs(flow) - np.where(left[:, 7] > 0, left[:, 7], left[:, 5])
        worst = max(worst, np.abs(incidence.T @ flow - injected).max(), past.max())
    return worst
