"""Where the optimum or its multipliers are not unique, or not all limits can hold."""

import pytest
from pytest import approx

from support.markets import Market, bus, event, gen, line, link, one_bus, output, paid, triangle, violations


def prices(results):
    return results.prices.lmp.tolist()


@pytest.mark.parametrize("load", [0.3, 0.1 + 0.2, 0.3 + 1e-9, 0.3 - 1e-9, 0.3 + 5e-7])
def test_on_a_bands_edge_the_last_accepted_band_sets_the_price(tmp_path, load):
    offers = "unit,mw,price / G1,0.1,10 / G1,0.2,20 / G1,5,90"
    assert prices(one_bus(load, gen(1, 0)).run(tmp_path, offers=offers)) == approx([20])


def test_the_edge_price_does_not_depend_on_the_period_before(tmp_path):
    market = one_bus(1, gen(1, 10, 50), gen(1, 40, 50))
    results = market.run(
        tmp_path, demand="period,total / 1,80 / 2,50 / 3,20 / 4,50 / 5,100 / 6,120 / 7,100 / 8,0"
    )
    assert prices(results) == approx([40, 10, 10, 10, 40, 10_000, 40, 10])


def test_a_line_exactly_at_its_limit_has_no_shadow_price(tmp_path):
    results = triangle().run(tmp_path, demand="period,3 / 1,150 / 2,120")
    assert prices(results)[3:] == approx([10, 10, 10])


def test_less_demand_is_taken_where_the_demand_is(tmp_path):
    # G1 is on an edge, so its bus may have any price from 10 to 20. Less load at bus 3 raises G1.
    results = triangle().run(tmp_path, offers="unit,mw,price / G1,90,10 / G1,100,20")
    assert prices(results) == approx([20, 30, 40])


def test_parallel_lines_share_the_shadow_price(tmp_path):
    market = Market([bus(1, kind=3), bus(2, 150)], [gen(1, 10), gen(2, 30)], [line(1, 2, 50), line(2, 1, 50)])
    flows = market.run(tmp_path).flows
    assert flows.mw.tolist() == approx([50, -50])
    assert flows.shadow_price.tolist() == approx([20, 20])


def test_equal_offers_share_as_far_as_the_network_allows(tmp_path):
    gens = [gen(1, 25, 300), gen(2, 25, 100), gen(2, 25, 200)]
    results = Market([bus(1, kind=3), bus(2, 240)], gens, [line(1, 2, 60)]).run(tmp_path)
    assert results.dispatch.mw.tolist() == approx([60, 60, 120])
    assert prices(results) == approx([25, 25])


def test_equal_offers_share_as_far_as_ramps_allow(tmp_path):
    market = one_bus(200, gen(1, 25, 100), gen(1, 25, 100), gen(1, 25, 200))
    results = market.run(tmp_path, units="unit,ramp_up,initial_mw / G1,4,0")
    assert results.dispatch.mw.tolist() == approx([20, 60, 120])


def test_shedding_is_shared_and_comes_after_an_offer_at_the_cap(tmp_path):
    market = Market([bus(1, 100, kind=3), bus(2, 300)], [gen(1, 10, 100), gen(1, 10_000, 100)], [line(1, 2)])
    assert violations(market.run(tmp_path)) == [("unserved", "1", 50), ("unserved", "2", 150)]


def test_an_offer_above_the_cap_is_not_taken(tmp_path):
    results = one_bus(80, gen(1, 10, 50), gen(1, 600)).run(tmp_path, "market.price_cap = 500")
    assert (prices(results), violations(results)) == (approx([500]), [("unserved", "1", 30)])


def test_load_is_shed_before_a_ramp_or_a_line_gives_way(tmp_path):
    market = Market([bus(1, kind=3), bus(2, 100)], [gen(1, 10), gen(2, 20)], [line(1, 2, 60)])
    results = market.run(tmp_path, units="unit,ramp_up,initial_mw / G2,2,0")
    assert violations(results) == [("unserved", "2", 30)]
    assert prices(results) == approx([10, 10_000])


@pytest.mark.parametrize(
    ("load", "mw", "broken"),
    [
        (120, [80, 40], [("ramp", "G1", 10), ("ramp", "G2", 50)]),
        (70, [40, 30], [("ramp", "G1", 50), ("ramp", "G2", 60), ("min_output", "G2", 10)]),
    ],
)
def test_surplus_breaks_ramps_then_minimums_of_the_dearest_and_is_priced_at_the_floor(
    tmp_path, load, mw, broken
):
    market = one_bus(load, gen(1, 10, 100, 40), gen(1, 20, 100, 40))
    results = market.run(tmp_path, units="unit,ramp_down,initial_mw / G1,2,100 / G2,2,100")
    assert results.dispatch.metered_mw.tolist() == approx(mw)
    assert violations(results) == broken
    assert prices(results) == approx([-1000])


