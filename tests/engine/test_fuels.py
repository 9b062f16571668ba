import numpy as np
import pytest

import gridclear
from gridclear.errors import InputError
from support.markets import ahead, balanced, gen, loads, one_bus, output

FLEET = one_bus(150, gen(1, 1, most=100), gen(1, 1, most=100))
UNITS = "unit,fuel,heat_rate / G1,Coal,10 / G2,gas,7"
FUELS = "fuel,price,co2_t / Coal,2,0.095 / Gas,4,0.053"
HOURLY = "time.dispatch_minutes = 60\n"


@pytest.mark.parametrize(("carbon_price", "price", "tonnes"), [(0, 28, 113.55), (40, 58, 84.6)])
def test_a_carbon_price_turns_the_merit_order(tmp_path, carbon_price, price, tonnes):
    results = FLEET.run(tmp_path, HOURLY + f"market.carbon_price = {carbon_price}", units=UNITS, fuels=FUELS)
    assert results.prices.lmp.tolist() == pytest.approx([price])
    assert results.periods.co2_t.sum() == results.dispatch.co2_t.sum() == pytest.approx(tonnes)


def test_a_sweep_can_vary_the_carbon_price(tmp_path):
    scenario = FLEET.write(tmp_path, HOURLY, units=UNITS, fuels=FUELS)
    results = gridclear.sweep(scenario, {"market.carbon_price": [0, 40]}, serial=True)
    assert results.mean_price.tolist() == pytest.approx([28, 58])


@pytest.mark.parametrize("stages", ["", "[day_ahead]\nhours = 3"])
def test_a_dated_price_holds_from_its_time_and_other_cells_stay(tmp_path, stages):
    fuels = "fuel,price,co2_t,time / Coal,2,0.095, / Gas,4,0.053, / Gas,1,,2026-01-01 02:00"
    results = FLEET.run(tmp_path, HOURLY + "time.periods = 3\n" + stages, units=UNITS, fuels=fuels)
    assert results.prices.lmp.tolist() == pytest.approx([28, 28, 20])
    assert results.periods.co2_t.tolist() == pytest.approx([113.55, 113.55, 84.6])
    if stages:
        assert results["day_ahead/periods"].co2_t.tolist() == pytest.approx([113.55, 113.55, 84.6])


def test_bands_no_load_and_start_fuel_are_costed_and_counted(tmp_path):
    """Fuel costs 3 + 1 + 10 * 0.1 = 5. At 80 MW it burns 50 + 60 * 8 + 20 * 12 = 770, and 200 to start."""
    results = one_bus(80, gen(1, 1, most=100), gen(1, 500)).run(
        tmp_path,
        HOURLY + "time.periods = 2\nmarket.carbon_price = 10\n[day_ahead]\nhours = 2",
        units="unit,fuel,no_load_fuel,start_fuel,start_cost,variable_cost,fuel_price_adder,initial_hours"
        " / G1,Gas,50,200,70,2,1,-9",
        heat_rates="unit,mw,heat_rate / G1,60,8 / G1,10,12",
        fuels="fuel,price,co2_t / Gas,3,0.1",
    )
    assert results.prices.lmp.tolist() == pytest.approx([62, 62])
    for fuel in output(results, "G1", "fuel_used"), ahead(results, "G1", "fuel_used"):
        assert fuel == pytest.approx([970, 770])
    assert results.periods.cost.tolist() == pytest.approx([970 * 5 + 160 + 70, 770 * 5 + 160])
    assert results.periods.co2_t.tolist() == pytest.approx([97, 77]) and balanced(results)


def test_a_start_costs_the_fuel_price_of_its_day(tmp_path):
    results = one_bus(1, gen(1, 1, most=100, least=10), gen(1, 500)).run(
        tmp_path,
        HOURLY + "[day_ahead]\nhours = 1",
        demand=loads(50, 0, 50),
        units="unit,fuel,heat_rate,start_fuel,initial_hours / G1,Gas,1,100,-9",
        fuels="fuel,price,period / Gas,3,1 / Gas,5,3",
    )
    assert output(results, "G1", "start_cost") == pytest.approx([300, 0, 500])


