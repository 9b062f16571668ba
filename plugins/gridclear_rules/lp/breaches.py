"""What gives way when not all limits of an interval can hold."""

import numpy as np

from gridclear.plugin import Auction, UnitLimits
from gridclear.toolkit import Floats, Program, Solution, least_breach
from gridclear_rules.lp.columns import Columns, Range
from gridclear_rules.lp.curtailment import Withdrawal
from gridclear_rules.lp.rows import NetworkRows


def with_limits_moved(
    auction: Auction, limits: UnitLimits, rows: NetworkRows, columns: Columns, withdrawal: Withdrawal
) -> tuple[Program, Solution]:
    """Each as far as the least breach takes it, and the optimum within them."""
    resource_mw = _least_breach_dispatch(auction, limits, rows, columns, withdrawal)
    resources = _including(columns.resource_range(limits.reachable, auction, withdrawal), resource_mw)
    usual = rows.bounds(withdrawal.mw)
    row_bounds = _only_limits(rows, _including(usual, columns.effect(rows) @ resource_mw), usual)
    return _solve_thin(columns, rows, resources, row_bounds, withdrawal)


def _least_breach_dispatch(
    auction: Auction, limits: UnitLimits, rows: NetworkRows, columns: Columns, withdrawal: Withdrawal
) -> Floats:
    """With shedding free, keep in this order: fixed injections, the network, added rows,
    minimum outputs, ramps.

    Of the dispatches that break those least, the cheapest.
    """
    usual = rows.bounds(withdrawal.mw)
    unlimited = np.full(len(usual[0]), np.inf)
    row_bounds = _only_limits(rows, usual, (-unlimited, unlimited))

    def with_units(units: Range) -> Floats:
        return np.hstack([columns.resource_range(units, auction, withdrawal), row_bounds])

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
    if rows.constraints:
        wishes.insert(1, network_kept.copy())
        wishes[1][:, count + rows.added.start : count + rows.added.stop] = [[-np.inf], [np.inf]]
    lower, upper = least_breach(
        columns.effect(rows), (hard[0], hard[1]), [(wish[0], wish[1]) for wish in wishes]
    )
    narrowed = (lower[:count], upper[:count]), _only_limits(rows, (lower[count:], upper[count:]), usual)
    return columns.resource_mw(_solve_thin(columns, rows, *narrowed, withdrawal)[1])


def _solve_thin(
    columns: Columns, rows: NetworkRows, resources: Range, row_bounds: Range, withdrawal: Withdrawal
) -> tuple[Program, Solution]:
    """Solve a program that is feasible, but so narrowly that rounding can hide it."""
    for program in columns.program(rows, resources, row_bounds, withdrawal).eased():
        if solution := columns.solve(program, withdrawal):
            return program, solution
    raise ArithmeticError("the least-breach dispatch was lost to rounding")


def _only_limits(rows: NetworkRows, bounds: Range, otherwise: Range) -> Range:
    """`bounds`, but `otherwise` on the rows of curvature, which price a move and limit none."""
    curved = rows.curved
    lower, upper = np.array(bounds)
    lower[curved], upper[curved] = otherwise[0][curved], otherwise[1][curved]
    return lower, upper


def _including(bounds: Range, point: Floats) -> Range:
    return np.minimum(bounds[0], point), np.maximum(bounds[1], point)
