"""The whole grid as one system of differential and algebraic equations (Song and Dosano, 2007). Per unit.

The algebraic unknowns are each live bus's voltage, whose currents must balance, and each island's speed,
which is that of its centre of inertia.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from gridclear.arrays import Flags, Floats, Ints
from gridclear.dynamics.diagram.diagram import Diagram
from gridclear.dynamics.diagram.equations import Equations
from gridclear.dynamics.diagram.signals import Value, hypot, merged, where
from gridclear.dynamics.injections import current_of, inverter_currents, load_admittances
from gridclear.dynamics.plant import Conditions, Equilibrium, Plant
from gridclear.dynamics.steady_state import link_withdrawal
from gridclear.dynamics.synchronous_units import BusSignals, SynchronousUnits, rotor_inertia
from gridclear.dynamics.turbines import SPEED_SCALE, Orders, shaft_power
from gridclear.network.branch_power import AcEquations

LEAST_VM = 1e-9  # 0 means dark


class GridDiagram:
    """Its states start at `rest`, where they stay if that is an equilibrium of `conditions`.

    `faults` is an admittance by bus, and `energy` is as in `Orders`.
    """

    def __init__(
        self, plant: Plant, conditions: Conditions, rest: Equilibrium, energy: Floats, faults: Value
    ) -> None:
        self._plant, self.conditions, self.diagram = plant, conditions, Diagram()
        network, machines, diagram = conditions.network, plant.machines, self.diagram
        units, self.live = network.units, plant.energised(conditions)
        self.running: Flags = conditions.online & self.live[units.bus]
        rotates = self.running & ~units.is_load & ~machines.is_inverter
        self.rotors: Ints = np.flatnonzero(rotates)
        self.islands, self.island_of_rotor = np.unique(
            network.island[units.bus[rotates]], return_inverse=True
        )
        phasor = np.where(rest.live, rest.vm, 1.0) * np.exp(1j * rest.va_rad)
        deviation = np.where(rest.live, rest.frequency - 1, 0)
        self._buses = buses = self._draw_buses(phasor, deviation)

        inertia = rotor_inertia(machines)[rotates]
        self.weight: Floats = inertia / np.bincount(self.island_of_rotor, inertia)[self.island_of_rotor]
        self._speed = diagram.unknown(
            ("rotor", 0), self.rotors, deviation[units.bus[rotates]], 2 * inertia, scale=SPEED_SCALE
        )
        centre = self._centre[self.island_of_rotor]
        diagram.drive(centre, self.weight * (self._speed - centre))
        speed = where(rotates, merged(len(units), [(self.rotors, self._speed)]), buses.speed[units.bus])
        orders = Orders(conditions.pgs, conditions.min_shaft, conditions.max_shaft, energy)
        self._shaft = shaft = shaft_power(diagram, machines, self.running, orders, speed)
        at_rest = machines.at(rest.output[0], rest.output[1], rest.vm[units.bus], rest.frequency[units.bus])
        synchronous = SynchronousUnits(
            diagram, plant, rotates, buses, speed, shaft, conditions.vref, at_rest, phasor[units.bus]
        )
        self._angle = synchronous.angle[self.rotors]
        inverters = self.running & machines.is_inverter
        of_inverters = inverter_currents(
            diagram, machines, inverters, units.bus, buses, shaft, conditions.vref
        )
        self._current = [
            first + second for first, second in zip(synchronous.current, of_inverters, strict=True)
        ]
        sources = np.flatnonzero(rotates | inverters)
        self._inject(units.bus[sources], *(each[sources] for each in self._current))
        self._draw_loads()
        self._draw_branches(faults)

    @cached_property
    def equations(self) -> Equations:
        return Equations(self.diagram)

    @cached_property
    def rows(self) -> dict[str, Ints]:
        """Of the unknowns: speeds by island and by rotor, angles by rotor, and voltages by live bus."""
        live = np.flatnonzero(self.live)
        unknowns = {"island": self._centre, "speed": self._speed, "angle": self._angle}
        unknowns |= {"real": self._buses.real[live], "imaginary": self._buses.imaginary[live]}
        return {name: self.equations.rows(unknown) for name, unknown in unknowns.items()}

    def state(self, z: Floats) -> Equilibrium:
        """One instant, in the form of an equilibrium."""
        conditions, network, live = self.conditions, self.conditions.network, self.live
        by_bus, by_unit = (
            reader @ values for values in [self.equations.variables(z)] for reader in self._readers
        )
        (real, imaginary, speed, *admittance), (i_real, i_imaginary, shaft) = (
            by_bus.reshape(5, -1),
            by_unit.reshape(3, -1),
        )
        phasor, vm = real + 1j * imaginary, np.hypot(real, imaginary).clip(LEAST_VM) * live
        power = phasor[network.units.bus] * (i_real - 1j * i_imaginary)
        flows = self._branches.at(np.angle(phasor), vm)
        return Equilibrium(
            vm=vm,
            va_rad=flows.va_rad,
            frequency=(1 + speed) * live,
            output=np.array([power.real, power.imag]) + self._bid,
            shaft=shaft,
            pgs=conditions.pgs,
            load=np.array(admittance) * vm**2,
            flow=np.array([flows.p, flows.q]),
            ratio=conditions.ratio,
        )

    @cached_property
    def _readers(self) -> list[Value]:
        buses, reader = self._buses, self.equations.reader
        return [
            reader([buses.real, buses.imaginary, buses.speed, *self._admittance], len(self.live)),
            reader([*self._current, self._shaft], len(self.running)),
        ]

    def _draw_buses(self, phasor: Value, deviation: Floats) -> BusSignals:
        network, diagram, at = self.conditions.network, self.diagram, np.flatnonzero(self.live)
        first_bus = np.unique(network.island, return_index=True)[1][self.islands]
        self._centre = diagram.unknown(("island", 0), first_bus, deviation[first_bus], scale=SPEED_SCALE)
        real, imaginary = (
            diagram.unknown(("bus", 0), at, phasor.real[at]),
            diagram.unknown(("bus", 1), at, phasor.imag[at]),
        )
        speed = self._centre[np.searchsorted(self.islands, network.island[at])]
        return BusSignals(
            *(merged(len(phasor), [(at, each)]) for each in (real, imaginary, hypot(real, imaginary), speed))
        )

    def _inject(self, bus: Ints, real: Value, imaginary: Value) -> None:
        """Each part of a current is in the row of the other part of voltage, which moves it most."""
        self.diagram.drive(self._buses.imaginary[bus], real)
        self.diagram.drive(self._buses.real[bus], imaginary)

    def _draw_loads(self) -> None:
        """Bidding loads and DC lines hold their power."""
        conditions, units, count = self.conditions, self.conditions.network.units, len(self.live)
        p = conditions.pgs.clip(conditions.min_shaft, conditions.max_shaft)
        self._bid = np.array([p, conditions.vref + units.mvar_per_mw * p]) * (self.running & units.is_load)
        held = link_withdrawal(conditions.network, conditions, self.live)
        held -= np.array([np.bincount(units.bus, each, count) for each in self._bid])
        at = np.flatnonzero(self.live & (conditions.load.any(axis=0) | held.any(axis=0)))
        own, more = load_admittances(self.diagram, self._plant, conditions, self._buses, at, held)
        self._admittance = [merged(count, [(at, each)]) for each in own]
        self._inject(at, *current_of(self._buses, at, -own[0] - more[0], -own[1] - more[1]))

    def _draw_branches(self, faults: Value) -> None:
        network, tap = self.conditions.network, self.conditions.network.branches.tap.copy()
        tap[self._plant.taps.branch] = self.conditions.ratio
        self._branches = ends = AcEquations(replace(network, branches=replace(network.branches, tap=tap)))
        every = np.arange(len(self.live))
        row, column = (
            np.concatenate([ends.near, ends.near, every]),
            np.concatenate([ends.near, ends.far, every]),
        )
        g = np.concatenate([ends.own_g, ends.mutual_g, ends.shunt_g + faults.real])
        b = np.concatenate([ends.own_b, ends.mutual_b, ends.shunt_b + faults.imag])
        used = self.live[row]
        self._inject(row[used], *current_of(self._buses, column[used], -g[used], b[used]))
