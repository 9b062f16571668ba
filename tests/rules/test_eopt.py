"""EOPT beyond the reference entries: derivatives, prices, taps, islands and impossible periods."""

import numpy as np
import pytest
from pytest import approx
from scipy import sparse

import gridclear
from gridclear_rules.eopt.program import EquilibriumProgram
from support import new_england as ne
from support.markets import PGLIB, Market, bus, event, gen, line, link, violations
from support.new_england import TOLERANCE, assert_near, series, state

RESPONSIVE = {
    "physics.load": {"alpha": 1.3, "beta": 2, "kpf": 1, "kqf": -1, "recovery_seconds": 3, "alpha_s": 0.4}
}
TAPS = [
    {"branch": "19-20", "vm": 0.99, "step": 0, "delay_seconds": 1},
    {"branch": "12-11", "bus": 12, "vm": 1.04, "step": 0, "delay_seconds": 1, "max_ratio": 1.01},
]
CLOSED = {"physics.model": "equilibrium"}
PARTS = ["energy", "loss", "congestion", "voltage", "frequency"]


def test_derivatives_match_central_differences(monkeypatch):
    programs, structure = [], EquilibriumProgram.structure
    monkeypatch.setattr(
        EquilibriumProgram, "structure", lambda self: programs.append(self) or structure(self)
    )
    ne.clear(RESPONSIVE | {"physics.taps": TAPS, "market.flow_limit": "mva"})
    program, random = programs[0], np.random.default_rng(1)
    shape = structure(program)
    x = 1 + 0.1 * random.random(shape.variable_count)
    way, weights = random.standard_normal(len(x)), random.standard_normal(shape.row_count)

    def matrix(places, blocks, rows):
        parts = [np.broadcast_arrays(*place, block) for place, block in zip(places, blocks, strict=True)]
        row, column, value = (np.concatenate([part[k].ravel() for part in parts]) for k in range(3))
        return sparse.csr_array((value, (row, column)), shape=(rows, len(x)))

    here, ahead, behind = (program.evaluate(x + step * way) for step in (0, 1e-6, -1e-6))
    jacobian, *sides = (
        matrix(shape.jacobian, each.jacobian, shape.row_count) for each in (here, ahead, behind)
    )
    assert jacobian @ way == approx((ahead.rows - behind.rows) / 2e-6, rel=1e-6, abs=1e-6)
    hessian = matrix(shape.hessian, here.hessian(0, weights), len(x))
    assert hessian @ way == approx((sides[0] - sides[1]).T @ weights / 2e-6, rel=1e-6, abs=1e-5)


def stepped_offers(folder):
    rows = [
        f"{unit},{mw},{10 + 4 * band + 0.7 * k}"
        for k, unit in enumerate(ne.UNITS)
        for band, mw in enumerate((300, 200, 600))
    ]
    (folder / "offers.csv").write_text("\n".join(["unit,mw,price", *rows]))
    return {"data.offers": str(folder / "offers.csv")}


def test_cost_is_the_offered_cost_without_the_penalty_on_moves(tmp_path):
    market = Market([bus(1, kind=3), bus(2, 80)], [gen(1, 10)], [[1, 2, 0.05, *line(1, 2)[3:]]])
    cheap, dear = (market.run(tmp_path, f'market.rule = "eopt"\nrules.eopt.w_vref = {w}') for w in (0, 1000))
    assert cheap.voltages.vm[0] - 0.05 > dear.voltages.vm[0] > 1.01  # it moves, to lessen the loss
    for results in (cheap, dear):
        assert results.periods.cost[0] == approx(10 * results.dispatch.mw[0], abs=1e-6)


@pytest.mark.parametrize("kind", ["moves limited", "steps, taps and a field limit"])
def test_prices_match_central_differences(tmp_path, kind):
    """The objective is rebuilt from the tables: offered cost, and the penalty on V_ref."""
    overrides = CLOSED | {"rules.eopt": {"max_pgs_move_mw": 200, "frequency_band": 0.001}}
    if kind != "moves limited":
        overrides = CLOSED | {"physics.taps": TAPS, "market.flow_limit": "mva"} | stepped_offers(tmp_path)
        overrides |= ne.machines(tmp_path, vrmax={"G3": 2.3})

    def objective(step):
        results = ne.clear(overrides, ["21-22"], step)
        return (
            results.periods.cost[0]
            + 100 * ((results.dispatch.vref - ne.REFERENCE["pre_event"]["vref_pu"]) ** 2).sum()
        )

    results = ne.clear(overrides, ["21-22"])
    prices = results.prices.set_index("bus")
    for number, key, column in ((21, "mw", "lmp"), (8, "mw", "lmp"), (21, "mvar", "lmp_q")):
        slope = (objective({"bus": number, key: 0.05}) - objective({"bus": number, key: -0.05})) / 0.1
        assert prices[column][number] == approx(slope, abs=TOLERANCE["price"])
    assert results.dispatch.metered_mw.to_numpy() == approx(results.dispatch.mw, abs=1e-3)
    assert results.voltages.metered_vm.to_numpy() == approx(results.voltages.vm, abs=1e-6)

    explained = gridclear.explain(results, 21)
    assert explained.reference_bus is None and any(
        "branch 23-24" in share.limit for share in explained.shares
    )
    for part in PARTS[2:]:
        shares = sum(share.amount for share in explained.shares if share.part == part)
        assert shares == approx(prices[part][21], abs=1e-5)


