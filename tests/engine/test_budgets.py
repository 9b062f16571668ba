import numpy as np
import pytest
from scipy.optimize import linprog

import gridclear
from gridclear.errors import InputError
from support.markets import (
    Market,
    ahead,
    balanced,
    bus,
    gen,
    line,
    loads,
    one_bus,
    output,
    triangle,
    violations,
)

HYDRO = one_bus(1, gen(1, 0, most=100), gen(1, 20, most=200), gen(1, 100))
HOURLY = "time.dispatch_minutes = 60\n"
WINDOWS = {
    "daily": "[day_ahead]\n",
    "with look-ahead": "[day_ahead]\nlookahead_hours = 12\n",
    "intraday too": "[day_ahead]\n[stages.intraday]\nevery_minutes = 240\nhorizon_hours = 6\n",
    "lp ahead": '[day_ahead]\nrule = "lp"\n',
    "real time alone": "",
    "real time looking ahead": "rules.lp.lookahead = 3\n",
}
TWO_DAYS = loads(*[150] * 24, *[250] * 24)


def budget(limit, per="run", element="G1", side="max", more=""):
    return f"constraint,element,{side},per,breach_price / water,{element},{limit},{per},{more}"


def cost(results):
    return results.manifest["summary"]["cost"]


@pytest.mark.parametrize("windows", WINDOWS.values(), ids=WINDOWS)
def test_water_is_kept_for_the_day_that_needs_it(tmp_path, windows):
    results = HYDRO.run(tmp_path, HOURLY + windows, demand=TWO_DAYS, constraints=budget(1000))
    mw = output(results, "G1")
    assert [sum(mw[:24]), sum(mw[24:])] == pytest.approx([0, 1000], abs=1e-4)
    assert cost(results) == pytest.approx(188_000) and balanced(results) and violations(results) == []
    assert results.prices.lmp.tolist() == pytest.approx([20] * 24 + [100] * 24)
    assert results.constraints.shadow_price.tolist() == pytest.approx([100] * 48)
    assert results.constraints.level.iloc[-1] == pytest.approx(1000)


def test_five_minute_dispatch_follows_the_hourly_plan(tmp_path):
    demand = loads(*[150] * 24, *[250] * 24, step=12)
    results = HYDRO.run(tmp_path, WINDOWS["daily"], demand=demand, constraints=budget(1000))
    assert output(results, "G1") == pytest.approx(np.repeat(ahead(results, "G1"), 12), abs=1e-4)
    assert results["day_ahead/constraints"].shadow_price.tolist() == pytest.approx([100] * 48)
    assert cost(results) == pytest.approx(188_000)


def test_water_answers_a_surprise_and_sets_the_price_at_its_worth(tmp_path):
    """Each day is forecast to need 1,200 MWh above the 200 MW at 20, and the budget covers just that."""
    market = one_bus(1, gen(1, 0, most=100), gen(1, 20, most=200), gen(1, 100, most=60), gen(1, 900))
    actual = [250] * 48
    actual[10] = 340
    results = market.run(
        tmp_path,
        HOURLY + WINDOWS["daily"],
        demand=loads(*actual),
        demand_forecast=loads(*[250] * 48),
        constraints=budget(2000),
    )
    assert max(output(results, "G4")) == 0 and sum(output(results, "G1")) == pytest.approx(2000)
    assert results.prices.lmp.tolist() == pytest.approx([100] * 48)


@pytest.mark.parametrize(
    ("per", "start", "days"),
    [
        ("day", "2026-03-28", [1, 1, 1]),
        ("week", "2026-01-01", [7, 2]),
        ("month", "2026-01-30", [2, 3]),
        ("year", "2025-12-31", [1, 2]),
    ],
)
def test_each_span_of_the_local_calendar_has_its_own_limit(tmp_path, per, start, days):
    hours = 24 * sum(days) - (per == "day")  # the clocks go forward
    toml = HOURLY + f'time.start = {start}\ntime.zone = "Europe/Berlin"\ntime.periods = {hours}\n'
    results = HYDRO.run(tmp_path, toml, demand=loads(150), constraints=budget(500, per))
    hydro = results.dispatch.query("unit == 'G1'")
    by_day = hydro.groupby(hydro.time.dt.date).mw.sum().to_numpy()
    assert np.add.reduceat(by_day, np.cumsum([0, *days[:-1]])) == pytest.approx([500] * len(days))
    assert ("whole limit" in results.summary()) == (per != "day")


def test_a_dated_limit_holds_from_its_span(tmp_path):
    table = "constraint,element,max,per,time / water,G1,500,day, / water,,200,,2026-01-02"
    results = HYDRO.run(tmp_path, HOURLY + WINDOWS["daily"], demand=TWO_DAYS, constraints=table)
    assert np.reshape(output(results, "G1"), (2, 24)).sum(axis=1) == pytest.approx([500, 200])


