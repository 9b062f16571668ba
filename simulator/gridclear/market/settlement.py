"""Who pays whom: each part of the price times metered energy."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridclear.arrays import Floats, FrozenArrays, Ints
from gridclear.grid.network import Network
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


class Entry(NamedTuple):
    """One dispatch period's prices and mean meter readings."""

    parts: Floats  # by part and bus
    balancing_mw: Floats  # by bus; it earns the reference price
    unit_mw: Floats
    demand_mw: Floats  # by bus
    offer_cost: Floats  # $/h by unit
    own_cost: Floats


class Accounts:
    def __init__(self, network: Network, demand_buses: Ints) -> None:
        self._unit_bus, self._demand_buses = network.units.bus, demand_buses
        demands = (f"{DEMAND_PREFIX}{number}" for number in network.buses.number[demand_buses])
        self._participants = (*network.units.name, *demands, BALANCING, OPERATOR)

    def settle(self, entries: Sequence[Entry], hours: float) -> Statement:
        """Sum price times energy over a trading period. The operator keeps what is left of each part."""
        parts, balancing_mw, unit_mw, demand_mw, offer_cost, own_cost = map(
            np.array, zip(*entries, strict=True)
        )
        amount, units = np.zeros((len(PARTS), len(self._participants))), len(self._unit_bus)
        amount[:, :units] += np.einsum("tpu,tu->pu", parts.take(self._unit_bus, 2), unit_mw)
        amount[:, units:-2] -= np.einsum("tpb,tb->pb", parts, demand_mw).take(self._demand_buses, 1)
        amount[0, -2] += np.vdot(parts[:, 0], balancing_mw)
        amount[:, -1] -= amount.sum(axis=1)
        by_unit = (hours * np.add.reduce(levels) for levels in (unit_mw, offer_cost, own_cost))
        return Statement(self._participants, PARTS, hours * amount.T, *by_unit)
