"""The day-ahead market, against answers worked out on paper and a search of every commitment."""

from itertools import product

import numpy as np
import pytest
from scipy.optimize import linprog

import gridclear
from support.markets import (
    Market,
    ahead,
    ahead_prices,
    balanced,
    bus,
    event,
    gen,
    line,
    link,
    loads,
    one_bus,
    output,
    paid,
    triangle,
    violations,
)
from support.random_units import random_unit, switching_cost, table_of

HOURLY = "time.dispatch_minutes = 60\n"
EXACT = "rules.commitment.gap = 0\n"


def test_commitment_carries_over_between_windows(tmp_path):
    market = one_bus(1, gen(1, 50, most=100, least=40), gen(1, 10, most=100))
    tables = {"units": "unit,min_up_hours / G1,3", "demand": loads(150, 60, 60, 60)}
    results = market.run(tmp_path, HOURLY + "day_ahead.hours = 1", **tables)
    assert ahead(results, "G1") == output(results, "G1") == pytest.approx([50, 40, 40, 0])
    assert ahead_prices(results) == pytest.approx([50, 10, 10, 10])
    assert paid(results, "G1", "make_whole") == pytest.approx(2 * 40 * 40)


@pytest.mark.parametrize("minutes", [5, 60])
@pytest.mark.parametrize(("pricing", "price", "make_whole"), [("fixed", 20, 1000), ("relaxed", 30, 200)])
def test_a_started_unit_has_a_price_and_is_made_whole(tmp_path, minutes, pricing, price, make_whole):
    toml = f"time = {{dispatch_minutes = {minutes}, periods = {60 // minutes}}}\n"
    toml += f"day_ahead.hours = 1\nrules.commitment.pricing = '{pricing}'"
    results = one_bus(80, gen(1, 20, most=100, least=50)).run(
        tmp_path, toml, units="unit,start_cost / G1,1000"
    )
    assert ahead_prices(results) == pytest.approx([price])
    assert paid(results, "G1", "make_whole") == pytest.approx(make_whole)
    assert paid(results, "demand:1") == pytest.approx(-2600)
    assert results.profits.profit.sum() == pytest.approx(0, abs=1e-6)
    assert results.manifest["summary"]["cost"] == results["day_ahead/periods"].cost[0] == pytest.approx(2600)
    assert balanced(results)


def test_a_unit_at_its_minimum_still_sets_the_price(tmp_path):
    results = one_bus(50, gen(1, 20, most=100, least=50)).run(tmp_path, HOURLY + "[day_ahead]")
    assert ahead_prices(results) == pytest.approx([20])


def test_without_demand_the_cheapest_offer_is_the_price(tmp_path):
    results = one_bus(0, gen(1, 30), gen(1, 20)).run(tmp_path, HOURLY + "[day_ahead]")
    assert ahead_prices(results) == results.prices.lmp.tolist() == pytest.approx([20])


def test_the_cases_start_cost_counts(tmp_path):
    dear_start = gen(1, 10, most=100, least=10)
    dear_start[1][1] = 5000
    results = one_bus(50, dear_start, gen(1, 30)).run(tmp_path, HOURLY + "day_ahead.hours = 1")
    assert output(results, "G2") == pytest.approx([50])


def test_departures_are_settled_at_the_real_time_price(tmp_path):
    market = one_bus(100, gen(1, 0, most=80), gen(1, 20, most=50), gen(1, 70))
    tables = {"availability": "period,G1 / 1,40", "availability_forecast": "period,G1 / 1,60"}
    results = market.run(
        tmp_path, HOURLY + "[day_ahead]", **tables, demand=loads(110), demand_forecast=loads(100)
    )
    assert ahead_prices(results) + results.prices.lmp.tolist() == pytest.approx([20, 70])
    amounts = {
        who: (paid(results, who, "day_ahead_energy"), paid(results, who, "energy"))
        for who in ("G1", "G2", "G3", "demand:1")
    }
    assert amounts == {
        "G1": pytest.approx((1200, -1400)),
        "G2": pytest.approx((800, 700)),
        "G3": pytest.approx((0, 1400)),
        "demand:1": pytest.approx((-2000, -700)),
    }


