"""One interval, cleared with the next ones in view.

A plan over all of them gives two things: where each unit must be now for the rest of the plan to hold, and
what one more MW from it now costs or saves later. The interval is then dispatched within the first, and
priced with the second added to the offers. Together these are an optimum of the whole, with its multipliers.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gridclear.plugin import Auction, Clearing, Offers, UnitLimits
from gridclear.toolkit import Floats
from gridclear_rules.lp.horizon import Horizon
from gridclear_rules.lp.horizon.model import Model
from gridclear_rules.lp.horizon.ties import ZERO_PRICE, priced
from gridclear_rules.lp.models import DcModel
from gridclear_rules.lp.priced import Priced
from gridclear_rules.lp.products import ReserveOptions

NEAR_MW = 1e-6
Solve = Callable[[Auction, UnitLimits], Priced]


class Lookahead:
    def __init__(self, window: Auction, grid: DcModel, options: ReserveOptions, solve: Solve) -> None:
        """`window` starts with the interval to clear, and `solve` clears an auction of one."""
        self._auction, self._solve = window.window(0, 1), solve
        horizon = Horizon(Model(), window, grid, options.reserves, options.delivery_minutes)
        point = horizon.optimum(0)
        with horizon.fixed(point.x, horizon.whole):
            dual = priced(horizon).dual
        now_mw, next_mw = point.x[horizon.units.mw[:2]]
        ramps = horizon.ramps[0]
        # By side (consuming, producing) and unit: the later cost of one more MW now.
        self._later_cost = np.tile(np.where(ramps >= 0, dual[ramps], 0), (2, 1))
        model = horizon.model
        self._needed = np.where(
            ramps >= 0, next_mw - [model.row_upper[ramps], model.row_lower[ramps]], [[-np.inf], [np.inf]]
        )
        pinned = np.abs(self._later_cost[0]) > ZERO_PRICE
        self._side = np.tile([[-np.inf], [np.inf]], len(now_mw))
        if (storage := window.storage) and horizon.stores:
            worth = -dual[horizon.stores.rows[0]]  # of a stored MWh
            self._later_cost[:, storage.unit] -= worth * [
                storage.charge_efficiency,
                1 / storage.discharge_efficiency,
            ]
            pinned[storage.unit] = True
            # A store whose energy is a burden would bid above its offer, so it keeps the plan's direction.
            burdened = storage.unit[self._later_cost[0, storage.unit] > self._later_cost[1, storage.unit]]
            self._side[:, burdened] = np.where([now_mw < -NEAR_MW, now_mw > NEAR_MW], self._side, 0)[
                :, burdened
            ]
        self._needed[:, pinned] = now_mw[pinned]

    def priced(self) -> Priced:
        auction, offers = self._auction, self._auction.offers[0]
        added = self._later_cost[(offers.mw > 0) * 1, offers.unit]
        if np.abs(added).max(initial=0) > ZERO_PRICE:
            shifted = Offers(offers.unit, offers.mw, offers.price + added, offers.slope, offers.fixed_cost)
            auction = replace(auction, offers=(shifted,))
        return self._solve(auction, _narrowed(auction, self._side))

    def clearing(self, interval: int) -> Clearing:
        """With violations numbered as of that interval."""
        auction, found = self._auction, self.priced()
        limits, mw = _narrowed(auction, self._needed), found.found.unit_mw
        cleared = found.clearing(auction, 0, limits)
        if ((mw < limits.reachable[0] - NEAR_MW) | (mw > limits.reachable[1] + NEAR_MW)).any():
            cleared = _at_prices(self._solve(auction, limits).clearing(auction, 0, limits), cleared)
        return replace(cleared, violations=[each._replace(interval=interval) for each in cleared.violations])


def _narrowed(auction: Auction, bounds: Floats) -> UnitLimits:
    limits = UnitLimits(auction)
    low, high = np.clip(bounds, *limits.reachable)
    limits.reachable = low, high
    return limits


def _at_prices(dispatch: Clearing, other: Clearing) -> Clearing:
    reserve = [
        replace(
            held,
            price=paid.price,
            requirements=tuple(
                each._replace(price=its.price)
                for each, its in zip(held.requirements, paid.requirements, strict=True)
            ),
        )
        for held, paid in zip(dispatch.reserve, other.reserve, strict=True)
    ]
    constraints = [
        each._replace(shadow_price=its.shadow_price)
        for each, its in zip(dispatch.constraints, other.constraints, strict=True)
    ]
    return replace(
        dispatch,
        prices=other.prices,
        shadow_price=other.shadow_price,
        angle_price=other.angle_price,
        reserve=reserve,
        constraints=constraints,
    )
