"""The reserve rule on random markets, against a model with all outages at once."""

from functools import partial

import numpy as np
import pytest
from pytest import approx

import gridclear
from gridclear_harness.redispatch_check import holds, worst_excesses
from gridclear_rules.reserve import ac_joint, dc
from support.markets import PGLIB, violations
from support.random_markets import random_market
from support.secure_markets import (
    AC,
    DC,
    WholeProgram,
    dc_excess_mw,
    gains_from_leaving,
    random_secure_market,
)
from support.seeds import NoOracle, check_each, seeds

STEP_MW = 1e-3


def with_ac_data(secure):
    for row in secure.market.lines:
        row[2] = row[3] / 10
    for row in secure.market.buses:
        row[3] = row[2] / 4
    return secure


def breach_mw(results):
    weight = {"outage_shed": 1, "outage_islanded": 0, "outage_imbalance": 100, "outage_overload": 100}
    return sum(weight[kind] * amount for kind, _, amount in violations(results))


def test_dc_cost_shedding_and_prices_are_those_of_the_whole_program(tmp_path):
    check_each(seeds(20), partial(check_against_the_whole_program, tmp_path), most_skipped=0.25)


def check_against_the_whole_program(tmp_path, seed):
    secure = random_secure_market(seed)
    results, (cost, breach) = secure.run(tmp_path), WholeProgram(secure).optimum()
    assert results.periods.cost[0] == approx(cost, rel=1e-6)
    assert breach_mw(results) == approx(breach, abs=1e-3)
    assert gains_from_leaving(secure, results) == approx(0, abs=1e-3)
    assert dc_excess_mw(secure, results) < 1e-5

    # The price is the slope of the cost, but for a bus that can go dark, which is priced as its neighbour.
    step = STEP_MW * (np.arange(len(secure.market.buses)) == 0)
    islanding = results.violations.element[results.violations.kind == "outage_islanded"]
    if 1 in set(results.outage_load.bus[results.outage_load.outage.isin(islanding)]):
        raise NoOracle
    slopes = [(WholeProgram(secure, sign * step).optimum()[0] - cost) / (sign * STEP_MW) for sign in (-1, 1)]
    assert min(slopes) - 0.01 <= results.prices.lmp[0] <= max(slopes) + 0.01


@pytest.mark.parametrize("seed", sorted({*seeds(2), 13, 28}))  # those two have several local optima
def test_ac_screening_changes_nothing_and_every_redispatch_holds(tmp_path, seed):
    secure = with_ac_data(random_secure_market(seed))
    results = secure.run(tmp_path, AC)
    whole = secure.run(tmp_path, AC + "rules.reserve.screening = false")
    assert not {"reserve_fallback", "outage_not_converged"} & {
        *results.violations.kind,
        *whole.violations.kind,
    }
    (tmp_path / "peer.m").write_text(secure.market.text().replace("mpc.dcline = [\n];", ""))
    assert holds(worst := worst_excesses(tmp_path / "peer.m", results)[0]), worst
    assert gains_from_leaving(secure, results) == approx(0, abs=0.05)
    assert results.periods.cost[0] == approx(whole.periods.cost[0], rel=1e-4)


@pytest.mark.parametrize("seed", [0, 48])  # the second has an outage that cannot be secured
def test_an_ac_price_is_the_slope_of_the_cost(tmp_path, seed):
    def cleared(extra_mw):
        secure = with_ac_data(random_secure_market(seed))
        secure.market.buses[0][2] += extra_mw
        return secure.run(tmp_path, AC)

    less, more = (cleared(extra_mw).periods.cost[0] for extra_mw in (-0.01, 0.01))
    assert cleared(0).prices.lmp[0] == approx((more - less) / 0.02, abs=0.01)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize(
    "toml",
    [DC, DC + 'rules.reserve.method = "sequential"', "rules.lp.reserves.spin.mw = 30"],
    ids=["joint", "sequential", "lp"],
)
def test_no_period_ends_a_run_and_security_costs_no_load(tmp_path, seed, toml):
    market, demand = (
        random_market(seed, harsh=seed % 2, curved=seed % 3 == 0),
        "period,scale / 1,1 / 2,0.3 / 3,1.6",
    )
    results, plain = market.run(tmp_path, toml, demand=demand), market.run(tmp_path, demand=demand)
    assert results.periods.unserved_mw.tolist() == approx(plain.periods.unserved_mw.tolist(), abs=1e-4)
    assert (results.periods.cost >= plain.periods.cost - 1e-3).all()
    assert not {"imbalance", "target_missed"} & set(results.violations.kind)
    assert results.settlement.groupby("time").amount.sum().tolist() == approx([0], abs=1e-6)


