"""A user's tables laid over those of a data set."""

import pandas as pd
import pytest

import gridclear
from gridclear.errors import InputError
from support.markets import gen, one_bus, output

MARKET = one_bus(150, gen(1, 10, most=100), gen(1, 30))
HOUR = {"rts_gmlc.days": 1, "time.periods": 2, "time.dispatch_minutes": 60, "day_ahead.lookahead_hours": 0}


def layered(folder, toml="", **pairs):
    """Each pair has the data set's table, and then the user's."""
    folder.mkdir(exist_ok=True)
    for name, (base, _) in pairs.items():
        (folder / f"base_{name}.csv").write_text(base.replace(" / ", "\n"))
    keys = "".join(f'data_set.{name} = "base_{name}.csv"\n' for name in pairs)
    own = {name: pair[1] for name, pair in pairs.items()}
    return MARKET.run(folder, keys + "time.dispatch_minutes = 60\n" + toml, **own)


@pytest.fixture(scope="module")
def rts():
    return gridclear.run("rts-gmlc-week", overrides=HOUR)


def test_a_new_store_leaves_the_rts_fleet_its_data(rts):
    store = pd.DataFrame([{"unit": "New", "bus": 101, "kind": "storage", "max_mw": 1, "energy_mwh": 1}])
    results = gridclear.run("rts-gmlc-week", overrides=HOUR | {"data.units": store})
    assert "New" in set(results.dispatch.unit)
    assert results.periods.cost.sum() == pytest.approx(rts.periods.cost.sum(), rel=0.01)
    assert results.prices.lmp.mean() == pytest.approx(rts.prices.lmp.mean(), abs=2)
    assert "bus 101" in str(gridclear.explain(results, bus=101, at=2))  # the results keep both tables


def test_time_marks_move_the_users_series_and_not_those_of_rts(rts):
    ends = pd.date_range("2020-07-05 01:00", periods=2, freq="h")
    wind = pd.DataFrame({"time": ends, "unit": "122_WIND_1", "mw": [0.0, 0.0]})
    results = gridclear.run(
        "rts-gmlc-week", overrides=HOUR | {"data.availability": wind, "data.time_marks": "end"}
    )
    assert output(results, "122_WIND_1") == [0, 0]
    assert results.periods.demand_mw.tolist() == pytest.approx(rts.periods.demand_mw.tolist())
    assert (
        results.manifest["settings"]["data"]["time_marks"]["demand"] == "start"
    )  # for when it is read again


def test_rts_fuel_gives_the_costs_of_its_curves_and_the_co2_of_its_data(rts):
    by_curves = gridclear.run("rts-gmlc-week", overrides=HOUR | {"data.fuels": ""})
    assert by_curves.periods.cost.tolist() == pytest.approx(rts.periods.cost.tolist(), rel=1e-9)
    burning = rts.dispatch.query("fuel_used > 0")
    pounds = (burning.co2_t / burning.fuel_used / 0.45359237e-3).round(6)
    assert {0, 118, 210} <= set(pounds) <= {0, 118, 160, 170, 210}


def test_filled_cells_replace_those_of_a_unit_and_the_rest_stay(tmp_path):
    results = layered(
        tmp_path,
        units=("unit,max_mw,owner / G1,60,Ann / G2,500,Bob", "unit;max_mw;owner / g1;70,5; / G2;;Cy"),
    )
    assert output(results, "G1") == pytest.approx([70.5])
    assert results.profits.owner.tolist() == ["Ann", "Cy"]


def test_a_fault_is_shown_in_the_users_own_line(tmp_path):
    with pytest.raises(InputError, match=r"[/\\]units.csv, line 2: min_mw is above max_mw"):
        layered(tmp_path, units=("unit,max_mw / G2,500 / G1,60", "unit,min_mw / G1,70"))


def test_columns_of_series_add_up(tmp_path):
    results = layered(
        tmp_path,
        availability=("period,G1,G2 / 1,50,500 / 2,60,500", "period,G1 / 1,20"),
        demand=("period,1,loss / 1,100,3 / 2,200,4", "period,loss / 1,5"),
    )
    assert output(results, "G1") == [20, 20] and output(results, "G2") == pytest.approx([85, 185])


def test_dated_rows_take_over_from_their_first_time(tmp_path):
    results = layered(
        tmp_path,
        "time.periods = 3\ntime.start = 2026-01-01",
        units=("unit,fuel,heat_rate / G2,Gas,10", "unit,variable_cost / G2,1"),
        fuels=("fuel,price,co2_t,period / Gas,3,1,1 / Gas,9,,3", "fuel,price,time / gas,4,2026-01-01 01:00"),
        offers=(
            "unit,mw,price,period / G1,100,5,1 / G1,10,5,3",
            "unit,mw,price,time / G1,50,5,2026-01-01 01:00",
        ),
    )
    assert results.prices.lmp.tolist() == pytest.approx([31, 41, 41])
    assert output(results, "G1") == [100, 50, 50] and output(results, "G2", "co2_t") == [500, 1000, 1000]


def test_a_constraint_is_replaced_by_name(tmp_path):
    results = layered(
        tmp_path,
        "time.periods = 2",
        constraints=(
            "constraint,element,max,period / a,G1,10, / b,G1,80, / b,,40,2",
            "constraint,element,max,time / A,G1,60,2026-01-01",
        ),
    )
    assert output(results, "G1") == pytest.approx([60, 40])


def test_a_start_cost_of_the_users_is_not_added_to_the_data_sets_fuel(tmp_path):
    (tmp_path / "fuels.csv").write_text("fuel,price\nGas,3\n")
    results = layered(
        tmp_path,
        "[day_ahead]\nhours = 1",
        units=("unit,fuel,start_fuel,initial_hours / G1,Gas,10,-1 / G2,Gas,10,-1", "unit,start_cost / G1,7"),
    )
    assert results.dispatch.start_cost.tolist() == [7, 30] and "start_fuel" in results.summary()
