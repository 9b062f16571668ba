"""minimise     reserve offer * reserve + shortage price * shortage
subject to   reserve <= what the unit can ramp in the delivery time * status
requirement: for each product, the reserve of its direction and zone + shortage >= its MW

A unit's reserve counts toward each product of its direction and zone, and earns all their prices.
"""

from collections.abc import Mapping

import numpy as np

from gridclear.arrays import Flags, Floats
from gridclear.market.clearing import violations_of
from gridclear.market.products import Product, counted, offered_reserve, paid_reserve, required_mw
from gridclear.market.reserve import DOWN, UP, Requirement
from gridclear.model.blocks import Kind, Rank
from gridclear.model.model import Model
from gridclear.model.part import Part
from gridclear.model.report import Report
from gridclear.model.solved import Solved

COLUMNS = "reserve_up", "reserve_down"


class Reserves(Part):
    """Units' offers of up and down reserve, and any products that they are bought for."""

    def __init__(self, products: Mapping[str, Product] | None = None, delivery_minutes: float = 10) -> None:
        self._products, self._minutes = dict(products or {}), delivery_minutes

    def variables(self, model: Model) -> None:
        self._is_offered, size = self._read_offers(model)
        up, down = (
            model.add_variables(name, "unit", upper=most, cost=cost, where=where, size=size)
            for name, most, cost, where in zip(
                COLUMNS, self._ramp_mw, self._price, self._is_offered, strict=True
            )
        )
        model.reserve_up, model.reserve_down = model.reserve_up + up, model.reserve_down + down
        model.pooled, model.pooled_minutes = (up, down), self._minutes
        model.held_up, model.held_down = model.held_up + up, model.held_down + down

    def constraints(self, model: Model) -> None:
        if model.switching:  # the headroom rows imply it for whole statuses, but this is tighter between them
            width = np.ptp(model.range_mw, axis=0)
            for way, reserve, most in zip(("up", "down"), model.pooled, self._ramp_mw, strict=True):
                where = model.switching.units & reserve.has_terms & (most < width)
                relation = reserve <= np.where(where, most, 0) * model.status
                model.add_rows(
                    f"reserve_{way}_if_on", relation, where=where, gives_way=Rank.NEVER, auxiliary=True
                )
        products, auction = self._products, model.auction
        self._counts = counted(products, auction.network)  # by product, direction and unit
        self._required_mw = self._required(model)
        price = [product.shortage_price for product in products.values()]
        shortage = model.add_variables("reserve_shortage", len(products), cost=price, kind=Kind.SHORTAGE)
        held = model.pooled[UP] @ self._counts[:, 0].T + model.pooled[DOWN] @ self._counts[:, 1].T
        model.add_rows(
            "requirement", held + shortage >= self._required_mw, gives_way=Rank.RESERVE, reported_by_part=True
        )

    def update(self, model: Model) -> bool:
        is_offered, size = self._read_offers(model)
        if (is_offered != self._is_offered).any():
            return False
        columns, own = model.columns, model.columns.of(*COLUMNS)
        columns.bounds[1, own] = self._ramp_mw[is_offered]
        columns.size[own] = np.array([size, size])[is_offered]
        if (columns.cost[own] != self._price[is_offered]).any():
            return False
        self._required_mw = self._required(model)
        model.rows.bounds[0, model.rows.of("requirement")] = self._required_mw.ravel()
        return True

    def report(self, solved: Solved, report: Report) -> None:
        names, mw = list(self._products), np.array([solved.value(each) for each in solved.model.pooled])
        short_mw, price = solved.value("reserve_shortage"), solved.multiplier("requirement")
        for at in range(solved.model.binding):
            cleared = tuple(map(Requirement, names, self._required_mw[at], short_mw[at], price[at]))
            by_unit = np.tensordot(price[at], self._counts, 1)
            report.reserve.append(paid_reserve(mw[:, at], self._price[:, at], by_unit, requirements=cleared))
            report.violations += violations_of("reserve_shortage", names, short_mw[at], at)

    def _required(self, model: Model) -> Floats:
        """By interval and product."""
        return np.array([required_mw(self._products, model.auction, at) for at in range(model.intervals)])

    def _read_offers(self, model: Model) -> tuple[Flags, Floats]:
        """Who offers, by direction, interval and unit; and the range by which equal offers share."""
        offers = [offered_reserve(model.auction, at, self._minutes) for at in range(model.intervals)]
        price, self._ramp_mw = np.transpose(offers, (1, 2, 0, 3))
        is_offered = (self._ramp_mw > 0) & model.can_move
        self._price, width = price * is_offered, model.room_mw[1] - model.room_mw[0]
        return is_offered, np.where(width > 0, width, 1)
