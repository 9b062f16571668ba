"""Stores after a plan, on cases worked by hand. Each has 100 MW and 400 MWh unless it says otherwise."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import linprog

import gridclear
from gridclear.market.energy_value import EnergyValue
from gridclear.market.storage import Storage
from support.markets import ahead, ahead_prices, balanced, gen, loads, one_bus, output, paid, violations

AHEAD = "time.dispatch_minutes = 60\nrules.commitment.gap = 0\nday_ahead.hours = 24\n"
STORE = "unit,bus,kind,max_mw,energy_mwh,initial_mwh,final_mwh,reserve_up_price / S,1,storage,100,400,"
STEEP = one_bus(1, gen(1, 20, 200), gen(1, 50, 100), gen(1, 900, 100))


@pytest.mark.parametrize(
    "reserve",
    ["reserves.spin.mw = 50", "rules.lp.reserves.spin.mw = 50\nrules.commitment.reserves.spin.mw = 50"],
)
def test_reserve_that_is_sold_is_held(tmp_path, reserve):
    results = STEEP.run(tmp_path, AHEAD + reserve, units=STORE + "200,,0", demand=loads(*[150] * 4))
    assert ahead(results, "S", "reserve_up") == output(results, "S", "reserve_up") == approx([50] * 4)
    assert paid(results, "S", "reserve_up") == approx(0) and not violations(results)


@pytest.mark.parametrize(("sustain", "held"), [("", 30), ("sustain_minutes = 45", 40)])
def test_reserve_is_backed_by_energy_for_as_long_as_the_product_asks(tmp_path, sustain, held):
    toml = f"time.periods = 2\n[reserves.spin]\nmw = 50\n{sustain}"
    tables = {"units": STORE + "30,,0", "offers": "unit,mw,price / S,100,5000", "demand": loads(150, 150)}
    assert output(STEEP.run(tmp_path, toml, **tables), "S", "reserve_up") == approx([held] * 2)


def spike(folder, toml="", **tables):
    demand = {"demand": loads(150, 380, 150, 150), "demand_forecast": loads(*[150] * 4)}
    return STEEP.run(folder, AHEAD + toml, units=STORE + "200,,", **demand, **tables)


def test_a_store_answers_a_spike_at_its_own_offer(tmp_path):
    results = spike(tmp_path, offers="unit,mw,price / S,100,100")
    assert output(results, "S") == approx([0, 80, 0, 0])
    assert results.prices.lmp.tolist() == approx([20, 100, 20, 20])


def test_without_offers_it_sells_at_the_cost_of_recharging_and_recharges(tmp_path):
    results = spike(tmp_path)
    assert output(results, "S") == approx([0, 100, -50, -50])
    assert results.prices.lmp.tolist() == approx([20, 50, 20, 20], abs=1e-5)
    assert paid(results, "S") == approx(100 * (50 - 20), abs=0.01)
    # What its energy is worth is no cost.
    assert results.periods.cost.tolist() == approx([3000, 4000 + 80 * 50, 4000, 4000])


def test_it_can_be_held_to_its_schedule(tmp_path):
    results = spike(tmp_path, 'real_time.stores = "schedule"')
    assert output(results, "S") == approx([0] * 4) and results.prices.lmp[1] == approx(900)


@pytest.mark.parametrize("minutes", [60, 15])
def test_a_store_sets_the_price_that_the_plan_gave_its_energy(tmp_path, minutes):
    toml = f"time = {{dispatch_minutes = {minutes}, periods = {240 // minutes}}}\n[day_ahead]"
    results = one_bus(240, gen(1, 0, 200), gen(1, 40, 200)).run(tmp_path, toml, units=STORE + "100,0,")
    assert ahead_prices(results) == approx([40] * 4)
    assert results.prices.lmp.tolist() == approx([40] * (240 // minutes))
    assert results.manifest["summary"]["cost"] == approx(60 * 40) and balanced(results)


def test_it_keeps_for_a_dearer_hour_what_it_cannot_buy_back(tmp_path):
    """Its 100 MWh are planned for the last hour, at 900. A surprise at 50 does not get them."""
    tables = {"demand": loads(290, 400), "demand_forecast": loads(300, 420)}
    units = "unit,bus,kind,max_mw,min_mw,energy_mwh,initial_mwh,final_mwh / S,1,storage,100,0,400,100,0"
    assert output(STEEP.run(tmp_path, AHEAD, units=units, **tables), "S") == approx([0, 100])


@pytest.mark.parametrize(("demand_mw", "sold_early"), [(260, 0), (380, 80)])
def test_it_parts_with_energy_that_it_owes_only_in_a_real_spike(tmp_path, demand_mw, sold_early):
    """It has sold 100 MWh for the second hour at 50. The dearest offer is 900, so it asks 475 for them."""
    tables = {"demand": loads(demand_mw, 390), "demand_forecast": loads(150, 390)}
    units = "unit,bus,kind,max_mw,min_mw,energy_mwh,initial_mwh,final_mwh / S,1,storage,100,0,400,100,0"
    results = STEEP.run(tmp_path, AHEAD, units=units, **tables)
    assert output(results, "S")[0] == approx(sold_early)
    assert results.prices.lmp[0] == approx(475 if sold_early else 50)


def test_two_stores_each_have_a_value_of_their_own(tmp_path):
    """The one that loses a fifth on the round trip asks 20 / 0.8."""
    units = "unit,bus,kind,max_mw,energy_mwh,initial_mwh,charge_efficiency / S,1,storage,30,400,200,1"
    units += " / T,1,storage,100,50,50,0.8"
    tables = {"demand": loads(260, 150, 150, 150), "demand_forecast": loads(*[150] * 4)}
    results = STEEP.run(tmp_path, AHEAD, units=units, **tables)
    assert (output(results, "S")[0], output(results, "T")[0]) == approx((30, 30))
    assert results.prices.lmp[0] == approx(25)


def test_explain_sees_the_bands_that_it_offered(tmp_path):
    tables = {"demand": loads(150, 260, 150, 150), "demand_forecast": loads(*[150] * 4)}
    why = gridclear.explain(STEEP.run(tmp_path, AHEAD, units=STORE + "200,,", **tables), 1, 2)
    assert why.lmp == approx(20, abs=1e-4) and "S" in [unit.unit for unit in why.marginal]
    assert not any("again" in note for note in why.notes)


@pytest.mark.parametrize("seed", range(10))
def test_the_value_of_energy_is_the_slope_of_the_most_that_can_be_earned(seed):
    random, one = np.random.default_rng(seed), np.ones(1)
    prices, (into, out_of) = random.uniform(0, 100, 6), random.uniform(0.8, 1, 2)
    store = Storage(np.array([0]), 100 * one, into * one, out_of * one, 0 * one, 0 * one)
    value = EnergyValue.flat(store)
    for price in prices[::-1]:
        value = value.earlier(store, price * one, 1, 20 * one, 35 * one)

    def earned(level_mwh):
        gained = np.hstack([np.tri(6) * into, -np.tri(6) / out_of])
        room = np.repeat([100 - level_mwh, level_mwh], 6)
        return -linprog(
            np.append(prices, -prices),
            np.vstack([gained, -gained]),
            room,
            bounds=[(0, 20)] * 6 + [(0, 35)] * 6,
        ).fun

    for level in random.uniform(1, 100, 4):
        assert value.just_below(level * one) == approx(
            (earned(level) - earned(level - 1e-4)) / 1e-4, abs=1e-3
        )


@pytest.mark.parametrize("lookahead", [1, 4])
def test_a_store_with_a_variable_cost_repeats_its_plan_with_or_without_look_ahead(tmp_path, lookahead):
    """It buys 50 MWh at 10 and sells them for 90 less 4. At 13, a second cycle would not cover that cost."""
    market = one_bus(1, gen(1, 10, most=200), gen(1, 13, most=50), gen(1, 90))
    results = market.run(
        tmp_path,
        f"time.dispatch_minutes = 60\nrules.lp.lookahead = {lookahead}\n[day_ahead]\nhours = 5",
        demand=loads(100, 330, 100, 240, 220),
        units="unit,bus,kind,max_mw,energy_mwh,variable_cost / S,1,storage,60,50,4",
    )
    assert output(results, "S") == pytest.approx([-50, 50, 0, 0, 0], abs=1e-3)
    assert results.prices.lmp.tolist() == pytest.approx([10, 90, 10, 13, 13])
    assert results.periods.cost.tolist() == pytest.approx(
        [1500, 2650 + 2700 + 200, 1000, 2520, 2260], abs=0.1
    )
