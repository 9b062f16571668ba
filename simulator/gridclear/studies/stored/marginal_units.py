"""Which units set a stored price, and which a ramp limit kept from doing so."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gridclear.arrays import Floats
from gridclear.market.auction import Auction
from gridclear.market.limits import UnitLimits
from gridclear.market.products import offered_reserve

if TYPE_CHECKING:
    import pandas as pd

NEAR_MW, NEGLIGIBLE_PRICE = 1e-4, 0.005


class Marginal(NamedTuple):
    unit: str
    bus: int
    mw: float
    offer_price: float


class RampLimit(NamedTuple):
    unit: str
    direction: str
    shadow_price: float  # the gap between the unit's price and its offer
    amount: float | None  # the price less what it would be without this limit; None if not worked out
    is_later: bool = False  # it binds on the way to a later period

    def __str__(self) -> str:
        effect = "" if self.amount is None else f"; it adds {round(self.amount, 2) + 0:+,.2f} to this price"
        held = "is placed for a later period by" if self.is_later else "is at"
        limit = f"its ramp-{self.direction} limit (shadow price {self.shadow_price:,.2f})"
        return f"{self.unit} {held} {limit}{effect}"


class PriceSetters(NamedTuple):
    marginal: list[Marginal]
    ramps: list[RampLimit]
    reserve_costs: dict[str, float]  # by marginal unit: reserve that a MW more displaces or calls for
    held_by_rule: dict[str, float]  # by unit that no known limit holds: its price less its offer


def price_setters(
    auction: Auction, position: int, price: Floats, dispatch: "pd.DataFrame", risk_price: Floats
) -> PriceSetters:
    """Of a bus's system. A marginal unit can move in a band whose price is the one that it is paid.

    `price` is by unit, net of what constraints charge it. An `outlook` says that later periods were in view.
    `risk_price` is that of the reserve which each unit's loss sizes.
    """
    network, offers, limits = auction.network, auction.offers[0], UnitLimits(auction)
    units, mw = network.units, dispatch["mw"].to_numpy()
    in_system = network.system[units.bus] == network.system[position]
    (reserve_cost, outage_charge), holds_reserve = np.zeros((2, len(mw))), np.zeros(len(mw), bool)
    if "reserve_up" in dispatch:
        price = price - (outage_charge := dispatch["outage_charge"].to_numpy())
        reserve_cost = _reserve_cost(auction, limits, dispatch)
        holds_reserve = (dispatch["reserve_up"] + dispatch["reserve_down"]).to_numpy() > NEAR_MW

    below, above = offers.marginal(mw, NEAR_MW)
    can_fall, can_rise = mw > limits.reachable[0] + NEAR_MW, mw < limits.reachable[1] - NEAR_MW
    tolerance = NEGLIGIBLE_PRICE + 1e-5 * np.abs(price)
    # Equal risks share the price of reserve, so it counts only for a unit that is seen to bear all of it.
    reserve_cost = reserve_cost + risk_price * (np.abs(below + reserve_cost + risk_price - price) < tolerance)
    trades_reserve = can_fall & can_rise & (np.abs(below + reserve_cost - price) < tolerance)
    sets_below = trades_reserve | ((can_fall | can_rise) & (np.abs(below - price) < tolerance))
    sets_price = in_system & (sets_below | (can_rise & (np.abs(above - price) < tolerance)))
    is_planned = np.zeros(len(mw), bool)  # its energy is worth what later periods pay for it
    if auction.outlook and auction.storage:
        is_planned[auction.storage.unit] = True
        sets_price |= in_system & is_planned & can_fall & can_rise & (np.abs(mw) > NEAR_MW)
    offer_price = np.select([is_planned, sets_below], [price, below], above)
    marginal = [
        Marginal(units.name[u], int(network.buses.number[units.bus[u]]), float(mw[u]), float(offer_price[u]))
        for u in np.flatnonzero(sets_price)
    ]

    looks_ahead = (auction.outlook is not None) & ~is_planned & ~holds_reserve
    # A ramp to a later period can bind only if all of it fits into the unit's range.
    least_mw, most_mw = units.min_mw.clip(max=0) - NEAR_MW, np.minimum(units.max_mw, 1e12) + NEAR_MW
    held = {
        ("up", False): (~can_rise & (mw < limits.stable[1] - NEAR_MW), price - above),
        ("down", False): (~can_fall & (mw > limits.stable[0] + NEAR_MW), below - price),
        ("up", True): (looks_ahead & can_fall & (mw + auction.ramp_up_mw < most_mw), below - price),
        ("down", True): (looks_ahead & can_rise & (mw - auction.ramp_down_mw > least_mw), price - above),
    }
    ramps = [
        RampLimit(units.name[unit], direction, float(gap[unit]), None, is_later)
        for (direction, is_later), (at_limit, gap) in held.items()
        for unit in np.flatnonzero(in_system & at_limit & (gap > tolerance))
    ]
    is_named = sets_price | holds_reserve | np.isin(units.name, [ramp.unit for ramp in ramps])
    is_placed = in_system & can_fall & can_rise & ~is_planned & ~is_named
    off_offer = np.where(price > above, price - above, np.minimum(price - below, 0)) * is_placed
    reserve_cost = reserve_cost * trades_reserve + outage_charge
    forgoes = sets_price & ~is_planned & (np.abs(reserve_cost) > tolerance)
    return PriceSetters(
        marginal,
        sorted(ramps, key=lambda ramp: -ramp.shadow_price),
        {units.name[unit]: float(reserve_cost[unit]) for unit in np.flatnonzero(forgoes)},
        {units.name[unit]: float(off_offer[unit]) for unit in np.flatnonzero(np.abs(off_offer) > tolerance)},
    )


def _reserve_cost(auction: Auction, limits: UnitLimits, dispatch: "pd.DataFrame") -> Floats:
    """$/MWh by unit. Where reserve fills its headroom, a MW more displaces up reserve, or frees down."""
    mw, up, down = dispatch[["mw", "reserve_up", "reserve_down"]].to_numpy().T
    paid = dispatch[["reserve_up_price", "reserve_down_price"]].to_numpy().T
    up_margin, down_margin = paid - offered_reserve(auction, 0, minutes=1)[0]
    is_full_up = (up > NEAR_MW) & (mw + up > limits.stable[1] - NEAR_MW)
    is_full_down = (down > NEAR_MW) & (mw - down < limits.stable[0] + NEAR_MW)
    cost: Floats = up_margin * is_full_up - down_margin * is_full_down
    return cost
