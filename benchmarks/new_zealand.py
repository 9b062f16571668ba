"""New Zealand's prices and dispatch beside those that SPD published, and the gain from a warm start.

    python benchmarks/new_zealand.py FOLDER [--speed CASE.gdx]

FOLDER holds folders such as live/ and test/, and those one folder for each case: its case.gdx, with SPD's
solution tables PNODE, ISLAND and TRADERPERIOD as .csv.gz. docs/new-zealand.md says where they are published.
"""

import argparse
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

import gridclear
from gridclear.plugin import hookimpl
from gridclear_new_zealand import NewZealand

TOLERANCE = 0.01
TARGETS = {"node prices with load or generation": 0.995, "reserve prices": 1.0, "units' MW": 0.99}
FASTER, MOST_MB = 3, 1000


class Cold(NewZealand):
    """The same rule, with nothing kept from one interval to the next."""

    name = "new-zealand-cold"

    def clear(self, auction):
        return NewZealand(self.options).clear(auction)


@hookimpl
def gridclear_rules():
    return [Cold]


def published(folder, table, key):
    path = folder / f"{table}.csv.gz"
    return (
        pd.read_csv(path).rename(columns={"INTERVAL": "interval", key[0]: key[1]}) if path.exists() else None
    )


def ours(results, table):
    rows = results[table]
    return rows.assign(interval=rows["time"].dt.strftime("%d-%b-%Y %H:%M").str.upper())


def errors(folder):
    """By measure: our value less SPD's, for each that SPD gives. One that we lack is a miss."""
    results, found = gridclear.run(folder / "case.gdx"), {}
    if (nodes := published(folder, "PNODE", ("PNODENAME", "node"))) is not None:
        nodes = nodes.merge(ours(results, "node_prices"), how="left")
        error, trades = nodes["lmp"] - nodes["PRICE"], (nodes["LOAD"] != 0) | (nodes["GENERATION"] != 0)
        found = {"node prices with load or generation": error[trades], "other node prices": error[~trades]}
    islands = published(folder, "ISLAND", ("ISLANDNAME", "island"))
    reserves = pd.concat(
        islands.assign(product=f"_{name}", spd=islands[column])
        for name, column in (("FIR", "RESERVEPRICESIXSEC"), ("SIR", "RESERVEPRICESIXTYSEC"))
    )
    reserves = reserves.assign(product=reserves["island"] + reserves["product"])
    reserves = reserves.merge(ours(results, "reserves"), how="left")
    units = published(folder, "TRADERPERIOD", ("PNODENAME", "unit")).query("TRADETYPE == 'ENOF'")
    units = units.merge(ours(results, "dispatch"), how="left")
    found |= {
        "reserve prices": reserves["price"] - reserves["spd"],
        "units' MW": units["mw"] - units["MWCLEARED"],
    }
    flagged = ", ".join(
        f"{count} {kind}" for kind, count in results.violations["kind"].value_counts().items()
    )
    name = f"{folder.parent.name}/{folder.name}"
    print(f"{name}: {len(results.periods)} intervals; violations: {flagged or 'none'}")
    return {measure: error.abs().fillna(float("inf")) for measure, error in found.items()}


def agreement(folder):
    by_group = {}
    for path in sorted(folder.glob("*/*/case.gdx")):
        for measure, error in errors(path.parent).items():
            print(f"  {measure}: {sum(error > TOLERANCE)} of {len(error)} miss, by up to {error.max():.5f}")
            for group in path.parent.parent.name, "all":
                by_group.setdefault((group, measure), []).append(error)
    is_met = bool(by_group)
    for (group, measure), parts in sorted(by_group.items()):
        error = pd.concat(parts)
        share = (error <= TOLERANCE).mean()
        is_met &= group != "all" or share >= TARGETS.get(measure, 0)
        print(f"{group:5} {measure:36} {share:8.3%} of {len(error):6,} agree; worst {error.max():.5f}")
    return is_met


def speed(case):
    """Each is a whole command, from reading the file to writing the results."""
    seconds = {}
    for rule in NewZealand.name, Cold.name:
        with tempfile.TemporaryDirectory() as scratch:
            command = [
                "run",
                case,
                "--out",
                scratch,
                "--no-report",
                "--plugin",
                __file__,
                "--set",
                f"market.rule={rule}",
            ]
            start = time.perf_counter()
            subprocess.run([sys.executable, "-m", "gridclear", *command], check=True, capture_output=True)
            seconds[rule] = time.perf_counter() - start
        if rule == NewZealand.name:
            peak_mb = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024
    warm, cold = seconds.values()
    ratio = cold / warm
    print(f"warm {warm:.1f} s and {peak_mb:.0f} MB; cold {cold:.1f} s: {ratio:.2f} times")
    return ratio >= FASTER and peak_mb < MOST_MB


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path, nargs="?")
    parser.add_argument("--speed", type=Path, metavar="CASE.gdx")
    arguments = parser.parse_args()
    is_fast = not arguments.speed or speed(arguments.speed)
    sys.exit(0 if (not arguments.folder or agreement(arguments.folder)) and is_fast else 1)
