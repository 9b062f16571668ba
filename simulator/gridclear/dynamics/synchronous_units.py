"""Machines with their rotors, exciters and stabilisers, in the time domain. Signals are by unit. Per unit.

    2 h d(speed)/dt = shaft power - air-gap power
    d(angle)/dt = nominal (speed - the island's)

So angles are in a frame that turns with the island's centre of inertia, where a grid at rest stands still
at any frequency.
"""

from typing import NamedTuple

import numpy as np

from gridclear.arrays import Flags, Floats
from gridclear.dynamics.diagram.diagram import Diagram
from gridclear.dynamics.diagram.signals import Signal, Value, merged, sin, where
from gridclear.dynamics.machines import Machines, Operation
from gridclear.dynamics.models.contracts import (
    ExciterInputs,
    ExciterModel,
    Group,
    MachineModel,
    StabiliserInputs,
    StabiliserModel,
    Stator,
    Windings,
    among,
)
from gridclear.dynamics.plant import Plant

LEAST_H, SLIP_DAMPING = 1e-4, 10.0
"""On its own size. A rotor with less inertia is drawn toward the island's speed, or it would ring."""
TRIM_GAIN = 0.05
"""How fast a limiter or a Mvar controller moves Vref: a second, for an error of the unit's size."""
TRANSDUCER_SECONDS = 0.02  # of a stabiliser's bus frequency, or rate of change of voltage


class BusSignals(NamedTuple):
    real: Signal
    imaginary: Signal
    vm: Signal
    speed: Signal  # of the island's centre of inertia, less nominal


def rotor_inertia(machines: Machines) -> Floats:
    return np.maximum(machines.h, LEAST_H * machines.size)


