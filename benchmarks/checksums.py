"""Flip bits in stored results, and time their checksums.

    python benchmarks/checksums.py [--flips N]

Times are CPU seconds, summed over threads. Exits 1 if a flip changes a table silently, or if checksums take
3 % of a run.
"""

import argparse
import sys
import tempfile
import time
from collections import Counter
from contextlib import ExitStack
from pathlib import Path
from unittest.mock import patch

import gridclear
from gridclear.results import folder, parts
from gridclear_harness.bit_flips import HARMLESS, REFUSED, flip_bits
from gridclear_harness.rolling_day import DAY, Workload

MOST_SHARE = 0.03
CHECKSUMMING = (parts, "file_checksum"), (folder, "file_checksum"), (folder, "json_checksum")


def timed_run(scenario, out):
    """The seconds of a run without its report, and those of them that went to checksums."""
    spent = []

    def timed(function):
        def call(*arguments):
            start = time.thread_time()
            checksum = function(*arguments)
            spent.append(time.thread_time() - start)
            return checksum

        return call

    with ExitStack() as patches:
        for module, name in CHECKSUMMING:
            patches.enter_context(patch.object(module, name, timed(getattr(module, name))))
        start = time.process_time()
        gridclear.run(scenario, out, report=False)
        return time.process_time() - start, sum(spent)


def reading_seconds(out):
    start = time.process_time()
    results = gridclear.open_results(out)
    for name in results.tables:
        results.table(name)
    return time.process_time() - start


def main(flips, scratch):
    outcomes = Counter()
    for name in ("ieee118-day", "three-bus"):
        gridclear.run(name, scratch / name, report=False)
        outcomes += flip_bits(scratch / name, flips // 2)
    for outcome, count in outcomes.most_common():
        print(f"{count:6,} flips: {outcome}")
    shares = []
    for days in (3, 30):
        (place := scratch / f"{days} days").mkdir()
        scenario = Workload.of("case118_ieee").write_scenario(place, days * DAY)
        seconds, checksums = timed_run(scenario, place / "out")
        shares.append(checksums / seconds)
        reading = min(reading_seconds(place / "out") for _ in range(3))
        print(
            f"{days} days on 118 buses: run {seconds:.2f} s, of which checksums {shares[-1]:.1%}; "
            f"reading every table {reading:.2f} s"
        )
    return outcomes.keys() <= {REFUSED, HARMLESS} and max(shares) < MOST_SHARE


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--flips", type=int, default=1000)
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(not main(parser.parse_args().flips, Path(scratch)))
