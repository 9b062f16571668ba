"""Markets under equilibrium physics."""

import numpy as np
import pytest
from matpowercaseframes import CaseFrames
from pypower.api import ppoption, runpf
from pytest import approx

import gridclear
from support import new_england as ne
from support.markets import PGLIB, Market, bus, event, gen, line, link, output, paid, violations

CLOSED = {"physics.model": "equilibrium"}


def two_units(load=300.0, least=0.0):
    """Lossless. G1 is the cheaper, and takes two thirds of what governors share."""
    return Market(
        [bus(1, kind=3), bus(2, load, kind=2)], [gen(1, 10, 400, least), gen(2, 30, 200)], [line(1, 2)]
    )


@pytest.mark.parametrize(("agc", "hz"), [(False, 60 * (1 - 0.6 / 120 / 2)), (True, 60)])
def test_deviations_are_metered_and_paid_at_the_price(tmp_path, agc, hz):
    results = two_units().run(
        tmp_path, event(150, "load = {bus = 2, mw = 60}"), CLOSED | {"physics.agc": agc}
    )
    assert results.dispatch.metered_mw.tolist() == approx([320, 10]) and results.periods.frequency_hz[
        0
    ] == approx(hz)
    amounts = [paid(results, name) for name in ("G1", "G2", "demand:2", "balancing", "operator")]
    assert amounts == approx([3200 / 12, 100 / 12, -3300 / 12, 0, 0], abs=1e-6)


def test_next_dispatch_ramps_from_the_measured_output(tmp_path):
    step, units = event(150, "load = {bus = 2, mw = 60}"), "unit,ramp_down / G2,1"
    results = two_units().run(tmp_path, step, CLOSED | {"time.periods": 2}, units=units)
    assert output(results, "G2") == approx([0, 15], abs=1e-5)


def test_lossless_rule_buys_the_measured_loss_and_the_state_is_a_power_flow():
    path = PGLIB / "pglib_opf_case118_ieee.m"
    results = gridclear.run(path, overrides=CLOSED | {"physics.agc": True, "time.periods": 4})
    periods = results.periods
    assert periods.loss_mw[1:].tolist() == approx(periods.metered_loss_mw[:-1].tolist())
    assert periods.loss_mw[3] == approx(185, abs=0.5)
    frames = CaseFrames(str(path))
    case = {name: getattr(frames, name).to_numpy(float, copy=True) for name in ("bus", "gen", "branch")}
    dispatch, voltages = results.dispatch.tail(54), results.voltages.tail(118).set_index("bus")
    assert voltages.vm[dispatch.bus].to_numpy() == approx(case["gen"][:, 5], abs=0.01)
    case["gen"][:, 1], case["gen"][:, 5] = dispatch.metered_mw, voltages.vm[dispatch.bus]
    solved, converged = runpf(case | {"version": "2", "baseMVA": 100.0}, ppoption(VERBOSE=0, OUT_ALL=0))
    assert converged and solved["bus"][:, 7] == approx(voltages.vm.to_numpy(), abs=1e-7)
    assert solved["gen"][:, 1] == approx(dispatch.metered_mw.to_numpy(), abs=1e-4)
    assert solved["branch"][:, 13] == approx(results.flows.metered_mw.tail(186).to_numpy(), abs=1e-4)


def test_ac_dispatch_is_an_equilibrium(tmp_path):
    """With shafts that can cover stator loss at full output."""
    results = ne.clear(CLOSED | {"market.rule": "ac"} | ne.machines(tmp_path, pmax=12))
    assert results.dispatch.metered_mw.to_numpy() == approx(results.dispatch.mw, abs=1e-4)
    assert results.dispatch.metered_mvar.to_numpy() == approx(results.dispatch.mvar, abs=1e-4)


def test_agc_and_a_continuous_tap_rest_at_the_reference_values(tmp_path):
    """Offers hold each unit at its filed output, so that only the outage moves anything."""
    filed = zip(ne.UNITS, ne.REFERENCE["pre_event"]["p_mw"], strict=True)
    (tmp_path / "units.csv").write_text(
        "unit,initial_mw,ramp_up,ramp_down\n" + "".join(f"{u},{mw},0,0\n" for u, mw in filed)
    )
    (tmp_path / "demand.csv").write_text(f"period,loss\n1,{ne.REFERENCE['pre_event']['loss_mw']}\n")
    common = CLOSED | {
        "market.rule": "lp",
        "rules.lp.network": "none",
        "events": [{"at": 1, "trip": "21-22"}],
    }
    common |= {f"data.{name}": str(tmp_path / f"{name}.csv") for name in ("units", "demand")}
    agc, tap = (ne.REFERENCE["post_event"][f"line_21_22_{name}"] for name in ("agc", "tap"))
    for entry, overrides in (
        (agc, ne.machines(tmp_path, agc=agc["agc"]["shares"]) | {"physics.agc": True}),
        (tap, {"physics.taps": [{"branch": "19-20", "step": 0}]}),
    ):
        assert ne.clear(common | overrides).dispatch.final_mw.to_numpy() == approx(entry["p_mw"], abs=1e-3)


def test_shortage_between_dispatches_sheds_load_and_the_run_goes_on(tmp_path):
    results = two_units().run(tmp_path, event(150, 'trip = "G1"'), CLOSED | {"time.periods": 2})
    found = {kind: amount for kind, _, amount in violations(results)}
    assert (found["no_equilibrium"], found["interrupted"], found["unserved"]) == approx(
        (100, 50, 100), abs=0.2
    )
    assert output(results, "G2", "metered_mw") == approx([100, 200], abs=0.2)


