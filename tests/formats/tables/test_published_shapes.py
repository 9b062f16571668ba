"""Long and wide tables, several files, buses by name, headers with units, and what else exports hold."""

import pandas as pd
import pytest
from pytest import approx

import gridclear
from gridclear.formats.scenario.reader import read_scenario
from support.paths import ROOT
from support.published import (
    GRID,
    HOURLY,
    available_mw,
    bands,
    bus_mw,
    notes,
    plugins,
    refused,
    scenario_of,
    total_mw,
)
from support.table_forms import workbook

T0, T1 = "2026-01-13 00:00", "2026-01-13 00:05"
TWO_BANDS = [[0, 0, 50, 10], [0, 0, 150, 20], [1, 0, 100, 30]]


@pytest.mark.parametrize(
    "demand",
    [
        f"time,bus,mw / {T0},2,5 / {T0},3,6 / {T1},3,8 / {T1},2,7",
        "period,Node,Load (kW) / 1,South Bay,5000 / 2,south_bay,7000 / 1,EAST,6000 / 2,3,8000",
        "period,area,value,UoM / 1,Bus 2,.005,GW / 2,Bus 2,.007,GW / 1,East,.006,GW / 2,East,.008,GW",
        "period,South Bay,east (MW) / 1,5,6 / 2,7,8",
        "period,2.0,3.0 / ,-,- / 1,5,6 / 2,7,8",
        "period,Bus 2,bus_3 / 1,5,6 / 2,7,8",
    ],
)
def test_demand_by_bus(tmp_path, demand):
    assert bus_mw(scenario_of(tmp_path, demand=demand)).tolist() == [[20, 5, 6], [20, 7, 8]]


def test_every_series_may_be_long(tmp_path):
    tables = {
        "units": "unit,bus,kind,max_mw,energy_mwh / Lake,East,storage,10,40",
        "availability": "Date,DUID,HE1,HE2 / 2026-01-01,G1,50%,25% / 2026-01-01,G2,80,90",
        "ratings": "period,Line,Rating (MVA) / 1,3-1,70 / 2,3-1,60",
        "inflows": "Date,Hour,Name,MWh / 2026-01-01,0,Lake,3 / 2026-01-01,1,Lake,4",
        "reserves": "period,product,mw / 1,Spin,5 / 2,Spin,6",
    }
    read = scenario_of(tmp_path, HOURLY + "time.periods = 2\nreserves.spin = {}", **tables)
    assert available_mw(read) == {"G1": [100, 50], "G2": [80, 90]}
    found = read.line_plan.ratings, read.inflows, read.requirements
    assert [series.values.ravel().tolist() for series in found] == [[70, 60], [3, 4], [5, 6]]


def test_a_long_table_that_lacks_a_row_or_has_it_twice(tmp_path):
    demand = "period,bus,mw / 1,2,5 / 1,3,6 / 2,2,7"
    assert "line 4: bus 3 has no value" in refused(tmp_path, demand=demand)
    assert bus_mw(scenario_of(tmp_path, 'data.gaps = "hold"', demand=demand))[1].tolist() == [20, 7, 6]
    assert "line 5: bus 2 already has" in refused(tmp_path, demand=demand + " / 2,South Bay,8")
    assert "Did you mean 'East'?" in refused(tmp_path, demand=demand + " / 2,Easst,8")


def test_buses_by_name_in_every_table_that_has_them(tmp_path):
    tables = {
        "buses": "bus,name / North,Harbour",
        "units": "unit,bus / G1,east",
        "machines": "unit,bus / G1,East",
        "branches": "From Bus,To Bus,reactance / Harbour,Bus 3,0.1",
        "hubs": "hub,bus / Coast,South Bay",
        "rights": "holder,source,sink,mw / Ann,Harbour,East,5",
        "coordinates": "bus,x,y / Harbour,1,2",
    }
    read = scenario_of(tmp_path, **tables)
    assert read.network.units.bus[0] == 2 and read.network.branches.name[-1] == "1-3#2"
    assert read.places.hubs["Coast"].tolist() == [0, 1, 0] and (read.rights.source, read.rights.sink) == (
        0,
        2,
    )


