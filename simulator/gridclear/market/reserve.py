"""Reserve as a rule clears it, and the re-dispatch that it stands ready for."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from gridclear.arrays import Flags, Floats, FrozenArrays
from gridclear.network.contingencies import Outage
from gridclear.network.tables import Network

RESERVE_ITEMS = ("reserve_up", "reserve_down", "own_outage")
UP, DOWN = 0, 1
POOLED = ":up", ":down"
"""Stand for the name of a product, where reserve serves all of a rule's own products and outages at once."""


class Risks(NamedTuple):
    """The losses that a product must each cover. Arrays are by risk, and then by unit or DC line."""

    names: tuple[str, ...]
    of_units: Floats  # 1 for those that are lost together
    of_links: Floats  # 1 for a line whose to end is in the product's zone, and -1 for its from end


@dataclass(frozen=True, eq=False, kw_only=True)
class ReserveProduct(FrozenArrays):
    """A product that the scenario asks every stage to buy. Arrays are by unit, but for the steps."""

    name: str
    direction: int
    minutes: float  # to deliver it
    sustain_minutes: float  # for which a store must be able to go on
    is_eligible: Flags
    in_zone: Flags
    offer_price: Floats  # NaN for the unit's usual offer of reserve
    offline: bool
    start_minutes: Floats  # the notice that a start needs
    counts_toward: tuple[str, ...]  # itself too
    step_share: Floats  # of the requirement, dearest first
    step_price: Floats
    in_real_time: bool = True  # or else it is bought only ahead
    risks: Risks | None = None  # then its requirement is the largest of these, and at least its MW
    step_mw: Floats | None = None  # in place of shares: blocks of shortage, of which the first has no end

    def steps_mw(self, required_mw: Floats) -> Floats:
        """By interval and step: the most that it may be short."""
        if self.step_mw is None:
            return np.outer(required_mw, self.step_share)
        return np.tile(self.step_mw, (len(required_mw), 1))


class Award(NamedTuple):
    """By unit: one product's MW, and the $/MWh that they earn."""

    direction: int
    mw: Floats
    price: Floats


class Requirement(NamedTuple):
    """How a reserve product cleared."""

    name: str
    required_mw: float
    short_mw: float
    price: float


@dataclass(frozen=True, eq=False, kw_only=True)
class Redispatch(FrozenArrays):
    """What is to be done after each outage. Arrays are by outage and unit; mappings skip most outages."""

    outages: tuple[Outage, ...]
    survives: Flags
    mw: Floats
    vm: Floats | None = None
    mvar: Floats | None = None
    unserved_mw: Mapping[int, Floats] = field(default_factory=dict)  # by bus: load shed or cut off
    price: Mapping[int, Floats] = field(default_factory=dict)  # by bus: what the outage adds to the price
    flow_error_mw: Floats | None = None  # by outage: of an approximate model, against AC
    stored: bool = True  # whether `mw` goes into the results


@dataclass(frozen=True, eq=False, kw_only=True)
class Reserve(FrozenArrays):
    """One interval's reserve. `mw` and `price` ($/MWh) are by direction (up, down) and unit."""

    mw: Floats
    price: Floats
    cost: Floats  # $/h by unit, as offered
    outage_charge: Floats  # $/MWh of output by unit: the part of its bus's price that its own loss causes
    requirements: tuple[Requirement, ...] = ()
    redispatch: Redispatch | None = None
    awards: Mapping[str, Award] = field(default_factory=dict)  # what `mw` sums, with a scenario's products
    risks: Mapping[str, str] = field(default_factory=dict)  # by product that risks size: the one that did

    @staticmethod
    def none(units: int) -> "Reserve":
        mw, price = np.zeros((2, 2, units))
        return Reserve(mw=mw, price=price, cost=np.zeros(units), outage_charge=np.zeros(units))

    @property
    def by_product(self) -> Mapping[str, Award]:
        return self.awards or {
            name: Award(way, self.mw[way], self.price[way]) for way, name in enumerate(POOLED)
        }

    def with_products(
        self, awards: Mapping[str, Award], cost: Floats, requirements: tuple[Requirement, ...]
    ) -> "Reserve":
        """A unit's price is then the mean of what it holds, or else the best that it could have had."""
        awards = {**self.by_product, **awards}
        mw, paid, best = np.zeros((3, *self.mw.shape))
        for direction, given_mw, price in awards.values():
            mw[direction] += given_mw
            paid[direction] += given_mw * price
            best[direction] = np.maximum(best[direction], price)
        return replace(
            self,
            mw=mw,
            price=np.divide(paid, mw, out=best, where=mw > 0),
            cost=self.cost + cost,
            requirements=(*self.requirements, *requirements),
            awards=awards,
        )

    @property
    def margin(self) -> Floats:
        """$/h by unit, over its offers."""
        margin: Floats = (self.price * self.mw).sum(axis=0) - self.cost
        return margin

    def check(self, network: Network) -> None:
        """Raises ValueError, naming the field, if it makes no sense."""
        units, plan = len(network.units), self.redispatch
        shapes = {"mw": (2, units), "price": (2, units), "cost": (units,), "outage_charge": (units,)}
        arrays = [(name, getattr(self, name), shape) for name, shape in shapes.items()]
        if plan:
            named = ((name, getattr(plan, name)) for name in ("survives", "mw", "vm", "mvar"))
            shape = len(plan.outages), units
            arrays += [(f"redispatch.{name}", array, shape) for name, array in named if array is not None]
        for name, array, wanted in arrays:
            if not isinstance(array, np.ndarray) or array.shape != wanted:
                raise ValueError(f"reserve: {name} is not an array of the shape {wanted}")
            if not math.isfinite(array.sum()):
                raise ValueError(f"reserve: {name} holds NaN or infinity")


def reserve_payments(reserves: Sequence[Reserve], metered_mw: Floats) -> tuple[Floats, Floats]:
    """$/h summed over periods, by item and unit; and the offered cost in $/h, by period and unit."""
    held = np.sum([each.price * each.mw for each in reserves], axis=0)
    charged = (np.array([each.outage_charge for each in reserves]) * metered_mw).sum(axis=0)
    return np.vstack([held, 0.0 - charged]), np.array([each.cost for each in reserves])
