"""What a rule is asked."""

from dataclasses import dataclass
from datetime import datetime
from typing import Literal

from gridclear.arrays import Flags, Floats, FrozenArrays, Ints
from gridclear.grid.network import Network
from gridclear.market.offers import Offers


@dataclass(frozen=True, eq=False)
class ReserveProduct(FrozenArrays):
    name: str
    direction: Literal["up", "down"]
    requirement_mw: Floats  # by interval
    offer_price: Floats  # $/MWh by unit; infinite where a unit offers none


@dataclass(frozen=True, eq=False)
class Auction(FrozenArrays):
    """One or more consecutive intervals to clear. Nothing in it can be changed.

    Arrays are in the order of the network's tables. MW are injected, so consumption by a unit is negative.
    """

    time: datetime  # the start of the first interval
    hours: float  # the length of each interval
    network: Network
    references: Ints  # by island: the position of its reference bus
    price_cap: float
    price_floor: float
    flow_limit: Literal["mva", "mw"]

    # By interval, then by bus:
    demand_mw: Floats  # forecast fixed demand, with what shunts take at 1 pu
    demand_mvar: Floats  # forecast fixed demand, without shunts
    loss_mw: Floats  # by interval: the forecast loss, for rules that model none

    # By interval, then by unit:
    offers: tuple[Offers, ...]
    online: Flags
    min_mw: Floats
    max_mw: Floats

    # By unit:
    initial_mw: Floats  # as measured now; NaN where the unit may start anywhere
    ramp_up_mw: Floats  # in one interval
    ramp_down_mw: Floats
    withheld_mw: Floats

    link_offers: Offers  # the cost of sending power through each DC line
    reserves: tuple[ReserveProduct, ...] = ()
    reactive_offers: Offers | None = None  # bands of Mvar; a unit without any gives them free

    @property
    def intervals(self) -> int:
        return len(self.demand_mw)
