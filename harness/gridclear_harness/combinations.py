"""One rule under one physics model with some features: run, resumed, compared and audited."""

import zlib

import gridclear
from gridclear_harness.combination_audit import Audit
from gridclear_harness.combination_cases import (
    BASE,
    FEATURES,
    PERIODS,
    PHYSICS,
    PLUGINS,
    REFUSED,
    RULES,
    SETTLEMENTS,
)
from gridclear_harness.kills import assert_same_tables, frequent_checkpoints

ALONE = ["nodal", *FEATURES, *list(SETTLEMENTS)[1:], "resume", "compare"]
TOGETHER = [
    "storage+day-ahead+islands",
    *(f"all+{name}+resume" for name in SETTLEMENTS),
    "all+frequency+resume",
]
STOP_AFTER, CHECKPOINT = 9, 8  # inside a day-ahead window, with a branch open


def case_of(rule, physics, features):
    """With the causes for which it must be refused.

    `all` stands for every feature that the rule takes but `frequency`. With all of them its limits cannot be
    kept, which takes several times as long.
    """
    names = features.split("+")
    if "all" in names:
        names += [name for name in FEATURES if (rule, name) not in REFUSED and name != "frequency"]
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
