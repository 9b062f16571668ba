"""A dispatch on a linearised network, judged against the AC state that it leads to."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridclear.market.clearing import Violation, violations_of
from gridclear.model.ac_grid import AcModel
from gridclear.model.solved import Solved
from gridclear.network.ac_state import AcState

FLOW_TOLERANCE = 1e-3  # of a rating
LOSS_TOLERANCE = 1e-4  # of demand
PRICE_TOLERANCE = 5e-3  # of the energy price: how much of a loss part may rest on the estimate of curvature
OVERLOAD_REPORTED = 5e-3  # of a rating
LEAST_LOSS_PRICE, AT_LIMIT_MW = 1.0, 1e-5


@dataclass
class Pass:
    grid: AcModel
    solved: Solved
    interval: int
    reached: AcState | None

    @cached_property
    def error(self) -> float:
        """How far the AC state is from what the program expected, in tolerances."""
        if self.reached is None:
            return np.inf
        model, at = self.solved.model, self.interval
        generated_mw = self.solved.value(model.output[at]) * ~model.auction.network.units.is_load
        slack_mw = np.abs(self.reached.unit_mw - generated_mw).sum()
        return float(
            max(
                slack_mw / max(np.abs(model.auction.demand_mw[at]).sum(), 1) / LOSS_TOLERANCE,
                self._curvature_share() / PRICE_TOLERANCE,
                self._flow_error(self.reached) / FLOW_TOLERANCE,
                self._constraint_error(self.reached) / FLOW_TOLERANCE,
            )
        )

    def overloads(self) -> list[Violation]:
        """Those that the AC state shows and the program does not."""
        if self.reached is None:
            return []
        branches, at = self.solved.model.auction.network.branches, self.interval
        share = self.grid.loading(self.reached, as_rated=True).reshape(2, -1).max(axis=0) - 1
        overload = np.multiply(
            share, branches.rating, out=np.zeros(len(share)), where=share > OVERLOAD_REPORTED
        )
        reported = {each.element for each in self.grid.violations(self.solved.grid_values(at), at)}
        found = violations_of("branch_limit", branches.name, overload, at)
        return [each for each in found if each.element not in reported]

    def _curvature_share(self) -> float:
        """The most that the curvature of loss adds to a price, as a share of the energy price."""
        model, auction, at = self.solved.model, self.solved.model.auction, self.interval
        rows = model.rows.of("loss_curvature")
        added = (self.solved.multipliers.dual[rows] @ model.assembly.factors[rows]).reshape(
            model.intervals, -1
        )
        energy_price = np.abs(self.solved.lmp[at, auction.references[auction.network.island]])
        return float(np.abs(added[at] / energy_price.clip(LEAST_LOSS_PRICE)).max())

    def _constraint_error(self, reached: AcState) -> float:
        """How far the flows in an added row are from their AC values, as a share of those."""
        if not self.solved.model.auction.constraints:
            return 0.0
        constraints = self.solved.model.auction.constraints[self.interval]
        missed = reached.from_mw - self.grid.linear.predicted_from_mw(self.solved.injection_mw[self.interval])
        size = np.maximum(np.abs(constraints.on_branch) @ np.abs(reached.from_mw), constraints.scale)
        return float((np.abs(constraints.on_branch @ missed) / size).max(initial=0))

    def _flow_error(self, reached: AcState) -> float:
        """As a share of the limit: what binds should be at it, and what holds should be inside it."""
        grid, values, loading = self.grid, self.solved.grid_values(self.interval), self.grid.loading(reached)
        angles = slice(len(loading), None)
        angle_deg = grid.linear.at(reached)[angles]
        past_deg = np.maximum(grid.lower[angles] - angle_deg, angle_deg - grid.upper[angles])
        beyond = np.concatenate([loading - 1, past_deg / np.abs(values[angles]).clip(1)])
        room = np.minimum(values - grid.lower, grid.upper - values)
        return float(np.where(room < AT_LIMIT_MW, np.abs(beyond), beyond)[room > -AT_LIMIT_MW].max(initial=0))
