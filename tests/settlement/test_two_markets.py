"""Settlement rules, rights, strategies and measures with a day-ahead market or storage, on paper."""

import numpy as np
import pytest
from pytest import approx

import gridclear
from gridclear.plugin import Variable
from support.markets import (
    Market,
    ahead,
    ahead_prices,
    balanced,
    bus,
    event,
    extension,
    gen,
    line,
    loads,
    one_bus,
    output,
    paid,
    triangle,
    violations,
)

HOURLY = "time.dispatch_minutes = 60\n"
AHEAD = HOURLY + "[day_ahead]\n"
STORE = "unit,bus,kind,max_mw,energy_mwh,initial_mwh,charge_efficiency / S,1,storage,"
PEAK = {"units": STORE + "30,40,0,0.8", "demand": loads(50, 140)}


def under(rule):
    return {"market.settlement": rule}


def profit(results, unit):
    return results.profits.query("unit == @unit").profit.sum()


def export_limit(*more):
    """60 MW can reach the load from G1, at 10. Beside the load, G2 has 50 MW at 30."""
    gens = [gen(1, 10, most=80), gen(2, 30, most=50), *more]
    return Market([bus(1, kind=3), bus(2, 100)], gens, [line(1, 2, 60)])


def measures(path, plugins=(), **variants):
    table = gridclear.compare(path, variants, ac_checks=0, n1_checks=0, plugins=plugins)
    return table.set_index("variant")


def has(row, **expected):
    assert row[list(expected)].to_dict() == approx(expected, abs=1e-4)


@pytest.mark.parametrize("minutes", [15, 60])
@pytest.mark.parametrize(
    ("rule", "first", "demand", "operator"),
    [
        ("nodal", 600, 3500, 1200),
        ("zonal", 2200, 3900, 0),
        ("uniform", 2200, 3900, 0),
        ("pay-as-bid", 600, 2300, 0),
    ],
)
def test_a_start_is_paid_once_under_every_rule(tmp_path, minutes, rule, first, demand, operator):
    toml = f"time = {{dispatch_minutes = {minutes}, periods = {60 // minutes}}}\n[day_ahead]"
    results = export_limit().run(tmp_path, toml, under(rule), units="unit,start_cost / G2,500")
    # At one price of 30, G1 is paid for its 60 MW, and its margin of 20 on the 20 MW that the line stops.
    assert [paid(results, each) for each in ("G1", "G2", "demand:2", "operator")] == approx(
        [first, 1700, -demand, operator], abs=1e-6
    )
    assert paid(results, "G2", "make_whole") == approx(500)


@pytest.mark.parametrize(("rule", "unsold_mw"), [("zonal", 10), ("uniform", 30)])
def test_a_unit_that_is_constrained_off_is_hedged_like_one_that_runs(tmp_path, rule, unsold_mw):
    tables = {"demand": loads(140), "demand_forecast": loads(100)}
    results = export_limit(gen(2, 70)).run(tmp_path, AHEAD, under(rule), **tables)
    assert results["day_ahead/prices"].settled_price.tolist() == approx([30, 30])
    assert results.prices.settled_price.tolist() == approx([70, 70])
    # G1 has sold its 80 MW at 30, so the later price of 70 brings it nothing.
    assert profit(results, "G1") == approx(80 * 20)
    # G2 has sold the 40 MW of its schedule, or in a pool the 20 of its unconstrained one.
    assert profit(results, "G2") == approx(unsold_mw * 40)
    assert balanced(results)


def test_a_side_payment_counts_toward_the_guarantee(tmp_path):
    market = export_limit()
    results = market.run(
        tmp_path, AHEAD, under("uniform"), units="unit,start_cost / G1,1700", demand=loads(100)
    )
    assert paid(results, "G1", "constrained_off") == approx(400)
    assert paid(results, "G1", "make_whole") == approx(1700 - 80 * 20)


