"""Comparisons, with each measure against an answer worked out on paper."""

import math

import pandas as pd
import pytest
from pytest import approx

import gridclear
from gridclear.plugin import Extension, Variable, hookimpl
from support.markets import Market, bus, event, gen, line, one_bus, triangle

HOUR = "time.dispatch_minutes = 60\n"
UNCHECKED = {"ac_checks": 0, "n1_checks": 0}
NO_NETWORK = {"rules.lp.network": "none"}
UNIFORM = {"market.settlement": "uniform"}
BROKEN_RULE = """
from gridclear.plugin import Rule, hookimpl
class Broken(Rule):
    name = "broken"
    def clear(self, auction):
        raise ValueError("<b>no</b>")
@hookimpl
def gridclear_rules():
    return [Broken]
"""


def compared(path, variants, **options):
    return gridclear.compare(path, variants, **options).set_index("variant")


def has(row, **expected):
    assert row[list(expected)].to_dict() == approx(expected, abs=1e-5)


def test_money_of_a_congested_hour(tmp_path):
    variants = {"nodal": {}, "uniform": UNIFORM, "bid": {"market.settlement": "pay-as-bid"}}
    table = compared(triangle().write(tmp_path, HOUR), variants, **UNCHECKED)
    # G1 gives 90 MW at 10 and G2 60 MW at 30. The prices are 10, 30 and 50.
    has(table.loc["nodal"], production_cost=2700, consumer_payment=7500, generator_revenue=2700)
    has(table.loc["nodal"], generator_rent=0, congestion_rent=4800, operator_surplus=4800, side_payments=0)
    has(table.loc["nodal"], lost_opportunity_cost=0, mean_price=50, price_spread=40, unserved_mwh=0)
    # One price of 10, at which G2 would rather not run: it is made up 20 for each of its 60 MW.
    has(table.loc["uniform"], production_cost=2700, consumer_payment=2700, side_payments=1200)
    has(table.loc["uniform"], lost_opportunity_cost=1200, congestion_rent=0, price_spread=0, mean_price=10)
    has(table.loc["bid"], generator_revenue=2700, generator_rent=0, mean_price=18)
    assert math.isnan(table.lost_opportunity_cost["bid"])
    assert table.ac_violations.isna().all() and (table.seconds > 0).all()


def test_cost_is_at_own_costs_whatever_is_offered(tmp_path):
    path = one_bus(150, gen(1, 10, 100), gen(1, 30, 100)).write(tmp_path, HOUR, units="unit,owner / G2,South")
    greedy = {"strategies.South": {"name": "markup", "share": 0.5}}
    table = compared(path, {"cost": {}, "greedy": greedy}, **UNCHECKED)
    has(table.loc["cost"], production_cost=2500, consumer_payment=4500, generator_rent=2000)
    has(table.loc["greedy"], production_cost=2500, consumer_payment=6750, generator_rent=4250)


def test_bids_and_shed_load(tmp_path):
    market = one_bus(50, gen(1, 10, 100), gen(1, 40, most=0, least=-30))
    path = market.write(tmp_path, HOUR + "market.price_cap = 500", demand="period,1 / 1,50 / 2,120")
    row = compared(path, {"two": {}, "one": {"time.periods": 1}}, **UNCHECKED).loc["two"]
    # First 50 MW and the bid's 30 at 10 $/MWh; then 100 MW of 120 at the cap.
    has(row, production_cost=1800, bid_value=1200, consumer_payment=50_800, unserved_mwh=20)


def test_an_extension_has_a_cost_and_its_power_flows(tmp_path):
    class Imports(Extension):
        name = "imports"

        def extend(self, auction, interval):
            yield Variable("imports", cost=20, max=40, bus=2)

    class Plugin:
        @hookimpl
        def gridclear_extensions(self):
            return [Imports]

    variants = {"without": {}, "with": {"extensions.imports": {}}}
    table = compared(two_lines(tmp_path, "period,2 / 1,170"), variants, plugins=[Plugin()], n1_checks=0)
    # 120 MW at 10 by the lines, 40 at 20 from outside and 10 at 30.
    has(table.loc["with"], production_cost=2300, other_payments=1200, ac_violations=0)
    has(table.loc["without"], production_cost=2700, other_payments=0)


