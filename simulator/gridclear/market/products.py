"""Reserve products, and the reserve that units offer."""

from collections.abc import Mapping
from typing import Literal

import numpy as np
from pydantic import Field

from gridclear.arrays import Floats
from gridclear.market.auction import Auction
from gridclear.market.reserve import UP, Redispatch, Requirement, Reserve
from gridclear.market.rule import Options, Review
from gridclear.network.tables import Network

DEFAULT_SHARE, LEAST_DEFAULT_PRICE = 0.1, 0.1
HELD_MW = 1e-4
DEFAULT_PRICE_NOTE = (
    f"No unit has a reserve price, so by default each generator offers up and down reserve at "
    f"{DEFAULT_SHARE:.0%} of the price of its last MW, and at least {LEAST_DEFAULT_PRICE:g} $/MWh."
)


class Product(Options):
    """MW to be held up or down, in the whole system or in a zone."""

    direction: Literal["up", "down"] = "up"
    mw: float | None = Field(default=None, ge=0, le=1e9)
    buses: list[int] | None = Field(default=None, min_length=1)
    shortage_price: float = Field(default=1000, ge=0, le=1e9)


def review_products(products: Mapping[str, Product], review: Review) -> None:
    for name, product in products.items():
        note_default_price(review)
        if not review.has_requirement(name) and product.mw is None:
            fix = "Give it mw, or a column in the reserves table."
            review.refuse("this product has no requirement.", fix, "reserves", name)
        for number in product.buses or ():
            review.bus(number, "reserves", name, "buses")


def required_mw(products: Mapping[str, Product], auction: Auction, interval: int) -> Floats:
    """By product. The reserves table comes first."""
    tabled = auction.required_mw or {}
    return np.array(
        [tabled[name][interval] if name in tabled else each.mw for name, each in products.items()], float
    )


def counted(products: Mapping[str, Product], network: Network) -> Floats:
    """By product, direction and unit: 1 where reserve counts toward the product."""
    at = network.buses.number[network.units.bus]
    counts = np.zeros((len(products), 2, len(at)))
    for row, product in enumerate(products.values()):
        counts[row, int(product.direction == "down")] = np.isin(at, product.buses) if product.buses else 1
    return counts


def paid_reserve(
    mw: Floats,
    offer_price: Floats,
    price: Floats,
    outage_charge: Floats | None = None,
    requirements: tuple[Requirement, ...] = (),
    redispatch: Redispatch | None = None,
) -> Reserve:
    """No reserve that is held is paid less than it was offered at."""
    return Reserve(
        mw=mw,
        price=np.maximum(price, offer_price * (mw > HELD_MW)),
        cost=(offer_price * mw).sum(axis=0),
        outage_charge=np.zeros(mw.shape[1]) if outage_charge is None else outage_charge,
        requirements=requirements,
        redispatch=redispatch,
    )


def offered_reserve(auction: Auction, interval: int, minutes: float) -> tuple[Floats, Floats]:
    """Its price, and the most that ramps can deliver in time. Both are 0 where there is no offer."""
    price = _usual_price(auction, interval)
    ramp_mw = np.array([auction.ramp_up_mw, auction.ramp_down_mw]) * (minutes / 60 / auction.hours)
    return np.where(np.isfinite(price), price, 0), np.where(np.isfinite(price), ramp_mw, 0)


def offered_prices(auction: Auction, interval: int) -> Floats:
    """By product of the scenario, and unit; infinite for no offer."""
    usual = _usual_price(auction, interval)
    prices = (
        (each.is_eligible, np.where(np.isnan(each.offer_price), usual[each.direction], each.offer_price))
        for each in auction.products
    )
    return np.array([np.where(is_eligible, price, np.inf) for is_eligible, price in prices])


def lowest_up_offer(auction: Auction, interval: int) -> Floats:
    """By unit, of any reserve."""
    stated = [each.offer_price for each in auction.products if each.direction == UP]
    lowest: Floats = np.fmin.reduce([_usual_price(auction, interval)[UP], *stated])
    return lowest


def note_default_price(review: Review) -> None:
    if not review.has_reserve_prices:
        review.note(DEFAULT_PRICE_NOTE)


def _usual_price(auction: Auction, interval: int) -> Floats:
    """By direction and unit: that of the units table, or else a share of the price of its last MW."""
    stated = auction.reserve_price
    if stated is not None and not np.isnan(stated).any():
        return stated
    offers = auction.offers[interval]
    units = auction.availability[interval]
    used = offers.fill(units.max_mw if units.room_mw is None else np.fmax(units.max_mw, units.room_mw[1]))
    sells, last = used > 0, np.full(len(offers.fixed_cost), -np.inf)
    np.maximum.at(last, offers.unit[sells], (offers.price + offers.slope * used)[sells])
    if auction.at_plan_value is not None:  # such a store's own offer is at no cost
        last[auction.at_plan_value] = 0
    price = np.where(np.isfinite(last), np.maximum(DEFAULT_SHARE * last, LEAST_DEFAULT_PRICE), np.inf)
    return np.array([price, price]) if stated is None else np.where(np.isnan(stated), price, stated)
