"""Seeded units with every term of a commitment, and what a pattern of on and off costs them."""

from itertools import groupby

import numpy as np


def random_unit(random, at):
    least, on = random.uniform(10, 40), random.random() < 0.5
    hot, ramp = random.uniform(0, 500), random.choice([15, 30, 600])
    return {
        "bus": at, "least": least, "most": least + random.uniform(20, 70), "price": random.uniform(10, 50),
        "no_load_cost": random.uniform(0, 300), "start_cost": hot,
        "cold_start_cost": hot + random.uniform(0, 900),
        "cold_after_hours": random.integers(1, 4), "stop_cost": random.uniform(0, 50),
        "min_up_hours": random.integers(1, 4), "min_down_hours": random.integers(1, 3),
        "start_mw": least + random.uniform(0, 30), "stop_mw": least + random.uniform(0, 30),
        "ramp_up": ramp / 60, "ramp_down": ramp / 60, "initial_mw": on * (least + random.uniform(0, 20)),
        "initial_hours": random.integers(1, 4) * (1 if on else -1),
    }  # fmt: skip


def table_of(units):
    names = list(units[0])[4:]
    rows = (f"G{at + 1}," + ",".join(str(unit[name]) for name in names) for at, unit in enumerate(units))
    return " / ".join(["unit," + ",".join(names), *rows])


def switching_cost(unit, pattern):
    """Infinite if the pattern breaks a minimum time."""
    history = [unit["initial_hours"] > 0] * abs(unit["initial_hours"]) + list(pattern)
    cost = unit["no_load_cost"] * sum(pattern)
    for on, length in [(on, len(list(same))) for on, same in groupby(history)][:-1]:
        if length < unit["min_up_hours" if on else "min_down_hours"]:
            return np.inf
        is_cold = length >= unit["cold_after_hours"]
        cost += unit["stop_cost" if on else "cold_start_cost" if is_cold else "start_cost"]
    return cost