def test_load_lost_between_dispatches_is_unserved(tmp_path):
    path = one_bus(60, gen(1, 10)).write(tmp_path, HOUR + event(900, 'trip = "G1"'))
    table = gridclear.compare(path, vary={"events.1.at": [900, 1800]}, **UNCHECKED)
    assert table.unserved_mwh.tolist() == approx([45, 30])


def test_lost_opportunity_on_a_curve(tmp_path):
    buses, gens = [bus(1, kind=3), bus(2, 150)], [gen(1, 10, square=0.05), gen(2, 30)]
    path = Market(buses, gens, [line(1, 2, 100)]).write(tmp_path, HOUR)
    table = compared(path, {"nodal": {}, "uniform": UNIFORM}, **UNCHECKED)
    # At 25 $/MWh G1 wants 150 MW and gets 100, which loses 50 * 5 / 2; G2 loses 5 on each of its 50.
    assert table.lost_opportunity_cost.tolist() == approx([0, 375], abs=1e-4)


def test_nodal_prices_leave_no_opportunity_with_ramps_or_reserve():
    for name, variants in (("three-bus", ["lp", "ac"]), ("reserve5", ["lp", "reserve"])):
        assert compared(name, variants, **UNCHECKED).lost_opportunity_cost.tolist() == approx(
            [0, 0], abs=0.01
        )


def test_all_variants_see_the_same_draws_and_their_money_adds_up(tmp_path):
    variants = {"lp": {}, "ac": {"market.rule": "ac"}, "uniform": UNIFORM}
    overrides = {"forecast.error": 0.1, "seed": 3}
    table = compared("three-bus", variants, out=tmp_path, overrides=overrides, report=False, **UNCHECKED)
    alone = gridclear.run("three-bus", overrides=overrides)
    assert (alone.periods.demand_mw != alone.periods.metered_demand_mw).all()
    for folder in table.folder:
        assert gridclear.open_results(tmp_path / folder).periods.demand_mw.tolist() == approx(
            alone.periods.demand_mw
        )
    pd.testing.assert_frame_equal(gridclear.open_results(tmp_path / table.folder["lp"]).prices, alone.prices)
    assert table.other_payments["lp"] == approx(
        alone.settlement.query("participant == 'balancing'").amount.sum()
    )
    received = table.generator_revenue + table.operator_surplus + table.other_payments
    assert table.consumer_payment.tolist() == approx(received.tolist())


def two_lines(tmp_path, demand):
    lines = [line(1, 2, 60), line(1, 2, 60)]
    market = Market([bus(1, kind=3), bus(2, 100, kind=2)], [gen(1, 10), gen(2, 30)], lines)
    return market.write(tmp_path, HOUR + 'market.flow_limit = "mw"', demand=demand)


def test_violations_are_measured_and_not_taken_from_the_rule(tmp_path):
    path = two_lines(tmp_path, "period,2 / 1,50 / 2,100 / 3,150")
    secure = {"market.rule": "reserve", "rules.reserve": {"network": "dc", "outages": ["1-2", "1-2#2"]}}
    table = compared(
        path, {"none": NO_NETWORK, "dc": {}, "secure": secure}, out=tmp_path / "out", report=False
    )
    assert gridclear.open_results(tmp_path / "out" / table.folder["none"]).violations.empty
    # Without a network 150 MW go down two lines of 60. Losing either overloads the other from 100 MW on.
    has(table.loc["none"], ac_checked=3, ac_violations=1, ac_overload=15, n1_checked=12, n1_overload=90)
    # That is four outages. The fifth is that of G2 in the last period, which leaves all 150 MW to the lines.
    has(table.loc["none"], n1_violations=5)
    has(table.loc["dc"], ac_violations=0, ac_overload=0, n1_violations=5, n1_overload=60)
    has(table.loc["secure"], ac_violations=0, n1_violations=1, n1_overload=15)


