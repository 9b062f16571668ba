"""Every entry of the reference values for the New England system, at its own tolerance."""

import numpy as np
import pytest
from pytest import approx

import gridclear
from gridclear.plugin import hookimpl
from support import new_england as ne
from support.new_england import REFERENCE, TOLERANCE, assert_near, series, state

EOPT = {name: value for name, value in TOLERANCE["eopt"].items() if name != "objective_relative"}
PARTS = ("energy", "loss", "congestion", "voltage", "frequency")


def load_model(entry):
    return {f"physics.load.{name}": value for name, value in entry.get("load", {}).items()}


def post_event_settings(entry, folder):
    overrides = load_model(entry)
    if "override" in entry:
        overrides |= ne.machines(
            folder, vrmax={unit: each["vrmax"] for unit, each in entry["override"].items()}
        )
    if "agc" in entry:
        overrides |= ne.machines(folder, agc=entry["agc"]["shares"]) | {
            "physics.agc": True,
            "physics.agc_seconds": 2,
        }
    if "tap_changers" in entry:
        vm = entry["tap_changers"][0]["v_set_pu"]
        overrides["physics.taps"] = [{"branch": "19-20", "bus": 20, "vm": vm, "step": 0, "delay_seconds": 1}]
    return overrides


def test_start_is_the_filed_power_flow():
    limits = TOLERANCE["equilibrium"] | {
        "pgs_pu": 1e-6,
        "vref_pu": 1e-6,
        "angle_deg": 1e-5,
        "flow_from_mw": 1e-3,
    }
    results = ne.replay()
    assert_near(state(results), REFERENCE["pre_event"], limits)
    assert results.manifest["summary"]["status"] == "secure" and not results.manifest["notes"]


@pytest.mark.parametrize("name", REFERENCE["post_event"])
def test_post_event(name, tmp_path):
    entry = REFERENCE["post_event"][name]
    results = ne.replay(ne.tripped(entry), post_event_settings(entry, tmp_path), seconds=80)
    limits = TOLERANCE["equilibrium"] | {"pm_pu": 1e-5, "load_mw": 1e-3, "loss_mw": 1e-3, "angle_deg": 1e-5}
    assert_near(state(results), entry, limits)
    if "andes" in entry:
        assert_near(state(results), entry["andes"], TOLERANCE["andes"])
    if "tap_changers" in entry:
        assert series(results, "tap").iloc[-1, 0] == approx(entry["tap_changers"][0]["ratio_after"], abs=1e-6)


def correct(entry, overrides=None, seconds=3):
    control = ne.VREF_LIMITS | {"flow_limits": entry.get("flow_limits", False)}
    if entry.get("pgs_move_limit_pu", 0) is not None:
        control["max_pgs_move_mw"] = 0
    settings = {"replay.correct_at": 2, "controls.eopt": control} | (overrides or {})
    return ne.replay(ne.tripped(entry), settings, seconds)


@pytest.mark.parametrize("name", ["line_21_22", "line_21_22_flow_limits", "trip_g1"])
def test_corrective_control_and_the_agents_settle_where_it_predicts(name):
    entry = REFERENCE["eopt"][name]
    results = correct(entry)
    found, correction = state(results), results.manifest["summary"]["correction"]
    assert_near(found, state(results, table="predicted"), TOLERANCE["equilibrium"])
    for key in ("vref_pu", "pgs_pu"):  # the reference shows 0 for a tripped unit
        found[key] *= found["p_mw"] != 0
    assert_near(found, entry, EOPT | {"pgs_pu": EOPT["p_mw"] / 100})
    assert correction["objective"] == approx(entry["objective"], rel=TOLERANCE["eopt"]["objective_relative"])
    assert not correction["unrestored"]


def test_limits_that_cannot_be_restored_are_named():
    results = correct(REFERENCE["eopt"]["trip_g1_pgs_fixed"])
    (unrestored,) = results.manifest["summary"]["correction"]["unrestored"]
    assert unrestored["kind"] == "underfrequency"
    assert unrestored["worst"]["31"] == approx(60 * (0.999 - state(results)["frequency_pu"][0]), abs=1e-6)
    # 230 MW less a few of loss, on eight or nine governors of 2,000 MW for each unit of frequency.
    assert unrestored["worst"]["31"] == approx(60 * (230 / 17000 - 0.001), rel=0.05)
    assert_near(state(results), state(results, table="predicted"), TOLERANCE["equilibrium"])
    assert "cannot mend underfrequency" in results.summary()


