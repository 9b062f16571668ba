"""Replays of small grids whose answers can be worked out by hand."""

import numpy as np
import pytest
from pytest import approx
from scipy import signal

import gridclear
from support import new_england as ne
from support.markets import PGLIB, Market, bus, event, line, link
from support.new_england import series
from support.small_grids import pair, play, unit


def incidents(results, kind):
    return results.incidents.query("kind == @kind")


def test_droop_rate_and_nadir_match_the_transfer_function(tmp_path):
    results = play(pair(), tmp_path, machines="unit,mva,pmax / G1,400,2", trip="G2")
    gain, inertia, tg, tch = 4 / 0.05, 2 * 5 * 4, 0.2, 2.0  # typical values on G1's 4 pu
    assert series(results, "frequency_hz").iloc[-1, 0] == approx(60 * (1 - 1 / gain), abs=1e-7)
    assert series(results, "mw").iloc[-1].tolist() == approx([300, 0], abs=1e-6)
    lags = np.polymul([tg, 1], [tch, 1])
    seconds = results.transient.seconds.to_numpy() - 1
    _, fall = signal.step((lags, np.polyadd(np.polymul([inertia, 0], lags), [gain])), T=seconds)
    summary = results.manifest["summary"]
    assert results.transient.frequency_hz.to_numpy() == approx(60 * (1 - fall), abs=2e-3)
    assert summary["nadir_hz"]["value"] == approx(60 * (1 - fall.max()), abs=2e-3) and fall.max() > 1.5 / gain
    assert summary["rocof_hz_per_s"]["value"] == approx(-60 / inertia)
    assert any("Typical machine values" in note for note in results.manifest["notes"])


def test_fast_governor_on_low_inertia_falls_to_rest_without_undershoot(tmp_path):
    results = play(pair(), tmp_path, machines="unit,mva,h,tg,tch / G1,400,0.1,0,0", trip="G2")
    assert results.transient.frequency_hz[2:].to_numpy() == approx(60 * (1 - 1 / 80), abs=1e-3)


def test_transient_ends_a_fifth_from_nominal(tmp_path):
    results = play(pair(), tmp_path, machines="unit,h / G1,1e-6", trip="G2")
    assert results.transient.frequency_hz.tolist() == approx([60, 48])


def test_second_disturbance_continues_the_first_swing(tmp_path):
    step = event(1, "load = {bus = 2, mw = 30}")
    once = play(pair(), tmp_path, step).transient.set_index("seconds").frequency_hz - 60
    twice = play(pair(), tmp_path, step + event(2.5, "load = {bus = 2, mw = 30}")).transient
    twice = twice.set_index("seconds").frequency_hz - 60
    assert twice[4.0] == approx(once[4.0] + once[2.5], abs=1e-6) and twice.index.is_unique


def test_values_on_a_units_own_base(tmp_path):
    own = play(
        pair(), tmp_path, machines="unit,mva,h,r,xd,xq,ra,pmax / G1,500,4,0.04,2,1.5,0.01,0.7", trip="G2"
    )
    system = "unit,h,r,xd,xq,ra,pmax / G1,20,0.008,0.4,0.3,0.002,3.5"
    system = play(pair(), tmp_path, machines=system, trip="G2")
    for table, column in (("trajectory", "value"), ("transient", "frequency_hz")):
        assert own[table][column].to_numpy() == approx(system[table][column], abs=1e-7)


def test_shortage_is_a_result_with_its_time(tmp_path):
    results = play(pair(most=250), tmp_path, event(7, 'trip = "G2"'))
    (collapse,) = results.manifest["summary"]["collapses"]
    assert (collapse["seconds"], collapse["kind"], collapse["amount"]) == (
        7,
        "frequency_collapse",
        approx(50),
    )
    assert results.trajectory.seconds.max() == 6 and "lost at 7 s" in results.summary()
    assert results.violations.query("kind == 'unserved'").amount.sum() == approx(300)


def test_load_shedding_saves_the_island(tmp_path):
    stages = [{"hz": hz, "share": 0.15} for hz in (59.0, 58.5, 50.0)]
    results = play(pair(most=250), tmp_path, overrides={"replay.load_shedding": stages}, trip="G2")
    shed, transient = incidents(results, "load_shed"), results.transient
    assert shed.amount.tolist() == approx([45, 45]) and results.manifest["summary"]["status"] == "load_lost"
    assert shed.seconds.iloc[0] == approx(transient.seconds[transient.frequency_hz < 59].min() + 0.2)
    assert series(results, "frequency_hz").iloc[-1, 0] == approx(60 * (1 - 0.1 / 50), abs=1e-7)


