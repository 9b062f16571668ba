"""New Zealand's rule, on cases that are worked out on paper."""

import numpy as np
import pandas as pd
import pytest

import gridclear
from gridclear.model import choices
from support.markets import balanced, output, paid, violations
from support.new_zealand import Interval, cleared, prices, reserve_prices, write_gdx

TIES = 1e-3  # SPD's small costs that break ties show in prices


def short_of_reserve(demand=100):
    """The North Island needs 100 MW of FIR. Its own costs 50, and the South's 5."""
    case = Interval(demand).offer("hydro", "MAN", (900, 10)).offer("gas", "OTA", (900, 80))
    case.risk("NI", "manual", minRisk=100, sharingEffectiveFactor=0.8)
    return case.reserve("hydro", 300, 5).reserve("gas", 300, 50)


def test_losses_are_borne_by_the_receiving_bus_tranche_by_tranche(tmp_path):
    case = Interval().offer("hydro", "HAY", (900, 10))
    case.branch("north", 1, 2, resistance=0.02, numLossTranches=6, fixedLosses=1, backwardCap=50)
    results = cleared(tmp_path, case)
    first, second = 0.08 * 0.1087125, 0.08 * 0.46742  # 0.01 * 0.02 * 400 * m
    flow = (100.5 + 0.14495 * 400 * (first - second)) / (1 - second)
    assert output(results, "hydro") == pytest.approx([flow + 0.5])
    (node,) = results["node_prices"].query("node == 'OTA'").itertuples()
    assert (node.lmp, node.energy, node.congestion) == pytest.approx((10 / (1 - second), 10, 0))
    assert paid(results, "hydro") == pytest.approx(10 * (flow + 0.5) / 2) and balanced(results)


def test_reserve_comes_over_the_link_unless_a_study_forbids_it(tmp_path):
    path = write_gdx(tmp_path / "case.gdx", short_of_reserve())
    results = gridclear.run(path)
    assert reserve_prices(results) == pytest.approx(
        {"NI_FIR": 6.25, "NI_SIR": 0, "SI_FIR": 5, "SI_SIR": 0}, abs=TIES
    )
    assert results["reserve_sharing"].ni_fir_received_mw.tolist() == pytest.approx([125])
    assert paid(results, "hydro", "reserve_up") == pytest.approx(5 * 125 / 2, abs=0.1)
    alone = gridclear.run(path, overrides={"rules.new-zealand.reserve_sharing": False})
    assert reserve_prices(alone)["NI_FIR"] == pytest.approx(50)


@pytest.mark.parametrize(("round_power", "received"), [(0, 100 - 35 - 30), (1, 125)])
def test_the_link_is_turned_down_only_to_its_minimum_without_round_power(tmp_path, round_power, received):
    case = (
        Interval(0).demand("MAN", 100).demand("OTA", 1).offer("gas", "OTA", (900, 10)).offer("hydro", "MAN")
    )
    case.risk("NI", "manual", minRisk=100, sharingEffectiveFactor=0.8).sharing(roundPwrFIR=round_power)
    results = cleared(tmp_path, case.reserve("hydro", 300, 5).reserve("gas", 300, 50))
    assert results["reserve_sharing"].ni_fir_received_mw.tolist() == pytest.approx([received])
    # A MW more to the south lets 0.8 MW more of reserve come back, at 5 / 0.8 in place of 50.
    assert prices(results, "MAN") == pytest.approx([10 if round_power else 10 - (0.8 * 50 - 5)], abs=TIES)


def test_the_link_is_a_risk_that_shared_reserve_cannot_cover(tmp_path):
    results = cleared(tmp_path, short_of_reserve(300).risk("NI", "DCCE", HVDCRampUp=200))
    assert output(results, "gas", "reserve_up") == pytest.approx([300 + 30 - 200])
    assert prices(results, "OTA") == pytest.approx([10 + 50])
    assert "NI_FIR, at 50.00, is sized by the HVDC link (CE)" in str(gridclear.explain(results, "OTA"))


