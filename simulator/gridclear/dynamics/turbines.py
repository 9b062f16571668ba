"""All units' governors in a diagram, for the uniform-frequency model and the time domain alike. Per unit."""

from typing import NamedTuple

import numpy as np

from gridclear.arrays import Flags, Floats
from gridclear.dynamics.diagram.diagram import Diagram
from gridclear.dynamics.diagram.signals import Value, at_rest, dead_band, merged, taken
from gridclear.dynamics.machines import Machines
from gridclear.dynamics.models.contracts import GovernorInputs, among

SPEED_SCALE = 0.01
"""An error in speed matters as much as one a hundred times as large in a voltage or a power."""


class Orders(NamedTuple):
    """By unit."""

    pgs: Floats
    low: Floats
    high: Floats
    energy: Floats  # that it can still take, and give, in per unit seconds; infinite unless it is a store

    def idling(self, idle: Flags) -> "Orders":
        """With these units at no load, as they are when they come online."""
        low, high = np.where(idle, [self.low.clip(max=0), self.high.clip(0)], [self.low, self.high])
        return Orders(self.pgs * ~idle, low, high, self.energy)


def shaft_power(diagram: Diagram, machines: Machines, running: Flags, orders: Orders, speed: Value) -> Value:
    """By unit, less all damping. `speed` is the deviation from nominal, at which each starts at rest."""
    asked = orders.pgs - machines.gain * dead_band(at_rest(speed), machines.dead_band)
    power = asked.clip(orders.low, orders.high)
    held = np.flatnonzero(running & (machines.gain == 0))
    parts, largest = [(held, power[held])], np.abs(power * running).max() or 1.0
    for group in among(machines.models.governors, running):
        at = group.units
        size, own = machines.turbine[at], taken(speed, at)
        per_unit = (
            each[..., at] / size
            for each in (orders.pgs, power, orders.low, orders.high, machines.h, orders.energy)
        )
        inputs = GovernorInputs(own, dead_band(own, machines.dead_band[at]), *per_unit)
        # An error counts by its MW, so a small turbine that meets a limit does not shorten every step.
        blocks = diagram.blocks(group.model.name, at, scale=largest / size)
        parts.append((at, size * group.model.power(blocks, group.p, inputs)))
    return merged(len(running), parts) - machines.rotor_damping * running * speed
