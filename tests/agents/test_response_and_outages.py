"""Price-responsive demand, and forced outages."""

import numpy as np
import pytest
from pytest import approx

import gridclear
from gridclear.agents.outages import outage_spans
from support.markets import event, gen, one_bus, output, paid

HOUR = "time.dispatch_minutes = 60\n"
FORCED = HOUR + "outages.forced = true\ntime.periods = 100\n"
TIMES = "unit,mttf_hours,mttr_hours / G1,10,5 / G2,,"


@pytest.mark.parametrize(
    ("price", "terms", "taken"),
    [
        (40, {"elasticity": -0.2}, 100),
        (60, {"elasticity": -0.2}, 90),
        (20, {"elasticity": 0.2}, 110),
        (500, {"elasticity": 0.2}, 80),
        (100, {"elasticity": 0.2, "share": 0.5}, 70),
        (39, {"share": 0.3}, 100),
        (41, {"share": 0.3}, 70),
    ],
)
def test_demand_follows_its_curve_as_it_changes(tmp_path, price, terms, taken):
    overrides = {"demand_response": {"reference_price": 40} | terms}
    results = one_bus(100, gen(1, price)).run(
        tmp_path, HOUR, overrides, demand="period,scale / 1,1 / 2,2 / 3,0"
    )
    assert output(results, "G1") == approx([taken, 2 * taken, 0], abs=1e-6)
    assert paid(results, "demand:1") + paid(results, "response:1") == approx(-3 * taken * price)


def test_responsive_demand_sets_the_price_of_scarcity(tmp_path):
    toml = "demand_response = {reference_price = 40, elasticity = 0.2}"
    units, offers = "unit,bus / G2,1", "unit,mw,price / G2,5,20"
    results = one_bus(100, gen(1, 10, 80)).run(tmp_path, toml, units=units, offers=offers)
    assert (results.prices.lmp[0], results.periods.unserved_mw[0]) == approx((70, 0))
    assert "response:1" in str(gridclear.explain(results, 1))


@pytest.mark.parametrize("overrides", [{"market.rule": "ac"}, {"physics.model": "equilibrium"}])
def test_demand_that_is_all_served_leaves_an_ac_run_as_it_was(overrides):
    response = {"demand_response": {"reference_price": 5000, "share": 0.1}}
    plain, responsive = (gridclear.run("lmp14", overrides=overrides | more) for more in ({}, response))
    assert responsive.prices.lmp.tolist() == approx(plain.prices.lmp.tolist(), abs=1e-3)


def test_outage_times_have_their_means():
    start, end = np.array(list(outage_spans(1, "A", 90, 10, 3600 * 1e6))).T / 3600
    assert ((end - start).mean(), (start[1:] - end[:-1]).mean()) == approx((10, 90), rel=0.04)
    assert np.mean([any(True for _ in outage_spans(seed, "A", 90, 30, 1)) for seed in range(2000)]) == approx(
        0.25, abs=0.03
    )


def test_outages_depend_on_the_seed_and_the_name_alone(tmp_path):
    market = one_bus(50, gen(1, 10), gen(1, 30))
    first = market.run(tmp_path, FORCED, units=TIMES).forced_outages[["unit", "start", "end"]]
    other = {"time.dispatch_minutes": 120, "time.periods": 50, "market.settlement": "uniform"}
    again = market.run(tmp_path, FORCED, other, units="unit,mttf_hours,mttr_hours / G2,9,1 / g1,10,5")
    assert len(first) > 3
    assert again.forced_outages.query("unit == 'G1'")[first.columns].values.tolist() == first.values.tolist()
    assert not market.run(tmp_path, FORCED, {"seed": 1}, units=TIMES).forced_outages.start.equals(first.start)
    assert set(output(market.run(tmp_path, FORCED, {"outages.forced": False}, units=TIMES), "G1")) == {50}


def test_the_market_learns_of_an_outage_only_once_it_has_begun(tmp_path):
    results = one_bus(50, gen(1, 10), gen(1, 30)).run(
        tmp_path, FORCED + "schedules.ahead.intervals = 100", units=TIMES
    )
    outages, times = results.forced_outages, results.periods.time
    is_out = [((outages.start <= time) & (time < outages.end)).any() for time in times]
    assert results.prices.lmp.tolist() == approx(np.where(is_out, 30, 10))
    assert results["ahead/prices"].lmp.nunique() == 1
    assert f"{len(outages)} forced outages" in results.summary()
    assert "30.00" in str(gridclear.explain(results, 1, is_out.index(True) + 1))


def test_a_unit_with_events_of_its_own_is_spared(tmp_path):
    results = one_bus(50, gen(1, 10), gen(1, 30)).run(tmp_path, FORCED + event(0, 'trip = "G1"'), units=TIMES)
    assert results.forced_outages.empty and not any(output(results, "G1"))
    assert "events of their own: G1" in results.summary()


@pytest.mark.parametrize(
    ("toml", "units", "message"),
    [
        (FORCED, "unit,owner / G1,A", "no unit can fail"),
        (FORCED, "unit,mttf_hours / G1,5", "go together"),
        ("", "unit,mttf_hours,mttr_hours / G1,0,0", "below 0.01 hours"),
        ("demand_response.reference_price = 40", "unit / G1", "no demand would respond"),
        (
            "demand_response = {reference_price = 40, share = 1, elasticity = 1e-3}",
            "unit / G1",
            "above the price cap",
        ),
        ('strategies.G1 = {name = "learner", most = 2}', "unit / G1", "cannot be above 1"),
    ],
)
def test_bad_input_is_refused(tmp_path, toml, units, message):
    (problem,) = gridclear.check(one_bus(50, gen(1, 10)).write(tmp_path, toml, units=units))
    assert message in str(problem)
