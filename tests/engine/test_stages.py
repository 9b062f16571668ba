"""Stages as data: what each hands on, and what the ledger pays."""

import numpy as np
import pytest
from pytest import approx

import gridclear
from gridclear_harness.kills import assert_same_tables, frequent_checkpoints
from support.markets import (
    ahead,
    ahead_prices,
    balanced,
    event,
    gen,
    loads,
    one_bus,
    output,
    paid,
    triangle,
    violations,
)
from support.random_days import random_day
from support.seeds import seeds

HOURLY = "time.dispatch_minutes = 60\nrules.commitment.gap = 0\n"
INTRADAY = "[stages.intraday]\nevery_minutes = 120\nhorizon_hours = 4\nsettles = true\n"
MANY = (
    "reserves.spin.mw = 15\nstages.reliability = {every_minutes = 480}\n"
    "stages.hourly = {rule = 'lp', every_minutes = 60, interval_minutes = 20, settles = true}\n" + INTRADAY
)


def of(results, stage, unit, column="mw"):
    return results[f"{stage}/dispatch"].query("unit == @unit")[column].tolist()


def test_each_stage_pays_its_price_on_the_change_from_the_last(tmp_path):
    """Day-ahead sells 80 MW at 10. Intraday sees the true 130, and sells 50 more at 30."""
    toml = HOURLY + "forecast.known_minutes = 240\nday_ahead.hours = 2\n" + INTRADAY
    tables = {"demand": loads(130, 130), "demand_forecast": loads(80, 80)}
    results = one_bus(1, gen(1, 10, 100), gen(1, 30)).run(tmp_path, toml, **tables)
    items = ("day_ahead_energy", "intraday_energy", "energy")
    assert [paid(results, "G1", item) for item in items] == approx([1600, 1200, 0])
    assert [paid(results, "G2", item) for item in items] == approx([0, 1800, 0])
    assert paid(results, "demand:1") == approx(-4600) and paid(results, "operator") == approx(0)


def test_forecasts_improve_with_the_root_of_the_lead(tmp_path):
    toml = HOURLY + "forecast.improves_within_hours = 4\nstages.outlook = {rule = 'lp', every_minutes = 360}"
    results = one_bus(1, gen(1, 10)).run(
        tmp_path, toml, demand=loads(*[100] * 6), demand_forecast=loads(*[200] * 6)
    )
    assert of(results, "outlook", "G1") == approx(100 + 100 * np.sqrt([0, 0.25, 0.5, 0.75, 1, 1]))
    assert not results.settlement["item"].str.startswith("outlook").any()


def test_an_intraday_stage_sees_a_miss_coming_and_commits_a_slow_unit(tmp_path):
    market = one_bus(1, gen(1, 10, 100), gen(1, 30, most=100, least=20))
    tables = {"demand": loads(*[90] * 5, 160), "demand_forecast": loads(*[90] * 6)}
    alone, helped = (
        market.run(tmp_path, HOURLY + "[day_ahead]\n" + more, **tables) for more in ("", INTRADAY)
    )
    assert violations(alone) == [("unserved", "1", 60)] and not violations(helped)
    assert of(helped, "intraday", "G2", "online") == output(helped, "G2", "online") == [False] * 5 + [True]


@pytest.mark.parametrize(("more", "stays_on"), [("", True), ("may_stop = true", False)])
def test_a_later_stage_keeps_earlier_commitments_unless_it_may_stop_them(tmp_path, more, stays_on):
    market = one_bus(1, gen(1, 10, 100), gen(1, 30, most=100, least=20))
    toml = HOURLY + "forecast.known_minutes = 240\n[day_ahead]\n" + INTRADAY + more
    results = market.run(tmp_path, toml, demand=loads(80, 80), demand_forecast=loads(150, 150))
    assert output(results, "G2", "online") == [stays_on] * 2
    assert results.profits.query("unit == 'G2'").profit.sum() >= -1e-6


def test_a_stage_gives_a_unit_its_notice(tmp_path):
    market = one_bus(1, gen(1, 10, 100), gen(1, 30, most=100, least=20))
    toml = (
        HOURLY
        + "real_time.commitment = false\nforecast.known_minutes = 60\nforecast.improves_within_hours = 1\n"
    )
    tables = {"demand": loads(90, 90, 150, 150, 150, 150), "demand_forecast": loads(*[90] * 6)}
    toml += "[day_ahead]\n" + INTRADAY
    results = market.run(tmp_path, toml, units="unit,start_hours / G2,1", **tables)
    assert output(results, "G2", "online") == [False] * 3 + [True] * 3


