"""Time the reserve rule with all outages of PGLib's 73-bus and 118-bus cases, and measure a large one.

    python benchmarks/reserve_speed.py [--patience SECONDS]

DC is timed on the rolling day beside PyPSA's security-constrained optimisation. That is a simpler,
preventive problem: no reserve, no re-dispatch, and only the branch outages that split nothing.
Joint AC is timed beside the same rule with all outages in one program. Exits 1 if a target is missed.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median

import numpy as np

import gridclear
from gridclear.formats.networks.matpower import read_matpower
from gridclear.network.lodf import bridges
from gridclear_harness.redispatch_check import holds, worst_excesses
from gridclear_harness.rolling_day import DAY, Workload, pglib_case
from peers import Pypsa
from speed import timed, verdict

CASES = "case73_ieee_rts", "case118_ieee"
AC = {"market.rule": "reserve"}
DC = AC | {"rules.reserve.network": "dc"}
STARTUP_SECONDS = 3

# Peak memory is read inside the child: getrusage would count the parent's, which a child starts with.
CHILD = """
import json, re, sys, gridclear
results = gridclear.run(sys.argv[1], overrides=json.loads(sys.argv[2]))
peak = re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]
print(results.manifest["progress"]["seconds"], results.periods.cost[0], int(peak) / 1024)
"""


def in_a_child(name, overrides, timeout=None):
    """Seconds, cost and peak MB; None if it takes longer than `timeout`. Needs Linux."""
    command = [sys.executable, "-c", CHILD, pglib_case(name), json.dumps(overrides)]
    try:
        printed = subprocess.run(
            command, check=True, stdout=subprocess.PIPE, text=True, timeout=timeout
        ).stdout
    except subprocess.TimeoutExpired:
        return None
    return tuple(map(float, printed.split()))


def pypsa_seconds(workload):
    """For one period. Load may be shed at the cap, since no dispatch of the 118-bus case withstands all."""
    network, closed = Pypsa(workload, 1).network, read_matpower(workload.path).network
    network.add(
        "Generator", network.buses.index, " shed", bus=network.buses.index, p_nom=1e4, marginal_cost=1e4
    )
    lines = network.lines.index[~bridges(closed)[closed.branches.in_service]]
    options = {"solver_name": "highs", "io_api": "direct", "log_to_console": False}
    (status, _), seconds = timed(
        lambda: network.optimize.optimize_security_constrained(branch_outages=lines, **options)
    )
    assert status == "ok"
    return seconds


def in_dc(name, folder):
    workload = Workload.of(name)
    scenario = workload.write_scenario(folder / name, DAY)
    ours = (
        median(gridclear.run(scenario, overrides=DC).manifest["progress"]["seconds"] for _ in range(3)) / DAY
    )
    peer = median([pypsa_seconds(workload) for _ in range(4)][1:])  # its first solve pays for imports
    print(
        f"{name}, DC: gridclear {ours * 1e3:.1f} ms a period, PyPSA's preventive problem {peer * 1e3:,.0f} ms"
    )
    yield verdict(f"{peer / ours:,.0f} times PyPSA's speed (at least 50)", peer >= 50 * ours)


def in_ac(name, patience):
    results = gridclear.run(pglib_case(name), overrides=AC)
    seconds, cost = results.manifest["progress"]["seconds"], results.periods.cost[0]
    print(f"{name}, AC: {len(results.contingencies)} outages screened in {seconds:.1f} s, {cost:,.2f} $/h")
    yield verdict("by the joint method", "reserve_fallback" not in set(results.violations.kind))
    worst, unmended = worst_excesses(pglib_case(name), results)
    excesses = ", ".join(f"{kind} {excess:.0e}" for kind, excess in worst.items())
    yield verdict(f"PYPOWER finds limits passed by at most: {excesses}", holds(worst))
    if unmended:
        print(f"  reported as having no AC state even with all load shed: {', '.join(unmended)}")
    limit = max(patience, 6 * seconds)
    whole = in_a_child(name, AC | {"rules.reserve.screening": False}, limit + STARTUP_SECONDS)
    if whole is None:
        print(f"  all at once was stopped unfinished after {limit / seconds:.1f} times as long (at least 5)")
        return
    yield verdict(
        f"all at once takes {whole[0] / seconds:.1f} times as long (at least 5)", whole[0] >= 5 * seconds
    )
    gap = abs(whole[1] / cost - 1)
    yield verdict(f"its cost is {whole[1]:,.2f}, apart by {gap:.0e} (at most 1e-4)", gap <= 1e-4)


def at_scale():
    seconds, cost, megabytes = in_a_child("case1354_pegase", DC)
    print(f"case1354_pegase, DC: all outages in {seconds:.1f} s, {cost:,.2f} $/h")
    yield verdict(f"{megabytes:,.0f} MB (under 2,000)", megabytes < 2000 and np.isfinite(cost))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument(
        "--patience", type=float, default=60, help="stop all-at-once AC after this, once the target is met"
    )
    patience = parser.parse_args().patience
    with tempfile.TemporaryDirectory() as folder:
        met = [ok for name in CASES for ok in in_dc(name, Path(folder))]
    met += [ok for name in CASES for ok in in_ac(name, patience)]
    return 0 if all([*met, *at_scale()]) else 1


if __name__ == "__main__":
    sys.exit(main())
