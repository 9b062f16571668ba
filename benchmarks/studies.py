"""A long comparison's peak memory beside a plain run's, and a sweep's time beside a serial one's.

python benchmarks/studies.py [PERIODS], by default a year of five-minute periods on 118 buses.
"""

import os
import subprocess
import sys
import tempfile
import time
from importlib.resources import files

CASE = files("gridclear_scenarios") / "ieee118-day" / "pglib_opf_case118_ieee.m"


def measured(command, periods, *options):
    """Seconds, and the peak memory in MB of the largest process."""
    with tempfile.TemporaryDirectory() as out:
        settings = "--set", f"time.periods={periods}", "--set", "forecast.error=0.02"
        words = [sys.executable, "-m", "gridclear", command, str(CASE), "--out", out, *settings, *options]
        started = time.perf_counter()
        _, status, usage = os.wait4(subprocess.Popen(words, stdout=subprocess.DEVNULL).pid, 0)
        assert status == 0, words
        return time.perf_counter() - started, usage.ru_maxrss / 1024


if __name__ == "__main__":
    periods = int(sys.argv[1]) if sys.argv[1:] else 105_120
    run = measured("run", periods)
    compare = measured("compare", periods, "--vary", "rules.lp.network=dc,none")
    print(f"run: {run[0]:.1f} s, {run[1]:.0f} MB; compare of two: {compare[0]:.1f} s, {compare[1]:.0f} MB")
    serial, local = (
        measured("sweep", periods // 12, "--seeds", "8", *mode)[0] for mode in (["--serial"], [])
    )
    print(
        f"sweep of 8 on {os.cpu_count()} cores: {local:.1f} s, {serial / local:.2f} times as fast as serial"
    )
