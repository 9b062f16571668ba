"""Reserve products: MW to be held up or down, in the whole system or in a zone."""

from dataclasses import replace
from typing import Literal

import numpy as np
from pydantic import Field

from gridclear.plugin import Auction, Network, Options, Requirement, Review
from gridclear.toolkit import Floats, Simplex, violations_of
from gridclear_rules.headroom import note_default_price
from gridclear_rules.lp.joint import Joint, Needs, Plain, solve_thin
from gridclear_rules.lp.priced import Priced


class Product(Options):
    direction: Literal["up", "down"] = "up"
    mw: float | None = Field(default=None, ge=0, le=1e9)
    buses: list[int] | None = Field(default=None, min_length=1)
    shortage_price: float = Field(default=1000, ge=0, le=1e9)


class ReserveOptions(Options):
    reserves: dict[str, Product] = Field(default_factory=dict)
    delivery_minutes: float = Field(default=10, gt=0)


def review_products(products: dict[str, Product], review: Review) -> None:
    for name, product in products.items():
        note_default_price(review)
        if not review.has_requirement(name) and product.mw is None:
            fix = "Give it mw, or a column in the reserves table."
            review.refuse("this product has no requirement.", fix, "reserves", name)
        for number in product.buses or ():
            review.bus(number, "reserves", name, "buses")


def required_mw(products: dict[str, Product], auction: Auction, interval: int) -> Floats:
    """By product. The reserves table comes first."""
    tabled = auction.required_mw or {}
    return np.array(
        [tabled[name][interval] if name in tabled else each.mw for name, each in products.items()], float
    )


def counted(products: dict[str, Product], network: Network) -> Floats:
    """By product, direction and unit: 1 where reserve counts toward the product."""
    at = network.buses.number[network.units.bus]
    counts = np.zeros((len(products), 2, len(at)))
    for row, product in enumerate(products.values()):
        counts[row, int(product.direction == "down")] = np.isin(at, product.buses or at)
    return counts


class Products:
    """A unit's reserve counts toward each product of its direction and zone, and earns all their prices."""

    def __init__(self, products: dict[str, Product], minutes: float) -> None:
        self._products, self._minutes, self._simplex = products, minutes, Simplex()
        self._shortage_price = np.array([product.shortage_price for product in products.values()], float)

    def clear(self, plain: Plain) -> Priced | None:
        joint, needs = Joint(plain, self._minutes), self._needs(plain)
        program = joint.program(needs, self._shortage_price, np.full(len(self._products), np.inf))
        solution = joint.shared(program, solve_thin(program, self._simplex))
        found = joint.dispatch(program, solution)
        if plain.rows.watch_more(found.values):
            return None
        priced, price = joint.priced(found, needs)
        short_mw = joint.slack(solution.x)
        cleared = map(Requirement, self._products, needs.least_mw, short_mw, price)
        reserve = joint.room.cleared(
            joint.reserve_mw(solution), np.tensordot(price, needs.reserve, 1), requirements=tuple(cleared)
        )
        shortages = violations_of("reserve_shortage", list(self._products), short_mw, plain.interval)
        return replace(priced, reserve=[reserve], reserve_violations=shortages)

    def _needs(self, plain: Plain) -> Needs:
        network, count = plain.auction.network, len(self._products)
        counts, least_mw = (
            counted(self._products, network),
            required_mw(self._products, plain.auction, plain.interval),
        )
        no_energy = np.zeros((count, len(plain.found.resource_mw)))
        return Needs(no_energy, counts, np.arange(count), least_mw, np.zeros((count, len(network.buses))))
