"""Pricing nodes, named lines, and a network that is switched from period to period."""

import pytest

import gridclear
from support.markets import Market, balanced, bus, event, gen, line, loads, output, paid, triangle, violations

HOURLY = "time.dispatch_minutes = 60\n"
NODES = "node,name,bus,weight / 10,Station,1,3 / 10,,2,1"


def flows(results):
    return results.flows.pivot(index="time", columns="branch", values="mw").round(6).to_numpy().tolist()


def test_a_unit_at_a_node_injects_by_its_weights_and_earns_the_mean_price(tmp_path):
    """Line 1-3 takes 2/3 from bus 1 and 1/3 from bus 2, so 7/12 from the node. With 80 MW on it, the
    node gives 120 MW and bus 2 the other 30. Its shadow price is then (30 - 12) / (7/12 - 1/3) = 72."""
    market = triangle()
    units = "unit,bus,max_mw / G1,,0 / hydro,Station,500"
    results = market.run(tmp_path, HOURLY, nodes=NODES, units=units, offers="unit,mw,price / hydro,500,12")
    assert results.dispatch.mw.tolist() == pytest.approx([0, 30, 120])
    assert results.prices.lmp.tolist() == pytest.approx([6, 30, 54, 12])
    (node,) = results["node_prices"].itertuples()
    assert (node.node, node.lmp, node.congestion) == ("Station", pytest.approx(12), pytest.approx(6))
    assert paid(results, "hydro") == pytest.approx(12 * 120) and balanced(results)
    assert [each.unit for each in gridclear.explain(results, "station").marginal] == ["G2", "hydro"]
    assert "Station" in gridclear.report(results).read_text("utf-8")


@pytest.mark.parametrize("network", ["dc", "dc-losses"])
@pytest.mark.parametrize("plan", ["", "[day_ahead]\nhours = 2"])
def test_demand_at_a_node_is_the_same_as_its_shares_at_the_buses(tmp_path, network, plan):
    market, toml = triangle(0, 60), HOURLY + f'rules.lp.network = "{network}"\n{plan}'
    for row in market.lines:
        row[2], row[5] = 0.02, row[5] or 300
    nodes = "period,node,bus,weight / 1,10,2,1 / 1,10,3,1 / 2,10,2,1 / 2,10,3,4"
    at_node = market.run(tmp_path / "a", toml, nodes=nodes, demand="period,10 / 1,150 / 2,150")
    at_buses = market.run(tmp_path / "b", toml, demand="period,2,3 / 1,75,75 / 2,30,120")
    assert flows(at_node) == flows(at_buses)
    lmp = at_buses.prices.lmp.to_numpy().reshape(2, 3)
    assert at_node["node_prices"].lmp.tolist() == pytest.approx(
        [lmp[0] @ [0, 0.5, 0.5], lmp[1] @ [0, 0.2, 0.8]]
    )


def test_a_node_stays_with_the_grid_when_one_of_its_buses_is_cut_off(tmp_path):
    market = Market([bus(1, kind=3), bus(2), bus(3)], [gen(1, 10)], [line(1, 2), line(1, 3)])
    toml, nodes = HOURLY + event(3600, 'trip = "1-3"'), "node,bus / 9,2 / 9,3"
    results = market.run(tmp_path, toml, nodes=nodes, demand="period,9 / 1,80 / 2,80")
    assert flows(results) == [[40, 40], [80, 0]]
    assert results["node_prices"].lmp.tolist() == [10, 10] and not violations(results)


@pytest.mark.parametrize("plan", ["", "[day_ahead]\nhours = 4"])
def test_lines_are_moved_rated_by_direction_and_taken_out_by_name(tmp_path, plan):
    market = Market(
        [bus(1, kind=3), bus(2, 100), bus(3)], [gen(1, 10), gen(2, 30), gen(3, 20)], [line(2, 1, 80)]
    )
    switching = "period,element,in_service,to_bus,reverse_rating / 2,North,,,50 / 3,north,,3, / 4,North,0,,"
    results = market.run(
        tmp_path,
        HOURLY + plan,
        branches="branch,name / 1-2,North",
        switching=switching,
        demand=loads(*[100] * 4),
    )
    assert [output(results, name) for name in ("G1", "G3")] == [[80, 50, 0, 0], [0, 0, 50, 0]]
    assert results.flows.to_bus.tolist() == [1, 1, 3, 3]
    assert results.flows.limit.tolist()[:3] == [80, 50, 50]
    assert "the rating of branch North" in str(gridclear.explain(results, 2, 2))
    if plan:
        assert results["day_ahead/flows"].mw.tolist() == pytest.approx([-80, -50, -50, 0])


def test_a_trip_holds_whatever_the_table_says(tmp_path):
    switching = "period,element,in_service / 1,1-3,1 / 3,1-3,1"
    toml = HOURLY + event(3600, 'trip = "1-3"')
    results = triangle(60).run(tmp_path, toml, switching=switching, demand=loads(60, 60, 60))
    assert [each[1] for each in flows(results)] == [40, 0, 0]


@pytest.mark.parametrize(
    ("toml", "tables", "words"),
    [
        ("", {"nodes": "node,bus / 2,1"}, "a bus of the grid has this number"),
        ("", {"nodes": "node,bus / 10,7"}, "no such bus"),
        ("", {"nodes": "node,bus / 10,1 / 10,1"}, "has this bus twice"),
        ("", {"nodes": "period,node,bus / 2,10,1"}, "no buses at the start"),
        ("checks.ac = true", {"nodes": NODES}, "needs an AC power flow"),
        ('market.rule = "ac"', {"nodes": NODES}, "cannot spread a pricing node"),
        ('market.rule = "eopt"', {"nodes": NODES}, "cannot spread a pricing node"),
        ('market.rule = "reserve"', {"nodes": NODES}, "cannot spread a pricing node"),
        ("", {"switching": "element,rating / G1,5"}, "is a unit"),
        ("", {"switching": "element,rating / 1-3,5 / 3-1,6"}, "already gives this value"),
        ("", {"switching": "element,reverse_rating / 1-2,5"}, "has no rating"),
        ("", {"switching": "element,to_bus / 1-2,1"}, "both ends are at one bus"),
        ("", {"branches": "branch,name / 1-2,g1"}, "could mean another"),
    ],
)
def test_what_makes_no_sense_is_refused(tmp_path, toml, tables, words):
    (problem,) = gridclear.check(triangle().write(tmp_path, toml, **tables))
    assert words in problem.cause


def test_a_period_with_nodes_is_not_exported_as_a_case_that_would_drop_them(tmp_path):
    results = triangle().run(tmp_path / "study", nodes=NODES)
    with pytest.raises(gridclear.InputError, match="pricing nodes"):
        gridclear.export(results, tmp_path / "period.m")
