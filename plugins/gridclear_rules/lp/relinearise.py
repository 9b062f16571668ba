"""Clearing on the AC network by linearising it anew each period.

With loss factors alone, a unit that loses less is raised until it loses more, and dispatch swings for
ever. So the program also pays for the curvature of loss between the units that move, which makes each
pass a Newton step: it stops where their marginal costs, delivered, are equal.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gridclear.plugin import (
    AcState,
    Auction,
    DcGrid,
    Floats,
    Ints,
    PowerFlow,
    PowerFlowError,
    Violation,
    set_points,
    violations_of,
)
from gridclear_rules.lp.ac_model import AcModel
from gridclear_rules.lp.priced import Priced
from gridclear_rules.lp.rows import NONE, NetworkRows

MOST_PASSES = 10
FLOW_TOLERANCE = 1e-3  # of a rating
LOSS_TOLERANCE = 1e-4  # of demand
PRICE_TOLERANCE = 2e-3  # of the energy price: how much of a loss part may rest on the estimate of curvature
ROUGH = 10  # tolerances
OVERLOAD_REPORTED = 5e-3  # of a rating
MOVED_MW, MOST_CURVED_BUSES, LEAST_LOSS_PRICE = 1e-3, 60, 1.0

Solve = Callable[[NetworkRows], Priced]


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
        if not np.isnan(previous_mw).any() and not len(auction.network.links):
            state = self._state(auction, interval, previous_mw, 0.0, 0.0, spread=True)
        if state is None:
            start = in_dc()
            dispatched_mw = start.found.dispatched_mw
            state = self._state_of(auction, interval, start, spread=True)
            if state is None:
                return replace(start, remarks=[*start.remarks, _unlinearised(auction, interval)])

        best: tuple[float, Priced, AcState | None, AcModel] | None = None
        for passes in range(MOST_PASSES):
            model = AcModel(auction, self._flow, state)
            priced = self._newton_step(
                auction, model, dispatched_mw, solve, stiffness=2.0 ** max(passes - 2, 0)
            )
            reached = self._state_of(auction, interval, priced, spread=False)
            error = np.inf if reached is None else _error(auction, interval, model, priced, reached)
            if best is None or error < best[0]:
                best = error, priced, reached, model
            if error <= 1 or reached is None:
                break
            state, dispatched_mw = reached, priced.found.dispatched_mw
        assert best is not None
        error, priced, reached, model = best
        self._watched = priced.rows.watched[priced.dual[priced.rows.first_limit :] != 0]
        remarks = [*priced.remarks, *[_unlinearised(auction, interval)] * (error > ROUGH)]
        return replace(
            priced, remarks=remarks + (_overloads(model, priced, reached, interval) if reached else [])
        )

    def _newton_step(
        self, auction: Auction, model: AcModel, dispatched_mw: Floats, solve: Solve, stiffness: float
    ) -> Priced:
        rows = NetworkRows(auction, model, self._watched)
        priced, curved = solve(rows), NONE
        loss_price = stiffness * np.abs(priced.lmp[rows.reference_of]).clip(LEAST_LOSS_PRICE)
        while len(curved) < MOST_CURVED_BUSES:
            moved = np.abs(priced.found.dispatched_mw - dispatched_mw)
            moved[curved] = 0
            new = np.argsort(-moved, kind="stable")[
                : min(np.count_nonzero(moved > MOVED_MW), MOST_CURVED_BUSES - len(curved))
            ]
            if not len(new):
                break
            curved = np.append(curved, new)
            factors = self._loss_factors(auction, curved, loss_price)
            rows.curve(factors, model.linear.injection_mw, np.ones(len(factors)))
            priced = solve(rows)
        self._watched = rows.watched
        return priced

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
        # An island that only a DC line or a fixed injection feeds has no voltage to linearise at.
        fed = (
            points.load_mw[~state.roles.energised] < -np.abs(auction.network.buses.shunt_mw).max() - MOVED_MW
        )
        dark_but_fed = (state.link_mw != points.link_mw).any() or fed.any()
        return None if dark_but_fed else state


def _error(auction: Auction, interval: int, model: AcModel, priced: Priced, reached: AcState) -> float:
    """How far the AC state is from what the program expected, in tolerances."""
    slack_mw = np.abs(reached.unit_mw - priced.found.unit_mw * ~auction.network.units.is_load).sum()
    loss_error = slack_mw / (LOSS_TOLERANCE * max(np.abs(auction.demand_mw[interval]).sum(), 1))
    values, ends = priced.found.values, 2 * len(auction.network.branches)
    at_limit = np.minimum(values - model.lower, model.upper - values) < 1e-5
    broken = np.minimum(values - model.lower, model.upper - values) < -1e-5
    angle, span = model.linear.at(reached)[ends:], np.maximum(np.abs(values[ends:]), 1)
    beyond = np.concatenate(
        [
            model.loading(reached) - 1,
            np.maximum(model.lower[ends:] - angle, angle - model.upper[ends:]) / span,
        ]
    )
    counts = ~broken & ~np.append(model.out_of_reach(reached), np.zeros(len(angle), bool))
    flow_error = np.where(at_limit, np.abs(beyond), beyond)[counts].max(initial=0) / FLOW_TOLERANCE
    rows = priced.rows
    curved = slice(rows.islands, rows.first_limit)
    estimated = np.abs(priced.dual[curved] @ rows.factors[curved]) / np.abs(
        priced.lmp[rows.reference_of]
    ).clip(LEAST_LOSS_PRICE)
    return float(max(loss_error, flow_error, estimated.max() / PRICE_TOLERANCE))


def _overloads(model: AcModel, priced: Priced, reached: AcState, interval: int) -> list[Violation]:
    """Those that the AC state shows and the program does not."""
    branches, share = priced.rows.network.branches, model.loading(reached).reshape(2, -1).max(axis=0) - 1
    overload = np.multiply(share, branches.rating, out=np.zeros(len(share)), where=share > OVERLOAD_REPORTED)
    reported = {each.element for each in priced.network_violations(interval)}
    found = violations_of("branch_limit", branches.name, overload, interval)
    return [each for each in found if each.element not in reported]


def _unlinearised(auction: Auction, interval: int) -> Violation:
    return Violation("no_ac_state", "system", float(auction.demand_mw[interval].sum()), interval)
