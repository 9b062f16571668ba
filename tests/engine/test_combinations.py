"""A covering subset of benchmarks/combinations.py, and the smallest case of each fault that it has found."""

import pytest
from pytest import approx

import gridclear
from gridclear_harness.combination_cases import PLUGINS
from gridclear_harness.combinations import case_of, misses
from support.markets import Market, ahead, bus, event, gen, line, loads, one_bus, output, triangle, violations

HOURLY = "time.dispatch_minutes = 60\n"


def test_a_restored_unit_keeps_its_ramp_under_a_day_ahead_market(tmp_path):
    toml = HOURLY + "[day_ahead]\n" + event(0, 'trip = "G1"') + event(3600, 'restore = "G1"')
    tables = {"units": "unit,ramp_up / G1,0.5", "demand": loads(80, 80, 80)}
    results = one_bus(1, gen(1, 10), gen(1, 30)).run(tmp_path, toml, **tables)
    assert output(results, "G1") == approx([0, 30, 60])
    assert results.prices.lmp.tolist() == approx([30, 30, 30])


def test_a_plan_sheds_only_the_demand_of_a_dark_bus(tmp_path):
    market = Market([bus(1, 75, kind=3), bus(2, 25)], [gen(1, 10)], [line(1, 2, status=0)])
    tables = {"demand": "period,loss / 1,8", "units": "unit,bus,kind,min_mw,max_mw / Mill,2,load,5,9"}
    tables["offers"] = "unit,mw,price / Mill,9,50"
    results = market.run(tmp_path, HOURLY + "[day_ahead]", **tables)
    planned = results["day_ahead/violations"][["kind", "element", "amount"]].to_numpy().tolist()
    assert sorted(planned) == [["min_output", "Mill", approx(5)], ["unserved", "2", approx(25)]]
    assert ahead(results, "G1") == output(results, "G1") == approx([75 + 6])
    assert ahead(results, "Mill") == approx([0])
    assert results["day_ahead/periods"].loss_mw.tolist() == approx([6])


def test_an_island_that_a_rule_leaves_short_is_reported(tmp_path):
    market = Market([bus(1, 75, kind=3), bus(2, 25)], [gen(1, 10), gen(2, 30)], [line(1, 2, status=0)])
    results = market.run(tmp_path, 'market.rule = "merit-order"', plugins=PLUGINS)
    assert violations(results) == [("imbalance", "island of bus 2", 25)]


def test_responsive_demand_is_no_outage(tmp_path):
    toml = "market.rule = 'reserve'\nrules.reserve.network = 'dc'\n"
    results = triangle(limit=0).run(tmp_path, toml + "demand_response = {reference_price = 99, share = 0.1}")
    assert set(results.contingencies.outage) == {"G1", "G2", "1-2", "1-3", "2-3"}
    assert gridclear.security(results).attrs["checked"] == 5


@pytest.mark.parametrize("rule", ["merit-order", "lp"])
def test_curves_and_several_intervals_clear_as_on_paper(tmp_path, rule):
    """Marginal costs are 10 + MW / 10 and 20 + MW / 5."""
    market = one_bus(1, gen(1, 10, square=0.05), gen(1, 20, square=0.1))
    toml = f"market.rule = '{rule}'\nschedules.ahead.intervals = 2"
    results = market.run(tmp_path, toml, plugins=PLUGINS, demand=loads(50, 250))
    assert output(results, "G2") == approx([0, 50], abs=1e-6)
    assert results.prices.lmp.tolist() == approx([15, 30])
    assert results["ahead/prices"].lmp.tolist() == approx([15, 30])


def test_a_price_on_the_edge_of_more_shedding_is_that_of_a_hair_less_demand(tmp_path):
    """In period 8, one more MW would be shed after losing G2. One less saves 15 on G1, costs 1 to hold
    as its reserve, and saves 0.5 of down reserve."""
    case, _ = case_of("reserve-dc", "ideal", "day-ahead")
    results = gridclear.run(case.write(tmp_path / "inputs"), overrides={"real_time.commitment": False})
    assert results.prices.query("bus == 4").lmp.iloc[7] == approx(14.5)


def test_a_start_that_nobody_foresaw_stays_out_of_an_explained_look_ahead(tmp_path):
    """G1 climbs 10 MW an hour, so a MW more in the first saves 50 - 20 in the second. Then G2 trips."""
    results = one_bus(100, gen(1, 20, 200), gen(1, 50, 100), gen(1, 60, 100, 80)).run(
        tmp_path,
        HOURLY + "rules.lp.lookahead = 2\nday_ahead.hours = 3\n" + event(3600, 'trip = "G2"'),
        units="unit,ramp_up,commit,start_cost / G1,0.1666667,always, / G2,,always, / G3,,fast,100",
        demand=loads(100, 150, 150),
    )
    explained = gridclear.explain(results, 1, 1)
    assert (explained.lmp, explained.ramps[0].amount) == approx((-10, -30))


@pytest.mark.parametrize(
    ("rule", "physics", "features"),
    [
        ("lp-dc", "equilibrium", "all+zonal+resume"),
        ("lp-products", "ideal", "all+pay-as-bid+resume"),
        ("ac", "ideal", "storage+day-ahead+islands"),
        ("reserve-dc", "ideal", "all+uniform+resume"),
        ("eopt", "equilibrium", "storage+day-ahead+events"),
        ("ac", "ideal", "constraints"),
        ("reserve-dc-losses", "ideal", "storage"),
        ("lp-dc-lookahead", "equilibrium", "day-ahead"),
        ("lp-dc", "ideal", "frequency+storage+islands+largest-risk"),
    ],
)
def test_features_together_pass_the_audit_or_are_refused(tmp_path, rule, physics, features):
    assert list(misses(rule, physics, features, tmp_path)) == []
