"""Wind, solar and stores, in equilibria and in the first seconds."""

from importlib.resources import files

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import gridclear
from gridclear.dynamics.loss_screening import deepest_falls
from gridclear.dynamics.machine_data import kinds_by_technology
from gridclear.dynamics.typical_machines import machines_of
from gridclear.engine.plugins import Plugins
from gridclear.formats.scenario.reader import read_scenario
from gridclear.formats.scenario.rts_gmlc import PACKAGE
from support.markets import event
from support.new_england import series
from support.small_grids import pair, play, unit

BOTH = pytest.mark.parametrize("transient", ["uniform", "time-domain"])
STEP = event(1, "load = {bus = 2, mw = 40}")


def replay(folder, toml, transient="uniform", seconds=30, grid=None, **tables):
    path = (grid or pair()).write(folder, toml, **tables)
    return gridclear.replay(path, overrides={"replay": {"seconds": seconds, "transient": transient}})


def test_technology_sets_the_kind():
    inverters = ["wind", "onwind", "Solar PV", "Solar RTPV", "offwind-ac", "Battery", "BESS"]
    machines = ["Gas CC", "Hydro", "solar thermal", "CSP", "nuclear", "", "process gas"]
    assert list(kinds_by_technology(inverters + machines, [])) == list(range(len(inverters)))
    assert list(kinds_by_technology(["Storage", "", "Pumped hydro", "PHS"], range(4))) == [0, 1]


@BOTH
def test_wind_has_no_inertia_or_governor_unless_given(tmp_path, transient):
    wind = {"units": "unit,technology / G2,wind"}
    results = replay(tmp_path, STEP, transient, **wind)
    summary = results.manifest["summary"]
    assert summary["rocof_hz_per_s"]["value"] == approx(-60 * 0.4 / (2 * 5 * 4), rel=0.05)
    assert series(results, "mw").loc[30].tolist() == approx([240, 100], abs=0.01)
    assert summary["assumed"] == {"inertia": 1, "response": 1} and "100% of inertia" in results.summary()
    given = replay(tmp_path, STEP, transient, **wind, machines="unit,mva,h,r / G2,200,5,0.05")
    assert series(given, "mw").loc[30].tolist() == approx([200 + 80 / 3, 100 + 40 / 3], abs=0.01)
    assert given.manifest["summary"]["assumed"] == approx({"inertia": 2 / 3, "response": 2 / 3})


def test_inverters_alone_go_dark(tmp_path):
    results = play(pair(load=100), tmp_path, machines="unit,kind / G2,inverter", trip="G1")
    assert results.manifest["summary"]["lost_load_mw"] == approx(100)


@BOTH
@pytest.mark.parametrize("control", ["voltage", "mvar"])
def test_an_inverter_holds_voltage_within_its_current_or_else_its_mvar(tmp_path, transient, control):
    machines = f"unit,kind,mva,imax,control / G2,inverter,100,1.1,{control}"
    results = replay(tmp_path, event(1, "load = {bus = 2, mw = 0, mvar = 50}"), transient, machines=machines)
    mw, mvar, vm = series(results, "mw")["G2"], series(results, "mvar")["G2"], series(results, "vm")["2"]
    assert mw[30] == approx(100, abs=1e-3)
    if control == "mvar":
        assert mvar[30] == approx(mvar[0], abs=1e-3)
    else:
        assert 109 < np.hypot(mw[30], mvar[30]) / vm[30] <= 110


@pytest.mark.parametrize("mva", ["", 200])
def test_a_placeholder_mvar_limit_neither_sizes_an_inverter_nor_winds_it_up(tmp_path, mva):
    def after_a_fault(limit, mva):
        grid = pair(load=150)
        grid.gens[1][0][3:5] = limit, -limit
        fault = "physics.load = {alpha = 2, beta = 2}\n" + event(1, "fault = {bus = 2, seconds = 0.1}")
        return replay(tmp_path, fault, "time-domain", 3, grid, machines=f"unit,kind,mva / G2,inverter,{mva}")

    unlimited, rated = after_a_fault(9900, mva), after_a_fault(220, 200)
    assert series(unlimited, "vm", "swings").to_numpy() == approx(series(rated, "vm", "swings").to_numpy())
    assert any("mva, imax of G2" in note for note in unlimited.manifest["notes"]) == (not mva)


