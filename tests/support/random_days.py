"""Seeded days on small networks, with slow and fast units, wind and a store."""

import numpy as np

from support.markets import Market, bus, event, gen, line, loads

HOURS = 8


def random_day(seed, surprises=True, minutes=20):
    """The market, the scenario's lines and its tables. Without surprises, no ramp binds either."""
    random, per_hour = np.random.default_rng([seed, 14]), 60 // minutes
    buses = [bus(1, 40, kind=3), bus(2, 60), bus(3, 100), bus(4, 50)]
    lines = [line(a, b, random.choice([0, 70, 120])) for a, b in ((1, 2), (2, 3), (3, 4), (4, 1), (1, 3))]
    gens = [gen(1, 0, most=120), gen(2, random.uniform(60, 90), most=20 if surprises else 400)]
    rows = ["G1,,,,,,,,,,,,,", "G2,,,always,,,,,,,,,,"]
    for number in range(3, 10):
        most, is_fast = random.choice([30, 50, 90]), number > 6
        price = random.uniform(35, 60) if is_fast else random.uniform(10, 35)
        gens.append(gen(random.integers(1, 5), price, most, 0.4 * most, fixed=random.uniform(0, 200)))
        ramp = random.choice([0.3, 1, 4]) if surprises else ""
        commit, notice = ("fast", "") if is_fast else ("", random.choice(["", "0.5", "2"]))
        up, down = random.choice([0, 1, 2], 2)
        rows.append(f"G{number},,,{commit},{notice},{random.uniform(0, 900)},{up},{down},{ramp},{ramp},,,,")
    rows.append(
        f"S,{random.integers(1, 5)},storage,,,,,,,,30,90,{random.choice([0, 45])},{random.choice([1, 0.85])}"
    )
    header = (
        "unit,bus,kind,commit,start_hours,start_cost,min_up_hours,min_down_hours,ramp_up,ramp_down,max_mw,"
        "energy_mwh,initial_mwh,charge_efficiency"
    )

    def wind(values):
        return loads(*values, step=per_hour).replace("total", "G1")

    demand_mw, wind_mw = random.uniform(120, 330, HOURS), random.uniform(0, 120, HOURS)
    tables = {
        "units": " / ".join([header, *rows]),
        "demand_forecast": loads(*demand_mw, step=per_hour),
        "availability_forecast": wind(wind_mw),
        "demand": loads(*demand_mw * (random.uniform(0.8, 1.5, HOURS) if surprises else 1), step=per_hour),
        "availability": wind(wind_mw * (random.uniform(0, 1, HOURS) if surprises else 1)),
    }
    toml = f"time = {{dispatch_minutes = {minutes}, periods = {HOURS * per_hour}, trading_minutes = 60}}\n"
    toml += f"day_ahead.hours = {HOURS}\nrules.commitment.gap = 0\n"
    trip = event(3600 * random.integers(1, HOURS), f'trip = "G{random.integers(3, 7)}"')
    return Market(buses, gens, lines), toml, trip * surprises, tables
