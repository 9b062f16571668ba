"""Added constraints and variables, on markets worked out on paper."""

import numpy as np
import pytest
from pytest import approx

import gridclear
from gridclear.errors import InputError, RunError
from gridclear.plugin import Constraint, Variable
from support.markets import (
    Market,
    bus,
    event,
    extension,
    gen,
    line,
    link,
    one_bus,
    output,
    paid,
    triangle,
    violations,
)

COAL_AND_GAS = one_bus(100, gen(1, 20), gen(1, 40))
EMISSIONS = "constraint,element,coefficient,max,per / co2,G1,1,, / co2,G2,0.5,, / co2,,,{},{}"
HOURLY = "time.dispatch_minutes = 60\n"
IMPORTS = "constraint,element,max / imports,1-3,{} / imports,1-2,"
EXTENDED = "[extensions.added]"


def raise_problems(scenario, plugins=()):
    raise InputError(*gridclear.check(scenario, plugins=plugins))


@pytest.mark.parametrize("minutes", [5, 30, 60])
@pytest.mark.parametrize("per", ["hour", "period"])
def test_emissions_cap_is_priced_alike_in_periods_of_any_length(tmp_path, minutes, per):
    cap = 80 * minutes / 60 if per == "period" else 80
    results = COAL_AND_GAS.run(
        tmp_path, f"time.dispatch_minutes = {minutes}", constraints=EMISSIONS.format(cap, per)
    )
    assert results.dispatch.mw.tolist() == approx([60, 40])
    assert results.prices[["lmp", "energy"]].values.tolist() == [approx([60, 60])]  # 20 + 40 = 40 + 40 / 2
    row = results.constraints.iloc[0]
    assert (row.constraint, row.level, row["min"], row["max"]) == ("co2", approx(cap), -np.inf, approx(cap))
    assert row.shadow_price == approx(40)
    # The emitters keep the rent: 40 $/t on 80 t/h.
    assert results.profits.profit.sum() == approx(40 * 80 * minutes / 60)
    assert paid(results, "operator") == approx(0) and not violations(results)


@pytest.mark.parametrize("network", ["none", "dc", "ac-linear"])
@pytest.mark.parametrize("reference", [1, 3])
def test_interface_parts_prices_and_its_rent_is_the_operators(tmp_path, network, reference):
    toml = f'{HOURLY}rules.lp.network = "{network}"\nmarket.reference_bus = {reference}'
    results = triangle(limit=0).run(tmp_path, toml, constraints=IMPORTS.format(100))
    assert results.dispatch.mw.tolist() == approx([100, 50])
    assert results.prices.lmp.tolist() == approx([10, 30, 30])
    assert results.prices.congestion.tolist() == approx(np.array([10, 30, 30]) - 10 * reference, abs=1e-6)
    assert results.constraints.shadow_price.tolist() == approx([20])
    assert paid(results, "operator", "congestion") == approx(20 * 100)


def test_branch_named_from_its_far_end_counts_the_other_way(tmp_path):
    table = "constraint,element,min / imports,3-1,-100 / IMPORTS,2-1,-100"
    results = triangle(limit=0).run(tmp_path, constraints=table)
    assert results.constraints[["level", "shadow_price"]].values.tolist() == [approx([-100, -20])]


def test_ac_interface_holds_in_the_power_flow_and_agrees_with_finite_differences(tmp_path):
    def run(load=150.0, limit=100.0):
        market = triangle(load, limit=0)
        for row in market.lines:
            row[2] = 0.02
        toml = 'rules.lp.network = "ac-linear"\nchecks.ac = true\ntime.periods = 4'
        return market.run(tmp_path / f"{load}-{limit}", toml, constraints=IMPORTS.format(limit))

    results = run()
    assert results.flows.ac_mw.iloc[-3:-1].sum() == approx(100, abs=0.1)
    more_load = run(load=151.0).periods.cost.iloc[-1] - run(load=149.0).periods.cost.iloc[-1]
    more_room = run(limit=99.0).periods.cost.iloc[-1] - run(limit=101.0).periods.cost.iloc[-1]
    assert results.prices.lmp.iloc[-1] == approx(more_load / 2, rel=2e-3)
    assert results.constraints.shadow_price.iloc[-1] == approx(more_room / 2, rel=2e-3)


@pytest.mark.parametrize("when", ["period / 2 / 3", "time / 2026-01-01 00:05 / 2026-01-01 00:07"])
def test_limits_and_coefficients_change_with_time(tmp_path, when):
    column, second, third = when.split(" / ")
    table = (
        f"constraint,element,coefficient,max,{column} / co2,G1,2,,{third} / co2,G1,1,, / co2,,,70,{second}"
    )
    toml = "time.periods = 4\nschedules.ahead.intervals = 4"
    results = COAL_AND_GAS.run(tmp_path, toml, constraints=table)
    assert output(results, "G1") == approx([100, 70, 35, 35])
    assert results.constraints["max"].tolist() == [np.inf, 70, 70, 70]
    assert results["ahead/constraints"].shadow_price.tolist() == approx([0, 20, 10, 10])