@pytest.mark.parametrize("seed", (1, 4))
@pytest.mark.parametrize("method", ["joint", "sequential", "sensitivity"])
def test_no_ac_period_ends_a_run(tmp_path, seed, method):
    results = random_market(seed, harsh=seed % 2).run(tmp_path, AC + f'rules.reserve.method = "{method}"')
    kinds = set(results.violations.kind)
    assert not {"imbalance", "reserve_fallback"} & kinds
    # Taps in a loop can leave no state within the limits, with or without an outage.
    assert (
        "outage_not_converged" not in kinds
        or {"voltage_limit", "branch_limit"} & kinds
        or method == "sensitivity"
    )


def test_a_system_short_before_any_outage_keeps_the_prices_of_shortage(tmp_path):
    market = random_market(10)
    for row in market.lines:
        row[2] = row[3] / 10
    for row in market.buses:
        row[3] = row[2] / 5
    rules = AC + 'rules.reserve.outages = ["10-6"]', 'market.rule = "ac"'
    results, plain = (market.run(tmp_path, toml, units="unit,reserve_up_price / G1,1") for toml in rules)
    assert results.prices.lmp.tolist() == approx(plain.prices.lmp.tolist(), abs=0.01)
    assert "repriced" in set(results.violations.kind)


def test_unavoidable_shedding_stays_out_of_the_118_bus_prices():
    overrides = {"market.rule": "reserve", "rules.reserve.network": "dc"}
    results = gridclear.run(PGLIB / "pglib_opf_case118_ieee.m", overrides=overrides)
    lost = results.violations.set_index("element").amount
    # Radial loads, and bus 86's 21 MW less the 10 MW that the unit beyond it can make.
    assert lost[["12-117", "68-116", "110-112", "71-73", "85-86"]].tolist() == approx([20, 184, 68, 6, 11])
    assert len(results.contingencies) == 54 + 186 and lost["G5"] == approx(lost["9-10"])
    assert results.prices.lmp.between(0, 125).all()  # the dearest offer is 124.58


def test_a_state_left_with_a_surplus_takes_its_best_local_optimum(tmp_path):
    """Either of two buses can be the one that ends low, and the dispatches differ by 19 $/h."""

    def cleared(more_mw):
        secure = with_ac_data(random_secure_market(48))
        secure.market.buses[0][2] += more_mw
        return secure.run(tmp_path, AC)

    results = cleared(0)
    assert "outage_imbalance" in set(results.violations.kind)
    for step in (0.05, -0.05):
        slope = (cleared(step).periods.cost[0] - results.periods.cost[0]) / step
        assert results.prices.lmp[0] == approx(slope, abs=0.05)


@pytest.mark.parametrize("bounds", [{"MOST_ROUNDS": 1}, {"FEW_OUTAGES": 1, "MOST_BUSES": 1}], ids=str)
def test_at_its_bound_the_ac_search_names_what_it_left_out_and_still_secures_it(
    tmp_path, monkeypatch, bounds
):
    secure = with_ac_data(random_secure_market(1))
    best = secure.run(tmp_path, AC)
    for name, value in bounds.items():
        monkeypatch.setattr(ac_joint, name, value)
    results = secure.run(tmp_path, AC)
    assert set(results.violations.kind) - set(best.violations.kind) == {"outage_left_out"}
    assert results.periods.cost[0] >= best.periods.cost[0] - 1e-3
    (tmp_path / "peer.m").write_text(secure.market.text().replace("mpc.dcline = [\n];", ""))
    assert holds(worst := worst_excesses(tmp_path / "peer.m", results)[0]), worst
    assert gains_from_leaving(secure, results) == approx(0, abs=0.05)


def test_at_its_bound_the_dc_search_names_what_it_left_out_and_what_that_sheds(tmp_path, monkeypatch):
    secure = random_secure_market(1)
    monkeypatch.setattr(dc, "MOST_ROUNDS", 0)
    results = secure.run(tmp_path)
    lost = results.violations.pivot(index="element", columns="kind", values="amount")
    running = results.dispatch.query("mw > 1e-6").set_index("unit").mw
    assert results.dispatch.reserve_up.sum() == 0 and len(running)
    assert (lost.outage_left_out[running.index] >= running - 1e-6).all()
    assert dc_excess_mw(secure, results) < 1e-5
