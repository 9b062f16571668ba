"""Energy and reserve in one program: the plain dispatch's, with more columns and rows.

minimise    energy cost + reserve price @ reserve + slack price @ slack
subject to  the rows of the plain dispatch, with no more load shed than there
            for each offer:  output + up <= high,   output - down >= low
            for each need:   energy @ resources + reserve @ (up, down) + its slack >= least MW
"""

from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np

from gridclear.plugin import Auction, UnitLimits
from gridclear.toolkit import (
    Flags,
    Floats,
    Ints,
    Program,
    Simplex,
    Solution,
    SolverError,
    dual_faces,
    share_ties,
    solve_convex,
)
from gridclear_rules.headroom import OUTWARD, Headroom
from gridclear_rules.lp.curtailment import Withdrawal
from gridclear_rules.lp.dispatch import Dispatch
from gridclear_rules.lp.priced import Priced
from gridclear_rules.lp.pricing import prefer_even, prefer_everywhere, repriced
from gridclear_rules.lp.rows import NEAR_LIMIT_MW, NetworkRows


class Plain(NamedTuple):
    """An interval, and its dispatch without reserve."""

    auction: Auction
    interval: int
    limits: UnitLimits
    withdrawal: Withdrawal
    priced: Priced

    @property
    def found(self) -> Dispatch:
        return self.priced.found

    @property
    def rows(self) -> NetworkRows:
        return self.priced.rows


class Reserver(Protocol):
    def clear(self, plain: Plain) -> Priced | None:
        """None if more branches had to be watched, so that the plain dispatch must be made again."""


class Needs(NamedTuple):
    energy: Floats  # by need and resource
    reserve: Floats  # by need, direction and unit
    slack: Ints  # by need: which slack column eases it
    least_mw: Floats
    per_demand: Floats  # by need and bus: what its multiplier adds to the price
    marginal: Floats | None = None  # the same for the marginal cost, if the price departs from that