@pytest.mark.parametrize("transient_seconds", [0, 5, 30])
def test_load_shedding_waits_for_its_delay(tmp_path, transient_seconds):
    """Frequency rests at 59.25 Hz, and is below 59.9 Hz within a tenth of a second."""
    stage = {"hz": 59.9, "share": 0.1, "delay_seconds": 35}
    overrides = {"replay.load_shedding": [stage], "replay.transient_seconds": transient_seconds}
    results = play(pair(), tmp_path, overrides=overrides, trip="G2")
    assert incidents(results, "load_shed").seconds.tolist() == [37 if transient_seconds else 36]
    assert series(results, "load_mw").loc[[35, 40], "system"].tolist() == approx([300, 270])


def test_no_load_is_shed_for_a_fall_that_a_later_event_averts(tmp_path):
    events = event(1, "load = {bus = 2, mw = 100}") + event(1.1, "load = {bus = 2, mw = -100}")
    results = play(pair(), tmp_path, events, {"replay.load_shedding": [{"hz": 59.5, "share": 0.1}]})
    assert results.transient.frequency_hz.min() > 59.5 and incidents(results, "load_shed").empty


def test_control_during_the_swing_lifts_the_nadir(tmp_path):
    free, corrected = (
        play(pair(), tmp_path, overrides=overrides, trip="G2").transient.frequency_hz
        for overrides in ({}, {"replay.correct_at": 1.2})
    )
    assert corrected.min() > free.min() + 0.1 and corrected.iloc[-1] == approx(59.94, abs=0.01)


def test_bidding_load_is_load(tmp_path):
    grid = pair(load=0, most=250)
    grid.gens.append(unit(2, -300, 0, least=-300))
    lost = play(grid, tmp_path, trip="G2").manifest["summary"]
    assert (lost["lost_load_mw"], lost["blackouts"][0]["amount"]) == approx((300, 300))
    results = play(grid, tmp_path, overrides={"replay.load_shedding": [{"hz": 59, "share": 0.3}]}, trip="G2")
    assert series(results, "mw").iloc[-1].tolist() == approx([210, 0, -210])
    assert results.violations.kind.tolist() == ["unserved", "underfrequency"]
    assert results.violations.amount.tolist() == approx([90, 60 * (0.1 / 50 - 0.001)])
    assert results.transient.frequency_hz.iloc[-1] == approx(60 * (1 - 0.1 / 50), abs=0.01)


def test_unit_cut_off_from_all_load_ranks_as_its_own_outage(tmp_path):
    grid = pair(load=150)
    grid.gens[0] = unit(1, 0, 400, least=10)
    outages = play(grid, tmp_path, each_outage=True).outages.set_index("outage")
    assert outages.status["1-2"] == outages.status["G1"] == "violated"
    assert "Units at bus 1 are cut off from all load at 1 s" in play(grid, tmp_path, trip="1-2").summary()


@pytest.mark.parametrize(("mw", "holds"), [(245, True), (255, False)])
def test_voltage_collapses_at_the_nose(tmp_path, mw, holds):
    """A line of 0.2 pu from a bus held at 1 pu delivers at most 1 / (2 x 0.2) pu."""
    grid = Market(
        [bus(1, kind=3), bus(2, mw), bus(3)], [unit(1, 0, 1000)], [line(1, 2, x=0.4)] * 2 + [line(1, 3)]
    )
    grid.lines = [line(1, 2, x=0.2), *grid.lines[1:]]
    results = play(grid, tmp_path, machines="unit,ka / G1,1e6", trip="1-2#2")
    collapses = results.manifest["summary"]["collapses"]
    if holds:
        assert not collapses
        assert series(results, "vm")["2"].iloc[-1] == approx(
            np.sqrt(0.5 + np.sqrt(0.25 - (0.002 * mw) ** 2)), abs=1e-4
        )
    else:
        assert [(each["kind"], each["element"][0]) for each in collapses] == [("voltage_collapse", "2")]


def test_each_island_has_its_own_frequency_and_can_be_joined_again(tmp_path):
    results = play(pair(load=150), tmp_path, event(2, 'trip = "1-2"') + event(20, 'restore = "1-2"'))
    hz = series(results, "frequency_hz")
    assert hz.loc[10].tolist() == approx([60 * (1 + 0.5 / 80), 60 * (1 - 0.5 / 40)], abs=1e-7)
    assert hz.loc[20].dropna().tolist() == approx([60], abs=1e-7)


def test_one_islands_collapse_spares_the_others(tmp_path):
    grid = pair()
    grid.buses[0][2] = 20
    results = play(grid, tmp_path, event(2, 'trip = "1-2"') + event(20, 'restore = "1-2"'))
    assert series(results, "mw").loc[10].tolist() == approx([20, 0], abs=1e-6)
    assert series(results, "vm").loc[10, "2"] == 0 and incidents(results, "blackout").amount.item() == approx(
        300
    )
    assert series(results, "mw").loc[40].tolist() == approx([220, 100], abs=1e-6)


