"""Reserve products: MW to be held up or down, in the whole system or in a zone."""

from dataclasses import replace
from typing import Literal

import numpy as np
from pydantic import Field

from gridclear.plugin import Options, Requirement, Review, Simplex, violations_of
from gridclear_rules.headroom import note_default_price
from gridclear_rules.lp.joint import Joint, Needs, Plain
from gridclear_rules.lp.priced import Priced


class Product(Options):
    direction: Literal["up", "down"] = "up"
    mw: float = Field(ge=0, le=1e9)
    buses: list[int] | None = Field(default=None, min_length=1)
    shortage_price: float = Field(default=1000, ge=0, le=1e9)


def review_products(products: dict[str, Product], review: Review) -> None:
    for name, product in products.items():
        note_default_price(review)
        for number in product.buses or ():
            review.bus(number, "reserves", name, "buses")


class Products:
    """A unit's reserve counts toward each product of its direction and zone, and earns all their prices."""

    def __init__(self, products: dict[str, Product], minutes: float) -> None:
        self._products, self._minutes, self._simplex = products, minutes, Simplex()
        self._required_mw = np.array([product.mw for product in products.values()], float)
        self._shortage_price = np.array([product.shortage_price for product in products.values()], float)

    def clear(self, plain: Plain) -> Priced | None:
        joint, needs = Joint(plain, self._minutes), self._needs(plain)
        program = joint.program(needs, self._shortage_price, np.full(len(self._products), np.inf))
        solution = joint.shared(program, joint.solve_thin(program, self._simplex))
        found = joint.dispatch(program, solution)
        if plain.rows.watch_more(found.values):
            return None
        dual, price, lmp = joint.multipliers(found, needs)
        short_mw = joint.slack(solution.x)
        cleared = map(Requirement, self._products, self._required_mw, short_mw, price)
        reserve = joint.room.cleared(
            joint.reserve_mw(solution), np.tensordot(price, needs.reserve, 1), requirements=tuple(cleared)
        )
        shortages = violations_of("reserve_shortage", list(self._products), short_mw, plain.interval)
        return replace(
            plain.priced, found=found, dual=dual, lmp=lmp, reserve=[reserve], reserve_violations=shortages
        )

    def _needs(self, plain: Plain) -> Needs:
        network, count = plain.auction.network, len(self._products)
        at = network.buses.number[network.units.bus]
        counts = np.zeros((count, 2, len(at)))
        for row, product in enumerate(self._products.values()):
            counts[row, int(product.direction == "down")] = np.isin(at, product.buses or at)
        no_energy = np.zeros((count, len(plain.found.resource_mw)))
        return Needs(
            no_energy, counts, np.arange(count), self._required_mw, np.zeros((count, len(network.buses)))
        )
