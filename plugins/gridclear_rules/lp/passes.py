"""A dispatch on a linearised network, judged against the AC state that it leads to."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridclear.plugin import Violation
from gridclear.toolkit import AcState, Floats, violations_of
from gridclear_rules.lp.ac_model import AcModel
from gridclear_rules.lp.priced import Priced

FLOW_TOLERANCE = 1e-3  # of a rating
LOSS_TOLERANCE = 1e-4  # of demand
PRICE_TOLERANCE = 5e-3  # of the energy price: how much of a loss part may rest on the estimate of curvature
OVERLOAD_REPORTED = 5e-3  # of a rating
LEAST_LOSS_PRICE, AT_LIMIT_MW = 1.0, 1e-5


@dataclass
class Pass:
    demand_mw: Floats
    model: AcModel
    priced: Priced
    reached: AcState | None

    @cached_property
    def error(self) -> float:
        """How far the AC state is from what the program expected, in tolerances."""
        if self.reached is None:
            return np.inf
        priced, rows = self.priced, self.priced.rows
        slack_mw = np.abs(self.reached.unit_mw - priced.found.unit_mw * ~rows.network.units.is_load).sum()
        curved = rows.curved
        energy_price = np.abs(priced.lmp[rows.reference_of]).clip(LEAST_LOSS_PRICE)
        return float(
            max(
                slack_mw / max(np.abs(self.demand_mw).sum(), 1) / LOSS_TOLERANCE,
                np.abs(priced.dual[curved] @ rows.factors[curved] / energy_price).max() / PRICE_TOLERANCE,
                self._flow_error(self.reached) / FLOW_TOLERANCE,
                self._constraint_error(self.reached) / FLOW_TOLERANCE,
            )
        )

    def overloads(self, interval: int) -> list[Violation]:
        """Those that the AC state shows and the program does not."""
        if self.reached is None:
            return []
        branches = self.priced.rows.network.branches
        share = self.model.loading(self.reached, as_rated=True).reshape(2, -1).max(axis=0) - 1
        overload = np.multiply(
            share, branches.rating, out=np.zeros(len(share)), where=share > OVERLOAD_REPORTED
        )
        reported = {each.element for each in self.priced.network_violations(interval)}
        found = violations_of("branch_limit", branches.name, overload, interval)
        return [each for each in found if each.element not in reported]

    def _constraint_error(self, reached: AcState) -> float:
        """How far the flows in an added row are from their AC values, as a share of those."""
        if (constraints := self.priced.rows.constraints) is None:
            return 0.0
        missed = reached.from_mw - self.model.linear.predicted_from_mw(self.priced.found.injection_mw)
        size = np.maximum(np.abs(constraints.on_branch) @ np.abs(reached.from_mw), constraints.scale)
        return float((np.abs(constraints.on_branch @ missed) / size).max(initial=0))

    def _flow_error(self, reached: AcState) -> float:
        """As a share of the limit: what binds should be at it, and what holds should be inside it."""
        model, values, loading = self.model, self.priced.found.values, self.model.loading(reached)
        angles = slice(len(loading), None)
        angle_deg = model.linear.at(reached)[angles]
        past_deg = np.maximum(model.lower[angles] - angle_deg, angle_deg - model.upper[angles])
        beyond = np.concatenate([loading - 1, past_deg / np.abs(values[angles]).clip(1)])
        room = np.minimum(values - model.lower, model.upper - values)
        return float(np.where(room < AT_LIMIT_MW, np.abs(beyond), beyond)[room > -AT_LIMIT_MW].max(initial=0))
