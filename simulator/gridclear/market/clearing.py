"""What a rule answers."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gridclear.arrays import Floats, FrozenArrays, Ints, frozen
from gridclear.grid.network import Network
from gridclear.market.auction import Auction

PARTS = ("energy", "loss", "congestion", "voltage", "frequency")
TOLERANCE_MW = 1e-6
IMBALANCE_MW = 1e-3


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
    broken = (amount > TOLERANCE_MW).nonzero()[0].tolist()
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
    violations: tuple[Violation, ...]

    @property
    def lmp(self) -> Floats:
        total: Floats = self.parts.sum(axis=1)
        return total


def checked(clearing: Clearing, auction: Auction) -> Outcome:
    """Raises ValueError, naming the field, if the clearing makes no sense."""
    if not isinstance(clearing, Clearing) or not isinstance(clearing.prices, Prices):
        raise ValueError("clear() must return a Clearing whose prices are a Prices")
    network = auction.network
    zeros = _zeros(auction.intervals, len(auction.reserves), network)
    full: dict[str, Any] = {**zeros, "flow_mw": None, "parts": np.zeros(zeros["parts"].shape)}
    given = {}
    for name, value in (vars(clearing) | vars(clearing.prices)).items():
        if (type(value) is float and not value) or name in ("prices", "violations"):
            continue
        if value is None and name == "flow_mw":
            continue
        if name in PARTS:
            given[name] = full["parts"][:, PARTS.index(name)]
        else:
            given[name] = full[name] = np.empty(zeros[name].shape)
        try:
            given[name][...] = value
        except (TypeError, ValueError):
            raise ValueError(f"{name} does not fit the shape {given[name].shape}") from None
    if given and not math.isfinite(np.add.reduce(np.concatenate(list(given.values()), axis=None))):
        raise ValueError(
            f"{next(name for name in given if not np.isfinite(given[name].sum()))} holds NaN or infinity"
        )
    violations = [
        Violation(str(kind), str(name), float(amount), int(at))
        for kind, name, amount, at in clearing.violations
    ]
    short = np.add.reduce(auction.demand_mw, 1) + full["loss_mw"] - np.add.reduce(full["mw"], 1)
    for kind, name, sign in (("unserved", "unserved_mw", 1), ("surplus", "spilled_mw", -1)):
        if name in given:
            short -= sign * given[name].sum(axis=1)
            for interval, amount in enumerate(given[name]):
                violations += violations_of(kind, network.buses.number, amount, interval)
    for interval, mw in enumerate(short.tolist()):
        if abs(mw) > IMBALANCE_MW:
            violations.append(Violation("imbalance", "system", abs(mw), interval))
    return Outcome(**full, violations=tuple(violations))


@lru_cache(maxsize=4)
def _zeros(intervals: int, products: int, network: Network) -> dict[str, Floats]:
    """The shape of each field, as an array that can stand for it when a rule leaves it out."""
    buses, units, branches = len(network.buses), len(network.units), len(network.branches)
    shapes = {
        "parts": (len(PARTS), buses),
        "mw": (units,),
        "unserved_mw": (buses,),
        "spilled_mw": (buses,),
        "loss_mw": (),
        "flow_mw": (branches,),
        "shadow_price": (branches,),
        "angle_price": (branches,),
        "link_mw": (len(network.links),),
        "reserve_mw": (products, units),
        "reserve_price": (products,),
    }
    return {name: frozen(np.zeros((intervals, *shape))) for name, shape in shapes.items()}
