"""Finds periods that shed load while an idle unit or a store could have lessened that.

It reads only a results folder, with pandas, and solves its own DC model with SciPy. It knows trips and
restorations of units at period boundaries, and no other event.
"""

import json
import re
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
from scipy.optimize import Bounds, LinearConstraint, milp

TOLERANCE_MW = 0.01
CASE_COLUMNS = {
    "bus": {"BUS_I": 0},
    "gen": {"GEN_STATUS": 7, "PMAX": 8, "PMIN": 9},
    "branch": {"F_BUS": 0, "T_BUS": 1, "BR_X": 3, "RATE_A": 5, "TAP": 8, "BR_STATUS": 10},
}


def avoidable_shedding(folder):
    """MW by the time of each such period."""
    run = _Run(Path(folder))
    shed = run.periods.unserved_mw.to_numpy()
    found = {}
    for at in np.flatnonzero(shed > TOLERANCE_MW):
        if (saved := shed[at] - _least_shed(run, at)) > TOLERANCE_MW:
            found[run.periods.time[at]] = saved
    return found


class _Run:
    def __init__(self, folder):
        manifest = json.loads((folder / "manifest.json").read_text())
        self.folder, self.copies, self.settings = folder, manifest["copies"], manifest["settings"]
        self.minutes = self.settings["time"]["dispatch_minutes"]
        self.periods, self.dispatch = (
            pd.read_parquet(folder / "periods"),
            pd.read_parquet(folder / "dispatch"),
        )
        text = re.sub("%.*", "", (folder / "inputs" / self.copies["network.case"]).read_text())
        self.case = SimpleNamespace(**{name: _matrix(text, name) for name in CASE_COLUMNS})
        self.names = self.dispatch.unit.unique().tolist()
        self.units = self.given("units").set_index("unit").reindex(self.names)
        self.available = self.given("availability")
        filed = self.case.gen.reset_index(drop=True).reindex(range(len(self.names)))
        self.least_mw = self.column("min_mw", filed.PMIN.fillna(0).to_numpy())
        self.most_mw = self.column("max_mw", filed.PMAX.to_numpy())
        self.is_filed_on = filed.GEN_STATUS.fillna(1).to_numpy() > 0
        self.online = self.by_period("online")

    def given(self, name):
        if (copy := self.copies.get(f"data.{name}")) is None:
            return None
        return (pd.read_parquet if copy.endswith("parquet") else pd.read_csv)(self.folder / "inputs" / copy)

    def column(self, name, default):
        values = self.units[name].to_numpy(float) if name in self.units else np.nan
        return np.where(np.isnan(values), default, values) + np.zeros(len(self.names))

    def text(self, name):
        return self.units[name].to_numpy() if name in self.units else np.full(len(self.names), "")

    def by_period(self, column):
        return self.dispatch[column].to_numpy().reshape(-1, len(self.names))

    def rows(self, table, at):
        return pd.read_parquet(self.folder / table, filters=[("time", "==", self.periods.time[at])])

    def in_service(self, at):
        serves = dict(zip(self.names, self.is_filed_on, strict=True))
        for event in sorted(self.settings["events"], key=lambda event: event["at"]):
            if event["at"] <= at * self.minutes * 60:
                serves[event["trip"] or event["restore"]] = not event["trip"]
        return np.array([serves[name] for name in self.names])

    def capacity_mw(self, at):
        most_mw, table = self.most_mw.copy(), self.available
        if table is not None:
            row = table[table.period <= at + 1].iloc[-1] if "period" in table else table.iloc[at]
            most_mw = np.fmin(most_mw, row.reindex(self.names).to_numpy(float))
        return most_mw * self.in_service(at)

    def could_start(self, at):
        """It has rested, and needs no more notice than load has been shed for."""
        is_shed = self.periods.unserved_mw.to_numpy()[:at] > TOLERANCE_MW
        shed_for = np.append(~is_shed[::-1], True).argmax()
        was_on = np.vstack([self.online[:at][::-1], np.ones(len(self.names), bool)])
        off_for = was_on.argmax(axis=0)
        before = np.where(off_for == at, -self.column("initial_hours", -np.inf).clip(max=0), 0)
        rested = off_for * self.minutes / 60 + before >= self.column("min_down_hours", 0) - 1e-9
        notice = self.column("start_hours", np.where(self.text("commit") == "fast", 0, np.inf))
        served_for = np.append([~self.in_service(each) for each in range(at - 1, -1, -1)], True * was_on[-1])
        served_for = served_for.reshape(-1, len(self.names)).argmax(axis=0)
        return rested & (notice <= np.minimum(shed_for, served_for) * self.minutes / 60 + 1e-9)


