"""All that lasts from one instant to the next. The processes keep nothing themselves."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from gridclear.arrays import Floats, Ints
from gridclear.engine.physics import Physical, Readings
from gridclear.grid.contingency import Element
from gridclear.grid.network import Network
from gridclear.grid.plant import Conditions
from gridclear.market.auction import Auction, Availability
from gridclear.market.clearing import Outcome, Violation
from gridclear.market.offers import Offers
from gridclear.market.settlement import Entry


class Means(NamedTuple):
    unit_mw: Floats
    demand_mw: Floats  # by bus
    offer_cost: Floats  # $/h by unit
    own_cost: Floats


@dataclass
class Meters:
    """Mean levels over the open period, summed up to `read_at` seconds."""

    read_at: float
    means: Means = Means(*np.zeros((4, 1)))  # noqa: RUF009 (replaced, never changed)
    interrupted_mw: Floats | float = 0.0
    readings: Readings | None = None


@dataclass
class Period:
    """The dispatch period in progress."""

    auction: Auction
    outcome: Outcome
    meters: Meters
    cut_off: Floats | None = None  # by bus: the share of its demand that events have left without supply
    served_mw: Floats | None = None  # by bus: the most that a deployed re-dispatch leaves of its demand
    violations: list[Violation] = field(default_factory=list)
    # Under equilibrium physics:
    served: Floats | float = 1.0  # by bus: the share of load that the rule has not shed
    settled: Conditions | None = None  # once the grid has followed the dispatch


@dataclass
class State:
    """Arrays are replaced, never changed, since auctions and results hold on to them."""

    network: Network
    references: Ints
    availability: Availability
    output_mw: Floats  # NaN before the first dispatch, for a free start
    step_mw: Floats  # by bus: the sum of load steps so far
    step_mvar: Floats
    last_parts: Floats  # of the last price, by part and bus
    own_offers: Offers
    offers: Offers  # after strategies
    unsettled: list[Entry] = field(default_factory=list)
    period: int = 0
    next_event: int = 0
    load_mw: Floats = field(default_factory=lambda: np.zeros(0))  # by bus, without steps
    forecast: tuple[Floats, Floats] = field(default_factory=lambda: (np.zeros(0), np.zeros(0)))
    open: Period | None = None
    standby: Outcome | None = None  # the last dispatch, if it holds reserve
    tripped: frozenset[Element] = frozenset()  # since that dispatch
    physical: Physical | None = None  # under equilibrium physics, from the first dispatch
    loss_mw: float | None = None  # as measured then