def test_rights_are_paid_from_the_day_ahead_rent_whatever_real_time_brings(tmp_path):
    tables = {
        "rights": "holder,source,sink,mw / Town,1,3,90",
        "demand": loads(60),
        "demand_forecast": loads(150),
    }
    results = triangle().run(tmp_path, AHEAD, **tables)
    assert results.prices.lmp.tolist() == approx([10] * 3)
    assert paid(results, "Town") == approx(90 * 40)
    assert results.adequacy[["rent", "shortfall"]].values.tolist() == [approx([4800, 0])]
    assert paid(results, "operator") == approx(1200)


def test_an_extension_sells_day_ahead(tmp_path):
    imports = extension(Variable("imports", cost=5, max=30, bus=1))
    tables = {"demand": loads(140), "demand_forecast": loads(100)}
    market = one_bus(1, gen(1, 20, most=100), gen(1, 70))
    results = market.run(tmp_path, AHEAD + "[extensions.added]", plugins=[imports], **tables)
    assert paid(results, "extensions") == approx(30 * 20)
    assert paid(results, "operator") == approx(0, abs=1e-6)


@pytest.mark.parametrize("planner", ["rules.lp.lookahead = 2", "[day_ahead]"])
@pytest.mark.parametrize(
    ("rule", "store", "demand"),
    [("nodal", 900, 7500), ("zonal", 900, 7500), ("uniform", 900, 7500), ("pay-as-bid", 0, 2600)],
)
def test_a_planned_store_earns_the_spread_and_no_side_payment(tmp_path, planner, rule, store, demand):
    market = one_bus(1, gen(1, 10, most=100), gen(1, 50))
    results = market.run(tmp_path, HOURLY + planner, under(rule), **PEAK)
    assert output(results, "S") == approx([-30, 24])
    assert [paid(results, each) for each in ("S", "demand:1", "operator")] == approx(
        [store, -demand, 0], abs=1e-4
    )


def test_a_store_leaves_its_schedule_only_as_far_as_it_must(tmp_path):
    tables = {"demand": loads(110, 110), "demand_forecast": loads(90, 90)}
    results = one_bus(1, gen(1, 10, most=100)).run(tmp_path, AHEAD, units=STORE + "30,40,20,0.9", **tables)
    assert output(results, "S") == approx([10, 10])
    assert violations(results) == []


def test_a_fast_unit_is_called_to_keep_a_constraint(tmp_path):
    market = one_bus(1, gen(1, 10, most=100), gen(1, 80, most=50, least=10))
    tables = {"demand": loads(70), "demand_forecast": loads(40), "units": "unit,commit / G2,fast"}
    results = market.run(
        tmp_path, AHEAD, constraints="constraint,element,max,breach_price / co2,G1,50,500", **tables
    )
    assert output(results, "G2") == approx([20])


def test_a_fast_unit_is_called_in_place_of_a_dearer_variable(tmp_path):
    market = one_bus(1, gen(1, 10, most=100), gen(1, 80, most=50, least=10))
    tables = {"demand": loads(130), "demand_forecast": loads(40), "units": "unit,commit / G2,fast"}
    imports = extension(Variable("imports", cost=300, bus=1))
    results = market.run(tmp_path, AHEAD + "[extensions.added]", plugins=[imports], **tables)
    assert output(results, "G2") == approx([30])


def test_responsive_demand_bids_its_mean_forecast_day_ahead(tmp_path):
    toml = "time.dispatch_minutes = 30\ndemand_response = {reference_price = 40, share = 0.1}\n[day_ahead]"
    results = one_bus(1, gen(1, 20)).run(
        tmp_path, toml, demand=loads(300, 300), demand_forecast=loads(100, 200)
    )
    assert ahead(results, "G1") + ahead(results, "response:1") == approx([150, -15])


def test_a_mark_up_follows_the_offers_table_through_the_day(tmp_path):
    tables = {"offers": "unit,period,mw,price / G1,1,100,20 / G1,2,100,40", "demand": loads(50, 50)}
    results = one_bus(1, gen(1, 20)).run(
        tmp_path, AHEAD + "[strategies.G1]\nname = 'markup'\nshare = 0.5", **tables
    )
    assert ahead_prices(results) == results.prices.lmp.tolist() == approx([30, 60])
    assert profit(results, "G1") == approx(50 * (10 + 20))


