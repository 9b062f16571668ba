"""Look-ahead, storage and weather, against answers worked out on paper and an independent program."""

import numpy as np
import pytest
from scipy.optimize import linprog

import gridclear
from gridclear.model.model import Model
from support.markets import Market, bus, event, gen, line, one_bus, output, paid, violations
from support.random_days import random_day

HOURLY = "time.dispatch_minutes = 60\n"
RAMPED = {"units": "unit,ramp_up,ramp_down / G1,2,2", "demand": "period,total / 1,100 / 2,150"}
STORE = "unit,bus,kind,max_mw,energy_mwh,initial_mwh,charge_efficiency,discharge_efficiency / S,1,storage,"


def prices(results, number=1):
    return results.prices.query("bus == @number").lmp.tolist()


def test_prices_outside_the_offers_are_kept_and_explained(tmp_path):
    results = one_bus(100, gen(1, 20), gen(1, 50)).run(tmp_path, "rules.lp.lookahead = 2", **RAMPED)
    assert output(results, "G1") == pytest.approx([100, 110])
    assert prices(results) == pytest.approx([-10, 50])
    explained = gridclear.explain(results, 1, 1)
    assert [(each.unit, each.amount) for each in explained.ramps] == [("G1", pytest.approx(-30))]
    assert "G1" in str(explained) and "later" in str(explained)


def test_a_schedule_of_several_intervals_looks_ahead_too(tmp_path):
    toml = "[schedules.plan]\nintervals = 2\noptions.lookahead = 2"
    results = one_bus(100, gen(1, 20), gen(1, 50)).run(tmp_path, toml, **RAMPED)
    assert results["plan/prices"].lmp.tolist() == pytest.approx([-10, 50])
    assert prices(results) == pytest.approx([20, 50])


def test_the_last_period_sees_data_beyond_the_run(tmp_path):
    toml = "rules.lp.lookahead = 2\ntime.periods = 1"
    assert prices(one_bus(100, gen(1, 20), gen(1, 50)).run(tmp_path, toml, **RAMPED)) == pytest.approx([-10])


@pytest.mark.parametrize(("known", "price"), [(0, 20), (5, -10)])
def test_later_intervals_use_the_forecast_unless_known(tmp_path, known, price):
    toml, flat = f"rules.lp.lookahead = 2\nforecast.known_minutes = {known}", "period,total / 1,90 / 2,100"
    results = one_bus(100, gen(1, 20), gen(1, 50)).run(tmp_path, toml, **RAMPED, demand_forecast=flat)
    assert (output(results, "G1")[0], prices(results)[0]) == pytest.approx((100, price))


def test_a_dear_unit_ramps_early_to_avoid_shedding(tmp_path):
    tables = {"units": "unit,ramp_up,initial_mw / G2,2,0", "demand": "period,total / 1,100 / 2,100 / 3,125"}
    market = one_bus(100, gen(1, 10, most=100), gen(1, 40))
    results = market.run(tmp_path, "rules.lp.lookahead = 3", **tables)
    assert output(results, "G2") == pytest.approx([5, 15, 25])
    assert prices(results)[:2] == pytest.approx([10, 10])
    assert violations(results) == []


def test_equal_offers_share_when_looking_ahead(tmp_path):
    market = one_bus(200, gen(1, 25, most=100), gen(1, 25, most=300))
    results = market.run(tmp_path, "rules.lp.lookahead = 3\ntime.periods = 2")
    assert results.dispatch.mw.tolist() == pytest.approx([50, 150] * 2)


def test_stored_energy_carries_over(tmp_path):
    offers = "unit,mw,price / S,-12,30 / S,12,90"
    market = one_bus(10, gen(1, 20))
    results = market.run(tmp_path, "time.periods = 3", units=STORE + "12,2,0,0.9,1", offers=offers)
    assert output(results, "S", "stored_mwh") == pytest.approx([0.9, 1.8, 2])
    assert output(results, "S") == pytest.approx([-12, -12, -0.2 / 0.9 * 12])
    assert paid(results, "S") == pytest.approx(-20 * 2 / 0.9)


