"""Small markets with reserve, whose answers are worked out by hand."""

import numpy as np
import pytest
from pytest import approx

import gridclear
from gridclear.studies.stored.run import StoredRun
from support.markets import Market, bus, event, gen, line, link, one_bus, output, paid, triangle, violations
from support.secure_markets import AC, DC

HOUR = "time.dispatch_minutes = 60\n"
PRICED = "unit,reserve_up_price,reserve_down_price"
both = pytest.mark.parametrize("rule", [DC, AC], ids=["dc", "ac"])


def near(values):
    return approx(values, abs=2e-3)


def outages(*names):
    return {"rules.reserve.outages": list(names)}


def with_spur(load=10.0, *spur_gens):
    buses = [bus(1, kind=3), bus(2), bus(3, 50), bus(4, load)]
    lines = [line(1, 2), line(1, 3), line(2, 3), line(3, 4)]
    return Market(buses, [gen(1, 10, 200), gen(2, 30, 200), *spur_gens], lines)


def standby(most=60):
    return one_bus(100, gen(1, 10, 200), gen(1, 30, 200), gen(1, 1000, most))


@both
def test_an_outage_splits_the_grid(tmp_path, rule):
    results = with_spur().run(tmp_path, rule)
    assert violations(results) == [("outage_islanded", "3-4", 10)]
    assert results.prices.lmp[3] == near(results.prices.lmp[2]) and results.prices.lmp[3] < 30
    assert results.outage_load[["outage", "bus", "unserved_mw"]].to_numpy().tolist() == [["3-4", 4, 10]]
    assert not any(results[table].isna().any(axis=None) for table in results.tables)
    assert any("by default" in note for note in results.manifest["notes"])
    assert results.dispatch.reserve_up.tolist() == near([0, 60])
    assert results.dispatch.reserve_down.tolist() == near([10, 0])


@both
def test_reserve_that_depends_on_dispatch(tmp_path, rule):
    results = standby().run(tmp_path, rule + HOUR, outages("G1", "G2"), units="unit,reserve_up_price / G3,5")
    assert results.dispatch.mw.tolist() == near([60, 40, 0])
    assert results.dispatch.reserve_up.tolist() == near([0, 0, 60])
    assert (results.prices.lmp[0], results.dispatch.reserve_up_price[2]) == near((30, 20))
    assert results.periods.cost[0] == approx(2100, abs=0.02)
    amounts = (
        paid(results, "G1", "own_outage"),
        paid(results, "G1"),
        paid(results, "G3"),
        paid(results, "operator"),
    )
    assert amounts == approx((-1200, 600, 1200, 0), abs=0.05)
    assert results.profits.profit.tolist() == approx([0, 0, 900], abs=0.05)


@both
def test_an_outage_beyond_all_reserve_sheds_least_and_sets_no_price(tmp_path, rule):
    market = one_bus(80, gen(1, 10, 100), gen(1, 30, 50))
    results = market.run(tmp_path, rule, outages("G1"), units="unit,reserve_up_price / G2,5")
    assert violations(results) == [("outage_shed", "G1", near(30))]
    assert results.dispatch.reserve_up.tolist() == near([0, 50])
    assert (results.prices.lmp[0], results.dispatch.reserve_up_price[1]) == approx((10, 5), abs=0.01)


@both
def test_the_others_stay_secured(tmp_path, rule):
    """G1 must run at 50 MW or more, so it cannot be covered. G2 can, and is, though that costs more."""
    market = one_bus(100, gen(1, 40, 200, 50), gen(1, 10, 200), gen(1, 1000, 30))
    results = market.run(tmp_path, rule, outages("G1", "G2"), units="unit,reserve_up_price / G3,5")
    assert violations(results) == [("outage_shed", "G1", near(40))]
    assert results.dispatch.mw.tolist() == near([70, 30, 0])
    assert results.prices.lmp[0] == approx(40, abs=0.01)


@both
def test_reserve_is_what_a_unit_can_ramp_in_the_delivery_time(tmp_path, rule):
    units = "unit,reserve_up_price,ramp_up / G2,1,2 / G3,5,"
    results = standby(200).run(
        tmp_path, rule + "rules.reserve.delivery_minutes = 15", outages("G1"), units=units
    )
    assert results.dispatch.reserve_up.tolist() == near([0, 30, 70])
    assert results.dispatch.reserve_up_price[1:].tolist() == near([5, 5])