def test_a_risk_generator_loses_its_own_reserve_and_scarcity_prices_the_rest(tmp_path):
    case = (
        Interval(200).offer("unit", "OTA", (900, 10), riskGenerator=1, FKBandMW=15).reserve("unit", 99, 0.5)
    )
    case.offer("spinning", "OTA", (40, 12)).reserve("spinning", 99, 1, "PLRO", plsrPct=50)
    case.offer("mill", "OTA", resrvGenMax=0).reserve("mill", 30, 2, "ILRO").risk(
        "NI", "genRisk", freeReserve=25
    )
    for block, (mw, price) in enumerate([(50, 3500), (9999, 4000)]):
        case.fields("ScarcityResrvLimit", "NI", "FIR", f"t{block}", limitMW=mw, price=price)
    results = cleared(tmp_path, case)
    assert violations(results) == [("reserve_shortage", "NI_FIR", 160 + 15 - 25 - 20 - 30)]
    assert prices(results, "OTA") == pytest.approx([4010])
    assert results["units"].set_index("unit").kind["mill"] == "interruptible"


def test_a_group_behind_a_branch_risks_its_flow(tmp_path):
    case = Interval(60).demand("HAY", 100).offer("wind", "OTA", (900, 1)).offer("gas", "HAY", (900, 80))
    case.put("RiskGroup", "far", "wind", "genRisk").put(
        "RiskGroupBranch", "far", "north", "genRisk", value=-1
    )
    results = cleared(tmp_path, case.risk("NI", "genRisk").reserve("gas", 300, 7))
    assert output(results, "gas", "reserve_up") == pytest.approx([100])
    assert prices(results, "OTA") + prices(results, "HAY") == pytest.approx([1, 8])
    assert "-7.00 from the NI_FIR risk of the group far" in str(gridclear.explain(results, "OTA"))


def test_added_limits_on_flows_and_on_units_hold_only_in_their_interval(tmp_path):
    first, second, third = (short_of_reserve() for _ in range(3))
    first.fields("BranchConstraintRHS", "cap", cnstrLimit=70, cnstrSense=-1)
    first.put("BranchConstraintFactors", "cap", "north")
    second.fields("MNCnstrRHS", "FK", cnstrLimit=20, cnstrSense=1).put("MNCnstrEnrgFactors", "FK", "gas")
    assert output(cleared(tmp_path, first, second, third), "gas") == pytest.approx([30, 20, 0])


@pytest.mark.parametrize(("start_from", "mw"), [("operator", [60, 30]), ("own", [60, 70])])
def test_ramps_start_from_the_operators_dispatch_or_from_ours(tmp_path, start_from, mw):
    cases = [
        Interval()
        .offer("slow", "OTA", (900, 10), initialMW=start, rampUpRate=120)
        .offer("gas", "OTA", (900, 80))
        for start in (50, 20)
    ]
    results = cleared(tmp_path, *cases, mode=101, overrides={"rules.new-zealand.start_from": start_from})
    assert output(results, "slow") == pytest.approx(mw)
    assert prices(results, "OTA")[0] == pytest.approx(80.0005, abs=1e-7)


def test_bids_replace_demand_and_back_interruptible_load(tmp_path):
    case = short_of_reserve(999).sharing(sharingFIR=0).bid("mill", "OTA", (40, 5000), (30, 3), (-5, 1))
    results = cleared(tmp_path, case.offer("mill", "OTA", resrvGenMax=0).reserve("mill", 90, 48, "ILRO"))
    assert output(results, "mill (bid)") + output(results, "mill (selling)") == pytest.approx([-40, 5])
    assert output(results, "mill", "reserve_up") == pytest.approx([40])


@pytest.mark.parametrize(("mode", "made", "kind"), [(130, 110, "load_moved"), (101, 100, "unserved")])
def test_a_dead_node_has_the_price_of_its_fallback(tmp_path, mode, made, kind):
    case = Interval().offer("gas", "OTA", (900, 80), initialMW=made).bus(5, "NI", part=0).node("END", {5: 1})
    case.branch("spur", 2, 5, isOpen=1).demand("END", 10).put("NodeToNode", "END", "OTA")
    results = cleared(tmp_path, case, mode=mode)
    assert output(results, "gas") == pytest.approx([made])
    assert prices(results, "END") == prices(results, "OTA") == pytest.approx([80], abs=TIES)
    assert results.violations.kind.tolist() == [kind]


