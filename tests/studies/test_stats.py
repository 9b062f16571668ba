"""Statistics against answers worked on paper, and against the tables that they must add up to."""

import csv
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import gridclear
from gridclear.results import store
from gridclear.studies.stats import calendar
from support.format1 import FORMAT_1
from support.markets import Market, bus, event, gen, line, link, loads, one_bus, paid, triangle
from support.random_days import random_day
from support.random_markets import random_market
from support.seeds import seeds

NAN = float("nan")


def hourly(periods, more=""):
    return f"time = {{dispatch_minutes = 60, trading_minutes = 60, periods = {periods}{more}}}\n"


def row(table, group, *columns):
    return table.set_index(table.columns[0]).loc[group, list(columns)].tolist()


def near(*values):
    return approx(list(values), abs=1e-6, nan_ok=True)


@pytest.fixture(scope="module")
def fuelled(tmp_path_factory):
    """Coal costs 20 and gas 35 $/MWh. Wind sets a price of 0, then coal 20, then gas 35."""
    market = one_bus(1, gen(1, 0, 100), gen(1, 0, 50), gen(1, 0, 80), gen(1, 500, -0.0, -10))
    return market.run(
        tmp_path_factory.mktemp("fuelled"),
        hourly(3),
        units="unit,owner,technology,fuel,heat_rate / G1,A,Steam,Coal,10 / G2,A,Steam,Gas,7 / G3,=B,,,",
        fuels="fuel,price,co2_t / Coal,2,0.1 / Gas,5,0.05",
        availability="period,G3 / 1,80 / 2,40 / 3,10",
        demand=loads(50, 90, 130),
    )


def test_by_fuel(fuelled):
    table = fuelled.stats(by="fuel")
    assert table.fuel.tolist() == ["Coal", "Gas", "(none)", "(load)"]
    columns = "mwh", "co2_t", "revenue", "cost", "profit", "capacity_factor", "capture_price", "curtailed_mwh"
    assert row(table, "Coal", *columns) == near(160, 160, 4700, 3200, 1500, 160 / 300, 4700 / 160, 0)
    assert row(table, "Gas", *columns) == near(30, 10.5, 1050, 1050, 0, 0.2, 35, 0)
    assert row(table, "(none)", *columns) == near(110, 0, 1150, 0, 1150, 110 / 240, 1150 / 110, 20)
    assert row(table, "(load)", *columns) == near(-30, 0, -550, -15000, 14450, NAN, NAN, 0)
    assert row(table, "(load)", "consumed_mwh", "purchase_price") == near(30, 55 / 3)
    assert table.fuel_used.tolist() == near(1600, 210, 0, 0)


def test_a_group_adds_no_unlike_fuels(fuelled):
    for by, group in ("owner", "A"), ("technology", "Steam"):
        found = row(fuelled.stats(by), group, "mwh", "capacity_mw", "capacity_factor", "fuel_used")
        assert found == near(190, 150, 190 / 450, NAN)


def test_the_summary_and_the_measures_give_emissions_and_losses(fuelled, tmp_path):
    assert "CO2         170.5 t" in fuelled.summary() and "CO2" not in gridclear.run("three-bus").summary()
    # 50 MW arrive over a DC line that loses a fifth, from a unit that emits 0.4 t/MWh.
    market = Market([bus(1, kind=3), bus(2, 50)], [gen(1, 10)], [], [link(1, 2, 0, 100, 0, 0.2)])
    scenario = market.write(tmp_path, hourly(2), units="unit,co2_rate / G1,0.4")
    table = gridclear.sweep(scenario, {"market.carbon_price": [0, 10]}, serial=True)
    assert table.co2_t.tolist() == near(50, 50) and table.loss_mwh.tolist() == near(25, 25)
    assert row(gridclear.run(scenario).stats("branch"), "DC1", "hours_binding", "rent") == near(0, 0)


def test_capacity_without_a_limit_or_out_of_service(tmp_path):
    market = one_bus(30, gen(1, 10, np.inf), gen(1, 1, 500, status=0))
    results = market.run(
        tmp_path, hourly(1), units="unit,bus / New,1", offers="unit,mw,price / New,15,2 / New,5,50"
    )
    assert results.stats("unit").capacity_factor.tolist() == near(NAN, NAN, 0.75)
    assert row(results.stats("fuel"), "(none)", "mwh", "capacity_mw", "capacity_factor") == near(30, 20, 0.75)