def test_a_name_that_two_buses_have_or_that_looks_like_another_number(tmp_path):
    assert "both called" in refused(tmp_path, buses="bus,name / 1,East", units="unit,bus / G1,East")
    named = "bus,name / 1,Bus 0 / 2,Bus 1"
    assert scenario_of(tmp_path, buses=named, units="unit,bus / G1,Bus 1").network.units.bus[0] == 1
    assert "no bus 'Bus 2'" in refused(tmp_path, buses=named, units="unit,bus / G1,Bus 2")


@pytest.mark.parametrize(
    ("offers", "toml"),
    [
        ("unit,mw1,price1,mw2,price2 / G1,50,10,150,20 / G2,100,30,,", ""),
        ("DUID,PRICEBAND1,PRICEBAND2,BANDAVAIL1,BANDAVAIL2 / G1,10,20,50,150 / G2,30,N/A,100,0", ""),
        ("unit_code,mw1,mw2,bid1,bid2 / G1,50,200,10,20 / G2,100,,30,", 'data.band_mw.offers = "cumulative"'),
        ("Unit,Cumulative MW,Price ($/MWh) / G1,50,$10.00 / G1,200,$20.00 / G2,100,$30.00", ""),
        ("unit;mw;price / G1;50;10,00 € / G1;150;20,00 € / G2;100;30,00 €", ""),
        ("unit,mw,price / ,kW,c/kWh / G1,50000,1 / G1,150000,2 / G2,100000,3", ""),
        (
            "unit,mw,price,Remarks / G1,50,10,a / G1,150,20, / G2,100,30,7 / Total,300,, / Source: us",
            "",
        ),
        ("unit,mw,price / G1,50,10 / G1,150,20 / unit,mw,price / G2,100,30 / Total,300,20", ""),
        (
            "Name,Curve-MW1,Curve-Price1,Curve-MW2,Curve-Price2,HSL / G1,50,10,150,20,200 / G2,100,30,,,100",
            'data.columns.offers = {unit = "Name", mw = "Curve-MW", price = "Curve-Price"}',
        ),
    ],
)
def test_offers_in_other_shapes_and_dress(tmp_path, offers, toml):
    read = scenario_of(tmp_path, toml, offers=offers)
    assert bands(read) == TWO_BANDS and "offers.csv" in notes(read) and "warning" not in notes(read)


def test_dress_is_read_with_a_note_of_what_was_left_out(tmp_path):
    demand = f"time,Total (MW),Weather / {T0},90,dry / {T1},95,wet / Total,185, / Source: metering, 2026"
    units = "Unit,Max MW,Min (kW),Ramp Up (MW/h),Min Up (min),owner,comment"
    units += " / G1,150,N/A,120,90,N/A,new / G2,n/a,500,-,,NA,"
    read = scenario_of(tmp_path, "[day_ahead]", demand=demand, units=units)
    assert total_mw(read) == [90, 95] and read.units.owner == ("G1", "NA")
    assert read.network.units.max_mw.tolist() == [150, 100] and read.network.units.min_mw.tolist() == [0, 0.5]
    assert read.units.ramp_up_mw[0] == 10 and read.units.commitment.min_up_hours[0] == 1.5
    for said in (
        "'Weather'",
        "('Total') is left out as totals",
        "as a footer",
        "'comment'",
        "'N/A' for min_mw",
        "kW",
    ):
        assert said in notes(read)


def test_units_of_fuel_and_of_money(tmp_path):
    def burning(heat_rate, fuels, toml=""):
        read = scenario_of(tmp_path, toml, units=f"unit,fuel,{heat_rate}", fuels=fuels)
        return gridclear.run(tmp_path / "scenario.toml").prices.lmp[0], notes(read)

    gas = "Fuel,Price ($/MMBtu),CO2 (kg/MMBtu) / gas,$2.50,50"
    assert burning("Heat Rate (Btu/kWh) / G1,gas,8000", gas, "market.carbon_price = 10")[0] == approx(24)
    assert "unit of fuel" in refused(tmp_path, units="unit,fuel,Heat Rate (GJ/MWh) / G1,gas,8", fuels=gas)
    (tmp_path / "units.csv").unlink()
    offers = "unit,mw,Price (원/kWh) / G1,9,95"
    assert "fuels.csv, line 1: its currency is $" in refused(tmp_path, offers=offers)
    (tmp_path / "fuels.csv").unlink()
    assert bands(scenario_of(tmp_path, 'market.currency = "kKRW"', offers=offers))[0][3] == 95
    assert "market.currency" in notes(scenario_of(tmp_path, offers=offers))