def test_negative_prices_burn_nothing_and_are_flagged(tmp_path):
    case = Interval().offer("wind", "MAN", (900, -40))
    for name in "south", "BEN_HAY", "HAY_BEN", "north":
        case.fields("BranchParameter", name, resistance=0.01, numLossTranches=6)
    results = cleared(tmp_path, case)
    assert 100 < output(results, "wind")[0] < 106 and results.links.mw.min() == 0
    assert "re-solve" in results.violations.query("kind == 'not_modelled'").element.item()


@pytest.mark.parametrize("seed", range(2))
def test_the_search_over_the_links_ranges_agrees_with_a_general_one(tmp_path, monkeypatch, seed):
    random, cases = np.random.default_rng(seed), []
    for _ in range(4):
        case = Interval(random.uniform(20, 400)).demand("MAN", random.uniform(20, 400))
        for unit, node, island in ("hydro", "MAN", "SI"), ("gas", "OTA", "NI"):
            case.offer(unit, node, (900, random.uniform(20, 23))).reserve(unit, 400, random.uniform(1, 60))
            case.risk(island, "manual", minRisk=random.uniform(100, 300), sharingEffectiveFactor=0.8)
        for name in "BEN_HAY", "HAY_BEN":
            case.fields("BranchParameter", name, resistance=0.01, numLossTranches=6)
        cases.append(case.sharing(roundPwrFIR=seed))
    ours = cleared(tmp_path, *cases)
    monkeypatch.setattr(choices, "MOST_NODES", 0)
    assert ours.periods.cost.tolist() == pytest.approx(
        cleared(tmp_path, *cases).periods.cost.tolist(), abs=0.01
    )


def test_load_that_its_fallback_cannot_serve_either_is_shed_and_not_billed(tmp_path):
    case = Interval().offer("gas", "OTA", (104, 80), initialMW=104).bus(5, "NI", part=0).node("END", {5: 1})
    case.branch("spur", 2, 5, isOpen=1).demand("END", 10).put("NodeToNode", "END", "OTA")
    results = cleared(tmp_path, case)
    amounts = results.violations.groupby("kind").amount.sum().to_dict()
    assert amounts == pytest.approx({"load_moved": 4, "unserved": 6})
    assert results.settlement.query("participant == 'balancing'").amount.abs().sum() == pytest.approx(
        0, abs=0.01
    )


def test_scale_multiplies_the_files_demand(tmp_path):
    case = Interval().offer("gas", "OTA", (900, 80))
    results = cleared(
        tmp_path, case, overrides={"data.demand": pd.DataFrame({"period": [1], "scale": [1.1]})}
    )
    assert output(results, "gas") == pytest.approx([110])


def test_a_generator_that_a_study_adds_is_a_risk(tmp_path):
    case = Interval().offer("gas", "OTA", (900, 80)).reserve("gas", 60, 1).risk("NI", "genRisk")
    units = pd.DataFrame({"unit": ["Peaker"], "bus": ["OTA"], "max_mw": [600], "variable_cost": [5]})
    results = cleared(tmp_path, case, overrides={"data.units": units})
    assert output(results, "Peaker") == pytest.approx([60])


@pytest.mark.parametrize(("load", "is_held"), [(200, False), (380, True)])
def test_the_links_losses_are_not_taken_for_congestion(tmp_path, load, is_held):
    case = Interval(load).offer("hydro", "MAN", (9000, 10)).offer("gas", "OTA", (9000, 80))
    case.fields("BranchParameter", "BEN_HAY", forwardCap=300, resistance=0.005, numLossTranches=6)
    results = cleared(tmp_path, case)
    assert prices(results, "OTA")[0] > 10.1
    assert ("The DC line BEN_HAY is held" in str(gridclear.explain(results, "OTA"))) == is_held
    assert ("DC line BEN_HAY" in results.summary()) == is_held
    assert results.stats("branch").query("branch == 'BEN_HAY'").hours_binding.any() == is_held
