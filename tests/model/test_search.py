"""The search for a commitment, against a plain formulation with one whole variable and no cuts."""

from functools import cache

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

from gridclear.model import cuts, driver, search
from gridclear.solvers.effort import watcher
from support.markets import gen, loads, one_bus
from support.seeds import seeds

HOURS, UNITS, DEAR = 12, 4, 150


def slow_fleet(seed):
    """Ramps that take hours, long minimum times and cheaper hot starts: all that cuts rest on."""
    random = np.random.default_rng([seed, 15])
    units = [
        {
            "most": (most := int(random.integers(60, 140))),
            "least": (least := int(0.3 * most)),
            "ramp": 6 * int(random.integers(2, 6)),
            "edge": least + int(random.choice([0, 10])),
            "price": int(random.integers(10, 40)),
            "no_load": int(random.integers(200, 900)),
            "up": int(random.integers(1, 6)),
            "down": (down := int(random.integers(1, 3))),
            "hot": (hot := int(random.integers(50, 300))),
            "cold": hot + int(random.integers(200, 1500)),
            "cools": down + int(random.integers(1, 4)),
        }
        for _ in range(UNITS)
    ]
    return units, (130 + 110 * np.sin(np.arange(HOURS) * random.uniform(0.5, 1.2))).round()


def committed(folder, seed, settings):
    units, demand = slow_fleet(seed)
    gens = [gen(1, each["price"], each["most"], each["least"], fixed=each["no_load"]) for each in units]
    table = "unit,initial_mw,initial_hours,ramp_up,ramp_down,start_mw,stop_mw,min_up_hours,min_down_hours"
    table += ",start_cost,cold_start_cost,cold_after_hours"
    for number, each in enumerate(units, 1):
        terms = [each["ramp"] / 60] * 2 + [
            each[key] for key in ("edge", "edge", "up", "down", "hot", "cold", "cools")
        ]
        table += f" / G{number},0,-99," + ",".join(map(str, terms))
    toml = f"time.dispatch_minutes = 60\nreal_time.commitment = false\nday_ahead.hours = {HOURS}\n"
    market = one_bus(1, *gens, gen(1, DEAR, 500))
    return market.run(folder, f"{toml}[rules.commitment]\n{settings}", units=table, demand=loads(*demand))


@cache
def least_cost(seed):
    units, demand = slow_fleet(seed)
    on, mw, start = np.eye(3 * UNITS * HOURS).reshape(3, UNITS, HOURS, -1)
    cost, rows = -DEAR * mw.sum(axis=(0, 1)), [(mw[:, at].sum(axis=0), demand[at]) for at in range(HOURS)]
    for unit, u, p, s in zip(units, on, mw, start, strict=True):
        cost = cost + (unit["no_load"] * u + unit["price"] * p + s).sum(axis=0)
        for at in range(HOURS):
            was_on, before = (u[at - 1], p[at - 1]) if at else (0 * u[0], 0 * p[0])
            slack = unit["ramp"] - unit["edge"]
            rows += [
                (p[at] - unit["most"] * u[at], 0),
                (unit["least"] * u[at] - p[at], 0),
                (p[at] - before - slack * was_on, unit["edge"]),
                (before - p[at] - slack * u[at], unit["edge"]),
                (unit["hot"] * (u[at] - was_on) - s[at], 0),
                (unit["cold"] * (u[at] - u[max(at - unit["cools"], 0) : at].sum(axis=0)) - s[at], 0),
            ]
            rows += [(u[at] - was_on - later, 0) for later in u[at : at + unit["up"]]]
            rows += [(was_on - u[at] + later, 1) for later in u[at : at + unit["down"]]]
    is_whole = np.arange(len(cost)) < UNITS * HOURS
    limits = LinearConstraint(np.array([row for row, _ in rows]), ub=[most for _, most in rows])
    bounds = Bounds(0, np.where(is_whole, 1, np.inf))
    found = milp(cost, constraints=limits, integrality=is_whole, bounds=bounds, options={"mip_rel_gap": 0})
    return found.fun + DEAR * demand.sum()


def cost_and_gap(results):
    periods = results["day_ahead/periods"]
    return periods.cost.sum(), periods.gap[0]


@pytest.mark.parametrize("seed", seeds(2))
def test_cuts_and_dives_lose_no_plan(tmp_path, monkeypatch, seed):
    for name in "FEW_INTEGERS", "HANDFUL":
        monkeypatch.setattr(search, name, 0)
    assert cost_and_gap(committed(tmp_path, seed, "gap = 0")) == pytest.approx(
        (least_cost(seed), 0), abs=1e-3
    )


@pytest.mark.parametrize("settings", ["gap = 0.03", "gap = 0\nwork_limit = 0"])
@pytest.mark.parametrize("seed", seeds(4))
def test_the_gap_that_is_given_is_proved(tmp_path, seed, settings):
    cost, gap = cost_and_gap(committed(tmp_path, seed, settings))
    assert cost * (1 - gap) - 1e-3 <= least_cost(seed) <= cost + 1e-3


def test_each_kind_of_cut_raises_the_bound(tmp_path, monkeypatch):
    def bound(name, kept):
        def add_cuts(model, x):
            model.cuts = [each for each in model.cuts if each[0] in kept]
            return cuts.add_cuts(model, x)

        monkeypatch.setattr(driver, "add_cuts", add_cuts)
        found = [
            cost_and_gap(committed(tmp_path / f"{name}{seed}", seed, "work_limit = 0")) for seed in range(4)
        ]
        return sum(cost * (1 - gap) for cost, gap in found)

    without = bound("none", [])
    assert min(bound(kind, [kind]) for kind in (cuts.ON_RAMPS, cuts.ON_STARTS)) > without + 1


@pytest.mark.parametrize(
    ("setting", "limit"), [("work_limit = 0", "work"), ("time_limit_seconds = 1e-9", "time")]
)
def test_the_summary_says_when_a_limit_leaves_a_wider_gap(tmp_path, setting, limit):
    results = committed(tmp_path / "tight", 0, f"gap = 0\n{setting}")
    gap = cost_and_gap(results)[1]
    said = f"within {gap:.2%} of the least possible production cost"
    said += f" (more than was asked: the {limit} limit ended 1 search)"
    assert gap > 0 and said in " ".join(results.summary().split())
    assert "was asked" not in committed(tmp_path / "wide", 0, f"gap = 0.5\n{setting}").summary()


def test_a_watcher_sees_the_gap_close(tmp_path):
    seen = []
    watching = watcher.set(seen.append)
    try:
        committed(tmp_path, 0, "gap = 0")
    finally:
        watcher.reset(watching)
    *during, last = seen
    assert last is None and during[0].gap is None and during[-1].gap > 0
    assert [each.work for each in during] == sorted(each.work for each in during) and during[-1].work > 0
