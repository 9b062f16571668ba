import json

import numpy as np
import pytest
from pytest import approx

import gridclear
from support.markets import event, gen, one_bus, output, paid, triangle, violations
from support.paths import ROOT

EXAMPLE = ROOT / "plugins" / "example" / "gridclear_merit_order.py"
TEMPLATE = """
import numpy as np
from dataclasses import replace
from gridclear.plugin import *

class Mine(Rule):
    name = "{name}"
    def clear(self, auction):
        {body}

class Bidder(Strategy):
    name = "mine"
    def bid(self, round):
        return {bid}

@hookimpl
def gridclear_rules():
    return [Mine]

@hookimpl
def gridclear_strategies():
    return [Bidder]
"""
FLAT = "return Clearing(mw=[100, 0], prices=Prices(energy=7.0, loss=1.0, voltage=2.0, frequency=3.0))"


def plugin(folder, body=FLAT, name="mine", bid="round.offers"):
    (folder / "mine.py").write_text(TEMPLATE.format(name=name, body=body, bid=bid))
    return folder / "mine.py"


def two_units():
    return one_bus(100, gen(1, 10), gen(1, 30))


def test_the_example_rule_agrees_with_lp_without_a_network(tmp_path):
    files = [] if "merit-order" in gridclear.available()["rules"] else [EXAMPLE]
    tables = {"demand": "period,3 / 1,150 / 2,900 / 3,2500", "units": "unit,ramp_up / G1,100"}
    ours = triangle().run(tmp_path, 'market.rule = "merit-order"', plugins=files, **tables)
    lp = triangle().run(tmp_path, 'rules.lp.network = "none"', **tables)
    assert ours.prices.lmp.tolist() == lp.prices.lmp.tolist() == [10] * 3 + [30] * 3 + [10_000] * 3
    assert ours.dispatch.mw.tolist() == approx(lp.dispatch.mw.tolist())
    assert violations(ours) == violations(lp)
    assert ours.flows.empty


def test_settlement_uses_each_part_that_a_rule_gives(tmp_path):
    results = two_units().run(
        tmp_path, 'market.rule = "mine"\ntime.dispatch_minutes = 60', plugins=[plugin(tmp_path)]
    )
    assert results.prices.lmp.tolist() == [13]
    assert [paid(results, "G1", item) for item in ("energy", "loss", "voltage", "frequency")] == [
        700,
        100,
        200,
        300,
    ]


def test_units_keep_their_ramps_when_a_rule_ignores_them(tmp_path):
    settings, units = 'market.rule = "mine"\ntime.periods = 2', "unit,ramp_up,initial_mw / G1,8,0"
    results = two_units().run(tmp_path, settings, plugins=[plugin(tmp_path)], units=units)
    assert output(results, "G1", "metered_mw") == [40, 80]
    assert violations(results) == [("target_missed", "G1", 60), ("target_missed", "G1", 20)]
    assert paid(results, "balancing") == approx(80 * 7 / 12)


def test_a_dispatch_that_does_not_balance_is_reported(tmp_path):
    settings = 'market.rule = "mine"\n' + event(0, "load = {bus = 1, mw = 12}")
    results = two_units().run(tmp_path, settings, plugins=[plugin(tmp_path)])
    assert (violations(results), paid(results, "balancing")) == ([("imbalance", "system", 12)], approx(7))


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("1 / 0", "ZeroDivisionError: division by zero (mine.py, line 10)"),
        ("return None", "must return a Clearing"),
        ("return Clearing(mw=[1, 2, 3], prices=Prices(energy=1))", "mw does not fit the shape (1, 2)"),
        ("return Clearing(mw=[1, 2], prices=Prices(energy=np.nan))", "energy holds NaN"),
        ("return Clearing(mw=None, prices=Prices(energy=1))", "mw holds NaN"),
        ("auction.demand_mw[0] = 0", "read-only"),
        ("auction.offers[0].price[0] = 0", "read-only"),
    ],
)
def test_a_failing_rule_is_named_and_finished_periods_are_kept(tmp_path, command, body, message):
    file = plugin(tmp_path, f"if auction.time.minute < 40: {FLAT}\n        {body}")
    scenario = two_units().write(tmp_path, 'market.rule = "mine"\ntime.periods = 12')
    status, text = command("run", scenario, "--plugin", file, "--out", "out")
    assert status == 1
    assert "'mine' failed at 2026-01-01 00:40" in text
    assert message in text
    results = gridclear.open_results(tmp_path / "out")
    assert (len(results.periods), results.settlement.time.nunique()) == (8, 1)
    assert "not finished" in results.summary()


@pytest.mark.parametrize(
    "bid", ["replace(round.offers, price=round.offers.price[::-1])", "round.offers.price"]
)
def test_a_strategys_nonsense_is_refused(tmp_path, bid):
    with pytest.raises(gridclear.RunError, match="strategy 'mine' of G1"):
        offers = "unit,mw,price / G1,50,1 / G1,50,2"
        two_units().run(
            tmp_path, 'strategies.G1.name = "mine"', plugins=[plugin(tmp_path, bid=bid)], offers=offers
        )


def test_two_plugins_with_one_name_are_both_named(tmp_path, command):
    status, text = command("list", "--plugin", plugin(tmp_path, name="lp"))
    assert status == 2
    assert "gridclear_rules" in text and "mine.py" in text and "'lp'" in text


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("def broken(:", "SyntaxError"),
        ("x = 1", "has no hooks"),
        (
            "import gridclear.plugin as g\n@g.hookimpl\ndef gridclear_rule(): pass",
            "Did you mean 'gridclear_rules'",
        ),
        ("import gridclear.plugin as g\n@g.hookimpl\ndef gridclear_rules(): return [int]", "Rule subclasses"),
    ],
)
def test_a_broken_plugin_file_is_bad_input(tmp_path, command, source, message):
    (tmp_path / "bad.py").write_text(source)
    status, text = command("run", "three-bus", "--plugin", "bad.py")
    assert (status, message in text) == (2, True)


def test_a_scenario_alone_runs_no_code(tmp_path, command):
    (tmp_path / "mine.py").write_text("open('ran', 'w').close()")
    for settings in ('market.rule = "mine.py"', 'market.rule = "mine"', 'plugins = ["mine.py"]'):
        assert command("run", two_units().write(tmp_path, settings))[0] == 2
    assert not (tmp_path / "ran").exists()


def test_an_observer_sees_the_whole_run(tmp_path):
    from gridclear.plugin import hookimpl

    class Observer:
        def __init__(self):
            self.seen = []

        @hookimpl
        def gridclear_run_started(self, periods):
            self.seen.append(periods)

        @hookimpl
        def gridclear_period_ended(self, period):
            self.seen.append(np.round(period.outcome.lmp[0], 6).tolist())

        @hookimpl
        def gridclear_run_finished(self, folder):
            self.seen.append(json.loads((folder / "manifest.json").read_text())["progress"]["status"])

    observer = Observer()
    triangle().run(tmp_path, plugins=[observer])
    assert observer.seen == [1, [10, 30, 50], "finished"]
