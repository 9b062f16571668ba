"""Two large PGLib-UC days, beside the best costs that UnitCommitment.jl's reference run of 2020 found.

    python benchmarks/large_commitment.py [ca] [ferc]

Exits 1 if a plan breaks a limit, or costs over 0.5 % more.
"""

import json
import sys
import time

from commitment_agreement import INSTANCES, commit

BEST = {"ca": ("2014-09-01_reserves_3", 48_409), "ferc": ("2015-01-01_lw", 84_810_477)}
GAP = 0.005


def agrees(system):
    (day, best), started = BEST[system], time.perf_counter()
    results = commit(json.loads((INSTANCES.parent / system / f"{day}.json").read_text()), GAP)
    seconds, periods = time.perf_counter() - started, results["day_ahead/periods"]
    above = periods.cost.sum() / best - 1
    print(f"{system} {day}: {above:+.2%} beside the best, gap {periods.gap.max():.2%}, in {seconds:.0f} s")
    return above <= GAP and results["day_ahead/violations"].empty


if __name__ == "__main__":
    sys.exit(0 if sum(not agrees(system) for system in sys.argv[1:] or BEST) == 0 else 1)
