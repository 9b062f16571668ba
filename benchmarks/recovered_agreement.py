"""Recover prices from cases that MATPOWER solved and saved, and compare with its multipliers. Needs Octave.

Exits 1 if case118 is out by more than 1e-4 $/MWh.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import gridclear
from dc_agreement import MATPOWER
from gridclear_harness.rolling_day import pglib_case

SCRIPT = """
warning('off', 'all');
for part = {{'lib', 'mips/lib', 'mp-opt-model/lib', 'mptest/lib'}} addpath(['{root}/' part{{1}}]); end
addpath('{path.parent}');
r = runopf({path.stem}, mpoption('verbose', 0, 'out.all', 0));
savecase('{out}', r);
dlmwrite('{out}.csv', r.bus(:, 14:15), 'precision', 12);  % savecase keeps only four decimals of them
"""


def gap(path, folder):
    solved = Path(folder) / "solved.m"
    script = SCRIPT.format(root=MATPOWER, path=path, out=solved)
    subprocess.run(["octave-cli", "-q", "--eval", script], check=True, capture_output=True)
    results, theirs = gridclear.prices(solved), np.loadtxt(f"{solved}.csv", delimiter=",")
    row = results.periods.iloc[0]
    active, reactive = np.abs(results.prices[["lmp", "lmp_q"]].to_numpy() - theirs).max(axis=0)
    fit = f"{row.status}, rank {row.fit_rank} of {row.unknowns}"
    print(f"{path.stem:28} {fit}; out by {active:.1e} $/MWh, {reactive:.1e} $/Mvarh", flush=True)
    return max(active, reactive)


with tempfile.TemporaryDirectory() as scratch:
    cases = [MATPOWER / "data" / "case118.m", *map(pglib_case, ["case300_ieee", "case1354_pegase"])]
    gaps = [gap(path, scratch) for path in cases]
sys.exit(int(gaps[0] > 1e-4))
