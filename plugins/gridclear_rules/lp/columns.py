"""What the program may dispatch, as its columns."""

from dataclasses import replace

import numpy as np

from gridclear.plugin import (
    Auction,
    Floats,
    Ints,
    Offers,
    Program,
    Simplex,
    Solution,
    share_ties,
    solve_quadratic,
)
from gridclear_rules.lp.curtailment import Withdrawal
from gridclear_rules.lp.rows import NetworkRows

Range = tuple[Floats, Floats]


class Columns:
    """The bands of a list of resources: units, then DC lines, then the cuts of a `Withdrawal`.

    A cut has one band: at the cap if it stands for more supply, and at the floor if for less.
    """

    def __init__(self, auction: Auction, interval: int, buses: Ints, simplex: Simplex) -> None:
        self.offers, self.buses, self._simplex = auction.offers[interval], buses, simplex
        self._network = auction.network
        self._cap, self._floor = auction.price_cap, auction.price_floor
        self.units, self.market = (
            len(auction.network.units),
            len(auction.network.units) + len(auction.network.links),
        )
        self.bands = _joined(self.offers, auction.link_offers) if self.market > self.units else self.offers
        self.resource = np.concatenate([self.bands.unit, self.market + np.arange(len(buses))])
        self._is_bus = self.resource >= self.market
        curvature = np.concatenate([self.bands.slope, np.zeros(len(buses))])
        self._curvature = curvature if curvature.any() else None
        self._size = np.abs(self.bands.mw)
        self._factors: Floats | None = None
        self._matrix: Floats = np.zeros((0, 0))

    def effect(self, rows: NetworkRows) -> Floats:
        """By row and resource."""
        links, factors = self._network.links, rows.factors
        by_link = factors[:, links.to_bus] * (1 - links.loss_rate) - factors[:, links.from_bus]
        return np.hstack(
            [factors[:, self._network.units.bus], by_link * links.in_service, factors[:, self.buses]]
        )

    def program(
        self, rows: NetworkRows, resources: Range, row_bounds: Range, withdrawal: Withdrawal
    ) -> Program:
        if rows.factors is not self._factors:
            self._factors, self._matrix = rows.factors, self.effect(rows).take(self.resource, axis=1)
        cost = self.bands.price
        if len(self.buses):
            cost = np.concatenate([cost, np.where(withdrawal.cut_mw > 0, self._cap, self._floor)])
        limits = np.array(resources)
        bounds = np.concatenate([self.bands.fill(limits), limits[:, self.market :], row_bounds], axis=1)
        program = Program(self._matrix, cost, bounds[0], bounds[1], self._curvature)
        return _with_curved_rows(program, rows) if len(rows.curvature) else program

    def solve(self, program: Program, withdrawal: Withdrawal) -> Solution | None:
        """None if infeasible. The simplex method proves that, also for a program with curvature."""
        if program.curvature is None:
            solution = self._simplex.solve(program)
        elif solution := self._simplex.solve(replace(program, curvature=None)):
            solution = solve_quadratic(program, near=solution)
        if solution is None or solution.unique:
            return solution
        size, is_bus = self._size, self._is_bus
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
            sent = resource_mw[self.units : self.market]
            np.add.at(injection, links.from_bus, -sent)
            np.add.at(injection, links.to_bus, sent * (1 - links.loss_rate))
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
