"""The figures of the closing summary, gathered chunk by chunk so that no table is read back."""

from collections import Counter
from typing import Any

import numpy as np

from gridclear.arrays import Flags, Floats
from gridclear.engine.scenario import DAY_AHEAD, REAL_TIME, Scenario
from gridclear.engine.shed_causes import CAUSES
from gridclear.results import topology_changes
from gridclear.results.binding_links import binding_links
from gridclear.results.constraint_tables import add_binding, binding_figures
from gridclear.results.outage_limits import Sums, add_outage_limits, outage_limit_figures
from gridclear.results.study_tables import add_rights, add_studies
from gridclear.results.tables import BINDING_PRICE, Chunk
from gridclear.settlement.accounts import (
    AT_BALANCING,
    AT_OPERATOR,
    EXTENSIONS,
    RIGHTS,
    UPLIFT,
    Statement,
    service_of,
)
from gridclear.settlement.make_whole import MAKE_WHOLE

MOST_BRANCHES = 10
AT_A_BUS = ("unserved", "interrupted", "surplus")  # kinds of violation
GROUPS = ("generators", "bids", "demand", "balancing", "operator")


class Totals:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._sums: dict[str, float] = dict.fromkeys(
            ("cost", "demand_mwh", "unserved_mwh", "value", "weight"), 0.0
        )
        self._extremes: dict[str, dict[str, Any]] = {}
        self._unpriced: topology_changes.Changes = []
        self._switched: topology_changes.Changes = []
        self._interrupted_mwh, self._shed_mwh = 0.0, np.zeros(len(CAUSES))
        self._has_flows = False
        self._binding = np.zeros(len(scenario.network.branches), np.int64)
        self._peak_shadow, self._rent = np.zeros(len(self._binding)), np.zeros(len(self._binding))
        self._binding_links: dict[str, int] = {}  # periods, by DC line
        self._outage_limits: dict[str, Sums] = {}
        self._constraints: dict[str, dict[str, int]] = {}
        self._paid: dict[str, float] = dict.fromkeys(GROUPS, 0.0)
        self._paid_by_item: dict[str, dict[str, float]] = {}
        self._side_payments: dict[str, float] = {}
        self._services: dict[str, float] = {}  # $ paid to units, in both markets
        self._own_columns: dict[str, tuple[float, int]] = {}  # of rules' tables: each one's sum and rows
        self._uplift = 0.0
        self._stages: dict[str, dict[str, float]] = {}
        self._curtailed_mwh: float | None = None
        self._co2_t: float | None = None
        self._studies: dict[str, Any] = {}
        self._ac_check: dict[str, float] = {}
        self._violations: dict[str, dict[str, Any]] = {}

    def add_periods(self, chunk: Chunk) -> None:
        clock, buses = self._scenario.clock, self._scenario.network.buses
        add_studies(self._studies, chunk)
        add_outage_limits(self._outage_limits, REAL_TIME, chunk)
        add_binding(self._constraints, REAL_TIME, chunk)
        weight = chunk.demand_mw.clip(0)
        added = chunk.cost, chunk.demand_mw, chunk["unserved_mw"], chunk.settled_price * weight, weight
        for name, values in zip(self._sums, added, strict=True):
            by_period = values.reshape(len(chunk.period), -1).sum(axis=1) * clock.hours
            self._sums[name] = float(_added_in_turn(self._sums[name], by_period))
        if (curtailed := chunk.operation.get("curtailed_mw")) is not None:
            so_far = self._curtailed_mwh or 0.0
            self._curtailed_mwh = float(_added_in_turn(so_far, curtailed.sum(axis=1) * clock.hours))
        if chunk.fuel:
            self._co2_t = float(_added_in_turn(self._co2_t or 0.0, chunk.fuel["co2_t"].sum(axis=1)))
        for record in chunk.metered:
            if record.shed_mw is not None:
                self._shed_mwh = self._shed_mwh + record.shed_mw * clock.hours
        unpriced = topology_changes.cut_off(chunk)
        self._add_switching(chunk, unpriced)
        if buses.in_service.any():
            self._add_extremes(chunk, buses.in_service & ~unpriced)
        if len(self._scenario.network.links):
            self._add_links(chunk)
        self._has_flows = chunk.has_flows
        if chunk.has_flows:
            binding = np.maximum(chunk["shadow_price"], chunk["angle_price"]) > BINDING_PRICE
            binds = np.flatnonzero(binding.any(axis=0))
            shadow = chunk["shadow_price"][:, binds]
            self._binding[binds] += binding[:, binds].sum(axis=0)
            self._peak_shadow[binds] = np.maximum(self._peak_shadow[binds], shadow.max(axis=0))
            rent = shadow * binding[:, binds] * np.abs(chunk["flow_mw"][:, binds]) * clock.hours
            self._rent[binds] = _added_in_turn(self._rent[binds], rent)
        for name, values in chunk.checks["periods"].items():
            if name == "ac_flow_error_mw" and not chunk.has_flows:
                continue
            self._ac_check[name] = float(np.fmax.reduce(np.abs(values), initial=self._ac_check.get(name, 0)))
            if name == "ac_loss_mw":
                self._ac_check["unsolved"] = self._ac_check.get("unsolved", 0) + int(np.isnan(values).sum())
        for kind, _ in Counter((violation.kind, period) for period, violation in chunk.violations):
            self._violations.setdefault(kind, {"periods": 0, "amount": -np.inf})["periods"] += 1
        for period, violation in chunk.violations:
            if violation.kind == "interrupted":
                self._interrupted_mwh += violation.amount * clock.hours
            if violation.amount > (worst := self._violations[violation.kind])["amount"]:
                worst.update(amount=violation.amount, element=violation.element, time=self._time(period))

    def _add_extremes(self, chunk: Chunk, has_price: Flags) -> None:
        lmp, numbers, nodes = chunk.lmp, self._scenario.network.buses.number, self._scenario.node_names
        for name, sign, place in (("lowest", -1, np.argmin), ("highest", 1, np.argmax)):
            flat = place(lmp if has_price.all() else np.where(has_price, lmp, -sign * np.inf))
            row, bus = divmod(int(flat), lmp.shape[1])
            if name not in self._extremes or sign * (lmp[row, bus] - self._extremes[name]["price"]) > 0:
                price, time = float(lmp[row, bus]), self._time(chunk.period[row])
                is_priced = np.broadcast_to(has_price, lmp.shape)[row]
                number = int(numbers[bus_to_name(lmp[row], is_priced, sign, np.isin(numbers, list(nodes)))])
                self._extremes[name] = {"price": price, "bus": number, "time": time}
                self._extremes[name] |= {"node": nodes[number]} if number in nodes else {}

    def _add_links(self, chunk: Chunk) -> None:
        links, carried = self._scenario.network.links, (chunk["link_mw"], chunk.link_received_mw)
        periods = binding_links(links, self._scenario.link_offers, *carried, chunk.lmp).sum(axis=0)
        for name, count in zip(links.name, periods.tolist(), strict=True):
            if count:
                self._binding_links[name] = self._binding_links.get(name, 0) + count

    def _add_switching(self, chunk: Chunk, unpriced: Flags) -> None:
        for row in (0, *np.flatnonzero((unpriced[1:] != unpriced[:-1]).any(axis=1)) + 1):
            topology_changes.note_change(self._unpriced, chunk.period[row], unpriced[row])
        filed, last = topology_changes.closed(self._scenario.network), None
        for period, auction, _ in chunk.cleared:
            if auction.network is not last:
                last = auction.network
                topology_changes.note_change(self._switched, period, topology_changes.closed(last) != filed)

    def add_stage(self, name: str, chunk: Chunk) -> None:
        add_outage_limits(self._outage_limits, name, chunk)
        add_binding(self._constraints, name, chunk)
        sums, weight = self._stages.setdefault(name, {}), chunk.demand_mw.clip(0)
        added = {
            "cost": chunk.cost,
            "unserved_mwh": chunk["unserved_mw"],
            "value": chunk.settled_price * weight,
            "weight": weight,
        }
        for name, values in added.items():
            by_interval = values.reshape(len(chunk.period), -1).sum(axis=1) * chunk.hours
            sums[name] = float(_added_in_turn(sums.get(name, 0.0), by_interval))
        # A rule that commits no unit has proved nothing about the least cost.
        if gaps := [
            outcome.gap for _, _, outcome in chunk.cleared if outcome.online is not None or outcome.gap
        ]:
            sums["gap"] = max(sums.get("gap", 0.0), *gaps)
        for _, _, outcome in chunk.cleared:
            if outcome.stopped_by:
                key = f"stopped_by {outcome.stopped_by}"
                sums[key] = sums.get(key, 0) + 1
        sums["relaxed"] = sums.get("relaxed", 0) + len({period for period, _ in chunk.violations})
        if inexact := sum(each.kind == "inexact_prices" for _, each in chunk.violations):
            sums["inexact_prices"] = sums.get("inexact_prices", 0) + inexact

    def add_own_tables(self, prefix: str, chunk: Chunk) -> None:
        for name, table in chunk.own_tables.items():
            for column, values in table.columns.items():
                total, rows = self._own_columns.get(key := f"{prefix}{name}.{column}", (0.0, 0))
                by_period = values.reshape(len(chunk.period), -1).sum(axis=1)
                self._own_columns[key] = float(_added_in_turn(total, by_period)), rows + values.size

    def add_statement(self, statement: Statement) -> None:
        is_bid = self._scenario.network.units.max_mw <= 0
        if statement.rights:
            add_rights(self._studies, statement)
        for group, amounts in _by_group(statement, is_bid, self._scenario.has_extensions).items():
            by_item = self._paid_by_item.setdefault(group, {})
            for item, amount in zip(statement.items, amounts, strict=True):
                by_item[item] = by_item.get(item, 0.0) + amount
            if group in self._paid:
                self._paid[group] += sum(amounts)
        for item, amounts in zip(statement.items, statement.amount.T, strict=True):
            if item in self._scenario.settlement.rule.side_payments or item == MAKE_WHOLE:
                self._side_payments[item] = self._side_payments.get(item, 0) + float(
                    amounts[: len(is_bid)].sum()
                )
            elif item == UPLIFT:
                self._uplift += float(amounts[-1])
            elif service := service_of(item):
                self._services[service] = self._services.get(service, 0.0) + float(
                    amounts[: len(is_bid)].sum()
                )

    def saved(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if value is not self._scenario}

    def restore(self, saved: dict[str, Any]) -> None:
        vars(self).update(saved)

    def as_json(self) -> dict[str, Any]:
        sums, names = self._sums, self._scenario.network.branches.name
        congested = [
            index
            for index in np.lexsort((-self._binding, -self._rent))[:MOST_BRANCHES].tolist()
            if self._binding[index]
        ]
        means = {name: total / rows for name, (total, rows) in sorted(self._own_columns.items()) if rows}
        most_first = sorted(self._binding_links, key=lambda name: (-self._binding_links[name], name))
        links = {name: self._binding_links[name] for name in most_first}
        of_rules = {"services": self._services, "table_means": means}
        return {
            **{name: sums[name] for name in ("cost", "demand_mwh", "unserved_mwh")},
            "mean_price": sums["value"] / sums["weight"] if sums["weight"] else None,
            "interrupted_mwh": self._interrupted_mwh,
            **self._extremes,
            "unpriced_buses": self._unpriced,
            "switched_lines": self._switched,
            "congested_branches": int(np.count_nonzero(self._binding)) if self._has_flows else None,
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
            **({"congested_dc_lines": links} if links else {}),
            **outage_limit_figures(self._outage_limits),
            **binding_figures(self._constraints),
            "paid": self._paid,
            "paid_by_item": self._paid_by_item,
            "side_payments": self._side_payments,
            **{key: figures for key, figures in of_rules.items() if figures},
            **self._studies,
            "uplift": self._uplift,
            "curtailed_mwh": self._curtailed_mwh,
            **({} if self._co2_t is None else {"co2_t": self._co2_t}),
            "day_ahead": self._stages.get(DAY_AHEAD, {}),
            "stages": {name: sums for name, sums in sorted(self._stages.items()) if name != DAY_AHEAD},
            "shed_mwh": dict(zip(CAUSES, self._shed_mwh.tolist(), strict=True)),
            "ac_check": self._ac_check,
            "violations": {kind: self._with_node(kind, worst) for kind, worst in self._violations.items()},
        }

    def _with_node(self, kind: str, worst: dict[str, Any]) -> dict[str, Any]:
        nodes = {str(number): name for number, name in self._scenario.node_names.items()}
        node = nodes.get(worst["element"]) if kind in AT_A_BUS else None
        return worst | {"node": node} if node else worst

    def _time(self, period: int) -> str:
        return self._scenario.clock.time(int(period)).isoformat()