FUELLED = {
    "units": "unit,fuel,heat_rate,no_load_fuel / G1,Coal,10,20 / G2,Gas,7,",
    "fuels": "fuel,price,co2_t / Coal,2,0.095 / Gas,4,0.053",
}


@pytest.mark.parametrize("windows", ["daily", "real time alone"])
def test_an_emissions_budget_is_priced_at_the_switch_from_coal_to_gas(tmp_path, windows):
    """Coal runs throughout. Each MWh that moves to gas costs 8 and saves 0.95 - 0.371 tonnes."""
    market = one_bus(150, gen(1, 1, most=100), gen(1, 1, most=100))
    toml = HOURLY + "time.periods = 48\n" + WINDOWS[windows]
    results = market.run(tmp_path, toml, constraints=budget(4800, element="co2"), **FUELLED)
    assert results.periods.co2_t.sum() == pytest.approx(4800) and violations(results) == []
    assert results.constraints.shadow_price.tolist() == pytest.approx([8 / 0.579] * 48, rel=1e-4)
    assert results.prices.lmp.tolist() == pytest.approx([28 + 0.371 * 8 / 0.579] * 48, rel=1e-4)


def test_a_take_or_pay_minimum_is_burnt_and_has_a_negative_worth(tmp_path):
    market = one_bus(150, gen(1, 1, most=100), gen(1, 1, most=100))
    table = budget(7 * 70 * 48, element="Fuel: gas", side="min")
    results = market.run(tmp_path, HOURLY + "time.periods = 48\n[day_ahead]", constraints=table, **FUELLED)
    assert sum(output(results, "G2", "fuel_used")) == pytest.approx(7 * 70 * 48) and violations(results) == []
    assert results.constraints.shadow_price.tolist() == pytest.approx([-8 / 7] * 48, rel=1e-4)


def test_a_budget_on_a_branch_is_congestion(tmp_path):
    """G1 puts 2/3 of each MW on 1-3, and G2 1/3, so 60 MW more of G1 cost 20 MW of it and save 20 each."""
    results = triangle(limit=0).run(
        tmp_path, HOURLY + "time.periods = 4", constraints=budget(320, element="1-3")
    )
    assert results.flows.query("branch == 2").mw.sum() == pytest.approx(320)
    assert results.prices.lmp.tolist() == pytest.approx([10, 30, 50] * 4)
    assert "the budget water" in str(gridclear.explain(results, bus=3, at=2))


def test_a_breach_price_caps_the_worth_and_the_breach_is_named(tmp_path):
    results = HYDRO.run(
        tmp_path, HOURLY + WINDOWS["daily"], demand=TWO_DAYS, constraints=budget(1000, more=60)
    )
    assert sum(output(results, "G1")) == pytest.approx(1200)
    breaches = results.violations.query("kind == 'constraint' and element == 'water'")
    assert breaches.amount.sum() == pytest.approx(200)
    assert results.prices.lmp.tolist() == pytest.approx([20] * 24 + [60] * 24)


def test_a_stored_price_is_explained_by_the_budget(tmp_path):
    market = one_bus(1, gen(1, 0, most=100), gen(1, 20, most=200), gen(1, 100))
    results = market.run(tmp_path, HOURLY + WINDOWS["daily"], demand=TWO_DAYS, constraints=budget(1000))
    text = str(gridclear.explain(results, bus=1, at=30))
    assert "water" in text and "G1 (bus 1, 41.7 MW" in text and "differs" not in text


def random_month(seed, days):
    random = np.random.default_rng(seed)
    hour = np.arange(24 * days)
    weather = np.repeat(random.uniform(0.7, 1.2, days), 24)
    demand = (400 + 150 * np.sin(2 * np.pi * hour / 24) + random.normal(0, 20, len(hour))) * weather
    prices = np.sort(random.uniform(10, 200, 6)).round(1)
    return demand.round(1), prices, random


def one_plan(demand, prices, most_mwh=None, reservoir=None):
    """The least cost of all hours at once. Columns are by hour: thermal units, hydro, spill and level."""
    hours, width = len(demand), len(prices) + 3
    eye, pick = np.eye(hours), np.eye(width)
    equal, sides = [np.kron(eye, pick[:-2].sum(axis=0))], [demand]
    inflow, capacity, initial, kept = reservoir or (np.zeros(hours), most_mwh, most_mwh, 1)
    equal.append(np.kron(eye, pick[-3:].sum(axis=0)) - kept * np.kron(np.eye(hours, k=-1), pick[-1]))
    sides.append(inflow + kept * initial * eye[0])
    bounds = [*[(0, 150)] * len(prices), (0, 200), (0, None), (0, capacity)] * hours
    bounds[-1] = (initial if reservoir else 0, capacity)
    costs = np.tile([*prices, 0, 0, 0], hours)
    return linprog(costs, A_eq=np.vstack(equal), b_eq=np.concatenate(sides), bounds=bounds).fun


