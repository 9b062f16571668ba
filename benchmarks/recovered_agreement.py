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
from rolling_day import pglib_case, pypower_case

SCRIPT = """
warning('off', 'all');
for part = {{'lib', 'mips/lib', 'mp-opt-model/lib', 'mptest/lib'}} addpath(['{root}/' part{{1}}]); end
addpath('{path.parent}');
savecase('{out}', runopf({path.stem}, mpoption('verbose', 0, 'out.all', 0)));
"""


def gap(path, folder):
    solved = Path(folder) / "solved.m"
    script = SCRIPT.format(root=MATPOWER, path=path, out=solved)
    subprocess.run(["octave-cli", "-q", "--eval", script], check=True, capture_output=True)
    results, theirs = gridclear.prices(solved), pypower_case(solved)["bus"][:, 13:15]
    worst, row = np.abs(results.prices[["lmp", "lmp_q"]].to_numpy() - theirs).max(), results.periods.iloc[0]
    print(
        f"{path.stem:28} {row.status}, rank {row.fit_rank} of {row.unknowns}, out by {worst:.1e} $/MWh",
        flush=True,
    )
    return worst


with tempfile.TemporaryDirectory() as scratch:
    cases = [MATPOWER / "data" / "case118.m", *map(pglib_case, ["case300_ieee", "case1354_pegase"])]
    gaps = [gap(path, scratch) for path in cases]
sys.exit(int(gaps[0] > 1e-4))
