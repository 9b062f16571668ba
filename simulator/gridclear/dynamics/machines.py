"""Two-axis machines with DC1 regulators and droop governors, at rest (Sauer and Pai, 1998).

With all derivatives zero, the rotor angle and the stator currents follow from the terminal's P, Q and V:

    shaft power     Pm = P + ra (P^2 + Q^2) / V^2
    field voltage   Efd = M(xd) / (V sqrt(M(xq)))
                    M(x) = V^4 + V^2 (2 ra P + (x + xq) Q) + (ra^2 + x xq) (P^2 + Q^2)
    governor        Pm = clip(Pgs + (1 - frequency) / r, pmin, pmax) + damping (1 - frequency)
    regulator       ke Efd = clip(ka (Vref - V), vrmin, vrmax)

An inverter's `field` is its Q over its size. The machines and exciters of a DYR file are in `excitation`.
All is per unit on the system base. Derivatives are to (P, Q, V), in that order.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gridclear.arrays import Flags, Floats, FrozenArrays, Ints
from gridclear.dynamics.diagram.signals import dead_band
from gridclear.dynamics.excitation import Excitation
from gridclear.dynamics.models.contracts import (
    ExciterModel,
    GovernorModel,
    Group,
    MachineModel,
    StabiliserModel,
)


class Models(NamedTuple):
    machines: tuple[Group[MachineModel], ...] = ()
    exciters: tuple[Group[ExciterModel], ...] = ()
    governors: tuple[Group[GovernorModel], ...] = ()
    stabilisers: tuple[Group[StabiliserModel], ...] = ()


@dataclass(frozen=True, eq=False)
class Machines(FrozenArrays):
    """By unit. One that does not regulate voltage holds Q - mvar_per_mw P at its `vref` instead."""

    regulates: Flags
    holds_voltage: Flags  # of those; the others have no exciter, and their `vref` is their field voltage
    is_inverter: Flags
    has_field_data: Flags  # whether `vrmax` was given, and not assumed
    is_stretched: Flags  # a limit of field or current has been moved to the filed state
    mvar_per_mw: Floats
    size: Floats  # the base of its machine and exciter
    turbine: Floats  # the base of its governor
    h: Floats
    ra: Floats
    xd: Floats
    xq: Floats
    ka: Floats
    ke: Floats
    te: Floats
    vrmin: Floats
    vrmax: Floats
    min_q: Floats  # where an under-excitation limiter stops the regulator; -inf without one
    imax: Floats  # infinite but for an inverter
    gain: Floats  # 1 / r; 0 without a governor
    tg: Floats  # the lags of valve and turbine, for a rule to read; `models` has the whole governor
    tch: Floats
    dead_band: Floats
    slip_damping: Floats  # against the island's speed, so none at rest
    rotor_damping: Floats
    damping: Floats  # that, with the turbine's
    damping_per_power: Floats  # more, for each unit of the turbine's power
    pmin: Floats
    pmax: Floats
    agc_share: Floats
    assumed_h: Floats  # where it is a typical value, and else 0
    assumed_gain: Floats
    models: Models
    excitation: Excitation | None = None

    @cached_property
    def inverters(self) -> Ints:
        return np.flatnonzero(self.is_inverter)

    @cached_property
    def forms_grid(self) -> Flags:
        """Inverters only follow a voltage that a machine sets."""
        return self.regulates & ~self.is_inverter

    @cached_property
    def terms(self) -> tuple[Floats, Floats]:
        """What P, Q and P^2 + Q^2 are multiplied by in M(xd), and in M(xq)."""
        direct, quadrature = (
            np.array([2 * self.ra, x + self.xq, self.ra**2 + x * self.xq]) for x in (self.xd, self.xq)
        )
        return direct, quadrature

    def at(self, p: Floats, q: Floats, vm: Floats, frequency: Floats | float = 1.0) -> "Operation":
        return Operation(self, p, q, vm, frequency)


class Operation:
    """The machines at one set of terminal values. `field` is ke Efd, which the regulator's limits bound."""

    def __init__(
        self, machines: Machines, p: Floats, q: Floats, vm: Floats, frequency: Floats | float
    ) -> None:
        self._machines, self.p, self.q = machines, p, q
        self.vm = vm = np.where(vm > 0, vm, 1.0)  # a dark unit's rows are never used
        self._square, self._vm2 = p * p + q * q, vm * vm
        self.current_squared: Floats = self._square / self._vm2
        self.stator_loss: Floats = machines.ra * self.current_squared
        self.shaft: Floats = p + self.stator_loss
        self._direct, self._quadrature = self._m(machines.terms[0]), self._m(machines.terms[1])
        self._scale = machines.ke / (vm * np.sqrt(self._quadrature))
        self.field: Floats = self._direct * self._scale
        if len(at := machines.inverters):
            self.field[at] = q[at] / machines.size[at]
        self.vref: Floats = np.where(
            machines.regulates, vm + self.field / machines.ka, q - machines.mvar_per_mw * p
        )
        """The set point at which an unlimited regulator rests here."""
        if recorded := machines.excitation:
            self._point = np.array([p, q, vm, np.where(frequency, frequency, 1) + 0 * vm])
            self.field[recorded.units], self.vref[recorded.units] = recorded.values(self._point)

    def pgs(self, frequency: Floats | float = 1.0) -> Floats:
        """The set point at which an unlimited governor rests here."""
        machines, speed = self._machines, frequency - 1
        turbine = (self.shaft + machines.damping * speed) / (1 - machines.damping_per_power * speed)
        pgs: Floats = turbine + machines.gain * dead_band(speed, machines.dead_band)
        return pgs

    def linear_pgs(self, frequency: Floats) -> Floats:
        """The same for an optimiser: without a dead band, or damping that depends on power."""
        return self.shaft + (self._machines.gain + self._machines.damping) * (frequency - 1)

    @cached_property
    def d_shaft(self) -> Floats:
        slopes = self._machines.ra * self.d_current_squared
        slopes[0] += 1
        return slopes

    @cached_property
    def d_current_squared(self) -> Floats:
        return 2 * np.array([self.p / self._vm2, self.q / self._vm2, -self.current_squared / self.vm])

    @cached_property
    def d_field(self) -> Floats:
        machines = self._machines
        slopes: Floats = self._scale * (self._dm(machines.terms[0]) + self._direct * self._d_log_scale)
        if len(at := machines.inverters):
            slopes[:, at] = np.outer([0, 1, 0], 1 / machines.size[at])
        if machines.excitation:
            slopes[:, machines.excitation.units] = self._recorded_slopes[0, :3]
        return slopes

    @cached_property
    def d_vref(self) -> Floats:
        machines, regulated = self._machines, self.d_field / self._machines.ka
        regulated[2] += 1
        one = np.ones(len(self.p))
        if machines.excitation:
            regulated[:, machines.excitation.units] = self._recorded_slopes[1, :3]
        return np.where(machines.regulates, regulated, [-machines.mvar_per_mw, one, 0 * one])

    @cached_property
    def to_frequency(self) -> Floats:
        """The slopes of `field` and `vref`, for exciters that the shaft drives."""
        slopes = np.zeros((2, len(self.p)))
        if recorded := self._machines.excitation:
            slopes[:, recorded.units] = self._recorded_slopes[:, 3]
        return slopes

    @cached_property
    def _recorded_slopes(self) -> Floats:
        assert self._machines.excitation
        return self._machines.excitation.slopes(self._point)

    def hessian(
        self, on_shaft: Floats, on_field: Floats, on_vref: Floats, on_current: Floats | float = 0.0
    ) -> Floats:
        """3 by 3 by units: the second derivatives of the weighted sum."""
        machines, vm, log = self._machines, self.vm, self._d_log_scale
        direct, quadrature = self._dm(machines.terms[0]), self._dm(machines.terms[1]) / self._quadrature
        second_log = (quadrature[:, None] * quadrature - self._ddm(machines.terms[1]) / self._quadrature) / 2
        second_log[2, 2] += 1 / self._vm2
        field = self._ddm(machines.terms[0]) + direct[:, None] * log + log[:, None] * direct
        field += self._direct * (log[:, None] * log + second_log)
        twice, none = 2 / self._vm2, np.zeros(len(vm))
        with_p, with_q = -2 * twice * self.p / vm, -2 * twice * self.q / vm
        current = np.array(
            [
                [twice, none, with_p],
                [none, twice, with_q],
                [with_p, with_q, 6 * self.current_squared / self._vm2],
            ]
        )
        field *= (on_field + on_vref * machines.regulates / machines.ka) * self._scale * ~machines.is_inverter
        if recorded := machines.excitation:
            at, (of_field, of_vref) = recorded.units, recorded.curvatures(self._point)
            field[..., at] = on_field[at] * of_field + on_vref[at] * of_vref
        total: Floats = field + (on_shaft * machines.ra + on_current) * current
        return total

    @cached_property
    def _d_log_scale(self) -> Floats:
        log: Floats = self._dm(self._machines.terms[1]) / (-2 * self._quadrature)
        log[2] -= 1 / self.vm
        return log

    def _m(self, terms: Floats) -> Floats:
        on_p, on_q, on_square = terms
        m: Floats = self._vm2 * (self._vm2 + on_p * self.p + on_q * self.q) + on_square * self._square
        return m

    def _dm(self, terms: Floats) -> Floats:
        (on_p, on_q, on_square), vm2 = terms, self._vm2
        to_vm = 2 * self.vm * (2 * vm2 + on_p * self.p + on_q * self.q)
        return np.array([vm2 * on_p + 2 * on_square * self.p, vm2 * on_q + 2 * on_square * self.q, to_vm])

    def _ddm(self, terms: Floats) -> Floats:
        (on_p, on_q, on_square), twice_vm = terms, 2 * self.vm
        own, none = 2 * on_square, np.zeros(len(self.p))
        with_p, with_q = twice_vm * on_p, twice_vm * on_q
        to_vm = 12 * self._vm2 + 2 * (on_p * self.p + on_q * self.q)
        return np.array([[own, none, with_p], [none, own, with_q], [with_p, with_q, to_vm]])
