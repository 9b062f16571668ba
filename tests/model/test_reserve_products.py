"""The products under `[reserves]`, on markets worked by hand, in real time and a day ahead."""

import pytest
from pytest import approx

import gridclear
from support.markets import Market, ahead, balanced, bus, gen, line, loads, one_bus, output, paid, violations

HOURLY = "time = {dispatch_minutes = 60, periods = 1}\nrules.commitment.gap = 0\n"
MARKETS = {"lp": ("", ""), "commitment": ("day_ahead.hours = 1\n", "day_ahead/")}
MARKETS["reserve"] = ('market.rule = "reserve"\nrules.reserve = {network = "dc", outages = []}\n', "")
in_every_rule = pytest.mark.parametrize("market", MARKETS)


def cleared(folder, market, grid, toml, **tables):
    setting, prefix = MARKETS[market]
    results = grid.run(folder, HOURLY + setting + toml, **tables)
    assert balanced(results)
    return results, lambda table, column: results[prefix + table][column].tolist()


TWO = one_bus(100, gen(1, 20, 200), gen(1, 50, 200))
OFFERS = "unit,reserve_up_price,reserve_down_price / G1,1,1 / G2,3,3"


@in_every_rule
def test_products_add_up(tmp_path, market):
    _, column = cleared(
        tmp_path, market, TWO, "reserves = {regulation.mw = 50, spinning.mw = 80}", units=OFFERS
    )
    assert column("dispatch", "reserve_up") == approx([100, 30])
    assert column("reserves", "price") == approx([3, 3])
    assert column("prices", "lmp") == approx([22])
    assert sum(column("reserve_awards", "mw")) == approx(130)


@in_every_rule
def test_a_nested_product_counts_twice_and_earns_both_prices(tmp_path, market):
    toml = "[reserves]\nspinning.mw = 80\n"
    toml += "regulation = {mw = 50, counts_toward = ['spinning'], offers = {G1 = 6, G2 = 9}}"
    results, column = cleared(tmp_path, market, TWO, toml, units=OFFERS)
    assert column("dispatch", "reserve_up") == approx([80, 0])
    assert dict(zip(column("reserves", "product"), column("reserves", "price"), strict=True)) == approx(
        {"spinning": 1, "regulation": 5}
    )
    assert paid(results, "G1") == approx(100 * 20 + 50 * 6 + 30 * 1)


@in_every_rule
def test_a_demand_curve_sets_the_price(tmp_path, market):
    toml = "reserves.spinning.curve = [[20, 500], [20, 100], [20, 10]]"
    results, column = cleared(
        tmp_path, market, one_bus(70, gen(1, 20, 100)), toml, units="unit,reserve_up_price / G1,0"
    )
    assert column("dispatch", "reserve_up") == approx([30])
    assert (column("reserves", "price"), column("prices", "lmp")) == (approx([100]), approx([120]))
    assert column("reserves", "short_mw") == approx([30]) and not violations(results)
    assert paid(results, "demand:1") == approx(-70 * 120 - 30 * 100) and paid(results, "operator") == approx(
        0
    )


def test_a_curve_is_scaled_to_a_requirement_that_changes(tmp_path):
    results = one_bus(70, gen(1, 20, 100)).run(
        tmp_path,
        "time.periods = 3\nreserves.spinning.curve = [[1, 500], [1, 100]]",
        units="unit,reserve_up_price / G1,0",
        reserves="period,spinning / 1,20 / 2,50 / 3,80",
    )
    assert results.reserves.price.tolist() == approx([0, 100, 500])
    assert violations(results) == [("reserve_shortage", "spinning", 10)]


@in_every_rule
def test_each_product_has_its_own_time_and_they_share_a_ramp(tmp_path, market):
    """G1 ramps 2 MW/min: 10 MW in five minutes, and 40 in twenty, of which those 10 are a part."""
    toml = "reserves = {fast = {mw = 25, minutes = 5, offers = {G2 = 9}}, slow = {mw = 60, minutes = 20}}"
    _, column = cleared(tmp_path, market, TWO, toml, units="unit,reserve_up_price,ramp_up / G1,1,2 / G2,3,")
    awards = zip(*(column("reserve_awards", name) for name in ("product", "unit", "mw")), strict=True)
    expected = {("fast", "G1"): 10, ("fast", "G2"): 15, ("slow", "G1"): 30, ("slow", "G2"): 30}
    assert {(product, unit): mw for product, unit, mw in awards} == approx(expected)


@in_every_rule
def test_only_eligible_units_in_the_zone_give_it(tmp_path, market):
    grid = Market([bus(1, 100, kind=3), bus(2)], [gen(1, 20), gen(2, 50), gen(2, 60)], [line(1, 2)])
    toml = "reserves.down = {mw = 10, direction = 'down', buses = [2], units = ['G1', 'G3']}"
    _, column = cleared(tmp_path, market, grid, toml)
    assert column("dispatch", "reserve_down") == approx([0, 0, 10])
    assert column("dispatch", "mw") == approx([90, 0, 10])