@both
def test_units_that_fail_together(tmp_path, rule):
    market = one_bus(100, gen(1, 10, 50), gen(1, 12, 50), gen(1, 1000, 200))
    results = market.run(tmp_path, rule, outages("g1", ["G1", "G2"]), units="unit,reserve_up_price / G3,5")
    assert results.redispatch.query("outage == 'G1+G2'")[["unit", "mw"]].to_numpy().tolist() == [
        ["G3", near(100)]
    ]
    assert results.dispatch.outage_charge.tolist() == near([5, 5, 0])


@pytest.mark.parametrize(("rate_c", "move"), [(0, 50), (130, 20)])
def test_emergency_ratings_hold_after_an_outage(tmp_path, rate_c, move):
    market = Market(
        [bus(1, kind=3), bus(2, 150)], [gen(1, 10), gen(2, 30)], [line(1, 2, 100), line(1, 2, 100)]
    )
    market.lines[0][7] = rate_c
    results = market.run(tmp_path, DC, outages("2-1#2"), units=f"{PRICED} / G1,,2 / G2,3,")
    assert (results.dispatch.reserve_down[0], results.dispatch.reserve_up[1]) == approx((move, move))
    assert results.prices.lmp.tolist() == approx([10, 15]) and results.prices.congestion[1] == approx(5)


@both
@pytest.mark.parametrize(
    ("load", "least", "reported", "survives"),
    [
        (0, 0, [], False),
        (10, 0, [], True),
        (40, 0, [("outage_shed", 10)], True),
        (10, 20, [("outage_islanded", 10)], False),
    ],
)
def test_an_island_lives_on_if_it_can(tmp_path, rule, load, least, reported, survives):
    results = with_spur(load, gen(4, 5, 30, least)).run(tmp_path, rule, outages("3-4"))
    assert [(kind, amount) for kind, _, amount in violations(results)] == [
        (k, near(mw)) for k, mw in reported
    ]
    assert ("G3" in set(results.redispatch.unit)) == survives
    assert results.prices.lmp.max() < 12


@both
def test_a_dc_line_fails_or_keeps_its_flow(tmp_path, rule):
    market = Market([bus(1, 20, 3), bus(2, 60)], [gen(1, 10), gen(2, 30)], [], [link(1, 2, 0, 40)])
    results = market.run(tmp_path, rule, outages("DC1"), units=f"{PRICED} / G1,1,1 / G2,2,2")
    assert results.redispatch.mw.tolist() == near([20, 60]) and results.dispatch.mw.tolist() == near([60, 20])


@both
def test_load_is_shed_at_the_cap_as_without_reserve(tmp_path, rule):
    results = one_bus(120, gen(1, 10, 60), gen(1, 30, 40)).run(tmp_path, rule)
    expected = [("outage_shed", "G1", near(60)), ("outage_shed", "G2", near(40)), ("unserved", "1", near(20))]
    assert violations(results) == expected
    assert results.prices.lmp[0] == approx(10_000, abs=0.1)


@both
def test_a_pocket_that_sheds_before_and_after_outages_is_priced_at_the_cap(tmp_path, rule):
    gens = [gen(1, 10, 200), gen(1, 30, 200), gen(2, 50, 20)]
    market = Market([bus(1, 20, 3), bus(2, 100)], gens, [line(1, 2, 30), line(1, 2, 30)])
    for row in market.lines:
        row[2] = 0.01
    results = market.run(tmp_path, rule)
    assert results.periods.unserved_mw[0] == approx(20, abs=0.2)
    assert results.prices.lmp.tolist() == approx([13, 10_000], abs=0.05)


@both
def test_prices_that_are_not_unique_are_those_of_a_hair_less_demand(tmp_path, rule):
    """G1 and G2 are full, so one MW less saves G2's 20, and one more costs G3's 50."""
    market = one_bus(100, gen(1, 10, 60), gen(1, 20, 40), gen(1, 50, 100))
    results = market.run(tmp_path, rule, outages("G1", "G2"), units="unit,reserve_up_price / G3,5")
    assert results.dispatch.mw.tolist() == near([60, 40, 0])
    assert results.prices.lmp[0] == near(20)


