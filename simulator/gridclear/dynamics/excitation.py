"""The equilibrium of machines and exciters that a DYR file describes, read off their block diagrams.

At rest, a machine's P, Q and V give its field voltage, and its exciter's diagram gives the voltage error
that holds that. Its ceiling and floor are the field voltages at which the first of its limits is met.
"""

from dataclasses import dataclass, replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from gridclear.arrays import Flags, Floats, Ints
from gridclear.dynamics.diagram.blocks import BlocksAtRest
from gridclear.dynamics.diagram.signals import Value
from gridclear.dynamics.models.contracts import ExciterInputs, ExciterModel, Group, MachineModel
from gridclear.dynamics.models.static_exciters import FixedField

NO_CEILING = 1000.0
CLEARANCE = 1e-7  # between the filed state and a limit that has been moved to it
SEARCH_POINTS, SEARCH_ROUNDS, NEWTON_STEPS, NUDGE = 24, 4, 3, 1e-6
SLOPE_STEP, CURVATURE_STEP = 1e-5, 1e-4
AXES = np.eye(4)[:, :, None]


class Terminal(NamedTuple):
    """On the machine's base, with its voltage on the real axis. The last axis is by unit."""

    vm: Floats
    current: Value
    speed: Floats

    def of(self, units: Ints) -> "Terminal":
        return Terminal(*(values[..., units] for values in self))


def _at_rest(group: Group[ExciterModel], efd: Floats, at: Terminal) -> tuple[Floats, Floats]:
    """The voltage error, and the excess over each side of each limit."""
    blocks, errors = BlocksAtRest(group.widened), []

    def error(at_rest: Value, _: Value) -> Value:
        errors.append(at_rest)
        return at_rest

    inputs = ExciterInputs(
        efd, efd, at.vm, (at.vm, 0 * at.vm), (at.current.real, at.current.imag), at.speed, 0.0, error
    )
    group.model.field_voltage(blocks, group.p, inputs)
    return errors[0], np.array(np.broadcast_arrays(*blocks.excess, -NO_CEILING - efd, efd - NO_CEILING))


