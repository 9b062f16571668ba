"""What a rule answers."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gridclear.arrays import Floats, FrozenArrays, Ints, frozen
from gridclear.market.auction import Auction

PARTS = ("energy", "loss", "congestion", "voltage", "frequency")
TOLERANCE_MW = 1e-6


class Violation(NamedTuple):
    """A limit that gave way, by `amount` in the limit's own unit."""

    kind: str
    element: str
    amount: float
    interval: int = 0


def violations_of(
    kind: str, names: Sequence[str] | Ints, amount: Floats, interval: int = 0
) -> list[Violation]:
    """One for each element whose amount is more than rounding."""
    broken = np.flatnonzero(amount > TOLERANCE_MW).tolist()
    return [Violation(kind, str(names[index]), float(amount[index]), interval) for index in broken]


@dataclass(frozen=True, eq=False, kw_only=True)
class Prices:
    """$/MWh by interval and bus. They sum to the price; `energy` is that of the island's reference bus."""

    energy: ArrayLike
    loss: ArrayLike = 0.0
    congestion: ArrayLike = 0.0
    voltage: ArrayLike = 0.0
    frequency: ArrayLike = 0.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Clearing:
    """Arrays are by interval, then by element. One number, or one interval's row, stands for all."""

    mw: ArrayLike  # by unit
    prices: Prices
    unserved_mw: ArrayLike = 0.0  # by bus: fixed demand that is shed
    spilled_mw: ArrayLike = 0.0  # by bus: fixed injection that nothing can take
    loss_mw: ArrayLike = 0.0  # by interval only: in branches and DC lines
    flow_mw: ArrayLike | None = None  # by branch, at the from end; None if the rule has no network
    shadow_price: ArrayLike = 0.0  # by branch: $/MWh of rating
    angle_price: ArrayLike = 0.0  # by branch: $/h for each degree of angle limit
    link_mw: ArrayLike = 0.0  # by DC line, at the from end
    reserve_mw: ArrayLike = 0.0  # by reserve product and unit
    reserve_price: ArrayLike = 0.0  # by reserve product
    violations: Sequence[Violation] = ()  # besides unserved and spilled MW, which are reported anyway


@dataclass(frozen=True, eq=False)
class Outcome(FrozenArrays):
    """A `Clearing`, checked against its auction and copied into arrays of full shape."""

    parts: Floats  # by interval, part (as in PARTS) and bus
    mw: Floats
    unserved_mw: Floats
    spilled_mw: Floats
    loss_mw: Floats
    flow_mw: Floats | None
    shadow_price: Floats
    angle_price: Floats
    link_mw: Floats
    reserve_mw: Floats
    reserve_price: Floats
    cost: Floats  # $/h by interval
    violations: tuple[Violation, ...]

    @property
    def lmp(self) -> Floats:
        total: Floats = self.parts.sum(axis=1)
        return total


def checked(clearing: Clearing, auction: Auction) -> Outcome:
    """Raises ValueError, naming the field, if the clearing makes no sense."""
    if not isinstance(clearing, Clearing) or not isinstance(clearing.prices, Prices):
        raise ValueError("clear() must return a Clearing whose prices are a Prices")
    network, count = auction.network, auction.intervals
    buses, units, branches = len(network.buses), len(network.units), len(network.branches)
    shapes = {
        "mw": (count, units),
        "unserved_mw": (count, buses),
        "spilled_mw": (count, buses),
        "loss_mw": (count,),
        "shadow_price": (count, branches),
        "angle_price": (count, branches),
        "link_mw": (count, len(network.links)),
        "reserve_mw": (count, len(auction.reserves), units),
        "reserve_price": (count, len(auction.reserves)),
    }
    full = {name: _full(name, getattr(clearing, name), shape) for name, shape in shapes.items()}
    flow_mw = None if clearing.flow_mw is None else _full("flow_mw", clearing.flow_mw, (count, branches))
    parts = np.empty((count, len(PARTS), buses))
    for index, part in enumerate(PARTS):
        parts[:, index] = _full(part, getattr(clearing.prices, part), (count, buses))
    violations = [
        Violation(str(kind), str(name), float(amount), int(at))
        for kind, name, amount, at in clearing.violations
    ]
    cost = np.empty(count)
    for interval in range(count):
        cost[interval] = auction.offers[interval].cost(full["mw"][interval], auction.online[interval]).sum()
        if len(network.links):
            cost[interval] += auction.link_offers.cost(
                full["link_mw"][interval], network.links.in_service
            ).sum()
    violations += _balance_violations(auction, full)
    return Outcome(parts, flow_mw=flow_mw, cost=cost, violations=tuple(violations), **full)


def _balance_violations(auction: Auction, full: dict[str, Floats]) -> list[Violation]:
    found, numbers = [], auction.network.buses.number
    for interval in range(auction.intervals):
        short = auction.demand_mw[interval].sum() + full["loss_mw"][interval] - full["mw"][interval].sum()
        for kind, name, sign in (("unserved", "unserved_mw", 1), ("surplus", "spilled_mw", -1)):
            if total := full[name][interval].sum():
                found += violations_of(kind, numbers, full[name][interval], interval)
                short -= sign * total
        if abs(short) > 1000 * TOLERANCE_MW:
            found.append(Violation("imbalance", "system", abs(float(short)), interval))
    return found


def _full(name: str, value: ArrayLike, shape: tuple[int, ...]) -> Floats:
    if isinstance(value, float) and value == 0:
        return _zeros(shape)
    array = np.empty(shape)
    try:
        array[...] = value
    except (TypeError, ValueError):
        raise ValueError(f"{name} does not fit the shape {shape}") from None
    if not math.isfinite(array.sum()):
        raise ValueError(f"{name} holds NaN or infinity")
    return array


@lru_cache(maxsize=32)
def _zeros(shape: tuple[int, ...]) -> Floats:
    return frozen(np.zeros(shape))
