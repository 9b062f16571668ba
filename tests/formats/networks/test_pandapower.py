"""Against pandapower itself. It needs pandas 2, so `.ci/run` runs these in an environment of their own."""

import sys

import pytest
from pytest import approx

import gridclear

pp = pytest.importorskip("pandapower")
MVAR = {"min_q_mvar": -90, "max_q_mvar": 90}


def two_buses():
    """Supply at 20, and 10 MW of load behind a line with losses."""
    net = pp.create_empty_network(sn_mva=100)
    pp.create_buses(net, 2, 110, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_line_from_parameters(net, 0, 1, 1, 2, 10, 0, 1)
    unit = pp.create_gen(net, 0, 0, slack=True, controllable=True, min_p_mw=0, max_p_mw=200, **MVAR)
    pp.create_poly_cost(net, unit, "gen", 20)
    pp.create_load(net, 1, 10, controllable=False)
    return net


def test_a_generators_own_voltage_limit():
    net = two_buses()
    net.gen["min_vm_pu"], net.gen["max_vm_pu"] = 0.95, 1.01
    ours = gridclear.run(net, overrides={"market.rule": "ac"}).voltages.vm
    pp.runopp(net, numba=False)
    assert ours[0] == approx(1.01, abs=1e-4) and ours.tolist() == approx(net.res_bus.vm_pu.tolist(), abs=1e-3)


def test_a_loads_quadratic_cost():
    net = two_buses()
    bidder = pp.create_load(net, 1, 0, name="Works", controllable=True, min_p_mw=0, max_p_mw=100, **MVAR)
    pp.create_poly_cost(net, bidder, "load", -50, cp2_eur_per_mw2=-0.5, cp0_eur=7)
    results = gridclear.run(net)
    pp.rundcopp(net)
    assert [-results.dispatch.mw[1], net.res_load.p_mw[bidder]] == approx([30, 30], abs=1e-4)
    assert results.periods.cost[0] == approx(net.res_cost)


def test_an_impedance_is_rated_and_what_is_not_applied_is_named():
    net = two_buses()
    net.line["in_service"], net.gen["slack_weight"] = False, 1.0
    pp.create_impedance(net, 0, 1, 0, 0.01, sn_mva=6)
    local = pp.create_sgen(net, 1, 0, controllable=True, min_p_mw=0, max_p_mw=50, **MVAR)
    pp.create_poly_cost(net, local, "sgen", 70)
    pp.set_user_pf_options(net, trafo_model="pi")
    results = gridclear.run(net)
    pp.rundcopp(net)
    assert results.prices.lmp.tolist() == approx(net.res_bus.lam_p.tolist()) == [20, 70]
    assert "slack_weight of gen is not applied" in results.summary() and "(trafo_model)" in results.summary()


def test_json_on_the_command_line(command, tmp_path, monkeypatch):
    pp.to_json(two_buses(), str(tmp_path / "net.json"))
    (tmp_path / "study.toml").write_text('format = 1\nnetwork.case = "net.json"\n')
    for arguments in "run net.json --out out", "flow net.json", "check study.toml":
        assert command(*arguments.split())[0] == 0
    (tmp_path / "cut.json").write_text((tmp_path / "net.json").read_text()[:-50])
    assert "cut.json: pandapower cannot read it" in command("run", "cut.json")[1]
    assert "holds no pandapower network" in command("run", "out/manifest.json")[1]
    monkeypatch.setitem(sys.modules, "pandapower", None)
    assert "20.00" in command("explain", "out", "--bus", "1")[1]
    assert "pip install pandapower" in command("run", "net.json")[1]
