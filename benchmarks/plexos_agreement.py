"""RTS-GMLC's day-ahead market, 5 to 18 July 2020, beside the published PLEXOS solution.

    python benchmarks/plexos_agreement.py FOLDER

FOLDER holds reserves.csv, PLEXOS_DA_solution_cost.csv and PLEXOS_DA_solution_price.csv, from the RTS-GMLC
repository. That solution has no battery. All else is the reader's default, and nothing is fitted.
"""

import sys
from pathlib import Path

import pandas as pd

import gridclear

AIM = 0.03


def by_kind(cost):
    """From $ by unit, named like 101_CT_1."""
    return cost.groupby(lambda name: name.split("_")[1]).sum()


def main(folder, **settings):
    published_cost, published_price = (
        pd.read_csv(folder / f"PLEXOS_DA_solution_{name}.csv", index_col="time") for name in ("cost", "price")
    )
    overrides = {
        "rts_gmlc.start": "2020-07-05",
        "rts_gmlc.days": 14,
        "rts_gmlc.reserves": str(folder / "reserves.csv"),
        "rts_gmlc.storage": False,
        # Hourly dispatch to the forecasts, so that each day starts where the last one's plan ended.
        "time.dispatch_minutes": 60,
        "real_time.commitment": False,
        **settings,
    }
    first = gridclear.run("rts-gmlc-week", overrides=overrides | {"time.periods": 1})
    for table in "demand", "availability":
        overrides[f"data.{table}"] = pd.read_parquet(first.folder / "inputs" / f"{table}_forecast.parquet")
    results = gridclear.run("rts-gmlc-week", overrides=overrides)

    periods, price = results["day_ahead/periods"], results["day_ahead/prices"].lmp
    cost, theirs = periods.cost.sum(), published_cost.sum().sum()
    print(f"Cost: ours ${cost:,.0f}, PLEXOS ${theirs:,.0f}: {cost / theirs - 1:+.2%}")
    print(f"Of ours, starts and stops ${periods.start_cost.sum():,.0f}; largest gap {periods.gap.max():.2%}")
    short = results["day_ahead/reserves"].query("short_mw > 1e-6")
    is_short = results["day_ahead/prices"].time.isin(short.time)
    prices = {"ours": price, "ours, without hours short of reserve": price[~is_short]}
    for name, values in (prices | {"PLEXOS": published_price.stack()}).items():
        low, middle, high = values.quantile([0.05, 0.5, 0.95])
        print(
            f"Price, {name}: mean {values.mean():.2f}, median {middle:.2f}, 90 % in {low:.2f} to {high:.2f}, "
            f"{(values < 0.01).mean():.1%} at 0 or less, the rest {values[values >= 0.01].mean():.2f}"
        )
    ours = results.profits.groupby("unit", observed=True).own_cost.sum()
    kinds = pd.DataFrame({"ours, as dispatched": by_kind(ours), "PLEXOS": by_kind(published_cost.sum())})
    print(kinds[kinds.sum(axis=1) > 0].round())
    short_mw = short.groupby("time").short_mw.sum()
    print(f"Hours short of reserve: {len(short_mw)}, by at most {short_mw.max():.1f} MW")
    print("Violations:", results["day_ahead/violations"].to_string())
    return results, abs(cost / theirs - 1) <= AIM


if __name__ == "__main__":
    sys.exit(0 if main(Path(sys.argv[1]).resolve())[1] else 1)
