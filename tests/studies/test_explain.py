import pytest
from pytest import approx

import gridclear
from gridclear.plugin import hookimpl
from gridclear.studies.stored.run import StoredRun
from support.markets import PGLIB, Market, bus, event, gen, link, loads, one_bus, triangle


def test_congestion(tmp_path, command):
    command("run", "three-bus", "--out", "out", "--no-report")
    status, text = command("explain", "out", "--bus", 3, "--at", "2026-01-01 00:03")
    assert status == 0
    assert "+40.00 from the rating of branch 1-3 (shadow price 60.00)" in text
    assert "G1 (bus 1, 90.0 MW at 10.00), G2 (bus 2, 60.0 MW at 30.00)" in text


@pytest.mark.parametrize(
    "arguments",
    [["--bus", 9, "--at", 1], ["--bus", 1], ["--bus", 1, "--at", "07:00"], ["--bus", 1, "--at", "x"]],
)
def test_bad_arguments(command, arguments):
    command("run", "three-bus", "--out", "out", "--no-report")
    assert command("explain", "out", *arguments)[0] == 2


@pytest.mark.parametrize("rule", ["lp", "ac"])
def test_a_ramp_and_then_shedding(tmp_path, rule):
    tables = {"units": "unit,ramp_up / G1,2", "demand": "period,total / 1,100 / 2,150 / 3,500"}
    results = one_bus(1, gen(1, 20), gen(1, 50, 100)).run(tmp_path, f'market.rule = "{rule}"', **tables)
    why = gridclear.explain(results, 1, 2)
    assert [unit.unit for unit in why.marginal] == ["G2"]
    assert why.ramps == [("G1", "up", approx(30, abs=1e-3), approx(30, abs=1e-3), False)]
    assert "280.00 MW was shed" in str(gridclear.explain(results, 1, 3))


@pytest.mark.parametrize(
    ("scenario", "bus", "settings"),
    [
        ("lmp14", 8, {}),
        ("lmp14", 14, {"rules.ac.split": "free"}),
        (PGLIB / "pglib_opf_case118_ieee.m", 44, {"market.rule": "ac"}),
        (PGLIB / "sad/pglib_opf_case30_ieee__sad.m", 30, {"market.rule": "ac"}),
        (PGLIB / "pglib_opf_case118_ieee.m", 44, {"rules.lp.network": "ac-linear"}),
    ],
)
def test_the_shares_sum_to_the_parts(scenario, bus, settings):
    why = gridclear.explain(gridclear.run(scenario, overrides=settings), bus)
    assert why.marginal and why.shares and not why.notes
    for part in ("congestion", "voltage"):
        assert sum(share.amount for share in why.shares if share.part == part) == approx(
            why.parts[part], abs=1e-3
        )


def test_every_period_of_a_stored_run_is_rebuilt_as_it_was(tmp_path):
    seen = []

    class Spy:
        gridclear_period_ended = staticmethod(hookimpl(lambda period: seen.append(period.auction)))

    settings = 'time.periods = 8\nforecast.bus_error = 0.1\nstrategies.G1.name = "markup"\n'
    events = (
        event(400, 'derate = {unit = "G1", mw = 50}')
        + event(900, 'trip = "G2"')
        + event(900, 'restore = "G2"')
    )
    offers = "period,unit,mw,price / 3,G1,500,12"
    results = triangle().run(
        tmp_path, settings + events + event(1300, 'trip = "1-2"'), plugins=[Spy], offers=offers
    )
    for path in tmp_path.iterdir():
        path.unlink()
    stored = StoredRun(results)
    for period in (7, 0, 2, 3, 4, 5):
        rebuilt, original = stored.auction(period), seen[period]
        for read in (
            lambda a: a.initial_mw,
            lambda a: a.demand_mw,
            lambda a: a.offers[0].price,
            lambda a: a.availability[0].max_mw,
            lambda a: a.network.branches.in_service * 1,
        ):
            assert read(rebuilt) == approx(read(original), nan_ok=True)


@pytest.mark.parametrize(
    ("load", "said"),
    [
        (105, "5.00 MW was shed in scarcity blocks, the last priced at 500.00: bus 1"),
        (120, "20.00 MW was shed in scarcity blocks, the last priced at 900.00: bus 1"),
        (200, "100.00 MW was shed at the price cap: bus 1"),
    ],
)
def test_shedding_is_put_down_to_its_block(tmp_path, load, said):
    results = one_bus(load, gen(1, 10, 100)).run(tmp_path, "market.scarcity = [[0.1, 500], [0.1, 900]]")
    assert said in gridclear.explain(results, 1).notes


def test_a_dc_line_that_parts_two_islands_is_named(tmp_path):
    """It is written against its flow, and is full only in the second period."""
    market = Market([bus(1, kind=3), bus(2, 1)], [gen(1, 10), gen(2, 30)], [], [link(2, 1, -50, 50)])
    results = market.run(tmp_path, demand=loads(20, 80))
    assert gridclear.explain(results, 2, 1).notes == []
    said = "The DC line DC1 is held at 50.0 MW, from bus 1 at 10.00 to bus 2 at 30.00."
    assert gridclear.explain(results, 2, 2).notes == [said]
    assert "Congested   DC line DC1 (1 period)\n" in results.summary()


def test_a_pricing_node_goes_by_its_name(tmp_path):
    tables = {
        "nodes": "node,bus,name / 9,3,TOWN",
        "units": "unit,bus,max_mw / P,9,99",
        "offers": "unit,mw,price / P,99,45",
    }
    results = triangle().run(tmp_path, **tables)
    text = str(gridclear.explain(results, "TOWN"))
    assert text.startswith("The price at node TOWN,") and "P (node TOWN, 30.0 MW at 45.00)" in text
    assert "Highest     45.00 $/MWh at node TOWN" in results.summary()


@pytest.mark.parametrize("stage", ["", "[day_ahead]\nhours = 1"])
def test_the_unit_whose_loss_sizes_reserve_is_marginal_at_its_offer_and_the_reserve_price(tmp_path, stage):
    toml = 'time.dispatch_minutes = 60\n[reserves.fast]\nrisks = ["G1"]\nunits = ["G2"]\noffers = {G2 = 3}\n'
    why = gridclear.explain(one_bus(100, gen(1, 10, 300), gen(1, 50, 300)).run(tmp_path, toml + stage), 1)
    why = why.day_ahead or why
    assert (why.lmp, why.reserve_costs) == (approx(13), {"G1": approx(3)})
    assert "Marginal units: G1 (bus 1, 100.0 MW at 10.00) with +3.00 for reserve" in str(why)
