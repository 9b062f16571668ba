"""The `ac` rule in whole runs: what it shares with `lp`, what only AC has, and impossible periods."""

import numpy as np
import pytest
from pytest import approx

import gridclear
from gridclear.solvers import escalation
from support.markets import MATPOWER, Market, bus, event, gen, line, link, one_bus, output, paid

AC = 'market.rule = "ac"\n'
CAP = 10_000


def with_mvar(row, mvar):
    return [*row[:3], mvar, *row[4:]]


def amounts(results):
    return {(row.kind, row.element): row.amount for row in results.violations.itertuples()}


def feeder(far_bus, *gens, limit=0.0, **branch):
    return Market([bus(1, kind=3), far_bus], list(gens), [line(1, 2, limit, **branch)])


LOSSLESS = {
    "ramps": (
        one_bus(1, gen(1, 20), gen(1, 50)),
        "",
        {"units": "unit,ramp_up,initial_mw / G1,2,90", "demand": "period,total / 1,95 / 2,150 / 3,150"},
    ),
    "withheld reserve": (one_bus(90, gen(1, 20, 100), gen(1, 50)), "", {"units": "unit,withheld_mw / G1,30"}),
    "offers and a bid": (
        one_bus(40, gen(1, 0)),
        "",
        {"units": "unit,bus,kind / L,1,load", "offers": "unit,mw,price / G1,50,10 / G1,50,40 / L,30,25"},
    ),
    "piecewise cost": (one_bus(70, gen(1, 0, 100, points=[(0, 5), (50, 505), (100, 2005)])), "", {}),
    "equal offers": (one_bus(120, gen(1, 25, 100), gen(1, 25, 300)), "", {}),
    "demand at the edge of a band": (one_bus(100, gen(1, 10, 100), gen(1, 30)), "", {}),
    "no demand": (one_bus(0, gen(1, 10), gen(1, 30)), "", {}),
    "an offer above the cap": (one_bus(80, gen(1, 10, 50), gen(1, 12_000)), "", {}),
    "derating": (
        one_bus(80, gen(1, 20, 100), gen(1, 50, 20)),
        event(0, 'derate = {unit = "G1", mw = 50}'),
        {"units": "unit,ramp_down,initial_mw / G1,1,100"},
    ),
    "a trip and its end": (
        feeder(bus(2, 50), gen(1, 20)),
        "time.periods = 3\n" + event(300, 'trip = "1-2"') + event(600, 'restore = "1-2"'),
        {},
    ),
    "two live islands": (
        Market([bus(1, 30, 3), bus(2, 50)], [gen(1, 20), gen(2, 40)], [line(1, 2, status=0)]),
        "",
        {},
    ),
    "a rating in MW": (feeder(bus(2, 90), gen(1, 20), gen(2, 40), limit=60), 'market.flow_limit = "mw"', {}),
    "a DC line": (
        Market([bus(1, kind=3), bus(2, 50)], [gen(1, 20), gen(2, 40)], [], [link(1, 2, 0, 80, 1, 0.05)]),
        "",
        {},
    ),
    "ramps give way before minimum output": (
        one_bus(70, gen(1, 20, least=40), gen(1, 30, least=20)),
        "",
        {"units": "unit,ramp_down,initial_mw / G1,1,80"},
    ),
    "minimum output gives way before a rating": (
        feeder(bus(2, 90), gen(1, 20, least=80), gen(2, 40), limit=60),
        'market.flow_limit = "mw"',
        {},
    ),
    "a rating gives way before a fixed injection": (
        Market([bus(1, 100, 3), bus(2, -70)], [gen(1, 20)], [line(1, 2, 60)]),
        'market.flow_limit = "mw"',
        {},
    ),
    "surplus": (one_bus(-30, gen(1, 20)), "", {}),
}


@pytest.mark.parametrize("name", LOSSLESS)
def test_without_losses_it_clears_as_lp_does(tmp_path, name):
    market, toml, tables = LOSSLESS[name]
    ac, lp = (market.run(tmp_path, rule + toml, **tables) for rule in (AC, ""))
    assert ac.dispatch.mw.tolist() == approx(lp.dispatch.mw.tolist(), abs=1e-3)
    assert ac.prices.lmp.tolist() == approx(lp.prices.lmp.tolist(), rel=1e-5, abs=1e-3)
    assert amounts(ac) == approx(amounts(lp), abs=1e-3)


@pytest.mark.parametrize(("name", "cost"), [("case30pwl", 5835.0694), ("case9Q", 5301.1053)])
def test_piecewise_and_reactive_costs_match_matpower(name, cost):
    """The costs are those of MATPOWER 8.1's runopf."""
    results = gridclear.run(MATPOWER / "data" / f"{name}.m", overrides={"market.rule": "ac"})
    assert results.periods.cost[0] == approx(cost, abs=5e-3)
    assert results.profits.offer_cost.sum() * 12 == approx(cost, abs=5e-3)


def test_a_dispatchable_load_keeps_its_power_factor(tmp_path):
    (row, cost), supply = gen(2, 60, 0, -80), gen(1, 20, square=0.3)
    row[3:5] = 0, -40
    results = feeder(bus(2, 10), supply, (row, cost)).run(tmp_path, AC)
    (mw,), (mvar,) = output(results, "G2"), output(results, "G2", "mvar")
    assert mw == approx(10 - 40 / 0.6, abs=1e-3)
    assert mvar == approx(mw / 2)


