"""One small system, and the rules, physics and features that `combinations.py` puts together on it.

Buses 1 to 4 are a mesh. Bus 5 hangs from bus 4 with a load and a unit, and bus 6 from bus 3 with a load.
"""

import json
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

import gridclear

EXAMPLE = Path(__file__).parents[2] / "plugins" / "example" / "gridclear_merit_order.py"
PLUGINS = [] if "merit-order" in gridclear.available()["rules"] else [EXAMPLE]
PERIODS, SECONDS = 12, 600
HOURS = SECONDS / 3600
START = pd.Timestamp("2026-01-01", tz="UTC")
LOAD_MW = {1: 0, 2: 30, 3: 70, 4: 70, 5: 20, 6: 10}
RATING = {"1-2": 150, "1-3": 95, "2-3": 120, "2-4": 120, "3-4": 100, "4-5": 80, "3-6": 40}
UNITS = {
    "G1": {"bus": 1, "min_mw": 30, "max_mw": 170, "price": 15, "ramp_up": 5, "ramp_down": 5, "owner": "A"},
    "G2": {"bus": 2, "min_mw": 20, "max_mw": 100, "price": 32, "ramp_up": 3, "ramp_down": 3, "owner": "B"},
    "G3": {"bus": 5, "min_mw": 8, "max_mw": 50, "price": 60, "owner": "C"},
    "G4": {"bus": 3, "min_mw": 0, "max_mw": 40, "price": 2, "owner": "D"},
    "G5": {"bus": 4, "min_mw": 0, "max_mw": 60, "price": 140, "ramp_up": 2, "ramp_down": 4, "owner": "E"},
}
STORE = {
    "bus": 5, "kind": "storage", "min_mw": -20, "max_mw": 20, "owner": "F", "energy_mwh": 8, "initial_mwh": 3,
    "charge_efficiency": 0.9, "discharge_efficiency": 0.95,
}  # fmt: skip
INERTIA_MWS = {"G1": 1500, "G2": 1400, "G3": 700, "G4": 500, "G5": 1200}
MAX_ROCOF, MIN_NADIR = 1.0, 58.7
DEMAND = [130, 140, 170, 205, 245, 265, 295, 270, 225, 180, 150, 135]
FORECAST = [130, 140, 170, 200, 240, 250, 250, 240, 215, 170, 150, 135]
WIND = [40, 33, 25, 0, 0, 12, 18, 9, 30, 38, 22, 40]


def series(column, values):
    return [{"period": period, column: value} for period, value in enumerate(values, 1)]


def clock(seconds):
    return (START + pd.Timedelta(seconds=seconds)).isoformat()


@dataclass
class Case:
    """A scenario or a part of one. `keys` are dotted, and `tables` hold rows."""

    keys: dict = field(default_factory=dict)
    units: dict = field(default_factory=dict)
    tables: dict = field(default_factory=dict)
    events: list = field(default_factory=list)

    def __add__(self, other):
        return Case(
            self.keys | other.keys,
            {name: self.units.get(name, {}) | other.units.get(name, {}) for name in self.units | other.units},
            {
                name: self.tables.get(name, []) + other.tables.get(name, [])
                for name in self.tables | other.tables
            },
            sorted(self.events + other.events, key=lambda event: event["at"]),
        )

    def write(self, folder):
        folder.mkdir(parents=True)
        (folder / "grid.m").write_text(_network())
        units = pd.DataFrame.from_dict(self.units, orient="index").drop(columns="price")
        units.to_csv(folder / "units.csv", index_label="unit")
        for name, rows in self.tables.items():
            pd.DataFrame(rows).to_csv(folder / f"{name}.csv", index=False)
        keys = self.keys | {f"data.{name}": f"{name}.csv" for name in self.tables} | {"events": self.events}
        lines = [f"{key} = {_toml(value)}\n" for key, value in keys.items()]
        (folder / "scenario.toml").write_text("".join(lines))
        return folder / "scenario.toml"


def _toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {_toml(each)}" for key, each in value.items()) + "}"
    return f"[{', '.join(map(_toml, value))}]" if isinstance(value, list) else json.dumps(value)