def test_stores_free_starts_and_virtual_bids(tmp_path):
    """G2 starts at no cost for each peak. The store moves 10 MWh from 10 to 50 $/MWh, twice."""
    results = one_bus(1, gen(1, 10, 100), gen(1, 50, 100, 20)).run(
        tmp_path,
        hourly(4) + "day_ahead.hours = 4\nrules.commitment.gap = 0",
        units="unit,bus,kind,commit,max_mw,energy_mwh,initial_mwh / G1,,,always,,, / S,1,storage,,10,10,0"
        " / V,1,virtual,,,,",
        offers="unit,mw,price / V,5,0",
        demand=loads(50, 150, 50, 150),
    )
    table = results.stats("unit")
    assert table.starts.tolist() == [0, 2, 0, 0]
    columns = "mwh", "generated_mwh", "consumed_mwh", "capacity_factor", "day_ahead_capture_price", "profit"
    assert row(table, "S", *columns) == near(0, 20, 20, 0.5, 50, 800)
    assert row(table, "V", "mwh", "capacity_factor", "capture_price") == near(0, NAN, NAN)
    assert results.stats("technology").technology.tolist() == ["(none)", "(storage)", "(virtual)"]


def test_a_store_that_runs_down_is_charged_for_it_in_each_span(tmp_path):
    """Its offer is always taken: 4 MW for 12 hours draws 60 MWh. Mean prices are 30 and then 50."""
    results = one_bus(1, gen(1, 10, 100), gen(1, 50, 100)).run(
        tmp_path,
        "time = {periods = 3, dispatch_minutes = 720, trading_minutes = 720}",
        units="unit,bus,kind,max_mw,energy_mwh,initial_mwh,discharge_efficiency / S,1,storage,4,400,300,0.8",
        offers="unit,mw,price / S,4,1",
        demand=loads(50, 150, 150),
    )
    days = results.stats("unit", "day").query("unit == 'S'")
    assert days.stored_change_mwh.tolist() == near(-120, -60)
    assert days.stored_change_value.tolist() == near(-96 * 30, -48 * 50)
    assert row(results.stats("technology"), "(storage)", "stored_change_value") == near(-144 * 110 / 3)
    assert row(results.stats("unit"), "G1", "stored_change_mwh", "stored_change_value") == near(0, 0)


def test_a_run_values_a_stores_change_at_its_own_mean_price_and_not_day_by_day(tmp_path):
    """It draws 120 MWh on the first day and the last 30 on the second. Mean prices are 30 and then 50."""
    results = one_bus(1, gen(1, 10, 100), gen(1, 50, 100)).run(
        tmp_path,
        "time = {periods = 3, dispatch_minutes = 720, trading_minutes = 720}",
        units="unit,bus,kind,max_mw,energy_mwh,initial_mwh / S,1,storage,5,400,150",
        offers="unit,mw,price / S,5,1",
        demand=loads(50, 150, 150),
    )
    days = results.stats("unit", "day").query("unit == 'S'")
    assert days.stored_change_value.tolist() == near(-120 * 30, -30 * 50)
    assert row(results.stats("unit"), "S", "stored_change_value") == near(-150 * 110 / 3)


@pytest.fixture(scope="module")
def placed(tmp_path_factory):
    """Prices are 10, 30 and 50 while line 1-3 binds, and then 10 everywhere."""
    return triangle(0).run(
        tmp_path_factory.mktemp("placed"),
        hourly(2),
        buses="bus,name,zone / 1,Hill,North / 2,Mill,South / 3,Town,South",
        hubs="hub,bus,weight / H,1,3 / H,3,1",
        demand="period,2,3 / 1,50,150 / 2,20,30",
    )


def test_by_zone_hub_and_bus(placed):
    columns = "load_mwh", "time_weighted_price", "load_weighted_price", "peak_load_mw"
    assert row(placed.stats("zone"), "North", *columns) == near(0, 10, NAN, 0)
    assert row(placed.stats("zone"), "South", *columns) == near(250, (45 + 10) / 2, 9500 / 250, 200)
    assert row(placed.stats("hub"), "H", *columns) == near(180, 15, (20 * 150 + 10 * 30) / 180, 150)
    assert row(placed.stats("bus"), 3, *columns) == near(180, 30, 7800 / 180, 150)
    assert row(placed.stats("branch"), "1-3", "hours_binding", "rent") == near(1, 60 * 80)


