"""Run each rule under each physics model with each feature, alone and all together, and audit the results.

    python benchmarks/combinations.py [--rules R ...] [--physics P ...] [--features F ...] [--every-period]

A feature may be several, as in storage+islands. Exits with 1 unless each combination either passes the audit,
or is one that `gridclear check` is meant to refuse, and does.
"""

import argparse
import sys
import tempfile
import traceback
from itertools import product
from pathlib import Path

from gridclear_harness.combination_cases import PERIODS, PHYSICS, RULES
from gridclear_harness.combinations import ALONE, TOGETHER, case_of, misses

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rules", nargs="+", default=list(RULES), choices=list(RULES))
    parser.add_argument("--physics", nargs="+", default=list(PHYSICS), choices=list(PHYSICS))
    parser.add_argument("--features", nargs="+", default=ALONE + TOGETHER)
    parser.add_argument("--every-period", action="store_true", help="explain, export, check and replay each")
    arguments = parser.parse_args()
    if unknown := {name for each in arguments.features for name in each.split("+")} - {"all", *ALONE}:
        parser.error(f"there is no feature {unknown.pop()!r}; choose from all, {', '.join(ALONE)}")
    tally = {"work": 0, "are refused": 0, "miss": 0}
    for features, rule, physics in product(arguments.features, arguments.rules, arguments.physics):
        found, periods = [], range(PERIODS) if arguments.every_period else None
        with tempfile.TemporaryDirectory() as folder:
            try:
                found.extend(misses(rule, physics, features, Path(folder), periods))
            except Exception:
                found.append(traceback.format_exc(limit=-3, chain=False))
        for miss in found:
            print(f"{rule}, {physics}, {features}: {miss}", flush=True)
        tally["miss" if found else "are refused" if case_of(rule, physics, features)[1] else "work"] += 1
    print(", ".join(f"{count} {verdict}" for verdict, count in tally.items()))
    sys.exit(tally["miss"] > 0)
