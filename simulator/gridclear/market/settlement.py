"""Who pays whom: each part of the price times metered energy."""

from dataclasses import dataclass

import numpy as np

from gridclear.arrays import Floats, FrozenArrays, Ints
from gridclear.market.clearing import PARTS

OPERATOR, BALANCING, DEMAND_PREFIX = "operator", "balancing", "demand:"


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

    @staticmethod
    def empty(units: int, buses: int) -> "Ledger":
        amounts = np.zeros((len(PARTS), units)), np.zeros((len(PARTS), buses))
        return Ledger(*amounts, 0.0, np.zeros(units), np.zeros(units), np.zeros(units))

    def post(
        self, parts: Floats, unit_bus: Ints, unit_mwh: Floats, demand_mwh: Floats, balancing_mwh: Floats
    ) -> None:
        """One dispatch period. `parts` is by part and bus; balancing energy earns the reference price."""
        self.unit_amount += parts.take(unit_bus, axis=1) * unit_mwh
        self.demand_amount -= parts * demand_mwh
        self.balancing_amount += float(parts[0] @ balancing_mwh)
        self.energy_mwh += unit_mwh

    def statement(self, participants: tuple[str, ...], demand_buses: Ints) -> Statement:
        """The operator keeps what is left of each part."""
        amount = np.zeros((len(participants), len(PARTS)))
        amount[:-2] = np.hstack([self.unit_amount, self.demand_amount[:, demand_buses]]).T
        amount[-2, 0] = self.balancing_amount
        amount[-1] -= amount[:-1].sum(axis=0)
        return Statement(participants, PARTS, amount, self.energy_mwh, self.offer_cost, self.own_cost)
