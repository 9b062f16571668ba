"""Settlement rules, worked out on paper."""

import numpy as np
import pytest
from pytest import approx

import gridclear
from gridclear.plugin import Prices, Settlement, SidePayment, Terms, hookimpl
from gridclear_rules.settlements import Nodal
from support.markets import Market, bus, event, gen, line, one_bus, paid, triangle
from support.random_markets import random_market

HOUR = "time.dispatch_minutes = 60\n"
RULES = ["nodal", "zonal", "uniform", "pay-as-bid"]


def under(name, **options):
    return {"market.settlement": name} | {f"settlements.{name}.{key}": each for key, each in options.items()}


def plugin(*rules):
    class Plugin:
        @hookimpl
        def gridclear_settlements(self):
            return rules

    return Plugin()


def chain():
    """Both lines are full: G1 70, G2 70 and G3 40, at prices of 10, 50 and 80. Bus 3 is area 2."""
    buses = [bus(1, 30, kind=3), bus(2, 90), bus(3, 60)]
    buses[2][6] = 2
    return Market(buses, [gen(1, 10, 100), gen(2, 50, 100), gen(3, 80)], [line(1, 2, 40), line(2, 3, 20)])


def test_a_zone_pays_the_weighted_mean_and_units_keep_their_margins(tmp_path):
    results = chain().run(tmp_path, HOUR, under("zonal"))
    assert results.prices.lmp.tolist() == approx([10, 50, 80])
    assert results.prices.settled_price.tolist() == approx([40, 40, 80])  # (30 * 10 + 90 * 50) / 120
    assert paid(results, "G1", "constrained_off") == approx(30 * (40 - 10))
    assert paid(results, "G2", "constrained_on") == approx(70 * (50 - 40))
    assert results.profits.profit.tolist() == approx([100 * 30, 0, 0])
    assert paid(results, "demand:3", "uplift") == approx(-1600 / 3)
    assert paid(results, "operator") == approx(20 * (80 - 40))


def test_zonal_demand_with_nodal_units_keeps_the_nodal_rent(tmp_path):
    results = chain().run(tmp_path, HOUR, under("zonal", units="nodal"))
    assert results.profits.revenue.tolist() == approx([70 * 10, 70 * 50, 40 * 80])
    assert paid(results, "demand:1") == approx(-1200)
    assert paid(results, "operator") == approx(40 * 40 + 20 * 30)


def test_zones_from_the_scenario_or_the_other_column(tmp_path):
    results = chain().run(tmp_path, HOUR, under("zonal", zones={"a": [1], "b": [3, 2]}, compensate=False))
    assert results.prices.settled_price.tolist() == approx([10, 62, 62])
    assert results.profits.profit.tolist() == approx([0, 70 * 12, -40 * 18])
    results = chain().run(tmp_path, HOUR, under("zonal", by="zone"))
    assert results.prices.settled_price.tolist() == approx([9600 / 180] * 3)
    assert "The case has one zone" in results.summary()


def test_a_part_of_a_zone_that_is_cut_off_has_its_own_price(tmp_path):
    results = chain().run(tmp_path, HOUR + event(0, 'trip = "1-2"'), under("zonal"))
    assert results.prices.settled_price.tolist() == approx([10, 80, 80])


def test_pay_as_bid_pays_each_band_its_price(tmp_path):
    market = one_bus(
        100, gen(1, 0), gen(1, 20, 40, square=0.25, fixed=70), gen(1, 45, 0, -20), gen(1, 99, fixed=9)
    )
    results = market.run(tmp_path, HOUR, under("pay-as-bid"), offers="unit,mw,price / G1,50,10 / G1,50,30")
    assert results.dispatch.mw.tolist() == approx([100, 20, -20, 0], abs=1e-6)
    assert results.profits.revenue.tolist() == approx([2000, 500 + 70, -900 - 70 / 6, 0], abs=1e-4)
    assert paid(results, "demand:1", "energy") == approx(-100 * 2500 / 120)