def test_a_cell_that_a_workbook_shows_as_a_percentage(tmp_path):
    def as_percent(book):
        book.active["B2"].number_format = "0.0%"

    workbook([["period", "G1 (%)", "G2 (%)"], [1, 0.85, 85]], tmp_path / "availability.xlsx", as_percent)
    assert available_mw(scenario_of(tmp_path)) == {"G1": [170], "G2": [85]}


@pytest.mark.parametrize(
    ("table", "rows", "said"),
    [
        ("demand", "period,Total (hp) / 1,5", "'hp', which cannot be converted to MW"),
        ("demand", "period,Total (%) / 1,5", "cannot be converted"),
        ("demand", "period,Total (MWh) / 1,5", "energies"),
        ("demand", "period,Total (MW) / ,kW / 1,5", "both MW and kW"),
        ("demand", "period,total,RRP / 1,5,20", "data.columns.demand"),
        ("demand", "period,total / 1,5 / 2,N/A", "line 3: 'N/A'"),
        ("demand", f"time,total / {T0},5 / {T1}", "line 3"),
        ("demand", f"time,total / {T0},5 / noon,6", "line 3"),
        ("demand", "period,total,u / 1,5,kW / 2,5,MW", "different units"),
        ("offers", "unit,mw,price / G1,5,10 / G2", "line 3"),
        ("offers", "unit,mw,price / G1,5,$10 / G2,5,€10", "currency"),
        ("offers", "unit,mw,price / G1,$5,10", "cannot be converted"),
        ("offers", "unit,mw1,price1,mw2 / G1,5,10,6", "band 2 has no column for its price"),
        ("offers", "unit,mw1,price1,mw2,price2 / G1,5,10,6,", "the cell for price is empty"),
        ("offers", "unit,cumulative mw,price / G1,50,10 / G1,40,20", "line 3: mw is cumulative"),
        ("units", "unit,onwer / G1,Ann", "Did you mean 'owner'?"),
        ("units", "unit,Fuel Type / G1,gas", "no column 'fuel_type'"),
        ("units", "unit,Ramp Up (%/min) / G1,2", "cannot be converted to MW/min"),
    ],
)
def test_what_is_not_guessed(tmp_path, table, rows, said):
    assert said in refused(tmp_path, **{table: rows})


def test_a_mapped_header_must_be_there(tmp_path):
    demand = "period,Actual,loss / 1,5,0"
    assert "Did you mean 'Actual'?" in refused(
        tmp_path, 'data.columns.demand.total = "Actuel"', demand=demand
    )
    assert "Did you mean 'total'?" in refused(tmp_path, 'data.columns.demand.totl = "Actual"', demand=demand)


def test_a_name_that_could_be_a_total_stays_a_name(tmp_path):
    tables = {
        "units": "unit,bus,max_mw / G1,,50 / Total,1,50",
        "offers": "unit,mw,price / G1,50,10 / Total,50,12",
        "constraints": "constraint,element,max / cap,G1,40 / total,G2,40",
    }
    read = scenario_of(tmp_path, **tables)
    assert len(bands(read)) == 2 and read.network.units.name[-1] == "Total" and "left out" not in notes(read)


def test_totals_that_could_pass_for_a_row_or_for_the_header(tmp_path):
    rights = "holder,source,sink,mw / Ann,1,2,5 / Bob,2,1,6 / Total,3,3,11"
    read = scenario_of(
        tmp_path, HOURLY, rights=rights, demand="Date,HE1,HE2 / 2026-01-13,90,95 / Total,90,95"
    )
    assert read.rights.mw.tolist() == [5, 6] and total_mw(read) == [90, 95]


def test_a_total_that_is_the_rounded_sum_of_the_buses(tmp_path):
    assert total_mw(scenario_of(tmp_path, demand="period,1,2,3,Total / 1,10.1,10.1,10.1,30.2")) == [30.3]
    assert "more than the total" in refused(tmp_path, demand="period,1,2,3,Total / 1,10.1,10.1,10.1,29.9")


