"""KPG 193's two weeks, as examples/kpg193.py runs them, beside the commitment that its authors publish.

    python benchmarks/kpg_agreement.py FOLDER [FIRST_DAY ...]

FOLDER is version 2.0 from github.com/agm-center/kpg-testgrid. The authors give statuses and no dispatch, so
their energy is that of our dispatch with each unit on just when they have it on. Exits 1 if we shed load or
cost more.
"""

import runpy
import sys
import time
from pathlib import Path

import pandas as pd

import gridclear

EXAMPLE = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "kpg193.py"))
DAYS = 7


def published(folder, first_day):
    """Statuses by hour and unit, with the day that is looked ahead to."""
    days = range(first_day, first_day + DAYS + 1)
    rows = pd.concat(
        pd.read_csv(next(folder.rglob(f"commitment_decision_{day}.csv"))).assign(day=day) for day in days
    )
    rows["time"] = EXAMPLE["hour_start"](rows.day, rows.hour)
    return rows.pivot(index="time", columns="generator_id", values="status").add_prefix("G")


def as_published(overrides, statuses):
    """Each hour off is an outage, and a unit runs whenever it is not out. Ramps would only blur that."""
    hour, unit = (statuses == 0).to_numpy().nonzero()
    start = statuses.index[hour]
    off = pd.DataFrame({"element": statuses.columns[unit], "start": start, "end": start + pd.Timedelta("1h")})
    units, outages = overrides["data.units"].copy(), overrides["data.maintenance"]
    is_thermal = units.unit.isin(statuses.columns)
    units.loc[is_thermal, "commit"] = "always"
    units.loc[is_thermal, ["start_mw", "stop_mw", "ramp_up", "ramp_down"]] = None
    outages = pd.concat([off, outages[~outages.element.isin(statuses.columns)]], ignore_index=True)
    return overrides | {"data.units": units, "data.maintenance": outages}


def by_fuel(results):
    fuel = results.units.set_index("unit").fuel
    rows = results.table("dispatch", ["unit", "online"])
    stats = results.stats(by="fuel").set_index("fuel")
    online = rows.online.groupby(rows.unit.map(fuel)).sum() / (24 * DAYS)
    return pd.DataFrame({"GWh": stats.mwh / 1000, "online": online, "starts": stats.starts})


def agrees(folder, first_day):
    case, overrides = EXAMPLE["study"](folder, first_day, DAYS)
    started = time.perf_counter()
    ours = gridclear.run(case, overrides=overrides)
    seconds = time.perf_counter() - started
    theirs = gridclear.run(case, overrides=as_published(overrides, published(folder, first_day)))
    print(f"From day {first_day}, in {seconds:.0f} s:", ours.summary(), theirs.summary(), sep="\n")
    print(
        pd.concat({"ours": by_fuel(ours), "theirs": by_fuel(theirs)}, axis=1).round(1).to_string(), flush=True
    )
    own, other = (each.manifest["summary"] for each in (ours, theirs))
    return not own["unserved_mwh"] and (own["cost"] <= other["cost"] or other["unserved_mwh"] > 0)


if __name__ == "__main__":
    sys.exit(0 if all([agrees(Path(sys.argv[1]), int(day)) for day in sys.argv[2:] or (1, 209)]) else 1)  # noqa: C419
