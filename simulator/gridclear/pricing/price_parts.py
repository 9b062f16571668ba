"""Why AC prices differ from bus to bus, after Lee, Jeong, Park, Shin and Kim (2006).

At an optimum, with J the power flow's Jacobian and R the island's reference bus,

    J' prices = -(dP_R/dx)' price_R - (dlimits/dx)' shadow prices - (dvm/dx)' nu - (dQ_held/dx)' prices_held
                 energy and loss       congestion                    voltage

so one solve with the transposed Jacobian for each term gives that term's part of every price.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from gridclear.arrays import Flags, Floats, Ints
from gridclear.network.branch_power import AcEquations, AcPower
from gridclear.network.jacobian import Factorised, Jacobian, SingularJacobian
from gridclear.network.set_points import BusRoles
from gridclear.network.tables import Network

MOST_UNEXPLAINED = 1e-4
"""As a share of the largest price. Beyond it, the Jacobian is too near to singular to split by."""


class PriceParts(NamedTuple):
    """Each is by kind of power (active, reactive) and bus."""

    energy: Floats
    loss: Floats
    congestion: Floats
    voltage: Floats


class PriceSplitter:
    """For one network, with a reference bus for each island."""

    def __init__(self, network: Network, equations: AcEquations, references: Ints) -> None:
        self._island, self._references, self._jacobian = network.island, references, Jacobian(equations)
        self._lone = np.bincount(self._island)[self._island] == 1  # no injection moves such a bus's voltage

    def choices(self, has_mvar: Flags, split: str) -> list[Flags]:
        """The buses whose voltage is held under the split "held" or "free", and then any fall-back."""
        held = has_mvar.copy()
        held[self._references[np.bincount(self._island, held) == 0]] = True
        return [held] if split == "held" else [np.zeros(len(held), bool), held]

    def response(self, power: AcPower, bus: int, *holds_vm: Flags) -> tuple[Floats, Flags]:
        """How the state moves with more demand at a bus, and which voltages are held meanwhile."""
        more_demand = -np.eye(1, 2 * len(power.vm), bus)[0]
        for held in holds_vm:
            with suppress(SingularJacobian):
                return self._factorised(power, held).state_change(more_demand), held
        return 0 * more_demand, holds_vm[-1]

    def split(
        self, power: AcPower, prices: Floats, limit_gradient: Floats, vm_prices: Floats, *holds_vm: Flags
    ) -> PriceParts:
        """Parts that sum to `prices`, the multipliers of the balances [all P, all Q].

        `limit_gradient` is the derivative to [all va, all vm] of the branch limits times their multipliers,
        and `vm_prices` are the multipliers of the voltage limits. A bus without voltage has only energy.

        Each of `holds_vm` is a choice of buses whose voltage stays put as demand moves. The first with a
        regular Jacobian is used. If none has one, the grid is at collapse and all counts as voltage.
        """
        prices = prices.reshape(2, -1)
        energy = np.array([prices[0, self._references][self._island], np.zeros(len(self._island))])
        for held in holds_vm:
            try:
                loss, congestion, voltage = self._terms(
                    power, energy[0], prices[1], limit_gradient, vm_prices, held
                )
            except SingularJacobian:
                continue
            unexplained = prices - energy - loss - congestion - voltage
            if np.abs(unexplained).max() <= MOST_UNEXPLAINED * max(1, np.abs(prices).max()):
                return PriceParts(energy, loss + unexplained, congestion, voltage)  # the solver's rounding
        return PriceParts(energy, np.zeros(prices.shape), np.zeros(prices.shape), prices - energy)

    def _terms(
        self,
        power: AcPower,
        energy: Floats,
        q_prices: Floats,
        limit_gradient: Floats,
        vm_prices: Floats,
        held: Flags,
    ) -> tuple[Floats, Floats, Floats]:
        equations, count, live = power.equations, len(energy), power.vm > 0
        held, factorised = held | self._lone, self._factorised(power, held)
        loss = (factorised.delivery.reshape(2, count) - [[1], [0]]) * energy * live

        # At a held bus, Mvar have a price only because of a limit or a cost of holding the voltage.
        held_prices = q_prices * held
        by_end = power.dq * held_prices[equations.near]
        voltage_gradient = np.bincount(
            equations.variables.ravel(), by_end.ravel(), 2 * count
        ) + np.concatenate([np.zeros(count), vm_prices + held_prices * power.shunt_dq])
        gradients = np.column_stack([limit_gradient, voltage_gradient])
        states = np.broadcast_to(np.arange(2 * count)[:, None], gradients.shape)
        congestion, voltage = -factorised.per_injection(states, gradients).reshape(2, 2, count)
        voltage[1] += held_prices
        return loss, congestion, voltage

    def _factorised(self, power: AcPower, held: Flags) -> Factorised:
        live = power.vm > 0
        roles = BusRoles(self._island, live, self._references[live[self._references]], held | self._lone)
        return self._jacobian.factorise(power, roles)
