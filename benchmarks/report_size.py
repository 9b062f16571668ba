"""The size of the report of a year and of 9,241 buses, and how long Chromium takes to draw all of it.

    python benchmarks/report_size.py [--screenshots FOLDER]

With --screenshots, it instead pictures the report of every bundled scenario, a replay and a comparison,
at desktop and phone width.
"""

import argparse
import sys
import tempfile
import time
from pathlib import Path

import gridclear
from gridclear_harness.browser import SCREENS, chromium, opened
from gridclear_harness.rolling_day import DAY, Workload

MOST_MB = 20
RUNS = {"case118_ieee": 365 * DAY, "case9241_pegase": DAY}


def measure(browser, name, periods, folder):
    results = gridclear.run(Workload.of(name).write_scenario(folder / name, periods), report=False)
    started = time.perf_counter()
    path = gridclear.report(results, folder / f"{name}.html")
    written, megabytes = time.perf_counter(), path.stat().st_size / 1e6
    with opened(browser, path) as page:
        drawn = time.perf_counter()
        peak = page.evaluate("Math.max(...prices._fullData.flatMap((trace) => [...trace.y]))")
    highest = results.manifest["summary"]["highest"]["price"]
    print(
        f"{name}, {periods:,} periods: {megabytes:.1f} MB, written in {written - started:.1f} s, "
        f"drawn in {drawn - written:.1f} s; highest price {highest:.2f}, and as drawn {peak:.2f}"
    )
    return megabytes < MOST_MB and abs(peak - highest) < 0.01


def picture(browser, folder, scratch):
    for name in gridclear.available()["scenarios"]:
        gridclear.run(name, scratch / name)
    gridclear.replay("ne39", scratch / "replay")
    gridclear.compare("twbp30", ["lp", "ac"], out=scratch / "comparison")
    for path in sorted(scratch.glob("*/report.html")):
        for screen in SCREENS:
            with opened(browser, path, screen) as page:
                page.screenshot(path=folder / f"{path.parent.name}-{screen}.png", full_page=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--screenshots", type=Path)
    args = parser.parse_args()
    with chromium() as browser, tempfile.TemporaryDirectory() as scratch:
        if args.screenshots:
            picture(browser, args.screenshots, Path(scratch))
        else:
            met = [measure(browser, *run, Path(scratch)) for run in RUNS.items()]
            sys.exit(not all(met))