@pytest.mark.parametrize(("mva", "mvar"), [(100, 130), (92, 44), (100, 72)])
def test_in_a_sag_both_models_cut_active_current_alike(tmp_path, mva, mvar):
    step, machines = (
        event(1, f"load = {{bus = 2, mw = 0, mvar = {mvar}}}"),
        f"unit,kind,mva / G2,inverter,{mva}",
    )
    resting, moving = (replay(tmp_path, step, each, machines=machines) for each in ("uniform", "time-domain"))
    assert series(resting, "mw").loc[30, "G2"] < 99.5
    for quantity in "mw", "mvar":
        assert series(moving, quantity).loc[30].tolist() == approx(
            series(resting, quantity).loc[30].tolist(), abs=0.02
        )


@BOTH
@pytest.mark.parametrize("mwh", [10, 0.05])
def test_a_store_responds_within_its_power_and_energy(tmp_path, transient, mwh):
    units = f"unit,bus,kind,min_mw,max_mw,energy_mwh,initial_mwh / B,2,storage,-20,20,10,{mwh}"
    with_it, without = (
        replay(tmp_path, STEP, transient, units=units, machines=f"unit,mva,r,governor / B,20,0.001,{name}")
        for name in ("", "none")
    )
    mw = series(with_it, "mw")["B"]
    assert mw.max() == approx(20, abs=0.01) and series(without, "mw")["B"].abs().max() < 0.5
    assert with_it.transient.frequency_hz[:100].min() > without.transient.frequency_hz.min() + 0.2
    if mwh < 1:
        assert mw.sum() == approx(3600 * mwh, rel=0.06) and mw[30] == approx(0, abs=0.01)
        assert with_it.transient.frequency_hz.iloc[-1] == approx(
            without.transient.frequency_hz.iloc[-1], abs=0.02
        )


def test_eopt_keeps_an_inverter_within_its_current(tmp_path):
    grid = pair()
    grid.gens[1] = unit(2, 50, 200, price=0)
    closed = {"market.rule": "eopt", "physics.model": "equilibrium"}
    results = grid.run(tmp_path, overrides=closed, machines="unit,kind,mva,imax / G2,inverter,100,1")
    wind, vm = results.dispatch.iloc[1], results.voltages.vm[1]
    assert np.hypot(wind.mw, wind.mvar) / vm == approx(99, abs=0.01)
    assert (wind.metered_mw, wind.metered_mvar) == approx((wind.mw, wind.mvar), abs=1e-3)


def test_the_screen_of_a_loss_needs_no_network_and_matches_a_replay(tmp_path):
    replayed = play(pair(), tmp_path, machines="unit,mva,governor / G1,400,IEEEG1", trip="G2").manifest[
        "summary"
    ]
    scenario = read_scenario(tmp_path / "scenario.toml", None, Plugins())
    machines = machines_of(scenario.network, scenario.physics.machines)
    left, output, most = np.array([[True, False]]), np.array([[2.0, 1.0]]), np.array([[4.0, 2.0]])
    (fall,) = deepest_falls(machines, left, output, most, loss=np.ones(1), load_damping=np.zeros(1))
    assert machines.h[0] == approx(20) and replayed["rocof_hz_per_s"]["value"] == approx(-60 / 40, rel=2e-3)
    assert 60 * fall == approx(60 - replayed["nadir_hz"]["value"], rel=2e-3)


def test_rts_gmlc_has_the_inertia_of_its_own_file(tmp_path):
    """11 April at noon, with the machines that the day's commitment has on."""
    table = pd.read_csv(files(PACKAGE) / "SourceData/gen.csv", index_col="GEN UID")
    steam = "102_STEAM_3 102_STEAM_4 115_STEAM_3 123_STEAM_2 216_STEAM_1 223_STEAM_1 223_STEAM_2 223_STEAM_3"
    online = table.index.isin(steam.split()) | ~table["Unit Type"].isin(["CC", "CT", "STEAM", "NUCLEAR"])
    (tmp_path / "day.toml").write_text("format = 1\n[rts_gmlc]\nstart = 2020-04-11\ndays = 1")
    scenario = read_scenario(tmp_path / "day.toml", None, Plugins())
    machines = machines_of(scenario.network, scenario.physics.machines)
    rocof = -60 * 400 / (2 * scenario.frequency.inertia_mws[online].sum())
    by_hand = -60 * 400 / (2 * (table["Inertia MJ/MW"] * table["PMax MW"])[online].sum())
    assert rocof == approx(by_hand) == approx(-1.7, abs=0.1)
    assert not machines.gain[table["Unit Type"].isin(["PV", "RTPV", "WIND"])].any()
