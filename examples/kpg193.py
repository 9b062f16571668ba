"""Korea's KPG 193 grid (Song and Kim, 2024; github.com/agm-center/kpg-testgrid), a week at a time.

python examples/kpg193.py FOLDER [FIRST_DAY ...]        by default the days 1 and 209 of 2025
"""

import re
import sys
from pathlib import Path

import pandas as pd

import gridclear

THERMAL = """type min_up_hours min_down_hours state mw ramp_up ramp_down start_mw stop_mw
    start_cost warm_start_cost cold_start_cost hot_hours warm_after_hours cold_after_hours"""


def hour_start(day, hour):
    return pd.Timestamp("2025-01-01") + pd.to_timedelta((day - 1) * 24 + hour - 1, "h")


def study(folder, first_day, days=7):
    """The case file, and its overrides. The day after the last is only looked ahead to."""

    def table(name):
        return pd.read_csv(next(folder.rglob(f"{name}.csv")))

    def hourly(name):
        rows = pd.concat(table(f"{name}_{first_day + n}").assign(day=first_day + n) for n in range(days + 1))
        return rows.assign(time=hour_start(rows.day, rows.hour)).pivot(index="time", columns="bus_id")

    case, plants = next(folder.rglob("KPG193*.m")), table("generator_metadata_2025")
    rows = re.search(r"mpc.genthermal = \[(.*?)\]", case.read_text(), re.DOTALL)[1].split(";")[:-1]
    thermal = pd.DataFrame([row.split() for row in rows], columns=THERMAL.split(), dtype=float)
    thermal[["ramp_up", "ramp_down"]] /= 60
    # The case's statuses are those of one solved hour. All units start on, and free to stop.
    thermal = thermal.drop(columns=["type", "state", "mw", "hot_hours"]).assign(
        in_service=1, initial_hours=24
    )
    units, available = [thermal.assign(unit="G" + plants.gen_id.astype(str), fuel=plants.gen_type)], {}

    # The capacity of hydro by bus includes pumped storage, so both come from the lists of plants instead.
    shares = hourly("renewables")
    for fuel, share in {"solar": "pv", "wind": "wind", "hydro": "hydro"}.items():
        own = table("hydro_unit_metadata_2025" if fuel == "hydro" else f"{fuel}_generators_2025")
        own = own.rename(columns={"bus_ID": "bus", "bus_id": "bus", "Pmax [MW]": "pmax_mw"})
        own = own.assign(unit=fuel + own.get("gen_id", own.bus).astype(str), max_mw=own.pmax_mw)
        units.append(own := own.loc[own.max_mw > 0, ["unit", "bus", "max_mw"]].assign(fuel=fuel))
        available |= {name: mw * shares[f"{share}_profile_ratio", bus] for name, bus, mw, _ in own.values}
        own["variable_cost"] = 0
    pumps = table("psh_child_metadata_2025").merge(table("psh_group_metadata_2025"), on="psh_group_id")
    mwh = pumps.available_energy_mwh / pumps.unit_count
    own = {"unit": "psh" + pumps.gen_id.astype(str), "bus": pumps.bus_id, "energy_mwh": mwh}
    own |= {"min_mw": -pumps.pump_pmax_mw, "max_mw": pumps.pmax_mw, "initial_mwh": mwh / 2}
    own |= {"charge_efficiency": pumps.efficiency_ratio, "kind": "storage", "fuel": "pumped storage"}

    off, places = table("mustoff"), table("bus_metadata_2025")
    outages = {"element": off.id.str.replace(r"^(?=\d)", "G", regex=True)}
    outages["start"] = hour_start(off.off_start_day, off.off_start_time)
    outages["end"] = hour_start(off.off_end_day, off.off_end_time + 1)
    return case, {
        "time": {"zone": "Asia/Seoul", "dispatch_minutes": 60, "periods": 24 * days},
        "market.currency": "kKRW",
        "day_ahead.lookahead_hours": 12,
        "rules.commitment.gap": 0.005,
        "data.units": pd.concat([*units, pd.DataFrame(own)], ignore_index=True),
        "data.demand": hourly("demand").demandP,
        "data.availability": pd.DataFrame(available),
        "data.maintenance": pd.DataFrame(outages),
        "data.buses": pd.DataFrame({"bus": places.bus_id, "name": places.name_English}),
    }


if __name__ == "__main__":
    for day in map(int, sys.argv[2:] or (1, 209)):
        case_file, overrides = study(Path(sys.argv[1]), day)
        results = gridclear.run(case_file, overrides=overrides)
        print(results.summary(), results.stats(by="fuel").round(2).to_string(index=False), sep="\n")
