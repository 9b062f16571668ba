"""Convex-hull and average incremental prices, against answers on paper and an enumeration of schedules."""

import numpy as np
import pytest
from pytest import approx

import gridclear
from gridclear.model import Kind, Part
from gridclear.solvers import degeneracy
from gridclear_rules import convex_hull
from gridclear_rules.commitment import UnitCommitment
from support.enumerated_hull import Enumeration, random_system
from support.markets import (
    Market,
    ahead,
    ahead_prices,
    balanced,
    bus,
    gen,
    line,
    loads,
    one_bus,
    paid,
)
from support.plugged import Plugin
from support.random_days import random_day
from support.seeds import NoOracle, check_each, seeds

HOURLY = "time.dispatch_minutes = 60\nrules.commitment.gap = 0\n[day_ahead]"
PRICING = "rules.commitment.pricing"
METHODS = ["fixed", "relaxed", "convex-hull", "aic"]
HULL, AIC = {PRICING: "convex-hull"}, {PRICING: "aic"}


def compared(path, out=None, **options):
    table = gridclear.compare(path, out=out, vary={PRICING: METHODS}, ac_checks=0, n1_checks=0, **options)
    assert not any(table.error), table.error.tolist()
    return table.set_index(PRICING)


def ramping(folder):
    """After Hua and Baldick (2017). G2 must start an hour early, to reach what the last hour needs."""
    market = one_bus(1, gen(1, 49, most=100), gen(1, 45, most=100, fixed=500))
    units = f"unit,ramp_up,ramp_down,initial_mw / G2,{40 / 60},{40 / 60},0"
    return market.write(folder, HOURLY, units=units, demand=loads(50, 80, 165))


def test_the_hull_of_a_unit_that_ramps(tmp_path):
    path = ramping(tmp_path)
    results = gridclear.run(path, overrides=HULL)
    assert ahead_prices(results) == approx([49, 49, 55.2])
    assert results["day_ahead/violations"].empty
    assert ahead_prices(gridclear.run(path, overrides={PRICING: "relaxed"}))[2] == approx(54.3, abs=0.05)
    hull = compared(path).loc["convex-hull"]
    assert hull.production_cost - hull.day_ahead_lost_opportunity == approx(14_858)  # the dual value


def test_a_search_that_is_cut_short_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr(convex_hull, "MOST_ROUNDS", 1)
    results = gridclear.run(ramping(tmp_path), overrides=HULL)
    (remark,) = results["day_ahead/violations"].itertuples()
    assert remark.kind == "inexact_prices"
    assert remark.amount > results["day_ahead/periods"].cost.sum() - 14_858
    assert "convex-hull prices ended early" in str(results)


def test_average_incremental_cost_leaves_nothing_to_make_whole(tmp_path):
    path = one_bus(80, gen(1, 20, most=100, least=50)).write(
        tmp_path, HOURLY, units="unit,start_cost / G1,1000"
    )
    table = compared(path, tmp_path / "out")
    assert table.day_ahead_price.tolist() == approx([20, 30, 30, 32.5])
    assert table.make_whole.tolist() == approx([1000, 200, 200, 0], abs=1e-6)
    # At 32.5 it would gain 12.5 on each of 20 MW more.
    assert table.day_ahead_lost_opportunity.tolist() == approx([1000, 200, 200, 250])
    page = (tmp_path / "out/report.html").read_text()
    assert "Make-whole payments" in page and "What day-ahead prices leave unpaid" in page


def test_each_run_pays_for_its_own_start(tmp_path):
    market, tables = one_bus(1, gen(1, 20, most=100, least=50)), {"units": "unit,start_cost / G1,1200"}
    results = market.run(tmp_path, HOURLY, AIC, **tables, demand=loads(80, 0, 60))
    assert ahead_prices(results)[::2] == approx([20 + 1200 / 80, 20 + 1200 / 60])


def test_only_the_settled_intervals_pay_for_a_start(tmp_path):
    market, tables = one_bus(1, gen(1, 20, most=100, least=50)), {"units": "unit,start_cost / G1,1000"}
    window = {"day_ahead.hours": 1, "day_ahead.lookahead_hours": 1}
    results = market.run(tmp_path, HOURLY, AIC | window, **tables, demand=loads(80, 100))
    assert ahead_prices(results) == approx([32.5, 20])


def test_a_unit_that_is_on_for_reserve_recovers_its_cost_from_reserve(tmp_path):
    market = one_bus(100, gen(1, 10, most=200), gen(1, 90, most=50, fixed=300))
    toml = "reserves.spin.mw = 30\n" + HOURLY
    results = market.run(tmp_path, toml, AIC, units="unit,reserve_up_price / G2,2")
    assert results["day_ahead/reserves"].price.tolist() + ahead_prices(results) == approx([2 + 300 / 30, 10])
    assert paid(results, "G2", "make_whole") == approx(0, abs=1e-6)


