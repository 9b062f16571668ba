"""A run that its caller steps."""

import gc

import pytest
from pytest import approx

import gridclear
from gridclear_harness.kills import assert_same_tables
from support.markets import ahead, gen, loads, one_bus, output
from support.random_days import random_day

MARKET = one_bus(1, gen(1, 10, 100), gen(1, 30, 100))


def test_stepping_to_the_end_gives_the_tables_of_a_run(tmp_path):
    market, toml, events, tables = random_day(2)
    scenario = market.write(tmp_path, toml + events, **tables)
    run = gridclear.start(scenario)
    assert [period.index for period in run] == list(range(24))
    assert run.done and run.step() is None
    results = run.results
    del run
    gc.collect()
    assert_same_tables(results, gridclear.run(scenario))


def test_offers_hold_from_the_next_period_until_they_are_handed_back(tmp_path):
    run = gridclear.start(MARKET.write(tmp_path, "time.trading_minutes = 10", demand=loads(*[80] * 6)))
    prices, profits = [], []
    for at in range(6):
        if at in (1, 5):
            run.offer("G1", {"G1": [(50, 12), (50, 25)]} if at == 1 else None)
        prices.append(run.step().outcome.lmp[0, 0])
        profits.append(run.statement and run.statement.profit[0])
    assert prices == approx([10, 25, 25, 25, 25, 10])
    assert profits == [None, approx(100), None, approx(200), None, approx(100)]  # 80 MW * 15 $/MWh / 12
    assert "G1 (bus 1, 80.0 MW at 25.00)" in str(gridclear.explain(run.results, 1, 3))


def test_the_day_ahead_market_and_a_store_take_the_callers_offers(tmp_path):
    units = "unit,bus,kind,max_mw,energy_mwh,initial_mwh,final_mwh / S,1,storage,20,100,100,0"
    scenario = MARKET.write(
        tmp_path, "time.dispatch_minutes = 60\n[day_ahead]", units=units, demand=loads(80, 80)
    )
    with gridclear.start(scenario) as run:
        run.offer("G1", {"G1": [(100, 50)]})
        run.offer("S", {"S": []})
        list(run)
    assert ahead(run.results, "G2") == output(run.results, "G2") == approx([80, 80])


def test_a_run_that_is_left_keeps_its_periods_and_frees_its_folder(tmp_path):
    with gridclear.start("three-bus", tmp_path) as run:
        run.step()
        with pytest.raises(gridclear.RunError, match="still open"):
            _ = run.results
    assert len(run.results.periods) == 1 and "not finished" in run.results.summary()
    assert len(gridclear.run("three-bus", tmp_path, overwrite=True, report=False).periods) == 6


@pytest.mark.parametrize(
    ("owner", "bands", "message"),
    [
        ("Nobody", {}, "no unit has the owner"),
        ("G1", {"G2": [(1, 1)]}, "G1 has no unit 'G2'"),
        ("G1", {"G1": [(10, 9), (10, 5)]}, "prices fall"),
        ("G1", {"G1": [10, 9]}, "pairs of MW"),
    ],
)
def test_bad_offers_are_refused_and_the_run_goes_on(tmp_path, owner, bands, message):
    with gridclear.start(MARKET.write(tmp_path)) as run:
        with pytest.raises(gridclear.InputError, match=message):
            run.offer(owner, bands)
        assert run.step().outcome.lmp[0, 0] == approx(10)
