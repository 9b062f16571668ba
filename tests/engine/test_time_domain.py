"""Replays in the time domain, whose answers can be worked out by hand or in the quasi-steady state."""

import numpy as np
import pytest
from pytest import approx

import gridclear
from support import new_england as ne
from support.markets import Market, bus, event, line, link
from support.new_england import series
from support.small_grids import pair, play, unit

TIME_DOMAIN = {"replay.transient": "time-domain"}


def on_an_infinite_bus(folder, seconds, overrides=TIME_DOMAIN):
    """80 MW, from 0.3 pu of reactance and a line of 0.2 pu, with a fault at its terminals."""
    grid = Market(
        [bus(1, kind=3), bus(2, kind=2)], [unit(1, 0, 999, -999), unit(2, 80, 100)], [line(1, 2, x=0.2)]
    )
    (folder / "m.dyr").write_text("1 'GENCLS' 1 0 0 /\n2 'GENCLS' 1 4 0 /")
    toml = 'data.machines = "m.dyr"\n' + event(1, f"fault = {{bus = 2, seconds = {seconds}, x = 1e-6}}")
    return play(grid, folder, toml, overrides | {"replay.seconds": 4})


def test_critical_clearing_time_is_that_of_equal_areas(tmp_path):
    terminal = np.exp(1j * np.arcsin(0.8 * 0.2))
    first = np.angle(terminal + 0.3j * (terminal - 1) / 0.2j)
    critical = np.arccos((np.pi - 2 * first) * np.sin(first) - np.cos(first))
    seconds = np.sqrt(4 * 4 * (critical - first) / (2 * np.pi * 60 * 0.8))
    held, lost = (on_an_infinite_bus(tmp_path, seconds + more) for more in (-5e-4, 5e-4))
    assert not held.manifest["summary"]["collapses"]
    angle = series(held, "angle", "swings")["G2"]
    assert angle.iloc[0] == approx(np.degrees(first), abs=0.01) and 140 < angle.max() < 180 - angle.iloc[0]
    (collapse,) = lost.manifest["summary"]["collapses"]
    assert (collapse["kind"], collapse["element"]) == ("loss_of_synchronism", "G2")
    assert 1 + seconds < collapse["seconds"] < 2.5 and "Synchronism is lost at" in lost.summary()
    assert {"swing-angle", "swing-speed_hz", "swing-vm"} <= set(lost.figures())


def test_the_lowest_voltage_is_that_of_the_swing_after_the_fault(tmp_path):
    results = on_an_infinite_bus(tmp_path, 0.2)
    lowest, vm = results.manifest["summary"]["lowest_vm"], series(results, "vm", "swings")["2"]
    # The bus divides the reactance between the machine's voltage and the grid's, 3 to 2.
    terminal = np.exp(1j * np.arcsin(0.8 * 0.2))
    behind = abs(terminal + 0.3j * (terminal - 1) / 0.2j)
    widest = np.radians(series(results, "angle", "swings")["G2"].max())
    assert lowest["value"] == approx(abs(0.6 + 0.4 * behind * np.exp(1j * widest)), abs=1e-3)
    assert (lowest["element"], lowest["seconds"]) == ("2", vm[1.21:].idxmin()) and vm[1.1] < 0.01


def test_a_blackout_counts_the_load_as_asked_and_not_as_it_sagged(tmp_path):
    events = event(1, "fault = {bus = 2, seconds = 2}")
    events += event(1.1, 'trip = "G1"') + event(1.1, 'trip = "G2"')
    results = play(pair(), tmp_path, "physics.load = {alpha = 2, beta = 2}\n" + events, TIME_DOMAIN)
    summary = results.manifest["summary"]
    assert (summary["blackouts"][0]["amount"], summary["lost_load_mw"]) == approx((300, 300))


def test_a_fault_needs_the_time_domain_and_a_market_says_that_it_plays_none(tmp_path):
    with pytest.raises(gridclear.InputError, match="a fault needs the time domain"):
        on_an_infinite_bus(tmp_path, 0.1, {})
    assert "Faults act only in replays." in gridclear.run(tmp_path / "scenario.toml").manifest["notes"]


def test_the_papers_machines_end_at_their_equilibrium_and_hand_over():
    load = {"physics.load": {"alpha": 1, "beta": 2}}  # at constant power, that equilibrium is unstable
    moving = ne.replay("21-22", TIME_DOMAIN | load | {"replay.transient_seconds": 120}, seconds=123)
    rest = ne.state(ne.replay("21-22", load))
    ne.assert_near(ne.state(moving, 120), rest, {"v_pu": 1e-5, "frequency_pu": 1e-6, "p_mw": 0.05})
    ne.assert_near(ne.state(moving), rest, {"v_pu": 1e-8, "p_mw": 1e-5})
    assert [each["seconds"] for each in moving.manifest["summary"]["handover"]] == [121]


