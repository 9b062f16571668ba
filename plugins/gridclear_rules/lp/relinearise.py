"""Clearing on the AC network by linearising it anew each period.

With loss factors alone, a unit that loses less is raised until it loses more, and dispatch swings for
ever. So the program also pays for the curvature of loss between the units that move, which makes each
pass a Newton step: it stops where their marginal costs, delivered, are equal.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from gridclear.plugin import Auction, DcGrid, Violation
from gridclear.toolkit import AcState, Floats, Ints, PowerFlow, PowerFlowError, SolverError, set_points
from gridclear_rules.lp.ac_model import AcModel
from gridclear_rules.lp.passes import LEAST_LOSS_PRICE, Pass
from gridclear_rules.lp.priced import Priced
from gridclear_rules.lp.rows import NONE, NetworkRows

MOST_PASSES = 10
ROUGH = 10  # tolerances
MOVED_MW, MOST_CURVED_BUSES = 1e-3, 60

Solve = Callable[[NetworkRows], Priced]
Step = tuple[Priced, Ints]  # with the buses that have curvature


class Relinearised:
    """For one network. What it keeps between periods only saves time."""

    def __init__(self, auction: Auction, grid: DcGrid) -> None:
        self._flow, self._grid = PowerFlow(auction.network), grid
        self._last: AcState | None = None
        self._watched: Ints = NONE
        self._loss_rows: dict[int, Floats] = {}

    def clear(
        self, auction: Auction, interval: int, previous_mw: Floats, solve: Solve, in_dc: Callable[[], Priced]
    ) -> Priced:
        """Start from the last outputs at the new demand, or else from the DC dispatch."""
        network, state = auction.network, None
        dispatched_mw = np.bincount(network.units.bus, previous_mw, len(network.buses)).astype(float)
        if not np.isnan(previous_mw).any() and not len(network.links) and not _injects(auction, interval):
            state = self._state(auction, interval, previous_mw, 0.0, 0.0, spread=True)
        if state is None:
            start = in_dc()
            dispatched_mw, state = (
                start.found.dispatched_mw,
                self._state_of(auction, interval, start, spread=True),
            )
        best = min(
            self._passes(auction, interval, state, dispatched_mw, solve),
            key=lambda each: each.error,
            default=None,
        )
        if best is None or (best.error > ROUGH and best.priced.found.relaxed):
            priced = in_dc()
            return replace(priced, remarks=[*priced.remarks, unlinearised(auction, interval)])
        priced = best.priced
        self._watched = priced.rows.watched[priced.dual[priced.rows.first_limit :] != 0]
        rough = [unlinearised(auction, interval)] * (best.error > ROUGH)
        return replace(priced, remarks=[*priced.remarks, *rough, *best.overloads(interval)])

    def _passes(
        self, auction: Auction, interval: int, state: AcState | None, dispatched_mw: Floats, solve: Solve
    ) -> Iterator[Pass]:
        """Each linearises at the state that the one before led to."""
        mw_only, step = np.zeros(2 * len(auction.network.branches), bool), None
        for count in range(MOST_PASSES):
            if state is None:
                return
            model, stiffness = AcModel(auction, self._flow, state, mw_only), 2.0 ** max(count - 2, 0)
            try:
                priced, _ = step = self._newton_step(auction, model, dispatched_mw, solve, stiffness, step)
            except (ArithmeticError, SolverError):
                return  # an island cannot even supply its loss at these voltages
            if len(
                hopeless := model.not_worth_keeping(
                    priced.rows.watched, priced.limit_worth(), auction.price_cap
                )
            ):
                mw_only[hopeless], step = True, None
                continue
            state = self._state_of(auction, interval, priced, spread=False)
            yield (done := Pass(auction.demand_mw[interval], model, priced, state))
            if done.error <= 1:
                return
            dispatched_mw = priced.found.dispatched_mw
            # After a long step, loss can be further off than the slack bus alone can make up.
            state = state or self._state_of(auction, interval, priced, spread=True)

    def _newton_step(
        self,
        auction: Auction,
        model: AcModel,
        dispatched_mw: Floats,
        solve: Solve,
        stiffness: float,
        before: Step | None,
    ) -> Step:
        """Buses get curvature as they are seen to move, beginning with those of the pass `before`."""
        rows = NetworkRows(auction, model, self._watched)
        priced, curved = before or (solve(rows), NONE)
        loss_price = stiffness * np.abs(priced.lmp[rows.reference_of]).clip(LEAST_LOSS_PRICE)
        while True:
            if priced.rows is rows:
                moved = np.abs(priced.found.dispatched_mw - dispatched_mw)
                moved[curved] = 0
                largest = np.argsort(-moved, kind="stable")[: MOST_CURVED_BUSES - len(curved)]
                if not len(new := largest[moved[largest] > MOVED_MW]):
                    break
                curved = np.append(curved, new)
            if len(curved):
                factors = self._loss_factors(auction, curved, loss_price)
                rows.curve(factors, model.linear.injection_mw, np.ones(len(factors)))
            priced = solve(rows)
        self._watched = rows.watched
        return priced, curved

    def _loss_factors(self, auction: Auction, buses: Ints, price: Floats) -> Floats:
        """Rows whose squares sum to the priced Hessian of loss, exactly in the rows of `buses`."""
        if new := [bus for bus in buses.tolist() if bus not in self._loss_rows]:
            network = auction.network
            weight = 2 * network.branches.resistance.clip(0) / network.base_mva
            self._loss_rows |= zip(new, self._grid.squared_flow_hessian(weight, np.array(new)), strict=True)
        hessian = np.array([self._loss_rows[bus] for bus in buses.tolist()]) * price
        island, factors = auction.network.island[buses], [np.zeros((0, len(price)))]
        for each in np.unique(island):
            block = hessian[island == each]
            values, vectors = np.linalg.eigh(block[:, buses[island == each]])
            kept = values > max(1e-7 * values.max(), 1e-12)
            factors.append((vectors[:, kept] / np.sqrt(values[kept])).T @ block)
        return np.vstack(factors)

    def _state_of(self, auction: Auction, interval: int, priced: Priced, spread: bool) -> AcState | None:
        found = priced.found
        if extras := found.columns.extras:
            auction = auction.net_of(extras.injection_mw(found.extra_values))
        return self._state(
            auction, interval, found.unit_mw, found.link_mw, found.shed_mw - found.spilled_mw, spread
        )

    def _state(
        self,
        auction: Auction,
        interval: int,
        unit_mw: Floats,
        link_mw: Floats | float,
        curtailed_mw: Floats | float,
        spread: bool,
    ) -> AcState | None:
        """With `spread`, all generators make up the balance, else the slack bus. None if there is none."""
        points = set_points(auction, interval, unit_mw, link_mw, curtailed_mw)
        try:
            state = self._flow.solve(
                replace(points, slack_weight=unit_mw.clip(0)) if spread else points, self._last
            )
        except PowerFlowError:
            return None
        self._last = state
        return state if state.carries(points) else None


def _injects(auction: Auction, interval: int) -> bool:
    return bool(auction.constraints) and bool((auction.constraints[interval].variable_bus >= 0).any())


def unlinearised(auction: Auction, interval: int) -> Violation:
    return Violation("no_ac_state", "system", float(auction.demand_mw[interval].sum()), interval)
