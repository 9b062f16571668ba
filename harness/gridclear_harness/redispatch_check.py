"""Every stored re-dispatch of one AC period, put through PYPOWER's power flow."""

from collections import Counter

import numpy as np
from pypower.api import ppoption, runpf
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from gridclear_harness.rolling_day import pypower_case

QUIET = ppoption(VERBOSE=0, OUT_ALL=0, PF_TOL=1e-10)
UNMENDED = ("outage_imbalance", "outage_reactive", "outage_not_converged")


def branch_rows(branch):
    seen, rows = Counter(), {}
    for row, (start, end) in enumerate(branch[:, :2].astype(int).tolist()):
        seen[pair := frozenset((start, end))] += 1
        rows[f"{start}-{end}" + f"#{seen[pair]}" * (seen[pair] > 1)] = row
    return rows


def worst_excesses(path, results, in_mva=True):
    """The most by which any outage passes each kind of limit, and the outages reported as beyond mending."""
    filed, dispatch, worst = pypower_case(path), results.dispatch.set_index("unit"), Counter()
    skipped = sorted(set(results.violations.query("kind in @UNMENDED").element))
    for outage, plan in results.redispatch.query("outage not in @skipped").groupby("outage"):
        unserved = results.outage_load[results.outage_load.outage == outage]
        move = plan.mw.to_numpy() - dispatch.mw[plan.unit].to_numpy()
        found = _excesses(_after(filed, outage, plan, unserved), in_mva)
        found["reserve_mw"] = np.maximum(
            move - dispatch.reserve_up[plan.unit], -move - dispatch.reserve_down[plan.unit]
        ).max()
        worst |= Counter(found)
    return worst, skipped


def _after(filed, outage, plan, unserved):
    bus, gen, branch = (filed[name].copy() for name in ("bus", "gen", "branch"))
    at, rows = {number: row for row, number in enumerate(bus[:, 0])}, branch_rows(branch)
    branch[[rows[name] for name in outage.split("+") if name in rows], 10] = 0
    for number, mw in zip(unserved.bus, unserved.unserved_mw, strict=True):
        bus[at[number], 2:4] *= 1 - mw / bus[at[number], 2]
    gen = gen[[int(name[1:]) - 1 for name in plan.unit]]
    gen[:, 1], gen[:, 5] = plan.mw, plan.vm
    branch = branch[branch[:, 10] > 0]
    ends = [[at[number] for number in branch[:, end]] for end in (0, 1)]
    island = connected_components(coo_array((np.ones(len(branch)), ends), (len(bus),) * 2), directed=False)[1]
    holders = np.array([at[number] for number in gen[:, 0]])
    bus[:, 1] = np.where(np.isin(island, island[holders]), 1, 4)
    bus[holders, 1] = 2
    bus[holders[np.unique(island[holders], return_index=True)[1]], 1] = 3
    return {**filed, "bus": bus, "gen": gen, "branch": branch, "gencost": filed["gencost"][: len(gen)]}


def _excesses(case, in_mva):
    solved, converged = runpf(case, QUIET)
    bus, gen, branch = solved["bus"], solved["gen"], solved["branch"]
    assert converged and not case["bus"][case["bus"][:, 1] == 4, 2].round(6).any()
    live, rating = bus[bus[:, 1] != 4], np.where(branch[:, 7] > 0, branch[:, 7], branch[:, 5])
    loading = np.hypot(branch[:, [13, 15]], branch[:, [14, 16]] * in_mva).max(axis=1)

    def by_bus(column):
        return np.bincount(gen[:, 0].astype(int), gen[:, column])

    return {
        "slack_mw": np.abs(gen[:, 1] - case["gen"][:, 1]).max(),
        "rating": (loading - rating)[rating > 0].max(initial=0),
        "voltage_pu": np.maximum(live[:, 7] - live[:, 11], live[:, 12] - live[:, 7]).max(),
        "capacity_mw": np.maximum(gen[:, 1] - gen[:, 8], gen[:, 9] - gen[:, 1]).max(),
        "mvar": np.maximum(by_bus(2) - by_bus(3), by_bus(4) - by_bus(2)).max(),
    }


def holds(worst):
    return all(excess < (1e-6 if kind == "voltage_pu" else 1e-3) for kind, excess in worst.items())
