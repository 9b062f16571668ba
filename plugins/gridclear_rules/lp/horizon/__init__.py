"""Several intervals in one program, on a DC network: the plan behind look-ahead and commitment.

minimise    sum over intervals of (offered cost + reserve cost + price cap * shed MW)
subject to  in each interval:     the balances, branch limits, reserve products and added rows of `lp`
            between intervals:    ramps, and each store's energy
"""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from gridclear.plugin import Auction, UnitLimits
from gridclear.toolkit import Floats, Ints, SolverError
from gridclear_rules.lp.columns import link_range
from gridclear_rules.lp.horizon.added import Added
from gridclear_rules.lp.horizon.model import Model, Point
from gridclear_rules.lp.horizon.network import Balance, Injection
from gridclear_rules.lp.horizon.output import Output, add_ramps
from gridclear_rules.lp.horizon.reserve import Reserves
from gridclear_rules.lp.horizon.stores import Stores
from gridclear_rules.lp.horizon.surplus import Surplus
from gridclear_rules.lp.models import DcModel
from gridclear_rules.lp.products import Product

NEAR_SHARE = 0.1
"""Before a costly mixed solve, branches this near to a limit get a row too."""
DUMP_CAPS, OVERLOAD_CAPS = 100, 1000
"""While the least breach is sought, what a MW of it costs, in price caps."""
ROUNDING_MW, WHOLE, MOST_ROUNDS = 1e-7, 1e-6, 200
GUESS_NODES = 200


class Horizon:
    def __init__(
        self,
        model: Model,
        auction: Auction,
        grid: DcModel,
        products: dict[str, Product],
        delivery_minutes: float,
        on: Ints | None = None,
    ) -> None:
        """`on` holds, by interval and unit, the status columns of a caller that adds their rows."""
        self.model, self.auction, network, count = model, auction, auction.network, auction.intervals
        low, high = np.array([UnitLimits(auction, at).stable for at in range(count)]).swapaxes(0, 1)
        self.units = Output(
            model, auction.offers, low, high, np.full(low.shape, model.one) if on is None else on
        )
        self.ramps = add_ramps(model, auction, self.units)
        low, high = (np.tile(each, (count, 1)) for each in link_range(auction))
        self.links = Output(model, [auction.link_offers] * count, low, high, np.full(low.shape, model.one))
        storage = auction.storage
        # Demand is served before a store is refilled.
        self.stores = (
            Stores(model, storage, auction.hours, self.units, auction.price_cap / 2) if storage else None
        )
        self.reserves = Reserves(model, auction, self.units, products, delivery_minutes) if products else None
        if self.reserves and self.stores:
            self.reserves.back_with_energy(model, auction, self.stores)
        self.added, every, links = Added(model, auction), np.arange(count)[:, None], network.links
        injections = [
            Injection(every, network.units.bus, 1.0, self.units.mw),
            Injection(every, links.from_bus, -1.0, self.links.mw),
            Injection(every, links.to_bus, 1 - links.loss_rate, self.links.mw),
            *self.added.injections(),
        ]
        forced_mw = np.clip(0, model.lower[self.units.mw], model.upper[self.units.mw])
        self.balance = Balance(model, auction, grid, forced_mw, injections)
        self.surplus = Surplus(model, self.units)
        self.added.add_rows(self.balance, self.units.mw, self.surplus.cut, self.links.mw)
        self._statuses = self.units.on[self.units.switched]
        self._giving_way = False

    @property
    def whole(self) -> Ints:
        return np.concatenate([self._statuses, self.stores.whole]) if self.stores else self._statuses

    def optimum(self, gap: float) -> Point:
        """Within the share `gap` of the least cost. Its multipliers are those with `whole` columns fixed.

        Where not all can hold, the least surplus and overload are found first, and then allowed.
        """
        model, surplus, cap = self.model, self.surplus, self.auction.price_cap
        for _ in range(MOST_ROUNDS):
            if found := self._search(gap):
                return found
            self._giving_way = True
            surplus.allow(self.balance, self.auction.network)
            for columns in surplus.total, surplus.spilled:
                model.upper[columns], model.cost[columns] = np.inf, DUMP_CAPS * cap
            if (least := self._search(gap)) is None:
                break
            self._giving_way, floor = False, self.auction.price_floor
            for columns, price in (self._slack(), 0.0), (surplus.total, -floor), (surplus.spilled, 0.0):
                breach = np.pad(least.x, (0, len(model.cost) - len(least.x)))[columns]
                model.upper[columns], model.cost[columns] = breach + ROUNDING_MW * (breach > 0), price
        raise SolverError("no plan was found, even with load shed and limits broken")

    def linear(self, near: float = 0.0, share: float = 0.0) -> Point | None:
        """The optimum with no column held to whole numbers, once it needs no more rows."""
        model = self.model
        for _ in range(MOST_ROUNDS):
            if self._giving_way:
                model.upper[self._slack()] = np.inf
                model.cost[self._slack()] = OVERLOAD_CAPS * self.auction.price_cap
            if (point := model.solve()) is None:
                return None
            refined = [each.refine(point.x, share) for each in (self.units, self.links)]
            if not self.balance.watch_more(point.x, near) and not any(refined):
                return point
        raise SolverError("rows were still being added")

    @contextmanager
    def fixed(self, x: Floats, columns: Ints) -> Iterator[None]:
        model = self.model
        before = model.lower[columns], model.upper[columns]
        model.lower[columns] = model.upper[columns] = x[columns].round()
        yield
        model.lower[columns], model.upper[columns] = before

    def _slack(self) -> Ints:
        return np.concatenate([self.added.strict, *(limits.slack.ravel() for limits in self.balance.limits)])

    def _search(self, gap: float) -> Point | None:
        relaxed = self.linear(*((NEAR_SHARE, gap / 10) if len(self._statuses) else ()))
        if relaxed is None or not (self._forbid_waste(relaxed) or len(self.whole)):
            return relaxed
        # Keeping what the relaxation has decided leaves a small search, whose answer is often proved by it.
        whole = self.whole
        with self.fixed(relaxed.x, whole[np.abs(relaxed.x[whole] - relaxed.x[whole].round()) < WHOLE]):
            guess = self.model.solve_mixed(whole, mip_rel_gap=gap / 4, mip_max_nodes=GUESS_NODES)
        best, bound = guess and self._with_fixed(guess), relaxed.cost
        while not best or best.cost - bound > gap * abs(best.cost) + WHOLE:
            size = len(self.model.row_lower), len(self.whole)
            start = best and np.pad(best.x, (0, len(self.model.cost) - len(best.x)))
            if (mixed := self.model.solve_mixed(self.whole, start, mip_rel_gap=gap)) is None:
                return None
            found, bound = self._with_fixed(mixed), max(bound, mixed.bound)
            best = found if found and (not best or found.cost < best.cost) else best
            if size == (len(self.model.row_lower), len(self.whole)):
                break
        return best and best._replace(bound=min(bound, best.cost))

    def _with_fixed(self, mixed: Point) -> Point | None:
        """None if it turns out to break a row that the mixed program lacked."""
        with self.fixed(mixed.x, self.whole):
            point = self.linear()
        return None if point is None or self._forbid_waste(point) else point

    def _forbid_waste(self, point: Point) -> bool:
        return self.stores is not None and self.stores.forbid_waste(point.x)
