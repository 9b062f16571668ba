"""Reserve that risks size, interruptible load, and scarcity in priced blocks. All are worked out on paper."""

import pytest

import gridclear
from support.markets import Market, balanced, bus, gen, link, loads, one_bus, output, paid, violations

HOURLY = "time.dispatch_minutes = 60\n"


def reserve(results, table="reserves"):
    row = results[table].iloc[0]
    return row.risk, round(row.required_mw, 6), round(row.short_mw, 6), round(row.price, 6)


@pytest.mark.parametrize("table", ["reserves", "day_ahead/reserves"])
def test_the_largest_unit_is_held_to_what_reserve_can_cover(tmp_path, table):
    """Only G3's 120 MW of reserve are there, so G1 stops at 120. A MW more of reserve would save 30 - 10."""
    market = one_bus(200, gen(1, 10, 300), gen(1, 30, 100), gen(1, 90, 120))
    toml = HOURLY + '[reserves.fast]\nrisks = "units"\nunits = ["G3"]\noffers = {G3 = 2}\n'
    results = market.run(tmp_path, toml + "[day_ahead]\nhours = 1\n" * ("/" in table))
    assert results.dispatch.mw.tolist() == pytest.approx([120, 80, 0])
    assert results.prices.lmp.tolist() == pytest.approx([30])
    assert reserve(results, table) == ("G1", 120, 0, 20)
    assert "The reserve fast, at 20.00, is sized by G1: 120.0 MW." in str(gridclear.explain(results, 1))
    assert balanced(results) and not violations(results)


def test_the_need_follows_demand_above_its_least_and_a_unit_cannot_cover_itself(tmp_path):
    market = one_bus(100, gen(1, 10, 300), gen(1, 50, 300))
    toml = HOURLY + '[reserves.fast]\nrisks = ["G1"]\nmw = 60\noffers = {G1 = 0, G2 = 3}\n'
    results = market.run(tmp_path, toml, demand=loads(100, 150, 20))
    assert output(results, "G2", "reserve_up") == pytest.approx([100, 150, 20])
    assert results.prices.lmp.tolist() == pytest.approx([13] * 3)
    assert results["reserves"].required_mw.min() >= 60 - 1e-9


def test_a_group_is_lost_together(tmp_path):
    market = one_bus(150, gen(1, 10, 100), gen(1, 12, 100), gen(1, 50, 300))
    toml = '[reserves.fast]\nrisks = ["units", ["g1", "G2"]]\nunits = ["G3"]\noffers = {G3 = 3}\n'
    results = market.run(tmp_path, toml)
    assert reserve(results) == ("G1 + G2", 150, 0, 3)
    assert results.prices.lmp.tolist() == pytest.approx([15])


def test_a_dc_line_risks_what_it_delivers(tmp_path):
    market = Market([bus(1, kind=3), bus(2, 90)], [gen(1, 9), gen(2, 50)], [], [link(1, 2, 0, 200, 0, 0.1)])
    results = market.run(tmp_path, '[reserves.north]\nrisks = ["DC1"]\nbuses = [2]\noffers = {G2 = 4}\n')
    assert reserve(results) == ("DC1", 90, 0, 4)
    assert results.prices.lmp.tolist() == pytest.approx([9, 9 / 0.9 + 4])


@pytest.mark.parametrize(("load", "short", "price"), [(120, 20, 100), (160, 60, 300), (250, 150, 1000)])
def test_reserve_falls_short_block_by_block(tmp_path, load, short, price):
    market = one_bus(load, gen(1, 10, 300), gen(1, 5000, 100))
    toml = '[reserves.fast]\nrisks = ["G1"]\nunits = ["G2"]\noffers = {G2 = 1}\n'
    results = market.run(tmp_path, toml + "scarcity = [[50, 100], [50, 300]]")
    assert reserve(results) == ("G1", load, short, price)
    assert results.prices.lmp.tolist() == pytest.approx([10 + price])
    assert violations(results) == [("reserve_shortage", "fast", short)]


def test_interruptible_load_is_paid_for_no_more_than_its_bus_takes(tmp_path):
    market = one_bus(100, gen(1, 10, 300))
    units = "unit,bus,kind,max_mw,reserve_up_price / G1,,,,8 / smelter,1,interruptible,70,2"
    results = market.run(tmp_path, HOURLY + "[reserves.fast]\nmw = 90", units=units, demand=loads(100, 40))
    assert output(results, "smelter", "reserve_up") == pytest.approx([70, 40])
    assert output(results, "smelter") == [0, 0]
    assert paid(results, "smelter") == pytest.approx(8 * 110)
    assert results["units"].kind.tolist() == ["generator", "interruptible"]


@pytest.mark.parametrize("plan", ["", "[day_ahead]\nhours = 4"])
def test_load_is_shed_block_by_block_and_before_a_dearer_offer(tmp_path, plan):
    market = one_bus(100, gen(1, 10, 100), gen(1, 2500, 10))
    toml = HOURLY + "market.scarcity = [[0.05, 1000], [0.15, 3000]]\n" + plan
    results = market.run(tmp_path, toml, demand=loads(90, 104, 120, 200))
    assert results.prices.lmp.tolist() == pytest.approx([10, 1000, 3000, 10_000])
    assert results.periods.unserved_mw.tolist() == pytest.approx([0, 4, 10, 90])
    assert balanced(results)


@pytest.mark.parametrize(
    ("toml", "words"),
    [
        ('[reserves.fast]\nrisks = ["G9"]', "no unit, branch or DC line 'G9'"),
        ('[reserves.fast]\nrisks = ["DC1"]', "does not lead into"),
        ('[reserves.fast]\nrisks = ["G1"]\nbuses = [2]', "outside the product's buses"),
        ("[reserves.fast]\nrisks = [[]]", "no names"),
        ('[reserves.fast]\nrisks = "units"\ndirection = "down"', "down reserve cannot cover"),
        ('[reserves.fast]\nrisks = "units"\ncurve = [[1, 1]]', "a curve cannot go with"),
        ("[reserves.fast]\nmw = 5\nscarcity = [[1, 5000]]", "dearer than shortage_price"),
        ("market.scarcity = [[5, 1000]]", "more than all demand"),
        ("market.scarcity = [[0.1, 900], [0.1, 800]]", "its prices fall"),
    ],
)
def test_what_makes_no_sense_is_refused(tmp_path, toml, words):
    market = Market([bus(1, kind=3), bus(2, 90)], [gen(1, 9), gen(2, 50)], [], [link(1, 2, 0, 200)])
    (problem,) = gridclear.check(market.write(tmp_path, toml))
    assert words in problem.cause and problem.line


def test_a_rule_that_knows_no_blocks_says_so(tmp_path):
    results = one_bus(50, gen(1, 10)).run(
        tmp_path, 'market.rule = "merit-order"\nmarket.scarcity = [[0.1, 900]]'
    )
    assert any("does not know market.scarcity" in note for note in results.manifest["notes"])
