"""The slow controls, each a fleet over arrays: AGC, recovering load and tap changers. Per unit."""

import math
from functools import lru_cache

import numpy as np

from gridclear.arrays import Flags, Floats, frozen
from gridclear.dynamics.plant import Conditions, Equilibrium, Plant

AT_REST = 1e-11


def agc_set_points(plant: Plant, conditions: Conditions, now: Equilibrium, way: float) -> Floats:
    """Each island makes up `way` of its frequency error, by its shares among the units that have room."""
    machines, network = plant.machines, conditions.network
    bus, pgs = network.units.bus, conditions.pgs
    island, running = network.island[bus], conditions.online & now.live[bus]
    error = np.where(running & (np.abs(1 - now.frequency[bus]) > AT_REST), 1 - now.frequency[bus], 0)
    room = np.where(error > 0, conditions.max_shaft - pgs, pgs - conditions.min_shaft).clip(0)
    share = machines.agc_share * (room > 0) * running
    # Counting governors at a limit would overstate the error, and AGC would hunt.
    responding = (
        running & (conditions.min_shaft + 1e-7 < now.shaft) & (now.shaft < conditions.max_shaft - 1e-7)
    )
    bias = np.bincount(island, machines.gain * (responding | (share > 0)))[island]
    total = np.bincount(island, share)[island]
    move = way * bias * error * share / np.where(total > 0, total, 1)
    moved: Floats = pgs + move.clip(-room, room)
    return moved


@lru_cache(maxsize=1)
def recovery_goal(plant: Plant, now: Equilibrium) -> Floats:
    """What `recovered` tends to at these voltages."""
    relative = np.divide(now.vm, plant.start.vm, out=np.ones(len(now.vm)), where=now.live & plant.start.live)
    goal: Floats = relative**plant.loads.rested_exponent - relative**plant.loads.exponent
    return frozen(goal)


def is_recovering(plant: Plant, recovered: Floats, now: Equilibrium) -> bool:
    return plant.loads.recovers and bool(np.abs(recovery_goal(plant, now) - recovered).max() > AT_REST)


def recovery_step(plant: Plant, recovered: Floats, now: Equilibrium, seconds: float) -> tuple[Floats, float]:
    """`recovered` after the step is the first, plus the second times the goal at its end.

    That is exact for a goal that moves evenly, and stable for a step of any length.
    """
    lags = seconds / plant.loads.recovery_seconds
    way = -math.expm1(-lags)
    late = 1 - way / lags
    return (1 - way) * recovered + (way - late) * recovery_goal(plant, now), late


def tap_calls(plant: Plant, conditions: Conditions, now: Equilibrium) -> Floats:
    """By tap changer: the voltage error beyond its dead band, signed as the ratio must move; else 0."""
    taps, ratio = plant.taps, conditions.ratio
    error = taps.direction * (now.vm[taps.bus] - taps.vm)
    room = np.where(error > 0, taps.max_ratio - ratio, ratio - taps.min_ratio)
    in_use: Flags = conditions.network.branches.in_service[taps.branch] & now.live[taps.bus]
    beyond = np.abs(error) > np.where(taps.step > 0, taps.dead_band, AT_REST)
    return np.where(in_use & beyond & (room > np.maximum(taps.step - 1e-9, AT_REST)), error, 0)


def moved_taps(plant: Plant, ratio: Floats, calls: Floats, due: Flags, seconds: float) -> Floats:
    """One step for each that is due. A continuous one closes its error with its delay as time constant."""
    taps = plant.taps
    glide = calls * -np.expm1(-seconds / taps.delay_seconds)
    moved = ratio + np.where(taps.step > 0, np.sign(calls) * taps.step * due, glide)
    return np.where(moved != ratio, moved.clip(taps.min_ratio, taps.max_ratio), ratio)
