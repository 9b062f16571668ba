"""What a unit loses when it is dispatched away from where a price would put it."""

import numpy as np

from gridclear.plugin import Delivery, Funding, Offers, SidePayment
from gridclear.toolkit import Floats

CONSTRAINED = ("constrained_on", "constrained_off")
ROUNDING = 1e-6  # $/h


def margin(offers: Offers, price: Floats, mw: Floats) -> Floats:
    """$/h by unit, over its offers."""
    return price * mw - offers.cost(mw)


def made_mw(delivery: Delivery, wanted_mw: Floats) -> Floats:
    """Only a departure from `wanted_mw` that was both ordered and made counts."""
    target_mw = delivery.outcome.mw[0]
    made: Floats = delivery.unit_mw.clip(np.minimum(wanted_mw, target_mw), np.maximum(wanted_mw, target_mw))
    return made


def lost_margin(delivery: Delivery, price: Floats, wanted_mw: Floats) -> Floats:
    """$/h by unit."""
    offers = delivery.auction.offers[0]
    return (margin(offers, price, wanted_mw) - margin(offers, price, made_mw(delivery, wanted_mw))).clip(0)


def constrained(
    delivery: Delivery, price: Floats, wanted_mw: Floats, covered: Floats, funding: Funding, *, is_sold: bool
) -> list[SidePayment]:
    """The lost margin, less the $/h that are `covered` otherwise. A load is constrained on if it takes more.

    `is_sold` says that `wanted_mw` comes from a schedule, and so is meant even where a unit is indifferent.
    """
    target_mw, is_load = delivery.outcome.mw[0], delivery.auction.network.units.is_load
    lost = lost_margin(delivery, price, wanted_mw)
    share = np.divide(
        (lost - covered).clip(0), lost, out=np.full(len(lost), float(is_sold)), where=lost > ROUNDING
    )
    # A store that is held back keeps its energy, or its room, for later.
    share *= ~delivery.is_store | (target_mw * (target_mw - wanted_mw) > 0)
    more = np.where(is_load, target_mw < wanted_mw, target_mw > wanted_mw)
    forgone_mw = wanted_mw - made_mw(delivery, wanted_mw)
    return [
        SidePayment(name, lost * share * which, funding, forgone_mw * share * which)
        for name, which in zip(CONSTRAINED, (more, ~more), strict=True)
    ]