class SynchronousUnits:
    """`rest` and `phasor`, the terminal's voltage, are where they start."""

    def __init__(
        self,
        diagram: Diagram,
        plant: Plant,
        running: Flags,
        buses: BusSignals,
        speed: Signal,
        shaft: Value,
        vref: Floats,
        rest: Operation,
        phasor: Value,
    ) -> None:
        self._diagram, self._plant, self._buses, self._speed, self._shaft = (
            diagram,
            plant,
            buses,
            speed,
            shaft,
        )
        self._machines = machines = plant.machines
        self._bus, self._rest, self._phasor = plant.filed.network.units.bus, rest, phasor
        count, groups = len(running), among(machines.models.machines, running)
        self._efd_at_rest, self._fields = np.zeros(count), list[tuple[Value, Value]]()
        drawn = [(group.units, self._machine(group)) for group in groups]
        self.angle, self._vd, self._vq, self._id, self._iq, self._ifd, real, imaginary, self._airgap = (
            merged(count, [(at, signals[index]) for at, signals in drawn]) for index in range(9)
        )
        self.current = real, imaginary
        """Into its bus."""
        stabilisers = among(machines.models.stabilisers, running)
        self._stabiliser = merged(count, [(group.units, self._stabilise(group)) for group in stabilisers])
        self._set_point = self._trimmed(running, vref)
        efd = merged(
            count, [(group.units, self._excite(group)) for group in among(machines.models.exciters, running)]
        )
        for group, (blocks, field) in zip(groups, self._fields, strict=True):
            blocks.drive(field, efd[group.units])

    def _machine(self, group: Group[MachineModel]) -> tuple[Value, ...]:
        diagram, at, p, machines, buses = self._diagram, group.units, group.p, self._machines, self._buses
        size, bus, phasor = machines.size[at], self._bus[at], self._phasor[at]
        current = np.conj((self._rest.p[at] + 1j * self._rest.q[at]) / phasor) / size
        q_axis, self._efd_at_rest[at] = group.model.at_rest(p, phasor, current)
        angle = diagram.unknown((group.model.name, 0), at, np.angle(q_axis), 1.0)
        sine, cosine = sin(angle), sin(angle + np.pi / 2)
        real, imaginary, on_axes = buses.real[bus], buses.imaginary[bus], 1j * current / q_axis
        vd, vq = real * sine - imaginary * cosine, real * cosine + imaginary * sine
        blocks = diagram.blocks(group.model.name, at)
        windings: Windings = group.model.windings(blocks, p, Stator(vd, vq, on_axes.real, on_axes.imag))
        i_d, i_q, ifd, field = windings
        self._fields.append((blocks, field))

        airgap = size * ((vd + p.RA * i_d) * i_d + (vq + p.RA * i_q) * i_q)
        slip = self._speed[at] - buses.speed[bus]
        drag = np.where(machines.h[at] < LEAST_H * size, SLIP_DAMPING * size, machines.slip_damping[at])
        diagram.drive(angle, 2 * np.pi * self._plant.nominal_hz * slip)
        diagram.drive(self._speed[at], self._shaft[at] - airgap - drag * slip)
        injected = size * (i_d * sine + i_q * cosine), size * (i_q * sine - i_d * cosine)
        return angle, vd, vq, i_d, i_q, ifd, *injected, airgap

    def _trimmed(self, running: Flags, vref: Floats) -> Value:
        """An integrator adds to Vref: to keep Mvar above a limit, or to hold them without a regulator."""
        machines, rest = self._machines, self._rest
        holds_mvar = ~machines.regulates
        set_point = np.where(holds_mvar, 1.0, vref)
        if not len(at := np.flatnonzero(running & (holds_mvar | np.isfinite(machines.min_q)))):
            return set_point
        needed = np.where(holds_mvar, rest.vm + rest.field / machines.ka, rest.vref) - set_point
        start = np.where(holds_mvar | (rest.q < machines.min_q + 1e-6), needed, 0)[at]
        blocks, size = self._diagram.blocks("trim", at), machines.size[at]
        trim = blocks.state(start, 1 / TRIM_GAIN, low=np.where(holds_mvar[at], -np.inf, 0))
        target = (
            np.where(holds_mvar, vref, machines.min_q)[at]
            + (machines.mvar_per_mw * holds_mvar)[at] * self._airgap[at]
        )
        blocks.drive(trim, target / size - (self._vq[at] * self._id[at] - self._vd[at] * self._iq[at]))
        return set_point + merged(len(running), [(at, trim)])

    def _excite(self, group: Group[ExciterModel]) -> Value:
        at, machines = group.units, self._machines
        blocks, vm = self._diagram.blocks(group.model.name, at, group.widened), self._buses.vm[self._bus[at]]
        has_regulator, stabiliser = (machines.holds_voltage | ~machines.regulates)[at], self._stabiliser[at]

        def error(_: Value, lag: Value) -> Value:
            return self._set_point[at] + stabiliser - blocks.lag(vm * has_regulator, lag)

        voltage, current = (self._vd[at], self._vq[at]), (self._id[at], self._iq[at])
        inputs = ExciterInputs(
            self._efd_at_rest[at], self._ifd[at], vm, voltage, current, 1 + self._speed[at], stabiliser, error
        )
        return group.model.field_voltage(blocks, group.p, inputs)

    def _stabilise(self, group: Group[StabiliserModel]) -> Value:
        at, buses, size = group.units, self._buses, self._machines.size[group.units]
        blocks, own_bus = self._diagram.blocks(group.model.name, at), self._bus[at]

        def signal(code: Floats, remote: Floats) -> Value:
            bus = np.where(remote < 0, own_bus, remote).astype(np.int64)
            real, imaginary, vm = buses.real[bus], buses.imaginary[bus], buses.vm[bus]
            d_real, d_imaginary, d_vm = (
                blocks.washout(each, 1.0 * (code == wanted), TRANSDUCER_SECONDS)
                for each, wanted in ((real, 2), (imaginary, 2), (vm, 6))
            )
            choices = {1: self._speed[at], 3: self._airgap[at] / size, 5: vm, 6: d_vm}
            choices[4] = (self._shaft[at] - self._airgap[at]) / size
            if (code == 2).any():
                turning = (real * d_imaginary - imaginary * d_real) / (vm * vm + 1e-6)
                choices[2] = buses.speed[bus] + turning / (2 * np.pi * self._plant.nominal_hz)
            chosen = np.zeros(len(at))
            for wanted, value in choices.items():
                chosen = where(code == wanted, value, chosen)
            return chosen

        inputs = StabiliserInputs(signal, buses.vm[own_bus], self._plant.start.vm[own_bus])
        return group.model.output(blocks, group.p, inputs)