@both
@pytest.mark.parametrize("ramp", ["", "3"])
def test_a_spur_that_sheds_behind_its_full_line_is_priced_at_the_cap(tmp_path, rule, ramp):
    market = Market([bus(1, 20, 3), bus(2, 70)], [gen(1, 10, 100), gen(1, 30, 100)], [line(1, 2, 60)])
    units = f"{PRICED},ramp_down / G1,1,0,{ramp} / G2,1,0,{ramp}"
    results = market.run(tmp_path, rule + 'market.flow_limit = "mw"', units=units)
    assert results.periods.unserved_mw[0] == near(10)
    assert results.prices.lmp[1] == approx(10_000, abs=0.05) and results.prices.lmp[0] < 50


@both
def test_a_trip_deploys_the_redispatch_at_once(tmp_path, rule):
    toml = rule + "time.periods = 2\n" + event(60, 'trip = "G1"')
    results = standby().run(tmp_path, toml, outages("G1", "G2"), units="unit,reserve_up_price / G3,5")
    assert output(results, "G3", "metered_mw")[0] == near(60 * 4 / 5)
    assert paid(results, "balancing") == approx(0, abs=0.01)
    assert results.contingencies.outage.tolist() == ["G1", "G2", "G2"]


def test_a_trip_at_a_periods_start_is_answered_before_its_dispatch(tmp_path):
    toml = DC + "time.periods = 2\n" + event(300, 'trip = "G1"')
    units = "unit,reserve_up_price,ramp_up,ramp_down / G2,,1,1 / G3,5,6,6"
    results = standby().run(tmp_path, toml, outages("G1"), units=units)
    assert results.dispatch.mw[3:].tolist() == approx([0, 45, 55]) and not violations(results)
    assert StoredRun(results).auction(1).initial_mw.tolist() == approx([0, 40, 60])


@pytest.mark.parametrize("lost", ["G1", "3-4", "G3"])
def test_under_equilibrium_physics_the_grid_settles_on_the_redispatch(lost):
    settings = {"physics.model": "equilibrium", "rules.reserve.outages": [lost]}
    results = gridclear.run("reserve5", overrides=settings | {"events": [{"at": 60, "trip": lost}]})
    planned = results.redispatch.set_index("unit").mw
    assert results.dispatch.set_index("unit").final_mw[planned.index].tolist() == approx(
        planned.tolist(), abs=0.01
    )
    assert results.periods.frequency_hz[0] == approx(60, abs=1e-3)


def test_a_group_and_its_shedding_are_deployed(tmp_path):
    toml = DC + event(150, 'trip = "G1"') + event(150, 'trip = "G2"')
    results = standby().run(tmp_path, toml, outages("G1", ["G1", "G2"]), units="unit,reserve_up_price / G3,5")
    assert violations(results) == [("outage_shed", "G1+G2", 40), ("interrupted", "1", 20)]
    assert output(results, "G3", "metered_mw") == approx([30]) and paid(results, "balancing") == approx(0)


@both
def test_a_schedule_of_several_intervals(tmp_path, rule):
    toml, demand = rule + "schedules.ahead.intervals = 2", "period,scale / 1,1 / 2,0.5"
    results = standby().run(
        tmp_path, toml, outages("G1", "G2"), units="unit,reserve_up_price / G3,5", demand=demand
    )
    assert results["ahead/dispatch"].reserve_up.tolist() == near([0, 0, 60, 0, 0, 50])
    assert results["ahead/redispatch"].mw.tolist() == near(results.redispatch.mw.tolist())


@both
@pytest.mark.parametrize("method", ["joint", "sequential", "sensitivity"])
def test_without_outages_there_is_no_reserve(tmp_path, rule, method):
    results = triangle().run(
        tmp_path, rule + 'market.flow_limit = "mw"', outages() | {"rules.reserve.method": method}
    )
    plain = triangle().run(
        tmp_path, f'market.flow_limit = "mw"\nmarket.rule = "{"lp" if rule == DC else "ac"}"'
    )
    assert results.prices.lmp.tolist() == approx(plain.prices.lmp.tolist())
    assert not results.dispatch.reserve_up.any() and results.redispatch.empty