@pytest.mark.parametrize("toml", ["", "rules.lp.lookahead = 3", "[day_ahead]", "market.rule = 'ac'"])
def test_a_full_store_burns_no_energy_at_a_negative_price(tmp_path, toml):
    units = STORE + "10,20,20,0.8,0.8"
    results = one_bus(50, gen(1, -20)).run(tmp_path, HOURLY + "time.periods = 3\n" + toml, units=units)
    mw, stored = np.array(output(results, "S")), [20, *output(results, "S", "stored_mwh")]
    assert np.diff(stored) == pytest.approx(np.where(mw < 0, -0.8 * mw, -mw / 0.8), abs=1e-5)
    assert max(stored) <= 20 and mw[0] >= -1e-5
    assert prices(results) == pytest.approx([-20] * 3, abs=1e-3)
    assert violations(results) == []


def test_a_store_sets_the_price_at_what_its_energy_cost(tmp_path):
    market, demand = one_bus(1, gen(1, 10, most=100), gen(1, 50)), "period,total / 1,50 / 2,108"
    results = market.run(
        tmp_path, HOURLY + "rules.lp.lookahead = 2", units=STORE + "30,40,0,0.8,1", demand=demand
    )
    assert output(results, "S") == pytest.approx([-10, 8])
    assert prices(results)[0] == pytest.approx(10)
    ahead = market.run(tmp_path, HOURLY + "[day_ahead]", units=STORE + "30,40,0,0.8,1", demand=demand)
    assert ahead["day_ahead/prices"].lmp.tolist() == pytest.approx([10, 12.5])
    assert output(ahead, "S") == pytest.approx([-10, 8])


def test_an_advisory_schedule_empties_a_store_only_once(tmp_path):
    toml = HOURLY + "time.periods = 3\nschedules.plan.intervals = 3"
    results = one_bus(50, gen(1, 20)).run(tmp_path, toml, units=STORE + "10,20,15,1,1")
    assert results["plan/dispatch"].query("unit == 'S'").mw.tolist() == pytest.approx([10, 5, 0])


def test_wind_is_curtailed_and_sets_the_price(tmp_path):
    market, wind = one_bus(80, gen(1, 0, most=200), gen(1, 30)), "period,g1 / 1,50 / 2,120 / 3,300"
    results = market.run(tmp_path, HOURLY + "time.periods = 3", availability=wind)
    assert output(results, "G1") == pytest.approx([50, 80, 80])
    assert output(results, "G1", "curtailed_mw") == pytest.approx([0, 40, 120])
    assert prices(results) == pytest.approx([30, 0, 0])
    assert results.manifest["summary"]["curtailed_mwh"] == pytest.approx(160)
    assert gridclear.explain(results, 1, 1).marginal[0].unit == "G2"


def test_a_unit_with_equal_limits_takes_all_that_is_available(tmp_path):
    market = one_bus(80, gen(1, 90, most=60, least=60), gen(1, 30))
    results = market.run(tmp_path, "time.periods = 2", availability="period,G1 / 1,20 / 2,45")
    assert output(results, "G1") == pytest.approx([20, 45])
    assert violations(results) == []


def test_a_derating_and_weather_both_hold(tmp_path):
    toml = "time.periods = 3\n" + event(300, 'derate = {unit = "G1", mw = 30}') + event(450, 'restore = "G1"')
    market = one_bus(80, gen(1, 0, most=200), gen(1, 30))
    results = market.run(tmp_path, toml, availability="period,G1 / 1,50 / 2,50 / 3,40")
    assert output(results, "G1", "metered_mw") == pytest.approx([50, 30, 40])


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        ({"availability": "period,G7 / 1,5"}, "no column 'g7'"),
        ({"availability": "period,G1 / 1,-5"}, "below 0"),
        ({"availability": "period,G1 / 1,5 / 2,5"}, "availability ends after 2 periods"),
        ({"demand_forecast": "period,total / 2,5 / 3,5"}, "demand_forecast begins after"),
        ({"units": STORE + "10,,0,1,1"}, "no energy_mwh"),
        ({"units": STORE + ",5,0,1,1"}, "no max_mw"),
        ({"units": STORE + "10,5,6,1,1"}, "more than energy_mwh"),
        ({"units": STORE + "10,5,0,90,1"}, "efficiency"),
        ({"units": "unit,energy_mwh / G1,5"}, "for storage only"),
        (
            {"units": STORE + "10,5,0,1,1", "offers": "unit,mw,price / S,5,10 / S,-5,20"},
            "bids more to charge",
        ),
        ({"offers": "unit,mw,price / G1,-5,10"}, "mw is below 0"),
    ],
)
def test_bad_tables_are_refused_by_line(tmp_path, tables, cause):
    (problem,) = gridclear.check(one_bus(5, gen(1, 20)).write(tmp_path, "time.periods = 3", **tables))
    assert cause in problem.cause and problem.line


