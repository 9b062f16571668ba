"""Derivatives of a solved AC power flow, from one factorisation (Park, Lee, Shin and Kim, c. 2001)."""

from dataclasses import replace
from typing import Literal

import numpy as np

from gridclear.arrays import Floats, Ints
from gridclear.network.ac_state import AcState
from gridclear.network.branch_power import AcPower
from gridclear.network.power_flow import PowerFlow

Quantity = Literal["mw", "mvar", "current", "to_mw"]
"""What enters a branch at its from end, or for "to_mw" at its to end. Current is a magnitude."""
Injection = Literal["mw", "mvar"]
Slack = int | Floats | None
"""Who takes up an injection and its losses: a bus's position, weights by bus, or as in the power flow."""

NO_CURRENT_PU = 1e-7
ROWS_AT_ONCE = 16  # so that the work arrays stay in the processor's cache


class Sensitivities:
    """Changes per unit more injected at a bus. Current is in pu per pu; the others also hold per MW or Mvar.

    `slack` moves only the MW balance: buses hold their voltages as they did in `state`, or all do with
    `constant_voltage`. An island that `slack` leaves out keeps its own. De-energised buses show 0.
    """

    def __init__(
        self, flow: PowerFlow, state: AcState, slack: Slack = None, *, constant_voltage: bool = False
    ) -> None:
        roles = replace(state.roles, holds_vm=state.roles.energised) if constant_voltage else state.roles
        self._equations, self._island = flow.newton.equations, roles.island
        self._factorised = flow.newton.jacobian.factorise(self._equations.at(state.va_rad, state.vm), roles)
        self.power, self._share = self._factorised.power, slack_shares(state, slack)
        self._delivery = self._factorised.delivery_to(self._share)

    def loss_factors(self, injection: Injection = "mw") -> Floats:
        """By bus: the MW that the slack is spared. Per MW, 1 less the marginal loss, shunts' included."""
        return self._delivery[self._columns(injection)].copy()

    def rows(self, branches: Ints, quantity: Quantity = "mw", injection: Injection = "mw") -> Floats:
        """Branch by bus, from one transposed solve for each branch."""
        ends = branches + self._equations.branch_count * (quantity == "to_mw")
        return self.rows_of(
            self._equations.variables[:, ends], _derivatives(self.power, quantity, ends), injection
        )

    def rows_of(self, variables: Ints, derivatives: Floats, injection: Injection = "mw") -> Floats:
        """The same for any functions of one branch's state, with a column of derivatives each."""
        count, columns, island = len(self._share), self._columns(injection), self._island[variables[0]]
        rows = np.empty((len(island), count))
        for first in range(0, len(island), ROWS_AT_ONCE):
            block = slice(first, first + ROWS_AT_ONCE)
            factors = self._factorised.per_injection(variables[:, block], derivatives[:, block])
            given_way = np.outer(factors[:, :count] @ self._share, self._delivery[columns])
            rows[block] = factors[:, columns] - given_way * (island[block, None] == self._island)
        return rows

    def flow_change(self, mw: Floats, mvar: Floats | None = None, quantity: Quantity = "mw") -> Floats:
        """For all branches, from one solve: `rows` times these changes of injection by bus."""
        step = self.state_change(mw, mvar)
        ends = ends_of(quantity, self._equations.branch_count)
        derivatives = _derivatives(self.power, quantity, ends)
        change: Floats = (derivatives * step[self._equations.variables[:, ends]]).sum(axis=0)
        return change

    def state_change(self, mw: Floats, mvar: Floats | None = None) -> Floats:
        injection = np.concatenate([mw, np.zeros(len(mw)) if mvar is None else mvar])
        return self._factorised.state_change(self._factorised.balanced(injection, self._share))

    def _columns(self, injection: Injection) -> slice:
        return {"mw": slice(len(self._share)), "mvar": slice(len(self._share), None)}[injection]


def slack_shares(state: AcState, slack: Slack) -> Floats:
    """By bus, summing to 1 in each energised island."""
    if slack is None:
        return state.slack_share
    if isinstance(slack, np.ndarray):
        if slack.shape != state.vm.shape or not (np.isfinite(slack) & (slack >= 0)).all():
            raise ValueError("a distributed slack needs a weight of 0 or more for each bus")
        return state.roles.shares(slack, state.slack_share)
    weight = np.zeros(len(state.vm))
    weight[slack] = 1
    return state.roles.shares(weight, state.slack_share)


def ends_of(quantity: Quantity, branch_count: int) -> slice:
    return slice(branch_count, None) if quantity == "to_mw" else slice(branch_count)


def _derivatives(power: AcPower, quantity: Quantity, ends: Ints | slice) -> Floats:
    if quantity != "current":
        return {"mw": power.dp, "to_mw": power.dp, "mvar": power.dq}[quantity][:, ends]
    p, q, vm = power.p[ends], power.q[ends], power.vm[power.equations.near[ends]]
    apparent = np.hypot(p, q)
    flowing = apparent > NO_CURRENT_PU  # a magnitude has no derivative at 0
    apparent, vm = np.where(flowing, apparent, 1), np.where(flowing, vm, 1)
    derivatives: Floats = (p * power.dp[:, ends] + q * power.dq[:, ends]) / (apparent * vm)
    derivatives[2] -= apparent / vm**2
    return derivatives * flowing