def test_a_dc_dispatch_overloads_in_mva(tmp_path):
    path = two_lines(tmp_path, "period,2 / 1,150")
    table = compared(path, ["lp", "ac"], overrides={"market.flow_limit": "mva"}, n1_checks=0)
    # 0.6 pu over a reactance of 0.1, between voltages of 1.
    mvar = 1000 * (1 - math.cos(math.asin(0.06)))
    has(table.loc["lp"], ac_violations=1, ac_overload=math.hypot(60, mvar) - 60)
    has(table.loc["ac"], ac_violations=0, ac_checked=1)


def test_a_sample_starts_at_the_peak(tmp_path):
    path = two_lines(tmp_path, "period,2 / 1,50 / 2,150 / 3,130 / 4,40")
    row = compared(path, {"none": NO_NETWORK, "dc": {}}, ac_checks=2, n1_checks=5).loc["none"]
    has(row, ac_checked=2, ac_violations=1, ac_overload=15, n1_checked=4, n1_overload=90)


def test_every_variant_is_checked_before_any_runs(command, tmp_path):
    status, said = command("compare", "three-bus", "--rule", "lp,nope", "--variant", "low:market.price_cup=5")
    assert status == 2 and "(In nope.)" in said and "(In low.)" in said
    assert command("compare", "three-bus", "--rule", "lp")[0] == 2
    assert not list(tmp_path.iterdir())


def test_command_reports_side_by_side_and_outlives_a_failure(command, tmp_path):
    (tmp_path / "broken.py").write_text(BROKEN_RULE)
    asked = "compare", "three-bus", "--out", "out", "--plugin", "broken.py"
    status, said = command(*asked, "--rule", "broken,lp", "--variant", "<i>:market.price_cap=45")
    assert status == 1 and "Production cost" in said and "1 of 3 variants failed" in said
    table, page = gridclear.open_results("out").measures, (tmp_path / "out/report.html").read_text("utf-8")
    assert table.status.tolist() == ["failed", "finished", "finished"]
    assert pd.read_csv("out/measures.csv").consumer_payment.tolist() == approx(
        table.consumer_payment.tolist(), nan_ok=True
    )
    assert "<th>lp</th><th>&lt;i&gt;</th>" in page and "<b>no</b>" not in page
    assert command("explain", f"out/{table.folder[1]}", "--bus", 3, "--at", 1)[0] == 0
    assert "folders in members" in command("explain", "out", "--bus", 3)[1]
    assert command("export", "out", "--out", "tables")[0] == 0 and (tmp_path / "tables/measures.csv").exists()

    assert (
        command(*asked, "--rule", "lp,ac")[0]
        == command("sweep", "three-bus", "--seeds", 1, "--out", "out")[0]
        == 2
    )
    (mine := tmp_path / "out" / table.folder[1] / "mine.txt").write_text("kept")
    assert command(*asked, "--vary", "market.price_cap=45,500", "--overwrite", "--no-report")[0] == 0
    assert mine.exists() and len(list((tmp_path / "out/members").iterdir())) == 3


@pytest.mark.parametrize("values", [[], 5, "dc"])
def test_values_must_be_a_list(values):
    with pytest.raises(gridclear.InputError, match="list of values"):
        gridclear.compare("three-bus", vary={"rules.lp.network": values})


@pytest.mark.parametrize("rule, is_noted", [("ac", True), ("lp", False)])
def test_varying_an_option_of_a_rule_that_is_not_run_is_noted(tmp_path, rule, is_noted):
    vary, overrides = {"rules.lp.network": ["dc", "none"]}, {"market.rule": rule}
    gridclear.compare("three-bus", (), tmp_path / "compared", overrides, vary=vary, report=False, **UNCHECKED)
    gridclear.sweep("three-bus", vary, tmp_path / "swept", overrides, serial=True)
    for name in "compared", "swept":
        summary = gridclear.open_results(tmp_path / name).summary()
        assert ("Varying rules.lp.network changes nothing" in summary) == is_noted
