"""RTS-GMLC with reserve, on days when the wind falls far short of its forecast.

    python benchmarks/windy_days.py RESERVES.csv [--only DAY]

RESERVES.csv is from the RTS-GMLC repository. Each day is audited for load that was shed beside an idle unit
or a store. Then a new battery's profit is set beside that of perfect foresight. Exits 1 if either fails.
"""

import argparse
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import linprog

import gridclear
from gridclear_harness.shedding_audit import avoidable_shedding

DAYS = {"2020-02-01": (1, 0.025), "2020-03-26": (1, 0.025), "2020-04-11": (2, 0.01), "2020-04-26": (1, 0.025)}
MW, MWH, BUS, EFFICIENCY = 100, 400, 309, 0.85**0.5


def settings(start, reserves):
    days, gap = DAYS[start]
    return {
        "rts_gmlc.start": start,
        "rts_gmlc.days": days,
        "rts_gmlc.reserves": str(reserves),
        "rules.commitment.gap": gap,
    }


def audited(name, results):
    summary, avoidable = results.manifest["summary"], avoidable_shedding(results.folder)
    causes = {cause: round(mwh, 2) for cause, mwh in summary["shed_mwh"].items() if mwh > 1e-6}
    print(
        f"{name}: {summary['unserved_mwh']:.2f} MWh shed{causes or ''}, {len(avoidable)} avoidable;",
        f"mean price {summary['mean_price']:.2f}; {results.manifest['progress']['seconds']:.0f} s",
        flush=True,
    )
    return not avoidable


def most_earned(prices, hours):
    """By a store that starts half full, knows these prices and does not move them."""
    count = len(prices)
    change = sparse.eye_array(count) - sparse.eye_array(count, k=-1)
    one = sparse.eye_array(count) * hours
    rows = sparse.hstack([-EFFICIENCY * one, one / EFFICIENCY, change])
    cost = np.concatenate([prices * hours, -prices * hours, np.zeros(count)])
    bounds = [(0, MW)] * 2 * count + [(0, MWH)] * count
    return -linprog(cost, A_eq=rows, b_eq=np.eye(1, count)[0] * MWH / 2, bounds=bounds).fun


def new_battery(reserves):
    overrides = settings("2020-04-11", reserves)
    converted = gridclear.run(
        "rts-gmlc-week", overrides=overrides | {"time.periods": 1, "day_ahead.rule": ""}
    )
    battery = {
        "unit": "New",
        "bus": BUS,
        "kind": "storage",
        "max_mw": MW,
        "energy_mwh": MWH,
        "initial_mwh": MWH / 2,
    }
    battery |= {"charge_efficiency": EFFICIENCY, "discharge_efficiency": EFFICIENCY}
    units = pd.concat([pd.read_parquet(converted.folder / "inputs/units.parquet"), pd.DataFrame([battery])])
    results = gridclear.run(
        "rts-gmlc-week", overrides=overrides | {"data.units": units.reset_index(drop=True)}
    )

    ahead, real = (
        results[table].query("bus == @BUS").lmp.to_numpy() for table in ("day_ahead/prices", "prices")
    )
    paid = results.settlement.query("participant == 'New'")
    profit, left_mwh = paid.amount.sum(), results.dispatch.query("unit == 'New'").stored_mwh.iloc[-1]
    # The meters earn real-time prices. A schedule earns their difference from the day-ahead ones.
    physical, financial = most_earned(real, 1 / 12), most_earned(ahead - real.reshape(-1, 12).mean(axis=1), 1)
    print(
        f"A new battery earns ${profit:,.0f}, and ends with {left_mwh:.0f} MWh. With perfect foresight: "
        f"${physical:,.0f} in real time, and ${financial:,.0f} more from its day-ahead schedule."
    )
    return audited("With it", results) and 0 <= profit <= physical + financial


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("reserves", type=Path)
    parser.add_argument("--only", choices=[*DAYS, "battery"], nargs="+", default=[*DAYS, "battery"])
    arguments = parser.parse_args()
    reserves = arguments.reserves.resolve()
    met = [
        new_battery(reserves)
        if each == "battery"
        else audited(each, gridclear.run("rts-gmlc-week", overrides=settings(each, reserves)))
        for each in arguments.only
    ]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