def test_a_cost_beyond_the_cap_is_left_to_make_whole(tmp_path):
    market, units = one_bus(1, gen(1, 20, most=100, fixed=30_000)), "unit,min_up_hours,initial_hours / G1,2,1"
    results = market.run(tmp_path, HOURLY, AIC, units=units)
    assert ahead_prices(results) == approx([10_000])
    assert paid(results, "G1", "make_whole") == approx(20_020)


@pytest.mark.parametrize(("method", "price"), [(HULL, 40), (AIC, 30 + 1000 / 60)])
def test_a_line_has_the_shadow_price_that_sets_its_ends_apart(tmp_path, method, price):
    market = Market([bus(1, kind=3), bus(2, 110)], [gen(1, 10), gen(2, 30, 100, 20)], [line(1, 2, 50)])
    results = market.run(tmp_path, HOURLY, method, units="unit,start_cost / G2,1000")
    assert ahead_prices(results) == approx([10, price])
    assert results["day_ahead/prices"].congestion.tolist() == approx([0, price - 10])
    assert paid(results, "operator", "day_ahead_congestion") == approx(50 * (price - 10))
    told = gridclear.explain(results, 2).day_ahead
    assert [share[1:] for share in told.shares] == [
        ("the rating of branch 1-2", approx(price - 10), approx(price - 10))
    ]
    assert method[PRICING] in told.notes[0] and not told.ramps
    assert not any("rule's own" in note for note in told.notes)


@pytest.mark.parametrize("method", [HULL, AIC])
def test_a_limit_that_only_the_pricing_run_meets_is_added(tmp_path, method):
    """G2 runs at its minimum of 80 MW, and so keeps the line far from its limit."""
    market = Market([bus(1, kind=3), bus(2, 100)], [gen(1, 10), gen(2, 30, 80, 80)], [line(1, 2, 60)])
    results = market.run(tmp_path, "rules.commitment.outages = 'all'\n" + HOURLY, method)
    assert ahead_prices(results) == approx([10, 30])
    assert results["day_ahead/flows"][["mw", "shadow_price"]].values.tolist() == [approx([20, 20])]


def test_the_hull_of_a_quadratic_cost_is_its_least_average(tmp_path):
    """400 + 10 p + p**2 / 4 is least for each MW at 40 MW."""
    market = one_bus(1, gen(1, 10, most=100, square=0.25, fixed=400))
    results = market.run(tmp_path, HOURLY, HULL, demand=loads(25, 70))
    assert ahead_prices(results) == approx([30, 45], abs=1e-3)
    assert ahead_prices(market.run(tmp_path, HOURLY, AIC, demand=loads(25))) == approx([32.25])


def test_the_hull_keeps_the_floor_and_the_cap(tmp_path):
    market, units = one_bus(1, gen(1, 20, most=100, least=50)), "unit,min_up_hours,initial_hours / G1,2,1"
    results = market.run(tmp_path, HOURLY, HULL, units=units, demand=loads(30, 60, 130))
    assert ahead_prices(results) == approx([-1000, 20, 10_000])


def test_a_researchers_integers_and_rows_are_in_the_units_own_set(tmp_path):
    class ForbiddenZone(Part):
        """G1 runs up to 20 MW or from 80, where it costs 600 $/h more. The first row is loose."""

        def constraints(self, model):
            high = model.add_variables("high", upper=1, cost=600, kind=Kind.INTEGER)
            model.add_rows("below", model.output[:, 0] <= 20 + 1000 * high)
            model.add_rows("above", model.output[:, 0] >= 80 * high)

    class Mine(UnitCommitment):
        name = "mine"

        def parts(self):
            return [*super().parts(), ForbiddenZone()]

    market, prices = one_bus(90, gen(1, 10, most=100), gen(1, 50)), {}
    for method in ("relaxed", "convex-hull"):
        overrides = {"day_ahead.rule": "mine", "rules.mine.pricing": method}
        (prices[method],) = ahead_prices(market.run(tmp_path, HOURLY, overrides, [Plugin(Mine)]))
    assert prices == approx({"relaxed": 10 + 600 / 1000, "convex-hull": 10 + 600 / 80})


