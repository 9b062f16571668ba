"""A PyPSA network whole. Where it can be, the reference is PyPSA's own optimum."""

import logging
import os
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gridclear
from gridclear.formats.scenario.pypsa import attributes
from gridclear_harness.pypsa_networks import cost_and_prices, scigrid_like

pytestmark = pytest.mark.filterwarnings(
    "ignore::FutureWarning", "ignore::DeprecationWarning", "ignore:numpy.ndarray size changed"
)
on_request = pytest.mark.skipif(
    not os.environ.get("GRIDCLEAR_ALL_PYPSA"), reason="PyPSA is slow; set GRIDCLEAR_ALL_PYPSA=1 to run these"
)
LOAD = np.array([310.0, 240, 420, 655, 580, 365])


def town(snapshots=None, hours=1.0):
    """One bus with a load, coal, gas and a peaker."""
    import pypsa

    n = pypsa.Network()
    n.set_snapshots(
        pd.date_range("2030-06-01", periods=6, freq=f"{hours}h") if snapshots is None else snapshots
    )
    n.snapshot_weightings[["objective", "stores", "generators"]] = float(hours)
    n.add("Bus", "town")
    n.add("Load", "town", bus="town", p_set=LOAD)
    n.add("Carrier", ["coal", "gas"], co2_emissions=[0.34, 0.2])
    common = {"bus": "town", "carrier": ["coal", "gas", "gas"], "efficiency": [0.4, 0.55, 0.3]}
    n.add("Generator", ["coal", "gas", "peaker"], p_nom=[350, 200, 400], marginal_cost=[20, 45, 90], **common)
    return n


def agrees(n, markets=("", "day_ahead/"), priced=("day_ahead/",), buses=slice(None)):
    """Runs both, and returns our results."""
    results = gridclear.run(n)
    assert n.optimize(log_to_console=False, io_api="direct", include_objective_constant=False)[0] == "ok"
    for market in markets:
        cost, prices = cost_and_prices(results, market)
        assert cost == pytest.approx(n.objective, rel=1e-6), market
        if market in priced:
            theirs = n.buses_t.marginal_price[n.buses.index].to_numpy()
            assert_allclose(prices[:, buses], theirs[:, buses], atol=1e-4, err_msg=market)
    assert results.violations.empty
    return results


def mw_of(results, unit):
    return results.dispatch.query("unit == @unit").mw.tolist()


def notes_of(results):
    return "\n".join(results.manifest["notes"])


def test_wind_and_solar_follow_their_series():
    n = town()
    n.loads_t.p_set["town"] = 2900
    wind, solar = np.array([0.2, 0.5, 0.9, 1, 0.7, 0.3]), np.array([0, 0.1, 0.6, 1, 0.4, 0])
    n.generators.loc["peaker", "p_nom"] = 3000
    n.add("Generator", "wind", bus="town", p_nom=2000, p_max_pu=wind)
    n.add("Generator", "solar", bus="town", p_nom=500, p_max_pu=solar)
    results = gridclear.run(n)
    assert mw_of(results, "wind") == pytest.approx(2000 * wind)
    assert mw_of(results, "solar") == pytest.approx(500 * solar)
    assert results.periods.time.dt.tz_localize(None).tolist() == n.snapshots.tolist()
    assert results.manifest["settings"]["day_ahead"] is None


def test_a_day_like_scigrid_gives_pypsas_cost_and_prices():
    n = scigrid_like(buses=30, lines=40, transformers=6, generators=60, stores=3)
    results = agrees(n, priced=("", "day_ahead/"))
    assert np.ptp(n.buses_t.marginal_price.to_numpy(), axis=1).max() > 5
    assert results.dispatch.query("unit.str.startswith('Pumped')").mw.max() > 10


@on_request
def test_series_of_costs_ranges_links_and_ratings():
    n = town(hours=0.25)
    n.add("Bus", ["hill", "isle"])
    n.add("Line", "up", bus0="town", bus1="hill", x=1, s_nom=100, s_max_pu=[1, 0.3, 0, 0.8, 0.55, 1])
    n.add("Generator", "1", bus="hill", p_nom=150, marginal_cost=[5, 6, 7, 70, 9, 31])
    n.add("Load", ["hill", "isle"], bus=["hill", "isle"], p_set=[11, 52])
    least, most = [0, -1, -0.2, -1, -0.5, 0], [1, 0.4, 0.3, 1, 1, 0.1]
    n.add("Link", "cable", bus0="town", bus1="isle", p_nom=40, efficiency=0.9, p_min_pu=least, p_max_pu=most)
    n.add("Generator", "diesel", bus="isle", p_nom=200, marginal_cost=60, p_min_pu=[0, 0.1, 0, 0, 0.05, 0])
    river = [0.1, 0.9, 0.5, 0.3, 0, 0.2]
    n.add("Generator", "river", bus="town", p_nom=30, marginal_cost=99, p_min_pu=river, p_max_pu=river)
    bids = [30, 10, 50, 95, 20, 60]
    n.add("Generator", "smelter", bus="town", sign=-1, p_nom=17, marginal_cost=-np.array(bids))
    n.generators.loc[["gas", "peaker"], "p_nom"] = 100, 40
    n.add("Generator", "shedding", bus="town", sign=1e-3, p_nom=1e6, marginal_cost=100)
    results = agrees(n, markets=[""], priced=[""])
    assert results.prices.lmp.max() == pytest.approx(100_000)