VIRTUAL = {"units": "unit,bus,kind / V,1,virtual", "demand": loads(130), "demand_forecast": loads(80)}


def test_a_virtual_bid_buys_day_ahead_and_sells_back_in_real_time(tmp_path):
    market, offers = one_bus(1, gen(1, 10, 100), gen(1, 30)), "unit,mw,price / V,-50,25"
    results = market.run(tmp_path, HOURLY + "reserves.spin.mw = 5\n[day_ahead]", offers=offers, **VIRTUAL)
    assert (ahead(results, "V"), output(results, "V")) == (approx([-20]), [0])
    assert ahead_prices(results) == approx([25]) and ahead(results, "V", "reserve_up") == [0]
    assert paid(results, "V") == results.profits.query("unit == 'V'").profit.sum() == approx(20 * (30 - 25))


def test_reliability_commitment_replaces_virtual_supply(tmp_path):
    market = one_bus(130, gen(1, 10, 100), gen(1, 30, most=100, least=20))
    tables = {"units": VIRTUAL["units"], "offers": "unit,mw,price / V,50,15"}
    toml = HOURLY + "real_time.commitment = false\n[day_ahead]\n"
    alone, checked = (market.run(tmp_path, toml + more, **tables) for more in ("", "[stages.reliability]"))
    assert violations(alone) == [("unserved", "1", 30)] and not violations(checked)
    assert paid(checked, "V") == approx(30 * (15 - 30)) and balanced(checked)


@pytest.mark.parametrize("rule", ["lp", "commitment"])
@pytest.mark.parametrize(("basis", "cost"), [("cost", 1200), ("offers", 2100)])
def test_a_zonal_auction_and_then_re_dispatch(tmp_path, rule, basis, cost):
    """60 MW move from G1 at 10 to G2 at 30, which asks 45 for them."""
    toml = (
        HOURLY
        + "rules.commitment.network = 'ntc'\nstrategies.G2 = {name = 'markup', share = 0.5}\n[day_ahead]\n"
    )
    toml += f"[stages.relief]\nrule = '{rule}'\noptions.network = 'dc'\nsettles = true\npaid = '{basis}'"
    results = triangle().run(tmp_path, toml)
    assert ahead_prices(results) == approx([10] * 3) and ahead(results, "G1") == approx([150])
    assert results["relief/dispatch"].mw.tolist() == results.dispatch.mw.tolist() == approx([90, 60])
    assert paid(results, "demand:3", "relief_moves") == approx(-cost)
    assert paid(results, "demand:3") == approx(-1500 - cost) and paid(results, "operator") == approx(
        0, abs=1e-6
    )


