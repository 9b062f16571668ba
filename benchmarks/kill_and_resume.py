"""Kill runs at random moments, resume them, and compare every table with that of an unbroken run.

    python benchmarks/kill_and_resume.py [--seeds N] [--periods N] [CASE ...]

Exits with 1 unless all values are the same to the last bit. The test suite runs each case once, briefly.
"""

import argparse
import tempfile
from pathlib import Path

from gridclear_harness.kills import CASES, check

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--periods", type=int, default=60)
    arguments = parser.parse_args()
    for case in arguments.cases:
        for seed in range(arguments.seeds):
            with tempfile.TemporaryDirectory() as folder:
                first = check(case, arguments.periods, seed, 8, Path(folder))
            print(f"{case}, seed {seed}: the same after 9 kills; last resumed at period {first}", flush=True)