def test_bundled_scenario_is_the_papers_study():
    folder = ne.CASE.parent
    played = {
        True: gridclear.replay(folder),
        False: gridclear.replay(folder, overrides={"replay.correct_at": 600}),
    }
    for sample in REFERENCE["replay"]["samples"]:
        found = state(played[sample["control_applied"]], sample["t_s"])
        assert found["v_pu"][[20, 14]] == approx(
            [sample["v21_pu"], sample["v15_pu"]], abs=TOLERANCE["replay_v_pu"]
        )
        assert found["frequency_pu"][0] == approx(sample["frequency_pu"], abs=5e-6)
        assert found["load_mw"][0] == approx(sample["load_mw"], abs=0.1)
    assert played[True].manifest["summary"]["correction"]["iterations"] <= REFERENCE["paper"]["iterations"]


def market_settings(entry):
    rule = ne.VREF_LIMITS | {"frequency_band": entry["frequency_limits_pu"][1] - 1}
    if entry["pgs_move_limit_pu"]:
        rule["max_pgs_move_mw"] = 100 * entry["pgs_move_limit_pu"]
    return load_model(entry) | {"rules.eopt": rule, "physics.model": "equilibrium"}


@pytest.mark.parametrize("name", [name for name in REFERENCE["market"] if name != "opf_limit_case"])
def test_market(name):
    entry = REFERENCE["market"][name]
    results = ne.clear(market_settings(entry), ne.tripped(entry))
    prices, dispatch, period = results.prices, results.dispatch, results.periods.iloc[0]
    found = {
        "v_pu": results.voltages.vm,
        "p_mw": dispatch.mw,
        "vref_pu": dispatch.vref,
        "frequency_pu": period.frequency_hz / 60,
        "price": prices.lmp,
        "reactive_price": prices.lmp_q,
    }
    assert_near(found, entry, EOPT | dict.fromkeys(("price", "reactive_price"), TOLERANCE["price"]))
    assert_near(prices, entry["parts"], dict.fromkeys(PARTS, TOLERANCE["price"]))
    assert period.cost == approx(entry["offer_cost"], rel=1e-6)
    assert period.demand_mw == approx(entry["load_mw"], abs=EOPT["p_mw"])
    # The agents settle where the rule said that they would.
    assert dispatch.metered_mw.to_numpy() == approx(dispatch.mw, abs=1e-3)
    assert results.voltages.metered_vm.to_numpy() == approx(results.voltages.vm, abs=1e-6)
    assert results.violations.empty


def test_limiting_case_is_the_ac_rule(tmp_path):
    entry = REFERENCE["market"]["opf_limit_case"]
    overrides = ne.machines(tmp_path, ra=0) | {"rules.eopt.w_vref": 0}
    results = ne.clear(overrides, ["21-22"])
    assert results.prices.lmp.to_numpy() == approx(entry["price"], abs=TOLERANCE["price"])
    assert results.dispatch.mw.to_numpy() == approx(entry["p_mw"], abs=EOPT["p_mw"])
    assert results.periods.cost[0] == approx(entry["objective"], rel=1e-7)
    # With the case's Mvar limits, which the ac rule always keeps:
    limited = ne.clear(overrides | {"rules.eopt.mvar_limits": "always"})
    peer = ne.clear({"market.rule": "ac"})
    assert_near(limited.prices, peer.prices, {"lmp": 1e-5, "lmp_q": 1e-5})


def test_units_start_as_in_the_papers_tables():
    class Watcher:
        @hookimpl
        def gridclear_period_ended(self, period):
            self.machines = period.auction.plant.machines

    paper, watcher = REFERENCE["paper"], Watcher()
    gridclear.run(ne.CASE.parent, plugins=[watcher])
    p, q, vm = (np.array(paper["unit_check"][key]) for key in ("p_mw", "q_mvar", "v_pu"))
    at_rest, limits = watcher.machines.at(p / 100, q / 100, vm), TOLERANCE["paper_unit_check"]
    assert at_rest.pgs() == approx(paper["table1_pgs_pu"], abs=limits["pgs_pu"])
    assert at_rest.vref == approx(paper["table3_vref_before_pu"], abs=limits["vref_pu"])