def _network():
    kind, units = {1: 3, 6: 1}, UNITS.values()
    tables = {
        "bus": [f"{n} {kind.get(n, 2)} {mw} {mw / 4} 0 0 1 1 0 230 1 1.08 0.92" for n, mw in LOAD_MW.items()],
        "gen": [
            f"{u['bus']} {u['max_mw'] / 2} 0 {u['max_mw'] * 0.7} {-u['max_mw'] / 2} 1.02 100 1 "
            f"{u['max_mw']} {u['min_mw']}"
            for u in units
        ],
        "branch": [
            f"{name.replace('-', ' ')} 0.008 {0.05 + at / 200} 0.01 {mw} 0 {mw * 1.4} 0 0 1 -360 360"
            for at, (name, mw) in enumerate(RATING.items())
        ],
        "gencost": [f"2 0 0 2 {u['price']} 0" for u in units],
    }
    body = "".join(f"mpc.{name} = [\n" + ";\n".join(rows) + ";\n];\n" for name, rows in tables.items())
    return "function mpc = grid\nmpc.version = '2';\nmpc.baseMVA = 100;\n" + body


BASE = Case(
    {
        "format": 1,
        "network.case": "grid.m",
        "time.dispatch_minutes": SECONDS // 60,
        "time.trading_minutes": 20,
        "market.price_cap": 2000,
    },
    {
        name: unit | {"reserve_up_price": 1 + at, "reserve_down_price": 0.5 + at}
        for at, (name, unit) in enumerate(UNITS.items())
    },
    {"demand": series("total", DEMAND)},
)
OUTAGES = ["G2", "G3", "G4", "2-4"]
PRODUCTS = {"up": {"mw": 25}, "down": {"mw": 10, "direction": "down"}}


def rule(name, **options):
    return Case({"market.rule": name} | {f"rules.{name}.{key}": value for key, value in options.items()})