def test_cap_joins_islands_and_follows_a_trip(tmp_path):
    buses = [bus(1, 50, 3), bus(2, 50)]
    market = Market(buses, [gen(1, 20), gen(1, 40), gen(2, 10), gen(2, 50)], [line(1, 2)])
    toml = "time.periods = 2\n" + event(300, 'trip = "1-2"')
    results = market.run(tmp_path, toml, constraints="constraint,element,max / coal,G1,80 / coal,G3,")
    assert results.dispatch.mw.tolist() == approx([0, 20, 80, 0, 30, 20, 50, 0])
    assert results.prices.lmp.tolist() == approx([40, 40, 40, 30])


def test_dc_line_counts(tmp_path):
    market = Market([bus(1, 0, 3), bus(2, 50, 3)], [gen(1, 10), gen(2, 30)], links=[link(1, 2, 0, 100)])
    results = market.run(tmp_path, constraints="constraint,element,max / cable,DC1,20")
    assert results.links.mw.tolist() == approx([20]) and results.prices.lmp.tolist() == approx([10, 30])


@pytest.mark.parametrize("reserve", ["", "rules.lp.reserves.spin.mw = 5"])
@pytest.mark.parametrize(
    ("price", "mw", "lmp", "shadow_price"),
    [(15, [100, 0], 20, 0), (500, [70, 30], 40, 20), (1e6, [50, 30], 10_000, 9980)],
)
def test_row_gives_way_at_its_price_which_reaches_no_other(tmp_path, reserve, price, mw, lmp, shadow_price):
    market = one_bus(100, gen(1, 20), gen(1, 40, 30))
    table = f"constraint,element,max,breach_price / coal,G1,50,{price}"
    results = market.run(tmp_path, reserve, constraints=table)
    assert results.dispatch.mw.tolist() == approx(mw)
    assert results.prices.lmp.tolist() == approx([lmp])
    assert results.constraints.shadow_price.tolist() == approx([shadow_price])
    assert violations(results) == [
        ("constraint", "coal", mw[0] - 50) if mw[0] > 50 else ("unserved", "1", 20)
    ]


@pytest.mark.parametrize(("price", "broken"), [("", "ramp"), (1e6, "constraint")])
def test_only_a_row_without_a_price_outranks_ramps(tmp_path, price, broken):
    results = COAL_AND_GAS.run(
        tmp_path,
        constraints=f"constraint,element,max,breach_price / coal,G1,50,{price}",
        units="unit,initial_mw,ramp_down / G1,100,4",
    )
    assert [(kind, amount) for kind, _, amount in violations(results)] == [(broken, 30)]
    assert results.prices.lmp.tolist() == approx([40])


def test_row_that_cannot_hold_gives_way_before_the_network(tmp_path):
    market = Market([bus(1, 0, 3), bus(2, 100)], [gen(1, 50), gen(2, 30)], [line(1, 2, 60)])
    results = market.run(tmp_path, constraints="constraint,element,min / must-run,G1,90")
    assert violations(results) == [("constraint", "must-run", 30)]
    assert np.abs(results.prices.lmp).max() <= 50


def test_reserve_is_cleared_with_the_cap(tmp_path):
    market = one_bus(100, gen(1, 20), gen(1, 40, 50))
    results = market.run(
        tmp_path,
        "rules.lp.reserves.spin.mw = 30",
        constraints=EMISSIONS.format(80, ""),
        units="unit,reserve_up_price / G1,5 / G2,1",
    )
    assert results.dispatch.reserve_up.tolist() == approx([20, 10])
    # G2's energy displaces its reserve, at 5 - 1: so 20 + s = 44 + s / 2.
    assert results.constraints.shadow_price.tolist() == approx([48])
    assert results.prices.lmp.tolist() == approx([68])


def test_explanation_names_the_constraints(tmp_path):
    told = gridclear.explain(COAL_AND_GAS.run(tmp_path / "a", constraints=EMISSIONS.format(80, "")), 1)
    assert "The constraint co2 binds at 80 (shadow price 40.00); it adds +40.00 to this price" in str(told)
    assert [each.unit for each in told.marginal] == ["G1", "G2"]
    told = gridclear.explain(triangle(limit=0).run(tmp_path / "b", constraints=IMPORTS.format(100)), 3)
    assert told.shares == [("congestion", "the constraint imports", approx(20), approx(20))]