@on_request
def test_storage_units_stores_and_ramps():
    n = town(hours=2)
    n.generators.loc["coal", ["ramp_limit_up", "ramp_limit_down", "p_init"]] = 0.13, 0.2, 250
    losses = {"efficiency_store": 0.9, "efficiency_dispatch": 0.85, "standing_loss": 0.01}
    n.add("StorageUnit", "gas", bus="town", p_nom=30, max_hours=3, state_of_charge_initial=20, **losses)
    inflow = [5, 60, 0, 3, 0, 1]
    n.add("StorageUnit", "dam", bus="town", p_nom=25, max_hours=2.5, p_min_pu=0, inflow=inflow)
    n.add("Bus", "tank")
    n.add("Store", "tank", bus="tank", e_nom=90, e_min_pu=0.1, e_initial=15)
    ends = {"bus0": ["town", "tank"], "bus1": ["tank", "town"]}
    n.add("Link", ["fill", "drain"], p_nom=[33, 27], efficiency=[0.8, 0.7], marginal_cost=1, **ends)
    results = agrees(n, buses=[0])  # the idle tank's own bus has no one price
    assert max(mw_of(results, "store gas")) > 1 and max(mw_of(results, "tank")) > 1


@on_request
def test_a_cycle_starts_where_pypsas_solution_has_it():
    n = town(LOAD.argsort())
    n.loads_t.p_set["town"] = np.roll(LOAD, 3)
    n.add("StorageUnit", "battery", bus="town", p_nom=60, max_hours=2, cyclic_state_of_charge=True)
    unsolved = gridclear.run(n)
    assert "half full" in notes_of(unsolved)
    assert unsolved.dispatch.stored_mwh.dropna().iloc[-1] == pytest.approx(60, abs=0.01)
    n.optimize(log_to_console=False, io_api="direct", include_objective_constant=False)
    assert cost_and_prices(gridclear.run(n))[0] == pytest.approx(n.objective)
    assert cost_and_prices(unsolved)[0] > n.objective + 100


@on_request
def test_commitment():
    n = town(hours=0.5)
    terms = {
        "committable": True,
        "p_min_pu": [0.5, 0.4, 0.1],
        "start_up_cost": [900.0, 300, 70],
        "shut_down_cost": [0.0, 40, 5],
        "stand_by_cost": [100.0, 250, 30],
        "min_up_time": [0, 3, 2],
        "min_down_time": [2, 2, 1],
        "up_time_before": [1, 0, 1],
        "down_time_before": [0, 1, 0],
        "ramp_limit_up": [0.25, 0.3, np.nan],
        "ramp_limit_start_up": [np.nan, 0.5, 0.6],
    }
    for name, values in terms.items():
        n.generators[name] = values
    n.add("Generator", "must run", bus="town", p_nom=20, p_min_pu=0.5, marginal_cost=200)
    results = agrees(n, priced=())
    online = results.dispatch.pivot(index="time", columns="unit", values="online")
    status = n.generators_t.status[["coal", "gas", "peaker"]]
    assert_allclose(online[status.columns].astype(float), status)
    assert not status.all(axis=None) and min(mw_of(results, "must run")) == pytest.approx(10)


@on_request
def test_limits_on_co2_and_energy():
    n = town()
    n.snapshot_weightings["generators"] = 2.0
    n.add("Generator", "waste", bus="town", p_nom=80, marginal_cost=1, e_sum_max=500)
    n.add("Generator", "wood", bus="town", p_nom=50, marginal_cost=150, carrier="wood")
    n.add("GlobalConstraint", "co2", sense="<=", constant=3000)
    n.add(
        "GlobalConstraint",
        "quota",
        type="operational_limit",
        carrier_attribute="wood",
        sense=">=",
        constant=90,
    )
    results = agrees(n)
    assert results.periods.co2_t.sum() == pytest.approx(1500)
    assert sum(mw_of(results, "waste")) == pytest.approx(250) and sum(
        mw_of(results, "wood")
    ) == pytest.approx(45)


