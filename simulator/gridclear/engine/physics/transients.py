"""A replay's frequency in the seconds after each disturbance, by the uniform-frequency model."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from gridclear.arrays import Flags, Floats, Ints
from gridclear.dynamics.current_limit import active_share
from gridclear.dynamics.diagram.diagram import Carried
from gridclear.dynamics.equilibrium_solver import EquilibriumResult, EquilibriumSolver
from gridclear.dynamics.plant import Conditions, Equilibrium, Plant
from gridclear.dynamics.turbines import Orders
from gridclear.dynamics.uniform_frequency import SAMPLE_SECONDS, Swing, governors_at_rest, sample_times

SHARING_DROOP = 0.01
Relay = Callable[[Flags, float, float], float]
"""Given an island's buses, the time and its frequency, the share of its present load that is shed."""


@dataclass
class Trace:
    """One island's frequency, per unit."""

    reference: int  # a bus position
    has_load: bool
    seconds: Floats = field(default_factory=lambda: np.zeros(0))
    frequency: Floats = field(default_factory=lambda: np.zeros(0))
    rate: float = 0.0  # the fastest change, per unit a second
    rate_seconds: float = 0.0
    # While a later disturbance may still interrupt the uniform-frequency model:
    running: Flags | None = None
    pieces: list[tuple[Swing, Floats]] = field(default_factory=list)  # between sheddings, with their states

    def covers(self, seconds: float) -> bool:
        return bool(len(self.seconds)) and seconds < self.seconds[-1] + SAMPLE_SECONDS / 2

    def end_before(self, seconds: float) -> None:
        count = self.seconds.searchsorted(seconds)
        self.seconds, self.frequency = self.seconds[:count], self.frequency[:count]

    def extend(self, seconds: Floats, frequency: Floats) -> None:
        self.end_before(seconds[0])
        last = max(len(self.seconds) - 1, 0)
        self.seconds, self.frequency = np.append(self.seconds, seconds), np.append(self.frequency, frequency)
        rates = np.diff(self.frequency[last:]) / np.diff(self.seconds[last:])
        if np.abs(rates).max(initial=0) > abs(self.rate):
            fastest = int(np.abs(rates).argmax())
            self.rate, self.rate_seconds = float(rates[fastest]), float(self.seconds[last + fastest])


class Motion(NamedTuple):
    speed: Floats  # by unit, less nominal
    governors: tuple[Carried, ...]
    energy: Floats  # of stores, when the governors were last at rest


def interrupted(
    plant: Plant,
    traces: list[Trace],
    seconds: float,
    conditions: Conditions,
    before: Equilibrium,
    energy: Floats,
) -> Motion:
    """How machines move as a disturbance comes. A trace that is still running ends here.

    `before` is the equilibrium of `conditions`.
    """
    bus = conditions.network.units.bus
    speed = np.where(before.live, before.frequency - 1, 0)[bus]
    orders = Orders(conditions.pgs, conditions.min_shaft, conditions.max_shaft, energy)
    idle = ~(conditions.online & before.live[bus])
    carried = [governors_at_rest(plant.machines, orders.idling(idle), speed)]
    for trace in traces:
        if trace.pieces and (step := round((seconds - trace.seconds[0]) / SAMPLE_SECONDS)) < len(
            trace.seconds
        ):
            speed[trace.running] = trace.frequency[step] - 1
            trace.seconds, trace.frequency = trace.seconds[:step], trace.frequency[:step]
            for swing, states in trace.pieces:
                if 0 <= step < states.shape[1]:
                    carried.append(swing.carried(states[:, step]))
                step -= states.shape[1]
        trace.pieces = []
    return Motion(speed, tuple(carried), energy)


def follow(
    solver: EquilibriumSolver,
    conditions: Conditions,
    before: Equilibrium,
    found: EquilibriumResult,
    motion: Motion,
    references: Ints,
    span: tuple[float, float],
    relay: Relay | None,
    tolerance: float,
) -> list[Trace]:
    """Each island's demand on its shafts is that of the equilibrium which it heads for, `found`."""
    plant, network = solver.plant, conditions.network
    after, collapses = found
    unlimited = after
    if any(collapse.short for collapse in collapses):
        # The other islands matter only at the far ends of DC lines.
        dark = conditions.dark | (after.live & ~network.links.in_service.any())
        unlimited = _with_room(solver, replace(conditions, dark=dark), before)
    times = sample_times(span[1] - span[0])
    traces = []
    for island, reference in enumerate(references.tolist()):
        heading, buses = after if after.live[reference] else unlimited, network.island == island
        running, machines = conditions.online & buses[network.units.bus], plant.machines
        if not heading.live[reference] or not (inertia := machines.h @ running):
            continue
        load = heading.consumed(network)[buses].clip(0).sum()
        damping = heading.load[0, buses].clip(0).sum() * plant.loads.per_frequency[0, 0]
        demand = heading.shaft @ running - damping * (heading.frequency[reference] - 1)
        vm = np.where(heading.live, heading.vm, 1)[network.units.bus]
        rating = machines.imax * np.where(machines.is_inverter, vm * active_share(vm), 1)
        low, high = np.clip([conditions.min_shaft, conditions.max_shaft], -rating, rating)
        orders = Orders(conditions.pgs, low, high, motion.energy)
        speed = float((machines.h * running) @ motion.speed / inertia)
        swing = Swing(machines, running, orders, demand, damping, speed, motion.governors, tolerance)
        rate, has_load, pieces, done = swing.rate, bool(load > 0), [], 0
        while True:
            states = swing.follow(times[: len(times) - done])
            step, share = _first_shedding(relay, buses, span[0] + times[done:], 1 + states[0])
            pieces.append((swing, states[:, :step]))
            if not share:
                break
            demand, damping, load, done = (
                demand - load * share,
                damping * (1 - share),
                load * (1 - share),
                done + step,
            )
            carried = (swing.carried(states[:, step]),)
            swing = Swing(machines, running, orders, demand, damping, states[0, step], carried, tolerance)
        frequency = 1 + np.concatenate([states[0] for _, states in pieces])
        seconds = (span[0] + times[: len(frequency)]).round(6)
        traces.append(Trace(reference, has_load, seconds, frequency, rate, span[0], running, pieces))
    return traces


def _with_room(solver: EquilibriumSolver, conditions: Conditions, before: Equilibrium) -> Equilibrium:
    """Where an island would head if it had the power: every machine gives more, with no limit."""
    machines = solver.plant.machines
    damping = machines.damping + machines.size * machines.forms_grid / SHARING_DROOP
    sharing = replace(solver.plant, machines=replace(machines, damping=damping))
    return solver.afresh(sharing).solve(conditions, before).equilibrium


def _first_shedding(
    relay: Relay | None, buses: Flags, seconds: Floats, frequency: Floats
) -> tuple[int, float]:
    """The sample, and the share of load; or else their number, and 0."""
    for step in range(len(frequency)) if relay else ():
        if relay and (share := relay(buses, seconds[step], frequency[step])):
            return step, share
    return len(frequency), 0.0
