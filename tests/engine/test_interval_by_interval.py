"""A rule that answers one interval, given several by the day-ahead market or a schedule."""

import re
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

import gridclear
from gridclear.plugin import Clearing, Prices, Rule, Service, Table
from gridclear_rules.ac import AcDispatch
from gridclear_rules.lp import LinearDispatch
from support.markets import ahead, ahead_prices, gen, loads, one_bus, triangle
from support.paths import ROOT
from support.plugged import Plugin

WALK_THROUGH = ROOT / "docs" / "first-rule.md"
UNIQUE = "^(?!.*(mvar|vm|va|voltage|loading))"  # reactive power costs nothing on lossless lines
HOURLY = "time.dispatch_minutes = 60\n"


@pytest.fixture
def one_price(tmp_path):
    blocks = re.findall(r"```python\n(.*?)```", WALK_THROUGH.read_text("utf-8"), re.DOTALL)
    (path := tmp_path / "one_price.py").write_text(next(each for each in blocks if "class OnePrice" in each))
    return path


def two_units():
    return one_bus(100, gen(1, 10, most=100), gen(1, 30, most=100))


def first_only(base):
    """A built-in rule that looks at no more than a rule for real time would."""

    def clear(self, auction):
        cleared = base.clear(self, replace(auction.window(0, 1), outlook=auction.outlook))
        mw = auction.demand_mw[0].sum()
        return replace(cleared, tables={"seen": Table("system", {"mw": mw})}, services={"s": Service(1, mw)})

    return type("First", (base,), {"name": "first", "clear": clear})


def test_the_walk_throughs_rule_schedules_each_hour(tmp_path, one_price):
    toml = HOURLY + 'day_ahead.rule = "one-price"\nschedules.early = {rule = "one-price", intervals = 4}'
    tables = {"demand": loads(50, 150, 120, 230), "units": "unit,ramp_up / G1,0.5"}
    results = two_units().run(tmp_path, toml, plugins=[one_price], **tables)
    assert ahead(results, "G1") == approx([50, 80, 100, 100])  # 30 MW an hour, from the hour before
    assert ahead_prices(results) == results["early/prices"].lmp.tolist() == [10, 30, 30, 10_000]
    assert results["early/dispatch"].mw.tolist() == approx(results["day_ahead/dispatch"].mw.tolist())
    [shed] = results["day_ahead/violations"].itertuples()
    assert (shed.time.hour, shed.kind, shed.amount) == (3, "unserved", approx(30))
    assert "of the least" not in results.summary()


@pytest.mark.parametrize(
    ("base", "toml"),
    [(LinearDispatch, "rules.lp = {lookahead = 2, reserves.spin.mw = 5}"), (AcDispatch, "")],
)
def test_it_gives_what_the_rule_would_for_all_intervals_at_once(tmp_path, base, toml):
    toml += f'\n{HOURLY}schedules.whole = {{rule = "{base.name}", intervals = 2}}\n'
    toml += 'schedules.each = {rule = "first", intervals = 2}'
    tables = {"demand": loads(60, 150, 90, 200), "units": "unit,ramp_up / G2,0.5"}
    results = triangle().run(tmp_path, toml, plugins=[Plugin(first_only(base))], **tables)
    for name in (name for name in results.tables if name.startswith("whole/")):
        whole, each = (
            results[name.replace("whole", which)].select_dtypes("number").filter(regex=UNIQUE)
            for which in ("whole", "each")
        )
        assert each.shape == whole.shape
        if base is LinearDispatch or name != "whole/flows":  # AC flows shift with the free voltages
            assert each.to_numpy() == approx(whole.to_numpy(), abs=1e-3), name
    assert (
        results["each/seen"].mw.tolist() == results["each/services"].price.tolist()[::2] == [60, 150, 90, 200]
    )


def test_commitment_carries_from_one_interval_to_the_next(tmp_path):
    class Switching(Rule):
        name = "switching"

        def clear(self, auction):
            mw, terms = auction.demand_mw[0].sum(), auction.commitment
            second = mw > 100 or (terms.on[1] and terms.held_hours[1] > 0)
            return Clearing(
                mw=[min(mw, 100), max(mw - 100, 0)], online=[1, second], prices=Prices(energy=30.0)
            )

    tables = {"demand": loads(50, 150, 50, 50), "units": "unit,min_up_hours / G2,2"}
    results = two_units().run(
        tmp_path, HOURLY + 'day_ahead.rule = "switching"', plugins=[Plugin(Switching)], **tables
    )
    assert ahead(results, "G2", "online") == [False, True, True, False]


def test_a_rule_that_answers_every_interval_is_asked_once(tmp_path):
    asked = []

    class Whole(Rule):
        name = "whole"

        def clear(self, auction):
            asked.append(auction.intervals)
            return Clearing(mw=auction.demand_mw * np.array([1, 0]), prices=Prices(energy=10.0))

    results = two_units().run(
        tmp_path, HOURLY + 'day_ahead.rule = "whole"', plugins=[Plugin(Whole)], demand=loads(50, 70)
    )
    assert asked == [2] and ahead(results, "G1") == [50, 70]


def test_a_rule_that_fails_on_several_intervals_is_told_so(tmp_path):
    class Single(Rule):
        name = "single"

        def clear(self, auction):
            (_,) = auction.offers

    with pytest.raises(gridclear.RunError, match="given 2 intervals at once: ValueError"):
        two_units().run(
            tmp_path, HOURLY + 'day_ahead.rule = "single"', plugins=[Plugin(Single)], demand=loads(50, 70)
        )
