"""The manual's worked examples are run, and each page must show the figures that come out."""

import pandas as pd
import pytest

import gridclear
from support.markets import output, paid
from support.paths import ROOT

STARTS_AT_500 = {
    "day_ahead.hours": 1,
    "data.units": pd.DataFrame({"unit": ["G2"], "min_mw": [40], "start_cost": [500]}),
}


def hour(overrides, mw=150):
    """An hour of three-bus."""
    time = {"dispatch_minutes": 60, "trading_minutes": 60}
    return gridclear.run("three-bus", overrides={"time": time, "data.demand": load(mw)} | overrides)


def load(mw):
    return pd.DataFrame({"period": [1], "total": [mw]})


def table(**columns):
    return pd.DataFrame(columns)


def lmp(results, prices="prices"):
    return results[prices].query("bus == 3").lmp.iloc[0]


def assert_shows(page, text, *figures):
    shown = " ".join((ROOT / "docs" / f"{page}.md").read_text("utf-8").split())
    assert text.format(*(f"{round(each, 2) + 0:,g}" for each in figures)) in shown


def test_make_whole_is_the_larger_shortfall():
    results = hour(STARTS_AT_500 | {"data.demand_forecast": load(150)}, mw=180)
    make_whole, profit = paid(results, "G2", "make_whole"), results.profits.query("unit == 'G2'").profit.sum()
    assert_shows("day-ahead", "G2 is paid ${}, so it keeps the ${} that", make_whole, profit)


def test_a_unit_that_trips_is_made_whole_for_what_it_delivered():
    results = hour(STARTS_AT_500 | {"events": [{"at": 1800, "trip": "G2"}]})
    assert_shows("day-ahead", "30 / 60 = ${}.", paid(results, "G2", "make_whole"))


@pytest.mark.parametrize("pricing", ["fixed", "relaxed", "convex-hull", "aic"])
def test_prices_of_a_commitment(pricing):
    units = table(unit=["G1", "G2"], in_service=[1, 0], min_mw=[50, 0], start_cost=[1000, 0])
    offers = table(unit=["G1"], mw=[100], price=[20])
    market = {"day_ahead.hours": 1, "rules.commitment.pricing": pricing}
    results = hour(market | {"data.units": units, "data.offers": offers}, mw=80)
    page = (ROOT / "docs" / "day-ahead.md").read_text("utf-8")
    row = next(line for line in page.splitlines() if line.startswith(f"| `{pricing}` |"))
    assert f" {lmp(results, 'day_ahead/prices'):.4g} | ${paid(results, 'G1', 'make_whole'):,.0f} |" in row


def test_who_pays_for_a_secured_outage():
    rule = {"market.rule": "reserve", "rules.reserve": {"network": "dc", "outages": ["G1"]}}
    results = hour(rule | {"data.units": table(unit=["G2"], reserve_up_price=[5])}, mw=90)
    assert_shows("reserve", "90 = ${} | | G1 earns", -paid(results, "demand:3"))
    assert_shows("reserve", "90 = ${} | | G2 earns", paid(results, "G1"))
    assert_shows("reserve", "90 = ${} | At these prices", paid(results, "G2"))


def test_a_reserve_demand_curve_lifts_the_energy_price():
    units = table(unit=["G1", "G2"], in_service=[1, 0], max_mw=[100, 0], reserve_up_price=[0, None])
    results = hour({"data.units": units, "reserves.spin.curve": [[20, 500], [20, 100], [20, 10]]}, mw=70)
    assert_shows("reserve", "reserve costs {} $/MWh", results["reserves"].price.iloc[0])
    assert_shows("reserve", "the LMP is 10 + 100 = {}.", lmp(results))


def test_a_priced_overload():
    results = hour({"market.overload_price": 45})
    flow = results.flows.mw.iloc[1]
    assert_shows("lp", "line 1-3 carries {},", flow)
    assert_shows("lp", "2/3 = {}.", lmp(results))


@pytest.mark.parametrize("rule", ["nodal", "zonal", "uniform", "pay-as-bid"])
def test_settlement_rules_side_by_side(rule):
    results = hour({"market.settlement": rule})
    earned = [paid(results, each) for each in ("G1", "G2", "operator")]
    assert_shows("settlement", f"| `{rule}` |" + " {} |" * 4, -paid(results, "demand:3"), *earned)


def test_a_right_beyond_the_rent_is_cut():
    right = hour({"data.rights": table(holder=["Fund"], source=[1], sink=[3], mw=[150])})["rights"].iloc[0]
    assert_shows("settlement", "is owed ${}, and by default is paid only the ${}.", right.owed, right.paid)


def test_re_dispatch_after_a_zonal_auction():
    stage = {"options": {"network": "dc"}, "settles": True, "paid": "cost"}
    results = hour({"day_ahead": {}, "rules.commitment.network": "ntc", "stages.re_dispatch": stage})
    moves, in_all = paid(results, "demand:3", "re_dispatch_moves"), paid(results, "demand:3")
    assert output(results, "G2") == pytest.approx([60])
    assert_shows("stages", "the net ${} in proportion to its MWh, and so pays ${} in all", -moves, -in_all)


def test_an_emissions_cap():
    results = hour(
        {
            "data.constraints": table(
                constraint="co2", element=["G1", "G2"], coefficient=[0.95, 0.4], max=[100, None]
            )
        }
    )
    price = results.constraints.shadow_price.iloc[0]
    assert_shows("constraints", "{} = {}.", price, lmp(results))