def test_shed_load_takes_its_reactive_part_along(tmp_path):
    results = Market([with_mvar(bus(1, 100, 3), 40)], [gen(1, 20, 75)]).run(tmp_path, AC)
    assert amounts(results) == approx({("unserved", "1"): 25})
    assert output(results, "G1", "mvar") == approx([30])


def test_a_rating_in_mva_holds_at_the_worse_end(tmp_path):
    results = feeder(with_mvar(bus(2, 80), 60), gen(1, 20), limit=50).run(tmp_path, AC)
    assert np.hypot(results.flows.mw[0], results.flows.mvar[0]) == approx(50)
    assert results.prices.lmp[1] + 0.75 * results.prices.lmp_q[1] == approx(CAP)


def test_a_voltage_that_cannot_be_held_is_reported_and_sets_no_price(tmp_path):
    results = feeder(bus(2), gen(1, 20), tap=0.75).run(tmp_path, AC, demand="period,1 / 1,50 / 2,60")
    assert results.violations.kind.tolist() == ["voltage_limit"] * 2
    assert results.violations.amount.tolist() == approx([0.9 - 1.1 * 0.75] * 2, abs=1e-5)
    assert results.prices.lmp.tolist() == approx([20] * 4, abs=1e-3)


def test_a_reactive_limit_that_cannot_be_held_is_reported(tmp_path):
    results = Market([with_mvar(bus(1, 0, 3), 130)], [gen(1, 20)]).run(tmp_path, AC)
    assert amounts(results) == approx({("reactive_limit", "G1"): 30}, abs=1e-3)
    assert results.prices.lmp_q[0] == approx(0, abs=1e-2)


def test_a_period_that_does_not_converge_is_never_called_optimal(tmp_path, monkeypatch):
    for name in ("COLD", "PIVOTED"):
        monkeypatch.setattr(escalation, name, getattr(escalation, name)._replace(most_iterations=1))
    monkeypatch.setattr(escalation, "solve_with_ipopt", lambda *_: None)
    results = feeder(bus(2, 50), gen(1, 20)).run(tmp_path, AC + "time.periods = 2")
    assert results.periods[["status", "solver"]].values.tolist() == [["relaxed", "none"]] * 2
    assert amounts(results) == {("not_converged", "system"): 50, ("unserved", "2"): 50}
    assert "No solver converged in 2 periods" in results.summary()


def test_a_shunt_is_billed_at_its_voltage(tmp_path):
    results = Market([bus(1, 50, 3, shunt=10)], [gen(1, 20)]).run(tmp_path, AC + "time.dispatch_minutes = 60")
    assert results.violations.empty
    assert results.periods.demand_mw[0] == approx(50 + 10 * 0.9**2)
    assert paid(results, "demand:1") == approx(-20 * (50 + 10 * 0.9**2))
    assert paid(results, "balancing") == approx(0, abs=1e-6)


def test_reactive_power_is_paid_for_only_on_request():
    case, overrides = MATPOWER / "data" / "case9Q.m", {"market.rule": "ac", "time.dispatch_minutes": 60}
    assert "reactive" not in set(gridclear.run(case, overrides=overrides).settlement["item"])
    results = gridclear.run(case, overrides=overrides | {"market.pay_reactive": True})
    price = results.prices.lmp_q
    assert abs(price[0]) > 0.01
    assert paid(results, "G1", "reactive") == approx(price[0] * results.dispatch.mvar[0])
    assert paid(results, "demand:5", "reactive") == approx(-price[4] * 30)
    assert results.settlement.query("item == 'reactive'").amount.sum() == approx(0, abs=1e-9)


def test_an_advisory_schedule_clears_several_intervals(tmp_path):
    toml = AC + "schedules.ahead.intervals = 3"
    results = feeder(bus(2, 50), gen(1, 20, 60)).run(tmp_path, toml, demand="period,scale / 1,1 / 2,2 / 3,1")
    for table, column in (("dispatch", "mw"), ("prices", "lmp"), ("periods", "unserved_mw")):
        assert results[f"ahead/{table}"][column].tolist() == approx(results[table][column].tolist(), abs=1e-4)
    assert len(results["ahead/voltages"]) == 6


def test_the_free_split_survives_a_singular_jacobian(tmp_path):
    market = Market([bus(1, 50, 3), bus(2)], [gen(1, 20)], [line(1, 2)])  # an idle line anchors no voltage
    prices = market.run(tmp_path, AC + 'rules.ac.split = "free"').prices
    assert prices[["energy", "loss", "congestion", "voltage"]].values == approx(
        np.array([[20, 0, 0, 0]] * 2), abs=1e-5
    )


@pytest.mark.parametrize(("least_mw", "is_taken_up"), [(101, True), (110, False)])
def test_losses_take_up_a_surplus_as_far_as_they_can(tmp_path, least_mw, is_taken_up):
    market = feeder(bus(2, 100), gen(1, 20, 200, least=least_mw))
    market.lines[0][2] = 0.02
    results, lowest_vm = market.run(tmp_path, AC), market.buses[1][12]
    # The line's current is the load over its voltage.
    loss_mw = 100 * 0.02 / (market.buses[0][11] if is_taken_up else lowest_vm) ** 2
    assert results.dispatch.mw[0] == approx(100 + loss_mw, abs=0.1 if is_taken_up else 1e-3)
    assert amounts(results) == approx({} if is_taken_up else {("min_output", "G1"): 10 - loss_mw}, abs=1e-3)
    vm = results.voltages.vm[1]
    assert results.prices.lmp[0] == approx(20 if is_taken_up else -1000, abs=1e-2) and vm >= lowest_vm - 1e-6
