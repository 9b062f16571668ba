"""Small markets worked out on paper, each a way in which simulators go wrong."""

import pytest
from pytest import approx

from support.markets import Market, bus, event, gen, line, one_bus, output, paid, triangle, violations


@pytest.mark.parametrize(("minutes", "payment"), [(5, 250), (30, 1500), (60, 3000)])
def test_prices_do_not_scale_with_period_length(tmp_path, minutes, payment):
    results = one_bus(100, gen(1, 30)).run(tmp_path, f"time.dispatch_minutes = {minutes}")
    assert results.prices.lmp.tolist() == [30]
    assert paid(results, "G1") == approx(payment)
    assert paid(results, "demand:1") == approx(-payment)


@pytest.mark.parametrize(("minutes", "expected"), [(5, [10, 20, 30, 40, 50]), (30, [50])])
def test_ramps_scale_with_period_length(tmp_path, minutes, expected):
    time = f"time.dispatch_minutes = {minutes}\ntime.periods = {len(expected)}"
    results = one_bus(50, gen(1, 10), gen(1, 100)).run(
        tmp_path, time, units="unit,ramp_up,initial_mw / G1,2,0"
    )
    assert output(results, "G1") == approx(expected)
    assert results.prices.lmp.tolist() == approx([100] * (len(expected) - 1) + [10])


def test_ramps_carry_over(tmp_path):
    results = one_bus(1, gen(1, 20), gen(1, 50)).run(
        tmp_path,
        units="unit,ramp_up,ramp_down,initial_mw / G1,2,2,100",
        demand="period,total / 1,100 / 2,150 / 3,150",
    )
    assert output(results, "G1") == approx([100, 110, 120])
    assert output(results, "G2") == approx([0, 40, 30])
    assert results.prices.lmp.tolist() == approx([20, 50, 50])


def test_an_impossible_period_does_not_end_the_run(tmp_path):
    results = one_bus(80, gen(1, 20, 100), gen(1, 50, 20)).run(
        tmp_path,
        "time.periods = 2\n" + event(0, 'derate = {unit = "G1", mw = 50}'),
        units="unit,ramp_up,ramp_down,initial_mw / G1,1,1,100",
    )
    assert results.dispatch.mw.tolist() == approx([50, 20, 50, 20])
    assert results.dispatch.metered_mw.tolist() == approx([50, 20, 50, 20])
    assert results.prices.lmp.tolist() == approx([10_000, 10_000])
    assert results.periods.cost.tolist() == approx([2000, 2000])
    assert violations(results) == [("ramp", "G1", 45), ("unserved", "1", 10), ("unserved", "1", 10)]
    assert "at most 45 MW for G1" in results.summary()
    assert "Load was shed in 2 periods" in results.summary()


def test_islanded_load_is_unserved(tmp_path):
    market = Market([bus(1, 30, kind=3), bus(2, 50)], [gen(1, 20)], [line(1, 2)])
    results = market.run(tmp_path, "time.periods = 2\n" + event(300, 'trip = "1-2"'))
    assert results.periods.unserved_mw.tolist() == approx([0, 50])
    assert results.prices.lmp.tolist() == approx([20, 20, 20, 10_000])
    assert paid(results, "demand:2") == approx(-50 * 20 / 12)


@pytest.mark.parametrize("sizes", [(100, 300), (300, 100)])
def test_equal_offers_share_pro_rata(tmp_path, sizes):
    results = one_bus(200, *(gen(1, 25, size) for size in sizes)).run(tmp_path)
    assert results.dispatch.mw.tolist() == approx([size / 2 for size in sizes])


@pytest.mark.parametrize(("reference", "energy"), [(1, 10), (2, 30), (3, 50)])
def test_price_parts(tmp_path, reference, energy):
    results = triangle().run(tmp_path, f"time.dispatch_minutes = 60\nmarket.reference_bus = {reference}")
    assert results.dispatch.mw.tolist() == approx([90, 60])
    assert results.prices.lmp.tolist() == approx([10, 30, 50])
    assert results.prices.energy.tolist() == approx([energy] * 3)
    assert results.prices.congestion.tolist() == approx([10 - energy, 30 - energy, 50 - energy])
    assert results.flows.shadow_price.tolist() == approx([0, 60, 0])
    assert paid(results, "operator", "congestion") == approx(4800)
    assert paid(results, "operator") == approx(4800)
    assert paid(results, "demand:3", "energy") == approx(-150 * energy)
    assert paid(results, "demand:3") == approx(-7500)


@pytest.mark.parametrize(
    ("first", "second", "trading", "dispatch"),
    [
        ("2026-04-05T00:00+13:00", "2026-04-05T11:30+12:00", 50, 300),
        ("2026-09-27T00:00+12:00", "2026-09-27T12:30+13:00", 46, 276),
    ],
)
def test_clock_changes(tmp_path, first, second, trading, dispatch):
    # Two rows, each for half of the local day.
    results = one_bus(100, gen(1, 30)).run(
        tmp_path, 'time.zone = "Pacific/Auckland"', demand=f"time,scale / {first},1 / {second},1"
    )
    times = results.periods.time
    assert times.nunique() == dispatch
    assert [f"{times.iloc[end]:%F %R}" for end in (0, -1)] == [f"{first[:10]} 00:00", f"{first[:10]} 23:55"]
    assert results.settlement.time.nunique() == trading
    assert paid(results, "G1") == approx(1500 * trading)