def test_load_steps_and_shed_load_are_placed(tmp_path):
    market = Market([bus(1, 10, kind=3), bus(2, 30), bus(3, kind=4)], [gen(1, 10)], [line(1, 2, 40)])
    table = market.run(tmp_path, hourly(2) + event(3600, "load = {bus = 2, mw = 25}")).stats("bus")
    assert table.load_mwh.tolist() == near(20, 85, 0) and table.unserved_mwh.tolist() == near(0, 15, 0)
    assert table.time_weighted_price.tolist() == near(10, 5005, NAN)


def test_real_time_collects_rent_on_the_change(tmp_path):
    """Day-ahead the line carries 30 and then 50 MW, and in real time 50 and then 20, at a spread of 20."""
    lines = Market([bus(1, kind=3), bus(2, 1)], [gen(1, 10), gen(2, 30)], [line(2, 1, 50)])
    dc = Market(lines.buses, lines.gens, [], [link(1, 2, 0, 50)])
    for market, name in (lines, "2-1"), (dc, "DC1"):
        results = market.run(
            tmp_path / name,
            hourly(2) + "day_ahead.hours = 2",
            units="unit,commit / G1,always / G2,always",
            demand_forecast=loads(30, 80),
            demand=loads(80, 20),
        )
        columns = "day_ahead_rent", "real_time_rent", "rent", "real_time_hours_binding", "hours_binding"
        assert row(results.stats("branch"), name, *columns) == near(1000, 400, 1400, 1, 2)
        columns = "day_ahead_time_weighted_price", "day_ahead_load_weighted_price", "load_weighted_price"
        assert row(results.stats("bus"), 2, *columns) == near(20, 14, 26)


def test_days_are_local_and_money_falls_where_its_trading_period_starts(tmp_path):
    """The 25 hours of the day on which clocks go back follow half an hour of the day before."""
    time = 'time = {start = "2025-10-25 23:30", zone = "Europe/Berlin", dispatch_minutes = 30, periods = 54, '
    results = one_bus(10, gen(1, 2)).run(tmp_path, time + "trading_minutes = 60}")
    table = results.stats("unit", "day")
    assert list(table)[:2] == ["unit", "time"]
    assert [str(each) for each in table.time] == [
        "2025-10-25 00:00:00+02:00",
        "2025-10-26 00:00:00+02:00",
        "2025-10-27 00:00:00+01:00",
    ]
    assert table.hours.tolist() == [0.5, 25, 1.5] and table.mwh.tolist() == near(5, 250, 15)
    assert table.revenue.tolist() == near(20, 500, 20) and table.capture_price.tolist() == near(2, 2, 2)


@pytest.mark.parametrize("every", ["month", "year"])
def test_months_and_years(every, tmp_path):
    results = one_bus(10, gen(1, 2)).run(
        tmp_path, hourly(5, ', start = "2025-12-31 22:00", zone = "Asia/Seoul"')
    )
    table = results.stats("zone", every)
    assert table.load_mwh.tolist() == near(20, 30)
    assert [f"{each:%Y-%m}" for each in table.time] == [
        "2025-12" if every == "month" else "2025-01",
        "2026-01",
    ]


def assert_adds_up(results):
    hours = results.manifest["settings"]["time"]["dispatch_minutes"] / 60
    units, profits = results.stats("unit").set_index("unit"), results.profits.groupby("unit", sort=False)
    for column, theirs in {"mwh": "mwh", "cost": "own_cost", "profit": "profit"}.items():
        assert units[column].tolist() == near(*profits[theirs].sum())
    assert units.revenue.tolist() == near(*(paid(results, unit) for unit in units.index))
    assert results.stats("fuel", "day").profit.sum() == approx(results.profits.profit.sum(), abs=1e-6)
    zones, periods = results.stats("zone"), results.periods
    periods = periods[: round(zones.hours[0] / hours)]  # a stopped run counts settled trading periods
    assert zones.load_mwh.sum() == approx(periods.demand_mw.sum() * hours)
    assert zones.unserved_mwh.sum() == approx(periods.unserved_mw.sum() * hours, abs=1e-4)


def congestion_account(results):
    rows = results.settlement
    return rows.amount[(rows.participant == "operator") & rows["item"].str.endswith("congestion")].sum()


