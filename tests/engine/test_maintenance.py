from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
import pytest

import gridclear
from gridclear.errors import InputError
from support.markets import (
    Market,
    ahead,
    balanced,
    bus,
    event,
    gen,
    line,
    link,
    one_bus,
    output,
    triangle,
    violations,
)
from support.random_markets import random_market

HOURLY = "time.dispatch_minutes = 60\ntime.periods = 4\n"
STAGES = {
    "real time": "",
    "look-ahead": "rules.lp.lookahead = 3\n",
    "commitment": "[day_ahead]\nhours = 4\n",
    "lp ahead": '[day_ahead]\nhours = 4\nrule = "lp"\n',
}


def at(hours):
    return f"{datetime(2026, 1, 1) + timedelta(hours=hours):%Y-%m-%d %H:%M}"


def out(*rows):
    """Each is an element, its start and end in hours, and any MW that are left."""
    return "element,start,end,mw / " + " / ".join(
        f"{name},{at(start)},{at(end)},{''.join(map(str, mw))}" for name, start, end, *mw in rows
    )


def prices(results, number, table="prices"):
    return results[table].query("bus == @number").lmp.tolist()


@pytest.mark.parametrize("minutes", [60, 5])
@pytest.mark.parametrize("commit", ["", "always"])
def test_a_slow_unit_is_committed_in_time_and_the_one_that_was_out_pays_a_start(tmp_path, minutes, commit):
    per_hour = 60 // minutes
    results = one_bus(150, gen(1, 20, most=200, least=10), gen(1, 40, most=200, least=10)).run(
        tmp_path,
        f"time.dispatch_minutes = {minutes}\ntime.periods = {48 * per_hour}\n[day_ahead]",
        units="unit,start_cost,start_hours,initial_hours,initial_mw,ramp_up,ramp_down,commit"
        f" / G1,1000,,9,150,2,2,{commit} / G2,500,6,-9,,2,2,",
        maintenance=out(("G1", 8, 32)),
    )
    assert violations(results) == [] and balanced(results)
    online = np.array(output(results, "G1", "online"))
    assert np.flatnonzero(~online).tolist() == list(range(8 * per_hour, 32 * per_hour))
    assert sum(output(results, "G1", "start_cost")) == sum(ahead(results, "G1", "start_cost")) == 1000
    assert sum(output(results, "G2", "start_cost")) == 500


@pytest.mark.parametrize("rule", ["lp", "ac"])
def test_a_unit_ramps_down_for_its_outage_and_up_after_it_without_any_plan(tmp_path, rule):
    market = Market([bus(1, 100, kind=3), bus(2)], [gen(1, 10, most=100, least=20), gen(2, 50)], [line(1, 2)])
    results = market.run(
        tmp_path,
        f'time.dispatch_minutes = 60\ntime.periods = 9\nmarket.rule = "{rule}"',
        units="unit,ramp_up,ramp_down / G1,0.5,0.5",
        maintenance=out(("G1", 3, 5)),
    )
    assert output(results, "G1") == pytest.approx([100, 80, 50, 0, 0, 50, 80, 100, 100], abs=1e-4)
    assert violations(results) == []


def test_a_partial_outage_and_an_event_each_limit_a_unit(tmp_path):
    results = one_bus(100, gen(1, 10, most=100, least=70), gen(1, 50)).run(
        tmp_path,
        HOURLY + event(0, 'trip = "G1"') + event(7200, 'restore = "G1"'),
        maintenance=out(("G1", 1, 3, 60), ("G1", 2, 3, 80)),
    )
    assert output(results, "G1") == pytest.approx([0, 0, 60, 100])


def test_a_unit_that_is_out_from_before_the_run_pays_no_stop(tmp_path):
    results = one_bus(50, gen(1, 10, most=100, least=20), gen(1, 50)).run(
        tmp_path,
        HOURLY + STAGES["commitment"],
        units="unit,start_cost,stop_cost,initial_mw,min_down_hours / G1,7,100,80,6",
        maintenance=out(("G1", -4, 1)),
    )
    assert output(results, "G1", "start_cost") == [0, 0, 7, 0]


