"""Uniform pricing with side payments, worked out on paper."""

import pytest
from pytest import approx

import gridclear
from support.markets import Market, bus, event, gen, line, one_bus, paid, triangle

POOL = 'market.settlement = "uniform"\ntime.dispatch_minutes = 60\n'


def two_towns():
    """Unconstrained: G1 100 and G2 50 at a price of 20. The line allows only 60 of those."""
    return Market(
        [bus(1, kind=3), bus(2, 150)], [gen(1, 10, 100), gen(1, 20, 100), gen(2, 50)], [line(1, 2, 60)]
    )


@pytest.mark.parametrize(
    ("funding", "uplift"),
    [("demand", {"demand:2": -3100}), ("generators", {"G1": -1240, "G3": -1860}), ("operator", {})],
)
def test_side_payments_and_who_funds_them(tmp_path, funding, uplift):
    results = two_towns().run(tmp_path, POOL + f'settlements.uniform.funding = "{funding}"')
    assert results.dispatch.mw.tolist() == approx([60, 0, 90])
    assert results["unconstrained/dispatch"].mw.tolist() == approx([100, 50, 0])
    assert (results.prices.lmp.tolist(), results.prices.settled_price.tolist()) == ([10, 50], [20, 20])
    assert [paid(results, name, "energy") for name in ("G1", "G3", "demand:2")] == approx([1200, 1800, -3000])
    assert [paid(results, name, "constrained_off") for name in ("G1", "G2", "G3")] == approx([400, 0, 0])
    assert paid(results, "G3", "constrained_on") == approx(90 * 30)
    rows = results.settlement.query("item == 'uplift' and participant != 'operator' and amount != 0")
    assert dict(zip(rows.participant, rows.amount, strict=True)) == approx(uplift)
    assert paid(results, "operator") == approx(0 if uplift else -3100)
    assert results.settlement.amount.sum() == approx(0, abs=1e-9)


def test_a_unit_that_trips_is_paid_only_for_what_it_did(tmp_path):
    results = two_towns().run(tmp_path, POOL + event(1800, 'trip = "G3"') + event(1800, 'trip = "G1"'))
    assert (paid(results, "G3", "constrained_on"), paid(results, "G1", "constrained_off")) == approx(
        (1350, 400)
    )


def test_withheld_reserve_earns_its_lost_opportunity(tmp_path):
    market = one_bus(150, gen(1, 10, 100), gen(1, 30))
    results = market.run(
        tmp_path, POOL + event(1800, "load = {bus = 1, mw = 8}"), units="unit,withheld_mw / G1,25"
    )
    assert results["hypothetical/dispatch"].mw.tolist() == approx([100, 54])
    assert (paid(results, "G1", "opportunity"), paid(results, "G2", "opportunity")) == approx((25 * 20, 0))


def test_a_load_that_is_constrained_off_keeps_its_surplus(tmp_path):
    market = Market([bus(1, kind=3), bus(2, 40)], [gen(1, 10), gen(2, 45, 0, -50)], [line(1, 2, 60)])
    assert paid(market.run(tmp_path, POOL), "G2", "constrained_off") == approx(30 * 35)


@pytest.mark.parametrize(
    ("rule", "expected"), [("dearest", [122, 126, 126, 131, 131]), ("dual", [122, 126, 130, 131, 131])]
)
def test_the_papers_uniform_price(rule, expected):
    results = gridclear.run("twbp30", overrides={"settlements.uniform.price": rule})
    assert results.prices.query("bus == 1").settled_price.tolist() == approx(expected)
    assert results["unconstrained/prices"].query("bus == 9").lmp.tolist() == approx(expected)
    assert results["pre_dispatch/dispatch"].mw.tolist() == approx(results.dispatch.mw.tolist())
    assert results["pre_dispatch_unconstrained/dispatch"].mw.iloc[-7] == approx(157)


def test_switching_the_pricing_changes_money_only(tmp_path):
    pool, nodal = (triangle().run(tmp_path, f'market.settlement = "{name}"') for name in ("uniform", "nodal"))
    assert pool.dispatch.equals(nodal.dispatch)
    assert (paid(pool, "demand:3"), paid(nodal, "demand:3")) == approx((-(1500 + 60 * 20) / 12, -7500 / 12))


def test_each_island_buys_its_own_loss(tmp_path):
    lossy = line(1, 2)
    lossy[2] = 0.05
    market = Market([bus(1, kind=3), bus(2, 100), bus(3, 100)], [gen(1, 10), gen(3, 30, 101)], [lossy])
    results = market.run(tmp_path, POOL + 'rules.lp.network = "ac-linear"')
    assert results.periods.loss_mw[0] > 5
    assert results.prices.settled_price.tolist() == approx([10, 10, 30])
    assert results["unconstrained/dispatch"].mw.tolist() == approx(results.dispatch.mw.tolist())
    assert "demand there paid 10.00" in str(gridclear.explain(results, 2))