@pytest.mark.parametrize(("most", "ramp"), [(110, 99), (200, 11)])
def test_sequential_moves_leave_a_product_its_headroom_and_ramp(tmp_path, most, ramp):
    """G2 can hold 110 MW. A product has 30 of them, so G3 must give the last 20 after the loss of G1."""
    market = one_bus(100, gen(1, 10, 100), gen(1, 30, most), gen(1, 50, 200))
    units = f"unit,reserve_up_price,ramp_up / G2,1,{ramp} / G3,5,99"
    sequential = outages("G1") | {"rules.reserve.method": "sequential", "reserves.spin.mw": 30}
    results = market.run(tmp_path, DC + HOUR, sequential, units=units)
    assert results.dispatch.reserve_up.tolist() == near([0, 110, 20]) and not violations(results)


def test_the_pool_pays_reserve_and_charges_no_outage(tmp_path):
    toml = DC + HOUR + 'market.settlement = "uniform"'
    results = standby().run(tmp_path, toml, outages("G1", "G2"), units="unit,reserve_up_price / G3,5")
    assert (paid(results, "G3", "reserve_up"), paid(results, "G1", "own_outage")) == approx((1200, 0))


def products(**each):
    return {f"rules.lp.reserves.{name}": product for name, product in each.items()}


def test_a_product_is_priced_with_the_energy_that_it_displaces(tmp_path):
    market = one_bus(100, gen(1, 10, 110), gen(1, 30, 100))
    results = market.run(tmp_path, HOUR, products(spin={"mw": 30}), units="unit,reserve_up_price / G1,2")
    assert results.dispatch.mw.tolist() == approx([80, 20])
    assert (results.prices.lmp[0], results.reserves.price[0], paid(results, "G1", "reserve_up")) == approx(
        (30, 22, 660)
    )
    assert results.periods.cost[0] == approx(800 + 600 + 60)


def test_a_shortage_is_priced_and_reported(tmp_path):
    market, wanted = one_bus(100, gen(1, 10, 110)), products(spin={"mw": 30, "shortage_price": 500})
    results = market.run(tmp_path, "", wanted, units="unit,reserve_up_price / G1,2")
    assert violations(results) == [("reserve_shortage", "spin", 20)]
    assert (results.prices.lmp[0], results.dispatch.reserve_up_price[0]) == approx((508, 500))
    assert results.periods.cost[0] == approx(1020)


@pytest.mark.parametrize("network", ["dc", "ac-linear"])
def test_zones_nest_and_down_reserve_lifts_a_unit(tmp_path, network):
    wanted = products(
        system={"mw": 50}, east={"mw": 20, "buses": [2, 3]}, foot={"mw": 10, "direction": "down"}
    )
    units = f"{PRICED} / G1,1, / G2,4,3"
    results = triangle(limit=0).run(tmp_path, f'rules.lp.network = "{network}"', wanted, units=units)
    assert results.dispatch.reserve_up.tolist() == near([30, 20]) and results.dispatch.mw[1] == near(10)
    assert results.reserves.price.tolist() == near([1, 3, 23])
    assert results.dispatch.reserve_up_price.tolist() == near([1, 4])


@pytest.mark.parametrize(
    ("toml", "said"),
    [
        (
            DC + 'rules.reserve.outages = ["G1", "1-4"]',
            "line 5, rules.reserve.outages[2]: there is no unit, branch",
        ),
        (DC + 'rules.reserve.outages = ["1-2", "2-1"]', "repeats"),
        (DC + 'rules.reserve.outages = "G1"', "a list of names"),
        (DC + "rules.reserve.outages = [[]]", "a list of names"),
        (DC + "rules.reserve.screening = false", "only the joint AC method"),
        ("rules.lp.reserves.spin = {mw = 5, buses = [9]}", "rules.lp.reserves.spin.buses: there is no bus 9"),
        ("rules.lp.reserves.spin = {mw = 5, busses = [1]}", "Did you mean 'buses'"),
        ("rules.lp.reserves.spin = {mw = -5}", "rules.lp.reserves.spin.mw"),
    ],
)
def test_bad_options_are_refused_by_check(tmp_path, toml, said):
    (problem,) = gridclear.check(triangle().write(tmp_path, toml))
    assert said in str(problem), problem