def test_pay_as_bid_pays_for_the_bands_and_the_time_that_a_unit_ran(tmp_path):
    market = one_bus(100, gen(1, 0, points=[(0, 100), (50, 600), (100, 3100)]), gen(1, 90))
    results = market.run(tmp_path, HOUR + event(1800, 'trip = "G1"'), under("pay-as-bid"))
    assert [paid(results, "G1", item) for item in ("energy", "no_load")] == approx([1500, 50])


@pytest.mark.parametrize("seed", range(6))
def test_every_rule_leaves_dispatch_alone_and_sums_to_zero(tmp_path, seed):
    toml = "time.periods = 8\nforecast.error = 0.05\n"
    runs = [random_market(seed).run(tmp_path, toml, under(name)) for name in RULES]
    for results in runs:
        assert results.dispatch.equals(runs[0].dispatch)
        assert results.settlement.groupby("time").amount.sum().tolist() == approx([0, 0], abs=1e-6)


def test_the_nodal_plug_in_gives_what_a_run_does_without_asking_it(tmp_path):
    class Asked(Nodal):
        name = "asked"

    runs = [
        gridclear.run("reserve5", overrides=under(name), plugins=[plugin(Asked)])
        for name in ("nodal", "asked")
    ]
    assert runs[0].settlement.equals(runs[1].settlement)


def answering(answer, **fields):
    return plugin(
        type("Own", (Settlement,), {"name": "own", "settle": lambda _, each: answer(each), **fields})
    )


def test_each_side_payment_has_its_own_funders(tmp_path):
    payments = [SidePayment("a", [30, 0], "generators"), SidePayment("b", 5), SidePayment("b", 1, "operator")]
    own = answering(
        lambda _: Terms(demand=Prices(energy=0), side_payments=payments), side_payments=("a", "b")
    )
    results = gridclear.run(triangle().write(tmp_path, HOUR), tmp_path / "out", under("own"), plugins=[own])
    assert [paid(results, name) for name in ("G1", "G2", "demand:3", "operator")] == approx([18, -6, -10, -2])
    assert "a $30.00, b $12.00; $40.00 recovered as uplift" in results.summary()
    assert "demand there paid 0.00" in str(gridclear.explain(results, 3))  # without the plug-in


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (lambda each: None, "must return a Terms"),
        (lambda each: Terms(demand=each.outcome.lmp[0]), "neither a Prices nor"),
        (lambda each: Terms(demand=Prices(energy=np.nan)), "demand.energy holds NaN"),
        (
            lambda each: Terms(demand=Prices(energy=1), units=Prices(energy=[1, 2, 3])),
            "units.energy does not",
        ),
        (
            lambda each: Terms(demand=Prices(energy=1), side_payments=[SidePayment("x", 1)]),
            "'x' is not among",
        ),
        (lambda each: each.clear("free", each.auction), "'free' is not among its schedules"),
        (lambda each: each.unit_mw.fill(0), "read-only"),
    ],
)
def test_a_wrong_answer_names_the_rule(tmp_path, answer, message):
    with pytest.raises(gridclear.RunError, match=f"settlement rule 'own' failed at .*{message}"):
        triangle().run(tmp_path, "", under("own"), [answering(answer)])


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (under("zonl"), "Did you mean 'zonal'"),
        ({"settlements.unifrm.price": "dual"}, "Did you mean 'uniform'"),
        ({"settlements.uniform.funding": "all"}, "settlements.uniform.funding"),
        (under("zonal", zones={"a": [1, 2]}), "in no zone: 3"),
        (under("zonal", zones={"a": [1, 2], "b": [2, 3]}), "bus 2 is also in the zone 'a'"),
        (under("zonal", zones={"a": [1, 2, 3, 4]}), "there is no bus 4"),
        (under("uniform") | {"schedules.unconstrained.intervals": 2}, "a name that is taken"),
        (under("own"), "'energy' cannot name a side payment"),
    ],
)
def test_bad_settings_are_refused(tmp_path, overrides, message):
    own = answering(None, side_payments=("energy",))
    (problem,) = gridclear.check(triangle().write(tmp_path), overrides, plugins=[own])
    assert message in str(problem)
