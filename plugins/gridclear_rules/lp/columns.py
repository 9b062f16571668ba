"""What the program may dispatch, as its columns."""

import numpy as np

from gridclear.plugin import Auction, Offers
from gridclear.toolkit import Floats, Ints, Program, Simplex, Solution, share_ties, solve_convex
from gridclear_rules.lp.curtailment import Withdrawal
from gridclear_rules.lp.extras import Extras
from gridclear_rules.lp.rows import NetworkRows

Range = tuple[Floats, Floats]


class Columns:
    """The bands of a list of resources: units, DC lines, any `Extras`, then the cuts of a `Withdrawal`.

    A cut has one band: at the cap if it stands for more supply, and at the floor if for less.
    """

    def __init__(self, auction: Auction, interval: int, buses: Ints, simplex: Simplex) -> None:
        self.offers, self.buses, self._simplex = auction.offers[interval], buses, simplex
        self._network = auction.network
        self._cap, self._floor = auction.price_cap, auction.price_floor
        self.units = len(auction.network.units)
        self.banded = self.market = self.units + len(auction.network.links)
        self.bands = _joined(self.offers, auction.link_offers) if self.banded > self.units else self.offers
        self._cost, self.size = self.bands.price, np.abs(self.bands.mw)
        self.last_resort = np.zeros(len(self.size), bool)
        self.constraints = auction.constraints[interval] if auction.constraints else None
        self.extras = (
            Extras(self.constraints, len(self._network.buses), len(self.size)) if self.constraints else None
        )
        if extras := self.extras:
            self.market += len(extras.cost)
            self._cost, self.size = np.append(self._cost, extras.cost), np.append(self.size, extras.size)
            self.last_resort = np.append(self.last_resort, extras.is_breach)
        self.resource = np.concatenate([self.bands.unit, np.arange(self.banded, self.market + len(buses))])
        self._is_last = np.append(self.last_resort, np.ones(len(buses), bool))
        curvature = np.concatenate([self.bands.slope, np.zeros(self.market - self.banded + len(buses))])
        self._curvature = curvature if curvature.any() else None
        self._factors: Floats | None = None
        self._matrix: Floats = np.zeros((0, 0))

    def effect(self, rows: NetworkRows) -> Floats:
        """By row and resource."""
        links, factors = self._network.links, rows.factors
        by_link = factors[:, links.to_bus] * (1 - links.loss_rate) - factors[:, links.from_bus]
        market = np.hstack([factors[:, self._network.units.bus], by_link * links.in_service])
        return np.hstack(
            [self.extras.widened(market, rows) if self.extras else market, factors[:, self.buses]]
        )

    def resource_range(self, units: Range, auction: Auction, withdrawal: Withdrawal) -> Range:
        """With the units in this range, and all else in its usual one."""
        links = auction.network.links
        if not len(links) and not len(self.buses) and not self.extras:
            return units
        cut_mw = withdrawal.cut_mw * withdrawal.cut_is_usual if len(self.buses) else np.zeros(0)
        low, high = link_range(auction)
        if self.extras:
            low, high = np.append(low, self.extras.low), np.append(high, self.extras.high)
        return np.concatenate([units[0], low, cut_mw.clip(max=0)]), np.concatenate(
            [units[1], high, cut_mw.clip(0)]
        )

    def program(
        self, rows: NetworkRows, resources: Range, row_bounds: Range, withdrawal: Withdrawal
    ) -> Program:
        if rows.factors is not self._factors:
            self._factors, self._matrix = rows.factors, self.effect(rows).take(self.resource, axis=1)
        cost = self._cost
        if len(self.buses):
            cost = np.concatenate([cost, np.where(withdrawal.cut_mw > 0, self._cap, self._floor)])
        limits = np.array(resources)
        bounds = np.concatenate([self.bands.fill(limits), limits[:, self.banded :], row_bounds], axis=1)
        program = Program(self._matrix, cost, bounds[0], bounds[1], self._curvature)
        return _with_curved_rows(program, rows) if len(rows.curvature) else program

    def solve(self, program: Program, withdrawal: Withdrawal) -> Solution | None:
        """None if infeasible."""
        solution = solve_convex(program, self._simplex)
        if solution is None or solution.unique:
            return solution
        size, is_bus = self.size, self._is_last
        if len(program.cost) > len(size):
            size = np.concatenate(
                [size, np.abs(withdrawal.cut_mw[: len(self.buses)]), np.ones(len(program.cost) - len(is_bus))]
            )
            is_bus = np.append(is_bus, np.zeros(len(size) - len(is_bus), bool))
        return share_ties(program, solution, size, last_resort=is_bus)

    def resource_mw(self, solution: Solution) -> Floats:
        mw = np.bincount(self.resource, solution.values[: len(self.resource)], self.market + len(self.buses))
        return mw.astype(float, copy=False)

    def injection_mw(self, resource_mw: Floats) -> Floats:
        """By bus."""
        network, links = self._network, self._network.links
        injection = np.bincount(network.units.bus, resource_mw[: self.units], len(network.buses)).astype(
            float, copy=False
        )
        if len(links):
            sent = resource_mw[self.units : self.banded]
            np.add.at(injection, links.from_bus, -sent)
            np.add.at(injection, links.to_bus, sent * (1 - links.loss_rate))
        if self.extras:
            injection += self.extras.injection_mw(resource_mw[self.banded :])
        if len(self.buses):
            np.add.at(injection, self.buses, resource_mw[self.market :])
        return injection


def _joined(units: Offers, links: Offers) -> Offers:
    names = "mw", "price", "slope", "fixed_cost"
    columns = (np.concatenate([getattr(units, name), getattr(links, name)]) for name in names)
    return Offers(np.concatenate([units.unit, len(units.fixed_cost) + links.unit]), *columns)


def _with_curved_rows(program: Program, rows: NetworkRows) -> Program:
    """A free column takes up each row of curvature, and pays for it."""
    count, columns = len(rows.curvature), len(program.cost)
    slack = -np.eye(len(program.matrix), count, -rows.islands)
    curvature = np.zeros(columns) if program.curvature is None else program.curvature
    return Program(
        np.hstack([program.matrix, slack]),
        np.append(program.cost, np.zeros(count)),
        np.insert(program.lower, columns, np.full(count, -np.inf)),
        np.insert(program.upper, columns, np.full(count, np.inf)),
        np.append(curvature, rows.curvature),
    )


def link_range(auction: Auction) -> Range:
    """By DC line: the least and the most that it can send."""
    links, (bid_mw, offered_mw) = auction.network.links, auction.link_offers.reach_mw
    low, high = np.where(
        links.in_service, [np.maximum(links.min_mw, bid_mw), np.minimum(links.max_mw, offered_mw)], 0
    )
    return low, high
