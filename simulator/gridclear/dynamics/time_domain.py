"""A grid in motion: rotors, fluxes, exciters and governors on the AC network, from one change to the next."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridclear.arrays import Floats, Ints
from gridclear.dynamics.diagram.diagram import Carried
from gridclear.dynamics.diagram.signals import Value
from gridclear.dynamics.grid_diagram import GridDiagram
from gridclear.dynamics.plant import Conditions, Equilibrium, Plant
from gridclear.dynamics.turbines import Orders
from gridclear.solvers.radau import Radau

TOLERANCE, FIRST_STEP = 1e-3, 0.0125
LONGEST_STEP = 0.8
"""Seconds. In longer steps, the method would damp a swing between areas that ought to grow."""


class Samples(NamedTuple):
    """The last axis is time. Speeds are deviations from nominal, and angles are in radians."""

    seconds: Floats
    unknowns: Floats
    island_speed: Floats  # by each of the diagram's `islands`
    speed: Floats  # by rotor
    angle: Floats  # by rotor, from its island's centre of inertia
    drift: Floats  # the same, less what it was at the start
    vm: Floats  # by live bus

    def first(self, count: int) -> "Samples":
        return Samples(*(values[..., :count] for values in self))


class TimeDomain:
    """It starts at `rest`, the equilibrium of `conditions`. `change` must be called before it can move."""

    def __init__(
        self, plant: Plant, conditions: Conditions, rest: Equilibrium, energy: Floats, seconds: float
    ) -> None:
        self._plant, self._rest, self._energy, self.seconds = plant, rest, energy, seconds
        self.grid = GridDiagram(plant, conditions, rest, energy, np.zeros(len(rest.vm)))
        self._carried: Carried = self.grid.diagram.at_start()
        self._first_angle = np.full(len(conditions.online), np.nan)
        self.now, self.z = rest, np.zeros(0)

    def change(self, conditions: Conditions, faults: Value) -> bool:
        """Go on under these conditions. False if the network then has no solution."""
        carried = [self.grid.equations.carried(self.z) if len(self.z) else self._carried]
        if (conditions.online & ~self.grid.running & self.now.live[conditions.network.units.bus]).any():
            carried.insert(0, self._synchronised(conditions))
        self.grid = grid = GridDiagram(self._plant, conditions, self._rest, self._energy, faults)
        self.z = grid.equations.resumed(*carried)
        known = np.where(grid.running, self._first_angle, np.nan)
        known[grid.rotors] = np.where(
            np.isnan(known[grid.rotors]), self.z[grid.rows["angle"]], known[grid.rotors]
        )
        self._first_angle = known
        self._integrator = Radau(grid.equations, self.seconds, self.z, TOLERANCE, FIRST_STEP, LONGEST_STEP)
        if not self._integrator.solve_algebraic():
            return False
        self.move_to(self.seconds, self._integrator.z)
        return True

    def ahead(self, seconds: Floats) -> Samples:
        """At these times, or at those before the network loses its solution."""
        z = self._integrator.at(seconds)
        rows, angle = self.grid.rows, z[self.grid.rows["angle"]]
        drift = angle - self._first_angle[self.grid.rotors, None]
        vm = np.hypot(z[rows["real"]], z[rows["imaginary"]])
        speeds = z[rows["island"]], z[rows["speed"]]
        return Samples(
            seconds[: z.shape[1]], z, *speeds, self._from_centre(angle), self._from_centre(drift), vm
        )

    def move_to(self, seconds: float, z: Floats) -> None:
        """Make one of the samples the present. If it is not the last, only `change` may follow."""
        self.seconds, self.z, self.now = seconds, z, self.grid.state(z)

    def out_of_step(self, drift: Floats, island: int) -> Ints:
        """The units on the lighter side of the widest gap between the island's rotors."""
        grid, members = self.grid, np.flatnonzero(self.grid.island_of_rotor == island)
        ranked = members[np.argsort(drift[members])]
        behind, ahead = np.split(ranked, [np.diff(drift[ranked]).argmax() + 1])
        units: Ints = np.sort(grid.rotors[ahead if grid.weight[ahead].sum() <= 0.5 else behind])
        return units

    def _from_centre(self, angle: Floats) -> Floats:
        grid = self.grid
        weights = grid.weight * (grid.island_of_rotor == np.arange(len(grid.islands))[:, None])
        relative: Floats = angle - (weights @ angle)[grid.island_of_rotor]
        return relative

    def _synchronised(self, conditions: Conditions) -> Carried:
        """The states of all units as they would come online now: in step with their bus, and at no load."""
        bus = conditions.network.units.bus
        idle, count = np.zeros(self.now.output.shape), len(conditions.pgs)
        orders = Orders(conditions.pgs, conditions.min_shaft, conditions.max_shaft, self._energy).idling(
            np.ones(count, bool)
        )
        vref = self._plant.machines.at(idle[0], idle[1], self.now.vm[bus], self.now.frequency[bus]).vref
        unloaded = replace(conditions, pgs=orders.pgs, min_shaft=orders.low, max_shaft=orders.high, vref=vref)
        rest = replace(self.now, output=idle)
        return GridDiagram(self._plant, unloaded, rest, self._energy, 0 * rest.vm).diagram.at_start()