@pytest.mark.parametrize(
    ("snapshots", "weight", "minutes", "words"),
    [
        (range(6), 3, 180, "are no dates"),
        (pd.date_range("2030-01-01", periods=6, freq="15min"), 1, 15, "weights it as 1 h"),
        (pd.Timestamp("2030-01-01") + pd.to_timedelta([0, 1, 2, 48, 49, 50], "h"), 1, 60, "end to end"),
    ],
)
@on_request
def test_the_length_of_a_snapshot(snapshots, weight, minutes, words):
    results = gridclear.run(town(snapshots, weight))
    assert results.manifest["settings"]["time"]["dispatch_minutes"] == minutes
    assert results.periods.demand_mw.tolist() == LOAD.tolist() and words in notes_of(results)


@on_request
def test_uneven_weightings_are_refused():
    n = town()
    n.snapshot_weightings.iloc[2] = 4
    (problem,) = gridclear.check(n)
    assert "uneven" in problem.cause
    assert gridclear.run(n, overrides={"time.periods": 1}).periods.demand_mw.tolist() == [LOAD[0]]


@on_request
def test_what_is_not_followed_is_named():
    n = town()
    n.add("Bus", "heat", carrier="heat")
    n.add("Link", "pump", bus0="town", bus1="heat", p_nom=5, efficiency=LOAD / 200, ramp_limit_up=0.5)
    n.add("StorageUnit", "dam", bus="town", p_nom=5, spill_cost=2)
    n.add("Store", "unbuilt", bus="town", e_nom_extendable=True)
    n.add("GlobalConstraint", "volume", type="transmission_volume_expansion_limit", constant=1)
    notes = notes_of(gridclear.run(n))
    for words in (
        "keeps its first value (links.efficiency)",
        "ramp_limit_up of links is not applied (pump)",
        "spill_cost of storage_units is not applied (dam)",
        "LEFT OUT (unbuilt)",
        "LEFT OUT (volume)",
    ):
        assert words in notes


@on_request
def test_the_users_tables_and_times_win():
    n = town()
    n.add("Generator", "wind", bus="town", p_nom=100, p_max_pu=np.arange(6) / 10)
    units = pd.DataFrame({"unit": ["G1"], "max_mw": [100]})
    later = gridclear.run(n, overrides={"time.start": "2030-06-01T04:00", "data.units": units})
    assert later.periods.demand_mw.tolist() == LOAD[4:].tolist()
    assert mw_of(later, "coal") == pytest.approx([100, 100]) and mw_of(later, "wind") == pytest.approx(
        [40, 50]
    )

    one_bus = {"data.demand": pd.DataFrame({"period": [1, 2, 3], "1": [5, 6, 7]})}
    assert gridclear.run(n, overrides=one_bus).periods.demand_mw.tolist() == [5, 6, 7]

    def with_demand(day):
        demand = pd.DataFrame({"time": pd.date_range(day, periods=2, freq="h"), "total": [50, 70]})
        return gridclear.run(n, overrides={"data.demand": demand})

    within, elsewhere = with_demand("2030-06-01 01:00"), with_demand("2026-03-01")
    for results in within, elsewhere:
        assert results.periods.demand_mw.tolist() == [50] * 12 + [70] * 12
    assert mw_of(within, "wind") == pytest.approx([10] * 12 + [20] * 12)
    assert mw_of(elsewhere, "wind") == [0] * 24 and "only the first of 6 snapshots" in notes_of(elsewhere)


@on_request
def test_a_long_run_is_planned_in_windows(monkeypatch):
    for name, intervals in {"MOST_IN_ONE_PLAN": 4, "LONG_WINDOW": 3, "LONG_LOOKAHEAD": 1}.items():
        monkeypatch.setattr(f"gridclear.formats.scenario.pypsa.defaults.{name}", intervals)
    n = town()
    n.add("StorageUnit", "battery", bus="town", p_nom=60)
    results = gridclear.run(n)
    assert results.manifest["settings"]["day_ahead"]["hours"] == 3 and "3 of 6 hours" in notes_of(results)
    assert sum(mw_of(results, "battery")[3:]) == pytest.approx(60, abs=0.01)  # charged in the first window


