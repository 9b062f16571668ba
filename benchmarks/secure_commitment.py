"""Commitment secured against branch outages, on the 36-hour instances of UnitCommitment.jl.

    python benchmarks/secure_commitment.py FOLDER [--baseline CHECKOUT] [--only case118 ...]

FOLDER holds files such as case1354pegase-2017-02-01.json.gz, from github.com/ANL-CEEESA/UnitCommitment.jl.
CHECKOUT is that of a release to compare with, which runs the same instance without outages. Each time is the
processor time of a whole process. A plan is checked by a power flow of each network that an outage leaves.
"""

import argparse
import gzip
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import splu

from speed import importing

PUBLISHED = {
    "case118": 5_766_284,
    "case300": 19_779_492,
    "case1354pegase": 19_112_530,
    "case1888rte": 26_398_413,
    "case6515rte": 66_178_906,
}
"""The best costs of that project's reference run of November 2020, which let branches overload at a price."""
WITH_TARGETS = "case1354pegase", "case1888rte"
MOST_EXCESS, MOST_TIME_RATIO, MOST_GB, MOST_OVERLOAD_MW = 0.005, 1.5, 8, 1e-3
SCENARIO = """format = 1
network.case = "grid.m"
time.dispatch_minutes = 60
day_ahead.hours = {hours}
market.price_cap = {cap}

[rules.commitment]
gap = 0.01
delivery_minutes = 1440
reserves.spinning.shortage_price = 900
"""


class Instance:
    """Buses are numbered from 1, in the file's order."""

    def __init__(self, path):
        self.data = data = json.loads(gzip.decompress(path.read_bytes()))
        self.hours, self.cap = (
            data["Parameters"][key] for key in ("Time (h)", "Power balance penalty ($/MW)")
        )
        self.bus = {name: at + 1 for at, name in enumerate(data["Buses"])}
        self.load_mw = np.column_stack(
            [np.resize(bus["Load (MW)"], self.hours) for bus in data["Buses"].values()]
        )
        lines = data["Transmission lines"]
        self.ends = np.array(
            [[self.bus[line[f"{end} bus"]] for end in ("Source", "Target")] for line in lines.values()]
        )
        self.susceptance, self.normal_mw, self.emergency_mw = (
            np.array([line.get(key, np.inf) for line in lines.values()])
            for key in ("Susceptance (S)", "Normal flow limit (MW)", "Emergency flow limit (MW)")
        )
        position = {name: at for at, name in enumerate(lines)}
        self.outages = [
            position[name] for each in data["Contingencies"].values() for name in each["Affected lines"]
        ]

    def write(self, folder, is_secured):
        folder.mkdir()
        (folder / "grid.m").write_text(self._case())
        converted = [self._unit(f"u{name}", unit) for name, unit in self.data["Generators"].items()]
        hours = pd.Index(range(1, self.hours + 1), name="period")
        tables = {
            "units": pd.DataFrame([row for row, _ in converted]).set_index("unit"),
            "offers": pd.DataFrame([band for _, bands in converted for band in bands]).set_index("unit"),
            "demand": pd.DataFrame(self.load_mw, hours, list(self.bus.values())),
            "reserves": pd.DataFrame({"spinning": self.data["Reserves"]["Spinning (MW)"]}, hours),
        }
        for name, table in tables.items():
            table.to_csv(folder / f"{name}.csv")
        outages = f"outages = {json.dumps(self._outage_names())}\n" * is_secured
        (folder / "scenario.toml").write_text(SCENARIO.format(hours=self.hours, cap=self.cap) + outages)
        return folder / "scenario.toml"

    def overloads_mw(self, injection_mw):
        """The most past a normal rating, and past an emergency one after an outage. By hour and bus."""
        count = len(self.ends)
        entries = np.tile([1.0, -1.0], count), (np.repeat(np.arange(count), 2), self.ends.ravel() - 1)
        incidence = sparse.csr_array(entries)[:, 1:]

        def past(rating_mw, lost):
            weighted = sparse.diags_array(self.susceptance * (np.arange(count) != lost)) @ incidence
            angles = splu(sparse.csc_array(incidence.T @ weighted), "MMD_AT_PLUS_A").solve(
                injection_mw[:, 1:].T
            )
            return (np.abs(weighted @ angles).max(axis=1) - rating_mw).max(initial=0)

        return past(self.normal_mw, None), max(
            (past(self.emergency_mw, lost) for lost in self.outages), default=0
        )

    def _case(self):
        limits = np.nan_to_num([self.normal_mw, self.emergency_mw], posinf=0).T
        tables = {
            "bus": [
                [bus, 1 + 2 * (bus == 1), 1, 0, 0, 0, 1, 1, 0, 230, 1, 1.1, 0.9] for bus in self.bus.values()
            ],
            "gen": [[1, 0, 0, 0, 0, 1, 100, 1, 0, 0]],
            "gencost": [[2, 0, 0, 2, 0, 0]],
            "branch": [
                [*ends, 0, 1 / susceptance, 0, normal, 0, emergency, 0, 0, 1]
                for ends, susceptance, (normal, emergency) in zip(
                    self.ends, self.susceptance, limits, strict=True
                )
            ],
        }
        lines = ["function mpc = grid", "mpc.version = '2';", "mpc.baseMVA = 100;"]
        for name, rows in tables.items():
            lines += [f"mpc.{name} = [", *(" ".join(map(str, row)) + ";" for row in rows), "];"]
        return "\n".join(lines) + "\n"

    def _outage_names(self):
        circuit = pd.DataFrame(np.sort(self.ends)).groupby([0, 1]).cumcount() + 1
        return [
            "{}-{}".format(*self.ends[at]) + f"#{circuit[at]}" * int(circuit[at] > 1) for at in self.outages
        ]

    def _unit(self, name, unit):
        """Its row of the units table, and its bands."""
        mw, cost = (np.array(unit[f"Production cost curve ({each})"]) for each in ("MW", "$"))
        prices = np.maximum.accumulate(np.diff(cost) / np.diff(mw)) if len(mw) > 1 else [0.0]
        widths = np.diff(mw[1:] if len(mw) > 1 else mw, prepend=0)
        cannot_stop = unit["Initial status (h)"] > 0 and unit["Shutdown limit (MW)"] < mw[0]
        row = {
            "unit": name,
            "bus": self.bus[unit["Bus"]],
            "commit": "always" if cannot_stop else "day-ahead",
            "min_mw": mw[0],
            "max_mw": mw[-1],
            "no_load_cost": cost[0] - prices[0] * mw[0],
            "reserve_up_price": 0,
            "initial_mw": unit["Initial power (MW)"],
            "initial_hours": unit["Initial status (h)"],
            "start_cost": unit["Startup costs ($)"][0],
        }
        for way, switch, limit in (("up", "start", "Startup"), ("down", "stop", "Shutdown")):
            row[f"ramp_{way}"] = unit[f"Ramp {way} limit (MW)"] / 60
            row[f"min_{way}_hours"] = unit[f"Minimum {way}time (h)"]
            row[f"{switch}_mw"] = max(mw[0], unit[f"{limit} limit (MW)"])
        for at, state in enumerate(("warm", "cold")[: len(unit["Startup costs ($)"]) - 1], 1):
            row[f"{state}_start_cost"] = unit["Startup costs ($)"][at]
            row[f"{state}_after_hours"] = unit["Startup delays (h)"][at]
        return row, [
            {"unit": name, "mw": width, "price": price} for width, price in zip(widths, prices, strict=True)
        ]