@pytest.mark.parametrize(
    ("offline", "start_hours", "is_on"), [("true", 0.1, False), ("true", 0.5, True), ("false", 0.1, True)]
)
def test_a_unit_that_can_start_in_time_need_not_run(tmp_path, offline, start_hours, is_on):
    """In the four minutes that its start leaves, it reaches 20 + 4 * 5 MW."""
    grid = one_bus(100, gen(1, 20, 100), gen(1, 50, most=60, least=20))
    units = f"unit,reserve_up_price,start_hours,ramp_up / G2,2,{start_hours},5"
    results, _ = cleared(
        tmp_path, "commitment", grid, f"reserves.spare = {{mw = 40, offline = {offline}}}", units=units
    )
    assert ahead(results, "G2", "online") == output(results, "G2", "online") == [is_on]
    assert ahead(results, "G2", "reserve_up") == output(results, "G2", "reserve_up") == approx([40])


def test_an_offline_unit_gives_no_more_than_it_can_reach(tmp_path):
    grid = one_bus(100, gen(1, 20, 100), gen(1, 50, most=60, least=20, fixed=1e5))
    units = "unit,reserve_up_price,start_hours,ramp_up / G2,2,0.1,5"
    results, _ = cleared(
        tmp_path, "commitment", grid, "reserves.spare = {mw = 45, offline = true}", units=units
    )
    assert violations(results) == [("reserve_shortage", "spare", 5)]


def test_real_time_pays_for_the_change_product_by_product(tmp_path):
    """Day-ahead buys 50 and 20 MW of G1 at 1 and 4. Real time wants 30 and 25, and never the third."""
    toml = "[reserves]\na = {}\nb.offers.G1 = 4\nb.units = ['G1']\nc = {mw = 10, real_time = false}"
    tables = {"reserves": "period,a,b / 1,30,25", "reserves_forecast": "period,a,b / 1,50,20"}
    results, _ = cleared(tmp_path, "commitment", TWO, toml, units=OFFERS, **tables)
    assert paid(results, "G1", "day_ahead_reserve") == approx(50 + 80 + 10)
    assert paid(results, "G1", "reserve_up") == approx(-20 * 1 + 5 * 4)
    assert paid(results, "demand:1") == approx(-2000 - 140) and paid(results, "operator") == approx(0)


def test_a_rule_that_cannot_buy_it_says_so_and_is_short(tmp_path):
    results = TWO.run(tmp_path, 'market.rule = "ac"\nreserves.spinning.mw = 80')
    assert violations(results) == [("reserve_shortage", "spinning", 80)]
    assert "The rule 'ac' cannot buy reserve" in results.summary()
    nested = TWO.run(tmp_path, 'market.rule = "ac"\nrules.lp.reserves.spinning.mw = 80')
    assert "The rule 'ac' holds none of the reserve" in nested.summary()


def test_a_product_is_held_on_top_of_the_reserve_for_outages(tmp_path):
    toml = (
        'market.rule = "reserve"\nrules.reserve = {network = "dc", outages = ["G1"]}\nreserves.flex.mw = 30'
    )
    results = TWO.run(tmp_path, toml, units="unit,reserve_up_price / G2,3", demand=loads(100))
    assert output(results, "G2", "reserve_up") == approx([130]) and balanced(results)


@pytest.mark.parametrize(
    ("toml", "key", "cause"),
    [
        ("reserves.a = {}", "reserves.a", "no requirement"),
        ("reserves.a.curve = [[10, 5], [10, 50]]", "reserves.a.curve", "prices rise"),
        ("reserves.a = {mw = 1, units = ['G9']}", "reserves.a.units", "G9"),
        ("reserves.a = {mw = 1, counts_toward = ['b']}", "reserves.a.counts_toward", "no product 'b'"),
        (
            "reserves.a = {mw = 1, direction = 'down', offline = true}",
            "reserves.a.offline",
            "cannot give less",
        ),
        ("reserves.a.mw = 1\nrules.lp.reserves.a.mw = 1", "reserves.a", "of this name too"),
    ],
)
def test_bad_products_are_refused(tmp_path, toml, key, cause):
    (problem,) = gridclear.check(TWO.write(tmp_path, toml))
    assert problem.key == key and cause in problem.cause


def test_a_comparison_shows_that_the_cheaper_rule_bought_none(tmp_path):
    scenario = TWO.write(tmp_path, HOURLY + "reserves.spinning.mw = 80", units=OFFERS)
    measures = gridclear.compare(scenario, ["lp", "ac"])
    assert measures.reserve_short_mwh.tolist() == approx([0, 80])