def test_prices_and_lost_opportunity_equal_enumeration(tmp_path):
    def check(seed):
        system, out = random_system(seed), tmp_path / str(seed)
        table, oracle = compared(system.write(tmp_path), out, report=False), Enumeration(system)
        dual_value = {}
        for method, row in table.iterrows():
            results = gridclear.open_results(out / row.folder)
            kinds = set(results["day_ahead/violations"].kind)
            assert "inexact_prices" not in kinds
            if kinds - {"reserve_shortage"}:
                raise NoOracle  # it knows no limit that gives way
            prices = system.prices_in(results)
            best = oracle.best_profit(prices)
            dual_value[method], lost = system.worth_of_limits(prices) - best, best - system.profit_in(results)
            assert row.day_ahead_lost_opportunity == approx(lost, abs=1e-3), method
            if method == "convex-hull":
                assert dual_value[method] == approx(oracle.cost, abs=1e-4)
                for hour, price in enumerate(prices.lmp[:, -1]):
                    least, most = oracle.price_range(hour)  # one number, where the price is unique
                    assert least - 1e-3 <= price <= most + 1e-3
        assert dual_value["convex-hull"] >= max(dual_value.values()) - 1e-4
        if not system.limit_mw and not system.reserve_mw:  # all uplift is then that of units
            lost = table.day_ahead_lost_opportunity
            assert lost["convex-hull"] <= lost.min() + 1e-3
        differs.append(dual_value["convex-hull"] > dual_value["relaxed"] + 0.01)

    differs = []
    check_each(seeds(4), check, most_skipped=0.2)
    assert sum(differs) >= len(differs) / 4, "the relaxation would have passed"


def test_days_with_a_store_and_wind(tmp_path):
    """On one bus, the hull leaves the least lost opportunity. On any network, AIC leaves no loss."""

    def check(seed):
        market, toml, _, tables = random_day(seed, minutes=60)
        tables |= {name: tables[f"{name}_forecast"] for name in ("demand", "availability")}
        path = market.write(tmp_path, toml, **tables)
        lost = compared(path, overrides={"rules.commitment.network": "none"}).day_ahead_lost_opportunity
        assert lost["convex-hull"] <= lost.min() + 1e-3
        results = gridclear.run(path, overrides=AIC | {"day_ahead.hours": 8})
        plan = results["day_ahead/dispatch"].merge(results["day_ahead/prices"], on=["time", "bus"])
        for number, (_, cost) in enumerate(market.gens[2:], 3):
            own = plan.query(f"unit == 'G{number}'")
            margin = own.mw * (own.lmp - cost[-2]) - own.online * cost[-1] - own.start_cost
            assert margin.sum() >= -1e-4
        assert balanced(results)

    check_each(seeds(2), check, most_skipped=0)


def test_a_unit_loses_nothing_by_running_for_the_look_ahead(tmp_path):
    """G1 must run at a loss in the first hour, to ramp up for the second."""
    market = one_bus(1, gen(1, 30, most=100), gen(1, 20, most=100), gen(1, 90))
    tables = {"units": "unit,ramp_up,initial_mw / G1,1,0", "demand": loads(80, 250, 250)}
    path = market.write(tmp_path, HOURLY + "\nhours = 1\nlookahead_hours = 1", **tables)
    assert ahead(gridclear.run(path), "G1")[0] == approx(40)
    assert compared(path).day_ahead_lost_opportunity.tolist() == approx([0] * 4, abs=1e-4)


def test_a_store_that_may_not_waste_energy_has_a_hull_too(tmp_path):
    """Full, it could take in power at a negative price only by charging and discharging at once."""
    market = one_bus(1, gen(1, -50, most=100), gen(1, 30, most=100, least=40, fixed=200))
    units = "unit,bus,kind,max_mw,energy_mwh,initial_mwh,charge_efficiency / S,1,storage,30,30,30,0.5"
    lost = compared(market.write(tmp_path, HOURLY, units=units, demand=loads(60, 50, 150, 20)))
    lost = lost.day_ahead_lost_opportunity
    assert lost["convex-hull"] <= lost.min() + 1e-3 and np.ptp(lost) > 1


def test_a_large_face_of_equal_multipliers_gives_the_same_prices(tmp_path, monkeypatch):
    """Demand ends a band, then just fills twin lines, then exceeds them. Each is priced for a hair less."""
    gens = [gen(1, 10, 40, 10, fixed=40), gen(1, 20, 100, 10, fixed=100), gen(2, 50, 100, 10, fixed=100)]
    market = Market([bus(1, kind=3), bus(2, 1)], gens, [line(1, 2, 40), line(1, 2, 40)])
    path = market.write(tmp_path, HOURLY, demand=loads(40, 80, 100))
    monkeypatch.setattr(degeneracy, "MOST_DENSE_ROWS", 0)
    results = gridclear.run(path, overrides={PRICING: "relaxed"})
    assert ahead_prices(results) == approx([11, 11, 21, 21, 21, 51])
    assert results["day_ahead/flows"].shadow_price.tolist() == approx([0, 0, 0, 0, 30, 30])