def fleet(prices):
    return one_bus(1, gen(1, 0, most=200), *(gen(1, price, most=150) for price in prices))


@pytest.mark.parametrize(("seed", "days"), [(0, 31), (1, 5), (2, 9)])
def test_daily_windows_cost_what_one_plan_for_the_month_does(tmp_path, seed, days):
    demand, prices, _ = random_month(seed, days)
    results = fleet(prices).run(
        tmp_path, HOURLY + WINDOWS["daily"], demand=loads(*demand), constraints=budget(1500 * days, "month")
    )
    assert sum(output(results, "G1")) <= 1500 * days + 1e-4 and violations(results) == []
    assert cost(results) == pytest.approx(one_plan(demand, prices, most_mwh=1500 * days), rel=0.002)


@pytest.mark.parametrize("windows", ["daily", "with look-ahead", "intraday too", "real time alone"])
@pytest.mark.parametrize(("seed", "capacity", "loss"), [(3, 20_000, 0), (4, 1500, 0.001)])
def test_a_reservoir_under_windows_costs_what_one_plan_does(tmp_path, windows, seed, capacity, loss):
    demand, prices, random = random_month(seed, 6)
    inflow = np.repeat(random.choice([10, 40, 260], 6, p=[0.4, 0.4, 0.2]), 24)
    results = fleet(prices).run(
        tmp_path,
        HOURLY + WINDOWS[windows],
        demand=loads(*demand),
        units="unit,kind,min_mw,energy_mwh,initial_mwh,standing_loss"
        f" / G1,storage,0,{capacity},{capacity / 2},{loss}",
        inflows=loads(*inflow).replace("total", "G1"),
    )
    best = one_plan(demand, prices, reservoir=(inflow, capacity, capacity / 2, 1 - loss))
    assert best * (1 - 1e-6) <= cost(results) <= best * 1.01
    mw, spill, level = (np.array(output(results, "G1", name)) for name in ("mw", "spill_mw", "stored_mwh"))
    assert level == pytest.approx(
        np.append(capacity / 2, level[:-1]) * (1 - loss) + inflow - mw - spill, abs=1e-5
    )
    assert violations(results) == [] and level[-1] >= capacity / 2 - 1e-2


def test_a_full_reservoir_spills_what_it_cannot_sell_and_its_water_is_then_free(tmp_path):
    results = HYDRO.run(
        tmp_path,
        HOURLY + "time.periods = 3\n[day_ahead]\nhours = 3",
        demand=loads(60),
        units="unit,kind,min_mw,energy_mwh,initial_mwh / G1,storage,0,50,50",
        inflows="period,G1 / 1,90",
    )
    assert output(results, "G1", "spill_mw") == ahead(results, "G1", "spill_mw") == pytest.approx([30] * 3)
    assert results.prices.lmp.tolist() == pytest.approx([0] * 3, abs=1e-5)


def test_a_budget_that_minimum_outputs_cannot_keep_is_refused_or_named(tmp_path):
    market = one_bus(150, gen(1, 0, most=100, least=50), gen(1, 20))
    toml = HOURLY + "time.periods = 24\n"
    with pytest.raises(
        InputError, match=r"constraints.csv, line 2: minimum outputs alone, above all of G1, use 1,200"
    ):
        market.run(tmp_path, toml, constraints=budget(1000))
    results = market.run(tmp_path, toml, constraints=budget(1000), availability="period,G1 / 1,90")
    assert {kind for kind, _, _ in violations(results)} == {"min_output"}
    assert sum(output(results, "G1")) == pytest.approx(1000)


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        (budget(5, "fortnight"), "line 2: per is 'fortnight'"),
        (budget(5, "hour", "co2"), "line 2: only a budget can count CO2"),
        (budget(5, element="co2"), "line 2: no unit emits CO2"),
        (budget(5, element="fuel:Coal"), "line 2: no unit burns the fuel 'Coal'"),
        (
            "constraint,element,max,per,period / w,G1,5,day, / w,,9,,7",
            "line 3: this limit is dated inside a day",
        ),
    ],
)
def test_bad_budgets_are_refused_by_line(tmp_path, table, expected):
    with pytest.raises(InputError, match=expected):
        HYDRO.run(tmp_path, HOURLY, demand=TWO_DAYS, constraints=table)