def test_a_share_of_each_hours_wind_is_withheld(tmp_path):
    market, toml = (
        one_bus(100, gen(1, 0, most=200), gen(1, 30)),
        "[strategies.G1]\nname = 'withhold'\nshare = 0.5",
    )
    results = market.run(
        tmp_path, "time.periods = 2\n" + AHEAD + toml, availability="period,G1 / 1,40 / 2,120"
    )
    assert ahead(results, "G1") == output(results, "G1") == approx([20, 60])


def test_an_owner_is_made_whole_at_its_offers(tmp_path):
    market, toml = (
        one_bus(80, gen(1, 20, most=100, least=50)),
        "[strategies.G1]\nname = 'markup'\nshare = 0.5",
    )
    results = market.run(tmp_path, AHEAD + toml, units="unit,start_cost / G1,1000")
    assert (paid(results, "G1", "make_whole"), profit(results, "G1")) == approx((1000, 800))


def test_a_monopolist_that_has_sold_ahead_withholds_less(tmp_path):
    """Against 100 - MW at a cost of 10 it sells 45 MW. With those sold, it sells half of the 45 left."""
    market = one_bus(0, gen(1, 10, 100), gen(1, 100, 0, -100, square=0.5))
    results = market.run(tmp_path, "time.periods = 2\n" + AHEAD + "[strategies.G1]\nname = 'best-response'")
    assert ahead(results, "G1") == approx([45, 45], abs=0.1)
    assert output(results, "G1") == approx([45, 67.5], abs=0.1)


def test_a_best_response_knows_that_a_store_saves_its_energy(tmp_path):
    """The store waits for the second hour, so G1 is alone in the first, and asks all that it can."""
    market, toml = one_bus(1, gen(1, 10, most=100), gen(1, 500)), "rules.lp.lookahead = 2\n"
    toml += "[strategies.G1]\nname = 'best-response'\nvary = 'markup'"
    results = market.run(tmp_path, HOURLY + toml, units=STORE + "30,30,30,1", demand=loads(20, 200))
    assert results.prices.lmp[0] == approx(20)


def test_measures_of_fixed_and_relaxed_pricing(tmp_path):
    path = one_bus(80, gen(1, 20, most=100, least=50)).write(
        tmp_path, AHEAD, units="unit,start_cost / G1,1000"
    )
    table = measures(path, fixed={}, relaxed={"rules.commitment.pricing": "relaxed"}, bid=under("pay-as-bid"))
    for variant in table.index:
        has(
            table.loc[variant],
            production_cost=2600,
            consumer_payment=2600,
            generator_rent=0,
            operator_surplus=0,
        )
    # It would rather stay off at 20. At 30 it breaks even at 100 MW, and has sold only 80.
    has(table.loc["fixed"], side_payments=1000, day_ahead_price=20, day_ahead_lost_opportunity=1000)
    has(table.loc["relaxed"], side_payments=200, day_ahead_price=30, day_ahead_lost_opportunity=200)
    has(table.loc["relaxed"], mean_price=20, lost_opportunity_cost=0)
    assert table.loc["bid", ["day_ahead_price", "day_ahead_lost_opportunity"]].isna().all()


def test_measures_count_both_markets_rent_and_a_store_as_a_generator(tmp_path):
    path = triangle().write(tmp_path, AHEAD, rights="holder,source,sink,mw / Town,1,3,90")
    row = measures(path, a={}, b=under("zonal")).loc["a"]
    has(row, congestion_rent=4800, operator_surplus=1200, other_payments=3600, side_payments=0)
    path = one_bus(1, gen(1, 10, most=100), gen(1, 50)).write(tmp_path / "store", AHEAD, **PEAK)
    table = measures(path, ahead={}, looking={"day_ahead.rule": "", "rules.lp.lookahead": 2})
    for variant in table.index:
        has(table.loc[variant], production_cost=2600, consumer_payment=7500, generator_rent=4900)
        has(table.loc[variant], lost_opportunity_cost=0, side_payments=0)


