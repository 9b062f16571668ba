"""What loads and inverters inject in the time domain. Per unit.

Each is an admittance that changes, so its current is `(conductance + j susceptance) V`. Below `LOW_VOLTAGE`
it no longer follows voltage: nothing can hold its power through a fault.
"""

import numpy as np

from gridclear.arrays import Flags, Floats, Ints
from gridclear.dynamics.current_limit import within_limit
from gridclear.dynamics.diagram.diagram import Diagram
from gridclear.dynamics.diagram.signals import Value, clip, merged, where
from gridclear.dynamics.machines import Machines
from gridclear.dynamics.plant import Conditions, Plant
from gridclear.dynamics.synchronous_units import BusSignals

LOW_VOLTAGE = 0.7
CURRENT_SECONDS = 0.02  # the lag of an inverter's current control
ROCOF_SECONDS = 0.05  # and that of the RoCoF which it measures for synthetic inertia


def current_of(buses: BusSignals, at: Ints, p_per_square: Value, q_per_square: Value) -> tuple[Value, Value]:
    """The real and imaginary current of these powers over vm^2."""
    real, imaginary = buses.real[at], buses.imaginary[at]
    return p_per_square * real + q_per_square * imaginary, p_per_square * imaginary - q_per_square * real


def least_vm(plant: Plant) -> Floats:
    """By bus: where its load turns into an impedance."""
    return np.where(plant.start.live, plant.start.vm, 1.0).clip(max=LOW_VOLTAGE)


def load_admittance(
    plant: Plant, conditions: Conditions, buses: BusSignals, at: Ints, held: Floats
) -> list[Value]:
    """P and Q over vm^2 at these buses. `held` is more load, of constant power."""
    model, filed_vm = plant.loads, np.where(plant.start.live, plant.start.vm, 1.0)[at]
    nominal, rested, found = conditions.load[:, at], conditions.rested, []
    constant = nominal * conditions.recovered[:, at] + held[:, at]
    vm = clip(buses.vm[at], least_vm(plant)[at])

    def term(power: Value, exponent: float) -> Value:
        """Of `power (vm / filed_vm)^exponent`."""
        return power / filed_vm**exponent * (1.0 if exponent == 2 else vm ** (exponent - 2))

    for kind in range(2):
        prompt = nominal[kind] * (1 - rested)
        if by_frequency := model.per_frequency[kind, 0]:
            prompt = prompt + nominal[kind] * by_frequency * buses.speed[at]
        admittance = term(prompt, model.exponent[kind, 0])
        for power, exponent in (nominal[kind] * rested, model.rested_exponent[kind, 0]), (constant[kind], 0):
            admittance = admittance + term(power, exponent) if power.any() else admittance
        found.append(admittance)
    return found


def inverter_currents(
    diagram: Diagram,
    machines: Machines,
    running: Flags,
    bus: Ints,
    buses: BusSignals,
    power: Value,
    vref: Floats,
) -> tuple[Value, Value]:
    """By unit. They follow the grid's angle at once. `power` is what their governors, if any, ask."""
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
    active, reactive = (size * b.lag(each / size, CURRENT_SECONDS) / vm for each in (active, reactive))
    real, imaginary = current_of(buses, bus[at], active, reactive)
    return merged(len(running), [(at, real)]), merged(len(running), [(at, imaginary)])
