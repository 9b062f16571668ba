"""A replay's frequency in the seconds after each disturbance."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from gridclear.arrays import Flags, Floats, Ints
from gridclear.dynamics.equilibrium_solver import EquilibriumSolver
from gridclear.dynamics.plant import Conditions, Equilibrium
from gridclear.dynamics.swing import STEP_SECONDS, Motion, Swing

FARTHEST_FOLLOWED = 0.2
"""Per unit from nominal. No machine stays on beyond it, so a trace ends there."""

Relay = Callable[[Flags, float, float], float]
"""Given an island's buses, the time and its frequency, the share of its present load that is shed."""


@dataclass
class Trace:
    """One island, in steps of `STEP_SECONDS`."""

    start: float
    reference: int  # a bus position
    has_load: bool
    units: Ints
    rate: float  # at the start, per unit a second
    steps: list[tuple[float, Floats, Floats]] = field(default_factory=list)  # frequency, valves, shafts

    def covers(self, seconds: float) -> bool:
        return seconds < self.start + STEP_SECONDS * (len(self.steps) - 0.5)

    @property
    def seconds(self) -> Floats:
        return (self.start + STEP_SECONDS * np.arange(len(self.steps))).round(6)

    @property
    def frequency(self) -> Floats:
        return np.array([step[0] for step in self.steps])


def interrupted(traces: list[Trace], seconds: float, before: Equilibrium, unit_bus: Ints) -> Motion:
    """How machines move as a disturbance comes. A trace that is still running ends here."""
    frequency, valve, shaft = before.frequency[unit_bus], before.shaft.copy(), before.shaft.copy()
    for trace in traces:
        if (step := round((seconds - trace.start) / STEP_SECONDS)) < len(trace.steps):
            frequency[trace.units], valve[trace.units], shaft[trace.units] = trace.steps[step]
            del trace.steps[step:]
    return Motion(np.where(frequency > 0, frequency, 1.0), valve, shaft)


def follow(
    solver: EquilibriumSolver,
    conditions: Conditions,
    before: Equilibrium,
    motion: Motion,
    references: Ints,
    span: tuple[float, float],
    relay: Relay,
) -> list[Trace]:
    """Each island's demand on its shafts is that of the equilibrium which it heads for."""
    plant, network = solver.plant, conditions.network
    after, collapses = solver.solve(conditions, before)
    unlimited = after
    if any(collapse.short for collapse in collapses):  # it would head there, if its governors had room
        room = np.full(len(conditions.pgs), np.inf)
        unlimited = solver.solve(replace(conditions, min_shaft=-room, max_shaft=room), before).equilibrium
    traces = []
    for island, reference in enumerate(references.tolist()):
        heading, buses = after if after.live[reference] else unlimited, network.island == island
        units = np.flatnonzero(conditions.online & buses[network.units.bus])
        if not heading.live[reference] or not plant.machines.h[units].any():
            continue
        load = heading.consumed(network)[buses].clip(0).sum()
        damping = heading.load[0, buses].clip(0).sum() * plant.loads.per_frequency[0, 0]
        demand = heading.shaft[units].sum() - damping * (heading.frequency[reference] - 1)
        valve, shaft = np.where(network.units.is_load, heading.shaft, [motion.valve, motion.shaft])
        start = Motion(motion.frequency, valve, shaft)  # a bidding load has no lag
        swing = Swing(plant.machines, conditions, units, start, demand, damping)
        traces.append(trace := Trace(span[0], reference, bool(load > 0), units, swing.rate))
        for step in range(int((span[1] - span[0]) / STEP_SECONDS + 1e-6) + 1):
            followed = min(max(swing.frequency, 1 - FARTHEST_FOLLOWED), 1 + FARTHEST_FOLLOWED)
            trace.steps.append((followed, swing.valve, swing.shaft))
            if followed != swing.frequency:
                break
            if share := relay(buses, span[0] + step * STEP_SECONDS, swing.frequency):
                swing.shed(load * share, swing.damping * share)
                load *= 1 - share
            swing.advance()
    return traces
