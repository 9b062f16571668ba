"""The equations of an equilibrium, with every controller's limits, for Newton's method. No bus is a slack.

Each row stands in the place of the variable that it mainly fixes:

    angle       P balance                 units' P     governor
    magnitude   Q balance                 units' Q     regulator
    behind tap  tap changer               frequency    the reference angle stays put

In the last place, the unknown is the island's total response (see `governors`).
"""

from typing import NamedTuple

import numpy as np

from gridclear.arrays import Flags, Floats, Ints
from gridclear.dynamics.current_limit import active_share, within_limit
from gridclear.dynamics.governors import Governors
from gridclear.dynamics.machines import Machines, Operation
from gridclear.dynamics.plant import Conditions, Equilibrium
from gridclear.dynamics.steady_state import SteadyEquations, SteadyPoint

SLOW_STATES = "recovered", "rested", "ratio"
NUDGE = 1e-8
FIELD_PER_VM = 10.0
"""Weighs a regulator's error against its field, to tell if it is at a limit. The answer is the same for
any value; its own gain would make it leap from limit to limit."""


class CurrentLimited(NamedTuple):
    """Inverters whose P, and whose Q, the limit sets; each with the slopes of its row to P, Q and V."""

    in_p: Ints
    p_slopes: Floats
    in_q: Ints
    q_slopes: Floats


class EquilibriumIterate(NamedTuple):
    unknowns: Floats
    mismatch: Floats
    point: SteadyPoint
    short: Floats  # by island
    pgs: Floats
    d_shaft: Floats  # by unit, to its island's total
    d_frequency: Floats  # by island
    limited: Flags  # by regulator: its field is at a limit
    underexcited: Flags
    at_current_limit: "CurrentLimited | None"
    tap_slopes: Floats


def places(equations: SteadyEquations, references: Ints) -> list[tuple[Ints, Ints]]:
    """Of the blocks that `EquilibriumEquations.jacobian` gives."""
    e, ends, bus = equations, equations.branches, equations.network.units.bus
    balances, everything = np.array([e.va, e.vm]), np.arange(e.size)
    return [
        (e.va[ends.near], ends.variables),
        (e.vm[ends.near], ends.variables),
        (balances, e.vm),
        (balances, e.bus_frequency),
        (balances[:, bus], e.terminal[:2]),
        (e.behind, e.tap_variables),
        (e.p, e.terminal),
        (e.p, e.unit_frequency),
        (e.q, e.terminal),
        (e.q, e.unit_frequency),
        (e.frequency, e.va[references]),
        (everything, everything),
    ]


