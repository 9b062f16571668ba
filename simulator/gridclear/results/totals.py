"""The figures of the closing summary, gathered chunk by chunk so that no table is read back."""

from collections import Counter
from typing import Any

import numpy as np

from gridclear.engine.scenario import Scenario
from gridclear.market.pool import SIDE_PAYMENTS
from gridclear.market.settlement import Statement
from gridclear.results.tables import Chunk

BINDING_PRICE = 1e-6
MOST_BRANCHES = 10


class Totals:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._sums: dict[str, float] = dict.fromkeys(
            ("cost", "demand_mwh", "unserved_mwh", "value", "weight"), 0.0
        )
        self._extremes: dict[str, dict[str, Any]] = {}
        self._binding = np.zeros(len(scenario.network.branches), np.int64)
        self._peak_shadow, self._rent = np.zeros(len(self._binding)), np.zeros(len(self._binding))
        self._paid: dict[str, float] = dict.fromkeys(
            ("generators", "bids", "demand", "balancing", "operator"), 0.0
        )
        self._side_payments: dict[str, float] = {}
        self._ac_check: dict[str, float] = {}
        self._violations: dict[str, dict[str, Any]] = {}

    def add_periods(self, chunk: Chunk) -> None:
        clock, buses = self._scenario.clock, self._scenario.network.buses
        weight = chunk.demand_mw.clip(0)
        added = chunk.cost, chunk.demand_mw, chunk["unserved_mw"], chunk.settled_price * weight, weight
        for name, values in zip(self._sums, added, strict=True):
            self._sums[name] += float(values.sum()) * clock.hours
        if buses.in_service.any():
            lmp = chunk.lmp if buses.in_service.all() else chunk.lmp[:, buses.in_service]
            for name, sign, flat in (("lowest", -1, lmp.argmin()), ("highest", 1, lmp.argmax())):
                row, bus = divmod(int(flat), lmp.shape[1])
                if name not in self._extremes or sign * (lmp[row, bus] - self._extremes[name]["price"]) > 0:
                    number, time = buses.number[buses.in_service][bus], self._time(chunk.period[row])
                    self._extremes[name] = {"price": float(lmp[row, bus]), "bus": int(number), "time": time}
        if chunk.has_flows:
            binding = np.maximum(chunk["shadow_price"], chunk["angle_price"]) > BINDING_PRICE
            binds = np.flatnonzero(binding.any(axis=0))
            shadow = chunk["shadow_price"][:, binds]
            self._binding[binds] += binding[:, binds].sum(axis=0)
            self._peak_shadow[binds] = np.maximum(self._peak_shadow[binds], shadow.max(axis=0))
            self._rent[binds] += (shadow * np.abs(chunk["flow_mw"][:, binds])).sum(axis=0) * clock.hours
        for name, values in chunk.checks["periods"].items():
            self._ac_check[name] = float(np.fmax.reduce(np.abs(values), initial=self._ac_check.get(name, 0)))
            if name == "ac_loss_mw":
                self._ac_check["unsolved"] = self._ac_check.get("unsolved", 0) + int(np.isnan(values).sum())
        for kind, _ in Counter((violation.kind, period) for period, violation in chunk.violations):
            self._violations.setdefault(kind, {"periods": 0, "amount": -np.inf})["periods"] += 1
        for period, violation in chunk.violations:
            if violation.amount > (worst := self._violations[violation.kind])["amount"]:
                worst.update(amount=violation.amount, element=violation.element, time=self._time(period))

    def add_statement(self, statement: Statement) -> None:
        paid, is_bid = statement.amount.sum(axis=1), self._scenario.network.units.max_mw <= 0
        units = paid[: len(is_bid)]
        groups = units[~is_bid].sum(), units[is_bid].sum(), paid[len(is_bid) : -2].sum(), paid[-2], paid[-1]
        for name, amount in zip(self._paid, groups, strict=True):
            self._paid[name] += float(amount)
        for item, amounts in zip(statement.items, statement.amount.T, strict=True):
            if item in SIDE_PAYMENTS:
                self._side_payments[item] = self._side_payments.get(item, 0) + float(
                    amounts[: len(is_bid)].sum()
                )

    def as_json(self) -> dict[str, Any]:
        sums, names = self._sums, self._scenario.network.branches.name
        congested = [
            index
            for index in np.lexsort((-self._binding, -self._rent))[:MOST_BRANCHES].tolist()
            if self._binding[index]
        ]
        return {
            **{name: sums[name] for name in ("cost", "demand_mwh", "unserved_mwh")},
            "mean_price": sums["value"] / sums["weight"] if sums["weight"] else None,
            **self._extremes,
            "congested_branches": int(np.count_nonzero(self._binding)),
            "congested": [
                {
                    "branch": index + 1,
                    "name": names[index],
                    "periods": int(self._binding[index]),
                    "peak_shadow_price": float(self._peak_shadow[index]),
                    "rent": float(self._rent[index]),
                }
                for index in congested
            ],
            "paid": self._paid,
            "side_payments": self._side_payments,
            "ac_check": self._ac_check,
            "violations": self._violations,
        }

    def _time(self, period: int) -> str:
        return self._scenario.clock.time(int(period)).isoformat()
