"""The passes that linearise one interval's AC network, each at the state that the one before led to."""

from collections.abc import Generator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridclear.arrays import Floats, Ints
from gridclear.market.auction import Auction
from gridclear.market.clearing import Violation
from gridclear.market.power_flow_inputs import set_points
from gridclear.model.ac_error import LEAST_LOSS_PRICE, Pass
from gridclear.model.ac_grid import AcModel
from gridclear.model.curtailment import cut_demand_mw
from gridclear.model.solved import Solved
from gridclear.network.ac_state import AcState
from gridclear.network.dc_power_flow import DcGrid
from gridclear.network.newton import PowerFlowError
from gridclear.network.power_flow import PowerFlow
from gridclear.solvers.program import AT_BOUND

MOST_PASSES = 10
ROUGH = 10  # tolerances
MOVED_MW, MOST_CURVED_BUSES = 1e-3, 60
NONE: Ints = np.zeros(0, np.int64)


class Linearisation(NamedTuple):
    grid: AcModel
    curvature: Floats  # rows by bus, whose squares sum to the priced Hessian of loss
    buses: Ints  # in whose rows that is exact


class Result(NamedTuple):
    linearisation: Linearisation | None  # None for DC
    remarks: list[Violation]


Step = tuple[Linearisation, Solved]