@dataclass(frozen=True, eq=False)
class Exciters:
    """One group. The last arrays are for its floor and its ceiling, at the filed state."""

    group: Group[ExciterModel]
    is_moved: Flags  # a limit, to the filed state
    gain: Floats  # field voltage for each unit of error, there
    binding: Ints  # the limit that is met there
    bounds: Floats
    follows_terminal: bool = True  # whether those move with voltage, current or speed

    @classmethod
    def fitted(cls, group: Group[ExciterModel], efd: Floats, at: Terminal) -> "Exciters":
        group = replace(group, p=group.model.fitted(group.p, efd))
        moves = (_at_rest(group, efd, at)[1][:-2] + CLEARANCE).clip(0)
        group = replace(group, widened=tuple(moves.reshape(len(moves) // 2, 2, len(efd))))
        # Close in on the first field voltage, down and up, at which any limit is passed.
        inside, span = np.array([efd, efd]), np.array([[-2.0], [2.0]]) * NO_CEILING
        for _ in range(SEARCH_ROUNDS):
            span = span / SEARCH_POINTS
            tried = inside + span * np.arange(1, SEARCH_POINTS + 1)[:, None, None]
            inside = inside + span * (_at_rest(group, tried, at)[1].max(axis=0) > 0).argmax(axis=0)
        binding = _at_rest(group, inside + span, at)[1].argmax(axis=0)
        needed, more = _at_rest(group, np.array([efd, efd + SLOPE_STEP]), at)[0]
        gain = SLOPE_STEP / np.abs(more - needed).clip(1e-15)
        found = cls(group, moves.max(axis=0, initial=0) > 2 * CLEARANCE, gain, binding, inside)
        found = replace(found, bounds=found.bounds_at(at))
        elsewhere = found.bounds_at(Terminal(0.9 * at.vm, at.current - 0.1j, 0.99 * at.speed))
        return replace(found, follows_terminal=not np.allclose(elsewhere, found.bounds, rtol=1e-9, atol=1e-9))

    def bounds_at(self, at: Terminal) -> Floats:
        """By Newton's method, in a fixed number of steps so that the answer is smooth."""
        shape = 2, *[1] * (at.vm.ndim - 1), -1
        bounds = self.bounds.reshape(shape) + 0 * at.vm
        binding = self.binding.reshape(1, 1, *shape)
        for _ in range(NEWTON_STEPS * self.follows_terminal):
            excess = _at_rest(self.group, np.array([bounds, bounds + NUDGE]), at)[1]
            here, beside = np.take_along_axis(excess, binding, 0)[0]
            step = NUDGE * here / np.where(beside == here, np.inf, beside - here)
            bounds = bounds - step.clip(-np.abs(bounds) / 2 - 1, np.abs(bounds) / 2 + 1)
        return bounds


@dataclass(frozen=True, eq=False)
class Excitation:
    """Arrays are by unit, over all units; only the values of its own `units` have a meaning."""

    units: Ints
    size: Floats
    machines: tuple[Group[MachineModel], ...]
    exciters: tuple[Exciters, ...]
    rated_bounds: Floats  # floor and ceiling, at 1 pu and no current

    @classmethod
    def fitted(
        cls,
        machines: list[Group[MachineModel]],
        exciters: list[Group[ExciterModel]],
        size: Floats,
        filed: Floats,
    ) -> "Excitation":
        """`filed` is P, Q and V by unit."""
        units = np.sort(np.concatenate([group.units for group in exciters]))
        rated = np.zeros((2, len(size)))
        efd, terminal = cls(units, size, tuple(machines), (), rated)._fields(
            np.array([*filed, np.ones(len(size))])
        )
        fits = [Exciters.fitted(group, efd[group.units], terminal.of(group.units)) for group in exciters]
        for fit in fits:
            one = np.ones(len(fit.group.units))
            idle = fit.bounds_at(Terminal(one, 0j * one, one))
            rated[:, fit.group.units] = np.where(
                idle[1] > idle[0].clip(0) + 1, idle, fit.bounds
            )  # some need current
        return cls(units, size, tuple(machines), tuple(fits), rated)

    def values(self, point: Floats) -> Floats:
        """`field` and `vref` of its units, at P, Q, V and frequency. The first is at a rated bound when the
        exciter is at its own."""
        efd, terminal = self._fields(point)
        found = np.zeros((2, *efd.shape))
        for each in self.exciters:
            units, has_regulator = each.group.units, not isinstance(each.group.model, FixedField)
            own, at, (least, most) = efd[..., units], terminal.of(units), self.rated_bounds[:, units]
            floor, ceiling = each.bounds_at(at)
            found[0][..., units] = least + (most - least) * (own - floor) / (ceiling - floor)
            found[1][..., units] = _at_rest(each.group, own, at)[0] + at.vm * has_regulator
        return found[..., self.units]

    def slopes(self, point: Floats) -> Floats:
        """Of both values, to P, Q, V and frequency, by central differences."""
        step = self._steps(SLOPE_STEP)
        found = self._around(point, [*(AXES * step), *(-AXES * step)])
        slopes: Floats = (found[:, :4] - found[:, 4:]) / (2 * step[:, self.units])
        return slopes

    def curvatures(self, point: Floats) -> Floats:
        """To P, Q and V: 2 by 3 by 3 by unit."""
        step, pairs = self._steps(CURVATURE_STEP), list(combinations(range(3), 2))
        ways = np.array([*AXES[:3], *(AXES[i] + AXES[j] for i, j in pairs)]) * step
        found = self._around(point, [0 * step, *ways, *-ways])
        bent = found[:, 1:7] + found[:, 7:] - 2 * found[:, :1]
        second = np.zeros((2, 3, 3, len(self.units)))
        second[:, range(3), range(3)] = bent[:, :3]
        for at, (i, j) in enumerate(pairs, 3):
            second[:, i, j] = second[:, j, i] = (bent[:, at] - bent[:, i] - bent[:, j]) / 2
        curvatures: Floats = second / (step[:3, None] * step[:3])[..., self.units]
        return curvatures

    def _steps(self, share: float) -> Floats:
        return share * np.array([self.size, self.size, *np.ones((2, len(self.size)))])

    def _around(self, point: Floats, moves: list[Floats]) -> Floats:
        return self.values(point[:, None] + np.stack(moves, axis=1))

    def _fields(self, point: Floats) -> tuple[Floats, Terminal]:
        p, q, vm, speed = point
        terminal, efd = Terminal(vm, (p - 1j * q) / (vm * self.size), speed), np.ones(vm.shape)
        for group in self.machines:
            efd[..., group.units] = group.model.at_rest(group.p, *terminal.of(group.units)[:2])[1]
        return efd, terminal
