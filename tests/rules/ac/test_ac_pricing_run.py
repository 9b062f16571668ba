"""The pricing run, and prices that are not unique, under the rules with an AC network."""

import numpy as np
import pytest
from pytest import approx

import gridclear
from gridclear_rules.ac import giving_way
from gridclear_rules.ac.solving import Solvers
from support.markets import Market, balanced, bus, gen, line, link
from support.random_markets import random_market

CAP, FLOOR = 10_000, -1000
PARTS = ["energy", "loss", "congestion", "voltage", "frequency"]
MW = 'market.flow_limit = "mw"\n'
RULES = {
    "ac": 'market.rule = "ac"\n',
    "eopt": 'market.rule = "eopt"\n',
    "joint": 'market.rule = "reserve"\nrules.reserve.outages = []\n',
    "sequential": 'market.rule = "reserve"\nrules.reserve = {outages = [], method = "sequential"}\n',
}
every_rule = pytest.mark.parametrize("rule", RULES.values(), ids=RULES)


def amounts(results, kind):
    return results.violations.amount[results.violations.kind == kind].tolist()


def harsh_market(seed):
    market = random_market(seed, harsh=seed % 4 != 0, curved=seed % 3 == 0)
    for row in market.lines:
        row[2] = row[3] / 10
    for row in market.buses:
        row[3] = row[2] / 5
    return market


def weak_triangle():
    """Of a MW sent from bus 1, the rated line 1-3 takes 1/21 if it goes to bus 2, and 11/21 if to bus 3.

    Its 2 MW can so serve 42 MW at bus 2. That makes it worth 21 caps, and a MW at bus 3 worth 11.
    """
    lines = [line(1, 2, x=0.001), line(1, 3, 2, x=0.01), line(2, 3, x=0.01)]
    return Market([bus(1, kind=3), bus(2, 100), bus(3)], [gen(1, 20)], lines)


def at_one_per_unit(market):
    """With voltages this near to fixed, and short lines, flows split as in DC."""
    for row in market.buses:
        row[11:13] = 1.00001, 0.99999
    return market


def assert_explained(results, bus_number):
    why = gridclear.explain(results, bus_number)
    assert not any("Cleared again" in note for note in why.notes)
    for part in ("congestion", "voltage"):
        explained = sum(share.amount for share in why.shares if share.part == part)
        assert explained == approx(why.parts[part], abs=0.01)


@every_rule
def test_a_bus_worth_eleven_caps_buys_at_the_cap(tmp_path, rule):
    """In the pricing run bus 3 buys, which relieves the line: it is worth (cap - 20) * 21 / 11."""
    results = at_one_per_unit(weak_triangle()).run(tmp_path, rule + MW)
    assert results.dispatch.mw.tolist() == approx([42], abs=0.01)
    assert amounts(results, "unserved") == approx([58], abs=0.01)
    assert results.prices.lmp.tolist() == approx([20, 20 + (CAP - 20) / 11, CAP], rel=1e-3)
    assert results.flows.shadow_price.tolist() == approx([0, (CAP - 20) * 21 / 11, 0], rel=1e-3)
    assert amounts(results, "repriced") == approx([20 + 11 * (CAP - 20) - CAP], rel=1e-3)
    assert_explained(results, 2)


@every_rule
def test_a_bus_worth_minus_ten_caps_spills_at_the_floor(tmp_path, rule):
    """A MW taken at bus 3 relieves the rated line 2-3 ten times as much as one at bus 2 loads it."""
    market = at_one_per_unit(weak_triangle())
    market.lines[1][5], market.lines[2][5] = 0, 2
    results = market.run(tmp_path, rule + MW)
    assert results.dispatch.mw.tolist() == approx([42], abs=0.01)
    assert results.prices.lmp.tolist() == approx([20, 20 + (20 - FLOOR) / 10, FLOOR], rel=1e-3)
    assert amounts(results, "repriced") == approx([FLOOR - (20 - 10 * (CAP - 20))], rel=1e-3)


@every_rule
def test_a_price_below_twice_the_cap_is_left_alone(tmp_path, rule):
    """Here bus 3 loads the rated line 1.5 times as much as bus 2 does."""
    lines = [line(1, 2, x=0.002), line(1, 3, 10, x=0.002), line(2, 3, x=0.001)]
    market = at_one_per_unit(Market([bus(1, kind=3), bus(2, 100), bus(3)], [gen(1, 20)], lines))
    results = market.run(tmp_path, rule + MW)
    assert results.prices.lmp.tolist() == approx([20, CAP, 20 + 1.5 * (CAP - 20)], rel=1e-3)
    assert results.flows.shadow_price.max() == approx(2.5 * (CAP - 20), rel=1e-3)
    assert not amounts(results, "repriced")


@every_rule
def test_a_reactive_price_is_held_to_the_cap(tmp_path, rule):
    """A Mvar would serve 10 MW, and so is worth 10 * (cap - 20)."""
    market = Market([bus(1, 100, 3)], [gen(1, 20)])
    market.buses[0][3], market.gens[0][0][3] = 10, 5
    results = market.run(tmp_path, rule + "market.pay_reactive = true")
    assert amounts(results, "unserved") == approx([50], abs=1e-3)
    assert [results.prices.lmp[0], results.prices.lmp_q[0]] == approx([20, CAP], abs=0.01)
    assert amounts(results, "repriced") == approx([10 * (CAP - 20) - CAP], rel=1e-4)
    assert balanced(results)


def test_a_floor_larger_than_the_cap_is_no_extreme_price(tmp_path):
    market = Market([bus(1, -30, 3)], [gen(1, 20)])
    results = market.run(tmp_path, RULES["ac"] + "market.price_cap = 100")
    assert results.prices.lmp[0] == approx(FLOOR) and not amounts(results, "repriced")