@pytest.mark.parametrize("stages", STAGES.values(), ids=STAGES)
def test_every_stage_has_the_network_of_each_hour(tmp_path, stages):
    """With 1-2 out, G1 has only 1-3. With 1-3 rated 120, nothing binds."""
    results = triangle().run(
        tmp_path,
        HOURLY + stages,
        maintenance=out(("2-1", 1, 2), ("1-3", 3, 4, 60)),
        ratings="period,3-1 / 1,80 / 2,80 / 3,120 / 4,120 / 5,120 / 6,120",
    )
    for folder in ["", "day_ahead/"][: 1 + ("day_ahead" in stages)]:
        assert results[folder + "dispatch"].query("unit == 'G1'").mw.tolist() == pytest.approx(
            [90, 80, 150, 30]
        )
        assert prices(results, 3, folder + "prices") == pytest.approx([50, 30, 10, 50])
        flows = results[folder + "flows"]
        assert flows.query("branch == 2").limit.tolist() == [80, 80, 120, 60]
        assert flows.query("branch == 1").mw.iloc[1] == 0
    assert violations(results) == [] and balanced(results)
    assert "1-3" in str(gridclear.explain(results, bus=3, at=4))


@pytest.mark.parametrize("network", ["dc", "ntc", "flow-based"])
def test_a_plan_commits_for_an_island_that_maintenance_will_make(tmp_path, network):
    market = Market([bus(1, 10, kind=3), bus(2, 40)], [gen(1, 10), gen(2, 50, least=5)], [line(1, 2, 100)])
    zones = "zones = {a = [1], b = [2]}\n" + "ntc = {a = {b = 100}, b = {a = 100}}" * (network == "ntc")
    results = market.run(
        tmp_path,
        HOURLY + STAGES["commitment"] + f'[rules.commitment]\nnetwork = "{network}"\n' + zones,
        units="unit,start_cost,initial_hours / G2,9,-5",
        maintenance=out(("1-2", 2, 3)),
    )
    assert ahead(results, "G2") == output(results, "G2") == pytest.approx([0, 0, 40, 0])
    planned = results["day_ahead/prices"].query("bus == 2")
    assert planned.lmp.tolist() == planned.energy.tolist() == pytest.approx([10, 10, 50, 10])
    assert violations(results) == []


def test_outage_limits_follow_the_network_of_each_hour(tmp_path):
    """Three like lines of 40 MW keep 80 MW after losing one, and 40 if another is on maintenance."""
    market = Market([bus(1, kind=3), bus(2, 100)], [gen(1, 10), gen(2, 50)], [line(1, 2, 40)] * 3)
    toml = HOURLY + 'rules.lp.outages = "all"\nrules.commitment.outages = "all"\n' + STAGES["commitment"]
    results = market.run(tmp_path, toml, maintenance=out(("1-2#3", 1, 2)))
    assert ahead(results, "G1") == output(results, "G1") == pytest.approx([80, 40, 80, 80])


@pytest.mark.parametrize("stages", STAGES.values(), ids=STAGES)
def test_a_dc_line_is_out_or_limited_and_has_no_loss_while_out(tmp_path, stages):
    market = Market(
        [bus(1, kind=3), bus(2, 100, kind=3)], [gen(1, 10), gen(2, 50)], [], [link(1, 2, 0, 80, 2)]
    )
    results = market.run(tmp_path, HOURLY + stages, maintenance=out(("DC1", 1, 2), ("DC1", 2, 3, 30)))
    for folder in ["", "day_ahead/"][: 1 + ("day_ahead" in stages)]:
        assert results[folder + "links"].received_mw.tolist() == pytest.approx([78, 0, 28, 78])
    assert output(results, "G2") == pytest.approx([22, 100, 72, 22]) and violations(results) == []


def test_the_end_of_maintenance_closes_no_tripped_line_and_a_restoration_none_on_maintenance(tmp_path):
    events = event(0, 'trip = "1-2"') + event(3600, 'restore = "1-2"') + event(7200, 'trip = "1-2"')
    results = triangle().run(tmp_path, HOURLY + events, maintenance=out(("1-2", 0, 3)))
    assert results.flows.query("branch == 1").mw.tolist() == [0] * 4


