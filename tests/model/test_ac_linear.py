"""The lp rule on a linearised AC network, against Kim, Lee and Jung (2004), PYPOWER and the ac rule."""

import numpy as np
import pytest
from pypower.api import ppoption, runpf
from pytest import approx

import gridclear
from gridclear_harness.rolling_day import pypower_case
from support.markets import PGLIB, Market, bus, event, gen, line, violations

AC_LINEAR = {"rules.lp.network": "ac-linear"}
TABLE_3 = [
    [140, 141, 141, 146, 154.08],
    [62, 72, 72, 72, 74.92],
    [23, 29, 33, 33, 33],
    [34, 40, 43, 43, 43],
    [15, 21, 25, 25, 25],
    [16, 19, 25, 26, 26],
    [-12, -12, -9, -6, -6],
]


def test_the_papers_tables_3_and_4():
    results = gridclear.run("twbp30")
    assert approx(np.array(TABLE_3), abs=0.01) == results.dispatch.mw.to_numpy().reshape(5, 7).T
    assert results.prices.query("bus == 22").lmp.tolist() == approx(
        [122, 126, 130, 131, 131.775846], abs=1e-4
    )
    line_1_2 = results.flows.query("branch == 1")
    assert line_1_2.mw.tolist() == approx([90.751734, 90.438124, 91.031681, 94.757945, 100], abs=1e-3)
    assert line_1_2.shadow_price.iloc[-1] == approx(1.187526, abs=1e-4)
    checked = results.periods.ac_loss_mw, results.dispatch.query("unit == 'G1'").ac_mw, line_1_2.ac_mw
    assert [column.iloc[-1] for column in checked] == approx([9.38, 153.46, 99.73], abs=0.01)


def test_the_reference_bus_matters_in_the_papers_form():
    results = gridclear.run("twbp30", overrides={"market.reference_bus": 1})
    assert results.dispatch.mw.iloc[-7] == approx(156.322, abs=1e-3)


def lossy(row, resistance=0.05):
    return [*row[:2], resistance, *row[3:]]


def fixed_voltage(number, load=0.0, kind=2):
    return [*bus(number, load, kind)[:11], 1, 1]


def two_remote_units():
    """Losses alone decide how they share, so loss factors without curvature would swing between them."""
    buses = [fixed_voltage(1, kind=3), fixed_voltage(2), fixed_voltage(3, 150)]
    return Market(buses, [gen(1, 20), gen(2, 20.5), gen(3, 0, 0)], [lossy(line(1, 3)), lossy(line(2, 3))])


def test_dispatch_settles_at_the_ac_optimum_and_does_not_swing(tmp_path):
    ours = two_remote_units().run(tmp_path, "time.periods = 6", AC_LINEAR)
    exact = two_remote_units().run(tmp_path, 'market.rule = "ac"')
    mw = ours.dispatch.mw.to_numpy().reshape(6, 3)
    assert 60 < exact.dispatch.mw[1] < 75
    assert (np.diff(np.abs(mw - exact.dispatch.mw.to_numpy()).max(axis=1)) < 0).all()
    assert ours.prices.lmp.tolist() == approx(exact.prices.lmp.tolist() * 6, rel=0.002)
    assert mw[-1] == approx(exact.dispatch.mw.tolist(), abs=1e-3)
    for column in ("lmp", "loss"):
        assert ours.prices[column].tolist()[-3:] == approx(exact.prices[column].tolist(), abs=1e-3)
    assert ours.periods.loss_mw.iloc[-1] == approx(exact.periods.loss_mw[0], abs=1e-3)


@pytest.mark.parametrize("flow_limit", ["mw", "mva"])
def test_prices_are_the_change_in_cost(flow_limit):
    def last_period(number=1, mw=0.0):
        settings = {
            "time.periods": 4,
            "market.flow_limit": flow_limit,
            "events": [{"at": 0, "load": {"bus": number, "mw": mw}}],
        }
        return gridclear.run(PGLIB / "pglib_opf_case118_ieee.m", overrides=AC_LINEAR | settings)

    prices = last_period().prices.tail(118).set_index("bus")
    assert prices.congestion.abs().max() > 1 and prices.loss.abs().max() > 1
    for number in (1, 49, 103):
        more, less = (last_period(number, mw).periods.cost.iloc[-1] for mw in (0.5, -0.5))
        assert prices.lmp[number] == approx(more - less, abs=0.01)


