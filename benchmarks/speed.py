"""Time the rolling day beside PyPSA and a bare solver loop, then measure memory and growth.

    python benchmarks/speed.py [--pypsa-periods N] [--no-scale] [--baseline CHECKOUT]

gridclear's time runs from before its first period to its last file: agents, clearing, settlement and
writing. Reading the inputs is left out for all three. Exits 1 if a target is missed.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from contextlib import ExitStack
from pathlib import Path
from statistics import median

import numpy as np

import gridclear
from gridclear_harness.rolling_day import DAY, Workload
from peers import BareLoop, Pypsa

MEAN_COST = {"case118_ieee": 82_162.17, "case1354_pegase": 1_047_076.83, "case2869_pegase": 2_046_708.19}
BESIDE_PYPSA = ("case118_ieee", "case1354_pegase")
REPEATS = 7
YEAR = 365 * DAY

# Peak memory is read inside the child: getrusage would count the parent's, which a child starts with.
MEASURED_RUN = """
import re, sys, gridclear
results = gridclear.run(sys.argv[1], sys.argv[2])
peak = re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]
print(results.manifest["progress"]["seconds"], peak)
"""

# Each line on its input asks for one run, so that two builds can take turns as the machine's speed drifts.
RUN_ON_REQUEST = """
import json, sys, gridclear
for line in sys.stdin:
    progress = gridclear.run(sys.argv[1], overrides=json.loads(line)).manifest["progress"]
    print(progress["seconds"], flush=True)
"""
VARIANTS = {
    "lp": {},
    "with a reserve product": {"rules.lp.reserves.spin.mw": 300},
    "ac-linear": {"rules.lp.network": "ac-linear", "time.periods": 48},
    "look-ahead of 6": {"rules.lp.lookahead": 6, "time.periods": 24},
}


def timed(function, *arguments):
    start = time.perf_counter()
    return function(*arguments), time.perf_counter() - start


def importing(checkout):
    """The environment of a process that runs the build in this checkout, or with None, this one."""
    paths = checkout and os.pathsep.join(str(checkout / each) for each in ("simulator", "plugins"))
    return os.environ | ({"PYTHONPATH": paths} if paths else {})


def verdict(text, met):
    print(f"  {text}{'' if met else '  MISSED'}", flush=True)
    return met


def compare(name, folder, pypsa_periods):
    workload = Workload.of(name)
    scenario, bare, demand = (
        workload.write_scenario(folder / name, DAY),
        BareLoop(workload),
        workload.demand_mw(DAY),
    )
    ours, floor = [], []
    for _ in range(REPEATS):
        results = gridclear.run(scenario)
        bare_costs, seconds = timed(bare, demand)
        ours.append(results.manifest["progress"]["seconds"] / DAY)
        floor.append(seconds / DAY)
    ours, floor, costs = median(ours), median(floor), results.periods.cost
    print(f"{name}: gridclear {ours * 1e3:.3f} ms a period, bare loop {floor * 1e3:.3f} ms")
    error = abs(costs.mean() / MEAN_COST[name] - 1)
    yield verdict(
        f"mean cost {costs.mean():,.2f} $/h, off by {error:.0e}; bare loop {bare_costs.mean():,.2f}",
        error <= 1e-4,
    )
    yield verdict(f"{ours / floor:.2f} times the bare loop's time (at most 4)", ours <= 4 * floor)
    if name in BESIDE_PYPSA and pypsa_periods:
        Pypsa(workload, 1)()  # its first solve pays for imports
        peer_costs, seconds = timed(Pypsa(workload, pypsa_periods))
        gap, peer = abs(peer_costs.mean() / costs[:pypsa_periods].mean() - 1), seconds / pypsa_periods
        print(f"  PyPSA {peer * 1e3:,.0f} ms a period over {pypsa_periods} periods, cost apart by {gap:.0e}")
        yield verdict(f"{peer / ours:,.0f} times PyPSA's speed (at least 1,000)", peer >= 1000 * ours)
        linear = gridclear.run(scenario, overrides={"rules.lp.network": "ac-linear"})
        each = linear.manifest["progress"]["seconds"] / DAY
        text = f"ac-linear {each * 1e3:.1f} ms a period, {len(linear.violations)} violations"
        yield verdict(f"{text}: {peer / each:,.0f} times PyPSA's DC speed (at least 100)", peer >= 100 * each)


def beside_baseline(name, folder, checkout):
    """The median ratio of runs in turn, each build in a process of its own."""
    scenario = Workload.of(name).write_scenario(folder / f"{name}-baseline", DAY)
    with ExitStack() as stack:
        builds = [
            stack.enter_context(
                subprocess.Popen(
                    [sys.executable, "-c", RUN_ON_REQUEST, scenario],
                    env=importing(each),
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    text=True,
                )
            )
            for each in (None, checkout)
        ]

        def seconds(build, overrides):
            print(json.dumps(overrides), file=build.stdin, flush=True)
            return float(build.stdout.readline())

        for variant, overrides in VARIANTS.items():
            is_main = variant == "lp"
            turns = range(3 * REPEATS if is_main else 3)
            pairs = np.array([[seconds(build, overrides) for build in builds] for _ in turns])
            ours, theirs = np.median(pairs, axis=0) / overrides.get("time.periods", DAY) * 1e3
            ratio = np.median(pairs[:, 0] / pairs[:, 1])
            text = f"{variant}: {ours:.3f} ms, {ratio:.2f} times the baseline's {theirs:.3f} ms"
            yield verdict(text + " (at most 1.1)" * is_main, ratio <= 1.1 or not is_main)


def measure(name, periods, folder):
    """Seconds, and peak MB with the report, in a process of its own. Needs Linux."""
    scenario = Workload.of(name).write_scenario(folder / f"{name}-{periods}", periods)
    command = [sys.executable, "-c", MEASURED_RUN, scenario, scenario.parent / "out"]
    seconds, kilobytes = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout.split()
    return float(seconds), int(kilobytes) / 1024


def scale(folder):
    """A shared machine's speed drifts, so a year is set against ten tenths: five before it and five after."""
    print("Memory and growth")
    tenth, year, large = ("case118_ieee", YEAR // 10), ("case118_ieee", YEAR), ("case9241_pegase", DAY)
    samples = defaultdict(list)
    for order, run in enumerate([*[tenth] * 5, year, *[tenth] * 5, large]):
        samples[run].append(measure(*run, folder / str(order)))
    means = {run: np.mean(each, axis=0) for run, each in samples.items()}
    for (name, periods), (seconds, megabytes) in means.items():
        yield verdict(
            f"{name}, {periods:,} periods: {seconds:.1f} s, {megabytes:.0f} MB (under 1,000)",
            megabytes < 1000,
        )
    slower, larger = means[year] / means[tenth]
    yield verdict(
        f"ten times the periods: {slower:.1f} times the time, {larger:.2f} times the memory",
        slower < 11.5 and larger < 1.25,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--pypsa-periods", type=int, default=12, help="PyPSA takes seconds for each")
    parser.add_argument("--no-scale", action="store_true", help="leave out the year and the 9241-bus day")
    parser.add_argument("--baseline", type=Path, help="a checkout of another release, to time in turn")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        met = []
        for name in MEAN_COST:
            met += compare(name, Path(folder), arguments.pypsa_periods)
            met += beside_baseline(name, Path(folder), arguments.baseline) if arguments.baseline else []
        met += [] if arguments.no_scale else scale(Path(folder))
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