@pytest.mark.parametrize("case", ["case30_ieee", "case118_ieee"])
def test_without_machine_data_or_penalty_it_is_the_ac_rule(case):
    path = PGLIB / f"pglib_opf_{case}.m"
    ours, peer = (
        gridclear.run(path, overrides={"market.rule": rule, "rules.eopt.w_vref": 0})
        for rule in ("eopt", "ac")
    )
    assert_near(ours.prices, peer.prices, {"lmp": 1e-4, "lmp_q": 1e-4})
    assert ours.prices.energy.nunique() == 1 and ours.prices.loss.abs().max() > 0.1


@pytest.mark.parametrize("horizon", ["long", "short"])
def test_control_predicts_its_horizon(horizon):
    overrides = RESPONSIVE | {"physics.taps": TAPS, "replay.correct_at": 2, "controls.eopt.horizon": horizon}
    results = ne.replay("21-22", overrides, seconds=100)
    predicted, reached, other = state(results, table="predicted"), 100, 2
    if horizon == "short":
        reached, other = other, reached
    assert_near(state(results, reached), predicted, TOLERANCE["equilibrium"])
    assert np.abs(state(results, other)["v_pu"] - predicted["v_pu"]).max() > 1e-4
    assert not results.manifest["summary"]["correction"]["unrestored"]
    if horizon == "long":
        assert results.violations.empty and series(results, "vm")["20"][100] == approx(0.99, abs=1e-6)
        assert series(results, "tap")["12-11"][100] == approx(1.01)


def test_control_reports_an_overload_that_no_move_can_mend(tmp_path):
    grid = Market([bus(1, kind=3), bus(2, 130)], [gen(1, 10)], [line(1, 2, 100), line(1, 2, 100)])
    scenario = grid.write(tmp_path, 'market.flow_limit = "mw"\nreplay = {seconds = 3, correct_at = 2}')
    correction = gridclear.replay(scenario, trip="1-2").manifest["summary"]["correction"]
    assert correction["unrestored"] == [{"kind": "overload", "count": 1, "worst": {"1-2#2": approx(30)}}]


def two_buses(load):
    return Market([bus(1, kind=3), bus(2, load, kind=2)], [gen(1, 10, 100), gen(2, 30, 50)], [line(1, 2)])


def test_shortage_is_priced_at_the_cap(tmp_path):
    results = two_buses(200).run(tmp_path, overrides={"market.rule": "eopt"} | CLOSED)
    assert violations(results) == [("unserved", "2", approx(50, abs=1e-3))]
    assert results.prices.lmp.tolist() == approx([10_000, 10_000], abs=0.01)


def test_limit_on_moves_gives_way_and_is_reported(tmp_path):
    overrides = {"market.rule": "eopt", "rules.eopt.max_pgs_move_mw": 10}
    results = two_buses(60).run(tmp_path, overrides=overrides, units="unit,initial_mw / G1,100 / G2,0")
    assert violations(results) == [("pgs_move", "G1", approx(30, abs=1e-3))]


def test_islands_links_and_bids_are_priced_apart(tmp_path):
    market = two_buses(60)
    market.buses.append(bus(3, 5))
    market.lines.append(line(1, 3))
    market.links.append(link(1, 2, 0, 20))
    market.gens.append(gen(1, 25, most=0, least=-30))
    outages = event(0, 'trip = "1-2"') + event(0, 'trip = "1-3"')
    results = market.run(tmp_path, outages, {"market.rule": "eopt"} | CLOSED)
    assert results.prices.lmp.tolist() == approx([10, 30, 10_000], abs=1e-3)
    assert results.prices.energy.tolist() == approx([10, 30, 10_000], abs=1e-3)
    assert results.dispatch.metered_mw.tolist() == approx([50, 40, -30], abs=1e-3)
