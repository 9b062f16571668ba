"""The cheapest dispatch of one interval, and what gives way when not all can hold."""

from dataclasses import dataclass

import numpy as np

from gridclear.plugin import (
    Auction,
    Flags,
    Floats,
    Network,
    Program,
    Simplex,
    Solution,
    UnitLimits,
    least_breach,
)
from gridclear_rules.lp.columns import Columns, Range
from gridclear_rules.lp.curtailment import Withdrawal
from gridclear_rules.lp.rows import NEAR_LIMIT_MW, NONE, NetworkRows

ROUNDING_MARGINS_MW = (0.0, 1e-7, 9e-7)


@dataclass
class Dispatch:
    """`program` has every broken limit moved to where it ended, so its multipliers hold no penalty."""

    columns: Columns
    program: Program
    solution: Solution
    resource_mw: Floats
    injection_mw: Floats  # net, by bus
    values: Floats  # of the network model's quantities
    may_shed: bool
    relaxed: bool
    shed_mw: Floats | float = 0.0
    spilled_mw: Floats | float = 0.0
    loss_avoided_mw: float = 0.0  # in islands that cannot even supply that
    broken_rows: Floats | None = None  # by row: 1 if its lower bound was moved, -1 if its upper
    surplus_buses: Flags | None = None  # where output was forced below a limit, or injection spilled

    @property
    def unit_mw(self) -> Floats:
        return self.resource_mw[: self.columns.units]

    @property
    def dispatched_mw(self) -> Floats:
        """By bus: units, DC lines and cuts."""
        return self.columns.injection_mw(self.resource_mw)

    @property
    def link_mw(self) -> Floats:
        return self.resource_mw[self.columns.units : self.columns.market]

    def take_cuts(self, withdrawal: Withdrawal) -> None:
        cut_mw = self.resource_mw[self.columns.market :]
        curtailed, loss_mw, _ = withdrawal.by_bus(cut_mw * (np.abs(cut_mw) > NEAR_LIMIT_MW / 10))
        self.shed_mw, self.spilled_mw = curtailed.clip(0), (-curtailed).clip(0)
        self.loss_avoided_mw = float(loss_mw.sum())


class Dispatcher:
    """Keeps two warm models: a small one without curtailment, and one with it."""

    def __init__(self) -> None:
        self._simplex = {False: Simplex(), True: Simplex()}
        self._columns: dict[bool, tuple[Network, Columns]] = {}
        self.stressed = False  # last time; the next period is then likely to need shedding too

    def dispatch(
        self,
        auction: Auction,
        interval: int,
        limits: UnitLimits,
        rows: NetworkRows,
        withdrawal: Withdrawal,
        shedding: bool,
    ) -> Dispatch:
        relaxed = False
        while True:
            columns = self._columns_for(auction, interval, withdrawal, shedding)
            usual = _resource_range(limits.reachable, auction, columns, withdrawal)
            row_bounds = rows.bounds(withdrawal.mw)
            program = columns.program(rows, usual, row_bounds, withdrawal)
            solution = None if relaxed else columns.solve(program, withdrawal)
            if solution is None and not shedding:
                shedding = True
                continue
            if solution is None:
                relaxed = True
                resource_mw = _least_breach_dispatch(auction, limits, rows, columns, withdrawal)
                row_mw = columns.effect(rows) @ resource_mw
                moved = (
                    _including(usual, resource_mw),
                    _only_limits(rows, _including(row_bounds, row_mw), row_bounds),
                )
                program, solution = _solve_thin(columns, rows, *moved, withdrawal)
            resource_mw = columns.resource_mw(solution)
            injection_mw = columns.injection_mw(resource_mw) - withdrawal.mw
            values = rows.model.values(injection_mw)
            if not rows.watch_more(values):
                break

        found = Dispatch(
            columns,
            program,
            solution,
            resource_mw,
            injection_mw,
            values,
            shedding,
            relaxed or rows.model.broken_by_design,
        )
        if shedding:
            found.take_cuts(withdrawal)
        if relaxed:
            row_mw = solution.values[solution.columns :]
            found.broken_rows = (row_mw < row_bounds[0] - NEAR_LIMIT_MW) * 1.0 - (
                row_mw > row_bounds[1] + NEAR_LIMIT_MW
            )
            found.surplus_buses = np.asarray(found.spilled_mw) > NEAR_LIMIT_MW
            found.surplus_buses[
                auction.network.units.bus[found.unit_mw < limits.reachable[0] - NEAR_LIMIT_MW]
            ] = True
        self.stressed = relaxed or (shedding and bool(np.any(found.shed_mw)))
        return found

    def _columns_for(
        self, auction: Auction, interval: int, withdrawal: Withdrawal, shedding: bool
    ) -> Columns:
        buses = withdrawal.cut_buses if shedding else NONE
        built_for, columns = self._columns.get(shedding, (None, None))
        current = built_for is auction.network and columns and columns.offers is auction.offers[interval]
        if columns and current and (not shedding or np.array_equal(columns.buses, buses)):
            return columns
        columns = Columns(auction, interval, buses, self._simplex[shedding])
        self._columns[shedding] = auction.network, columns
        return columns