def test_the_day_ahead_market_collects_the_congestion_rent(tmp_path):
    results = triangle().run(tmp_path, "time.periods = 12\nday_ahead.hours = 1")
    assert ahead_prices(results) == pytest.approx([10, 30, 50])
    assert results["day_ahead/flows"].shadow_price.tolist() == pytest.approx([0, 60, 0])
    assert paid(results, "operator", "day_ahead_congestion") == pytest.approx(4800)
    assert paid(results, "operator", "congestion") == pytest.approx(0, abs=1e-6)


def test_a_dc_line_loses_power_day_ahead_too(tmp_path):
    market = Market(
        [bus(1, kind=3), bus(2, 45, kind=3)], [gen(1, 18), gen(2, 90)], links=[link(1, 2, 0, 80, 0, 0.1)]
    )
    results = market.run(tmp_path, HOURLY + "[day_ahead]")
    assert ahead(results, "G1") + ahead_prices(results) == pytest.approx([50, 18, 20])
    assert results["day_ahead/violations"].empty


def test_equal_offers_share_day_ahead(tmp_path):
    results = one_bus(200, gen(1, 25, most=100), gen(1, 25, most=300)).run(tmp_path, HOURLY + "[day_ahead]")
    assert results["day_ahead/dispatch"].mw.tolist() == pytest.approx([50, 150])


def test_quadratic_costs_meet_at_one_marginal_cost(tmp_path):
    gens = (
        gen(1, 10, most=200, least=20, square=0.05, fixed=100),
        gen(1, 14, most=200, least=20, square=0.1, fixed=50),
    )
    results = one_bus(160, *gens).run(tmp_path, HOURLY + EXACT + "[day_ahead]")
    assert ahead(results, "G1") == pytest.approx([120], abs=0.01)
    assert ahead_prices(results) == pytest.approx([22], abs=1e-3)


def test_reserve_commits_a_second_unit_and_is_paid_day_ahead(tmp_path):
    market = one_bus(90, gen(1, 10, most=100), gen(1, 30, most=50, least=10))
    toml = HOURLY + "rules.commitment.reserves.spin = {}\n[day_ahead]"
    units = "unit,reserve_up_price / G1,1 / G2,2"
    results = market.run(tmp_path, toml, units=units, reserves="period,spin / 1,30")
    assert ahead(results, "G1") + ahead(results, "G1", "reserve_up") == pytest.approx([80, 20])
    assert results["day_ahead/reserves"].price.tolist() + ahead_prices(results) == pytest.approx([2, 11])
    assert paid(results, "G2", "day_ahead_reserve") == pytest.approx(20)
    assert paid(results, "G2", "make_whole") == pytest.approx(10 * (30 - 11))
    assert gridclear.explain(results, 1).lmp == pytest.approx(10)


def test_load_is_shed_before_a_minimum_output_is_broken(tmp_path):
    results = one_bus(10, gen(1, 20, most=100, least=50)).run(tmp_path, HOURLY + "[day_ahead]")
    assert results["day_ahead/periods"].unserved_mw.tolist() + ahead_prices(results) == pytest.approx(
        [10, 10_000]
    )


def test_surplus_that_cannot_be_avoided_is_priced_at_the_floor(tmp_path):
    units = "unit,min_up_hours,initial_hours / G1,2,1"
    market = one_bus(1, gen(1, 20, most=100, least=50))
    results = market.run(tmp_path, HOURLY + "[day_ahead]", units=units, demand=loads(30, 60))
    assert ahead_prices(results) == pytest.approx([-1000, 20])
    assert results["day_ahead/violations"][["kind", "amount"]].values.tolist() == [
        ["min_output", pytest.approx(20)]
    ]
    # It is made whole for the 30 MW that it sold at the floor, and not for the 20 that nobody took.
    assert ahead(results, "G1") == pytest.approx([30, 60])
    assert paid(results, "G1", "make_whole") == pytest.approx(30 * 1020)


