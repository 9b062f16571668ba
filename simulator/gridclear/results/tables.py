"""The columns of the results tables, from a chunk of buffered periods."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import groupby
from typing import Any, Literal

import numpy as np
import pyarrow as pa

from gridclear.arrays import Floats, Ints
from gridclear.engine.records import PeriodRecord
from gridclear.engine.scenario import Scenario
from gridclear.market.auction import Auction
from gridclear.market.clearing import PARTS, Outcome
from gridclear.market.offers import Offers
from gridclear.market.rule_results import ServiceOutcome, TableOutcome
from gridclear.market.violations import METERED_KINDS
from gridclear.network.tables import Network
from gridclear.results.ac_check import Columns
from gridclear.results.operation_columns import fuel_columns, operation_columns
from gridclear.results.physics_columns import measured_columns
from gridclear.settlement.accounts import Statement
from gridclear.settlement.rule import Tariff

LONG_LABEL = 500
BINDING_PRICE = 1e-6
Cleared = tuple[int, Auction, Outcome]  # with the index of its first period


class Chunk:
    """Consecutive periods of one schedule. Only real time has meter readings."""

    def __init__(
        self,
        scenario: Scenario,
        cleared: Sequence[Cleared],
        metered: Sequence[PeriodRecord] = (),
        checks: Columns | None = None,
        tariffs: Sequence[Tariff] = (),
    ) -> None:
        self.tariffs = tariffs or [record.tariff for record in metered if record.tariff]
        self.scenario, self.metered, self.checks = scenario, metered, defaultdict(dict, checks or {})
        self._added = self.checks.copy()
        for table, columns in measured_columns(scenario, metered).items():
            self._added[table] = self._added[table] | columns
        self._auctions, self._outcomes = [each[1] for each in cleared], [each[2] for each in cleared]
        self.hours, self.cleared = self._auctions[0].hours, cleared
        step = round(self.hours / scenario.clock.hours)
        self.period = cleared[0][0] + step * np.arange(sum(auction.intervals for auction in self._auctions))
        self.parts = np.concatenate([outcome.parts.swapaxes(0, 1) for outcome in self._outcomes], axis=1)
        self.lmp = self.parts.sum(axis=0)
        self.demand_mw = np.concatenate([outcome.demand_mw for outcome in self._outcomes])
        self.violations = [
            (first + step * violation.interval, violation)
            for index, (first, _, outcome) in enumerate(cleared)
            for violation in (metered[index].violations if metered else outcome.violations)
        ]
        self.reserve = [each for outcome in self._outcomes for each in outcome.reserve]
        self.constraints = [
            pair
            for _, asked, found in cleared
            for pair in zip(asked.constraints, found.constraints, strict=True)
        ]
        self.own_tables = {
            name: TableOutcome.joined([outcome.tables[name] for outcome in self._outcomes])
            for name in self._outcomes[0].tables
        }
        self.services = {
            name: ServiceOutcome.joined([outcome.services[name] for outcome in self._outcomes])
            for name in sorted(self._outcomes[0].services)
        }
        self._stacked: dict[str, Floats] = {}
        self.operation = operation_columns(scenario, cleared, metered)
        self.fuel = fuel_columns(scenario, cleared, metered)

    def __getitem__(self, field: str) -> Floats:
        """A field of the outcomes, by period."""
        if field not in self._stacked:
            self._stacked[field] = np.concatenate([getattr(outcome, field) for outcome in self._outcomes])
        return self._stacked[field]

    def ac(self, **fields: str) -> dict[str, Floats]:
        """Columns from fields of the outcomes' AC side, by period; none if the rule has no such side."""
        sides = [outcome.ac for outcome in self._outcomes]
        if not all(sides):
            return {}
        return {name: np.concatenate([getattr(ac, field) for ac in sides]) for name, field in fields.items()}

    @cached_property
    def networks(self) -> list[Network]:
        """By period."""
        if self.metered:
            return [auction.network for auction in self._auctions]
        return [auction.topology(at).network for auction in self._auctions for at in range(auction.intervals)]

    @cached_property
    def cost(self) -> Floats:
        """$/h by period. Periods with the same offers are costed together."""
        terms = [
            (offers if (valued := auction.at_plan_value) is None else offers.only(~valued), units)
            for auction in self._auctions
            for offers, units in zip(auction.offers, auction.availability, strict=True)
        ]
        cost, start, mvar = np.zeros(len(terms)), 0, self.ac(mvar="mvar")
        for ((offers, units), network), same in groupby(zip(terms, self.networks, strict=True)):
            rows = slice(start, start := start + len(list(same)))
            cost[rows] = offers.total_cost(self["mw"][rows], units.online)
            cost[rows] += self.scenario.link_offers.total_cost(
                self["link_mw"][rows], network.links.in_service
            )
            if mvar and (reactive := self.scenario.reactive_offers):
                cost[rows] += reactive.total_cost(mvar["mvar"][rows], units.online)
        if (store_cost := self.scenario.store_cost).any():  # bands at a plan's value were left out above
            flags = (each.at_plan_value for each in self._auctions for _ in each.offers)
            valued_cost = [store_cost * (False if each is None else each) for each in flags]
            cost += (self["mw"].clip(0) * valued_cost).sum(axis=1)
        if "start_cost" in self.operation:
            cost += self.operation["start_cost"].sum(axis=1) / self.hours
        if self.constraints:
            cost += [asked.variable_cost @ found.values for asked, found in self.constraints]
        for service in self.services.values():
            cost += service.cost.sum(axis=1)
        return cost + [each.cost.sum() for each in self.reserve] if self.reserve else cost

    @cached_property
    def settled_price(self) -> Floats:
        """By period and bus."""
        return np.array([each.parts.sum(axis=0) for each in self.tariffs]) if self.tariffs else self.lmp

    @cached_property
    def has_flows(self) -> bool:
        return all(outcome.flow_mw is not None for outcome in self._outcomes)

    def tables(self) -> Iterable[tuple[str, pa.Table]]:
        yield "periods", self._periods()
        yield "prices", self._prices()
        yield "dispatch", self._dispatch()
        yield "flows", self._flows()
        if voltages := self.ac(vm="vm", va="va_deg") | self._added["voltages"]:
            buses = {"bus": self.scenario.network.buses.number}
            yield "voltages", long_table(self.scenario, self.period, buses, voltages)
        if len(self.scenario.network.links):
            yield "links", self._links()
        if self.scenario.bidders and (rounds := self._bidding_rounds()):
            yield "offers", self._strategic_offers(rounds)
        yield "violations", self._violations()

    def _periods(self) -> pa.Table:
        relaxed = np.isin(
            self.period, [period for period, each in self.violations if each.kind not in METERED_KINDS]
        )
        columns = {
            "status": pa.array(["optimal", "relaxed"]).take(relaxed * 1),
            "cost": self.cost,
            "demand_mw": self.demand_mw.sum(axis=1),
            "loss_mw": self["loss_mw"],
            "unserved_mw": self["unserved_mw"].sum(axis=1),
        }
        if "start_cost" in self.operation:
            columns["start_cost"] = self.operation["start_cost"].sum(axis=1)
        if self.fuel:
            columns["co2_t"] = self.fuel["co2_t"].sum(axis=1)
        if self._outcomes[0].online is not None:
            columns["gap"] = np.concatenate([np.full(len(each.mw), each.gap) for each in self._outcomes])
        if any(solvers := [solver for outcome in self._outcomes for solver in outcome.solver]):
            columns["solver"] = pa.array(solvers)
        if self.metered:
            columns["metered_demand_mw"] = np.array(
                [record.metered_demand_mw for record in self.metered]
            ).sum(axis=1)
        return long_table(self.scenario, self.period, {}, columns | self._added["periods"])

    def _prices(self) -> pa.Table:
        columns = {"lmp": self.lmp, **dict(zip(PARTS, self.parts, strict=True))}
        if self.tariffs:
            columns["settled_price"] = self.settled_price
        for parts in self.ac(parts="parts").values():
            columns["lmp_q"] = parts.sum(axis=1)
            columns |= {f"{name}_q": parts[:, index] for index, name in enumerate(PARTS)}
        return long_table(self.scenario, self.period, {"bus": self.scenario.network.buses.number}, columns)

    def _ends(self, lines: Literal["branches", "links"]) -> dict[str, Any]:
        """By period and line: the numbers of its buses."""
        number, plan = self.scenario.network.buses.number, self.scenario.line_plan
        ends = "from_bus", "to_bus"
        if not (plan and plan.switching):
            filed = getattr(self.scenario.network, lines)
            return {end: repeated(number[getattr(filed, end)], len(self.period)) for end in ends}
        by_period = [getattr(network, lines) for network in self.networks]
        return {end: number[np.array([getattr(each, end) for each in by_period])] for end in ends}

    def _dispatch(self) -> pa.Table:
        network, columns = self.scenario.network, {"mw": self["mw"], **self.ac(mvar="mvar")}
        if self.metered:
            columns["metered_mw"] = np.array([record.metered_mw for record in self.metered])
            columns["final_mw"] = np.array([record.final_mw for record in self.metered])
        if self.reserve:
            mw, price = (np.array([getattr(each, name) for each in self.reserve]) for name in ("mw", "price"))
            columns |= {"reserve_up": mw[:, 0], "reserve_down": mw[:, 1]}
            columns |= {"reserve_up_price": price[:, 0], "reserve_down_price": price[:, 1]}
            columns["outage_charge"] = np.array([each.outage_charge for each in self.reserve])
        columns |= self.operation | self.fuel
        if self.metered and (self.reserve or self.operation):  # it is not always where the last period ended
            initial_mw = np.array([auction.initial_mw for auction in self._auctions])
            columns["initial_mw"] = np.where(np.isnan(initial_mw), self["mw"], initial_mw)
        columns |= self._added["dispatch"]
        labels = {"unit": network.units.name, "bus": network.buses.number[network.units.bus]}
        return long_table(self.scenario, self.period, labels, columns)

    def _flows(self) -> pa.Table:
        branches = self.scenario.network.branches
        labels = {"branch": np.arange(1, len(branches) + 1)}
        flow_mw = self["flow_mw"] if self.has_flows else self["shadow_price"]
        columns = {
            **self._ends("branches"),
            "mw": flow_mw,
            "limit": np.array(
                [each.branches.rating_for(mw) for each, mw in zip(self.networks, flow_mw, strict=True)]
            )
            if self.scenario.line_plan
            else repeated(branches.rating, len(self.period)),
            "shadow_price": self["shadow_price"],
            "angle_price": self["angle_price"],
            **self.ac(mvar="flow_mvar"),
            **self._added["flows"],
        }
        if self._outcomes[0].line_loss_mw is not None:
            columns.setdefault("loss_mw", self["line_loss_mw"][:, : len(branches)])
        table = long_table(self.scenario, self.period, labels, columns)
        return table if self.has_flows else table.slice(0, 0)

    @cached_property
    def link_received_mw(self) -> Floats:
        """By period and DC line."""
        pairs = zip(self._auctions, self._outcomes, strict=True)
        lost = np.concatenate([auction.link_loss_mw(outcome.link_mw) for auction, outcome in pairs])
        if self._outcomes[0].line_loss_mw is not None:
            lost = self["line_loss_mw"][:, -len(self.scenario.network.links) :]
        return self["link_mw"] - lost

    def _links(self) -> pa.Table:
        links, sent = self.scenario.network.links, self["link_mw"]
        mvar = self.ac(from_mvar="link_from_mvar", to_mvar="link_to_mvar")
        columns = {**self._ends("links"), "mw": sent, "received_mw": self.link_received_mw, **mvar}
        return long_table(self.scenario, self.period, {"link": links.name}, columns)

    def _bidding_rounds(self) -> dict[int, Offers]:
        """By period. Owners bid when real time takes offers, and for each day-ahead interval."""
        if self._auctions[0].commitment:
            offers = (each for auction in self._auctions for each in auction.offers)
            return dict(zip(self.period.tolist(), offers, strict=True))
        asked = (record for record in self.metered if self.scenario.takes_offers(record.index))
        return {record.index: record.auction.offers[0] for record in asked}

    def _strategic_offers(self, rounds: dict[int, Offers]) -> pa.Table:
        scenario, owners = self.scenario, {bidder.owner for bidder in self.scenario.bidders}
        strategic = np.array([owner in owners for owner in scenario.units.owner])
        bids = [offers.only(strategic) for offers in rounds.values()]
        columns = {
            name: np.concatenate([getattr(bid, name) for bid in bids])
            for name in ("unit", "mw", "price", "slope")
        }
        period = np.repeat(list(rounds), [len(bid.unit) for bid in bids])
        return long_table(
            scenario, period, {}, columns | {"unit": pa.array(scenario.units.name).take(columns["unit"])}
        )

    def _violations(self) -> pa.Table:
        columns = {
            "kind": pa.array([violation.kind for _, violation in self.violations], pa.string()),
            "element": pa.array([violation.element for _, violation in self.violations], pa.string()),
            "amount": np.array([violation.amount for _, violation in self.violations], float),
        }
        return long_table(
            self.scenario, np.array([period for period, _ in self.violations], np.int64), {}, columns
        )


