"""The reserve rule on the two systems of Lee, Jeong, Park, Shin and Chun (2006)."""

import json
from functools import cache

import numpy as np
import pytest
from pytest import approx

import gridclear
from gridclear_harness.redispatch_check import holds, worst_excesses
from support.markets import violations
from support.paths import DATA

EXPECTED = json.loads((DATA / "reserve_dispatch.json").read_text())
both = pytest.mark.parametrize("name", ["reserve5", "reserve14"])


@cache
def run(name, **options):
    return gridclear.run(name, overrides={f"rules.reserve.{key}": value for key, value in options.items()})


@both
def test_the_joint_optimum_and_its_prices(name):
    results, expected = run(name), EXPECTED[name]["joint"]
    dispatch, prices, within = results.dispatch, results.prices, EXPECTED[name]["joint_mw_tolerance"]
    assert results.periods.cost[0] == approx(expected["total_cost"], abs=0.01)
    assert (
        1 - results.periods.cost[0] / EXPECTED[name]["papers_cost"]
        > {"reserve5": 0.27, "reserve14": 0.18}[name]
    )
    for column, key in (("mw", "pg"), ("reserve_up", "up"), ("reserve_down", "down")):
        assert dispatch[column].tolist() == approx(expected[key], abs=within)
    assert prices.lmp.tolist() == approx(expected["bus_price"], abs=0.005)
    assert prices.energy.tolist() == approx([prices.lmp[0]] * len(prices)) and prices.loss[0] == approx(
        0, abs=1e-9
    )
    assert not violations(results)


@both
def test_screening_finds_the_cost_of_all_outages_at_once(name):
    assert run(name).periods.cost[0] == approx(run(name, screening=False).periods.cost[0], rel=1e-5)


@both
@pytest.mark.parametrize("options", [{}, {"outages": "all"}, {"method": "sequential"}], ids=str)
def test_pypower_confirms_every_redispatch(name, options):
    results = run(name, **options)
    worst, unmended = worst_excesses(next(results.folder.glob("inputs/*.m")), results, in_mva=False)
    assert holds(worst) and not unmended, worst
    assert set(results.redispatch.outage) == set(results.contingencies.outage)
    moves = (results.redispatch.set_index("unit").mw - results.dispatch.set_index("unit").mw).groupby("unit")
    assert moves.max().clip(0).tolist() == approx(results.dispatch.reserve_up.tolist(), abs=1e-6)


@both
def test_the_sequential_method_from_both_bases(name):
    for base, key, within in (("normal", "from_normal", 0.01), ("emergency", "from_emergency", 0.001)):
        results, expected = run(name, method="sequential", base_ratings=base), EXPECTED[name][key]
        assert results.dispatch.reserve_up.tolist() == approx(expected["up"], abs=within)
        assert results.dispatch.reserve_down.tolist() == approx(expected["down"], abs=within)
    assert results.dispatch.mw.tolist() == approx(expected["mw"], abs=0.001)
    assert {kind for kind, _, _ in violations(results)} == {"normal_rating"}
    after = results.redispatch.pivot(index="outage", columns="unit", values="mw").fillna(0)
    for outage, mw in expected["redispatch"].items():
        assert after.loc[outage].tolist() == approx(mw, abs=0.01), outage


@both
@pytest.mark.parametrize("method", ["joint", "sequential"])
def test_the_loss_of_g3_sheds_the_least_that_it_can(name, method):
    results = run(name, outages="all", **({} if method == "joint" else {"method": method}))
    assert violations(results) == [("outage_shed", "G3", approx(EXPECTED[name]["shed_for_G3"], abs=0.001))]
    assert results.prices.lmp.max() < 30


@both
def test_the_sensitivity_method_reports_its_error(name):
    results, expected = run(name, method="sensitivity"), EXPECTED[name]["line_outage_error_mw"]
    error = results.contingencies.set_index("outage").flow_error_mw
    # Where an outage needs no move, this is the error of the line-outage factor alone.
    unmoved = [line for line in expected if (name, line) not in {("reserve5", "1-2"), ("reserve5", "3-4")}]
    assert error[unmoved].tolist() == approx([expected[line] for line in unmoved], abs=0.01)
    assert 0.1 < error.max() < 2.5
    assert "outage_imbalance" in set(results.violations.kind)  # the loss that it does not see


def test_the_sensitivity_method_counts_mvar_toward_an_mva_rating():
    """Held to its MVA ratings, an outage's AC flows end near them, though the Mvar are large."""
    options = {
        "market.flow_limit": "mva",
        "rules.reserve.method": "sensitivity",
        "rules.reserve.outages": ["G1", "G2"],
    }
    by_mva = gridclear.run("reserve14", overrides=options)
    by_mw = gridclear.run("reserve14", overrides=options | {"market.flow_limit": "mw"})
    assert by_mva.violations.query("kind == 'outage_overload'").amount.lt(2).all()
    assert by_mva.periods.cost[0] > by_mw.periods.cost[0]


@both
def test_each_unit_is_paid_its_marginal_cost_after_its_charge(name):
    results = run(name)
    dispatch, lmp = results.dispatch, results.prices.set_index("bus").lmp
    case = next(results.folder.glob("inputs/*.m")).read_text().split("mpc.gencost = [")[1].split("]")[0]
    square, linear = np.array([row.split()[4:6] for row in case.strip().rstrip(";").split(";")], float).T
    offer = np.loadtxt(results.folder / "inputs" / "units.csv", delimiter=",", skiprows=1, usecols=1)
    rent = (dispatch.reserve_up_price - offer).clip(0)  # of capacity, which energy must match
    net = lmp[dispatch.bus].to_numpy() - dispatch.outage_charge
    assert (net - rent).tolist() == approx(linear + 2 * square * dispatch.mw, abs=1e-3)
    assert dispatch.outage_charge.max() > 1


@pytest.mark.parametrize("network", ["ac", "dc"])
def test_explain_names_the_outages(network):
    explained = gridclear.explain(run("reserve5", network=network), 2)
    for part in ("congestion", "voltage"):
        shared = sum(share.amount for share in explained.shares if share.part == part)
        assert shared == approx(explained.parts[part], abs=1e-3)
    assert "from the outage of G1" in str(explained) and "G1" in [each.unit for each in explained.marginal]
