"""The measures of one run, taken by an observer as it goes, so that no table is read back."""

import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridclear.agents.loads import LoadFleet
from gridclear.arrays import Floats, Ints
from gridclear.engine.hooks import hookimpl
from gridclear.engine.plans import Planned
from gridclear.engine.records import PeriodRecord
from gridclear.engine.scenario import Scenario
from gridclear.network.contingencies import named_outages
from gridclear.results.frequency_table import frequency_extremes
from gridclear.results.measures import MEAN_PREFIX, PAID_PREFIX
from gridclear.settlement.accounts import DEMAND_PREFIX, OPERATOR, OWN_ITEMS, Statement, service_of
from gridclear.settlement.ledger import items_of
from gridclear.settlement.lost_opportunity import lost_in_dispatch
from gridclear.settlement.make_whole import MAKE_WHOLE
from gridclear.settlement.rule import as_settled
from gridclear.studies.network.dispatch_check import Dispatch, Finding
from gridclear.studies.results import Results
from gridclear.studies.sweep.self_schedule import lost_in_commitment


class Sampling(NamedTuple):
    """The most AC power flows to solve for a run: of the intact grid, and after an outage."""

    ac: int
    n1: int


class Measuring:
    """Register it as a plug-in, and call `begin` before the run."""

    def begin(self, scenario: Scenario, sampling: Sampling) -> None:
        self._scenario, self._seconds = scenario, 0.0
        self._sums: dict[str, float] = defaultdict(float)
        if scenario.network.nodes:  # no AC power flow has those
            sampling = Sampling(0, 0)
        outages = named_outages(scenario.network, "all")
        self._outages = [outages[index] for index in _evenly(len(outages), sampling.n1)]
        ranked = _by_demand(scenario) if any(sampling) else np.zeros(0, np.int64)
        self._ac_periods, self._n1_periods = (
            set(ranked[_evenly(len(ranked), most)].tolist())
            for most in (sampling.ac, sampling.n1 // max(len(self._outages), 1))
        )

    def measures(self, results: Results) -> dict[str, float | None]:
        """Of the finished run."""
        manifest, weight = results.manifest, self._sums["day_ahead_weight"]
        return {
            **self._sums,
            "generator_rent": self._sums["generator_revenue"] - self._sums["generator_cost"],
            "production_cost": self._sums["generator_cost"] + self._sums["other_cost"],
            "mean_price": manifest["summary"]["mean_price"],
            "co2_t": manifest["summary"].get("co2_t"),
            "day_ahead_price": self._sums["day_ahead_value"] / weight if weight else None,
            **frequency_extremes(results),
            "seconds": max(manifest["progress"]["seconds"] - self._seconds, 0),
            **{PAID_PREFIX + name: paid for name, paid in manifest["summary"].get("services", {}).items()},
            **{MEAN_PREFIX + name: mean for name, mean in manifest["summary"].get("table_means", {}).items()},
        }

    @hookimpl
    def gridclear_period_ended(self, period: PeriodRecord) -> None:
        with self._timed():
            auction, outcome, sums = period.auction, period.outcome, self._sums
            network, hours = auction.network, auction.hours
            price = period.tariff.parts.sum(axis=0) if period.tariff else outcome.lmp[0]
            trades = auction.demand_mw[0] != 0
            trades[network.units.bus[auction.availability[0].online]] = True
            spread = np.ptp(price[trades]) if trades.any() else 0
            sums["price_spread"] += float(spread) / self._scenario.clock.periods
            if self._scenario.settlement.rule.posts_prices:
                services = as_settled(outcome.services, [period.tariff] if period.tariff else [])
                lost = lost_in_dispatch(auction, replace(outcome, services=services), _unit_price(period))
                # What a store should do rests on the prices of other periods.
                sums["lost_opportunity_cost"] += hours * float(lost[~self._scenario.is_store].sum())
                if period.day_ahead:
                    self._add_day_ahead(period.day_ahead)
            sums["loss_mwh"] += hours * float(outcome.loss_mw[0])
            sums["unserved_mwh"] += hours * sum(
                each.amount for each in period.violations if each.kind in ("unserved", "interrupted")
            )
            if auction.products or (outcome.reserve and outcome.reserve[0].requirements):
                short = (each.amount for each in period.violations if each.kind == "reserve_shortage")
                sums["reserve_short_mwh"] += hours * sum(short)
            if len(network.links):
                cost = auction.link_offers.cost(outcome.link_mw[0], network.links.in_service)
                sums["other_cost"] += hours * float(cost.sum())
            if outcome.constraints:
                sums["other_cost"] += hours * float(
                    auction.constraints[0].variable_cost @ outcome.constraints[0].values
                )
            if period.index in self._ac_periods or period.index in self._n1_periods:
                self._check(period)

    @hookimpl
    def gridclear_trading_settled(self, statement: Statement) -> None:
        with self._timed():
            names, amount, is_load = (
                statement.participants,
                statement.amount,
                self._scenario.network.units.is_load,
            )
            is_unit = np.arange(len(names)) < len(is_load)
            consumes = np.char.startswith(names, DEMAND_PREFIX)
            consumes[is_unit] = is_load
            is_operator = np.array(names) == OPERATOR
            stages = [stage.name for stage in self._scenario.stages]
            of_stages = [item for name in stages for item in items_of(name)]
            is_side = [
                item not in (*OWN_ITEMS, *of_stages) and not service_of(item) for item in statement.items
            ]
            is_congestion = [
                item in ("congestion", *(f"{name}_congestion" for name in stages)) for item in statement.items
            ]
            for name, paid in {
                "generator_cost": statement.own_cost[~is_load],
                "bid_value": -statement.own_cost[is_load],
                "consumer_payment": -amount[consumes],
                "generator_revenue": amount[is_unit & ~consumes],
                "operator_surplus": amount[is_operator],
                "other_payments": amount[~(is_unit | consumes | is_operator)],
                "congestion_rent": amount[is_operator][:, is_congestion],
                "side_payments": amount[is_unit][:, is_side],
            }.items():
                self._sums[name] += float(paid.sum())
            if MAKE_WHOLE in statement.items:
                self._sums["make_whole"] += float(amount[is_unit, statement.items.index(MAKE_WHOLE)].sum())

    def _add_day_ahead(self, planned: Planned) -> None:
        (auction, outcome, positions), sums = planned, self._sums
        prices = np.array([position.unit_parts.sum(axis=0) for position in positions])
        assert self._scenario.day_ahead
        schedule = self._scenario.day_ahead.schedule
        if tariff := positions[0].tariff:
            outcome = replace(outcome, services=as_settled(outcome.services, [tariff]))
        lost = lost_in_commitment(schedule.rule(schedule.options), auction, outcome, prices)
        sums["day_ahead_lost_opportunity"] += float(lost.sum())
        for position, demand_mw in zip(positions, outcome.demand_mw.clip(0), strict=False):
            sums["day_ahead_value"] += float(position.parts.sum(axis=0) @ demand_mw)
            sums["day_ahead_weight"] += float(demand_mw.sum())

    def _check(self, period: PeriodRecord) -> None:
        dispatch = Dispatch.cleared(period.auction, period.outcome)
        if period.index in self._ac_periods:
            self._count("ac", list(dispatch.check(dispatch.intact())))
        if period.index in self._n1_periods:
            for after in dispatch.aftermaths(self._outages):
                self._count("n1", list(dispatch.check(after)))

    def _count(self, test: str, findings: list[Finding]) -> None:
        sums, overloads = self._sums, [amount for kind, _, amount in findings if kind == "overload"]
        sums[f"{test}_checked"] += 1
        sums[f"{test}_violations"] += bool(findings)
        sums[f"{test}_overload"] = max([sums[f"{test}_overload"], *overloads])

    @contextmanager
    def _timed(self) -> Iterator[None]:
        started = time.perf_counter()
        yield
        self._seconds += time.perf_counter() - started


def _unit_price(period: PeriodRecord) -> Floats:
    outcome, tariff = period.outcome, period.tariff
    price: Floats = (
        tariff.unit_parts.sum(axis=0) if tariff else outcome.lmp[0][period.auction.network.units.bus]
    )
    if outcome.reserve and (not tariff or tariff.charge_outages):
        return price - outcome.reserve[0].outage_charge
    return price


def _by_demand(scenario: Scenario) -> Ints:
    """Periods from the highest demand down. Neither the rule nor a random draw changes that order."""
    loads = LoadFleet(scenario.network.buses, scenario.demand, scenario.forecast_error)
    total_mw = np.array([loads.actual(period)[0].sum() for period in range(scenario.clock.periods)])
    return np.argsort(-total_mw, kind="stable")


def _evenly(count: int, most: int) -> Ints:
    """
    >>> _evenly(9, 3), _evenly(2, 5)
    (array([0, 4, 8]), array([0, 1]))
    """
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.int64)
