"""The limits and marginal units behind a day-ahead price."""

import pytest
from pytest import approx

import gridclear
from support.markets import ahead_prices, gen, loads, one_bus, triangle

HOURLY = "time.dispatch_minutes = 60\n"


def marginal(why):
    return [unit.unit for unit in why.marginal]


@pytest.mark.parametrize("rule", ["commitment", "lp"])
def test_a_rating_and_the_units_either_side_of_it(tmp_path, rule):
    """Real time is not congested, so nothing here can come from it."""
    tables = {"demand": loads(60, 60), "demand_forecast": loads(60, 150)}
    results = triangle().run(tmp_path, HOURLY + f'day_ahead.rule = "{rule}"', **tables)
    why = gridclear.explain(results, 3, 2)
    assert (why.lmp, why.day_ahead.lmp) == approx((10, 50))
    assert marginal(why) == ["G1"] and marginal(why.day_ahead) == ["G1", "G2"]
    assert [tuple(share) for share in why.day_ahead.shares] == [
        ("congestion", "the rating of branch 1-3", approx(60), approx(40))
    ]
    assert "+40.00 from the rating of branch 1-3" in str(why)


def test_a_constraint_on_a_flow(tmp_path):
    rows = "constraint,element,coefficient,max / corridor,1-3,1,80"
    results = triangle(limit=0).run(tmp_path, HOURLY + "[day_ahead]", constraints=rows)
    why = gridclear.explain(results, 3, 1).day_ahead
    assert [(share.limit, share.amount) for share in why.shares] == [("the constraint corridor", approx(40))]


def test_a_unit_that_is_off_or_at_its_minimum_is_not_marginal(tmp_path):
    market = one_bus(120, gen(1, 10, 100), gen(1, 30, 100, least=40), gen(1, 10, 100, least=90, fixed=9000))
    why = gridclear.explain(market.run(tmp_path, HOURLY + "[day_ahead]"), 1, 1).day_ahead
    assert why.lmp == approx(10) and marginal(why) == ["G1"]


def test_a_unit_that_gives_up_reserve_sets_the_price(tmp_path):
    """G2 alone holds reserve at 3, and is full. One more MW from it takes one from the dear G3."""
    market = one_bus(130, gen(1, 10, 100), gen(1, 20, 60), gen(1, 90, 100))
    toml = HOURLY + "rules.commitment.reserves.spin.mw = 50\n[day_ahead]"
    results = market.run(tmp_path, toml, units="unit,reserve_up_price / G2,3 / G3,8")
    why = gridclear.explain(results, 1, 1).day_ahead
    assert why.lmp == approx(25) and marginal(why) == ["G2"]
    assert why.reserve_costs == approx({"G2": 5})


def test_the_offer_shown_is_the_one_that_was_bid(tmp_path):
    toml = HOURLY + 'strategies.G1 = {name = "markup", share = 0.5}\n[day_ahead]'
    results = one_bus(50, gen(1, 10, 100), gen(1, 30, 100)).run(tmp_path, toml)
    why = gridclear.explain(results, 1, 1).day_ahead
    assert ahead_prices(results) == approx([15])
    assert "G1 (bus 1, 50.0 MW at 15.00)" in str(why)


def test_a_zonal_price_is_put_down_to_the_limits_on_trade(tmp_path):
    zonal = '[day_ahead]\n[rules.commitment]\nnetwork = "ntc"\nzones = {a = [1], b = [2, 3]}'
    zonal += "\nntc = {a.b = 50, b.a = 50}"
    why = gridclear.explain(triangle().run(tmp_path, HOURLY + zonal), 3, 1).day_ahead
    assert [(share.limit, share.amount) for share in why.shares] == [
        ("the limits on trade between zones", approx(20))
    ]