def account_tables(
    scenario: Scenario, settled: Sequence[tuple[int, Statement]]
) -> Iterable[tuple[str, pa.Table]]:
    period, statements = np.array([first for first, _ in settled]), [statement for _, statement in settled]
    participants, items = statements[0].participants, statements[0].items
    amount = np.array([statement.amount for statement in statements])
    labels = {
        "participant": pa.array(participants).take(np.repeat(np.arange(len(participants)), len(items))),
        "item": items * len(participants),
    }
    yield "settlement", long_table(scenario, period, labels, {"amount": amount})

    units = scenario.units
    mwh, offer_cost, own_cost = (
        np.array([getattr(statement, name) for statement in statements])
        for name in ("energy_mwh", "offer_cost", "own_cost")
    )
    revenue = amount[:, : len(units.name)].sum(axis=2)
    columns = {
        "mwh": mwh,
        "revenue": revenue,
        "offer_cost": offer_cost,
        "own_cost": own_cost,
        "profit": revenue - own_cost,
    }
    yield "profits", long_table(scenario, period, {"unit": units.name, "owner": units.owner}, columns)


def long_table(scenario: Scenario, period: Ints, labels: dict[str, Any], values: dict[str, Any]) -> pa.Table:
    """One row for each period and element. `labels` are by element, and `values` by period and element."""
    clock = scenario.clock
    count = len(next(iter(labels.values()))) if labels else 1
    microseconds = round(clock.start.timestamp() * 1e6) + period * (clock.dispatch_seconds * 10**6)
    columns = {"time": pa.array(np.repeat(microseconds, count), pa.timestamp("us", clock.zone.key))}
    for name, label in labels.items():
        columns[name] = repeated(label, len(period))
    for name, value in values.items():
        columns[name] = pa.array(value.ravel()) if isinstance(value, np.ndarray) else value
    arrays = [
        column if isinstance(column, pa.ChunkedArray) else pa.array(column) for column in columns.values()
    ]
    # Columns that cannot be null are written in half the time.
    fields = [pa.field(name, array.type, nullable=False) for name, array in zip(columns, arrays, strict=True)]
    return pa.Table.from_arrays(arrays, schema=pa.schema(fields))


def repeated(label: Any, times: int) -> pa.ChunkedArray:
    """A long label is not copied; a short one is, as each piece costs the writer a call."""
    once = pa.array(label) if isinstance(label, np.ndarray) else pa.array(label, pa.string())
    pieces = [once] * times
    return pa.chunked_array(
        pieces if len(once) >= LONG_LABEL or not times else [pa.concat_arrays(pieces)], once.type
    )