SWITCHED = "unit,min_mw,start_cost,initial_mw,ramp_up / G1,10,100,80,0.5"
FAILURES = {
    "derating": (event(3600, 'derate = {unit = "G1", mw = 10}'), {}, [80, 10, 10, 10]),
    "recovery": (event(3600, 'trip = "G1"') + event(7200, 'restore = "G1"'), {}, [80, 0, 40, 70]),
    "weather": (
        "",
        {"availability": "period,G1 / 1,100 / 2,10 / 3,10 / 4,10"}
        | {"availability_forecast": "period,G1 / 1,100 / 2,100 / 3,100 / 4,100"},
        [80, 10, 10, 10],
    ),
}


@pytest.mark.parametrize(("events", "tables", "mw"), FAILURES.values(), ids=FAILURES)
def test_a_unit_buys_back_what_it_fails_to_deliver_at_its_own_cost(tmp_path, events, tables, mw):
    market = one_bus(1, gen(1, 20, most=100), gen(1, 200, most=100))
    results = market.run(tmp_path, AHEAD + events, units=SWITCHED, demand=loads(*[80] * 4), **tables)
    assert output(results, "G1") == approx(mw)
    assert paid(results, "G1", "make_whole") == 0
    restart_cost = 100 * (0 in mw)
    assert profit(results, "G1") == approx((20 - 200) * (4 * 80 - sum(mw)) - restart_cost)


def test_a_trip_does_not_raise_the_guarantee(tmp_path):
    """The start is repaid by the second hour's schedule, which the unit then fails."""
    market = one_bus(1, gen(1, 20, most=100), gen(1, 200, most=100))
    tables = {"units": "unit,start_cost / G1,1000", "demand": loads(80, 120)}
    results = market.run(tmp_path, AHEAD + event(3600, 'trip = "G1"'), **tables)
    assert ahead_prices(results) == approx([20, 200])
    assert paid(results, "G1", "make_whole") == 0


def cheap_and_dear():
    return one_bus(1, gen(1, 20, most=100), gen(1, 200, most=100))


def test_a_unit_buys_back_the_reserve_that_it_loses(tmp_path):
    products = "".join(f"rules.{rule}.reserves.spin.mw = 20\n" for rule in ("lp", "commitment"))
    toml = products + AHEAD + event(3600, 'derate = {unit = "G1", mw = 80}')
    results = one_bus(1, gen(1, 20, most=100)).run(
        tmp_path, toml, units="unit,start_cost,initial_mw / G1,100,80", demand=loads(80, 80)
    )
    assert ahead(results, "G1", "reserve_up") == approx([20, 20])
    assert results.violations.kind.tolist() == ["reserve_shortage"]
    assert paid(results, "G1", "make_whole") == 0


def test_a_failure_between_dispatches_is_a_failure(tmp_path):
    events = event(600, 'derate = {unit = "G1", mw = 10}') + event(1200, 'restore = "G1"')
    tables = {"units": SWITCHED, "demand": loads(120), "demand_forecast": loads(80)}
    results = cheap_and_dear().run(tmp_path, AHEAD + events, **tables)
    assert paid(results, "G1") < 0
    assert paid(results, "G1", "make_whole") == 0


@pytest.mark.parametrize(("mw", "owed"), [(90, 900), (89, 890), (45, 450), (0, 0)])
def test_a_start_is_guaranteed_in_the_share_that_is_delivered(tmp_path, mw, owed):
    toml = "time.dispatch_minutes = 30\ntime.trading_minutes = 60\n[day_ahead]\n"
    tables = {"units": "unit,start_cost / G1,900", "demand": loads(90, 90)}
    tables |= {
        "availability": f"period,G1 / 1,{mw} / 2,{mw}",
        "availability_forecast": "period,G1 / 1,100 / 2,100",
    }
    assert paid(cheap_and_dear().run(tmp_path, toml, **tables), "G1", "make_whole") == approx(owed)