def test_equilibrium_physics_follows_maintenance(tmp_path):
    table = tmp_path / "maintenance.csv"
    table.write_text(out(("21-22", 1, 2)).replace(" / ", "\n"))
    overrides = {"physics.model": "equilibrium", "data.maintenance": table, "events": [], "time.periods": 3}
    results = gridclear.run(
        "ne39", overrides=overrides | {"time.dispatch_minutes": 60, "time.trading_minutes": 60}
    )
    flows = results.flows.query("from_bus == 21 and to_bus == 22")
    assert (flows.metered_mw.abs() > 1).tolist() == [True, False, True]


def test_a_new_line_and_an_upgrade_relieve_congestion(tmp_path):
    added = triangle().run(tmp_path / "a", branches="from_bus,to_bus,reactance,rating / 3,1,0.1,80")
    assert added.flows.mw.tolist() == pytest.approx([30, 60, 30, -60]) and "3-1#2" in added.summary()
    upgraded = triangle().run(tmp_path / "b", branches="branch,rating / 1-3,95")
    assert output(upgraded, "G1") == pytest.approx([135])


def test_a_new_dc_line_loses_power_either_way(tmp_path):
    market = Market([bus(1, 90, kind=3), bus(2, kind=3)], [gen(1, 50), gen(2, 9)])
    results = market.run(tmp_path, branches="from_bus,to_bus,kind,rating,loss_rate / 1,2,dc,500,0.1")
    assert results.links.mw.tolist() == pytest.approx([0, 100]) and prices(results, 1) == pytest.approx([10])


@pytest.mark.parametrize(
    ("tables", "expected"),
    [
        (
            {"maintenance": out(("G1", 1, 2), ("G2", 3, 2))},
            ["maintenance.csv, line 3", "ends before it starts"],
        ),
        ({"maintenance": out(("G9", 1, 2))}, ["line 2", "no unit, branch or DC line 'G9'"]),
        ({"maintenance": out(("1-3", 1, 2, 90))}, ["line 2", "more than the element has"]),
        ({"maintenance": "element,start,end / G1,2026-01-01,"}, ["line 2", "has no end"]),
        ({"ratings": "period,1-4 / 1,50"}, ["ratings.csv, line 1", "no column '1-4'"]),
        ({"ratings": "period,1-3 / 2,0 / 1,50 / 3,9 / 4,9"}, ["ratings.csv, line 2", "maintenance table"]),
        ({"branches": "from_bus,to_bus / 1,3"}, ["branches.csv, line 2", "no reactance"]),
        ({"branches": "from_bus,to_bus,reactance / 1,8,0.1"}, ["line 2", "no bus 8"]),
        ({"branches": "branch,from_bus,rating / 1-3,1,5"}, ["line 2", "not both"]),
    ],
)
def test_bad_rows_are_refused_by_line(tmp_path, tables, expected):
    with pytest.raises(InputError) as refused:
        triangle().run(tmp_path, HOURLY, **tables)
    assert all(text in str(refused.value) for text in expected), str(refused.value)


@pytest.mark.parametrize("seed", range(8))
def test_a_plan_over_random_outages_costs_what_each_hours_own_case_does(tmp_path, seed):
    market, random = random_market(seed), np.random.default_rng(seed)
    names = gridclear.run(market.write(tmp_path / "plain")).branches.branch.tolist()
    hour = random.integers(0, 8, len(names))
    rows = [(name, int(start), int(start) + 1) for name, start in zip(names, hour, strict=True)]
    results = market.run(tmp_path, HOURLY + STAGES["commitment"], maintenance=out(*rows))
    for now in range(4):
        lines = [
            [*row[:10], row[10] * (start != now), *row[11:]]
            for row, start in zip(market.lines, hour, strict=True)
        ]
        alone = replace(market, lines=lines).run(tmp_path / str(now))
        for folder in "", "day_ahead/":
            assert results[folder + "periods"].cost[now] == pytest.approx(alone.periods.cost[0], abs=1e-5)
            lmp = results[folder + "prices"].lmp.to_numpy().reshape(4, -1)[now]
            assert lmp == pytest.approx(alone.prices.lmp.to_numpy(), abs=1e-5)


def test_the_report_and_network_studies_have_the_new_line(tmp_path):
    scenario = triangle(load=250).write(tmp_path, branches="from_bus,to_bus,reactance,rating / 3,1,0.1,30")
    results = gridclear.run(scenario, tmp_path / "out")
    assert "3-1#2" in (results.folder / "report.html").read_text("utf-8")
    assert len(gridclear.flow(scenario).flows) == 4