class Joint:
    """Columns are the plain program's, then reserve, then slack. Needs come last, so that more can follow."""

    def __init__(self, plain: Plain, minutes: float) -> None:
        found, columns = plain.found, plain.found.columns
        if columns.extras:
            found = replace(found, program=columns.extras.elastic(found.program))
        self.plain, self._bands = plain, len(found.program.cost)
        room = self.room = Headroom(plain.auction, plain.interval, plain.limits, found.unit_mw, minutes)
        direction, unit = np.nonzero(room.offered)
        unpriced = self._bands - len(columns.resource)  # the columns that pay for the curvature of loss
        sign, self._slack_from = OUTWARD[direction, 0], self._bands + len(unit)
        self._fixed_rows = np.block(
            [
                [found.program.matrix, np.zeros((len(found.program.matrix), len(unit)))],
                [
                    sign[:, None] * (unit[:, None] == columns.resource),
                    np.eye(len(unit), unpriced + len(unit), unpriced),
                ],
            ]
        )
        low, high = np.array([found.program.lower, found.program.upper])
        is_bus = self.curtailment = np.flatnonzero(columns.resource >= columns.market)
        low[is_bus], high[is_bus] = found.solution.x[is_bus].clip(max=0), found.solution.x[is_bus].clip(0)

        # A row holds the end of a unit's range. A band that held it too would only blur the multipliers.
        offers = columns.offers
        band_low, band_high = low[: len(offers.unit)], high[: len(offers.unit)]
        held = room.offered[:, offers.unit] & (band_low < band_high)
        band_high += held[0] & (offers.start_mw + band_high >= room.high_mw[offers.unit])
        band_low -= held[1] & (offers.start_mw + band_low <= room.low_mw[offers.unit])

        self._columns = np.hstack(
            [[low[: self._bands], high[: self._bands]], [0 * sign, room.ramp_mw[room.offered]]]
        )
        ends = np.array([room.high_mw, -room.low_mw])[room.offered]
        self._rows = np.hstack([[low[self._bands :], high[self._bands :]], [-np.inf * sign**2, ends]])
        self._cost = np.concatenate([found.program.cost, room.price[room.offered]])
        sizes = (
            columns.size,
            plain.withdrawal.cut_mw[: len(columns.buses)],
            np.ones(unpriced),
            (room.high_mw - room.low_mw)[unit],
        )
        self._size = np.abs(np.concatenate(sizes))

    def program(self, needs: Needs, slack_price: Floats, most_slack: Floats) -> Program:
        fixed, count = len(self._fixed_rows), len(needs.least_mw)
        matrix = np.zeros((fixed + count, self._slack_from + len(slack_price)))
        matrix[:fixed, : self._slack_from] = self._fixed_rows
        resource = self.plain.found.columns.resource
        matrix[fixed:, : len(resource)] = needs.energy[:, resource]
        matrix[fixed:, self._bands : self._slack_from] = needs.reserve[:, self.room.offered]
        matrix[fixed + np.arange(count), self._slack_from + needs.slack] = 1
        slack = np.zeros(len(most_slack)), most_slack
        lower, upper = np.hstack([self._columns, slack, self._rows, [needs.least_mw, np.full(count, np.inf)]])
        curvature = self.plain.found.program.curvature
        if curvature is not None:
            curvature = np.pad(curvature, (0, matrix.shape[1] - self._bands))
        return Program(matrix, np.concatenate([self._cost, slack_price]), lower, upper, curvature)

    def shared(self, program: Program, solution: Solution) -> Solution:
        """Equal offers share pro rata, and slack comes after them."""
        is_slack = np.arange(solution.columns) >= self._slack_from
        size, breaches = np.append(self._size, np.ones(is_slack.sum())), self.plain.found.columns.last_resort
        is_slack[: len(breaches)] = breaches
        try:
            return share_ties(program, solution, size, is_slack)
        except SolverError:  # as cheap, only not as even
            return solution

    def dispatch(self, program: Program, solution: Solution) -> Dispatch:
        plain, columns = self.plain, self.plain.found.columns
        resource_mw = columns.resource_mw(solution)
        injection_mw = columns.injection_mw(resource_mw) - plain.withdrawal.mw
        found = replace(plain.found, program=program, solution=solution, resource_mw=resource_mw)
        found.injection_mw, found.values = injection_mw, plain.rows.model.values(injection_mw)
        if found.may_shed:
            found.take_cuts(plain.withdrawal)
        if columns.extras:
            found.move_soft_limits(plain.rows)
        return found

    def reserve_mw(self, solution: Solution) -> Floats:
        mw = np.zeros(self.room.offered.shape)
        mw[self.room.offered] = solution.x[self._bands : self._slack_from]
        return mw

    def slack(self, by_column: Floats) -> Floats:
        return by_column[self._slack_from :]

    def priced(self, found: Dispatch, needs: Needs, breached: Flags | None = None) -> tuple[Priced, Floats]:
        """With the multipliers of the needs.

        If the plain dispatch had to be priced apart to be rid of a penalty, those prices stand.
        """
        plain = self.plain
        if any(remark.kind == "repriced" for remark in plain.priced.remarks):
            return replace(plain.priced, found=found), np.zeros(len(needs.least_mw))
        (dual, worth, lmp), remarks = self._multipliers(found, needs, breached), plain.priced.remarks
        if free := self._free_to_shed(found, lmp):
            (dual, worth, capped), uncapped = self._multipliers(free, needs, breached), lmp
            lmp, remarks = capped, [*remarks, repriced(uncapped, capped, plain.interval)]
        return replace(plain.priced, found=found, dual=dual, lmp=lmp, remarks=remarks), worth

    def _free_to_shed(self, found: Dispatch, lmp: Floats) -> Dispatch | None:
        """A pricing run, if the bar on shedding for reserve lifts a bus that sheds part of its load past
        the cap. One more MW of demand there would only be shed."""
        if not found.may_shed:
            return None
        buses, cut_mw = found.columns.buses, self.plain.withdrawal.cut_mw
        taken_mw = found.solution.x[self.curtailment]
        in_part = self.plain.withdrawal.cut_is_usual & (taken_mw.clip(max=cut_mw - taken_mw) > NEAR_LIMIT_MW)
        if not (lmp[buses[in_part]] > self.plain.auction.price_cap + 1e-3).any():
            return None
        program = replace(found.program, upper=found.program.upper.copy())
        program.upper[self.curtailment[in_part]] = np.inf
        return replace(found, program=program, solution=solve_thin(program, Simplex()))

    def optima(self, program: Program, solution: Solution, needs: Needs) -> Program:
        """With bounds that leave only the optima, and that would still do so for a hair less demand."""
        dual, per_demand = (
            solution.dual.copy(),
            self._factors(needs) @ self.plain.withdrawal.demand_mw.clip(0),
        )
        for _, face in dual_faces(program, solution, dual, np.zeros(len(dual), np.int64)):
            face.minimise(per_demand)
        return program.optimal_face(program.solution(solution.x, dual))

    def _factors(self, needs: Needs) -> Floats:
        """By row and bus: what its multiplier adds to the marginal cost."""
        network = self.plain.rows.factors
        offers = np.zeros((len(self._fixed_rows) - len(network), network.shape[1]))
        return np.vstack([network, offers, needs.per_demand if needs.marginal is None else needs.marginal])

    def _multipliers(
        self, found: Dispatch, needs: Needs, breached: Flags | None
    ) -> tuple[Floats, Floats, Floats]:
        """Those of the network's rows and of the needs, and the price by bus.

        Where they are not unique, the `breached` needs get the least, then the plain dispatch's preferences
        hold, and then all needs get the least.
        """
        auction, rows, dual = self.plain.auction, self.plain.rows, found.solution.dual.copy()
        network_rows, fixed = len(rows.factors), len(self._fixed_rows)
        factors = self._factors(needs)
        if found.broken_rows is not None:
            found = replace(found, broken_rows=np.pad(found.broken_rows, (0, len(dual) - network_rows)))
        for _, face in dual_faces(found.program, found.solution, dual, np.zeros(len(dual), np.int64)):
            if breached is not None and breached.any():
                face.approach(np.eye(len(dual))[fixed:][breached], 0.0)
            prefer_everywhere(face, factors, found, auction, self.plain.withdrawal.demand_mw)
            face.minimise(np.pad(np.ones(len(needs.least_mw)), (fixed, 0)))
            prefer_even(face, factors)
        factors[fixed:] = needs.per_demand
        return dual[:network_rows], dual[fixed:], dual @ factors


def solve_thin(program: Program, simplex: Simplex) -> Solution:
    """Solve a program that is feasible, though perhaps so narrowly that rounding hides it."""
    for eased in program.eased():
        if solution := solve_convex(eased, simplex):
            return solution
    raise ArithmeticError("the dispatch with reserve was lost to rounding")