@pytest.mark.parametrize(
    ("trip", "owed"), [(None, 300), (0, 0), (1800, 0), (3600, 0), (3900, 300), (5400, 300)]
)
def test_a_stop_is_paid_only_if_the_unit_makes_it(tmp_path, trip, owed):
    events = event(trip, 'trip = "G1"') if trip is not None else ""
    tables = {"units": "unit,min_mw,stop_cost,initial_mw / G1,50,300,80", "demand": loads(80, 80, 10, 10)}
    results = cheap_and_dear().run(tmp_path, "time.dispatch_minutes = 30\n[day_ahead]\n" + events, **tables)
    assert paid(results, "G1", "make_whole") == approx(owed)


@pytest.mark.parametrize("rule", ["nodal", "pay-as-bid"])
def test_a_restart_after_a_trip_is_not_guaranteed(tmp_path, rule):
    events = event(3600, 'trip = "G1"') + event(7200, 'restore = "G1"')
    tables = {"units": "unit,start_cost,initial_mw / G1,900,80", "demand": loads(80, 80, 80)}
    results = cheap_and_dear().run(tmp_path, AHEAD + events, under(rule), **tables)
    assert output(results, "G1", "start_cost") == approx([0, 0, 900])
    assert paid(results, "G1", "make_whole") == 0


@pytest.mark.parametrize("trading_minutes", [5, 30, 60])
@pytest.mark.parametrize("at", [0, 300, 1800, 3300])
@pytest.mark.parametrize("action", ['trip = "G1"', 'derate = {unit = "G1", mw = 79}'])
def test_no_failure_has_a_start_paid_more_than_once(tmp_path, trading_minutes, at, action):
    toml = f"time = {{periods = 12, trading_minutes = {trading_minutes}}}\n[day_ahead]\n" + event(at, action)
    results = cheap_and_dear().run(tmp_path, toml, units="unit,start_cost / G1,900", demand=loads(80))
    owed = paid(results, "G1", "make_whole")
    assert owed == approx(900) if at >= 60 * trading_minutes else owed < 900


def test_a_restart_within_the_interval_of_a_start_is_not_paid(tmp_path):
    toml = "time.periods = 12\n[day_ahead]\n" + event(1800, 'trip = "G1"') + event(3000, 'restore = "G1"')
    results = cheap_and_dear().run(tmp_path, toml, units="unit,start_cost / G1,900", demand=loads(80))
    assert results.dispatch.start_cost.sum() == approx(1800)
    assert paid(results, "G1", "make_whole") == approx(900)


def test_under_pay_as_bid_a_start_before_a_trip_is_paid(tmp_path):
    toml, units = "time.periods = 12\n[day_ahead]\n" + event(1200, 'trip = "G1"'), "unit,start_cost / G1,900"
    results = cheap_and_dear().run(tmp_path, toml, under("pay-as-bid"), units=units, demand=loads(80))
    assert paid(results, "G1", "make_whole") == approx(900)


@pytest.mark.parametrize("later", ["10,20", "100,500"])
def test_a_unit_that_takes_back_its_offer_is_not_made_whole_for_it(tmp_path, later):
    tables = {"units": SWITCHED, "demand": loads(80, 80)}
    tables["offers"] = f"unit,period,mw,price / G1,1,100,20 / G1,2,{later}"
    toml = "time = {dispatch_minutes = 30, trading_minutes = 30}\n[day_ahead]"
    results = cheap_and_dear().run(tmp_path, toml, **tables)
    assert results.prices.lmp.tolist() == approx([20, 200])
    assert paid(results, "G1", "make_whole") == 0


def test_a_store_that_bids_high_does_not_pay_consumers_to_consume(tmp_path):
    tables = {"units": STORE + "30,40,0,1", "offers": "unit,mw,price / S,-30,100", "demand": loads(20)}
    results = one_bus(1, gen(1, 10)).run(tmp_path, HOURLY, under("pay-as-bid"), **tables)
    assert [paid(results, each) for each in ("S", "demand:1", "operator")] == approx([-3000, -200, 2700])