@pytest.mark.parametrize(
    ("prices", "table", "mw"),
    [
        ((20, 20), "", [15, 45]),
        ((20, 30), "", [20, 40]),
        ((30, 20), "", [0, 60]),
        ((20, 30), "cap,G1,5", [5, 55]),
    ],
)
def test_minimum_outputs_give_way_as_in_real_time(tmp_path, prices, table, mw):
    """The dearest first, equals in proportion, and all before an added constraint."""
    market = one_bus(60, gen(1, prices[0], most=40, least=20), gen(1, prices[1], most=120, least=60))
    tables = {"constraints": f"constraint,element,max / {table}"} if table else {}
    results = market.run(
        tmp_path, HOURLY + "[day_ahead]", units="unit,commit / G1,always / G2,always", **tables
    )
    assert results["day_ahead/dispatch"].mw.tolist() == pytest.approx(mw, abs=1e-5)
    assert results.dispatch.mw.tolist() == pytest.approx(mw, abs=1e-5)
    assert set(results["day_ahead/violations"].kind) == {"min_output"}
    assert ahead_prices(results) == pytest.approx([-1000])


def test_a_constraint_binds_day_ahead(tmp_path):
    table = "constraint,element,coefficient,max / cap,G1,1,30"
    results = one_bus(50, gen(1, 10), gen(1, 35)).run(tmp_path, HOURLY + "[day_ahead]", constraints=table)
    assert ahead(results, "G1") == pytest.approx([30])
    assert results["day_ahead/constraints"].shadow_price.tolist() == pytest.approx([25])


def test_a_unit_ramps_down_in_real_time_for_its_stop(tmp_path):
    market = one_bus(1, gen(1, 20, most=100, least=40, fixed=100), gen(1, 50))
    units = "unit,ramp_up,ramp_down,initial_mw / G1,2,2,100"
    results = market.run(tmp_path, "[day_ahead]", units=units, demand=loads(100, 10, step=12))
    assert output(results, "G1")[5:14] == pytest.approx([100, 100, 90, 80, 70, 60, 50, 0, 0])
    assert violations(results) == []


def test_a_started_unit_jumps_to_its_minimum_and_ramps_from_there(tmp_path):
    market = one_bus(100, gen(1, 20, most=100, least=40), gen(1, 50))
    units = "unit,ramp_up,initial_hours / G1,2,-5"
    results = market.run(tmp_path, "time.periods = 3\n[day_ahead]", units=units)
    assert output(results, "G1") == pytest.approx([50, 60, 70])
    assert violations(results) == []


@pytest.mark.parametrize("rule", ["lp", "ac"])
@pytest.mark.parametrize(("commit", "called"), [("fast", True), ("day-ahead", False)])
def test_a_fast_unit_is_called_after_a_trip(tmp_path, rule, commit, called):
    market = one_bus(60, gen(1, 10, most=100, least=20), gen(1, 80, most=70, least=10))
    toml = f"time.periods = 12\nmarket.rule = '{rule}'\nday_ahead.hours = 1\n"
    toml += event(600, 'trip = "G1"') + event(900, 'restore = "G1"')
    units = f"unit,commit,start_cost,min_up_hours / G2,{commit},300,0.5"
    results = market.run(tmp_path, toml, units=units)
    expected = np.array([0, 0, 60, 10, 10, 10, 10, 10, 0, 0, 0, 0]) * called
    assert output(results, "G2") == pytest.approx(expected, abs=1e-3)
    assert results.periods.unserved_mw.sum() == pytest.approx(0 if called else 60, abs=1e-3)
    assert paid(results, "G2", "make_whole") == pytest.approx(called * (300 + 50 * 70 / 12), abs=0.1)
    assert paid(results, "G1", "make_whole") == pytest.approx(0, abs=0.1)
    assert balanced(results)
    only_note = ["That is real time. The day-ahead price was 10.00: +10.00 energy."]
    assert gridclear.explain(results, 1, 3).notes == only_note or not called


def test_a_fast_unit_is_not_called_for_less_than_it_costs(tmp_path):
    market = one_bus(1, gen(1, 10, most=100), gen(1, 20, most=50, least=40), gen(1, 60))
    tables = {"demand": loads(101, 140), "demand_forecast": loads(90, 90)}
    results = market.run(tmp_path, HOURLY + "[day_ahead]", units="unit,commit / G2,fast", **tables)
    assert output(results, "G2") == pytest.approx([0, 40])


