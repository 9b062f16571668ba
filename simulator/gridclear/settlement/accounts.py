"""Who pays whom: each part of the price times metered energy."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridclear.arrays import Floats, FrozenArrays, Ints
from gridclear.market.clearing import PARTS
from gridclear.market.reserve import POOLED, RESERVE_ITEMS, Reserve, reserve_payments
from gridclear.market.rule_results import ServiceOutcome
from gridclear.network.tables import Network
from gridclear.settlement.position import Position
from gridclear.settlement.rule import Tariff

OPERATOR, BALANCING, DEMAND_PREFIX = "operator", "balancing", "demand:"
EXTENSIONS, UPLIFT = "extensions", "uplift"
RIGHTS = "rights"
SERVICE_PREFIX = "service:"  # of items; no side payment has a colon
OWN_ITEMS = (*PARTS, "reactive", UPLIFT, RIGHTS, *RESERVE_ITEMS)

# Positions among the participants. The first holds if there are extensions, until holders of FTRs are added.
AT_EXTENSIONS, AT_BALANCING, AT_OPERATOR = -3, -2, -1


def can_name_a_unit(name: str) -> bool:
    return name.casefold() not in ("", OPERATOR, BALANCING, EXTENSIONS) and not name.startswith(DEMAND_PREFIX)


def service_of(item: str) -> str:
    """The service that an item pays for, if any.

    >>> service_of("day_ahead_service:inertia"), service_of("energy")
    ('inertia', '')
    """
    return item.partition(":")[2]


class FtrAccount(NamedTuple):
    """A trading period's financial transmission rights, in $."""

    rent: float
    shortfall: float  # of the rent, against what is owed
    owed: Floats  # by right
    paid: Floats


@dataclass(frozen=True, eq=False)
class Statement(FrozenArrays):
    """One trading period's accounts, in $ paid to each participant."""

    participants: tuple[str, ...]  # units, fixed demand by bus, any extensions, balancing, operator
    items: tuple[str, ...]
    amount: Floats  # by participant and item
    # By unit:
    energy_mwh: Floats
    offer_cost: Floats  # at the prices offered to the market
    own_cost: Floats  # at the prices before any bidding strategy
    rights: FtrAccount | None = None

    @property
    def profit(self) -> Floats:
        """By unit."""
        revenue: Floats = self.amount[: len(self.own_cost)].sum(axis=1)
        return revenue - self.own_cost


class ReactiveEntry(NamedTuple):
    price: Floats  # $/Mvarh by bus
    unit_mvar: Floats
    demand_mvar: Floats  # by bus
    cost: Floats  # $/h by unit


class Entry(NamedTuple):
    """One dispatch period's prices and mean meter readings."""

    parts: Floats  # by part and bus
    balancing_mw: Floats  # by bus; it earns the reference price
    unit_mw: Floats
    demand_mw: Floats  # by bus
    offer_cost: Floats  # $/h by unit
    own_cost: Floats
    reactive: ReactiveEntry | None = None
    tariff: Tariff | None = None  # unless settlement is nodal
    reserve: Reserve | None = None
    extension_mw: Floats | None = None  # by bus: what the variables of extensions inject
    switching_cost: Floats | float = 0.0  # the part of `offer_cost` that is for starts and stops
    services: Mapping[str, ServiceOutcome] | None = None  # of one interval
    positions: tuple[Position, ...] = ()  # of the stages that settle, in the order in which they cleared
    schedule: Position | None = None  # that of the main stage


Held = tuple[tuple[str, ...], Floats, Floats]
"""Reserve or a service: its items; $/h summed over periods, by item and unit; its cost by period and unit."""