RULES = {
    "lp-none": rule("lp", network="none"),
    "lp-dc": rule("lp"),
    "lp-ac-linear": rule("lp", network="ac-linear"),
    "lp-none-lookahead": rule("lp", network="none", lookahead=3),
    "lp-dc-lookahead": rule("lp", lookahead=3),
    "lp-ac-linear-lookahead": rule("lp", network="ac-linear", lookahead=3),
    "lp-dc-losses": rule("lp", network="dc-losses"),
    "lp-dc-losses-lookahead": rule("lp", network="dc-losses", lookahead=3),
    "lp-secured": rule("lp", outages=["2-4", "1-2"]),
    "lp-products": rule("lp", reserves=PRODUCTS),
    "ac": rule("ac") + Case({"market.pay_reactive": True}),
    "reserve-dc": rule("reserve", network="dc"),
    "reserve-dc-sequential": rule("reserve", network="dc", method="sequential"),
    "reserve-dc-losses": rule("reserve", network="dc-losses"),
    "reserve-ac": rule("reserve", outages=OUTAGES),
    "reserve-ac-sequential": rule("reserve", outages=OUTAGES, method="sequential"),
    "reserve-ac-sensitivity": rule("reserve", outages=OUTAGES, method="sensitivity"),
    "eopt": rule("eopt"),
    "commitment": rule("commitment"),
    "commitment-convex-hull": rule("commitment", pricing="convex-hull"),
    "merit-order": rule("merit-order"),
}
PHYSICS = {"ideal": Case(), "equilibrium": Case({"physics.model": "equilibrium"})}
FEATURES = {
    "storage": Case(
        units={"S": STORE | {"reserve_up_price": 0.7, "reserve_down_price": 0.3}},
        tables={"offers": [{"unit": "S", "mw": -20, "price": 20}, {"unit": "S", "mw": 20, "price": 28}]},
    ),
    "day-ahead": Case(
        {"day_ahead": {"hours": 1, "interval_minutes": 20}},
        {
            "G1": {"start_cost": 500, "initial_hours": 9},
            "G2": {"start_cost": 60, "min_up_hours": 0.5, "min_down_hours": 0.3, "initial_hours": -9},
            "G3": {"commit": "fast", "start_cost": 20, "min_up_hours": 0.3, "initial_hours": -9},
        },
        {"demand_forecast": series("total", FORECAST)},
    ),
    "availability": Case(
        tables={"availability": series("G4", WIND), "availability_forecast": series("G4", [25] * PERIODS)}
    ),
    "events": Case(
        events=[
            {"at": 600, "trip": "G5"},
            {"at": 1500, "derate": {"unit": "G1", "mw": 110}},
            {"at": 2100, "restore": "G5"},
            {"at": 2400, "restore": "G1"},
            {"at": 2700, "load": {"bus": 4, "mw": 12, "mvar": 3}},
            {"at": 3300, "trip": "G2"},
            {"at": 4200, "restore": "G2"},
            {"at": 4800, "trip": "2-4"},
            {"at": 5400, "derate": {"unit": "G2", "mw": 15}},
            {"at": 5700, "restore": "2-4"},
            {"at": 6000, "load": {"bus": 4, "mw": -12, "mvar": -3}},
        ]
    ),
    "islands": Case(
        events=[
            {"at": 300, "trip": "4-5"},
            {"at": 1200, "trip": "3-6"},
            {"at": 2000, "restore": "4-5"},
            {"at": 2400, "restore": "3-6"},
            {"at": 4200, "trip": "4-5"},
            {"at": 5100, "trip": "3-6"},
            {"at": 6000, "restore": "4-5"},
            {"at": 6300, "restore": "3-6"},
        ]
    ),
    "strategies": Case(
        {
            "strategies.A": {"name": "withhold", "share": 0.1},
            "strategies.B": {"name": "best-response", "vary": "markup", "most": 0.5, "steps": 1},
            "strategies.C": {"name": "learner", "vary": "markup"},
        }
    ),
    "response": Case({"demand_response": {"reference_price": 45, "elasticity": -0.2, "share": 0.1}}),
    "forced-outages": Case(
        {"outages.forced": True, "seed": 3},
        {name: {"mttf_hours": 0.7, "mttr_hours": 0.3} for name in ("G3", "G4")},
    ),
    "agc": Case({"physics.agc": True}),
    "ac-check": Case({"checks.ac": True}),
    "rights": Case(tables={"rights": [{"holder": "trader", "source": 1, "sink": 5, "mw": 15}]}),
    "forecast-error": Case({"forecast.error": 0.03}),
    "advisory": Case({"schedules.ahead.intervals": 4}),
    "constraints": Case(
        tables={
            "constraints": [
                {"constraint": "smoke", "element": "G1", "coefficient": 1.0, "max": 165},
                {"constraint": "smoke", "element": "G2", "coefficient": 0.4},
            ]
        }
    ),
    "budget": Case(
        tables={
            "constraints": [
                {"constraint": "water", "element": "G4", "coefficient": 1.0, "max": 30, "per": "run"}
            ]
        }
    ),
    "intraday": Case(
        {
            "stages.intraday": {
                "every_minutes": 40,
                "horizon_hours": 1,
                "interval_minutes": 20,
                "settles": True,
            }
        }
    ),
    "products": Case(
        {
            "reserves.fast": {"mw": 8, "minutes": 5, "counts_toward": ["slow"]},
            "reserves.slow": {"curve": [[15, 500], [10, 20]]},
            "reserves.lower": {"mw": 6, "direction": "down"},
        }
    ),
    "largest-risk": Case(
        {"reserves.risk": {"risks": ["G2", ["G3", "G4"]], "scarcity": [[10, 100]]}},
        {"Pot": {"bus": 3, "kind": "interruptible", "max_mw": 12, "reserve_up_price": 0.2}},
    ),
    "frequency": Case(
        {"frequency": {"max_rocof_hz_per_s": MAX_ROCOF, "min_nadir_hz": MIN_NADIR}},
        tables={"machines": [{"unit": unit, "h": mws / 100, "r": 0.03} for unit, mws in INERTIA_MWS.items()]},
    ),
    "scarcity": Case({"market.scarcity": [[0.05, 50], [0.1, 100]]}),
    "fuels": Case(
        {"market.carbon_price": 20},
        {"G2": {"fuel": "Gas", "heat_rate": 8}},  # 8 x (3 + 20 x 0.05) is its price in UNITS
        {"fuels": [{"fuel": "Gas", "price": 3, "co2_t": 0.05}]},
    ),
    "maintenance": Case(
        tables={
            "maintenance": [
                {"element": "G4", "start": clock(1200), "end": clock(2400)},
                {"element": "2-3", "start": clock(2400), "end": clock(3600)},
            ]
        }
    ),
    "ratings": Case(tables={"ratings": series("1-3", [95] * 4 + [70] * 3 + [110] * 5)}),
    "switching": Case(
        tables={
            "switching": [
                {"element": "3-4", "in_service": 0, "period": 2},
                {"element": "3-4", "in_service": 1, "period": 4},
            ]
        }
    ),
}
SETTLEMENTS = {
    "nodal": Case(),
    "zonal": Case(
        {"market.settlement": "zonal", "settlements.zonal.zones": {"w": [1, 2], "e": [3, 4, 5, 6]}}
    ),
    "uniform": Case({"market.settlement": "uniform"}),
    "pay-as-bid": Case({"market.settlement": "pay-as-bid"}),
}
REFUSED = {
    (name, feature): "does not honour added constraints"
    for name, case in RULES.items()
    for feature in ("constraints", "budget")
    if case.keys["market.rule"] not in ("lp", "commitment") and not name.startswith("reserve-dc")
}
