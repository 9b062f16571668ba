"""The RTS-GMLC year with reserve, in one piece and then split.

    python benchmarks/year.py RESERVES.csv [--days N] [--keep FOLDER] [--only whole|split]

RESERVES.csv is from the RTS-GMLC repository. Times are of the whole command, from reading to the report.
With --keep, the two runs can be made by separate calls, and the second compares them. Exits 1 if a target is
missed. It reads peak memory from /proc, and so needs Linux.
"""

import argparse
import json
import re
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

import gridclear
from gridclear.results.series import reduced

MOST_MB, LEAST_RATIO, MOST_COST_APART = 1000, 1.6, 0.002
SAMPLE_SECONDS = 0.5
AUDIT = """
import sys
from gridclear_harness.shedding_audit import avoidable_shedding
for time, mw in avoidable_shedding(sys.argv[1]).items():
    print(f"{mw:.2f} MW at {time}")
"""


def measured(*arguments):
    """Python's output, its seconds, the peak MB of its largest process, and the most of all at once."""
    started, largest, together = time.perf_counter(), 0, 0
    with tempfile.TemporaryFile("w+") as output:
        process = psutil.Popen([sys.executable, *map(str, arguments)], stdout=output)
        while process.poll() is None:
            with suppress(psutil.Error, OSError, TypeError):  # one of them has just ended
                sizes = np.array([megabytes(each.pid) for each in (process, *process.children(True))])
                largest, together = max(largest, sizes[:, 0].max()), max(together, sizes[:, 1].sum())
            with suppress(psutil.TimeoutExpired):
                process.wait(SAMPLE_SECONDS)
        if process.returncode:
            sys.exit(f"It ended with status {process.returncode}.")
        output.seek(0)
        return output.read(), time.perf_counter() - started, float(largest), float(together)


def megabytes(pid):
    """At its peak, and now."""
    status = Path(f"/proc/{pid}/status").read_text()
    return [int(re.search(rf"{name}:\s*(\d+)", status)[1]) * 1024 / 1e6 for name in ("VmHWM", "VmRSS")]


def run(folder, settings, *options):
    given = [word for key, value in settings.items() for word in ("--set", f"{key}={value}")]
    command = "-m", "gridclear", "run", "rts-gmlc-week", "--out", folder, "--overwrite"
    _, seconds, largest, together = measured(*command, *given, *options)
    avoidable, audit_seconds, audit_mb, _ = measured("-c", AUDIT, folder)
    return {
        "settings": settings,
        "seconds": seconds,
        "mb": largest,
        "mb_together": together,
        "avoidable": avoidable.splitlines(),
        "audit": f"{audit_seconds:.0f} s and {audit_mb:.0f} MB",
    }


def describe(name, results, figures):
    summary, buses = results.manifest["summary"], results.manifest["size"]["buses"]
    is_split = "split" in results.manifest
    memory = f" in any process, {figures['mb_together']:,.0f} MB in all at once" * is_split
    print(f"{name}: {figures['seconds']:,.0f} s, at most {figures['mb']:,.0f} MB{memory}")
    print(f"  Cost ${summary['cost']:,.0f} for {summary['demand_mwh']:,.0f} MWh")
    causes = ", ".join(f"{cause} {mwh:,.2f}" for cause, mwh in summary["shed_mwh"].items())
    periods = summary["violations"].get("unserved", {}).get("periods", 0)
    print(f"  Shed {summary['unserved_mwh']:,.2f} MWh in {periods:,} periods: {causes}")
    ahead, cap = summary["day_ahead"], results.manifest["settings"]["market"]["price_cap"]
    for market, table, mean in (
        ("Real time", "prices", summary["mean_price"]),
        ("Day-ahead", "day_ahead/prices", ahead["value"] / ahead["weight"]),
    ):
        price = reduced(results, table, "lmp", buses, lambda block: block.mean(axis=1))
        shown = " / ".join(f"{each:,.2f}" for each in np.percentile(price, [0, 5, 50, 95, 99, 100]))
        print(
            f"  {market}: {mean:,.2f} $/MWh by demand. Of the mean over buses:\n"
            f"    least / 5 % / median / 95 % / 99 % / most: {shown}\n"
            f"    0 or less for {(price < 0.005).mean():.1%} of the time, "
            f"and above half the cap for {(price > cap / 2).mean():.2%}"
        )
    print(f"  The largest gap of a day-ahead plan is {ahead['gap']:.2%}")
    print(f"  The audit took {figures['audit']}, and found {len(figures['avoidable'])} avoidable periods")
    for line in figures["avoidable"][:10]:
        print(f"    {line}")
    if is_split:
        seconds = (f"{piece['seconds']:,.0f} s" for piece in results.manifest["split"]["pieces"])
        print(f"  Its pieces took {' and '.join(seconds)}")
        print(*(line for line in results.summary().splitlines() if re.search("Split|Seams", line)), sep="\n")
    sys.stdout.flush()
    return figures["mb"] < MOST_MB and not figures["avoidable"]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("reserves", type=Path)
    parser.add_argument("--start", default="2020-01-01")
    parser.add_argument("--days", type=int, default=366)
    parser.add_argument("--keep", type=Path, help="a folder for the results of both runs")
    parser.add_argument("--only", choices=["whole", "split"])
    arguments = parser.parse_args()
    settings = {
        "rts_gmlc.start": arguments.start,
        "rts_gmlc.days": arguments.days,
        "rts_gmlc.reserves": str(arguments.reserves.resolve()),
    }
    met, seconds, cost = [], {}, {}
    with tempfile.TemporaryDirectory() as scratch:
        (folder := arguments.keep or Path(scratch)).mkdir(parents=True, exist_ok=True)
        for name, options in {"whole": (), "split": ("--split", 2)}.items():
            kept = folder / f"{name}.json"
            if arguments.only in (None, name):
                kept.unlink(missing_ok=True)
                kept.write_text(json.dumps(run(folder / name, settings, *options)))
            if kept.exists() and (figures := json.loads(kept.read_text()))["settings"] == settings:
                results = gridclear.open_results(folder / name)
                met.append(describe(name.title(), results, figures))
                seconds[name], cost[name] = figures["seconds"], results.manifest["summary"]["cost"]
    if len(met) == 2:
        ratio, apart = seconds["whole"] / seconds["split"], cost["split"] / cost["whole"] - 1
        print(f"Split in two, it has {ratio:.2f} times the speed, at a cost that differs by {apart:+.3%}")
        met += [ratio >= LEAST_RATIO, abs(apart) <= MOST_COST_APART]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