def run(checkout, scenario):
    """Its results folder, its processor seconds and its peak GB."""
    out = scenario.with_name("results")
    words = [sys.executable, "-m", "gridclear", "run", scenario, "--out", out]
    with subprocess.Popen(words, env=importing(checkout), stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{checkout} failed on {scenario}")
    return out, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)


def injections_mw(instance, dispatch, violations):
    """By hour and bus."""
    hours, injection_mw = pd.Index(dispatch.time.unique()), -instance.load_mw.astype(float)
    np.add.at(injection_mw, (hours.get_indexer(dispatch.time), dispatch.bus - 1), dispatch.mw)
    for kind, sign in (("unserved", 1), ("surplus", -1)):
        cut = violations[violations.kind == kind]
        np.add.at(injection_mw, (hours.get_indexer(cut.time), cut.element.astype(int) - 1), sign * cut.amount)
    return injection_mw


def meets_its_targets(path, baseline, scratch):
    name, instance = path.name.split("-")[0], Instance(path)
    out, seconds, peak_gb = run(
        Path(__file__).resolve().parents[1], instance.write(scratch / "secured", True)
    )
    periods, dispatch, violations = (
        pd.read_parquet(out / "day_ahead" / each) for each in ("periods", "dispatch", "violations")
    )
    injection_mw = injections_mw(instance, dispatch, violations)
    normal_mw, emergency_mw = instance.overloads_mw(injection_mw)
    imbalance_mw = np.abs(injection_mw.sum(axis=1)).max()
    cost = periods.cost.sum() + instance.cap * periods.unserved_mw.sum()
    excess = cost / PUBLISHED.get(name, np.nan) - 1
    ratio = (
        seconds / run(baseline.resolve(), instance.write(scratch / "plain", False))[1] if baseline else np.nan
    )

    gave_way = violations[violations.kind != "repriced"].groupby("kind").amount.sum()
    print(
        f"{name}, {len(instance.outages):,} outages: ${cost:,.0f}"
        + f", {excess:+.2%} on the published best" * (name in PUBLISHED)
        + f"; gap {periods.gap.max():.2%}; {peak_gb:.1f} GB; {seconds:.0f} s"
        + f", {ratio:.2f} times the baseline without outages" * bool(baseline),
        f"  overloads of {normal_mw:.1e} MW before an outage and {emergency_mw:.1e} after; "
        f"imbalance {imbalance_mw:.1e} MW",
        "  gave way: "
        + (", ".join(f"{kind} by {mwh:,.1f} MWh" for kind, mwh in gave_way.items()) or "nothing"),
        sep="\n",
        flush=True,
    )
    misses = name in WITH_TARGETS and (excess > MOST_EXCESS or ratio > MOST_TIME_RATIO)
    return (
        max(normal_mw, emergency_mw, imbalance_mw) <= MOST_OVERLOAD_MW and peak_gb <= MOST_GB and not misses
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--baseline", type=Path, metavar="CHECKOUT")
    parser.add_argument("--only", nargs="+", metavar="CASE")
    args = parser.parse_args()
    paths = {
        path.name.split("-")[0]: path for path in sorted(args.folder.glob("*.json.gz"), key=os.path.getsize)
    }
    if missing := [name for name in args.only or () if name not in paths] or ["any case"] * (not paths):
        parser.error(f"{args.folder} has no .json.gz file of {', '.join(missing)}")
    if args.baseline and not (args.baseline / "simulator" / "gridclear").is_dir():
        parser.error(f"{args.baseline} is not a checkout of gridclear")
    met = []
    for name in args.only or paths:
        with tempfile.TemporaryDirectory() as folder:
            met.append(meets_its_targets(paths[name], args.baseline, Path(folder)))
    sys.exit(0 if all(met) else 1)