@pytest.mark.parametrize("flow_limit", ["mw", "mva"])
def test_binding_branches_are_at_their_limits_in_ac_all_day(flow_limit):
    settings = {"market.flow_limit": flow_limit, "checks.ac": True}
    results = gridclear.run("ieee118-day", overrides=AC_LINEAR | settings)
    flows = results.flows
    assert results.violations.empty and (flows.shadow_price > 0).sum() > 288
    assert (flows.ac_loading[flows.shadow_price > 0] - 1).abs().max() < 0.005
    assert flows.ac_loading.max() < 1.005

    # The check itself, against PYPOWER, at the evening peak.
    period, case = 216, pypower_case(PGLIB / "pglib_opf_case118_ieee.m")
    case["bus"][:, 2:4] *= results.periods.demand_mw[period] / case["bus"][:, 2].sum()
    case["gen"][:, 1], case["gen"][10, 7] = results.dispatch.mw.to_numpy().reshape(288, -1)[period], 0
    solved = runpf(case, ppoption(VERBOSE=0, OUT_ALL=0))[0]["branch"]
    assert flows.ac_mw.to_numpy().reshape(288, -1)[period] == approx(solved[:, 13], abs=1e-4)


def test_islands_and_shedding(tmp_path):
    market = two_remote_units()
    market.buses.append(bus(4, 20))
    market.lines.append(lossy(line(3, 4)))
    events = (
        event(300, 'trip = "3-4"')
        + event(300, 'trip = "2-3"')
        + event(600, 'derate = {unit = "G1", mw = 100}')
    )
    results = market.run(tmp_path, "time.periods = 3\nchecks.ac = true\n" + events, AC_LINEAR)
    assert set(results.violations.kind) == {"unserved"}
    assert results.periods.unserved_mw.tolist()[:2] == approx([0, 20])
    assert results.periods.ac_slack_mw.abs().max() < 0.02
    assert results.prices.lmp.tolist()[-2:] == approx([10_000, 10_000])


@pytest.mark.parametrize("linearise", ["once", "each-period"])
def test_without_an_ac_solution_it_clears_in_dc_and_says_so(tmp_path, linearise):
    market = Market([bus(1, kind=3), bus(2, 900)], [gen(1, 10)], [line(1, 2)])
    results = market.run(tmp_path, f'rules.lp.linearise = "{linearise}"\nchecks.ac = true', AC_LINEAR)
    assert violations(results) == [("no_ac_state", "system", 900)]
    assert results.prices.lmp.tolist() == [10, 10]
    assert "no solution in 1 period" in results.summary()


def test_an_island_with_only_a_condenser_goes_dark(tmp_path):
    charged = lossy(line(2, 3))
    charged[4] = 0.2
    market = Market([bus(1, 10, kind=3), bus(2, 5, kind=2), bus(3, 5)], [gen(1, 10), gen(2, 0, 0)], [charged])
    assert violations(market.run(tmp_path, overrides=AC_LINEAR)) == [
        ("unserved", "2", 5),
        ("unserved", "3", 5),
    ]


def test_no_load_is_shed_for_mvar_that_dispatch_cannot_relieve():
    results = gridclear.run(PGLIB / "pglib_opf_case89_pegase.m", overrides=AC_LINEAR | {"time.periods": 2})
    assert set(results.violations.kind) == {"branch_limit"}
    assert results.prices.lmp.abs().max() < 1000


@pytest.mark.parametrize("linearise", ["once", "each-period"])
def test_angle_limits_hold(tmp_path, linearise):
    market = Market([bus(1, kind=3), bus(2, 60, kind=2)], [gen(1, 10), gen(2, 30)], [line(1, 2, angle=2)])
    results = market.run(tmp_path, f'rules.lp.linearise = "{linearise}"', AC_LINEAR)
    assert results.dispatch.mw[0] == approx(1000 * np.sin(np.radians(2)), rel=0.002)
    assert results.flows.angle_price[0] == approx(20 * 1000 * np.radians(1), rel=0.002)


def test_it_settles_where_the_first_step_is_too_long_for_the_slack_bus():
    results = gridclear.run(PGLIB / "pglib_opf_case300_ieee.m", overrides=AC_LINEAR | {"checks.ac": True})
    assert results.violations.empty and abs(results.periods.ac_slack_mw[0]) < 0.01
    assert results.flows.ac_loading.max() < 1.001
    binding = results.flows.ac_loading[results.flows.shadow_price > 0]
    assert len(binding) and binding.min() > 0.999
