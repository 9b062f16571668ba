"""The New England system as the reference values have it, run through the public interface."""

import json

import numpy as np
import pandas as pd

import gridclear
from support.paths import DATA, ROOT

CASE, MACHINES = ROOT / "scenarios/ne39/ne39.m", ROOT / "scenarios/ne39/machines.csv"
REFERENCE = json.loads((DATA / "equilibrium.json").read_text())
TOLERANCE = REFERENCE["tolerances"]
BUSES, UNITS = [str(bus) for bus in range(1, 40)], [f"G{unit}" for unit in range(1, 11)]
VREF_LIMITS = {"min_vref": 1.0, "max_vref": 1.25}


def machines(folder, **columns):
    """A column is one value for all, values by unit, or a dictionary of some."""
    table = pd.read_csv(MACHINES, index_col="unit").astype(float)
    for name, values in columns.items():
        if isinstance(values, dict):
            table.loc[list(values), name] = list(values.values())
        else:
            table[name] = values
    table.to_csv(folder / "changed.csv")
    return {"data.machines": str(folder / "changed.csv")}


def settings(overrides=None):
    return {"data.machines": str(MACHINES), "market.flow_limit": "mw"} | (overrides or {})


def tripped(entry):
    event = entry["event"]
    return {"none": [], "unit_trip": [event.get("unit")], "line_outage": ["21-22"]}[event["type"]]


def replay(trip=(), overrides=None, seconds=3, **options):
    return gridclear.replay(
        CASE, None, settings({"replay.seconds": seconds} | (overrides or {})), trip=trip, **options
    )


def clear(overrides=None, trip=(), step=None):
    events = [{"at": 0, "trip": name} for name in trip] + [{"at": 0, "load": step}] * bool(step)
    return gridclear.run(
        CASE, overrides=settings({"market.rule": "eopt", "events": events} | (overrides or {}))
    )


def series(results, quantity, table="trajectory"):
    """Seconds by element, in the table's order."""
    rows = results[table].query("quantity == @quantity")
    return rows.pivot(index="seconds", columns="element", values="value")[rows.element.unique()]


def state(results, seconds=None, table="trajectory"):
    """Named as in the reference values; by default the last."""
    rows = results[table]
    rows = rows[rows.seconds == (rows.seconds.max() if seconds is None else seconds)]
    names = {
        "v_pu": ("vm", 1), "angle_deg": ("va", 1), "frequency_pu": ("frequency_hz", 60), "p_mw": ("mw", 1),
        "q_mvar": ("mvar", 1), "pm_pu": ("shaft_mw", 100), "pgs_pu": ("pgs_mw", 100), "vref_pu": ("vref", 1),
        "load_mw": ("load_mw", 1), "loss_mw": ("loss_mw", 1), "flow_from_mw": ("flow_mw", 1),
    }  # fmt: skip
    return {key: rows.value[rows.quantity == name].to_numpy() / scale for key, (name, scale) in names.items()}


def assert_near(found, expected, tolerances):
    for name, tolerance in tolerances.items():
        np.testing.assert_allclose(found[name], expected[name], rtol=0, atol=tolerance, err_msg=name)