@pytest.mark.parametrize(
    ("table", "rows", "key", "read", "meant"),
    [
        ("availability", "period,G1 / 1,0.85", 'values_in.availability = "pu"', available_mw, {"G1": [170]}),
        ("availability", "period,G1 / 1,85000", 'values_in.availability = "kW"', available_mw, {"G1": [85]}),
        ("demand", "period,scale / 1,61", 'values_in.demand.scale = "%"', total_mw, [61]),
        ("demand", "period,total / 1,61000", 'values_in.demand = "kW"', total_mw, [61]),
        ("demand", "period,total / 1,0.061", 'values_in.demand = "GW"', total_mw, [61]),
        ("demand", "Demand in kW / period,total / 1,610", 'values_in.demand = "kW"', total_mw, [0.61]),
        (
            "offers",
            "unit,mw,price / G1,50,10 / G1,200,20 / G2,100,30",
            'band_mw.offers = "cumulative"',
            bands,
            TWO_BANDS,
        ),
    ],
)
def test_a_warning_names_the_likely_unit_and_its_key(tmp_path, table, rows, key, read, meant):
    assert f"data.{key}" in notes(scenario_of(tmp_path, **{table: rows}))
    settled = scenario_of(tmp_path, f"data.{key}", **{table: rows})
    assert read(settled) == meant and "warning" not in notes(settled)


def test_no_bundled_scenario_gets_a_warning():
    folders = {path.parent for path in (ROOT / "scenarios").glob("*/*.csv")}
    assert folders and not any("warning" in notes(read_scenario(each, None, plugins())) for each in folders)


def write(folder, **files):
    for name, rows in files.items():
        (folder / f"{name}.csv").write_text(rows.replace(" / ", "\n"), "utf-8")


def test_several_files_each_in_its_own_form(tmp_path):
    write(
        tmp_path,
        load_1="time,2,3 / 12/02/2026 23:00,5,6",
        load_2="Hour Ending;Bus;kW / 13/02/2026 01:00;2;7000",
        load_3="time,East / 2026-02-13 00:00,8",
        a="unit,mw,price / G1,50,10 / G1,150,20",
        b="unit;kW;price / G2;100000,0;30",
    )
    read = scenario_of(tmp_path, HOURLY + 'data.demand = "load_*.csv"\ndata.offers = ["a.csv", "b.csv"]')
    assert bus_mw(read).tolist() == [[20, 5, 6], [20, 7, 8]] and bands(read) == TWO_BANDS
    write(tmp_path, c="unit,mw,price / G2,5,40", load_4="time,3 / 2026-02-13 00:00,9")
    assert "c.csv, line 2: another file has bands" in refused(tmp_path, 'data.offers = ["b.csv", "c.csv"]')
    assert "load_4.csv, line 2: bus 3 already" in refused(tmp_path, 'data.demand = "load_*.csv"')
    assert "named twice" in refused(tmp_path, 'data.offers = ["a.csv", "./a.csv"]')


def test_results_keep_several_files_and_the_keys(tmp_path):
    first, second = (
        f"SETTLEMENTDATE,X / 2026/01/13 {hour:02}:00,{mw}" for hour, mw in ((1, 60_000), (2, 70_000))
    )
    write(tmp_path, jan=first, feb=second, n="bus,x,y / North,0,0", s="bus,x,y / East,1,1")
    toml = (
        'data.columns.demand.total = "X"\ndata.values_in.demand = "kW"\ndata.coordinates = ["n.csv", "s.csv"]'
    )
    overrides = {"data.demand": [tmp_path / "jan.csv", tmp_path / "feb.csv"]}
    results = gridclear.run(GRID.write(tmp_path, HOURLY + toml), overrides=overrides, out=tmp_path / "out")
    assert results.periods.demand_mw.tolist() == approx([60, 70])
    assert results.manifest["settings"]["data"]["demand"] == ["jan.csv", "feb.csv"]
    gridclear.run(tmp_path / "scenario.toml", overrides=overrides, out=tmp_path / "out", resume=True)
    for path in tmp_path.glob("*.csv"):
        path.unlink()
    assert "70.0 MW" in str(gridclear.explain(results, 1, 2))


def test_a_long_frame(tmp_path):
    frame = pd.DataFrame(
        {"time": pd.to_datetime([T0, T0, T1, T1]), "bus": [2, 3, 2, 3], "mw": [5.0, 6, 7, 8]}
    )
    read = scenario_of(tmp_path, overrides={"data.demand": frame.set_index(["time", "bus"])})
    assert bus_mw(read).tolist() == [[20, 5, 6], [20, 7, 8]]