def test_a_negative_reserve_price_is_refused(tmp_path):
    (problem,) = gridclear.check(triangle().write(tmp_path, DC, units="unit,reserve_up_price / G1,-1"))
    assert problem.line == 2 and "reserve_up_price" in str(problem)


def test_the_security_check_of_a_plain_dispatch(tmp_path, command):
    market = Market(
        [bus(1, kind=3), bus(2, 150), bus(3, 5)],
        [gen(1, 10), gen(2, 30)],
        [line(1, 2, 100)] * 2 + [line(2, 3)],
    )
    scenario = market.write(tmp_path, 'market.flow_limit = "mw"')
    found = gridclear.security(scenario)[["outage", "kind", "element", "amount"]].to_numpy().tolist()
    expected = [
        ("1-2", "overload", "1-2#2", 55),
        ("1-2#2", "overload", "1-2", 55),
        ("2-3", "islanded", "system", 5),
    ]
    assert found == [[*names, near(amount)] for *names, amount in expected]
    status, printed = command("security", scenario, "--outage", "2-1+G2", "--out", "found.csv")
    assert status == 0 and "1 of 1 outages" in printed and "1-2+G2" in (tmp_path / "found.csv").read_text()
    assert command("security", scenario, "--outage", "G9")[0] == 2


def test_the_security_check_finds_a_groups_redispatch_in_any_order(tmp_path):
    results = standby().run(tmp_path, DC, outages(["G1", "G2"]), units="unit,reserve_up_price / G3,5")
    for written in (["G1+G2"], ["g2+G1"], "G2+G1"):
        found = gridclear.security(results, outages=written)
        assert found[["kind", "amount"]].to_numpy().tolist() == [["shed", approx(40)]]


def test_the_security_check_and_the_report_of_a_secure_dispatch(tmp_path):
    results = gridclear.run("reserve5", tmp_path / "out")
    assert set(gridclear.security(results).outage) == {"G3"}  # the one that it was not asked to secure
    assert {"1-2", "3-4"} <= set(gridclear.security(results, redispatch=False).outage)
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert "<h2>Reserve</h2>" in page and f"<td>{np.max(results.contingencies.peak_price):.2f}</td>" in page


@both
@pytest.mark.parametrize("dear", [600, 900])
@pytest.mark.parametrize("lost", [["G3"], ["G3", "G1"]], ids=["secured", "not all secured"])
def test_an_offer_above_the_cap_sets_no_price_where_load_is_shed(tmp_path, rule, dear, lost):
    """G1 alone offers reserve, and G2 replaces what it holds back. More demand would only be shed."""
    market = one_bus(150, gen(1, 10, 100), gen(1, dear, 40), gen(1, 20, 30, least=30))
    toml = rule + HOUR + "market.price_cap = 500"
    results = market.run(tmp_path, toml, outages(*lost), units="unit,reserve_up_price / G1,1")
    assert 9.999 < results.periods.unserved_mw[0] < 20.001 and results.dispatch.mw[1] > 29.99
    assert results.prices.lmp[0] == approx(500, abs=0.01)
    assert paid(results, "G2") == approx(dear * results.dispatch.mw[1], abs=1)


@pytest.mark.parametrize(("dear_mw", "held_mw"), [(100, 30), (0, 0)])
def test_a_product_does_not_lift_the_price_of_shed_load(tmp_path, dear_mw, held_mw):
    market = one_bus(150, gen(1, 10, 100), gen(1, 900, dear_mw))
    toml = "market.price_cap = 500\nrules.lp.reserves.spin = {mw = 30, shortage_price = 2000}"
    results = market.run(tmp_path, toml, units="unit,reserve_up_price / G1,1")
    assert (results.periods.unserved_mw[0], results.dispatch.reserve_up[0]) == near((50, held_mw))
    assert (results.prices.lmp[0], results.reserves.price[0]) == near((500, 500 - 10 + 1))
