"""The first seconds after a disturbance, with one frequency for all machines of an island. Per unit.

    2 sum(h) d(speed)/dt = sum(shaft power) - demand - load_damping speed

`speed` is the deviation from nominal. Shaft power is that of the time domain: the same governors and damping.
"""

import numpy as np

from gridclear.arrays import Flags, Floats
from gridclear.dynamics.diagram.diagram import Carried, Diagram
from gridclear.dynamics.diagram.equations import Equations
from gridclear.dynamics.machines import Machines
from gridclear.dynamics.turbines import SPEED_SCALE, Orders, shaft_power
from gridclear.solvers.radau import Radau

SAMPLE_SECONDS = 0.05
FARTHEST_FOLLOWED = 0.2
"""Per unit from nominal. No machine stays on beyond it, so a trace ends there."""
TOLERANCE, FIRST_STEP, LONGEST_STEP = 1e-5, 0.1, 6.4
SCREENING_TOLERANCE = 1e-3  # which keeps a nadir to about 0.1 % of its depth


class Swing:
    """One island, from time 0. Its governors go on from `carried`, or else start at rest at `speed`."""

    def __init__(
        self,
        machines: Machines,
        running: Flags,
        orders: Orders,
        demand: float,
        load_damping: float,
        speed: float = 0.0,
        carried: tuple[Carried, ...] = (),
        tolerance: float = TOLERANCE,
    ) -> None:
        diagram, inertia = Diagram(), 2 * float(machines.h @ running)
        deviation = diagram.unknown(("island", 0), np.zeros(1, np.int64), speed, inertia, scale=SPEED_SCALE)
        by_unit = deviation[np.zeros(len(running), np.int64)]
        diagram.drive(by_unit, shaft_power(diagram, machines, running, orders, by_unit))
        diagram.drive(deviation, -demand - load_damping * deviation)
        self._equations = equations = Equations(diagram)
        start = equations.resumed(*carried)
        start[0] = speed
        self._integrator = integrator = Radau(equations, 0.0, start, tolerance, FIRST_STEP, LONGEST_STEP)
        if not equations.mass.all():
            integrator.solve_algebraic()
        self.rate = float(equations.rates(integrator.z[:, None])[0, 0]) / inertia

    def follow(self, seconds: Floats) -> Floats:
        """A column of states for each time, whose first row is speed, until that is too far from nominal."""
        states = self._integrator.at(seconds, lambda z: abs(z[0]) > FARTHEST_FOLLOWED)
        if states.shape[1] < len(seconds):
            states = np.column_stack([states, self._integrator.z])
        if (beyond := np.abs(states[0]) >= FARTHEST_FOLLOWED).any():
            states = states[:, : beyond.argmax() + 1]
        states[0] = states[0].clip(-FARTHEST_FOLLOWED, FARTHEST_FOLLOWED)
        return states

    def carried(self, state: Floats) -> Carried:
        return self._equations.carried(state)


def sample_times(seconds: float) -> Floats:
    return np.arange(int(seconds / SAMPLE_SECONDS + 1e-6) + 1, dtype=np.float64) * SAMPLE_SECONDS


def governors_at_rest(machines: Machines, orders: Orders, speed: Floats) -> Carried:
    diagram = Diagram()
    shaft_power(diagram, machines, np.ones(len(speed), bool), orders, speed)
    return diagram.at_start()
