"""Time-domain runs in ANDES (Cui, Li and Tomsovic, 2021), for `equilibrium.py` and `time_domain.py`.

It runs in ANDES's own environment, reads a list of studies from one JSON file and writes another.
A study names a DYR file, or gives a machines table. Those of a table are
GENROU, whose damper windings leave the steady state unchanged, with IEEET1 and TGOV1N.
"""

import json
import sys
import time
from pathlib import Path

import andes
import numpy as np

STEP_SECONDS = 0.05


def build(study):
    system = andes.load(study["case"], setup=False, no_output=True, default_config=True)
    static = {
        bus: (idx, kv)
        for model in (system.PV, system.Slack)
        for bus, idx, kv in zip(model.bus.v, model.idx.v, model.Vn.v, strict=True)
    }
    for m in study["machines"]:
        name, (gen, kv) = m["unit"], static[m["bus"]]
        stator = {"ra": m["ra"], "xd": m["xd"], "xq": m["xq"], "xd1": m["xd1"], "xq1": m["xq1"]}
        dampers = {
            "xd2": 0.8 * m["xd1"],
            "xq2": 0.8 * m["xd1"],
            "xl": 0.5 * m["xd1"],
            "Td20": 0.03,
            "Tq20": 0.04,
        }
        rotor = {"M": 2 * m["h"], "D": 0, "Td10": m["td01"], "Tq10": m["tq01"]}
        system.add("GENROU", idx=name, bus=m["bus"], gen=gen, Vn=kv, Sn=100, **stator, **dampers, **rotor)
        regulator = {key.upper(): m[key] for key in ("ka", "ta", "ke", "te", "kf", "tf", "vrmin", "vrmax")}
        system.add("IEEET1", idx=f"avr {name}", syn=name, TR=0, **regulator)
        system.add(
            "TGOV1N", syn=name, R=m["r"], T1=m["tg"], T2=0, T3=m["tch"], VMIN=m["pmin"], VMAX=m["pmax"]
        )
    if study["trip"].startswith("G"):
        system.add("Toggle", model="SynGen", dev=study["trip"], t=study["trip_at"])
    else:
        system.add("Toggle", model="Line", dev=line_named(system, study["trip"]), t=study["trip_at"])
    for name, vref in study.get("vref", {}).items():
        system.add(
            "Alter",
            model="IEEET1",
            dev=f"avr {name}",
            src="vref0",
            method="=",
            amount=vref,
            t=study["correct_at"],
        )
    system.setup()
    load, run = system.PQ.config, system.TDS.config
    load.p2p, load.q2q, load.p2z, load.q2z = 1, 1, 0, 0
    run.tf, run.tstep, run.method, run.no_tqdm, run.criteria = (
        study["seconds"],
        STEP_SECONDS,
        study["method"],
        1,
        0,
    )
    if study["exact"]:  # with its default Newton settings, a turbine creeps 1 MW past a valve at its limit
        run.tol, run.honest, run.linesearch = 1e-8, 1, 0
    system.TDS.set_method(study["method"])
    return system


def simulate(study):
    system = build(study)
    started = time.perf_counter()
    if not (system.PFlow.run() and system.TDS.run()):
        sys.exit(f"ANDES did not finish the trip of {study['trip']}")
    seconds, machine = time.perf_counter() - started, system.GENROU
    inertia = machine.M.v * [name != study["trip"] for name in machine.idx.v]
    frequency = system.dae.ts.x[:, machine.omega.a] @ inertia / inertia.sum()
    return {
        "elapsed": seconds,
        "nadir_pu": float(frequency.min()),
        "frequency_pu": float(frequency[-1]),
        "v_pu": system.Bus.v.v.tolist(),
        "p_mw": (100 * machine.Pe.v * np.sign(inertia)).tolist(),
        "q_mvar": (100 * machine.Qe.v * np.sign(inertia)).tolist(),
    }


def simulate_files(study):
    """With ANDES's defaults but for the step, which make load an impedance. Units count from 1 in the RAW."""
    options = [f"PV.pv2pq={int(study['mvar_limits'])}"]
    system = andes.load(
        study["raw"],
        addfile=study["dyr"],
        setup=False,
        no_output=True,
        default_config=True,
        config_option=options,
    )
    machines = [model for model in (system.GENROU, system.GENCLS) if model.n]
    trip, lost = study.get("trip", ""), None
    if trip.startswith("G"):
        (lost,) = [
            idx
            for model in machines
            for idx, gen in zip(model.idx.v, model.gen.v, strict=True)
            if gen == int(trip[1:])
        ]
        system.add("Toggle", model="SynGen", dev=lost, t=1.0)
    elif trip:
        system.add("Toggle", model="Line", dev=line_named(system, trip), t=1.0)
    else:
        system.add(
            "Fault",
            bus=study["fault"]["bus"],
            tf=1.0,
            tc=1.0 + study["fault"]["seconds"],
            xf=study["fault"]["x"],
        )
    system.setup()
    run = system.TDS.config
    run.tf, run.tstep, run.no_tqdm = study["seconds"], study["step"], 1
    run.criteria = int(lost is None)  # it would count the rotor that has tripped, which runs away
    run.tol = study.get("tolerance", run.tol)
    started = time.process_time()
    finished = system.PFlow.run() and system.TDS.run()
    elapsed, series = time.process_time() - started, system.dae.ts
    inertia = np.concatenate([model.M.v * [idx != lost for idx in model.idx.v] for model in machines])
    speed, angle = (
        np.concatenate([getattr(model, name).a for model in machines]) for name in ("omega", "delta")
    )
    return {
        "elapsed": elapsed,
        "finished": bool(finished),
        "spread_deg": float(np.degrees(np.ptp(series.x[:, angle[inertia > 0]], axis=1).max())),
        "seconds": series.t.tolist(),
        "frequency_hz": (system.config.freq * series.x[:, speed] @ inertia / inertia.sum()).tolist(),
        "vm": dict(
            zip(map(str, system.Bus.idx.v), series.y[:, system.Bus.v.a].T.round(7).tolist(), strict=True)
        ),
    }


def line_named(system, name):
    ends, line = [int(bus) for bus in name.split("-")], system.Line
    return next(
        idx for idx, *buses in zip(line.idx.v, line.bus1.v, line.bus2.v, strict=True) if buses == ends
    )


if __name__ == "__main__":
    andes.config_logger(stream_level=40)
    studies = json.loads(Path(sys.argv[1]).read_text())
    Path(sys.argv[2]).write_text(
        json.dumps([(simulate_files if "dyr" in study else simulate)(study) for study in studies])
    )