def test_slow_controls_act_on_the_moving_grid():
    slow = {"physics.agc": True, "physics.load": {"alpha": 1, "beta": 2, "recovery_seconds": 30}}
    slow["physics.taps"] = [{"branch": "19-20", "step": 0.005, "dead_band": 0.004, "delay_seconds": 10}]
    moving, resting = (
        ne.replay("21-22", slow | more | {"replay.transient_seconds": 80}, seconds=75)
        for more in (TIME_DOMAIN, {})
    )
    assert ne.state(moving)["v_pu"] == approx(ne.state(resting)["v_pu"], abs=2e-4)
    assert series(moving, "tap").iloc[-1, 0] == approx(1.04)


@pytest.mark.parametrize(
    "events",
    [
        event(2, 'trip = "1-2"'),
        event(2, 'trip = "1-2"') + event(20, 'restore = "1-2"'),
        event(2, 'trip = "G2"') + event(10, 'restore = "G2"'),
        event(2, 'derate = {unit = "G2", mw = 60}'),
    ],
    ids=["islands", "joined", "restored", "derated"],
)
def test_switching_ends_where_the_quasi_steady_state_does(tmp_path, events):
    longer = {"replay.seconds": 70, "replay.transient_seconds": 70}
    grid = pair(load=150)
    grid.buses[0][2] = 100
    moving, resting = (play(grid, tmp_path, events, longer | more) for more in (TIME_DOMAIN, {}))
    for quantity in "mw", "frequency_hz", "vm":
        assert series(moving, quantity).loc[70].dropna().tolist() == approx(
            series(resting, quantity).loc[70].dropna().tolist(), abs=0.01
        )


def test_bidding_loads_dc_lines_and_units_without_a_regulator_stand_still(tmp_path):
    grid = pair()
    grid.buses += [bus(3, 20)]
    grid.lines, grid.links = [line(1, 2), line(2, 3)], [link(1, 3, 0, 100, loss_rate=0.1)]
    grid.links[0][3] = 30
    grid.gens += [unit(3, -40, 0, least=-40), unit(2, 10, 50)]
    grid.gens[-1][0][2:5] = 3, 3, 3
    results = play(grid, tmp_path, event(1, "load = {bus = 2, mw = 0}"), TIME_DOMAIN)
    for quantity in "mw", "mvar", "vm", "load_mw":
        assert np.ptp(series(results, quantity).to_numpy(), axis=0).max() < 1e-6


def test_relays_shed_load_on_the_way_down_and_a_shortage_is_a_collapse(tmp_path):
    stages = {"replay.load_shedding": [{"hz": hz, "share": 0.15} for hz in (59.0, 58.5)]}
    short = pair(most=250), tmp_path, ""
    machines = "unit,xd,xq,vrmax / G1,0.1,0.1,9"
    moving, uniform = (play(*short, stages | more, machines, trip="G2") for more in (TIME_DOMAIN, {}))
    shed = [
        each.incidents.query("kind == 'load_shed'")[["seconds", "amount"]].to_numpy()
        for each in (moving, uniform)
    ]
    assert shed[0] == approx(shed[1], abs=0.06) and len(shed[0]) == 2
    (collapse,) = play(*short, TIME_DOMAIN, machines, trip="G2").manifest["summary"]["collapses"]
    # 50 MW are beyond its valve, and its turbine still lags a little.
    assert collapse["kind"] == "frequency_collapse" and 50 < collapse["amount"] < 52


@pytest.mark.parametrize("overrides", [{}, TIME_DOMAIN])
def test_a_small_unit_at_its_mvar_limit_stands_still(tmp_path, overrides):
    """To hold its bus, it would need 60 Mvar. At its limit it still needs more field than it has."""
    grid = pair()
    grid.buses[1][3], grid.gens[1] = 40, unit(2, 5, 5)
    grid.gens[1][0][3:5] = 2, -2
    nothing = event(0, "load = {bus = 2, mw = 0}")
    results = play(grid, tmp_path, nothing, overrides, "unit,mva,vrmax / G2,6,1.2")
    assert series(results, "mvar")["G2"].to_numpy() == approx(2, abs=1e-5)
    assert any("G2 beyond a limit of field" in note for note in results.manifest["notes"])
