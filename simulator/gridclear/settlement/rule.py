"""What a settlement rule is asked, and what it answers."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Literal, NamedTuple, get_args

import numpy as np
from numpy.typing import ArrayLike

from gridclear.arrays import Flags, Floats, FrozenArrays, frozen
from gridclear.market.auction import Auction
from gridclear.market.clearing import PARTS, Outcome, Prices
from gridclear.market.frequency import INFEED
from gridclear.market.rule import Named, Review
from gridclear.market.rule_results import ServiceOutcome

DEFAULT_SETTLEMENT = "nodal"
"""The default of `market.settlement`. It pays an outcome's own prices, as the accounts do unaided."""

Funding = Literal["demand", "generators", "operator"]
FUNDERS: tuple[Funding, ...] = get_args(Funding)


@dataclass(frozen=True, eq=False)
class Delivery(FrozenArrays):
    """One interval to settle. The auction and the outcome have that interval alone.

    A store that is planned over several intervals has no range in it but its dispatch.
    """

    auction: Auction
    outcome: Outcome
    unit_mw: Floats  # the quantities to be paid for: in real time, as metered
    demand_mw: Floats  # by bus
    offer_cost: Floats  # $/h by unit, likewise: of its bands as it moved through them, and of no-load
    online: Floats  # by unit: the share of the interval for which it was
    is_store: Flags  # by unit
    clear: Callable[[str, Auction], Outcome]  # by the rule of one of the settlement's own `schedules`


class SidePayment(NamedTuple):
    name: str
    amount: ArrayLike  # $/h paid to each unit
    funded_by: Funding = "demand"  # in proportion to energy; demand includes bidding loads
    forgone_mw: ArrayLike = 0.0  # by unit: the output that it stands in for, which is sold day-ahead too


@dataclass(frozen=True, eq=False, kw_only=True)
class Terms:
    """Each price is a `Prices`, or an array by part and element like `outcome.parts[0]`."""

    demand: Prices | Floats  # by bus
    units: Prices | Floats | None = None  # by unit; by default, what demand pays at its bus
    side_payments: Sequence[SidePayment] = ()
    charge_outages: bool = False  # whether a unit pays back the part of its nodal price that its loss causes
    schedules: Mapping[str, tuple[Auction, Outcome]] = field(default_factory=dict)  # for the results


class Settlement(Named, ABC):
    """A way to turn a dispatch into payments. Its options come from the scenario's `[settlements.NAME]`.

    Its answers should not depend on earlier calls, since a run may replace the instance between periods.
    """

    side_payments: ClassVar[tuple[str, ...]] = ()
    """The names of those that it may make. Each becomes an item of the accounts."""

    posts_prices: ClassVar[bool] = True
    """Whether a unit would get the same price for another output. If not, it has no lost-opportunity cost,
    and a day-ahead market commits units but settles nothing."""

    schedules: ClassVar[Mapping[str, tuple[str, Mapping[str, Any]]]] = {}
    """The rule and the options of each schedule that `delivery.clear` offers, by the schedule's name."""

    @classmethod
    def reviewed(cls, options: Any, review: Review) -> Any:
        """The options to run with, once checked against the rest of the scenario."""
        return options

    @abstractmethod
    def settle(self, delivery: Delivery) -> Terms:
        """The operator keeps, or makes up, whatever these terms leave."""


class Tariff(NamedTuple):
    """`Terms`, checked and copied into arrays of full shape."""

    parts: Floats  # by part and bus
    unit_parts: Floats  # by part and unit
    side_payments: Floats  # $/h by funder (as in FUNDERS), kind (as the rule declares them) and unit
    charge_outages: bool
    forgone_mw: Floats  # likewise


def as_settled(
    services: Mapping[str, ServiceOutcome], tariffs: Sequence[Tariff]
) -> dict[str, ServiceOutcome]:
    """With a tariff for each interval or one for all, or none under nodal settlement.

    The charge on an infeed is part of its LMP, as an outage charge is, and is waived with it.
    """
    if not tariffs or INFEED not in services:
        return dict(services)
    infeed, is_charged = services[INFEED], np.array([[each.charge_outages] for each in tariffs])
    return {**services, INFEED: replace(infeed, price=np.where(is_charged, infeed.price, 0))}


def checked_terms(terms: Terms, rule: Settlement, auction: Auction) -> Tariff:
    """Raises ValueError, naming the field, if the terms make no sense."""
    if not isinstance(terms, Terms):
        raise ValueError("settle() must return a Terms")
    buses, units = len(auction.network.buses), auction.network.units
    parts = _parts("demand", terms.demand, buses)
    unit_parts = parts[:, units.bus] if terms.units is None else _parts("units", terms.units, len(units))
    paid, forgone_mw = np.zeros((2, len(FUNDERS), len(rule.side_payments), len(units)))
    for name, amount, funder, mw in terms.side_payments:
        if name not in rule.side_payments:
            raise ValueError(f"{name!r} is not among the names in its side_payments")
        if funder not in FUNDERS:
            raise ValueError(f"{name} is funded by {funder!r}, and not by one of {', '.join(FUNDERS)}")
        place = FUNDERS.index(funder), rule.side_payments.index(name)
        paid[place] += _filled(name, amount, (len(units),))
        forgone_mw[place] += _filled(f"the forgone_mw of {name}", mw, (len(units),))
    if terms.schedules and terms.schedules.keys() != rule.schedules.keys():
        raise ValueError("schedules must hold all that the rule declares, or none")
    return Tariff(
        frozen(parts), frozen(unit_parts), frozen(paid), bool(terms.charge_outages), frozen(forgone_mw)
    )


def _parts(name: str, prices: Prices | Floats, count: int) -> Floats:
    if isinstance(prices, Prices):
        return np.array([_filled(f"{name}.{part}", getattr(prices, part), (count,)) for part in PARTS])
    if np.shape(prices) != (len(PARTS), count):
        raise ValueError(f"{name} is neither a Prices nor an array of the shape {(len(PARTS), count)}")
    return _filled(name, prices, (len(PARTS), count))


def _filled(name: str, value: ArrayLike, shape: tuple[int, ...]) -> Floats:
    full = np.empty(shape)
    try:
        full[...] = value
    except (TypeError, ValueError):
        raise ValueError(f"{name} does not fit the shape {shape}") from None
    if not np.isfinite(full).all():
        raise ValueError(f"{name} holds NaN or infinity")
    return full
