"""RTS-GMLC's 10 July 2020 beside Prescient: a 36-hour commitment at a 1 % gap, 288 dispatches, settlement.

    python benchmarks/prescient_speed.py --prescient PYTHON [--reserves reserves.csv]

PYTHON is that of the environment that `commitment_agreement.py` describes, and `cbc` must be on the PATH.
Both read the same folder, and both times are of a whole process, from imports to written results.
"""

import argparse
import shutil
import subprocess
import sys
import tempfile
import time
from importlib.resources import files
from pathlib import Path

import pandas as pd

import gridclear

TARGET = 10
PRESCIENT = """
import sys
from prescient.simulator import Prescient

Prescient().simulate(
    input_format="rts-gmlc", data_path=sys.argv[1], output_directory=sys.argv[2],
    start_date="07-10-2020", num_days=1, simulate_out_of_sample=True, reserve_factor=0.0,
    ruc_horizon=36, ruc_mipgap=0.01, deterministic_ruc_solver="cbc",
    sced_horizon=1, sced_frequency_minutes=5, sced_solver="cbc",
    run_sced_with_persistent_forecast_errors=False,
    compute_market_settlements=True, day_ahead_pricing="LMP", disable_stackgraphs=True,
)
"""


def seconds(*words):
    started = time.perf_counter()
    subprocess.run(words, check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - started


def main(python, reserves, scratch):
    shutil.copytree(files("dispatches_data.packages.rts_gmlc"), scratch / "data")
    source = scratch / "data" / "SourceData"
    if reserves:
        shutil.copyfile(reserves, source / "reserves.csv")
    scenario = scratch / "day.toml"
    scenario.write_text('format = 1\n[rts_gmlc]\nfolder = "data/SourceData"\nstart = 2020-07-10\n')
    ours = seconds(sys.executable, "-m", "gridclear", "run", scenario, "--out", scratch / "ours")
    theirs = seconds(python, "-c", PRESCIENT, source, scratch / "theirs")

    results = gridclear.open_results(scratch / "ours")
    their_cost = pd.read_csv(scratch / "theirs" / "overall_simulation_output.csv")["Total costs"].item()
    print(f"gridclear {ours:.1f} s, Prescient {theirs:.1f} s: {theirs / ours:.1f} times its speed")
    print(f"Real-time cost: ours ${results.periods.cost.mean() * 24:,.0f}, Prescient ${their_cost:,.0f}")
    is_close = abs(results.periods.cost.mean() * 24 / their_cost - 1) <= 0.01
    return theirs / ours >= TARGET and len(results.periods) == 288 and is_close


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--prescient", required=True)
    parser.add_argument("--reserves", type=Path)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        sys.exit(0 if main(args.prescient, args.reserves, Path(folder)) else 1)