def test_the_carbon_price_is_added_to_cost_curves_and_offers_by_co2_rate(tmp_path):
    results = one_bus(150, gen(1, 20, most=100, square=0.01), gen(1, 1, most=100)).run(
        tmp_path,
        HOURLY + "market.carbon_price = 40",
        units="unit,co2_rate / G1,1 / G2,0.4",
        offers="unit,mw,price / G2,100,30",
    )
    assert output(results, "G2") == pytest.approx([100])
    assert results.prices.lmp.tolist() == pytest.approx([20 + 0.02 * 50 + 40])
    assert results.periods.co2_t.tolist() == pytest.approx([90])


def test_offers_stand_whatever_fuel_costs_and_the_results_say_so(tmp_path):
    results = FLEET.run(tmp_path, HOURLY, units=UNITS, fuels=FUELS, offers="unit,mw,price / G2,100,90")
    assert results.prices.lmp.tolist() == pytest.approx([90])
    assert results.periods.co2_t.sum() == pytest.approx(113.55)
    assert "Offers stand as they are given" in results.summary()


def test_a_stored_period_is_explained_at_the_fuel_price_of_its_time(tmp_path):
    fuels = "fuel,price,period / Coal,2,1 / Gas,4,1 / Gas,5,2"
    results = FLEET.run(tmp_path, HOURLY + "time.periods = 2", units=UNITS, fuels=fuels)
    assert "G2 (bus 1, 50.0 MW at 35.00)" in str(gridclear.explain(results, bus=1, at=2))


@pytest.mark.parametrize(
    ("tables", "expected"),
    [
        ({"units": UNITS.replace("Coal", "Caol")}, ["units.csv, line 2", "'Caol'", "Did you mean 'Coal'?"]),
        ({"units": "unit,heat_rate / G1,10"}, ["units.csv, line 2", "names none"]),
        ({"units": "unit,fuel,no_load_fuel / G1,Coal,5"}, ["line 2", "needs a heat rate"]),
        ({"units": "unit,fuel,start_fuel,cold_start_fuel / G1,Coal,5,9"}, ["line 2", "no cold_after_hours"]),
        ({"fuels": FUELS + " / gas,5,"}, ["fuels.csv, line 4", "line 3 has the same fuel"]),
        ({"fuels": "fuel,price,period / Coal,2,1 / Gas,4,2"}, ["fuels.csv, line 3", "no price at the start"]),
        ({"heat_rates": "unit,mw,heat_rate / G1,50,9"}, ["units.csv, line 2", "Keep one"]),
        ({"heat_rates": "unit,mw,heat_rate / G1,50,9 / G1,50,8"}, ["heat_rates.csv, line 3", "falls"]),
        ({"heat_rates": "unit,mw,heat_rate / G7,50,9"}, ["heat_rates.csv, line 2", "no unit 'G7'"]),
    ],
)
def test_bad_fuel_data_are_refused_by_line(tmp_path, tables, expected):
    with pytest.raises(InputError) as refused:
        FLEET.run(tmp_path, **{"units": UNITS, "fuels": FUELS} | tables)
    assert all(text in str(refused.value) for text in expected), str(refused.value)


def test_files_of_the_new_names_that_serve_another_purpose_are_left_alone(tmp_path):
    scenario = FLEET.write(tmp_path)
    (tmp_path / "fuels.csv").write_text("unit,fuel\nG1,Coal\n")
    (tmp_path / "branches.csv").write_text("from_bus,to_bus,reactance\n1,2,0.1\n")
    results = gridclear.run(scenario)
    assert np.allclose(results.prices.lmp, 1)
    for name in "fuels", "branches":
        assert f"{name}.csv is beside the scenario, and is not read" in results.summary()


def test_the_units_table_puts_units_in_and_out_of_service(tmp_path):
    market = one_bus(50, gen(1, 10), gen(1, 20, status=0), gen(1, 15, status=0), gen(1, 30))
    results = market.run(tmp_path, units="unit,in_service,fuel / G1,0, / G2,1, / G3,,Gas")
    assert results.dispatch.mw.tolist() == [0, 50, 0, 0] and "G3 out of service" in results.summary()
