"""The uniform-frequency model for many losses of infeed at once, and its linear form for a market. Per unit.

    2 H d(fall)/dt = loss - the governors' rise in power - damping fall

Take a fall that reaches a limit after T seconds and is level there: limit (2 s - s^2), with s = t / T.
The mean of the equation over that fall, with the weight 2 s, gives the loss that it answers:

    loss = 4/3 H limit / T + the governors' mean rise + 5/6 damping limit

The weight is the fall's own slope, backward in time, which is how much an imbalance at each instant moves the
nadir. So an error in the assumed shape counts only in the second order. The least such loss over all T is
the largest that the island survives.
"""

import numpy as np

from gridclear.arrays import Flags, Floats
from gridclear.dynamics.machines import Machines
from gridclear.dynamics.stepped_governors import LOOP_SECONDS, SteppedGovernors
from gridclear.dynamics.uniform_frequency import FARTHEST_FOLLOWED

FOLLOWED_SECONDS = 30.0
FALL_SECONDS = np.geomspace(0.2, FOLLOWED_SECONDS, 24)
"""The values of T. Between two of them, the least loss is missed by at most 0.6 %."""
INERTIA_WEIGHT, DAMPING_WEIGHT = 4 / 3 / FALL_SECONDS, 5 / 6
FIRST_STEP, LONGEST_STEP, STEPS_OF_A_FALL = LOOP_SECONDS, 1.0, 50
TOLERANCE = 1e-3  # of one step, as a share of the fall so far


def deepest_falls(
    machines: Machines, online: Flags, output: Floats, most: Floats, loss: Floats, load_damping: Floats
) -> Floats:
    """By case: how far speed falls, up to FARTHEST_FOLLOWED. Each takes steps of its own.

    Args:
        online: By case and unit: those that are left.
        most: By case and unit: what each can give. A governor's own limit holds too.
        loss, load_damping: By case.
    """
    mass = 2 * (online * machines.h).sum(axis=1)
    deepest = np.where((loss > 0) & (mass == 0), FARTHEST_FOLLOWED, 0.0)
    if not len(case := np.flatnonzero((loss > 0) & (mass > 0))):
        return deepest
    online, output, mass, loss = online[case], output[case], mass[case], loss[case]
    governors = SteppedGovernors(machines, output, np.minimum(machines.pmax, most[case]).clip(output))
    counted = [online[:, group.units] for group in machines.models.governors]
    damping = load_damping[case] + (online * machines.rotor_damping).sum(axis=1)
    (fall, seconds, bend), rate, step = np.zeros((3, len(case))), loss / mass, np.full(len(case), FIRST_STEP)
    is_open = np.ones(len(case), bool)
    while is_open.any():
        guess = fall + step * (rate + step * bend / 2)
        rises = governors.step(-guess, step)
        response = sum((rise * on).sum(axis=1) for rise, on in zip(rises, counted, strict=True))
        new_rate = (loss - response - damping * guess) / mass
        new_bend, turns = (new_rate - rate) / step, (rate > 0) & (new_rate <= 0)
        new_fall = fall + step * (rate + new_rate) / 2
        reached = np.where(turns, fall - rate**2 / np.where(turns, 2 * new_bend, 1), new_fall)
        deepest[case] = np.maximum(deepest[case], reached * is_open)
        fall, rate, bend, seconds = new_fall, new_rate, new_bend, seconds + step

        # A loop may take power back later, as a gas turbine's limit on temperature does.
        is_open &= (seconds < FOLLOWED_SECONDS - 1e-9) & (np.abs(fall) < FARTHEST_FOLLOWED)
        is_open &= governors.has_loops | ~turns
        error = np.abs(fall - guess) / (TOLERANCE * deepest[case]) + 1e-9
        step = (step * (error ** (-1 / 3)).clip(0.5, 1.5)).clip(FIRST_STEP / 100, LONGEST_STEP)
        step = np.minimum(step, LOOP_SECONDS) if governors.has_loops else step
        step = np.where(is_open, np.minimum(step, FOLLOWED_SECONDS - seconds), FIRST_STEP / 100)
        if 2 * is_open.sum() <= len(is_open):
            governors.keep(kept := is_open)
            counted = [on[kept] for on in counted]
            case, mass, loss, damping = case[kept], mass[kept], loss[kept], damping[kept]
            fall, rate, bend, seconds, step = fall[kept], rate[kept], bend[kept], seconds[kept], step[kept]
            is_open = is_open[kept]
    return deepest.clip(max=FARTHEST_FOLLOWED)


def mean_rises(machines: Machines, limit: float, headroom: Floats) -> Floats:
    """By each of FALL_SECONDS and unit: the weighted mean of its rise in power, given this much headroom."""
    shape, steps = (len(FALL_SECONDS), len(headroom)), STEPS_OF_A_FALL
    output = np.broadcast_to(np.where(np.isfinite(machines.pmax), machines.pmax - headroom, 0), shape)
    while True:
        governors, mean = SteppedGovernors(machines, output, output + headroom), np.zeros(shape)
        for share in np.arange(1, steps + 1) / steps:
            speed = np.full(len(FALL_SECONDS), -limit * share * (2 - share))
            weight = 2 * share / steps * (0.5 if share == 1 else 1)
            rises = governors.step(speed, FALL_SECONDS / steps)
            for group, rise in zip(machines.models.governors, rises, strict=True):
                mean[:, group.units] += weight * rise
            if governors.has_loops and steps == STEPS_OF_A_FALL:
                steps = round(FOLLOWED_SECONDS / LOOP_SECONDS)
                break
        else:
            return mean
