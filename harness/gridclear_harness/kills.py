"""Runs that are killed at random moments and resumed, beside unbroken ones."""

import io
import multiprocessing
import os
import random
import signal
import sys
import time
from contextlib import contextmanager, suppress
from unittest.mock import patch

import numpy as np
import pandas as pd

import gridclear
from gridclear.engine.checkpoint import snapshots
from gridclear.results import store

OUTAGE = [
    {"at": 700, "trip": "2-4"},
    {"at": 1800, "load": {"bus": 3, "mw": 4}},
    {"at": 2500, "restore": "2-4"},
]
MACHINES = {"physics.model": "equilibrium", "physics.agc": True}


def table(text):
    return pd.read_csv(io.StringIO(text))


def waves(**swings):
    """For 1,000 periods, each column about a mean, by an amplitude, in a cycle of some periods."""
    period = np.arange(1, 1001)
    columns = {
        name: mean + by * np.sin(2 * np.pi * period / cycle) for name, (mean, by, cycle) in swings.items()
    }
    return pd.DataFrame({"period": period, **columns})


FLEET = {
    "data.units": table("""\
unit,bus,kind,max_mw,min_mw,commit,start_cost,min_up_hours,min_down_hours,energy_mwh,initial_mwh,reserve_up_price
G1,,,,30,,200,0.5,0.25,,,1
G2,,,90,40,,400,0.5,0.25,,,2
Peaker,3,,70,10,fast,60,0.3,0.2,,,
Wind,3,,60,,,,,,,,
Battery,3,storage,15,,,,,,6,3,"""),
    "data.offers": table("unit,mw,price\nG1,200,10\nG2,90,30\nPeaker,70,80\nWind,60,0"),
    "data.demand": waves(total=(180, 55, 11)),
    "data.demand_forecast": waves(total=(165, 45, 14)),
    "data.availability": waves(Wind=(25, 25, 7)),
    "data.availability_forecast": waves(Wind=(35, 10, 7)),
}
DAY_AHEAD = {
    "day_ahead": {"hours": 2 / 3, "interval_minutes": 10, "lookahead_hours": 0.5},
    "rules.commitment.reserves.spin": {},
    "data.reserves": waves(spin=(10, 5, 9)),
    "data.rights": table("holder,source,sink,mw\nFund,1,3,50"),
}
STORAGE = {"rules.lp.lookahead": 4, "schedules.ahead.intervals": 5, "market.settlement": "uniform"}
OWNERS = {
    "data.units": table("unit,owner,mttf_hours,mttr_hours\nG1,North,0.4,0.1\nG2,South,0.4,0.1"),
    "data.demand": waves(total=(150, 30, 11)),
    "outages.forced": True,
    "strategies": {
        "North": {"name": "learner"},
        "South": {"name": "best-response", "vary": "markup", "steps": 2},
    },
    "demand_response": {"reference_price": 40, "elasticity": 0.2},
    "time.trading_minutes": 10,
}
STUDY = {
    "time.dispatch_minutes": 240,
    "time.trading_minutes": 240,
    "day_ahead": {"hours": 12, "interval_minutes": 240, "lookahead_hours": 8},
    "data.units": table("""\
unit,bus,kind,min_mw,max_mw,fuel,heat_rate,start_fuel,energy_mwh,initial_mwh
G1,,,30,,Coal,10,50,,
G2,,,,,Gas,7,,,
Dam,3,storage,0,60,,,,900,400"""),
    "data.fuels": table("fuel,price,co2_t,period\nCoal,2,0.1,1\nGas,4,0.05,1\nGas,5,,6"),
    "data.demand": waves(total=(150, 40, 6)),
    "data.inflows": waves(Dam=(15, 15, 9)),
    "data.ratings": waves(**{"1-3": (90, 20, 5)}),
    "data.maintenance": table(
        "element,start,end\nG1,2026-01-02,2026-01-02 08:00\n1-2,2026-01-01 12:00,2026-01-01 20:00"
    ),
    "data.constraints": table("constraint,element,max,per\ncap,co2,4000,run"),
}
CASES = {
    "lp": ("ieee118-day", {"events": [{"at": 700, "trip": "G11"}, {"at": 2700, "trip": "38-65"}]}),
    "lp-ac-linear": ("lmp14", {"rules.lp.network": "ac-linear", "checks.ac": True, "events": OUTAGE}),
    "lp-equilibrium": ("lmp14", {**MACHINES, "events": OUTAGE}),
    "pool": ("twbp30", {"data.demand": "", "schedules.ahead": {"intervals": 4}, "events": OUTAGE}),
    "ac": ("lmp14", {"market.rule": "ac", "market.pay_reactive": True, "events": OUTAGE}),
    "reserve-dc": ("reserve5", {"rules.reserve.network": "dc", "events": [{"at": 2700, "trip": "G2"}]}),
    "reserve-ac": ("reserve5", {"rules.reserve.outages": ["G2", "2-4"], "events": OUTAGE, **MACHINES}),
    "eopt": ("ne39", {}),
    "day-ahead": ("three-bus", FLEET | DAY_AHEAD),
    "storage": ("three-bus", FLEET | STORAGE),
    "study": ("three-bus", STUDY),
    "owners": ("three-bus", OWNERS),
}
SIGNALS = [getattr(signal, "SIGKILL", signal.SIGTERM)] * 2 + [signal.SIGINT] * (sys.platform != "win32")


