"""Compare the power flow of PSS/E RAW files with the voltages that they store, and with MATPOWER's psse2mpc.

    python benchmarks/raw_agreement.py [FILE_OR_FOLDER ...]

Needs Octave. MATPOWER's RAW file of version 33 is always read; add others, such as andes's cases.
Each DYR file beside a RAW file is read with it, and a unit's trip is replayed. Exits with 1 if a file meets
neither its stored voltages to 1e-3 pu nor psse2mpc's solution to 1e-6 pu.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

import gridclear
from gridclear.formats.networks.reader import read_network
from gridclear.network.branch_power import TIE_REACTANCE
from gridclear.network.power_flow import PowerFlow
from power_flow_agreement import MATPOWER, TOLERANCE_PU, matpower_solution

STORED_TOLERANCE_PU = 1e-3


def phasors(vm, va_deg):
    return vm * np.exp(1j * np.radians(va_deg))


def differences_pu(path):
    """From the stored voltages, with or without Mvar limits, since a file does not say; and from psse2mpc."""
    network = read_network(path).network
    buses, live = network.buses, network.buses.in_service
    states = [PowerFlow(network, reactive_limits=limited).solve() for limited in (False, True)]
    free, held = (phasors(state.vm, state.va_deg) for state in states)
    stored = min(np.abs(ours - phasors(buses.vm, buses.va_deg))[live].max() for ours in (free, held))
    # MATPOWER cannot take a branch without impedance, so it is given ours, and a start to match.
    shorts = (
        f"k = hypot(mpc.branch(:, 3), mpc.branch(:, 4)) < 1e-9; mpc.branch(k, 4) = {TIE_REACTANCE}; "
        "[~, ends] = ismember(mpc.branch(k, 1:2), mpc.bus(:, 1)); ends = reshape(ends, [], 2); "
        "mpc.bus(ends(:, 2), 8:9) = mpc.bus(ends(:, 1), 8:9)"
    )
    with tempfile.TemporaryDirectory() as folder:
        lines, copy = path.read_bytes().splitlines(), Path(folder) / "case.raw"
        lines[1:3] = b"title", b"title"  # psse2mpc trips on a title that begins with 0
        copy.write_bytes(b"\n".join([*lines, b""]))
        solution = matpower_solution(f"mpc = psse2mpc('{copy}', 0); {shorts}")
    if solution is None or len(solution["bus"]) != len(buses):
        return stored, np.nan
    return stored, np.abs(free - phasors(*solution["bus"][:, 7:9].T))[live].max()


def replayed(raw, dyr):
    overrides = {"data.machines": dyr.absolute(), "replay.seconds": 30}
    lines = gridclear.replay(raw, overrides=overrides, trip="G2").summary().split("\n")
    return "; ".join(" ".join(line.split()) for line in lines if line.split()[0] in ("Outcome", "Nadir"))


def main():
    paths = [MATPOWER / "lib/t/t_case9_save2psse.raw"]
    for given in map(Path, sys.argv[1:]):
        paths += sorted(given.rglob("*.[rR][aA][wW]")) if given.is_dir() else [given]
    misses = []
    for path in paths:
        stored, converted = differences_pu(path)
        print(f"{path.name:24} stored {stored:.1e}  psse2mpc {converted:.1e}", flush=True)
        if not (stored <= STORED_TOLERANCE_PU or converted <= TOLERANCE_PU):
            misses.append(path.name)
        for dyr in sorted(path.parent.glob(f"{path.stem}*.dyr")):
            try:
                print(f"  {dyr.name}: {replayed(path, dyr)}")
            except gridclear.InputError as error:
                print(f"  {dyr.name}: refused: {error.problems[0]}")
    if misses:
        sys.exit(f"Misses: {', '.join(misses)}")


if __name__ == "__main__":
    main()