def test_random_networks_add_up(tmp_path):
    rents = []
    for seed in seeds(25):
        market = random_market(seed)
        for each in market.lines:
            each[9] = 0  # a phase shifter earns rent of its own
        results = market.run(tmp_path, hourly(1))
        assert_adds_up(results)
        # Without losses in branches, all that the operator keeps is rent.
        rents.append(results.stats("branch").rent.sum())
        assert rents[-1] == approx(paid(results, "operator"), abs=1e-4), seed
    assert np.count_nonzero(np.round(rents)) >= 3


INTRADAY = "stages.intraday = {every_minutes = 180, settles = true}\n"
INTRADAY += "stages.late = {every_minutes = 120, settles = true}\n"
SECURED = 'rules.lp.outages = "all"\nrules.commitment.outages = "all"\n'


@pytest.mark.parametrize("more", ["", INTRADAY, SECURED], ids=["two markets", "four markets", "outages"])
def test_random_days_add_up_over_all_markets(more, tmp_path, monkeypatch):
    monkeypatch.setattr(store, "CHUNK_PERIODS", 5)  # so that files, blocks and intervals all end apart
    monkeypatch.setattr(calendar, "BLOCK_VALUES", 130)
    real_time_rents = []
    for seed in seeds(3):
        market, toml, events, tables = random_day(seed)
        market.lines[4][5] = 25  # the rating of 1-3, so that it often binds
        results = market.run(tmp_path, toml + more + events, **tables)
        assert_adds_up(results)
        branches = results.stats("branch")
        assert branches.rent.sum() == approx(congestion_account(results), rel=1e-6, abs=1e-3), seed
        assert branches.day_ahead_rent.sum() == approx(
            paid(results, "operator", "day_ahead_congestion"), abs=1e-3
        )
        real_time_rents.append(branches.real_time_rent.abs().sum())
        zone = results.stats("zone")
        assert zone.load_weighted_price[0] == approx(results.manifest["summary"]["mean_price"])
    assert max(real_time_rents) > 1


@pytest.mark.parametrize("name", ["results", "stopped"])
def test_released_results_give_static_tables_and_stats(name, tmp_path):
    results = gridclear.open_results(shutil.copytree(FORMAT_1 / name, tmp_path / name))
    assert results.units.unit.tolist() == results.dispatch.unit.unique().tolist()
    assert results.table("branches", ["name"], [("branch", "==", 2)]).name.tolist() == ["1-3"]
    (path,) = gridclear.export(results, tmp_path / "out.csv", tables="buses")
    assert pd.read_csv(path).bus.tolist() == [1, 2, 3]
    assert_adds_up(results)
    assert ("not finished" in "".join(results.stats("branch").attrs["notes"])) == (name == "stopped")


def test_a_sweep_has_rows_for_each_member(tmp_path):
    scenario = one_bus(50, gen(1, 10), gen(1, 20)).write(tmp_path, hourly(1), units="unit,co2_rate / G1,1")
    gridclear.sweep(scenario, {"market.carbon_price": [0, 30]}, tmp_path / "sweep", serial=True)
    table = gridclear.open_results(tmp_path / "sweep").stats("unit")
    assert table[["unit", "market.carbon_price", "mwh"]].to_numpy().tolist() == [
        ["G1", 0, 50],
        ["G1", 30, 0],
        ["G2", 0, 0],
        ["G2", 30, 50],
    ]


def test_the_command_keeps_names_as_text(fuelled, command):
    status, said = command("stats", fuelled.folder, "--by", "owner", "--every", "day", "--out", "owners.csv")
    assert status == 0 and "capture_price" in said and "5,750.00" in said
    header, first, second, _ = csv.reader(Path("owners.csv").read_text().splitlines())
    assert header[:3] == ["owner", "time", "mwh"] and first[2] == "190" and second[0] == "'=B"
    assert command("stats", fuelled.folder, "--out", "owners.csv")[0] == 2
    assert command("stats", fuelled.folder, "--out", "owners.csv", "--overwrite")[0] == 0


@pytest.mark.parametrize(
    ("arguments", "told"),
    [
        ("--by fule", "Did you mean 'fuel'?"),
        ("--every week", "day, month, year"),
        ("--by hub", "this run has no hubs"),
        ("--out table.xlsx", "ends in .csv"),
    ],
)
def test_bad_arguments(fuelled, command, arguments, told):
    status, said = command("stats", fuelled.folder, *arguments.split())
    assert status == 2 and told in said


def test_results_that_are_no_run(command):
    command("flow", "three-bus", "--out", "flow")
    status, said = command("stats", "flow")
    assert status == 2 and "Give the results of gridclear run" in said