@on_request
def test_files_and_folders_serve_every_command(command, tmp_path, monkeypatch):
    n = town()
    n.add("StorageUnit", "battery", bus="town", p_nom=60, marginal_cost=1)
    n.export_to_netcdf(tmp_path / "net.nc")
    n.export_to_csv_folder(tmp_path / "folder")
    (tmp_path / "study.toml").write_text('format = 1\nnetwork.case = "folder"\n')
    asked = []
    monkeypatch.setattr("urllib.request.urlopen", asked.append)
    monkeypatch.setattr(logging.getLogger(), "handlers", [])
    expected = gridclear.run(n).periods.cost.tolist()
    for at, source in enumerate(("net.nc", "folder", "study.toml")):
        status, printed = command("run", source, "--out", f"out{at}")
        assert status == 0, printed
        assert gridclear.open_results(f"out{at}").periods.cost.tolist() == expected
    assert not asked and not logging.getLogger().handlers
    assert command("run", "net.nc", "--out", "out0", "--resume")[0] == 0
    swept = gridclear.sweep("net.nc", {"market.carbon_price": [0, 100]}, "swept", serial=True)
    assert swept.production_cost[0] == pytest.approx(sum(expected)) and swept.production_cost[1] > 2 * sum(
        expected
    )

    monkeypatch.setitem(sys.modules, "pypsa", None)
    assert command("explain", "out0", "--bus", 1, "--at", 4)[0] == 0
    (problem,) = gridclear.check("net.nc")
    assert "gridclear[pypsa]" in problem.fix


@on_request
def test_a_file_that_is_not_pypsas_is_refused(tmp_path):
    (tmp_path / "net.nc").write_text("weather")
    (problem,) = gridclear.check(tmp_path / "net.nc")
    assert "PyPSA cannot read it" in problem.cause


def test_a_size_or_a_set_point_of_zero_is_zero():
    n = town()
    n.add("Generator", "unbuilt", bus="town", p_nom=500, p_nom_extendable=True, capital_cost=1e6)
    n.add("Generator", "idle", bus="town", p_nom=500, p_set=0)
    n.add("Generator", "held", bus="town", p_nom=50, marginal_cost=30, p_set=[9, np.nan, np.nan, 0, 5, 50])
    n.add("Bus", "isle")
    n.add("Generator", "diesel", bus="isle", p_nom=99, marginal_cost=70)
    n.add("Link", "cable", bus0="isle", bus1="town", p_nom=40, p_set=[0, 3, np.nan, np.nan, 7, 0])
    n.optimize(log_to_console=False, io_api="direct", include_objective_constant=False)
    results = gridclear.run(n)
    assert mw_of(results, "unbuilt") == mw_of(results, "idle") == [0] * 6
    assert_allclose(results.dispatch.mw.to_numpy().reshape(6, -1), n.generators_t.p, atol=1e-6)


@on_request
def test_set_points_of_stores_and_committed_units():
    n, free = town(), [np.nan] * 3
    n.add("StorageUnit", "battery", bus="town", p_nom=50, max_hours=4, p_set=[-20, 0, 5, *free])
    n.add("Store", "tank", bus="town", e_nom=90, p_set=[*free, 10, 0, np.nan])
    terms = {"committable": True, "p_min_pu": 0.5, "marginal_cost": 60}
    n.add("Generator", "oil", bus="town", p_nom=40, p_set=[30, 0, np.nan, *free], **terms)
    n.add("Generator", "ordered", bus="town", p_nom_extendable=True, p_nom_set=7)
    agrees(n, markets=["day_ahead/"], priced=[])


def test_each_of_pypsas_input_attributes_is_read_or_named():
    """One network has every attribute set that is not read, and each must be in the notes."""
    n = town()
    n.add("Bus", "hill")
    for name in "Line", "Transformer", "Link":
        n.add(name, "x", bus0="town", bus1="hill", **{"p_nom" if name == "Link" else "s_nom": 9})
    n.lines["x"] = n.transformers["x"] = 0.1
    for name, size in ("StorageUnit", {"p_nom": 1}), ("Store", {"e_nom": 1}), ("ShuntImpedance", {}):
        n.add(name, "x", bus="town", **size)
    assert "not applied" not in notes_of(gridclear.run(n, overrides={"time.periods": 1}))
    unread = [each for each in attributes._inputs(n) if not attributes._is_read(*each[:2], True)]
    for kind, attribute, default in unread:
        other = "PV" if isinstance(default, str) else not default if isinstance(default, bool) else 3
        getattr(n, kind)[attribute] = other
    notes = notes_of(gridclear.run(n, overrides={"time.periods": 1}))
    assert [each for each in unread if f"{each[1]} of {each[0]} is not applied" not in notes] == []
    assert "maintainable of generators is not applied (coal, gas, peaker)" in notes