def test_surplus_takes_units_below_their_minimum(tmp_path):
    results = two_units(least=250).run(tmp_path, event(150, "load = {bus = 2, mw = -100}"), CLOSED)
    assert output(results, "G1", "final_mw") == approx([200])
    assert "no_equilibrium" in results.violations.kind.tolist()


def test_derated_unit_drops_and_a_bidding_load_holds_its_power(tmp_path):
    market = two_units()
    market.gens.append(gen(2, 100, most=0, least=-50))
    results = market.run(tmp_path, event(150, 'derate = {unit = "G1", mw = 250}'), CLOSED)
    assert results.dispatch.final_mw.tolist() == approx([250, 100, -50])


def test_shortage_curtails_a_bidding_load_before_fixed_load(tmp_path):
    market = two_units(load=150)
    market.gens.append(gen(2, 100, most=0, least=-120))
    results = market.run(tmp_path, event(150, 'trip = "G1"'), CLOSED)
    assert results.dispatch.final_mw.tolist() == approx([0, 200, -50], abs=0.1)
    found = {kind: amount for kind, _, amount in violations(results)}
    assert found["no_equilibrium"] == approx(70, abs=0.1) and "interrupted" not in found


def linked():
    """Bus 1 has 20 MW of load, and sends 80 MW to the 100 MW of bus 2."""
    gens = [gen(1, 10, 200), gen(2, 30, 95), gen(1, 15, 30)]
    return Market([bus(1, 20, kind=3), bus(2, 100, kind=3)], gens, [], [link(1, 2, 0, 80)])


@pytest.mark.parametrize(
    ("action", "final_mw", "cut_mw"),
    [('trip = "G1"', [0, 90, 30], 70), ("load = {bus = 2, mw = -50}", [70, 0, 0], 30)],
)
def test_dc_line_runs_back_and_no_load_is_shed(tmp_path, action, final_mw, cut_mw):
    results = linked().run(tmp_path, event(150, action), CLOSED)
    assert results.dispatch.final_mw.tolist() == approx(final_mw, abs=0.1)
    rows = results.violations
    assert rows.query("kind == 'no_equilibrium'").amount.tolist() == approx([cut_mw], abs=0.1)
    assert "interrupted" not in rows.kind.tolist()


def test_surplus_curtails_a_unit_without_a_governor(tmp_path):
    market = two_units()
    market.gens.append(gen(2, 5, most=250, least=250))
    results = market.run(tmp_path, event(150, "load = {bus = 2, mw = -100}"), CLOSED)
    assert results.dispatch.final_mw.tolist() == approx([0, 0, 200], abs=0.1)


@pytest.mark.parametrize("sign", [1, -1])
def test_voltage_collapse_sheds_by_tenths_whatever_the_sign(tmp_path, sign):
    """The line carries at most 50 MW either way, so 20 % of 220 MW is the most that holds."""
    market = Market([bus(1, 300, kind=3), bus(2)], [gen(1, 10, 1000)], [line(1, 2, x=1)])
    results = market.run(tmp_path, event(150, f"load = {{bus = 2, mw = {sign * 220}}}"), CLOSED)
    assert output(results, "G1", "final_mw") == approx([0.2 * (300 + sign * 220)])


def test_unit_stops_at_the_minimum_of_the_machines_table(tmp_path):
    results = two_units().run(tmp_path, overrides=CLOSED, machines="unit,pmin / G2,0.5")
    assert results.dispatch.metered_mw.tolist() == approx([250, 50])


def test_unit_restored_within_a_period_starts_from_nothing(tmp_path):
    """Only its governor then loads it, by two thirds of the 150 MW that set points lack."""
    events = event(100, 'trip = "G1"') + event(200, 'restore = "G1"')
    results = two_units(load=150, least=120).run(tmp_path, events, CLOSED)
    assert results.dispatch.final_mw.tolist() == approx([100, 50])


def test_replay_of_a_period_starts_with_its_taps():
    """The tap changer is still on its way when the period ends."""
    tap = {"branch": "19-20", "vm": 1.05, "delay_seconds": 100}
    results = ne.clear(CLOSED | {"market.rule": "lp", "physics.taps": [tap]})
    start = ne.state(gridclear.replay(results, at=1, overrides={"replay.seconds": 1}), 0)
    assert start["v_pu"] == approx(results.voltages.vm.to_numpy(), abs=1e-7)


def test_day_keeps_its_books_and_its_frequency():
    results = gridclear.run("ieee118-day", overrides=CLOSED | {"physics.agc": True, "time.periods": 12})
    periods, generated = results.periods, results.dispatch.groupby("time").metered_mw.sum().to_numpy()
    assert generated == approx((periods.metered_demand_mw + periods.metered_loss_mw).to_numpy(), abs=1e-4)
    assert np.allclose(periods.frequency_hz, 60) and (periods.status == "optimal").all()
    assert results.settlement.amount.sum() == approx(0, abs=1e-6) and paid(results, "balancing") == 0


def test_a_large_change_of_voltage_set_points_is_followed():
    events = [{"at": 450, "trip": "1-2"}, {"at": 900, "restore": "1-2"}]
    settings = {"market.rule": "ac", "physics.model": "equilibrium", "events": events}
    voltages = gridclear.run("three-bus", overrides=settings).voltages
    assert voltages.vm[6] - voltages.vm[9] > 0.15
    assert voltages.metered_vm[6:].tolist() == approx(voltages.vm[6:].tolist(), abs=1e-6)