def test_units_that_are_refused_do_not_keep_a_useful_one_idle(tmp_path):
    # G2 to G5 look best at the price of bus 2, but a minimum of 60 MW does not fit in its 20 MW of load.
    large = [gen(2, 20, most=100, least=60)] * 4
    gens = [gen(1, 10), *large, gen(2, 90, most=30, least=5)]
    market = Market([bus(1, kind=3), bus(2, 1)], gens, [line(1, 2, 10)])
    units = "unit,commit / " + " / ".join(f"G{number},fast" for number in range(2, 7))
    results = market.run(
        tmp_path, HOURLY + "[day_ahead]", units=units, demand=loads(20), demand_forecast=loads(10)
    )
    assert output(results, "G6") == pytest.approx([10])
    assert violations(results) == []


def test_a_store_leaves_its_schedule_to_avoid_shedding(tmp_path):
    units = "unit,bus,kind,max_mw,energy_mwh,initial_mwh,charge_efficiency / S,1,storage,30,40,20,0.9"
    tables = {"demand": loads(90, 110), "demand_forecast": loads(90, 90)}
    results = one_bus(1, gen(1, 10, most=100)).run(tmp_path, HOURLY + "[day_ahead]", units=units, **tables)
    assert output(results, "S")[0] == pytest.approx(0, abs=1e-6)
    assert violations(results) == []


@pytest.mark.parametrize(
    ("toml", "units", "cause"),
    [
        ("day_ahead.interval_minutes = 7", "", "not a multiple of dispatch_minutes"),
        ("day_ahead.rule = 'comitment'", "", "no rule"),
        (
            "day_ahead.rule = 'lp'",
            "unit,bus,kind,max_mw,energy_mwh / S,1,storage,5,5",
            "cannot plan for storage",
        ),
        ("rules.commitment.reserves.spin = {}\n[day_ahead]", "", "no requirement"),
        ("", "unit,commit / G1,quick", "commit cannot be"),
        ("", "unit,start_cost,cold_start_cost,cold_after_hours / G1,9,5,1", "costs less as the unit cools"),
        ("", "unit,cold_start_cost / G1,5", "no cold_after_hours"),
        ("", "unit,initial_hours,initial_mw / G1,-2,5", "it is off"),
    ],
)
def test_bad_terms_are_refused(tmp_path, toml, units, cause):
    problems = gridclear.check(
        one_bus(5, gen(1, 20)).write(tmp_path, toml, **({"units": units} if units else {}))
    )
    assert any(cause in problem.cause for problem in problems)


def dispatched(units, patterns, demand, limit):
    """Columns by hour: each unit, then one at 200 $/MWh beside the load at bus 3."""
    hours, width = len(demand), len(units) + 1
    bounds, rows, most = np.zeros((hours, width, 2)), [], []
    bounds[:, -1, 1] = 1000
    for at, (unit, pattern) in enumerate(zip(units, patterns, strict=True)):
        ramp, status = unit["ramp_up"] * 60, [unit["initial_hours"] > 0, *pattern, True]
        starting, stopping = unit["start_mw"], unit["stop_mw"]
        if status[0] and not status[1] and unit["initial_mw"] > stopping:
            return None
        for hour in np.flatnonzero(pattern):
            edges = [starting] * (not status[hour]) + [stopping] * (not status[hour + 2])
            bounds[hour, at] = unit["least"], min([unit["most"], *edges])
            if status[hour]:
                change = np.zeros((hours + 1, width))
                change[hour, at], change[hour + 1, at] = -1, 1
                before = unit["initial_mw"] * (hour == 0)
                rows += [change[1:].ravel(), -change[1:].ravel()]
                most += [ramp + before, ramp - before]
    flow = np.kron(np.eye(hours), [*((3 - unit["bus"]) / 3 for unit in units), 0])
    found = linprog(
        np.tile([*(unit["price"] for unit in units), 200], hours),
        np.vstack([flow, *rows]),
        [*[limit] * hours, *most],
        np.kron(np.eye(hours), np.ones(width)),
        demand,
        bounds.reshape(-1, 2),
    )
    return found if found.success else None