class Passes:
    """For one network. A generator yields what to solve with, and is sent the answer, or None for none."""

    def __init__(self, auction: Auction) -> None:
        self._flow, self._references = PowerFlow(auction.network), auction.references
        self._dc = DcGrid(auction.network, auction.references)
        self._last: AcState | None = None
        self._loss_rows: dict[int, Floats] = {}

    def fits(self, auction: Auction) -> bool:
        return auction.network is self._flow.network and np.array_equal(auction.references, self._references)

    def of(self, auction: Auction, at: int) -> Generator[Linearisation | None, Solved | None, Result]:
        """Start from the last outputs at the new demand, or else from the DC dispatch."""
        network, state, initial_mw = auction.network, None, auction.initial_mw
        dispatched_mw = np.bincount(network.units.bus, initial_mw, len(network.buses)).astype(float)
        injects = bool(auction.constraints) and (auction.constraints[at].variable_bus >= 0).any()
        if not (at or auction.commitment or injects or len(network.links) or np.isnan(initial_mw).any()):
            state = self._state(auction, initial_mw, 0.0, 0.0, spread=True)
        if state is None and (start := (yield None)):
            dispatched_mw, state = _dispatched_mw(start, at), self._state_of(start, at, spread=True)

        mw_only, step = np.zeros(2 * len(network.branches), bool), None
        passes: list[tuple[Linearisation, Pass]] = []
        for count in range(MOST_PASSES):
            if state is None:
                break
            grid, stiffness = AcModel(auction, self._flow, state, mw_only), 2.0 ** max(count - 2, 0)
            if (step := (yield from self._newton_step(at, grid, dispatched_mw, stiffness, step))) is None:
                break
            chosen, solved = step
            if (hopeless := grid.not_worth_keeping(_limit_worth(solved, at), auction.price_cap)).any():
                mw_only, step = mw_only | hopeless, None
                continue
            state = self._state_of(solved, at, spread=False)
            passes.append((chosen, Pass(grid, solved, at, state)))
            if passes[-1][1].error <= 1:
                break
            # After a long step, loss can be further off than the slack bus alone can make up.
            dispatched_mw, state = (
                _dispatched_mw(solved, at),
                state or self._state_of(solved, at, spread=True),
            )

        if passes:
            chosen, best = min(passes, key=lambda each: each[1].error)
            if best.error <= ROUGH or not best.solved.optimum.gave_way:
                return Result(
                    chosen, ([unlinearised(auction, at)] if best.error > ROUGH else []) + best.overloads()
                )
        return Result(None, [unlinearised(auction, at)])

    def _newton_step(
        self, at: int, grid: AcModel, dispatched_mw: Floats, stiffness: float, before: Step | None
    ) -> Generator[Linearisation, Solved | None, Step | None]:
        """Buses get curvature as they are seen to move, beginning with those of the pass `before`."""
        chosen = Linearisation(grid, np.zeros((0, len(dispatched_mw))), NONE)
        solved, curved = (before[1], before[0].buses) if before else ((yield chosen), NONE)
        if solved is None:
            return None
        network = self._flow.network
        loss_price = stiffness * np.abs(solved.lmp[at, self._references[network.island]]).clip(
            LEAST_LOSS_PRICE
        )
        while solved:
            if solved.model.grids[at] is grid:
                moved = np.abs(_dispatched_mw(solved, at) - dispatched_mw)
                moved[curved] = 0
                largest = np.argsort(-moved, kind="stable")[: MOST_CURVED_BUSES - len(curved)]
                if not len(new := largest[moved[largest] > MOVED_MW]):
                    return chosen, solved
                curved = np.append(curved, new)
            if len(curved):
                chosen = Linearisation(grid, self._loss_factors(curved, loss_price), curved)
            solved = yield chosen
        return None

    def _loss_factors(self, buses: Ints, price: Floats) -> Floats:
        network = self._flow.network
        if new := [bus for bus in buses.tolist() if bus not in self._loss_rows]:
            weight = 2 * network.branches.resistance.clip(0) / network.base_mva
            self._loss_rows |= zip(new, self._dc.squared_flow_hessian(weight, np.array(new)), strict=True)
        hessian = np.array([self._loss_rows[bus] for bus in buses.tolist()]) * price
        island, factors = network.island[buses], [np.zeros((0, len(price)))]
        for each in np.unique(island):
            block = hessian[island == each]
            values, vectors = np.linalg.eigh(block[:, buses[island == each]])
            kept = values > max(1e-7 * values.max(), 1e-12)
            factors.append((vectors[:, kept] / np.sqrt(values[kept])).T @ block)
        return np.vstack(factors)

    def _state_of(self, solved: Solved, at: int, spread: bool) -> AcState | None:
        model, auction = solved.model, solved.auction_at(at).net_of(solved.other_injection_mw(at))
        curtailed_mw = cut_demand_mw(solved)[at] if model.may_shed else 0.0
        return self._state(
            auction, solved.value(model.output[at]), solved.value(model.transfer[at]), curtailed_mw, spread
        )

    def _state(
        self,
        auction: Auction,
        unit_mw: Floats,
        link_mw: Floats | float,
        curtailed_mw: Floats | float,
        spread: bool,
    ) -> AcState | None:
        """With `spread`, all generators make up the balance, else the slack bus. None if there is none."""
        points = set_points(auction, 0, unit_mw, link_mw, curtailed_mw)
        try:
            state = self._flow.solve(
                replace(points, slack_weight=unit_mw.clip(0)) if spread else points, self._last
            )
        except PowerFlowError:
            return None
        self._last = state
        return state if state.carries(points) else None


def unlinearised(auction: Auction, interval: int) -> Violation:
    return Violation("no_ac_state", "system", float(auction.demand_mw[interval].sum()), interval)


def _dispatched_mw(solved: Solved, at: int) -> Floats:
    """By bus."""
    mw: Floats = solved.injection_mw[at] + solved.model.withdrawal_mw[at]
    return mw


def _limit_worth(solved: Solved, at: int) -> Floats:
    """By quantity: the size of its limit's multiplier in the dispatch, or infinity if that gave way."""
    grid, values, dual = solved.model.grids[at], solved.grid_values(at), solved.optimum.solution.dual
    rows = solved.model.rows.index.get("flow_limit")
    if rows is None:
        return np.zeros(len(values))
    worth = np.abs(np.append(dual, 0)[np.minimum(rows[at], len(dual))])
    return np.where(np.maximum(grid.lower - values, values - grid.upper) > AT_BOUND, np.inf, worth)