class Accounts:
    def __init__(
        self,
        network: Network,
        demand_buses: Ints,
        pay_reactive: bool = False,
        side_payments: Sequence[str] = (),
        has_extensions: bool = False,
    ) -> None:
        reactive = ["reactive"] if pay_reactive else []
        uplift = [UPLIFT] if side_payments else []
        self._items = (*PARTS, *reactive, *side_payments, *uplift)
        self.unit_bus, self.demand_buses = network.units.bus, demand_buses
        self._is_load = network.units.is_load
        demands = (f"{DEMAND_PREFIX}{number}" for number in network.buses.number[demand_buses])
        extensions = [EXTENSIONS] if has_extensions else []
        self._participants = (*network.units.name, *demands, *extensions, BALANCING, OPERATOR)
        self.demands = slice(len(network.units), len(network.units) + len(demand_buses))

    def settle(self, entries: Sequence[Entry], hours: float) -> Statement:
        """Sum price times energy over a trading period. The operator keeps what is left of each part."""
        *readings, reactive, tariffs, reserve, extension_mw, _, services, _, _ = zip(*entries, strict=True)
        parts, balancing_mw, unit_mw, demand_mw, offer_cost, own_cost = map(np.array, readings)
        amount, units = np.zeros((len(self._items), len(self._participants))), len(self.unit_bus)
        by_part = amount[: len(PARTS)]
        unit_parts = (
            np.array([each.unit_parts for each in tariffs]) if tariffs[0] else parts.take(self.unit_bus, 2)
        )
        by_part[:, :units] += np.einsum("tpu,tu->pu", unit_parts, unit_mw)
        by_part[:, self.demands] -= np.einsum("tpb,tb->pb", parts, demand_mw).take(self.demand_buses, 1)
        energy_part = PARTS.index("energy")
        amount[energy_part, AT_BALANCING] += np.vdot(parts[:, energy_part], balancing_mw)
        if extension_mw[0] is not None:
            by_part[:, AT_EXTENSIONS] += np.einsum("tpb,tb->p", parts, np.array(extension_mw))
        if all(reactive):
            price, unit_mvar, demand_mvar, cost = map(np.array, zip(*reactive, strict=True))
            offer_cost, own_cost = offer_cost + cost, own_cost + cost
            if "reactive" in self._items:
                amount[len(PARTS), :units] += (price.take(self.unit_bus, 1) * unit_mvar).sum(axis=0)
                amount[len(PARTS), self.demands] -= (price * demand_mvar).sum(axis=0).take(self.demand_buses)
        if UPLIFT in self._items:
            paid = np.sum([each.side_payments for each in tariffs], axis=0)
            uplift, kinds = self._items.index(UPLIFT), paid.shape[1]
            amount[uplift - kinds : uplift, :units] = paid.sum(axis=0)
            injected = np.concatenate([unit_mw, -demand_mw.take(self.demand_buses, 1)], axis=1)
            by_demand, by_generators, _ = paid.sum(axis=(1, 2))
            for total, sign in ((by_demand, -1), (by_generators, 1)):
                energy = (sign * injected).clip(0).sum(axis=0)
                amount[uplift, : len(energy)] -= total * energy / (energy.sum() or 1)
        items = self._items
        held: list[Held] = [(RESERVE_ITEMS, *reserve_payments(reserve, unit_mw))] if all(reserve) else []
        if services[0]:
            held += _service_payments(services)
        for names, to_units, cost in held:
            amount = np.vstack([amount, np.pad(to_units, ((0, 0), (0, amount.shape[1] - units)))])
            items, offer_cost, own_cost = (*items, *names), offer_cost + cost, own_cost + cost
        if reserve[0] and reserve[0].awards:  # demand pays for the scenario's products
            shares = self.demand_shares(entries, amount.shape[1])
            for name, (direction, mw, price) in (pair for each in reserve for pair in each.awards.items()):
                amount[items.index(RESERVE_ITEMS[direction])] -= (name not in POOLED) * (price @ mw) * shares
        amount[:, AT_OPERATOR] -= amount.sum(axis=1)
        by_unit = (hours * np.add.reduce(levels) for levels in (unit_mw, offer_cost, own_cost))
        return Statement(self._participants, items, hours * amount.T, *by_unit)

    def demand_shares(self, entries: Sequence[Entry], participants: int) -> Floats:
        """By participant: its share of the energy that fixed demand and bidding loads took."""
        taken = np.zeros(participants)
        for entry in entries:
            taken[: len(self._is_load)] += (-entry.unit_mw).clip(0) * self._is_load
            taken[self.demands] += entry.demand_mw[self.demand_buses].clip(0)
        return taken / (taken.sum() or 1)


def _service_payments(periods: Sequence[Mapping[str, ServiceOutcome]]) -> list[Held]:
    payments: list[Held] = []
    for name in sorted(periods[0]):
        service = ServiceOutcome.joined([each[name] for each in periods])
        to_units = (service.price * service.mw).sum(axis=0, keepdims=True)
        payments.append(((SERVICE_PREFIX + name,), to_units, service.cost))
    return payments