def test_variable_with_a_cost_sets_the_shadow_price(tmp_path):
    plugin = extension(
        Variable("offsets", 25), Constraint("co2", {"G1": 1, "g2": 0.5, "offsets": -1}, max=80)
    )
    results = COAL_AND_GAS.run(tmp_path, EXTENDED, plugins=[plugin])
    assert results.prices.lmp.tolist() == approx([45]) and not violations(results)
    assert results.variables.iloc[0, 1:].tolist() == ["offsets", 0, approx(20), approx(500), 0]
    assert results.periods.cost.tolist() == approx([2500])
    assert "adds +25.00" in str(gridclear.explain(results, 1, plugins=[plugin]))
    assert "The extension 'added' is not loaded" in str(gridclear.explain(results, 1))
    assert COAL_AND_GAS.run(tmp_path / "installed", plugins=[plugin]).prices.lmp.tolist() == [20]


@pytest.mark.parametrize("network", ["dc", "ac-linear"])
def test_injecting_variable_balances_and_is_paid_its_bus_price(tmp_path, network):
    plugin = extension(Variable("import", 40, max=10, bus=3))
    toml = f'{HOURLY}rules.lp.network = "{network}"\nmarket.flow_limit = "mw"\nchecks.ac = true\n{EXTENDED}'
    results = triangle().run(tmp_path, toml, plugins=[plugin])
    assert results.dispatch.mw.tolist() == approx([100, 40], abs=0.2) and not violations(results)
    assert results.flows.ac_mw[1] == approx(80, abs=0.1)
    assert results.variables.revenue.tolist() == approx([500], rel=0.01)
    assert paid(results, "extensions") == approx(500, rel=0.01) and paid(results, "balancing") == approx(0)
    assert paid(results, "operator") == approx(60 * 80, rel=0.01)


def test_pool_price_is_free_of_constraints(tmp_path):
    results = COAL_AND_GAS.run(
        tmp_path, 'market.settlement = "uniform"', constraints=EMISSIONS.format(80, "")
    )
    assert results.prices.lmp.tolist() == approx([60])
    assert paid(results, "demand:1", "energy") == approx(-20 * 100 / 12)


@pytest.mark.parametrize(
    "toml", ['market.rule = "ac"', 'market.rule = "reserve"', 'schedules.a.rule = "eopt"']
)
def test_rule_that_would_ignore_constraints_is_refused(tmp_path, toml):
    with pytest.raises(InputError, match="does not honour added constraints"):
        raise_problems(triangle().write(tmp_path / "a", toml, constraints=IMPORTS.format(100)))
    with pytest.raises(InputError, match="does not honour added constraints"):
        raise_problems(triangle().write(tmp_path / "b", f"{toml}\n{EXTENDED}"), plugins=[extension()])


@pytest.mark.parametrize(
    ("table", "line", "cause"),
    [
        ("element,max / a,G9,1", 2, "no unit, branch or DC line 'G9'"),
        ("element,max / a,G1,1 / b,G2,", 3, "'b' has no limit"),
        ("element,max / a,G1,1 / b,,5", 3, "'b' has no element"),
        ("element,max / a,G1,1 / ,G2,1", 3, "names no constraint"),
        ("element,max / a,1-2,1 / a,2-1,", 3, "line 2 already gives this element"),
        ("element,max / a,G1,1 / a,G2,2", 3, "line 2 already gives this limit"),
        ("element,coefficient,max / a,G1,,1", 2, "has no coefficient"),
        ("element,max,period / a,G1,1, / a,,,2", 3, "neither an element nor a limit"),
        ("element,min,max,period / a,G1,5,, / a,,,4,2", 3, "above its max"),
        ("element,max,per / a,G1,1,decade", 2, "per is 'decade'"),
        ("element,max,per / a,G1,1,hour / a,G2,,period", 3, "both per hour and per period"),
        ("element,max,per,period / a,G1,60,, / a,,5,period,3", 2, "a later one of its constraint is per"),
        ("element,max,breach_price / a,G1,1,0", 2, "not above 0"),
    ],
)
def test_bad_table_is_refused_by_line(tmp_path, table, line, cause):
    with pytest.raises(InputError, match=cause) as raised:
        raise_problems(triangle().write(tmp_path, constraints=f"constraint,{table}"))
    assert [problem.line for problem in raised.value.problems] == [line]


@pytest.mark.parametrize(
    ("added", "cause"),
    [
        ([Constraint("a", {"G9": 1}, max=1)], "no unit, branch or DC line 'G9'"),
        ([Constraint("a", {"G1": np.nan}, max=1)], "not a finite number"),
        ([Constraint("a", {}, min=2, max=1)], "leave it no value"),
        ([Variable("x"), Variable("x")], "two variables"),
        ([Variable("G1")], "part of the network"),
        ([Variable("x", -1)], "give it a max"),
        ([Variable("x", bus=7)], "no bus 7"),
        (["x"], "not a Constraint"),
    ],
)
def test_bad_extension_is_named(tmp_path, added, cause):
    with pytest.raises(RunError, match=f"the extension 'added' failed.*{cause}"):
        triangle().run(tmp_path, EXTENDED, plugins=[extension(*added)])


def test_unknown_extension_is_refused(tmp_path):
    with pytest.raises(InputError, match="no extension 'added'"):
        raise_problems(triangle().write(tmp_path, EXTENDED))