class EquilibriumEquations:
    """One set of conditions, on some of the islands that are `energised`: the `live` buses."""

    def __init__(
        self,
        equations: SteadyEquations,
        references: Ints,
        conditions: Conditions,
        live: Flags,
        energised: Flags,
    ) -> None:
        self._equations, self._conditions, self._live = equations, conditions, live
        network, plant = equations.network, equations.plant
        self._bus, machines = network.units.bus, plant.machines
        self._running = running = conditions.online & live[self._bus]
        self._links = equations.link_withdrawal(conditions, energised)
        self._resting = equations.taps_in_use(live) & conditions.taps_at_rest
        tap_live = live[network.branches.from_bus[plant.taps.branch]]
        self.active: Flags = np.concatenate([live, live, tap_live, running, running, live[references]])
        self._share = machines.agc_share * conditions.agc_at_rest
        self._damping = np.bincount(network.island, conditions.load[0] * plant.loads.per_frequency[0]).clip(0)
        self._islands = []
        for island in np.flatnonzero(live[references]).tolist():
            units = np.flatnonzero(running & (network.island[self._bus] == island))
            self._islands.append(
                (island, units, Governors(machines, units, conditions, self._damping[island]))
            )

    def takes(self, conditions: Conditions) -> bool:
        """Move on to conditions that differ only in load recovery and tap ratios. False for any others."""
        now = vars(self._conditions)
        if any(value is not now[name] for name, value in vars(conditions).items() if name not in SLOW_STATES):
            return False
        self._conditions = conditions
        return True

    def unknowns(self, near: Equilibrium) -> Floats:
        equations = self._equations
        x = equations.state(near, self._live, self._running)
        for island, units, _ in self._islands:
            place = equations.frequency[island]
            x[place] = near.shaft[units].sum() + self._damping[island] * (1 - x[place])
        return x

    def trial(self, unknowns: Floats) -> EquilibriumIterate:
        equations, conditions, x = self._equations, self._conditions, unknowns.copy()
        machines, pgs = equations.plant.machines, conditions.pgs.copy()
        shaft, d_shaft = np.zeros((2, len(pgs)))
        short, d_frequency = np.zeros((2, len(equations.frequency)))
        for island, units, governors in self._islands:
            sharing, slope = governors.at(unknowns[equations.frequency[island]])
            shaft[units], x[equations.frequency[island]] = sharing.shaft, sharing.frequency
            d_shaft[units], d_frequency[island], short[island] = slope.shaft, slope.frequency, sharing.short
            if conditions.agc_at_rest:  # a set point does not wind up beyond a limit
                moved = units[self._share[units] > 0]
                asked = pgs[moved] + self._share[moved] * sharing.agc
                pgs[moved] = asked.clip(conditions.min_shaft[moved], conditions.max_shaft[moved])

        if machines.damping_per_power.any():
            island_of = equations.network.island[self._bus]
            fall, d_fall = 1 - x[equations.frequency][island_of], -d_frequency[island_of]
            turbine, d_turbine = shaft - machines.damping * fall, d_shaft - machines.damping * d_fall
            shaft += machines.damping_per_power * turbine * fall
            d_shaft += machines.damping_per_power * (d_turbine * fall + turbine * d_fall)

        point = equations.at(x, conditions)
        operation, taken, count = point.machines, point.load + self._links, len(self._live)
        error = operation.vref - conditions.vref
        wanted = operation.field - FIELD_PER_VM * error
        allowed = np.minimum(np.maximum(wanted, machines.vrmin), machines.vrmax)
        limited = machines.regulates & (allowed != wanted)
        error = np.where(limited, (operation.field - allowed) / FIELD_PER_VM, error)
        margin = (operation.q - machines.min_q) * machines.xd / FIELD_PER_VM
        tap_slopes, tap_mismatch = self._taps(x)
        by_power, by_mvar = operation.shaft - shaft, np.minimum(error, margin)
        at_limit = (
            _limit_currents(machines, operation, shaft, by_power, by_mvar)
            if len(machines.inverters)
            else None
        )
        rows = [
            point.power.bus_p + taken[0] - np.bincount(self._bus, operation.p, count),
            point.power.bus_q + taken[1] - np.bincount(self._bus, operation.q, count),
            tap_mismatch,
            by_power,
            by_mvar,
            np.zeros(len(short)),
        ]
        mismatch = np.concatenate(rows) * self.active
        return EquilibriumIterate(
            unknowns,
            mismatch,
            point,
            short,
            pgs,
            d_shaft,
            d_frequency,
            limited,
            margin < error,
            at_limit,
            tap_slopes,
        )

    def jacobian(self, trial: EquilibriumIterate) -> list[Floats]:
        point, running, live = trial.point, self._running, self._live
        power, operation, near = point.power, point.machines, live[self._equations.branches.near]
        to_vm, to_frequency = point.d_load
        d_error = np.where(trial.limited, operation.d_field / FIELD_PER_VM, operation.d_vref)
        d_margin = np.outer([0, 1 / FIELD_PER_VM, 0], self._equations.plant.machines.xd)
        by_speed = np.where(
            trial.limited, operation.to_frequency[0] / FIELD_PER_VM, operation.to_frequency[1]
        )
        d_power, d_total = operation.d_shaft.copy(), -trial.d_shaft
        d_mvar = np.where(trial.underexcited, d_margin, d_error)
        if limited := trial.at_current_limit:
            d_power[:, limited.in_p], d_total[limited.in_p] = limited.p_slopes, 0
            d_mvar[:, limited.in_q] = limited.q_slopes
        return [
            power.dp * near,
            power.dq * near,
            to_vm + np.array([power.shunt_dp, power.shunt_dq]),
            to_frequency * trial.d_frequency[self._equations.network.island],
            -1.0 * np.array([running, running]),
            trial.tap_slopes * self.active[self._equations.behind],
            d_power * running,
            d_total,
            d_mvar * running,
            by_speed * running * trial.d_frequency[self._equations.network.island[self._bus]],
            self.active[self._equations.frequency].astype(float),
            (~self.active).astype(float),
        ]

    def _taps(self, x: Floats) -> tuple[Floats, Floats]:
        """At rest, ratio = clip(ratio + direction (vm - set point), limits)."""
        equations, taps, ratio = self._equations, self._equations.plant.taps, self._conditions.ratio
        values, holding = x[equations.tap_variables], self._resting
        if not len(taps):
            return values, ratio
        if holding.any():
            wanted = values[0] / np.where(holding, values[1], 1) + taps.direction * (values[2] - taps.vm)
            ratio = np.where(holding, wanted.clip(taps.min_ratio, taps.max_ratio), ratio)
            holding = holding & (ratio == wanted)
        slopes, target = equations.tap_rows(holding, ratio)
        return slopes, (slopes * values).sum(axis=0) - target


def _limit_currents(
    machines: Machines, operation: Operation, asked: Floats, by_power: Floats, by_mvar: Floats
) -> CurrentLimited:
    """Where an inverter's current limit binds, its mismatches replace those of the governor and regulator."""
    at = machines.inverters
    imax, p, q, vm = machines.imax[at], operation.p[at], operation.q[at], operation.vm[at]
    in_p, one = np.abs(asked[at] / vm) > imax * active_share(vm), np.ones(len(at))
    # Each here, and then with a little more P, and a little more V.
    ps, vms = (
        np.where(in_p, asked[at], p) + NUDGE * np.array([[0], [1], [0]]),
        vm + NUDGE * np.array([[0], [0], [1]]),
    )
    allowed, room = (
        within_limit(asked[at] / vms, imax, vms)[0] * vms,
        within_limit(ps / vms, imax, vms)[1] * vms,
    )
    by_power[at[in_p]] = (p - allowed[0])[in_p]
    p_slopes = np.array([one, 0 * one, (allowed[0] - allowed[2]) / NUDGE])

    weight = 1 / (FIELD_PER_VM * machines.size[at])
    bounded = by_mvar[at].clip((q - room[0]) * weight, (q + room[0]) * weight)
    side = np.sign(bounded - by_mvar[at])
    to_p, to_vm = side * (room[0] - room[1:]) / NUDGE
    by_mvar[at] = bounded
    return CurrentLimited(
        at[in_p], p_slopes[:, in_p], at[side != 0], (np.array([to_p, one, to_vm]) * weight)[:, side != 0]
    )