def test_demand_equal_to_minimum_output_is_no_surplus(tmp_path):
    results = one_bus(50, gen(1, 20, 100, 50), gen(1, 35)).run(tmp_path)
    assert (prices(results), violations(results)) == (approx([20]), [])


def test_a_minimum_gives_way_before_a_line(tmp_path):
    market = Market([bus(1, kind=3), bus(2, 200)], [gen(1, 10, 150, 100), gen(2, 30)], [line(1, 2, 60)])
    results = market.run(tmp_path)
    assert violations(results) == [("min_output", "G1", 40)]
    assert prices(results) == approx([-1000, 30])


def test_a_line_gives_way_only_when_nothing_can_keep_it_and_leaves_no_penalty(tmp_path):
    market = Market([bus(1, -100), bus(2, 200, kind=3)], [gen(2, 30)], [line(1, 2, 60)])
    results = market.run(tmp_path)
    assert violations(results) == [("branch_limit", "1-2", 40)]
    assert prices(results) == approx([30, 30])
    assert results.periods.status.tolist() == ["relaxed"]


def test_fixed_injection_that_nothing_can_take_is_spilled(tmp_path):
    results = Market([bus(1, -100), bus(2, 70, kind=3)], [gen(2, 30)], [line(1, 2)]).run(tmp_path)
    assert violations(results) == [("surplus", "1", 30)]
    assert prices(results) == approx([-1000, -1000])
    assert paid(results, "demand:1") == approx(-70_000 / 12)


def test_a_bid_can_set_the_price(tmp_path):
    results = one_bus(40, gen(1, 10, 50), gen(1, 100)).run(
        tmp_path, units="unit,bus,kind / Mill,1,load", offers="unit,mw,price / Mill,6,140 / Mill,6,60"
    )
    assert (output(results, "Mill"), prices(results)) == (approx([-10]), approx([60]))
    assert results.periods.cost.tolist() == approx([500 - 6 * 140 - 4 * 60])


def test_withheld_reserve_and_forecast_loss(tmp_path):
    results = one_bus(1, gen(1, 10, 100), gen(1, 40)).run(
        tmp_path,
        "time.dispatch_minutes = 60",
        units="unit,withheld_mw / G1,15",
        demand="period,total,loss / 1,90,4",
    )
    assert results.dispatch.mw.tolist() == approx([85, 9])
    assert results.periods.loss_mw.tolist() == [4]
    assert paid(results, "operator") == approx(-4 * 40)


def test_forecast_loss_is_taken_at_the_reference_bus(tmp_path):
    market = Market([bus(1, kind=3), bus(2, 50)], [gen(1, 10)], [line(1, 2)])
    flows = [
        market.run(tmp_path, f"market.reference_bus = {at}", demand="period,loss / 1,4").flows.mw[0]
        for at in (1, 2)
    ]
    assert flows == approx([50, 54])


def test_without_a_network_limits_are_ignored(tmp_path):
    results = triangle().run(tmp_path, 'rules.lp.network = "none"')
    assert (prices(results), results.flows.mw.tolist()) == (approx([10] * 3), approx([50, 100, 50]))


def test_quadratic_costs_clear_exactly(tmp_path):
    results = one_bus(90, gen(1, 10, square=0.1, fixed=7), gen(1, 16, square=0.05), gen(1, 40)).run(tmp_path)
    assert results.dispatch.mw.tolist() == approx([50, 40, 0], abs=1e-9)
    assert (prices(results), results.periods.cost[0]) == (approx([20], abs=1e-9), approx(757 + 720))


def test_piecewise_costs_keep_their_constant_and_run_past_their_ends(tmp_path):
    results = one_bus(90, gen(1, 0, 100, 5, points=[(20, 500), (50, 800), (60, 1100)])).run(tmp_path)
    assert (prices(results), results.periods.cost[0]) == (approx([30]), approx(2000))


