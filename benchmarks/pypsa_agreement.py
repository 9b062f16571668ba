"""Set a PyPSA network's cost and prices beside PyPSA's own, and time its rolling horizon beside ours.

    python benchmarks/pypsa_agreement.py [NETWORK.nc] [--horizon N] [--overlap N]

Without a file, the network is a seeded one of the size of PyPSA's example `scigrid-de`.
"""

import argparse
import logging
import sys
import time
import warnings

import numpy as np
import pypsa

import gridclear
from gridclear_harness.pypsa_networks import cost_and_prices, scigrid_like

SOLVER = {"solver_name": "highs", "io_api": "direct", "log_to_console": False}


def timed(work, *arguments, **options):
    began = time.perf_counter()
    return work(*arguments, **options), time.perf_counter() - began


def dispatch_cost(n):
    """After a rolling horizon, `n.objective` is only that of the last window."""
    outputs = {"Generator": n.generators_t.p, "StorageUnit": n.storage_units_t.p_dispatch}
    by_snapshot = sum(
        (mw * n.get_switchable_as_dense(kind, "marginal_cost")).sum(axis=1) for kind, mw in outputs.items()
    )
    return by_snapshot @ n.snapshot_weightings.objective


def at_once(n):
    results, ours = timed(gridclear.run, n)
    (status, _), theirs = timed(n.optimize, **SOLVER)
    if status != "ok":
        sys.exit("PyPSA finds no optimum.")
    print(f"All snapshots at once: gridclear {ours:.2f} s, PyPSA {theirs:.2f} s, cost {n.objective:,.2f}")
    has_plan, agrees = results.manifest["settings"]["day_ahead"] is not None, True
    for title, market in [("plan", "day_ahead/")] * has_plan + [("real time", "")]:
        cost, prices = cost_and_prices(results, market)
        gap, apart = (
            abs(cost / n.objective - 1),
            np.abs(prices - n.buses_t.marginal_price[n.buses.index].values),
        )
        print(
            f"  {title}: cost apart by {gap:.1e}; {np.mean(apart < 1e-3):.2%} of prices within 0.001 $/MWh, "
            f"the mean apart by {apart.mean():.1e} and the worst by {apart.max():.1e}"
        )
        # With its stores held to the plan, real time has more than one right price.
        agrees &= gap <= 1e-5 and (apart.max() < 1e-3 or (has_plan and not market))
    return agrees


def rolling(n, horizon, overlap):
    hours = n.snapshot_weightings.stores.iloc[0]
    windows = {"day_ahead.hours": (horizon - overlap) * hours, "day_ahead.lookahead_hours": overlap * hours}
    results, ours = timed(gridclear.run, n, overrides=windows)
    _, theirs = timed(n.optimize.optimize_with_rolling_horizon, horizon=horizon, overlap=overlap, **SOLVER)
    gap = abs(cost_and_prices(results)[0] / dispatch_cost(n) - 1)
    print(
        f"Windows of {horizon} that overlap by {overlap}: gridclear {ours:.2f} s, PyPSA {theirs:.2f} s, "
        f"{theirs / ours:.1f} times as long; cost apart by {gap:.1e}"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("network", nargs="?", help="a netCDF file or a folder of CSV files")
    parser.add_argument("--horizon", type=int, default=4, help="snapshots in a window")
    parser.add_argument("--overlap", type=int, default=0)
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    pypsa.options.general.allow_network_requests = False
    n = pypsa.Network(arguments.network) if arguments.network else scigrid_like()
    sizes = (
        f"{len(getattr(n, kind)):,} {kind}" for kind in ("buses", "generators", "storage_units", "snapshots")
    )
    print(", ".join(sizes))
    small = scigrid_like(buses=30, lines=40, transformers=6, generators=60, stores=3, snapshots=2)
    gridclear.run(small), small.optimize(**SOLVER)  # the first solves pay for imports
    agrees = at_once(n.copy())
    rolling(n, arguments.horizon, arguments.overlap)
    return 0 if agrees else 1


if __name__ == "__main__":
    sys.exit(main())
