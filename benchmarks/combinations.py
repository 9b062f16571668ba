"""Run each rule under each physics model with each feature, alone and all together, and audit the results.

    python benchmarks/combinations.py [--rules R ...] [--physics P ...] [--features F ...] [--every-period]

A feature may be several, as in storage+islands. Exits with 1 unless each combination either passes the audit,
or is one that `gridclear check` is meant to refuse, and does.
"""

import argparse
import sys
import tempfile
import traceback
import zlib
from itertools import product
from pathlib import Path

import gridclear
from combination_audit import Audit
from combination_cases import BASE, FEATURES, PERIODS, PHYSICS, PLUGINS, REFUSED, RULES, SETTLEMENTS
from kill_and_resume import assert_same_tables, frequent_checkpoints

ALONE = ["nodal", *FEATURES, *list(SETTLEMENTS)[1:], "resume", "compare"]
TOGETHER = ["storage+day-ahead+islands", *(f"all+{name}+resume" for name in SETTLEMENTS)]
STOP_AFTER, CHECKPOINT = 9, 8  # inside a day-ahead window, with a branch open


def case_of(rule, physics, features):
    """With the causes for which it must be refused. `all` stands for every feature that the rule takes."""
    names = features.split("+")
    if "all" in names:
        names += [name for name in FEATURES if (rule, name) not in REFUSED]
    parts = [each for name, each in (FEATURES | SETTLEMENTS).items() if name in names]
    refusals = [REFUSED[rule, name] for name in names if (rule, name) in REFUSED]
    return sum(parts, BASE + RULES[rule] + PHYSICS[physics]), refusals


def misses(rule, physics, features, folder, periods=None):
    """`periods`, from 0, are those to explain, export, check and replay; by default, one of them."""
    case, refusals = case_of(rule, physics, features)
    path = case.write(folder / "inputs")
    problems = gridclear.check(path, plugins=PLUGINS)
    if refusals or problems:
        yield from (f"refused: {each}" for each in problems if not any(c in each.cause for c in refusals))
        yield from (f"not refused: {c}" for c in refusals if not any(c in each.cause for each in problems))
        yield from (f"no line or no fix: {each}" for each in problems if not (each.line and each.fix))
        return
    with frequent_checkpoints(chunk_periods=1000):
        results = gridclear.run(path, folder / "whole", plugins=PLUGINS, report=False)
    if "resume" in features:
        with frequent_checkpoints(chunk_periods=CHECKPOINT):
            assert_same_tables(_stopped_and_resumed(path, folder / "resumed"), results)
    audit = Audit(case, results)
    yield from audit.tables()
    if "compare" in features:
        variants = {"this": {}, "other": {"market.rule": "lp", "rules.lp.lookahead": 1}}
        with frequent_checkpoints(chunk_periods=1000):
            table = gridclear.compare(path, variants, ac_checks=PERIODS, n1_checks=12, plugins=PLUGINS)
        yield from audit.compared(table.iloc[0])
    for period in (
        [zlib.crc32(f"{rule} {physics} {features}".encode()) % PERIODS] if periods is None else periods
    ):
        yield from audit.studies(period, folder)


def _stopped_and_resumed(path, out):
    def stop(done, _):
        if done == STOP_AFTER:
            raise KeyboardInterrupt

    try:
        gridclear.run(path, out, plugins=PLUGINS, report=False, progress=stop)
    except KeyboardInterrupt:
        redone = []
        options = {"plugins": PLUGINS, "report": False, "progress": lambda done, _: redone.append(done)}
        results = gridclear.run(path, out, resume=True, **options)
        assert redone[0] == CHECKPOINT + 1, "it did not go on from a checkpoint"
        return results
    raise AssertionError("it did not stop")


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
