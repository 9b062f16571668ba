"""Preventive N-1 security and priced overloads, against answers on paper and against the whole program."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

import gridclear
from gridclear.formats.networks.reader import read_network
from gridclear.network.outage_screen import OutageScreen
from gridclear.plugin import DcGrid
from gridclear_harness.kills import assert_same_tables, frequent_checkpoints
from support.markets import PGLIB, Market, bus, event, gen, line, loads, triangle
from support.outage_networks import meshed_market, rated, secure_cost
from support.seeds import NoOracle, check_each, seeds

HOURLY = "time.dispatch_minutes = 60\n"
LP = 'rules.lp.outages = ["1-2"]\n'
ALL = 'rules.lp.outages = "all"\n'
NAME = "1-3 after losing 1-2"


def three_buses(load=150.0, least=0.0):
    """Without 1-2, all that G1 gives goes by 1-3. So G1 gives its 100 MW of rateC, and G2 the rest."""
    lines = [line(1, 2), rated(1, 3, 95, 100), line(2, 3)]
    return Market([bus(1, kind=3), bus(2), bus(3, load)], [gen(1, 10, least=least), gen(2, 30)], lines)


def rows(table, *columns):
    return [tuple(round(each, 6) if isinstance(each, float) else each for each in row)
            for row in table[list(columns)].itertuples(index=False)]  # fmt: skip


def limits(results, table="outage_limits"):
    return rows(results[table], "branch", "outage", "mw", "limit", "shadow_price")


def violations(results):
    return rows(results.violations, "kind", "element", "amount")


def test_three_buses_on_paper(tmp_path):
    results = three_buses().run(tmp_path, HOURLY + LP, rights="holder,source,sink,mw / H,1,3,100")
    assert results.dispatch.mw.tolist() == approx([100, 50])
    assert results.prices.lmp.tolist() == approx([10, 30, 30])
    assert results.prices.congestion.tolist() == approx([0, 20, 20])
    assert limits(results) == [("1-3", "1-2", 100, 100, 20)]
    assert not results.flows.shadow_price.any() and not violations(results)

    # The rent is the shadow price times rateC, and just pays for a right of that size.
    totals = results.manifest["summary"]
    assert totals["outage_limits"]["real_time"]["largest"][0]["rent"] == approx(2000)
    assert (totals["rights"]["rent"], totals["rights"]["paid"]) == approx((2000, 2000))
    assert f"real time: {NAME} (1 period)" in results.summary()
    assert f"+20.00 from the emergency rating of branch {NAME}" in str(gridclear.explain(results, 3, 1))

    page = gridclear.report(results, tmp_path / "page.html").read_text("utf-8")
    assert "Limits after an outage, real time" in page
    assert any(
        "100.0 MW after losing 1-2" in str(trace.hovertext) for trace in results.figures()["diagram"].data
    )


@pytest.mark.parametrize("rule", ["commitment", "lp"])
@pytest.mark.parametrize("ends", [(1, 3), (3, 1)])
def test_a_day_ahead_plan_names_its_outage(tmp_path, rule, ends):
    market, name = three_buses(), "{}-{}".format(*ends)
    market.lines[1][:2] = ends
    toml = HOURLY + f'day_ahead.rule = "{rule}"\nrules.{rule}.outages = ["2-1"]'
    results = market.run(tmp_path, toml, demand=loads(60, 60), demand_forecast=loads(60, 150))
    assert limits(results, "day_ahead/outage_limits") == [
        (name, "1-2", 100 * np.sign(ends[1] - ends[0]), 100, 20)
    ]
    assert results["day_ahead/outage_limits"].time[0] == results.periods.time[1]
    assert f"day-ahead: {name} after losing 1-2 (1 interval)" in results.summary()
    assert [tuple(share) for share in gridclear.explain(results, 3, 2).day_ahead.shares] == [
        ("congestion", f"the emergency rating of branch {name} after losing 1-2", approx(20), approx(20))
    ]


@pytest.mark.parametrize(
    ("seed", "toml"), [(4, "market.overload_price = 25"), (33, 'rules.commitment.pricing = "relaxed"')]
)
def test_day_ahead_shares_account_for_all_congestion(tmp_path, seed, toml):
    """In the first a tie binds. In the second, the pricing run loads a branch the other way than the plan."""
    market = meshed_market(seed, harsh=True)
    market.links, at = [], market.buses[-1][0]
    for row, cost in market.gens:
        cost[6] = 100 * (row[8] > 0)
    toml += '\nrules.commitment.outages = "all"\nday_ahead.hours = 3'
    results = market.run(tmp_path, HOURLY + toml, demand=f"period,{at} / 1,30 / 2,120 / 3,70")
    why = gridclear.explain(results, at, 1).day_ahead
    named_amounts = [share.amount for share in why.shares if "of branch" in share.limit]
    assert sum(named_amounts) == approx(why.parts["congestion"]) and why.parts["congestion"] < -1


def test_a_plan_commits_a_unit_for_security(tmp_path):
    market = three_buses(load=120)
    market.gens[1] = gen(2, 30, 100, least=40, fixed=500)
    for outages, mw in (("[]", [120, 0]), ('["1-2"]', [80, 40])):
        results = market.run(tmp_path, HOURLY + f"rules.commitment.outages = {outages}\n[day_ahead]")
        assert results["day_ahead/dispatch"].mw.tolist() == approx(mw)


def test_real_time_starts_a_unit_ahead_of_an_insecure_hour(tmp_path):
    """The plan is not secured, and leaves G2 off. Only the look-ahead can give it its hour of notice."""
    market = three_buses()
    market.gens[1] = gen(2, 30, 100, least=10, fixed=500)
    tables = {"demand": loads(90, 90, 120), "units": "unit,start_hours,initial_hours / G2,1,-9"}
    results = market.run(tmp_path, HOURLY + LP + "[day_ahead]", **tables)
    assert not results["day_ahead/dispatch"].query("unit == 'G2'").mw.any()
    assert results.dispatch.mw.tolist()[-2:] == approx([100, 20]) and not violations(results)


def test_load_is_shed_for_security(tmp_path):
    """Without 2-3, all the load hangs on 1-3."""
    results = three_buses().run(tmp_path, ALL)
    assert violations(results) == [("unserved", "3", 50)]
    assert results.prices.lmp[2] == approx(10_000)


def test_a_minimum_output_gives_way_before_security(tmp_path):
    results = three_buses(least=110).run(tmp_path, LP)
    assert violations(results) == [("min_output", "G1", 10)]


@pytest.mark.parametrize("toml", [LP, 'rules.commitment.outages = ["1-2"]\n' + LP + "[day_ahead]"])
def test_security_that_cannot_be_had_is_a_violation_and_no_price(tmp_path, toml):
    """Bus 1 injects 120 MW whatever the dispatch. None is spilled, and G1 may not add to the overload."""
    market = three_buses()
    market.buses[0][2] = -120
    results = market.run(tmp_path, HOURLY + toml)
    assert violations(results) == [("outage_limit", NAME, 20)]
    assert results.dispatch.mw.tolist() == approx([0, 30])
    assert results.prices.lmp.tolist() == approx([10, 30, 30])
    assert limits(results) == [("1-3", "1-2", 120, 100, 20)]
    assert f"at most 20 MW on {NAME}" in results.summary()


def test_outages_follow_the_topology(tmp_path):
    """With both circuits 1-2 in, the loss of one leaves 2/3 of G1 and 1/3 of G2 on 1-3, which is 87 MW."""
    market = three_buses(load=130)
    market.lines.append(line(1, 2))
    switching = event(3600, 'trip = "1-2#2"') + event(7200, 'trip = "2-3"') + event(10800, 'restore = "2-3"')
    results = market.run(tmp_path, HOURLY + LP + switching, demand=loads(130, 130, 80, 130))
    assert results.dispatch.query("unit == 'G1'").mw.tolist() == approx([130, 100, 80, 100])
    assert len(results.outage_limits) == 2 and not violations(results)


def test_a_named_outage_that_comes_to_split_the_grid_is_reported(tmp_path):
    results = three_buses().run(tmp_path, HOURLY + LP + event(3600, 'trip = "1-3"'), demand=loads(90, 90))
    assert violations(results) == [("outage_unsecured", "1-2", 90)]


def test_look_ahead_ramps_early_for_an_outage(tmp_path):
    units = "unit,ramp_up,initial_mw / G2,0.5,0"
    results = three_buses().run(
        tmp_path, HOURLY + LP + "rules.lp.lookahead = 2", demand=loads(90, 150), units=units
    )
    assert results.dispatch.mw.tolist() == approx([70, 20, 100, 50]) and not violations(results)


def test_equal_limits_share_their_price(tmp_path):
    market = Market([bus(1, kind=3), bus(2, 150)], [gen(1, 10), gen(2, 30)], [rated(1, 2, 90, 100)] * 2)
    results = market.run(tmp_path, ALL)
    assert limits(results) == [("1-2", "1-2#2", 100, 100, 10), ("1-2#2", "1-2", 100, 100, 10)]


@pytest.mark.parametrize(
    ("toml", "said"),
    [
        ('outages = ["1-9"]', "there is no unit, branch or DC line '1-9'"),
        ('outages = ["G1"]', "G1 is not a branch"),
        ('outages = ["3-4"]', "3-4 is the only path"),
        ('outages = ["1-2", "2-1"]', "1-2 repeats an outage"),
        ('outages = [["1-2", "1-3"]]', "a list of single branches"),
        ('outages = "1-2"', "a list of single branches"),
        ('outages = "all"\nnetwork = "ac-linear"', "only on the DC network"),
        ('outages = "all"\nnetwork = "flow-based"', "only on the DC network"),
    ],
)
def test_outages_that_cannot_be_secured_are_refused(tmp_path, toml, said):
    market = three_buses()
    market.buses.append(bus(4))
    market.lines.append(line(3, 4))
    with pytest.raises(gridclear.InputError, match=said) as refused:
        market.run(tmp_path, "[rules.lp]\n" + toml)
    assert "scenario.toml, line 4" in str(refused.value)


def test_what_is_left_out_or_assumed_is_noted(tmp_path):
    market = triangle(load=60)
    market.buses.append(bus(4, 10))
    market.lines.append(line(3, 4))
    summary = market.run(tmp_path, ALL).summary()
    assert "that is 1 of 4: 3-4." in summary and "rateA also holds after an outage" in summary
    assert "Outages are not secured" in market.run(tmp_path, ALL + 'rules.lp.network = "none"').summary()


@pytest.mark.parametrize("rule", ["lp", "commitment"])
def test_a_rating_gives_way_at_the_overload_price(tmp_path, rule):
    """Keeping 1-3 costs 60 $/MWh. At 45, G1 sends all, and bus 3 pays for the 2/3 that take that line."""
    toml = HOURLY + f'market.rule = "{rule}"\nmarket.overload_price = '
    results = triangle().run(tmp_path, toml + "45")
    assert violations(results) == [("branch_limit", "1-3", 20)]
    assert results.prices.lmp.tolist() == approx([10, 25, 40])
    assert results.flows.shadow_price.tolist() == approx([0, 45, 0])
    assert results.periods.cost[0] == approx(1500)
    kept = triangle().run(tmp_path, toml + "61")
    assert not violations(kept) and kept.flows.shadow_price[1] == approx(60)


def test_an_emergency_rating_gives_way_at_the_overload_price(tmp_path):
    results = three_buses(load=130).run(tmp_path, LP + "market.overload_price = 15")
    assert violations(results) == [("outage_limit", NAME, 30)]
    assert limits(results) == [("1-3", "1-2", 130, 100, 15)]
    assert results.prices.lmp.tolist() == approx([10, 25, 25]) and results.periods.cost[0] == approx(1300)


def test_an_angle_limit_stops_an_overload(tmp_path):
    """At 0.09 rad, 1-3 carries 90 MW. The angle limit takes what the overload price leaves of 60 $/MWh."""
    market = triangle()
    market.lines[1] = line(1, 3, 80, angle=np.degrees(0.09))
    results = market.run(tmp_path, "market.overload_price = 45")
    assert violations(results) == [("branch_limit", "1-3", 10)]
    assert (results.flows.shadow_price[1], results.flows.angle_price[1]) == approx(
        (45, 15 * np.radians(1000))
    )


def test_a_branch_in_ac_pays_for_one_overload_at_both_ends(tmp_path):
    results = triangle().run(tmp_path, 'market.overload_price = 45\nrules.lp.network = "ac-linear"')
    assert results.flows.shadow_price.tolist() == approx([0, 45, 0])
    assert results.dispatch.mw.tolist() == approx([150, 0], abs=0.1)
    assert [each[:2] for each in violations(results)] == [("branch_limit", "1-3")]


@pytest.mark.parametrize(
    ("toml", "firm"),
    [
        ('market.rule = "ac"', "branch ratings"),
        ('market.rule = "reserve"\nrules.reserve.network = "dc"', "ratings after an outage"),
        ('rules.lp.network = "flow-based"', "limits between zones"),
        ("", None),
    ],
)
def test_a_rule_says_which_limits_take_no_overload_price(tmp_path, toml, firm):
    notes = triangle(load=60).run(tmp_path, f"market.overload_price = 45\n{toml}").manifest["notes"]
    assert [firm in note for note in notes if "overload_price" in note] == [True] * bool(firm)


@pytest.mark.parametrize("price", [None, 25.0])
def test_random_grids_against_the_whole_program(tmp_path, price):
    """Cost, and each price between the slopes of that cost on either side."""
    binding = []

    def check(seed):
        market = meshed_market(seed)
        if (cost := secure_cost(market, overload_price=price)) is None:
            raise NoOracle
        results = market.run(tmp_path, ALL + f"market.overload_price = {price}" * bool(price))
        amounts = results.violations.groupby("kind").amount.sum()
        overload_mw = amounts.get("branch_limit", 0) + amounts.get("outage_limit", 0)
        paid = results.periods.cost[0] + 10_000 * amounts.get("unserved", 0) + (price or 1e9) * overload_mw
        assert paid == approx(cost, abs=1e-3)
        binding.append(len(results.outage_limits))
        if "repriced" in amounts:
            return
        by_branch = results.outage_limits.groupby("branch").shadow_price.sum()
        assert max([*by_branch, *results.flows.shadow_price]) <= (price or np.inf) + 1e-6
        for name in results.violations.query("kind == 'outage_limit'").element:
            assert by_branch[name.split()[0]] == approx(price)
        at = seed % len(market.buses)
        step = 0.001 * (np.arange(len(market.buses)) == at)
        less, more = (secure_cost(market, sign * step, price) for sign in (-1, 1))
        low, high = (
            -np.inf if less is None else (cost - less) / 0.001,
            np.inf if more is None else (more - cost) / 0.001,
        )
        assert low - 0.01 <= results.prices.lmp[at] <= high + 0.01

    check_each(seeds(20), check, most_skipped=0.1)
    assert np.count_nonzero(binding) > len(binding) / 4


def test_a_period_does_not_depend_on_the_rows_of_earlier_ones(tmp_path):
    """Harsh grids, so that limits give way too."""

    def check(seed):
        market, totals = meshed_market(seed, harsh=True), [300, 20, 150, 100]
        at = market.buses[-1][0]
        tables = []
        for mw in (totals, totals[-1:]):
            demand = f"period,{at} / " + " / ".join(f"{period},{each}" for period, each in enumerate(mw, 1))
            results = market.run(tmp_path, ALL, demand=demand)
            last = {
                name: results[name][results[name].time == results.periods.time.max()]
                for name in results.tables
            }
            tables.append(
                [
                    *last["prices"].lmp,
                    *last["dispatch"].mw,
                    *last["outage_limits"].shadow_price,
                    *last["violations"].amount,
                ]
            )
        assert tables[0] == approx(tables[1], abs=1e-4)

    check_each(seeds(8), check, most_skipped=0)


def test_a_secured_run_resumes_to_the_same_results(tmp_path):
    def stop(done, total):
        if done == 5:
            raise KeyboardInterrupt

    toml = HOURLY + LP + 'rules.commitment.outages = ["1-2"]\nday_ahead.hours = 2'
    scenario = three_buses().write(tmp_path / "in", toml, demand=loads(*[150, 90, 130, 140] * 2))
    with frequent_checkpoints():
        whole = gridclear.run(scenario, tmp_path / "whole")
        with pytest.raises(KeyboardInterrupt):
            gridclear.run(scenario, tmp_path / "cut", progress=stop)
        resumed = gridclear.run(scenario, tmp_path / "cut", resume=True)
    assert len(whole.outage_limits) == 6
    assert_same_tables(resumed, whole)
    assert resumed.manifest["summary"] == whole.manifest["summary"]


def test_the_screen_against_a_power_flow_for_each_outage():
    """PGLib's 300 buses have a phase shifter, a negative reactance and more outages than one chunk. Two of
    its branches are made ties, for which the usual formula divides by zero."""
    network = read_network(PGLIB / "pglib_opf_case300_ieee.m").network
    branches, references = network.branches, network.references()
    meshed = OutageScreen(network, np.arange(len(branches))).outages
    reactance = np.where(np.isin(np.arange(len(branches)), meshed[[40, 300]]), 0, branches.reactance)
    network = replace(network, branches=replace(branches, reactance=reactance))
    screen, injection_mw = OutageScreen(network, np.arange(len(branches))), -network.buses.load_mw
    before_mw = DcGrid(network, references).flows_mw(injection_mw)
    after_mw = np.transpose(
        [
            DcGrid(
                network.switched(np.arange(len(branches)) != lost, network.links.in_service), references
            ).flows_mw(injection_mw)
            for lost in screen.outages
        ]
    )[screen.monitored]
    predicted_mw = (
        before_mw[screen.monitored, None] + screen.lodf(screen.monitored) * before_mw[screen.outages]
    )
    assert np.abs(predicted_mw - after_mw).max() < 1e-5
    assert (screen.most_mw(before_mw) >= np.abs(after_mw).max(axis=1) - 1e-5).all()