def bus_to_name(lmp: Floats, has_price: Flags, sign: int, is_node: Flags) -> int:
    """The position of the highest price, or with a `sign` of -1 the lowest.

    Of those that only rounding sets apart it is the first, and a pricing node before any other bus.
    """
    signed = np.where(has_price, sign * lmp, -np.inf)
    return int(((signed >= signed.max() - 1e-6) * (1 + is_node)).argmax())


def _added_in_turn(total: Floats | float, by_period: Floats) -> Floats:
    """So that rounding does not depend on where chunks end."""
    added: Floats = np.concatenate([np.array([total]), by_period]).cumsum(axis=0)[-1]
    return added


def _by_group(statement: Statement, is_bid: Flags, has_extensions: bool) -> dict[str, list[float]]:
    """By item. Holders of rights are a group of their own, whatever else they are."""
    amount, units = statement.amount, len(is_bid)
    paid = {
        "generators": ~is_bid @ amount[:units],
        "bids": is_bid @ amount[:units],
        "demand": amount[units:AT_BALANCING].sum(axis=0),
        "balancing": amount[AT_BALANCING].copy(),
        "operator": amount[AT_OPERATOR],
    }
    if has_extensions:  # what they inject counts as generation
        to_extensions = amount[statement.participants.index(EXTENSIONS, units)]
        paid["generators"] += to_extensions
        paid["demand"] -= to_extensions
    if statement.rights:
        item = statement.items.index(RIGHTS)
        paid[RIGHTS] = np.zeros(len(statement.items))
        for group in ("generators", "bids", "demand", "balancing"):
            paid[RIGHTS][item] += paid[group][item]
            paid[group][item] = 0
    return {group: by_item.tolist() for group, by_item in paid.items()}
