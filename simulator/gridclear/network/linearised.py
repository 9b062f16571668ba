"""The AC network to first order in MW injections, and the curvature of its losses."""

from functools import cached_property

import numpy as np

from gridclear.arrays import Floats, Ints
from gridclear.network.ac_state import AcState
from gridclear.network.power_flow import PowerFlow
from gridclear.network.sensitivities import Sensitivities


class Linearised:
    """Around a solved state; each island's reference bus takes up changes.

    Its quantities, in MW and degrees, are `P + mvar_weight * Q` at all from ends, the same at all to
    ends, and then the angle across each branch.
    """

    def __init__(self, flow: PowerFlow, state: AcState, references: Ints, mvar_weight: Floats) -> None:
        network, self._mvar_weight = flow.network, mvar_weight
        slack = np.bincount(references, minlength=len(network.buses)).astype(float)
        self._linear, self._network, self._state = Sensitivities(flow, state, slack), network, state
        self.delivery: Floats = np.where(state.roles.energised, self._linear.loss_factors(), 1)
        """By bus: MW that reach the reference bus for each MW injected."""
        self.injection_mw: Floats = state.injection_mw - network.buses.shunt_mw * state.roles.energised
        """By bus, at the state. As in an auction, shunts count as demand at 1 pu."""
        self.values = self.at(state)

    def at(self, state: AcState) -> Floats:
        """The quantities in another state of the network."""
        branches = self._network.branches
        mw, mvar = (
            np.concatenate([state.from_mw, state.to_mw]),
            np.concatenate([state.from_mvar, state.to_mvar]),
        )
        angle_deg = np.degrees(state.va_rad[branches.from_bus] - state.va_rad[branches.to_bus])
        return np.concatenate([mw + self._mvar_weight * mvar, angle_deg * branches.in_service])

    def predicted(self, injection_mw: Floats) -> Floats:
        variables, derivatives = self._gradients
        step = self._linear.state_change(injection_mw - self.injection_mw)
        values: Floats = self.values + (derivatives * step[variables]).sum(axis=0)
        return values

    def predicted_from_mw(self, injection_mw: Floats) -> Floats:
        return self._state.from_mw + self._linear.flow_change(injection_mw - self.injection_mw)

    def from_mw_rows(self, branches: Ints) -> tuple[Floats, Floats]:
        """The MW at these from ends: their change by bus, and their values with nothing injected."""
        factors = self._linear.rows(branches)
        return factors, self._state.from_mw[branches] - factors @ self.injection_mw

    def rows(self, quantities: Ints) -> Floats:
        """Quantity by bus."""
        variables, derivatives = self._gradients
        return self._linear.rows_of(variables[:, quantities], derivatives[:, quantities])

    @cached_property
    def _gradients(self) -> tuple[Ints, Floats]:
        power, network = self._linear.power, self._network
        variables, closed = power.equations.variables, network.branches.in_service
        angle = np.outer([1, -1, 0, 0], closed * np.degrees(1 / network.base_mva))
        return np.hstack([variables, variables[:, : len(closed)]]), np.hstack(
            [power.dp + self._mvar_weight * power.dq, angle]
        )
