"""Finds periods that shed load while an idle unit or a store could have lessened that.

It reads only a results folder, with pandas, and solves its own DC model with SciPy. It knows trips and
restorations of units at period boundaries, and no other event. In a split run, a piece is held to the state
that its warm-up left.
"""

import json
import math
import re
from functools import lru_cache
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
        self.periods, self._tables = pd.read_parquet(folder / "periods"), {}
        self.seams = {
            seam["period"] - 1: seam["units"] for seam in manifest.get("split", {}).get("seams", ())
        }
        text = re.sub("%.*", "", (folder / "inputs" / self.copies["network.case"]).read_text())
        self.case = SimpleNamespace(**{name: _matrix(text, name) for name in CASE_COLUMNS})
        self.names = self.rows("dispatch", 0).unit.tolist()
        self.units = self.given("units").set_index("unit").reindex(self.names)
        self.available = self.given("availability")
        filed = self.case.gen.reset_index(drop=True).reindex(range(len(self.names)))
        self.least_mw = self.column("min_mw", filed.PMIN.fillna(0).to_numpy())
        self.most_mw = self.column("max_mw", filed.PMAX.to_numpy())
        online = [pd.read_parquet(file, columns=["online"]).online for file in _files(folder / "dispatch")]
        self.online = np.concatenate(online).reshape(-1, len(self.names))
        self.in_service = np.tile(filed.GEN_STATUS.fillna(1).to_numpy() > 0, (len(self.online), 1))
        for event in sorted(self.settings["events"], key=lambda event: event["at"]):
            if (name := event["trip"] or event["restore"]) in self.names:
                first = math.ceil(event["at"] / (self.minutes * 60))
                self.in_service[first:, self.names.index(name)] = not event["trip"]

    def given(self, name):
        if (copy := self.copies.get(f"data.{name}")) is None:
            return None
        return (pd.read_parquet if copy.endswith("parquet") else pd.read_csv)(self.folder / "inputs" / copy)

    def column(self, name, default):
        values = self.units[name].to_numpy(float) if name in self.units else np.nan
        return np.where(np.isnan(values), default, values) + np.zeros(len(self.names))

    def text(self, name):
        return self.units[name].to_numpy() if name in self.units else np.full(len(self.names), "")

    def rows(self, table, at):
        if table not in self._tables:
            self._tables[table] = _Table(self.folder / table)
        return self._tables[table].at(self.periods.time[at])

    def after_seam(self, at, name, values):
        """By unit: `values`, but for what the piece that begins then has otherwise."""
        units = self.seams.get(at, {})
        found = (units.get(unit, {}).get(name) for unit in self.names)
        return np.array([both[1] if both else value for both, value in zip(found, values, strict=True)])

    def ran(self, at):
        return self.after_seam(at, "online", self.online[max(at - 1, 0)])

    def stored_mwh(self, at):
        if not at:
            return self.column("initial_mwh", 0)
        return self.after_seam(at, "stored_mwh", self.rows("dispatch", at - 1).stored_mwh)

    def hours_off(self, at):
        since = max((seam for seam in self.seams if seam <= at), default=0)
        off_for = _streak(~self.online[since:at])
        before = -self.column("initial_hours", -np.inf).clip(max=0)
        if since:
            before = np.where(self.ran(since), 0, self.after_seam(since, "hours", self._ended_off(since)))
        return off_for * self.minutes / 60 + np.where(off_for == at - since, before, 0)

    def _ended_off(self, seam):
        """Hours, as the piece before it had them."""
        return np.where(self.online[seam - 1], 0, self.hours_off(seam - 1) + self.minutes / 60)

    def capacity_mw(self, at):
        most_mw, table = self.most_mw.copy(), self.available
        if table is not None:
            row = table.iloc[np.flatnonzero(table.period <= at + 1)[-1] if "period" in table else at]
            most_mw = np.fmin(most_mw, row.reindex(self.names).to_numpy(float))
        return most_mw * self.in_service[at]

    def could_start(self, at):
        """It has rested, and needs no more notice than load has been shed for."""
        shed_for = _streak(self.periods.unserved_mw.to_numpy()[:at] > TOLERANCE_MW)
        rested = self.hours_off(at) >= self.column("min_down_hours", 0) - 1e-9
        notice = self.column("start_hours", np.where(self.text("commit") == "fast", 0, np.inf))
        warned_for = np.minimum(shed_for, _streak(self.in_service[:at]))
        return rested & (notice <= warned_for * self.minutes / 60 + 1e-9)


class _Table:
    """Read a file at a time, as a year's rows would take gigabytes."""

    def __init__(self, folder):
        self._files, self._read = _files(folder), lru_cache(2)(pd.read_parquet)
        times = (pd.read_parquet(file, columns=["time"]).time for file in self._files)
        self._starts = [(time.iloc[0], at) for at, time in enumerate(times) if len(time)]

    def at(self, time):
        rows = self._read(self._files[max((at for start, at in self._starts if start <= time), default=0)])
        return rows[rows.time == time]


def _files(folder):
    return sorted(folder.glob("part-*.parquet"))


def _streak(flags):
    """For how many of the last rows each column holds."""
    return np.concatenate([flags[::-1], np.zeros((1, *flags.shape[1:]), bool)]).argmin(axis=0)


def _matrix(text, name):
    body = re.search(rf"mpc\.{name} = \[(.*?)\]", text, re.DOTALL)[1]
    rows = [row.split() for row in body.split(";") if row.strip()]
    return pd.DataFrame(
        {key: np.array([row[at] for row in rows], float) for key, at in CASE_COLUMNS[name].items()}
    )


def _ranges(run, at):
    """By unit: the least and the most MW if it runs, and whether it is free not to."""
    dispatch = run.rows("dispatch", at)
    mw, before, online = dispatch.mw.to_numpy(), dispatch.initial_mw.to_numpy(), run.online[at]
    up, down = (run.column(name, np.inf) * run.minutes for name in ("ramp_up", "ramp_down"))
    capacity = run.capacity_mw(at)
    least = np.minimum(run.least_mw, capacity)
    ran = run.ran(at)
    low = np.where(ran, np.maximum(least, before - down), least)
    high = np.where(ran, before + up, run.column("start_mw", least + up)).clip(max=capacity)
    if (is_store := run.text("kind") == "storage").any():
        deliverable = run.stored_mwh(at) * run.column("discharge_efficiency", 1) * 60 / run.minutes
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
    stored_flow, mw = run.rows("flows", at).mw.to_numpy(), run.rows("dispatch", at).mw.to_numpy()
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