def _resource_range(units: Range, auction: Auction, columns: Columns, withdrawal: Withdrawal) -> Range:
    links = auction.network.links
    if not len(links) and not len(columns.buses):
        return units
    cut_mw = withdrawal.cut_mw * withdrawal.cut_is_usual if len(columns.buses) else np.zeros(0)
    low = np.where(links.in_service, np.maximum(links.min_mw, auction.link_offers.reach_mw[0]), 0)
    high = np.where(links.in_service, np.minimum(links.max_mw, auction.link_offers.reach_mw[1]), 0)
    return np.concatenate([units[0], low, cut_mw.clip(max=0)]), np.concatenate(
        [units[1], high, cut_mw.clip(0)]
    )


def _least_breach_dispatch(
    auction: Auction, limits: UnitLimits, rows: NetworkRows, columns: Columns, withdrawal: Withdrawal
) -> Floats:
    """With shedding free, keep in this order: fixed injections, the network, minimum outputs, ramps.

    Of the dispatches that break those least, the cheapest.
    """
    usual = rows.bounds(withdrawal.mw)
    unlimited = np.full(len(usual[0]), np.inf)
    row_bounds = _only_limits(rows, usual, (-unlimited, unlimited))

    def with_units(units: Range) -> Floats:
        return np.hstack([_resource_range(units, auction, columns, withdrawal), row_bounds])

    count = columns.market + len(columns.buses)
    network_kept = with_units(limits.possible)
    nothing_spilled = network_kept.copy()
    nothing_spilled[:, count + rows.islands :] = [[-np.inf], [np.inf]]
    nothing_spilled[:, columns.units : columns.market] = _including(
        tuple(network_kept[:, columns.units : columns.market]), np.zeros(1)
    )
    hard = nothing_spilled.copy()
    hard[:, columns.market : count] = withdrawal.cut_mw.clip(max=0), withdrawal.cut_mw.clip(0)
    wishes = [nothing_spilled, network_kept, with_units(limits.stable), with_units(limits.reachable)]
    lower, upper = least_breach(
        columns.effect(rows), (hard[0], hard[1]), [(wish[0], wish[1]) for wish in wishes]
    )
    narrowed = (lower[:count], upper[:count]), _only_limits(rows, (lower[count:], upper[count:]), usual)
    return columns.resource_mw(_solve_thin(columns, rows, *narrowed, withdrawal)[1])


def _solve_thin(
    columns: Columns, rows: NetworkRows, resources: Range, row_bounds: Range, withdrawal: Withdrawal
) -> tuple[Program, Solution]:
    """Solve a program that is feasible, but so narrowly that rounding can hide it."""
    for margin in ROUNDING_MARGINS_MW:
        program = columns.program(
            rows, resources, (row_bounds[0] - margin, row_bounds[1] + margin), withdrawal
        )
        if solution := columns.solve(program, withdrawal):
            return program, solution
    raise ArithmeticError("the least-breach dispatch was lost to rounding")


def _only_limits(rows: NetworkRows, bounds: Range, otherwise: Range) -> Range:
    """`bounds`, but `otherwise` on the rows of curvature, which price a move and limit none."""
    curved = slice(rows.islands, rows.first_limit)
    lower, upper = np.array(bounds)
    lower[curved], upper[curved] = otherwise[0][curved], otherwise[1][curved]
    return lower, upper


def _including(bounds: Range, point: Floats) -> Range:
    return np.minimum(bounds[0], point), np.maximum(bounds[1], point)
