"""The cheapest dispatch of one interval."""

from dataclasses import dataclass

import numpy as np

from gridclear.plugin import Auction, Network, UnitLimits
from gridclear.toolkit import Flags, Floats, Program, Simplex, Solution
from gridclear_rules.lp.breaches import with_limits_moved
from gridclear_rules.lp.columns import Columns
from gridclear_rules.lp.curtailment import Withdrawal
from gridclear_rules.lp.rows import NEAR_LIMIT_MW, NONE, NetworkRows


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
    soft_rows: Floats | None = None  # the same, for limits that gave way at a price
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
        return self.resource_mw[self.columns.units : self.columns.banded]

    @property
    def extra_values(self) -> Floats:
        """Of the added variables."""
        extras = self.columns.extras
        return self.resource_mw[self.columns.banded :][: extras.variables if extras else 0]

    def move_soft_limits(self, rows: NetworkRows) -> None:
        """Of the added rows that gave way at their `breach_price`."""
        assert self.columns.extras
        self.soft_rows = self.columns.extras.broken(self.solution, rows, NEAR_LIMIT_MW)
        self.program, self.solution = self.columns.extras.moved(self.program, self.solution)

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
        relaxed, constraints = False, auction.constraints[interval] if auction.constraints else None
        if constraints is not rows.constraints:
            rows.impose(constraints)
        while True:
            columns = self._columns_for(auction, interval, withdrawal, shedding)
            usual = columns.resource_range(limits.reachable, auction, withdrawal)
            row_bounds = rows.bounds(withdrawal.mw)
            program = columns.program(rows, usual, row_bounds, withdrawal)
            solution = None if relaxed else columns.solve(program, withdrawal)
            if not shedding and (solution is None or (constraints and _gave_way(columns, rows, solution))):
                shedding = True
                continue
            if solution is None:
                relaxed = True
                program, solution = with_limits_moved(auction, limits, rows, columns, withdrawal)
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
        if constraints:
            found.move_soft_limits(rows)
        self.stressed = relaxed or (shedding and bool(np.any(found.shed_mw)))
        return found

    def _columns_for(
        self, auction: Auction, interval: int, withdrawal: Withdrawal, shedding: bool
    ) -> Columns:
        buses = withdrawal.cut_buses if shedding else NONE
        built_for, columns = self._columns.get(shedding, (None, None))
        current = built_for is auction.network and columns and columns.offers is auction.offers[interval]
        if columns and (auction.constraints or columns.constraints):
            current = current and columns.constraints in auction.constraints[interval : interval + 1]
        if columns and current and (not shedding or np.array_equal(columns.buses, buses)):
            return columns
        columns = Columns(auction, interval, buses, self._simplex[shedding])
        self._columns[shedding] = auction.network, columns
        return columns


def _gave_way(columns: Columns, rows: NetworkRows, solution: Solution) -> bool:
    """Whether an added row gave way at its price. Shedding may then be cheaper, though no price shows it."""
    return bool(columns.extras and columns.extras.broken(solution, rows, NEAR_LIMIT_MW).any())
