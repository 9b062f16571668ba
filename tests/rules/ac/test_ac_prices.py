"""The `ac` rule on PGLib networks: derivatives, optima, and prices as slopes of the cost."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from pytest import approx

import gridclear
from gridclear.market.clearing import checked
from gridclear.plugin import Offers, hookimpl
from gridclear.pricing import price_parts
from gridclear.solvers.assembly import SparsePattern
from gridclear.toolkit import AcEquations
from gridclear_harness.pglib_ac import agrees, baseline
from gridclear_rules.ac import AcDispatch, AcOptions
from gridclear_rules.ac.breaches import breaches
from gridclear_rules.ac.period import Period
from gridclear_rules.ac.program import OptimalPowerFlow
from gridclear_rules.ac.rows import GridRows
from support.ac_cases import edited
from support.markets import PGLIB

STRESSED = ["case30_as__api", "case24_ieee_rts__sad", "case118_ieee"]


@cache
def auction_of(name):
    auctions = []

    class Keep:
        @hookimpl
        def gridclear_period_ended(self, period):
            auctions.append(period.auction)

    gridclear.run(PGLIB / name.partition("__")[2] / f"pglib_opf_{name}.m", plugins=[Keep()])
    return auctions[0]


def cleared(auction, split="held"):
    return checked(AcDispatch(AcOptions(split=split)).clear(auction), auction)


def slope(changed, step):
    """The central difference of the cost, where `changed` gives the auction for an amount."""
    costs = []
    for auction in (changed(step), changed(-step)):
        outcome = cleared(auction)
        costs.append(
            auction.offers[0].cost(outcome.mw[0]).sum() + auction.price_cap * outcome.unserved_mw.sum()
        )
    return (costs[0] - costs[1]) / (2 * step)


@pytest.mark.parametrize("flow_limit", ["mva", "mw"])
def test_derivatives_match_finite_differences(flow_limit):
    auction = replace(auction_of("case89_pegase"), flow_limit=flow_limit)  # with shifters and both shunts
    period, rows = (
        Period(auction, 0, auction.initial_mw),
        GridRows(auction, AcEquations(auction.network), True),
    )
    families = period.market() | {name: breach.columns for name, breach in breaches(period, rows).items()}
    families["energy"].slope[:] = 0.1
    program = OptimalPowerFlow(rows, families, period.withdrawal, period.live, 30.0)
    structure, random = program.structure(), np.random.default_rng(0)
    count = structure.variable_count
    x, direction = random.uniform(0.95, 1.05, count), random.normal(size=count)
    weights = random.normal(size=rows.count)
    jacobian = SparsePattern((rows.count, count), *structure.jacobian).matrix
    here, ahead, behind = (program.evaluate(x + step * direction) for step in (0, 1e-6, -1e-6))

    def lagrangian_gradient(point):
        return 0.7 * point.gradient + weights @ jacobian(*point.jacobian)

    hessian = SparsePattern((count, count), *structure.hessian).matrix(*here.hessian(0.7, weights))
    assert here.gradient @ direction == approx((ahead.cost - behind.cost) / 2e-6, rel=1e-6)
    assert jacobian(*here.jacobian) @ direction == approx(
        (ahead.rows - behind.rows) / 2e-6, rel=1e-6, abs=1e-5
    )
    difference = (lagrangian_gradient(ahead) - lagrangian_gradient(behind)) / 2e-6
    assert hessian @ direction == approx(difference, rel=1e-6, abs=1e-4)


def test_small_pglib_cases_reach_the_published_cost_within_their_limits():
    small = {name: cost for name, (buses, cost) in baseline().items() if buses <= 300}
    assert len(small) == 54
    assert [name for name, cost in small.items() if not agrees(name, cost)] == []


def test_a_surplus_of_mvar_leaves_no_cold_solve_in_the_dearer_optimum():
    """The usual start alone ends 3.5 % above the published cost, with power going round the other way.

    Cutting each band in two changes no cost, but the second solve can then not start from the first."""
    auction = auction_of("case1888_rte__sad")
    (whole,), rule = auction.offers, AcDispatch(AcOptions())
    assert not whole.slope.any()
    bands = (each.repeat(2) for each in (whole.unit, whole.mw / 2, whole.price, whole.slope))
    halves = Offers(*bands, whole.fixed_cost)
    for offers in whole, halves:
        mw = rule.clear(replace(auction, offers=(offers,))).mw
        assert whole.cost(mw).sum() == pytest.approx(baseline()["case1888_rte__sad"][1], rel=1e-4)


@pytest.mark.parametrize("name", STRESSED)
def test_prices_are_slopes_of_the_cost(name):
    auction = auction_of(name)
    outcome = cleared(auction)
    for field, prices in (("demand_mw", outcome.lmp[0]), ("demand_mvar", outcome.ac.parts[0].sum(axis=0))):
        for bus in (prices.argmin(), prices.argmax(), len(prices) // 2):
            at_bus = np.arange(len(prices)) == bus

            def changed(step, field=field, at_bus=at_bus):
                return replace(auction, **{field: getattr(auction, field) + step * at_bus})

            assert prices[bus] == approx(slope(changed, 0.002), rel=1e-4, abs=2e-3)


def test_shadow_prices_are_slopes_of_the_cost():
    def loosened(auction, branch, **signs):
        branches = auction.network.branches

        def changed(step):
            columns = {name: getattr(branches, name)[branch] + sign * step for name, sign in signs.items()}
            return replace(auction, network=edited(auction.network, "branches", branch, **columns))

        return -slope(changed, 0.002)

    rated, angled = auction_of("case118_ieee"), auction_of("case24_ieee_rts__sad")
    by_rating, by_angle = cleared(rated).shadow_price[0], cleared(angled).angle_price[0]
    assert min(by_rating.max(), by_angle.max()) > 1
    assert by_rating.max() == approx(loosened(rated, by_rating.argmax(), rating=1), rel=1e-4)
    expected = loosened(angled, by_angle.argmax(), min_angle_deg=-1, max_angle_deg=1)
    assert by_angle.max() == approx(expected, rel=1e-4)


@pytest.mark.parametrize("split", ["held", "free"])
@pytest.mark.parametrize("name", STRESSED)
def test_the_terms_explain_the_whole_price(monkeypatch, name, split):
    """The splitter books what its terms leave over as loss, so look at the terms themselves."""
    terms, work_out = [], price_parts.PriceSplitter._terms
    monkeypatch.setattr(
        price_parts.PriceSplitter, "_terms", lambda *given: terms.append(work_out(*given)) or terms[-1]
    )
    outcome = cleared(auction_of(name), split)
    prices = np.array([outcome.lmp[0] - outcome.parts[0, 0], outcome.ac.parts[0].sum(axis=0)])
    assert len(terms) == 1
    assert sum(terms[0]) == approx(prices, abs=1e-6)
    assert all(np.abs(term).max() > 1e-3 for term in terms[0])


def test_the_reference_bus_changes_the_parts_and_not_the_prices():
    auction = auction_of("case118_ieee")
    first, second = cleared(auction), cleared(replace(auction, references=np.array([1])))
    assert second.lmp == approx(first.lmp, abs=1e-4)
    assert second.parts[0, 0] == approx(first.lmp[0, 1], abs=1e-4)
    assert second.parts[0, 1:, 1] == approx(0, abs=1e-6)


def test_a_warm_rule_answers_as_a_new_one():
    auction, rule = auction_of("case118_ieee"), AcDispatch()
    for scale in (1, 0.98, 0.7, 1.4, 1):  # the fourth sheds load
        scaled = replace(
            auction, demand_mw=scale * auction.demand_mw, demand_mvar=scale * auction.demand_mvar
        )
        warm, new = checked(rule.clear(scaled), scaled), cleared(scaled)
        assert warm.mw == approx(new.mw, abs=1e-3)
        assert warm.lmp == approx(new.lmp, rel=1e-4)
        assert warm.unserved_mw.any() == (scale > 1)