def _matrix(text, name):
    body = re.search(rf"mpc\.{name} = \[(.*?)\]", text, re.DOTALL)[1]
    rows = [row.split() for row in body.split(";") if row.strip()]
    return pd.DataFrame(
        {key: np.array([row[at] for row in rows], float) for key, at in CASE_COLUMNS[name].items()}
    )


def _ranges(run, at):
    """By unit: the least and the most MW if it runs, and whether it is free not to."""
    mw, before, online = run.by_period("mw")[at], run.by_period("initial_mw")[at], run.online[at]
    up, down = (run.column(name, np.inf) * run.minutes for name in ("ramp_up", "ramp_down"))
    capacity = run.capacity_mw(at)
    least = np.minimum(run.least_mw, capacity)
    ran = run.online[at - 1] if at else online
    low = np.where(ran, np.maximum(least, before - down), least)
    high = np.where(ran, before + up, run.column("start_mw", least + up)).clip(max=capacity)
    if (is_store := run.text("kind") == "storage").any():
        stored = run.by_period("stored_mwh")[at - 1] if at else run.column("initial_mwh", 0)
        deliverable = stored * run.column("discharge_efficiency", 1) * 60 / run.minutes
        low, high = (
            np.where(is_store, np.minimum(mw, 0), low),
            np.where(is_store, high.clip(max=deliverable), high),
        )
    can_run = online | ((ran | run.could_start(at)) & (capacity > 0) & (low <= high))
    low, high = np.where(online, np.minimum(low, mw), low), np.where(online, np.maximum(high, mw), high)
    return np.where(can_run, low, 0), np.where(can_run, high, 0), ~online


def _least_shed(run, at):
    """Unknowns: outputs, statuses, MW shed at each bus, and angles. Demand is what the stored flows imply."""
    branch, numbers = run.case.branch, run.case.bus.BUS_I.to_numpy()
    at_bus = lambda buses: 1.0 * (numbers[:, None] == np.asarray(buses))  # noqa: E731
    units, incidence = at_bus(run.rows("dispatch", at).bus), at_bus(branch.F_BUS) - at_bus(branch.T_BUS)
    flow = (incidence * (100 * branch.BR_STATUS / branch.BR_X / branch.TAP.replace(0, 1)).to_numpy()).T
    stored_flow, mw = run.rows("flows", at).mw.to_numpy(), run.by_period("mw")[at]
    cut = run.rows("violations", at).query("kind == 'unserved'")
    shed = at_bus(cut.element.astype(int)) @ cut.amount.to_numpy()
    demand = units @ mw + shed - incidence @ stored_flow
    rating = np.maximum(branch.RATE_A.replace(0, np.inf), np.abs(stored_flow))

    low, high, is_free = _ranges(run, at)
    count, buses = len(mw), len(numbers)
    zeros, one = np.zeros, np.eye(count)
    rows = [
        LinearConstraint(np.hstack([units, 0 * units, np.eye(buses), -incidence @ flow]), demand, demand),
        LinearConstraint(np.hstack([zeros((len(flow), 2 * count + buses)), flow]), -rating, rating),
        LinearConstraint(np.hstack([one, -one * low, zeros((count, 2 * buses))]), 0, np.inf),
        LinearConstraint(np.hstack([one, -one * high, zeros((count, 2 * buses))]), -np.inf, 0),
    ]
    sizes = [count, count, buses, buses]
    lower = np.concatenate([np.full(count, -np.inf), ~is_free, zeros(buses), np.full(buses, -np.inf)])
    upper = np.concatenate(
        [np.full(count, np.inf), np.ones(count), np.maximum(demand, shed), np.full(buses, np.inf)]
    )
    cost, whole = np.repeat([0, 0, 1, 0], sizes), np.repeat([0, 1, 0, 0], sizes)
    best = milp(cost, constraints=rows, integrality=whole, bounds=Bounds(lower, upper))
    assert best.success, best.message
    return best.fun
