import gc
import sys
from copy import deepcopy
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from pypower.api import case30, ppoption, rundcopf, runopf, runpf
from scipy.io import savemat
from scipy.io.matlab import MatlabObject

import gridclear
from gridclear.formats.networks.reader import read_network
from gridclear_harness.network_files import octave_text
from support.markets import triangle

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore:The inplace keyword")
QUIET = ppoption(VERBOSE=0, OUT_ALL=0)


def test_a_pypower_dict_serves_every_study(tmp_path):
    case = case30()
    assert gridclear.flow(case).voltages.vm.tolist() == pytest.approx(runpf(case30(), QUIET)[0]["bus"][:, 7])
    results = gridclear.run(case, tmp_path / "out", report=False)
    assert results.prices.lmp.tolist() == pytest.approx(rundcopf(case30(), QUIET)["bus"][:, 13], abs=1e-4)
    assert gridclear.sensitivities(case, method="dc").shape == (41, 31)
    assert gridclear.security(case, outages=["1-2"]).attrs["checked"] == 1
    assert (
        gridclear.replay(case, overrides={"replay.seconds": 2}).manifest["progress"]["status"] == "finished"
    )
    assert np.array_equal(case["gen"], case30()["gen"])
    gc.collect()
    assert gridclear.security(tmp_path / "out", outages=["1-2"]).attrs["checked"] == 1


def test_prices_are_recovered_from_a_pypower_result():
    solved = runopf(case30(), QUIET)
    assert gridclear.prices(solved).prices.lmp.tolist() == pytest.approx(solved["bus"][:, 13], abs=0.01)


def test_an_object_replaces_a_scenarios_network(tmp_path):
    scenario = triangle().write(tmp_path, demand="period,scale / 1,1 / 2,0.5")
    results = gridclear.run(scenario, overrides={"network": {"case": case30()}})
    assert results.periods.demand_mw.tolist() == pytest.approx([189.2, 94.6])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"gen": [[1, 2], [3]]}, "mpc.gen is no table"),
        ({"bus": case30()["bus"][1:]}, "the PYPOWER network, row 1: bus = 1 in mpc.gen is not in mpc.bus"),
        ({"version": "1"}, "version 1"),
        ({"gencost": np.zeros((0, 0))}, "given in Python.: the network has no costs"),
    ],
)
def test_faults_of_a_dict(change, message):
    with pytest.raises(gridclear.InputError, match=message):
        gridclear.run(case30() | change)


def test_other_objects_are_refused():
    assert "no scenario or network" in gridclear.check(object())[0].cause


@pytest.mark.parametrize("form", ["struct", "variables", "octave"])
def test_a_mat_file(tmp_path, form):
    names = np.array([[f"unit {row}"] for row in range(6)], object)
    case = case30() | {"gen_name": names}
    model = {"om": MatlabObject(np.zeros((1, 1), [("x", float)]), "opf_model")}
    savemat(
        tmp_path / "case.mat", case if form == "variables" else {"mpc": case | model}, do_compression=True
    )
    if form == "octave":
        (tmp_path / "case.mat").write_text(octave_text(case))
    results, expected = gridclear.run(tmp_path / "case.mat"), gridclear.run(case30())
    assert results.dispatch.unit.tolist() == list(names[:, 0])
    assert results.prices.lmp.tolist() == expected.prices.lmp.tolist()


@pytest.fixture
def pypsa_network():
    n = pytest.importorskip("pypsa").Network()
    n.set_snapshots(range(2))
    n.add(
        "Bus", ["north", "east", "south", "low"], v_nom=[380, 380, 380, 110], v_mag_pu_set=[1.02, 1.01, 1, 1]
    )
    n.add("Line", "a", bus0="north", bus1="east", r=2, x=30, b=1e-4, g=2e-6, s_nom=500)
    n.add("Line", "b", bus0="north", bus1="south", r=3, x=25, s_nom=200, s_max_pu=0.7)
    n.add("Line", "c", bus0="east", bus1="south", type="Al/St 240/40 4-bundle 380.0", length=90, s_nom=500)
    n.add("Line", "off", bus0="east", bus1="south", x=1, s_nom=500, active=False)
    common = {"bus1": "low", "x": 0.12, "r": 0.004, "g": 0.002, "b": -0.01, "s_nom": 200}
    n.add("Transformer", "t", bus0="south", tap_ratio=1.03, tap_side=1, **common)
    n.add("Transformer", "u", bus0="east", tap_ratio=0.98, phase_shift=2, model="pi", **common)
    n.add("ShuntImpedance", "capacitor", bus="low", b=1e-3)
    n.add("Generator", "coal", bus="north", p_nom=600, marginal_cost=20, control="Slack")
    n.add("Generator", "gas", bus="east", p_nom=400, marginal_cost=45, control="PV")
    n.add("Generator", "wind", bus="low", p_nom=100, p_max_pu=pd.Series([0.4, 0.9]), q_set=5)
    n.add("Load", "town", bus="south", p_set=pd.Series([260.0, 100]), q_set=40)
    n.add("Load", "works", bus="low", p_set=120, q_set=30)
    return n