def test_an_angle_limit_binds(tmp_path):
    market = Market(
        [bus(1, kind=3), bus(2, 150)], [gen(1, 10), gen(2, 30)], [line(1, 2, 200, angle=5, shift=2)]
    )
    flow = market.run(tmp_path).flows.iloc[0]
    mw_per_degree = 1000 * 3.141592653589793 / 180
    assert (flow.mw, flow.shadow_price, flow.angle_price) == approx(
        (3 * mw_per_degree, 0, 20 * mw_per_degree)
    )


def test_branches_without_reactance_tie_their_buses_and_keep_their_ratings(tmp_path):
    lines = [line(1, 2, 30, x=0), line(1, 2, x=0), line(1, 2), line(2, 3)]
    results = Market([bus(1, kind=3), bus(2), bus(3, 100)], [gen(1, 10), gen(3, 30)], lines).run(tmp_path)
    assert results.flows.mw.tolist() == approx([30, 30, 0, 60])
    assert prices(results) == approx([10, 30, 30])


def test_a_dc_line_joins_the_prices_of_two_islands(tmp_path):
    market = Market([bus(1, kind=3), bus(2, 1)], [gen(1, 18), gen(2, 50)], links=[link(1, 2, 0, 100, 2, 0.1)])
    results = market.run(tmp_path, event(600, 'trip = "DC1"'), demand="period,2 / 1,43 / 2,120 / 3,120")
    assert results.links.mw.tolist() == approx([50, 100, 0])
    assert results.links.received_mw.tolist() == approx([43, 88, 0])
    assert prices(results) == approx([18, 20, 18, 50, 18, 50])
    assert results.periods.loss_mw.tolist() == approx([7, 12, 0])


def test_isolated_and_switched_off_elements_take_no_part(tmp_path):
    buses = [bus(1, 10, kind=3, shunt=2), bus(2, 99, kind=4), bus(3)]
    gens = [gen(1, 20), gen(1, 1, status=0, fixed=500), gen(2, 1)]
    results = Market(buses, gens, [line(1, 2), line(1, 3, status=0)]).run(tmp_path)
    assert results.dispatch.mw.tolist() == approx([12, 0, 0])
    assert (prices(results), results.periods.cost[0]) == (approx([20, 0, 0]), approx(240))
    assert "99 MW of load" in results.summary()


def test_a_market_without_units_sheds_everything(tmp_path):
    results = one_bus(5).run(tmp_path)
    assert (prices(results), violations(results)) == (approx([10_000]), [("unserved", "1", 5)])


def test_curvature_beside_an_island_that_sheds_everything(tmp_path):
    gens = [gen(2, 0, 100, square=0.1), gen(2, 0, 100, square=0.1)]
    results = Market([bus(1, 22, kind=3), bus(2, 10)], gens).run(tmp_path)
    assert (results.dispatch.mw.tolist(), prices(results)) == (approx([5, 5]), approx([10_000, 1]))


def test_a_unit_without_a_capacity_withholds_from_its_bands(tmp_path):
    tables = {"units": "unit,bus,withheld_mw / New,1,30", "offers": "unit,mw,price / New,100,10"}
    results = one_bus(100, gen(1, 50)).run(tmp_path, **tables)
    assert (output(results, "New"), prices(results)) == (approx([70]), approx([50]))


@pytest.mark.parametrize(("capacity", "unserved", "loss"), [(50, 55, 5), (2, 100, 2), (0, 100, 0)])
def test_load_is_shed_and_loss_is_not(tmp_path, capacity, unserved, loss):
    market = Market([bus(1, kind=3), bus(2, 100)], [gen(1, 10, capacity)], [line(1, 2)])
    results = market.run(tmp_path, demand="period,loss / 1,5")
    assert violations(results) == [("unserved", "2", unserved)]
    assert (results.periods.loss_mw[0], paid(results, "balancing")) == approx((loss, 0), abs=1e-9)


def test_shedding_that_barely_helps_puts_no_penalty_in_prices(tmp_path):
    # G1 must fall for line 1-2. Line 1-3 is so weak that a move at bus 3 barely helps.
    lines = [line(1, 2, 60), line(1, 3, x=100), line(2, 3), line(2, 4)]
    market = Market([bus(1), bus(2, 200, kind=3), bus(3, -50), bus(4, 900)], [gen(1, 10), gen(3, 30)], lines)
    results = market.run(tmp_path, units="unit,ramp_down,initial_mw / G1,1,100")
    assert "ramp" in set(results.violations.kind)
    assert results.flows.mw[0] == approx(60)
    assert min(prices(results)) == approx(-1000) and max(prices(results)) <= 10_000 + 1e-6