@contextmanager
def frequent_checkpoints(chunk_periods=2):
    """Every third period, so also inside trading periods; and chunks between them."""
    with (
        patch.object(snapshots, "_warm_periods", lambda *_: 3),
        patch.object(store, "CHUNK_PERIODS", chunk_periods),
    ):
        yield


def simulate(case, periods, folder, chunk_periods=2, **options):
    scenario, overrides = CASES[case]
    usual = {"time.periods": periods, "time.trading_minutes": 20, "forecast.error": 0.01, "seed": 5}
    with frequent_checkpoints(chunk_periods):
        return gridclear.run(scenario, folder, usual | overrides, report=False, **options)


def victim(case, periods, folder, parent):
    def progress(done, total):
        parent.send(done)
        while done == total:  # so that no signal comes too late
            time.sleep(0.01)

    signal.signal(signal.SIGINT, signal.default_int_handler)  # background jobs inherit none
    parent.send(0)
    with suppress(KeyboardInterrupt):
        simulate(case, periods, folder, resume=True, progress=progress)


def processes():
    """Where the system can, they are forked from one that has the imports behind it."""
    if "forkserver" not in multiprocessing.get_all_start_methods():
        return multiprocessing.get_context("spawn")
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["gridclear.studies.simulate", "gridclear_rules", "pandas", "filelock"])
    return context


def kill(case, periods, folder, period, seconds, number):
    """Send a signal some seconds after a period has ended."""
    context = processes()
    reports, parent = context.Pipe(duplex=False)
    process = context.Process(target=victim, args=(case, periods, folder, parent), daemon=True)
    process.start()
    parent.close()
    try:
        while reports.recv() < period:
            pass
        time.sleep(seconds)
        os.kill(process.pid, number)
        process.join(10)
    finally:
        process.kill()  # Python drops a Ctrl-C that falls in a finaliser
        process.join()


def assert_same_tables(results, whole):
    assert results.tables == whole.tables
    for name in whole.tables:
        stored = pd.read_parquet(results.folder / name)
        pd.testing.assert_frame_equal(stored, whole[name], check_exact=True, obj=name)


def assert_opens(folder, whole):
    """Each table is the start of the unbroken run's, with gridclear and without."""
    results = gridclear.open_results(folder)
    done = results.manifest["progress"]["periods_done"]
    assert "not finished" in results.summary()
    assert not done or len(results.periods) == done
    for name in results.tables:
        for table in results[name], pd.read_parquet(folder / name):
            pd.testing.assert_frame_equal(table, whole[name][: len(table)], check_exact=True, obj=name)


def check(case, periods, seed, kills, folder):
    """Returns the period from which the last resumption went on."""
    draw, began = random.Random(f"{case} {seed}"), time.perf_counter()
    whole = simulate(case, periods, folder / "whole", chunk_periods=1000)  # chunks end by the clock too
    pace, broken = (time.perf_counter() - began) / periods, folder / "broken"
    kill(case, periods, broken, 0, draw.uniform(0, 0.1), SIGNALS[0])  # while it reads, or claims the folder
    for period in sorted(draw.sample(range(4, periods), kills)):
        kill(case, periods, broken, period, draw.uniform(0, 2 * pace), draw.choice(SIGNALS))
        assert_opens(broken, whole)
    redone = []
    resumed = simulate(case, periods, broken, resume=True, progress=lambda done, _: redone.append(done))
    assert_same_tables(resumed, whole)
    assert resumed.manifest["summary"] == whole.manifest["summary"]
    assert not list(broken.rglob("*draft")) and not (broken / "checkpoint.npz").exists()
    return redone[0]
