"""The rows that machines, loads and tap changers add to those of the AC network. Per unit.

P and Q balance   also hold what voltage and frequency add to the load
governor          Pm + (frequency - 1) (1 / r + D)  (a column then subtracts the move of Pgs)
regulator         V + ke Efd / ka                   (and another that of Vref)
unit P, unit Q    the machine's P and Q             (the columns that feed its bus subtract theirs)
tap changer       its bus's voltage, or its ratio
shaft, field      Pm and ke Efd, which are bounded so that no controller is driven past its limit
current           an inverter's, squared
frequency         only where this limit may give way; else it bounds the state itself
"""

from collections.abc import Sequence

import numpy as np

from gridclear.plugin import Auction, Situation
from gridclear.toolkit import Floats, Ints, SteadyEquations, SteadyPoint
from gridclear_rules.ac.rows import GridRows


class EquilibriumRows(GridRows):
    def __init__(self, setting: Auction | Situation, steady: SteadyEquations, soft_voltages: bool) -> None:
        super().__init__(setting, steady.branches, soft_voltages)
        self.steady, self.states, units = steady, steady.size, len(steady.p)
        self.soft_islands = np.arange(len(steady.frequency) if soft_voltages else 0)
        own_equalities = 4 * units + len(steady.behind)
        self.governor, self.regulator, self.unit_p, self.unit_q, self.tap = np.split(
            self.equalities + np.arange(own_equalities), units * np.arange(1, 5)
        )
        self.flow, self.angle, self.voltage = (
            own_equalities + r for r in (self.flow, self.angle, self.voltage)
        )
        self._inverters = steady.plant.machines.inverters
        ends = np.cumsum([units, units, len(self._inverters), len(self.soft_islands)])
        self.shaft, self.field, self.current, self.frequency = np.split(
            self.count + own_equalities + np.arange(ends[-1]), ends[:-1]
        )
        self.equalities += own_equalities
        self.count += own_equalities + int(ends[-1])
        self.of_network = np.concatenate([self.p, self.q, self.flow, self.angle, self.voltage])
        self.balances = np.array([self.p, self.q])
        self._by_machine = np.array([self.governor, self.regulator, self.shaft, self.field])

    def places(self) -> tuple[list[tuple[Ints, Ints]], list[tuple[Ints, Ints]]]:
        (jacobian, hessian), steady = super().places(), self.steady
        jacobian += [
            (self.balances, np.array([steady.vm, steady.bus_frequency])[:, None]),
            (self._by_machine[:, None], steady.terminal),
            (self._by_machine, steady.unit_frequency),
            (self.current, steady.terminal[:, self._inverters]),
            (np.array([self.unit_p, self.unit_q]), steady.terminal[:2]),
            (self.tap, steady.tap_variables),
            (self.frequency, steady.frequency[self.soft_islands]),
        ]
        hessian += [
            (steady.terminal[:, None], steady.terminal),
            (steady.vm, steady.vm),
            (steady.vm, steady.bus_frequency),
            (steady.bus_frequency, steady.vm),
        ]
        return jacobian, hessian

    def all_values(self, point: SteadyPoint, nominal_load: Floats, tap_slopes: Floats) -> Floats:
        steady, machines, x, values = self.steady, point.machines, point.x, np.empty(self.count)
        values[self.of_network] = self.values(point.power)
        values[self.balances] += point.load - nominal_load
        frequency = x[steady.unit_frequency]
        turbine = machines.shaft + steady.plant.machines.damping * (frequency - 1)
        values[self._by_machine] = machines.linear_pgs(frequency), machines.vref, turbine, machines.field
        values[self.current] = machines.current_squared[self._inverters]
        values[self.unit_p], values[self.unit_q] = machines.p, machines.q
        values[self.tap] = (tap_slopes * x[steady.tap_variables]).sum(axis=0)
        values[self.frequency] = x[steady.frequency[self.soft_islands]]
        return values

    def all_jacobian(self, point: SteadyPoint, tap_slopes: Floats) -> Sequence[Floats]:
        machines, data = point.machines, self.steady.plant.machines
        return (
            *self.jacobian(point.power),
            point.d_load,
            np.array([machines.d_shaft, machines.d_vref, machines.d_shaft, machines.d_field]),
            np.array(
                [data.gain + data.damping, machines.to_frequency[1], data.damping, machines.to_frequency[0]]
            ),
            machines.d_current_squared[:, self._inverters],
            np.ones((2, len(self.unit_p))),
            tap_slopes,
            np.ones(len(self.frequency)),
        )

    def all_hessian(self, point: SteadyPoint, weights: Floats) -> Sequence[Floats]:
        on_governor, on_regulator, on_shaft, on_field = weights[self._by_machine]
        twice, mixed = point.load_hessian(weights[self.balances])
        on_current = np.zeros(len(on_shaft))
        on_current[self._inverters] = weights[self.current]
        by_machine = point.machines.hessian(on_governor + on_shaft, on_field, on_regulator, on_current)
        return *self.hessian(point.power, weights), by_machine, twice, mixed, mixed
