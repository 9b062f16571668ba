"""The AC equations of branches and bus shunts, with their derivatives. Per unit, angles in radians.

A branch is a pi model behind an ideal transformer at its from end. The power that enters it at either
end, "near", when the other is "far", is

    P + jQ = conj(own) vm_near^2 + conj(mutual) vm_near vm_far exp(j (va_near - va_far))

Arrays over ends hold all from ends, then all to ends. A branch out of service keeps its place and
carries nothing. Derivatives are to (va_near, va_far, vm_near, vm_far), in that order.
"""

from functools import cached_property

import numpy as np

from gridclear.arrays import Floats, Ints, frozen
from gridclear.network.tables import Network

TIE_REACTANCE = 1e-5
"""Stands in for no impedance at all. Any smaller, and a binding MVA rating on it is lost in rounding."""


class AcEquations:
    """A network's admittances. `at` evaluates them at a set of voltages.

    The ratio of a `tapped` branch is left open: the magnitude behind its ideal transformer is a variable
    of its own, which follows those of the buses.
    """

    def __init__(self, network: Network, tapped: Ints | None = None) -> None:
        if network.nodes:
            raise ValueError("pricing nodes exist only on the DC network, and this needs the AC one")
        branches, buses = network.branches, network.buses
        self.bus_count, self.branch_count = len(buses), len(branches)
        self.near: Ints = frozen(np.concatenate([branches.from_bus, branches.to_bus]))
        self.far: Ints = frozen(np.concatenate([branches.to_bus, branches.from_bus]))
        tap, self.vm_near = branches.tap.copy(), self.near.copy()
        if tapped is not None:
            tap[tapped], self.vm_near[tapped] = 1, len(buses) + np.arange(len(tapped))
        self.vm_far = np.roll(self.vm_near, len(branches))
        self.variables: Ints = frozen(
            np.stack([self.near, self.far, self.vm_near + len(buses), self.vm_far + len(buses)])
        )
        """4 by ends: where each derivative's variable stands in the state [all va, all vm]."""

        impedance = branches.resistance + 1j * branches.reactance
        series = branches.in_service / np.where(impedance == 0, 1j * TIE_REACTANCE, impedance)
        own = series + 0.5j * branches.charging * branches.in_service
        ratio = tap * np.exp(1j * np.radians(branches.shift_deg))
        own = np.concatenate([own / tap**2, own])
        mutual = -np.concatenate([series / ratio.conj(), series / ratio])
        self.own_g, self.own_b = own.real.copy(), own.imag.copy()
        self.mutual_g, self.mutual_b = mutual.real.copy(), mutual.imag.copy()
        self.shunt_g = buses.in_service * buses.shunt_mw / network.base_mva
        self.shunt_b = buses.in_service * buses.shunt_mvar / network.base_mva

        ties = np.flatnonzero(branches.in_service & (impedance == 0))
        names = ", ".join(branches.name[tie] for tie in ties[:5]) + (", ..." if len(ties) > 5 else "")
        note = f"In AC, branches without impedance get a reactance of {TIE_REACTANCE:g} pu: {names}."
        self.notes: tuple[str, ...] = (note,) if len(ties) else ()

    def at(self, va_rad: Floats, vm: Floats, behind_taps: Floats | None = None) -> "AcPower":
        return AcPower(self, va_rad, vm, behind_taps)


class AcPower:
    """Flows at one set of voltages. Derivatives are worked out when first asked for."""

    def __init__(
        self, equations: AcEquations, va_rad: Floats, vm: Floats, behind_taps: Floats | None
    ) -> None:
        self.equations, self.va_rad, self.vm = equations, va_rad.copy(), vm.copy()
        near, far, count = equations.near, equations.far, equations.branch_count
        angle = va_rad[near[:count]] - va_rad[far[:count]]
        cos, sin = np.cos(angle), np.sin(angle)
        cos, sin = np.concatenate([cos, cos]), np.concatenate([sin, -sin])
        vm = vm if behind_taps is None else np.concatenate([vm, behind_taps])
        self._vm_near, self._vm_far = vm[equations.vm_near], vm[equations.vm_far]
        # The mutual terms at 1 pu. Nothing is divided by vm, which is 0 at a dead bus.
        self._mutual_p = equations.mutual_g * cos + equations.mutual_b * sin
        self._mutual_q = equations.mutual_g * sin - equations.mutual_b * cos
        self.p: Floats = self._vm_near * (self._mutual_p * self._vm_far + equations.own_g * self._vm_near)
        self.q: Floats = self._vm_near * (self._mutual_q * self._vm_far - equations.own_b * self._vm_near)

    @cached_property
    def bus_p(self) -> Floats:
        """What each bus sends into its branches and its shunt, and so must have injected."""
        equations = self.equations
        return np.bincount(equations.near, self.p, equations.bus_count) + equations.shunt_g * self.vm**2

    @cached_property
    def bus_q(self) -> Floats:
        equations = self.equations
        return np.bincount(equations.near, self.q, equations.bus_count) - equations.shunt_b * self.vm**2

    @cached_property
    def dp(self) -> Floats:
        """4 by ends: the derivatives of `p`."""
        return self._gradient(self.equations.own_g, self._mutual_p, -self._mutual_q)

    @cached_property
    def dq(self) -> Floats:
        """4 by ends: the derivatives of `q`."""
        return self._gradient(-self.equations.own_b, self._mutual_q, self._mutual_p)

    @property
    def shunt_dp(self) -> Floats:
        """For each bus, the derivative of its shunt's part of `bus_p` to its own vm."""
        return 2 * self.equations.shunt_g * self.vm

    @property
    def shunt_dq(self) -> Floats:
        return -2 * self.equations.shunt_b * self.vm

    def hessian(self, p_weight: Floats, q_weight: Floats) -> Floats:
        """4 by 4 by ends: the second derivatives of `p_weight * p + q_weight * q`, weights by end."""
        mutual = p_weight * self._mutual_p + q_weight * self._mutual_q
        turned = q_weight * self._mutual_p - p_weight * self._mutual_q
        own = 2 * (p_weight * self.equations.own_g - q_weight * self.equations.own_b)
        angles = mutual * self._vm_near * self._vm_far
        with_near, with_far = turned * self._vm_far, turned * self._vm_near
        return np.array(
            [
                [-angles, angles, with_near, with_far],
                [angles, -angles, -with_near, -with_far],
                [with_near, -with_near, own, mutual],
                [with_far, -with_far, mutual, np.zeros_like(own)],
            ]
        )

    def shunt_hessian(self, p_weight: Floats, q_weight: Floats) -> Floats:
        """For each bus, the second derivative to its vm of its shunt's weighted power, weights by bus."""
        return 2 * (p_weight * self.equations.shunt_g - q_weight * self.equations.shunt_b)

    def _gradient(self, own: Floats, mutual: Floats, mutual_per_rad: Floats) -> Floats:
        near, far = self._vm_near, self._vm_far
        by_angle = mutual_per_rad * near * far
        return np.array([by_angle, -by_angle, mutual * far + 2 * own * near, mutual * near])
