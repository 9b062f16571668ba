"""What loads and inverters inject in the time domain. Per unit.

Both follow voltage with a short lag, so that at any instant the network is linear and has one solution.
Below `LOW_VOLTAGE` they no longer make up for a sag: nothing can hold its power through a fault.
"""

import numpy as np

from gridclear.arrays import Flags, Floats, Ints
from gridclear.dynamics.current_limit import within_limit
from gridclear.dynamics.diagram.diagram import Diagram
from gridclear.dynamics.diagram.signals import Signal, Value, clip, merged, where
from gridclear.dynamics.machines import Machines
from gridclear.dynamics.plant import Conditions, Plant
from gridclear.dynamics.synchronous_units import BusSignals

LOW_VOLTAGE = 0.7
LOAD_SECONDS = 0.002
CURRENT_SECONDS = 0.02  # the lag of an inverter's current control
ROCOF_SECONDS = 0.05  # and that of the RoCoF which it measures for synthetic inertia


def current_of(buses: BusSignals, at: Ints, p_per_square: Value, q_per_square: Value) -> tuple[Value, Value]:
    """The real and imaginary current of these powers over vm^2."""
    real, imaginary = buses.real[at], buses.imaginary[at]
    return p_per_square * real + q_per_square * imaginary, p_per_square * imaginary - q_per_square * real


def load_admittances(
    diagram: Diagram, plant: Plant, conditions: Conditions, buses: BusSignals, at: Ints, held: Floats
) -> tuple[list[Value], list[Value]]:
    """P and Q over vm^2 at these buses: of their load, and of `held`, which is more of constant power."""
    model, filed_vm = plant.loads, np.where(plant.start.live, plant.start.vm, 1.0)[at]
    nominal, rested, found = conditions.load[:, at], conditions.rested, []
    recovered, held = nominal * conditions.recovered[:, at], held[:, at]
    is_impedance = (model.exponent == 2).all() and not model.recovers and not held.any()
    measured = diagram.blocks("load", at).lag(buses.vm[at], 0.0 if is_impedance else LOAD_SECONDS)
    vm = 1.0 if is_impedance else clip(measured, np.minimum(LOW_VOLTAGE, filed_vm))
    powers: dict[float, Value] = {2.0: 1.0}

    def term(power: Value, exponent: float) -> Value:
        """Of `power (vm / filed_vm)^exponent`."""
        if not isinstance(power, Signal) and not power.any():
            return power
        if exponent not in powers:
            powers[exponent] = vm ** (exponent - 2)
        return power / filed_vm**exponent * powers[exponent]

    for kind in range(2):
        prompt = nominal[kind] * (1 - rested)
        if by_frequency := model.per_frequency[kind, 0]:
            prompt = prompt + nominal[kind] * by_frequency * buses.speed[at]
        at_rest = term(nominal[kind] * rested, model.rested_exponent[kind, 0])
        found.append(term(prompt, model.exponent[kind, 0]) + at_rest + term(recovered[kind], 0))
    return found, [term(power, 0) for power in held]


def inverter_currents(
    diagram: Diagram,
    machines: Machines,
    running: Flags,
    bus: Ints,
    buses: BusSignals,
    power: Value,
    vref: Floats,
) -> tuple[Value, Value]:
    """By unit. `power` is what their governors, if any, ask."""
    if not len(at := np.flatnonzero(running)):
        return np.zeros(len(running)), np.zeros(len(running))
    b, size, measured = diagram.blocks("inverter", at), machines.size[at], buses.vm[bus[at]]
    vm, regulates = clip(measured, LOW_VOLTAGE), machines.regulates[at]
    asked = power[at] - b.washout(buses.speed[bus[at]], 2 * machines.h[at], ROCOF_SECONDS)
    active, room = within_limit(asked / vm, machines.imax[at], measured)
    limits = (np.where(regulates, limit[at], 0) for limit in (machines.vrmin, machines.vrmax))
    regulated = size * b.lag(machines.ka[at] * (vref[at] - measured), machines.te[at] * regulates, *limits)
    mvar = where(regulates, regulated, vref[at] + machines.mvar_per_mw[at] * asked)
    reactive = clip(mvar / vm, -room, room)
    ordered = current_of(buses, bus[at], active / vm, reactive / vm)
    real, imaginary = (size * b.lag(each / size, CURRENT_SECONDS) for each in ordered)
    return merged(len(running), [(at, real)]), merged(len(running), [(at, imaginary)])