def test_dc_line_holds_its_power(tmp_path):
    grid = pair(load=150)
    grid.lines, grid.links = [], [link(1, 2, 0, 100, loss_rate=0.1)]
    grid.links[0][3] = 50
    results = play(grid, tmp_path, event(2, "load = {bus = 2, mw = 20}") + event(20, 'trip = "DC1"'))
    assert series(results, "mw").loc[[0, 10, 30]].to_numpy().ravel() == approx(
        [50, 105, 50, 125, 0, 170], abs=1e-6
    )


def test_agc_restores_frequency_past_a_unit_at_its_limit(tmp_path):
    machines, step = "unit,agc / G1,1 / G2,9", event(1, "load = {bus = 2, mw = 150}")
    results = play(
        pair(),
        tmp_path,
        step,
        {"physics.agc": True, "physics.agc_seconds": 2, "replay.seconds": 60},
        machines,
    )
    assert series(results, "frequency_hz").iloc[-1, 0] == approx(60, abs=1e-6)
    assert series(results, "mw").iloc[-1].tolist() == approx([250, 200], abs=1e-4)


def test_tap_changer_waits_steps_and_stops_in_its_dead_band():
    tap = {"branch": "19-20", "step": 0.005, "dead_band": 0.004, "delay_seconds": 10}
    results = ne.replay("21-22", {"physics.taps": [tap]}, seconds=90)
    steps, vm = incidents(results, "tap"), series(results, "vm")["20"]
    assert steps.seconds.tolist() == [11, 21, 31, 41] and steps.amount.tolist() == approx(
        [1.055, 1.05, 1.045, 1.04]
    )
    assert vm[0] - vm[40] > 0.004 > abs(vm[0] - vm[90])
    limited = ne.replay("21-22", {"physics.taps": [tap | {"min_ratio": 1.05}]}, seconds=90)
    assert series(limited, "tap").iloc[-1, 0] == approx(1.05)


def test_overloads_trip_in_cascade(tmp_path):
    grid = pair()
    grid.lines = [line(1, 2, limit) for limit in (80, 80, 150)]
    overrides = {"replay.trip_above": 1.1, "replay.trip_after_seconds": 5, "market.flow_limit": "mw"}
    results = play(grid, tmp_path, overrides=overrides, trip="1-2")
    rows = incidents(results, "overloaded")
    assert list(zip(rows.seconds, rows.element, strict=True)) == [(6, "1-2#2"), (11, "1-2#3")]
    assert rows.amount.tolist() == approx([100, 200])
    assert incidents(play(grid, tmp_path, trip="1-2"), "overloaded").empty


def test_each_outage_is_ranked(tmp_path):
    grid = pair()
    grid.buses.append(bus(3, 10))
    grid.lines = [line(1, 2, 150), line(1, 2, 400), line(1, 3)]
    overrides = {"market.flow_limit": "mw", "physics.frequency_band": 0.05}
    outages = play(grid, tmp_path, overrides=overrides, each_outage=True).outages.set_index("outage")
    assert outages.index[:4].tolist() == ["G1", "G2", "1-3", "1-2#2"] and len(outages) == 5
    assert outages.lost_load_mw.tolist() == approx([310, 0, 10, 0, 0])
    assert outages.severity["1-2#2"] == approx(100 * (200 / 150 - 1)) and outages.status["1-2"] == "secure"


def test_unsolvable_file_starts_from_its_ac_optimum():
    case = PGLIB / "pglib_opf_case300_ieee.m"
    results = gridclear.replay(case, overrides={"replay.seconds": 2})
    optimum = gridclear.run(case, overrides={"market.rule": "ac"})
    assert any("starts from its AC optimum" in note for note in results.manifest["notes"])
    assert series(results, "vm").iloc[-1].to_numpy() == approx(optimum.voltages.vm, abs=1e-6)


def test_case_needs_no_costs(tmp_path):
    text = pair().text()
    (tmp_path / "bare.m").write_text(text[: text.index("mpc.gencost")])
    results = gridclear.replay(tmp_path / "bare.m", overrides={"replay.seconds": 2}, trip="G2")
    assert series(results, "mw").iloc[-1, 0] == approx(300)


def test_loss_of_the_last_machine_is_a_collapse(tmp_path):
    results = play(pair(), tmp_path, trip=["G1", "G2"])
    assert results.manifest["summary"]["status"] == "collapsed"
    assert "300.0 MW goes dark at 1 s" in results.summary()
