"""RTS-GMLC with reserve on the 12th of each month, from reading to settlement, beside another release.

    python benchmarks/commitment_speed.py RESERVES.csv --baseline CHECKOUT [--months 1 7]

RESERVES.csv is from the RTS-GMLC repository. Each day of each build runs in a process of its own, and a day
of the baseline is stopped at 120 s. The first release has an easier problem: its reserve products nest, where
ours add up, and real time does not optimise commitment. So this build also runs each day in that way, which
gives the plans to compare. Exits 1 if a target is missed.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path

from speed import importing, verdict

LIMIT_SECONDS, TIMES_FASTER, MOST_DEARER = 120, 5, 0.005
ITS_PROBLEM = {"rules.commitment.delivery_minutes": 10, "real_time.commitment": False}

CHILD = """
import json, os, sys, threading, time
import gridclear
from gridclear.market.clearing import checked
from gridclear.market.intervals import switching_costs
from gridclear_rules.commitment import UnitCommitment

overrides, limit = json.loads(sys.argv[1])
found, clear = {}, UnitCommitment.clear

def end(**last):
    print(json.dumps(found | last), flush=True)
    os._exit(0)

def costed(rule, auction):  # over the look-ahead too, which results leave out
    plan = checked(clearing := clear(rule, auction), auction)
    cost = sum(each.cost(mw, on).sum() for each, mw, on in zip(auction.offers, plan.mw, plan.online))
    for each in (each for held in plan.reserve for each in held.requirements):
        cost += each.short_mw * getattr(rule.options.reserves.get(each.name), "shortage_price", 0)
    cost += switching_costs(auction, plan).sum() + auction.price_cap * plan.unserved_mw.sum()
    found.update(cost=cost, gap=plan.gap)
    return clearing

UnitCommitment.clear, run = costed, gridclear.run
threading.Timer(limit, end, kwargs={"seconds": limit}).start()
started = time.perf_counter()
run("rts-gmlc-week", overrides=overrides, out=sys.argv[2], report=False)
end(seconds=time.perf_counter() - started)
"""


def day(overrides, checkout=None, limit=3600):
    with tempfile.TemporaryDirectory() as folder:
        command = [
            sys.executable,
            "-c",
            CHILD,
            json.dumps([overrides, limit]),
            f"{folder}/results",
        ]
        return json.loads(
            subprocess.run(command, env=importing(checkout), check=True, stdout=subprocess.PIPE).stdout
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("reserves", type=Path)
    parser.add_argument("--baseline", type=Path, required=True, help="a checkout of another release")
    parser.add_argument("--months", type=int, nargs="+", default=range(1, 13))
    arguments, seconds, dearer = parser.parse_args(), [], []
    for month in arguments.months:
        overrides = {
            "rts_gmlc.start": f"2020-{month:02}-12",
            "rts_gmlc.days": 1,
            "rts_gmlc.reserves": str(arguments.reserves.resolve()),
        }
        theirs = day(overrides, arguments.baseline, LIMIT_SECONDS)
        ours, alike = day(overrides), day(overrides | ITS_PROBLEM)
        seconds.append([each["seconds"] for each in (theirs, ours, alike)])
        plans = "the baseline had no plan"
        if "cost" in theirs:
            dearer.append(alike["cost"] / theirs["cost"] - 1)
            plans = f"cost {dearer[-1]:+.2%}"
        print(
            f"{overrides['rts_gmlc.start']}: baseline {theirs['seconds']:.1f} s;",
            f"ours {ours['seconds']:.1f} s, gap {ours['gap']:.2%};",
            f"on its problem {alike['seconds']:.1f} s, {plans}",
            flush=True,
        )
    (baseline, in_full, alike), worst = map(sum, zip(*seconds, strict=True)), max(dearer, default=0)
    print(
        f"  baseline {baseline:.0f} s; on its problem {alike:.0f} s: {baseline / alike:.1f} times its speed"
    )
    met = [
        verdict(
            f"in full {in_full:.0f} s: {baseline / in_full:.1f} times its speed",
            baseline >= TIMES_FASTER * in_full,
        ),
        verdict(f"the dearest plan costs {worst:+.2%}", worst <= MOST_DEARER),
    ]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