def test_fixed_demand_makes_up_for_a_store_beside_a_bidding_load(tmp_path):
    """The store takes 20 MW at 0 $/MWh, for the dear hour, and the load bids a cent above the mean."""
    units = "unit,bus,kind,max_mw,min_mw,energy_mwh / S,1,storage,20,-20,100 / L,1,load,80,,"
    offers = "unit,mw,price,period / G1,200,10,1 / S,-20,0,1 / S,20,15,1 / L,80,10.01,1 / G1,200,50,2"
    tables = {"units": units, "offers": offers, "demand": loads(80, 80)}
    overrides = under("pay-as-bid") | {"real_time.stores": "schedule"}
    results = one_bus(1, gen(1, 10)).run(tmp_path, AHEAD, overrides, **tables)
    assert output(results, "S") == approx([-20, 20]) and paid(results, "operator") == approx(0.8)


def test_the_day_ahead_market_does_not_know_the_error_of_real_time(tmp_path):
    results = one_bus(100, gen(1, 10)).run(tmp_path, "time.periods = 96\nforecast.error = 0.05\n" + AHEAD)
    errors = np.array([ahead(results, "G1"), output(results, "G1")]) - 100
    assert errors.std(axis=1) == approx([5, 5], abs=1.2)
    assert abs(np.corrcoef(errors)[0, 1]) < 0.3


@pytest.mark.parametrize("lookahead", [1, 4])
@pytest.mark.parametrize(
    ("spare_mw", "mw"), [(0, [60, 60, 60, 60, 45, 30, 0]), (50, [60, 60, 50, 35, 0, 0, 0])]
)
def test_a_unit_stops_late_only_to_keep_load_supplied(tmp_path, lookahead, spare_mw, mw):
    market = one_bus(1, gen(1, 20, most=100), gen(1, 50, most=100), gen(1, 90, most=spare_mw))
    tables = {"units": "unit,min_mw,start_cost,ramp_down / G2,20,500,1"}
    tables["demand"] = loads(*[80] * 4, *[160] * 4, *[80] * 4)
    toml = f"time.dispatch_minutes = 15\nrules.lp.lookahead = {lookahead}\n[day_ahead]"
    results = market.run(tmp_path, toml, **tables)
    assert output(results, "G2")[4:11] == approx(mw)
    assert results.violations.empty
    # Seen ahead, one more MW in the last period keeps G2 one higher in the next two, in G1's place.
    last = [90, 90] if spare_mw else [50, 50 + 2 * (50 - 20) * (lookahead > 1)]
    assert results.prices.lmp[4:8].tolist() == approx([50, 50, *last])


@pytest.mark.parametrize("vary", ["quantity", "capacity"])
@pytest.mark.parametrize("demand", [80, 77.7])
def test_a_best_response_gets_its_price_day_ahead_too(tmp_path, vary, demand):
    """It sells a hair less than the demand, so that its rival sets the price."""
    toml = f"time.periods = 1\n{AHEAD}[strategies.G1]\nname = 'best-response'\nvary = '{vary}'"
    results = one_bus(demand, gen(1, 20, most=100), gen(1, 100, most=100)).run(tmp_path, toml)
    assert ahead_prices(results) == results.prices.lmp.tolist() == approx([100])
    assert profit(results, "G1") == approx(80 * demand, abs=0.1)


def test_explain_gives_the_day_ahead_price_of_the_interval(tmp_path):
    tables = {"demand": loads(50, 50, 50, 50), "demand_forecast": loads(50, 50, 100, 100)}
    results = export_limit().run(tmp_path, "time.dispatch_minutes = 30\n[day_ahead]", **tables)
    explanation = gridclear.explain(results, 2, 4)
    assert explanation.lmp == approx(10)
    assert "day-ahead price was 30.00: +10.00 energy, +20.00 congestion." in str(explanation)