def test_pypsas_own_power_flow(pypsa_network):
    n = pypsa_network
    n.generators.loc["gas", "p_set"] = 150
    before = n.lines.copy()
    ours = gridclear.flow(n).voltages
    assert n.lines.equals(before)
    n.pf(x_tol=1e-9)
    assert ours.vm.tolist() == pytest.approx(n.buses_t.v_mag_pu.iloc[0].tolist(), abs=1e-8)
    assert np.radians(ours.va).tolist() == pytest.approx(n.buses_t.v_ang.iloc[0].tolist(), abs=1e-8)


def test_pypsas_own_prices(pypsa_network):
    n = pypsa_network
    n.lines["g"] = n.transformers["g"] = n.transformers["b"] = 0.0  # which its optimum ignores
    n.add("Link", "cable", bus0="north", bus1="low", p_nom=20, p_min_pu=-1, efficiency=0.95, marginal_cost=1)
    n.optimize(log_to_console=False)
    results = gridclear.run(n)
    assert results.prices.lmp.tolist() == pytest.approx(n.buses_t.marginal_price.stack().tolist(), abs=1e-6)
    assert results.prices.lmp[:4].nunique() == 4
    assert results.dispatch.mw.tolist() == pytest.approx(n.generators_t.p.stack().tolist())


def test_what_a_power_flow_leaves_out_of_pypsa_is_named(pypsa_network):
    n = pypsa_network
    n.add("StorageUnit", "battery", bus="low", p_nom=10)
    n.add("GlobalConstraint", "co2", constant=1)
    n.add("Generator", "new", bus="low", p_nom_extendable=True, ramp_limit_up=0.1)
    notes = "\n".join(gridclear.flow(n).manifest["notes"])
    for words in (
        "LEFT OUT (battery)",
        "LEFT OUT (co2)",
        "p_nom_set or p_nom (new)",
        "ramp_limit_up of generators is not applied (new)",
        "loads.p_set",
        "4 is low",
    ):
        assert words in notes


def test_a_pandapower_network_by_the_shape_of_its_tables(monkeypatch, tmp_path):
    """pandapower needs another pandas, so its converter is a stand-in. A benchmark uses the real one."""
    market = triangle()
    whole = {
        "bus": np.array(market.buses, float),
        "branch": np.pad(np.array(market.lines, float), ((0, 0), (0, 4))),
    }
    whole["branch"][:, :2] -= 1
    lookups = {"bus": np.array([-1, 0, -1, 1, 2, 2]), "branch": {"line": (0, 3)}}
    for name, module in {
        "converter.pypower": SimpleNamespace(to_ppc=lambda net, **_: net.update(_pd2ppc_lookups=lookups)),
        "pd2ppc": SimpleNamespace(_pd2ppc=lambda net: (deepcopy(whole), None)),
        "pypower.idx_brch": SimpleNamespace(BR_G=13, BR_G_ASYM=14, BR_B_ASYM=15, BR_R_ASYM=16, BR_X_ASYM=16),
    }.items():
        monkeypatch.setitem(sys.modules, f"pandapower.{name}", module)
    empty = "load sgen storage xward trafo trafo3w dcline res_bus"
    net = {name: pd.DataFrame({"in_service": np.zeros(0, bool)}) for name in empty.split()}
    unit = {"in_service": True, "vm_pu": 1.0, "min_p_mw": 0.0, "max_p_mw": 500.0}
    net |= {
        "sn_mva": 100,
        "f_hz": 50,
        "bus": pd.DataFrame({"name": None, "vn_kv": 100 / 3**0.5, "zone": list("abbb")}, [1, 3, 4, 5]),
        "line": pd.DataFrame(
            {"from_bus": [1, 1, 3], "max_i_ka": 1.6, "max_loading_percent": [np.nan, 50, np.nan]}
        ),
        "ext_grid": pd.DataFrame([unit | {"name": None, "bus": 1}]),
        "gen": pd.DataFrame([unit | {"name": "Hydro", "bus": 3}], [7]),
        "svc": pd.DataFrame({"in_service": [True]}),
        "poly_cost": pd.DataFrame([{"et": "ext_grid", "element": 0, "cp1_eur_per_mw": 10}]),
        "pwl_cost": pd.DataFrame(
            [{"et": "gen", "element": 7, "power_type": "p", "points": [[0, 20, 5], [20, 500, 30]]}]
        ),
    }
    results = gridclear.run(net, tmp_path / "out", report=False)
    assert results.prices.set_index("bus").lmp.to_dict() == pytest.approx({1: 10, 3: 30, 4: 50})
    assert results.dispatch.set_index("unit").mw.to_dict() == pytest.approx({"ext_grid 0": 90, "Hydro": 60})
    stored = read_network(tmp_path / "out/inputs/case.m")
    assert stored.nominal_hz == 50 and stored.network.buses.zone.tolist() == [1, 2, 2]
    assert "the pandapower network: svc is LEFT OUT (0)." in stored.notes
    assert "the pandapower network: closed switches join buses (5 to 4)." in stored.notes