@pytest.mark.parametrize("seed", range(20))
def test_commitment_equals_brute_force(tmp_path, seed):
    random, (count, hours) = np.random.default_rng(seed), [(2, 5), (3, 3)][seed % 2]
    units = [random_unit(random, at + 1) for at in range(count)]
    demand, limit = random.uniform(45 * count, 70 * count, hours), random.uniform(55, 80)
    demand[random.integers(2, hours)] *= 0.4
    choices = [
        [
            (pattern, cost)
            for pattern in product([False, True], repeat=hours)
            if (cost := switching_cost(unit, pattern)) < np.inf
        ]
        for unit in units
    ]
    best = (np.inf, None)
    for chosen in sorted(product(*choices), key=lambda chosen: -sum(sum(pattern) for pattern, _ in chosen)):
        patterns, costs = zip(*chosen, strict=True)
        most_mw = np.array([unit["most"] for unit in units]) @ patterns
        if sum(costs) + 10 * demand.sum() + 190 * (demand - most_mw).clip(0).sum() >= best[0]:
            continue  # dearer, whatever the dispatch
        if (found := dispatched(units, patterns, demand, limit)) and found.fun + sum(costs) < best[0]:
            best = found.fun + sum(costs), patterns

    gens = [gen(unit["bus"], unit["price"], unit["most"], unit["least"]) for unit in units]
    lines = [line(1, 2), line(1, 3, limit), line(2, 3)]
    market = Market([bus(1, kind=3), bus(2), bus(3, 1)], [*gens, gen(3, 200)], lines)
    results = market.run(
        tmp_path, HOURLY + EXACT + "[day_ahead]", units=table_of(units), demand=loads(*demand)
    )
    assert results["day_ahead/periods"].cost.sum() == pytest.approx(best[0], rel=1e-7)
    assert [tuple(ahead(results, f"G{at + 1}", "online")) for at in range(count)] == list(best[1])
    hair_less = dispatched(units, best[1], demand - 1e-4, limit)
    assert results["day_ahead/prices"].query("bus == 3").lmp.tolist() == pytest.approx(
        hair_less.eqlin.marginals, abs=1e-6
    )
    assert (results.dispatch.online >= results["day_ahead/dispatch"].online).all()  # ramps may call for more
    assert results.profits.groupby("unit").profit.sum().min() > -1e-6
    assert balanced(results)


def best_profit(unit, prices):
    """Of a unit whose ramps do not bind."""
    best = -np.inf
    for pattern in product([False, True], repeat=len(prices)):
        status, profit = [unit["initial_hours"] > 0, *pattern, True], -switching_cost(unit, pattern)
        if status[0] and not status[1] and unit["initial_mw"] > unit["stop_mw"]:
            continue
        for hour in np.flatnonzero(pattern):
            edges = [unit["start_mw"]] * (not status[hour]) + [unit["stop_mw"]] * (not status[hour + 2])
            profit += max(
                (prices[hour] - unit["price"]) * mw for mw in (unit["least"], min([unit["most"], *edges]))
            )
        best = max(best, profit)
    return best


@pytest.mark.parametrize("seed", range(8))
def test_lost_opportunity_equals_brute_force(tmp_path, seed):
    random = np.random.default_rng(seed)
    units = [random_unit(random, 1) | {"ramp_up": 10, "ramp_down": 10} for _ in range(4)]
    market = one_bus(1, *(gen(1, unit["price"], unit["most"], unit["least"]) for unit in units), gen(1, 70))
    path = market.write(
        tmp_path, HOURLY + "[day_ahead]", units=table_of(units), demand=loads(*random.uniform(120, 280, 6))
    )
    vary = {"rules.commitment.pricing": ["fixed", "relaxed"]}
    for row in gridclear.sweep(path, vary, tmp_path / "out", serial=True).itertuples():
        results, lost = gridclear.open_results(tmp_path / "out" / row.folder), 0
        prices = np.array(ahead_prices(results))
        for at, unit in enumerate(units):
            mw, online = (ahead(results, f"G{at + 1}", column) for column in ("mw", "online"))
            lost += best_profit(unit, prices) - (prices - unit["price"]) @ mw + switching_cost(unit, online)
        lost += (prices - 70).clip(0).sum() * 1000 - (prices - 70) @ ahead(results, "G5")
        assert row.day_ahead_lost_opportunity == pytest.approx(lost, abs=1e-3)
