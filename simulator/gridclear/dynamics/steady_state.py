"""The steady state's unknowns and the terms of its equations, which Newton's method and EOPT share.

The state is [angles, magnitudes, magnitudes behind tap changers, units' P, units' Q, islands' frequency].
"""

from functools import cached_property

import numpy as np

from gridclear.arrays import Flags, Floats, Ints
from gridclear.dynamics.plant import Conditions, Equilibrium, Plant
from gridclear.network.branch_power import AcEquations
from gridclear.network.tables import Network


def link_withdrawal(network: Network, conditions: Conditions, live: Flags) -> Floats:
    """P and Q by bus. A DC line holds its power for as long as both of its ends are live."""
    links, base, taken = network.links, network.base_mva, np.zeros((2, len(live)))
    if len(links):
        on, sent = links.in_service & live[links.from_bus] & live[links.to_bus], conditions.link_p
        ends = np.array([links.from_bus, links.to_bus])
        np.add.at(taken[0], ends, np.array([sent, links.loss_mw(sent * base) / base - sent]) * on)
        np.add.at(taken[1], ends, -conditions.link_q * on)
    return taken


class SteadyEquations:
    """For one network. The arrays named after parts of the state hold their positions in it."""

    def __init__(self, network: Network, plant: Plant) -> None:
        self.network, self.plant = network, plant
        self.branches = AcEquations(network, plant.taps.branch)
        buses, units = len(network.buses), len(network.units)
        sizes = buses, buses, len(plant.taps), units, units, int(network.island.max()) + 1
        self.size = sum(sizes)
        self.va, self.vm, self.behind, self.p, self.q, self.frequency = np.split(
            np.arange(self.size), np.cumsum(sizes)[:-1]
        )
        self.terminal: Ints = np.array([self.p, self.q, self.vm[network.units.bus]])
        self.bus_frequency: Ints = self.frequency[network.island]
        self.unit_frequency: Ints = self.bus_frequency[network.units.bus]
        self.tap_variables: Ints = np.array(
            [self.vm[network.branches.from_bus[plant.taps.branch]], self.behind, self.vm[plant.taps.bus]]
        )
        self.starting_vm = np.where(plant.start.live, plant.start.vm, 1.0)

    def state(self, near: Equilibrium, live: Flags, running: Flags) -> Floats:
        """A state to start from. A bus that was dark takes its filed voltage."""
        x, was_live = np.ones(self.size), near.live
        x[self.va] = np.where(was_live, near.va_rad, self.plant.start.va_rad) * live
        x[self.vm] = np.where(was_live, near.vm, self.starting_vm) * live
        x[self.behind] = x[self.tap_variables[0]] / near.ratio
        x[self.terminal[:2]] = near.output * running
        x[self.bus_frequency[was_live]] = near.frequency[was_live]
        return x

    def taps_in_use(self, live: Flags) -> Flags:
        taps = self.plant.taps
        used: Flags = self.network.branches.in_service[taps.branch] & live[taps.bus]
        return used

    def tap_rows(self, holding: Flags, ratio: Floats) -> tuple[Floats, Floats]:
        """Slopes to `tap_variables`, and right-hand sides: each holds its bus's voltage, or else `ratio`."""
        return np.array([~holding, -ratio * ~holding, holding], float), self.plant.taps.vm * holding

    def link_withdrawal(self, conditions: Conditions, live: Flags) -> Floats:
        return link_withdrawal(self.network, conditions, live)

    def at(self, x: Floats, conditions: Conditions) -> "SteadyPoint":
        return SteadyPoint(self, x, conditions)


class SteadyPoint:
    """Branches, machines and loads at one state. Load and its derivatives are by kind of power and bus."""

    def __init__(self, equations: SteadyEquations, x: Floats, conditions: Conditions) -> None:
        self.equations, self.x, self._conditions = equations, x, conditions
        self.power = equations.branches.at(x[equations.va], vm := x[equations.vm], x[equations.behind])
        p, q, terminal_vm = x[equations.terminal]
        self.machines = equations.plant.machines.at(p, q, terminal_vm, x[equations.unit_frequency])
        self._model = model = equations.plant.loads
        self._nominal, self._vm = conditions.load * (vm > 0), np.where(vm > 0, vm, 1.0)
        self.load: Floats = self._nominal
        self._prompt = self._rested = self._by_frequency = np.zeros(self.load.shape)
        if not model.is_constant:
            relative = self._vm / equations.starting_vm
            prompt = self._nominal * relative**model.exponent
            self._by_frequency = prompt * model.per_frequency
            self._prompt = prompt * (1 - conditions.rested)
            self._prompt += self._by_frequency * (x[equations.bus_frequency] - 1)
            self._rested = conditions.rested * self._nominal * relative**model.rested_exponent
            self.load = self._prompt + self._rested + self._nominal * conditions.recovered

    @cached_property
    def d_load(self) -> Floats:
        """To the bus's magnitude, then to its frequency."""
        model = self._model
        to_vm = (model.exponent * self._prompt + model.rested_exponent * self._rested) / self._vm
        return np.array([to_vm, self._by_frequency])

    def load_hessian(self, weights: Floats) -> tuple[Floats, Floats]:
        """By bus: second derivatives of the weighted load, to vm twice, and to vm and frequency."""
        prompt, rested = self._model.exponent, self._model.rested_exponent
        twice = prompt * (prompt - 1) * self._prompt + rested * (rested - 1) * self._rested
        mixed = prompt * self._by_frequency
        return (weights * twice).sum(axis=0) / self._vm**2, (weights * mixed).sum(axis=0) / self._vm

    def equilibrium(self, pgs: Floats) -> Equilibrium:
        equations, x, power = self.equations, self.x, self.power
        before, behind, _ = x[equations.tap_variables]
        return Equilibrium(
            vm=power.vm,
            va_rad=power.va_rad,
            frequency=x[equations.bus_frequency] * (power.vm > 0),
            output=x[equations.terminal[:2]],
            shaft=self.machines.shaft,
            pgs=pgs,
            load=self.load,
            flow=np.array([power.p, power.q]),
            ratio=np.divide(before, behind, out=self._conditions.ratio.copy(), where=behind > 0),
        )