def least_cost(price, square, ramp, initial, demand, limit):
    """Three units at buses 1, 2 and 3 of an equal triangle, and a store at bus 3; curves go in steps."""
    count, steps = len(demand), 400 if square.any() else 1
    width = 300 / steps
    band_price = (price[:, None] + 2 * square[:, None] * width * (np.arange(steps) + 0.5)).ravel()
    each = np.hstack([np.kron(np.eye(3), np.ones(steps)), np.zeros((3, 2))])
    charge, discharge = np.eye(3 * steps + 2)[-2:]
    now, change = np.eye(count), np.eye(count) - np.eye(count, k=-1)
    rise, flow = np.kron(change, each), np.kron(now, (2 * each[0] + each[1]) / 3)
    level = np.kron(np.tri(count), 0.9 * charge - discharge / 0.95)
    start, ramps = np.pad(initial, (0, 3 * count - 3)), np.tile(ramp, count)
    return linprog(
        np.tile([*band_price, 0, 0], count),
        np.vstack([rise, -rise, flow, level, -level]),
        np.concatenate([ramps + start, ramps - start, np.full(count, limit), np.full(2 * count, 20)]),
        np.kron(now, each.sum(axis=0) + discharge - charge),
        demand,
        ([(0, width)] * 3 * steps + [(0, 15)] * 2) * count,
    )


@pytest.mark.parametrize("seed", range(16))
def test_the_binding_period_belongs_to_an_optimum_of_the_whole_window(tmp_path, seed):
    random = np.random.default_rng(seed)
    price, square = random.uniform([5, 20, 60], [20, 40, 90]), random.uniform(0.01, 0.1, 3) * (seed % 4 == 3)
    ramp, initial = np.array([*random.uniform(6, 18, 2), 300]), np.array([40.0, 40, 20])
    demand, limit = random.uniform(90, 170, 4), random.uniform(45, 70)
    gens = [gen(at + 1, price[at], most=300, square=square[at]) for at in range(3)]
    market = Market([bus(1, kind=3), bus(2), bus(3, 1)], gens, [line(1, 2), line(1, 3, limit), line(2, 3)])
    units = "unit,bus,kind,max_mw,energy_mwh,initial_mwh,charge_efficiency,discharge_efficiency,ramp_up,"
    units += "ramp_down,initial_mw / S,3,storage,15,40,20,0.9,0.95,,,"
    units += "".join(f" / G{at + 1},,,,,,,,{ramp[at] / 60},{ramp[at] / 60},{initial[at]}" for at in range(3))
    rows = "period,total / " + " / ".join(f"{at + 1},{mw}" for at, mw in enumerate(demand))
    results = market.run(tmp_path, HOURLY + "rules.lp.lookahead = 4", units=units, demand=rows)

    whole = least_cost(price, square, ramp, initial, demand, limit)
    assert results.periods.cost.sum() == pytest.approx(whole.fun, rel=1e-5)
    assert prices(results, 3)[0] == pytest.approx(
        whole.eqlin.marginals[0], abs=0.15 if square.any() else 1e-6
    )
    assert violations(results) == []


@pytest.mark.parametrize("seed", [1, 3, 5])
def test_a_model_that_is_kept_answers_as_one_that_is_built_anew(tmp_path, monkeypatch, seed):
    market, _, _, tables = random_day(seed)
    del tables["demand_forecast"], tables["availability_forecast"]
    toml = "time.dispatch_minutes = 20\ntime.periods = 20\nrules.lp.lookahead = 4\n"
    kept = market.run(tmp_path / "kept", toml, **tables)
    monkeypatch.setattr(Model, "advance", lambda model, auction: False)
    anew = market.run(tmp_path / "anew", toml, **tables)
    assert kept.dispatch.mw.to_numpy() == pytest.approx(anew.dispatch.mw.to_numpy(), abs=1e-4)
    assert kept.prices.lmp.to_numpy() == pytest.approx(anew.prices.lmp.to_numpy(), abs=1e-4)