def test_only_the_period_that_needs_it_is_repriced(tmp_path):
    demand = "period,total / 1,30 / 2,100 / 3,30"
    results = at_one_per_unit(weak_triangle()).run(tmp_path, RULES["ac"] + MW, demand=demand)
    assert results.violations.query("kind == 'repriced'").time.tolist() == [results.periods.time[1]]
    assert results.prices.lmp[[0, 1, 2, 6, 7, 8]].tolist() == approx([20] * 6, abs=1e-3)


def test_a_pricing_run_that_fails_leaves_clipped_prices_and_the_flag(tmp_path, monkeypatch):
    solve, of_pricing_runs = Solvers.solve, []

    def failing(self, kind, *arguments, **named):
        if kind == "pricing run":
            of_pricing_runs.append(self)
        return None if self in of_pricing_runs else solve(self, kind, *arguments, **named)

    monkeypatch.setattr(Solvers, "solve", failing)
    results = at_one_per_unit(weak_triangle()).run(tmp_path, RULES["ac"] + MW)
    assert results.prices.lmp.tolist() == approx([20, CAP, CAP], rel=1e-6)
    assert amounts(results, "repriced")


@pytest.mark.parametrize("rule", ["ac", "eopt"])
@pytest.mark.parametrize("seed", [*range(12), 49, 114, 192, 256, 278])  # the last five had the largest prices
def test_harsh_markets_have_no_extreme_price_and_parts_that_add_up(tmp_path, rule, seed):
    market = harsh_market(seed)
    results = market.run(tmp_path, RULES[rule])
    prices = results.prices
    assert prices[["lmp", "lmp_q"]].abs().max().max() <= 2 * CAP
    assert prices[PARTS].sum(axis=1).tolist() == approx(prices.lmp.tolist(), abs=1e-6)
    assert balanced(results)
    if amounts(results, "repriced"):
        assert prices.lmp.between(FLOOR - 0.01, CAP + 0.01).all() and prices.lmp_q.abs().max() <= CAP + 0.01
        assert_explained(results, market.buses[-1][0])


@pytest.mark.parametrize("seed", [19, 26, 46, 52, 62, 72, 88, 96, 161])
def test_prices_that_depend_on_how_far_a_broken_limit_is_moved_are_flagged(tmp_path, monkeypatch, seed):
    """What is left of a penalty falls as the margin grows. A true price does not."""
    results = harsh_market(seed).run(tmp_path, RULES["ac"])
    monkeypatch.setattr(giving_way, "SMOOTH_GROWTH", np.inf)
    monkeypatch.setattr("gridclear_rules.ac.pricing_run.MOST_CAPS", np.inf)
    columns, by_margin = ["lmp", "lmp_q"], []
    for margin_pu in (1e-4, 1e-5):
        monkeypatch.setattr("gridclear_rules.ac.dispatch.PRICE_MARGIN_PU", margin_pu)
        unguarded = harsh_market(seed).run(tmp_path, RULES["ac"])
        by_margin.append(np.append(unguarded.prices[columns], unguarded.flows.shadow_price))
    depends = np.abs(by_margin[1] - by_margin[0]).max() > 0.1 * np.abs(by_margin[0]).max()
    assert bool(amounts(results, "repriced")) == depends


def feeder(near_mw, far_mw, *gens, lines=(), links=()):
    return Market([bus(1, near_mw, 3), bus(2, far_mw)], list(gens), list(lines), list(links))


NOT_UNIQUE = {
    "a line that is just full": (feeder(0, 60, gen(1, 20), gen(2, 40), lines=[line(1, 2, 60)]), [20, 20]),
    "and no unit beyond it": (feeder(0, 60, gen(1, 20), lines=[line(1, 2, 60)]), [20, 20]),
    "a band's edge beyond a full line": (
        feeder(0, 100, gen(1, 20), gen(2, 40, 40), gen(2, 70), lines=[line(1, 2, 60)]),
        [20, 40],
    ),
    "a band's edge before a full line": (
        feeder(20, 100, gen(1, 20, 80), gen(2, 40), lines=[line(1, 2, 60)]),
        [20, 40],
    ),
    "a DC line that is just full": (
        feeder(10, 50, gen(1, 20), gen(2, 40), links=[link(1, 2, 0, 50)]),
        [20, 20],
    ),
    "a band's edge before a DC line": (
        feeder(10, 50, gen(1, 20, 60), gen(2, 40), links=[link(1, 2, 0, 80)]),
        [20, 20],
    ),
    "an empty bus between two full lines": (
        Market(
            [bus(1, kind=3), bus(2), bus(3, 100)], [gen(1, 20), gen(3, 40)], [line(1, 2, 60), line(2, 3, 60)]
        ),
        [20, 20, 40],
    ),
    "a full line in a loop, and two units at their edges": (
        Market(
            [bus(1, kind=3), bus(2), bus(3, 100)],
            [gen(1, 10), gen(2, 30), gen(3, 50)],
            [line(1, 2), line(1, 3, 50, x=0.2), line(2, 3)],
        ),
        [10, 10, 10],
    ),
}


@pytest.mark.parametrize("rule", ["ac", "eopt", "joint"])
@pytest.mark.parametrize("name", NOT_UNIQUE)
def test_prices_that_are_not_unique_are_those_of_a_hair_less_demand(tmp_path, rule, name):
    market, prices = NOT_UNIQUE[name]
    results = market.run(tmp_path, RULES[rule] + MW)
    assert results.prices.lmp.tolist() == approx(prices, abs=0.01)
    assert results.violations.empty
