"""Who pays whom: each part of the price times metered energy."""

from dataclasses import dataclass

import numpy as np

from gridclear.arrays import Floats, FrozenArrays, Ints
from gridclear.market.clearing import PARTS

OPERATOR, BALANCING, DEMAND_PREFIX = "operator", "balancing", "demand:"
REACTIVE = "reactive"


@dataclass(frozen=True, eq=False)
class Statement(FrozenArrays):
    """One trading period's accounts, in $ paid to each participant."""

    participants: tuple[str, ...]  # units, fixed demand by bus, balancing, operator
    items: tuple[str, ...]
    amount: Floats  # by participant and item
    # By unit:
    energy_mwh: Floats
    offer_cost: Floats  # at the prices offered to the market
    own_cost: Floats  # at the prices before any bidding strategy


@dataclass
class Ledger:
    """The running totals of the open trading period."""

    unit_amount: Floats  # by part and unit
    demand_amount: Floats  # by part and bus
    balancing_amount: float
    energy_mwh: Floats
    offer_cost: Floats
    own_cost: Floats
    reactive_amount: Floats | None = None  # by unit, then by bus; None unless reactive power is paid for

    @staticmethod
    def empty(units: int, buses: int, pay_reactive: bool = False) -> "Ledger":
        amounts = np.zeros((len(PARTS), units)), np.zeros((len(PARTS), buses))
        reactive = np.zeros(units + buses) if pay_reactive else None
        return Ledger(*amounts, 0.0, np.zeros(units), np.zeros(units), np.zeros(units), reactive)

    def post(
        self, parts: Floats, unit_bus: Ints, unit_mwh: Floats, demand_mwh: Floats, balancing_mwh: Floats
    ) -> None:
        """One dispatch period. `parts` is by part and bus; balancing energy, by bus, earns the reference price."""
        self.unit_amount += parts.take(unit_bus, axis=1) * unit_mwh
        self.demand_amount -= parts * demand_mwh
        self.balancing_amount += float(parts[0] @ balancing_mwh)
        self.energy_mwh += unit_mwh

    def post_reactive(self, price: Floats, unit_bus: Ints, unit_mvarh: Floats, demand_mvarh: Floats) -> None:
        if self.reactive_amount is not None:
            self.reactive_amount += np.concatenate([price[unit_bus] * unit_mvarh, -price * demand_mvarh])

    def statement(self, participants: tuple[str, ...], demand_buses: Ints) -> Statement:
        """The operator keeps what is left of each part."""
        items = PARTS if self.reactive_amount is None else (*PARTS, REACTIVE)
        amount = np.zeros((len(participants), len(items)))
        if self.reactive_amount is not None:
            by_unit, by_bus = np.split(self.reactive_amount, [len(self.energy_mwh)])
            amount[:-2, -1] = np.concatenate([by_unit, by_bus[demand_buses]])
        amount[:-2, : len(PARTS)] = np.hstack([self.unit_amount, self.demand_amount[:, demand_buses]]).T
        amount[-2, 0] = self.balancing_amount
        amount[-1] -= amount[:-1].sum(axis=0)
        return Statement(participants, items, amount, self.energy_mwh, self.offer_cost, self.own_cost)