def test_a_run_cannot_be_split_across_a_budget(tmp_path):
    scenario = HYDRO.write(tmp_path, HOURLY, demand=TWO_DAYS, constraints=budget(1000))
    with pytest.raises(InputError, match="the budget water is shared over more than one piece"):
        gridclear.run(scenario, out=tmp_path / "out", split=2)


@pytest.mark.parametrize("pricing", ["fixed", "relaxed", "convex-hull", "aic"])
def test_a_fuel_budget_counts_starts_and_no_load_under_every_pricing(tmp_path, pricing):
    """Coal is cheapest, and has fuel for one start and then for three hours at full output."""
    market = one_bus(1, gen(1, 1, most=100, least=50), gen(1, 60))
    results = market.run(
        tmp_path,
        HOURLY + f'rules.commitment.pricing = "{pricing}"\n[day_ahead]\nhours = 6',
        demand=loads(*[100] * 6),
        units="unit,fuel,heat_rate,no_load_fuel,start_fuel,initial_hours / G1,Coal,10,100,200,-9",
        fuels="fuel,price / Coal,2",
        constraints=budget(3500, element="fuel:Coal"),
    )
    assert sum(ahead(results, "G1", "fuel_used")) == pytest.approx(3500)
    assert sum(output(results, "G1", "fuel_used")) == pytest.approx(3500) and violations(results) == []
    assert cost(results) == pytest.approx(2 * 3500 + 60 * 300) and balanced(results)


def test_a_reservoir_gives_what_its_final_level_needs_before_load_is_shed(tmp_path):
    results = one_bus(150, gen(1, 0, most=100), gen(1, 20, most=100)).run(
        tmp_path,
        HOURLY + "time.periods = 4",
        units="unit,kind,min_mw,energy_mwh,initial_mwh / G1,storage,0,2000,500",
        inflows="period,G1 / 1,2",
    )
    assert output(results, "G1") == pytest.approx([50] * 4)
    assert violations(results) == [("final_storage", "G1", 4 * 48)]


def test_a_cap_that_forces_shedding_is_spent_on_the_cleanest_unit(tmp_path):
    """Gas alone would emit 0.371 t for each of 4,800 MWh, and any coal would leave less of them served."""
    market = one_bus(150, gen(1, 1, most=100), gen(1, 1, most=100))
    toml, units = HOURLY + "time.periods = 48\n[day_ahead]", "unit,fuel,heat_rate / G1,Coal,10 / G2,Gas,7"
    results = market.run(
        tmp_path, toml, constraints=budget(1484, element="co2"), **FUELLED | {"units": units}
    )
    assert results.manifest["summary"]["unserved_mwh"] == pytest.approx(7200 - 4000, abs=0.1)


@pytest.mark.parametrize("element", ["G1", "1-2"])
def test_water_is_kept_for_a_short_outage_however_coarse_the_blocks(tmp_path, element):
    market = Market(
        [bus(1, kind=3), bus(2, 1)],
        [gen(1, 20, most=300), gen(2, 0, most=100), gen(2, 50, most=150)],
        [line(1, 2)],
    )
    results = market.run(
        tmp_path,
        HOURLY + "time.periods = 72\nlong_term.blocks = 2\n[day_ahead]",
        demand=loads(200),
        constraints=budget(260, element="G2"),
        maintenance=f"element,start,end / {element},2026-01-03 08:00,2026-01-03 13:00",
    )
    assert violations(results) == [] and sum(output(results, "G2")[56:61]) == pytest.approx(260)


@pytest.mark.parametrize("pricing", ["fixed", "convex-hull"])
def test_real_time_keeps_what_a_committed_units_minimum_will_need(tmp_path, pricing):
    hour = np.arange(48)
    results = one_bus(1, gen(1, 20, most=120), gen(1, 1, most=100, least=30), gen(1, 150)).run(
        tmp_path,
        HOURLY + f'rules.commitment.pricing = "{pricing}"\n[day_ahead]',
        demand=loads(*(130 - 50 * np.cos(2 * np.pi * (hour - 2) / 24)).round()),
        units="unit,fuel,heat_rate,no_load_fuel,start_fuel,min_up_hours,commit / G2,Gas,7,50,200,4,fast",
        fuels="fuel,price / Gas,7",
        constraints=budget(3300, "day", "fuel:Gas"),
    )
    assert violations(results) == []
    assert cost(results) == pytest.approx(results["day_ahead/periods"].cost.sum(), rel=1e-6)


def test_a_budget_may_begin_on_a_later_day(tmp_path):
    table = "constraint,element,max,per,time / water,G1,,day, / water,,100,,2026-01-02"
    results = HYDRO.run(tmp_path, HOURLY, demand=TWO_DAYS, constraints=table)
    assert np.reshape(output(results, "G1"), (2, 24)).sum(axis=1) == pytest.approx([2400, 100])
