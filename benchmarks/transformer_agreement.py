"""Compare the power flow through a RAW transformer with PowSyBl's, for every winding and impedance code.

    python benchmarks/transformer_agreement.py

Needs pypowsybl. Exits with 1 if a voltage or the generator's MW and Mvar differ by more than 1e-6 pu.
"""

import sys
import tempfile
from itertools import product
from pathlib import Path

import numpy as np
import pypowsybl

import gridclear
from gridclear_harness.network_files import raw_text, substation

TOLERANCE_PU = 1e-6


def difference_pu(path):
    network = pypowsybl.network.load(path)
    settings = pypowsybl.loadflow.Parameters(
        distributed_slack=False,
        voltage_init_mode=pypowsybl.loadflow.VoltageInitMode.DC_VALUES,
        provider_parameters={"newtonRaphsonConvEpsPerEq": "1e-10"},
    )
    pypowsybl.loadflow.run_ac(network, settings)
    network.per_unit = True
    buses, ours = network.get_buses(), gridclear.flow(path)
    voltages = ours.voltages[: len(buses)]
    theirs = (buses.v_mag * np.exp(1j * buses.v_angle)).to_numpy()
    two, three = network.get_2_windings_transformers(), network.get_3_windings_transformers()
    taken = complex(*(three if len(three) else two)[["p1", "q1"]].iloc[0])
    given = complex(ours.dispatch.mw[0], ours.dispatch.mvar[0]) / 100
    return max(np.abs(voltages.vm * np.exp(1j * np.radians(voltages.va)) - theirs).max(), abs(given - taken))


def main():
    worst = 0
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "grid.raw"
        for version, windings in product((33, 35), (2, 3)):
            found = []
            for cw, cz, cm in product((1, 2, 3), (1, 2, 3), (1, 2)):
                path.write_text(raw_text(version, substation(version, windings, cw=cw, cz=cz, cm=cm)))
                found.append(difference_pu(path))
            print(f"version {version}, {windings} windings: {np.min(found):.1e} to {np.max(found):.1e} pu")
            worst = np.max([worst, *found])
    if not worst <= TOLERANCE_PU:
        sys.exit(f"Beyond {TOLERANCE_PU:g} pu")


if __name__ == "__main__":
    main()
