"""Prices for the units that are held in place so that an outage sheds as little as it can.

Unavoidable shedding is kept out of the bus and reserve prices, so those would not pay such a unit for where
it is held. Its own prices are moved by the least that makes its dispatch the best that it can do.
"""

import numpy as np

from gridclear.toolkit import Floats
from gridclear_rules.headroom import OUTWARD, Headroom

NEAR_MW = 1e-4


def supporting(
    room: Headroom, unit_mw: Floats, reserve_mw: Floats, energy_price: Floats, price: Floats
) -> tuple[Floats, Floats]:
    """The energy price and the reserve prices of each unit. Those that already support it are kept."""
    holds, at_ramp = reserve_mw > NEAR_MW, reserve_mw > room.ramp_mw - NEAR_MW
    spare_mw = np.array([room.high_mw - unit_mw, unit_mw - room.low_mw]) - reserve_mw
    full = room.offered & (spare_mw < NEAR_MW)
    price = np.clip(price, room.price * holds, np.where(full | at_ramp, np.inf, room.price))

    # Where output and reserve fill the range, the margin on reserve is a rent that energy must match.
    margin = (price - room.price).clip(0)
    least_rent, most_rent = margin * (full & ~at_ramp), np.where(full & ~holds, np.inf, margin * full)
    # By direction: how far the energy price may go that way before the unit would rather follow it.
    bearable = OUTWARD * _next_offer(room, unit_mw) + most_rent - least_rent[::-1]
    excess = (OUTWARD * energy_price - bearable).clip(0)
    by_reserve = full & holds
    return energy_price - (OUTWARD * excess * ~by_reserve).sum(axis=0), price + excess * by_reserve


def _next_offer(room: Headroom, unit_mw: Floats) -> Floats:
    """By direction and unit: the price of the next MW that way; infinite at the end of its reach."""
    offers, prices, used = room.offers, [], room.offers.fill(unit_mw)
    for sign, end_mw in zip(OUTWARD[:, 0], room.reach_mw[::-1], strict=True):
        step = offers.fill(unit_mw + 2 * sign * NEAR_MW) - offers.fill(unit_mw + sign * NEAR_MW)
        width, paid = offers.by_unit(step), offers.by_unit(step * (offers.price + offers.slope * used))
        can_move = (sign * (end_mw - unit_mw) > NEAR_MW) & (width != 0)
        prices.append(np.divide(paid, width, out=np.full(len(width), sign * np.inf), where=can_move))
    return np.array(prices)