@pytest.mark.parametrize("seed", seeds(3))
def test_money_balances_with_any_number_of_stages(tmp_path, seed):
    """The operator's rent is worked out apart: each stage's price differences on its change of flows."""
    market, toml, events, tables = random_day(seed)
    results = market.run(tmp_path, toml + MANY + events, **tables)
    assert balanced(results)

    def by_period(table, column, width):
        values = results[table][column].to_numpy().reshape(-1, width)
        return values.repeat(len(results.periods) // len(values), axis=0)

    start, end = (np.array([row[side] for row in market.lines]) - 1 for side in (0, 1))
    rent, last_mw = 0, 0
    for prefix in ("day_ahead/", "intraday/", "hourly/", ""):
        lmp, flow_mw = by_period(prefix + "prices", "lmp", 4), by_period(prefix + "flows", "mw", 5)
        rent, last_mw = rent + ((lmp[:, end] - lmp[:, start]) * (flow_mw - last_mw)).sum() / 3, flow_mw
    assert paid(results, "operator") == approx(rent, abs=0.01)
    assert paid(results, "balancing") == approx(0, abs=0.01)


def test_a_stopped_run_with_stages_resumes_to_the_same_tables(tmp_path):
    market, toml, events, tables = random_day(4)
    scenario, done = market.write(tmp_path / "inputs", toml + MANY + events, **tables), []

    def stop_now_and_then(period, _):
        done.append(period)
        if done.count(period) == 1 and period % 5 == 0:
            raise KeyboardInterrupt

    with frequent_checkpoints():
        whole = gridclear.run(scenario)
        for _ in range(4):
            with pytest.raises(KeyboardInterrupt):
                gridclear.run(scenario, tmp_path / "out", resume=True, progress=stop_now_and_then)
        resumed = gridclear.run(scenario, tmp_path / "out", resume=True, report=False)
    assert max(map(done.count, done)) == 2
    assert_same_tables(resumed, whole)


@pytest.mark.parametrize(
    ("stage", "key", "cause"),
    [
        ("every_minutes = 240, horizon_hours = 2", "horizon_hours", "ends before it clears again"),
        (
            "every_minutes = 70, interval_minutes = 7",
            "interval_minutes",
            "not a multiple of dispatch_minutes",
        ),
        ("every_minutes = 90, interval_minutes = 60, horizon_hours = 3", "every_minutes", "not a multiple"),
        (
            "every_minutes = 240, interval_minutes = 40",
            "interval_minutes",
            "do not nest in those of day_ahead",
        ),
        ("rule = 'ac', every_minutes = 240", "rule", "one interval at a time, and this stage asks it for 4"),
        ("rule = 'nothing'", "rule", "no rule 'nothing'"),
        ("paid = 'cost'", "paid", "does not settle"),
        ("paid = 'cost', settles = true, every_minutes = 2880", "paid", "no stage sells one"),
        ("options.gap = 2", "options.gap", "1"),
    ],
)
def test_stages_that_cannot_work_are_refused(tmp_path, stage, key, cause):
    (problem,) = gridclear.check(triangle().write(tmp_path, f"stages.mine = {{{stage}}}\n[day_ahead]"))
    assert problem.key == f"stages.mine.{key}" and cause in problem.cause + problem.fix and problem.fix


def test_a_later_stage_does_not_forgive_a_trip(tmp_path):
    market = one_bus(80, gen(1, 10, most=100, least=20), gen(1, 90))
    toml = HOURLY + "time.periods = 6\n[day_ahead]\n" + INTRADAY + event(3600, 'trip = "G1"')
    results = market.run(tmp_path, toml)
    assert paid(results, "G1", "make_whole") == approx(0)
    assert paid(results, "G1") == approx(6 * 80 * 10 - 5 * 80 * 90)


def test_re_dispatch_does_not_forgive_a_missed_forecast(tmp_path):
    """The wind sold 80 MW at 30. It buys back the 50 that it lacks at the 60 that they cost."""
    market = one_bus(100, gen(1, 0, 100), gen(1, 30, 40), gen(1, 60))
    toml = HOURLY + "[day_ahead]\n[stages.relief]\nsettles = true\npaid = 'cost'"
    results = market.run(
        tmp_path, toml, availability="period,G1 / 1,30", availability_forecast="period,G1 / 1,80"
    )
    assert paid(results, "G1") == approx(80 * 30 - 50 * 60)
    assert paid(results, "demand:1") == approx(-3000 + 50 * 60 - (20 * 30 + 30 * 60))
    assert paid(results, "operator") == approx(0)


@pytest.mark.parametrize(
    "toml",
    [
        "stages.hourly = {rule = 'lp', every_minutes = 60, settles = true}",
        "real_time.stores = 'schedule'",
        "market.settlement = 'uniform'",
    ],
)
def test_a_store_whose_output_is_held_keeps_its_reserve(tmp_path, toml):
    units = "unit,bus,kind,max_mw,energy_mwh,initial_mwh,reserve_up_price / S,1,storage,100,400,200,2"
    results = one_bus(80, gen(1, 10)).run(
        tmp_path, f"{HOURLY}reserves.spin.mw = 50\n{toml}\n[day_ahead]", units=units
    )
    assert paid(results, "S") == approx(100, abs=1e-3) and paid(results, "demand:1") == approx(-900, abs=1e-3)
    assert not any(len(results[name]) for name in results.tables if name.endswith("violations"))


def test_a_minimum_time_off_counts_from_the_moment_of_a_trip(tmp_path):
    market = one_bus(80, gen(1, 10, most=100, least=20), gen(1, 90))
    toml = (
        HOURLY
        + "time.periods = 5\n[day_ahead]\n"
        + event(4800, 'trip = "G1"')
        + event(5400, 'restore = "G1"')
    )
    results = market.run(tmp_path, toml, units="unit,min_down_hours / G1,2")
    assert output(results, "G1", "online") == [True, True, False, False, True]
