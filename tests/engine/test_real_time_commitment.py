"""Real time after a plan: cases worked by hand, an audit of its shedding, and days without surprises."""

import numpy as np
import pytest
from pytest import approx

import gridclear
from gridclear.model.driver import Driver
from gridclear_harness.shedding_audit import avoidable_shedding
from support.markets import (
    Market,
    ahead,
    balanced,
    bus,
    event,
    gen,
    line,
    loads,
    one_bus,
    output,
    paid,
    violations,
)
from support.random_days import random_day
from support.seeds import NoOracle, check_each, seeds

HOURLY = "time.dispatch_minutes = 60\n"


def shed_mwh(results):
    return results.manifest["summary"]["unserved_mwh"]


def idle_turbines(folder, toml=""):
    market = one_bus(1, gen(1, 20, 200), *(gen(1, 30 + at, most=55, least=22) for at in range(8)))
    units = "unit,commit,ramp_up,ramp_down,start_cost,min_up_hours,min_down_hours"
    units += "".join(f" / G{at},fast,3.7,3.7,5000,1,1" for at in range(2, 10))
    tables = {
        "demand": loads(150, 360, 360, 460, 460, 460, step=12),
        "demand_forecast": loads(*[150] * 6, step=12),
    }
    return market.run(folder, f"time.periods = 72\n{toml}\n[day_ahead]", units=units, **tables)


def test_idle_turbines_are_started(tmp_path):
    results = idle_turbines(tmp_path)
    assert shed_mwh(results) == 0 and not violations(results)
    # 260 MW take five of them, and the cheapest are taken.
    assert results.dispatch.groupby("unit").online.last().tolist() == [True] * 6 + [False] * 3
    assert (results.profits.groupby("unit").profit.sum() >= -1e-6).all() and balanced(results)


def test_without_it_the_audit_finds_them_idle(tmp_path):
    results = idle_turbines(tmp_path, "real_time.commitment = false")
    assert len(avoidable_shedding(results.folder)) == 60
    assert "1,100.00 MWh beside units that had no notice to start" in results.summary()


def test_a_stop_into_a_shortage_is_cancelled(tmp_path):
    results = one_bus(1, gen(1, 20, 200), gen(1, 50, most=200, least=50, fixed=500)).run(
        tmp_path,
        "time.periods = 48\n[day_ahead]",
        units="unit,start_cost,ramp_up,ramp_down,initial_mw / G2,100,4,4,60",
        demand=loads(260, 260, 240, 240, step=12),
        demand_forecast=loads(260, 260, 190, 190, step=12),
    )
    assert ahead(results, "G2", "online") == [True, True, False, False]
    assert all(output(results, "G2", "online")) and shed_mwh(results) == 0


@pytest.mark.parametrize("minutes", [60, 5])
@pytest.mark.parametrize("hour", [8, 23])
def test_a_slow_unit_is_called_as_soon_as_its_notice_allows(tmp_path, minutes, hour):
    """At 23:00, the next day's market must respect the notice too."""
    per_hour = 60 // minutes
    results = one_bus(150, gen(1, 20, 200), gen(1, 50, most=200, least=40)).run(
        tmp_path,
        f"time = {{dispatch_minutes = {minutes}, periods = {27 * per_hour}}}\n[day_ahead]\n"
        + event(hour * 3600, 'trip = "G1"'),
        units="unit,start_hours / G2,2",
    )
    assert output(results, "G2", "online") == [at >= (hour + 2) * per_hour for at in range(27 * per_hour)]
    assert shed_mwh(results) == approx(300)
    assert results.manifest["summary"]["shed_mwh"]["notice"] == approx(300)


def test_a_unit_without_stated_notice_waits_for_the_next_market(tmp_path):
    results = one_bus(150, gen(1, 20, 200), gen(1, 50, most=200, least=40)).run(
        tmp_path, HOURLY + "time.periods = 26\n[day_ahead]\n" + event(8 * 3600, 'trip = "G1"')
    )
    assert shed_mwh(results) == approx(16 * 150)


def test_a_planned_outage_is_a_stop_in_both_markets(tmp_path):
    results = one_bus(100, gen(1, 10, most=100, least=40, fixed=300), gen(1, 50)).run(
        tmp_path,
        HOURLY + "time.periods = 4\nrules.commitment.gap = 0\n[day_ahead]",
        units="unit,ramp_up,ramp_down,start_cost,initial_mw / G1,0.5,0.5,200,100",
        availability="period,G1 / 1,100 / 2,0 / 3,100 / 4,100",
    )
    assert ahead(results, "G1") == output(results, "G1") == approx([70, 0, 70, 100])
    assert ahead(results, "G1", "online") == output(results, "G1", "online") == [True, False, True, True]
    assert results.manifest["summary"]["cost"] == results["day_ahead/periods"].cost.sum() == approx(11_500)
    assert not violations(results)


def test_a_slow_unit_is_brought_up_in_time_for_its_schedule(tmp_path):
    """G2 starts at 45 MW and gains 5 MW a period, so it must start four periods early to give 65."""
    results = one_bus(1, gen(1, 20, 100), gen(1, 50, most=100, least=40)).run(
        tmp_path,
        "time.periods = 48\nforecast.known_minutes = 120\n[day_ahead]",
        units="unit,ramp_up,ramp_down,start_cost / G2,1,1,500",
        demand=loads(90, 90, 165, 165, step=12),
    )
    assert output(results, "G2")[19:25] == approx([0, 45, 50, 55, 60, 65])
    assert not violations(results)


def test_a_turbine_is_started_on_the_right_side_of_a_line(tmp_path):
    gens = [gen(1, 20), gen(1, 25, 50, 10), gen(2, 90, 50, 10)]
    results = Market([bus(1, kind=3), bus(2, 1)], gens, [line(1, 2, 100)]).run(
        tmp_path,
        HOURLY + "[day_ahead]",
        units="unit,commit,start_cost / G2,fast,100 / G3,fast,100",
        demand=loads(80, 130, 80),
        demand_forecast=loads(80, 80, 80),
    )
    assert output(results, "G2") == [0, 0, 0] and output(results, "G3") == approx([0, 30, 0])
    assert paid(results, "G3", "make_whole") == approx(100)


def test_no_load_is_shed_to_save_a_start(tmp_path):
    results = one_bus(1, gen(1, 20, 100), gen(1, 50, 50, 10)).run(
        tmp_path,
        "time.periods = 12\n[day_ahead]",
        units="unit,commit,start_cost / G2,fast,5000",
        demand="period,total / 1,90 / 6,100.1 / 7,90 / 12,90",
        demand_forecast="period,total / 1,90 / 12,90",
    )
    assert shed_mwh(results) == 0


def test_a_calm_day_takes_no_search(tmp_path, monkeypatch):
    monkeypatch.setattr(Driver, "dispatch", None)
    market = one_bus(1, gen(1, 20, 200), gen(1, 50, 55, 22))
    tables = {"demand": loads(150, 170, 160, step=12), "demand_forecast": loads(155, 160, 150, step=12)}
    results = market.run(tmp_path, "[day_ahead]", units="unit,commit,start_cost / G2,fast,500", **tables)
    assert not any(output(results, "G2", "online"))


@pytest.mark.parametrize(
    ("cause", "market", "units"),
    [
        ("capacity", one_bus(130, gen(1, 20, 100)), "unit / G1"),
        ("ramps", one_bus(130, gen(1, 20)), "unit,ramp_up,initial_mw / G1,1,40"),
        ("network", Market([bus(1, kind=3), bus(2, 130)], [gen(1, 20)], [line(1, 2, 100)]), "unit / G1"),
    ],
)
def test_the_summary_says_why_load_was_shed(tmp_path, cause, market, units):
    shed = market.run(tmp_path, HOURLY, units=units).manifest["summary"]["shed_mwh"]
    assert {name: mwh for name, mwh in shed.items() if mwh} == approx({cause: 30})


def test_no_period_sheds_beside_an_idle_unit_or_a_store(tmp_path):
    def check(seed):
        market, toml, events, tables = random_day(seed, minutes=[20, 5, 60][seed % 3])
        results = market.run(tmp_path, toml + "reserves.spin.mw = 20\n" * (seed % 2) + events, **tables)
        assert not avoidable_shedding(results.folder)
        assert balanced(results) and "target_missed" not in set(results.violations.kind)
        if not shed_mwh(results):
            raise NoOracle

    check_each(seeds(6), check, most_skipped=0.5)


@pytest.mark.parametrize("seed", seeds(18))
def test_with_perfect_forecasts_real_time_repeats_the_plan(tmp_path, seed):
    market, toml, _, tables = random_day(seed, surprises=False, minutes=60)
    reserve = ["", 'reserves.spin = {mw = 20, units = ["G3", "G4", "G5", "G6"]}', "reserves.spin.mw = 20"][
        seed % 3
    ]
    results = market.run(tmp_path, toml + reserve, **tables)
    assert results.periods.cost.sum() == approx(results["day_ahead/periods"].cost.sum(), rel=1e-7)
    # Real time's price is not unique where a store fills up, or is pinned by both energy and reserve: a hair
    # less demand would have changed only what it did earlier.
    store = results.dispatch.query("unit == 'S'")
    is_pinned = (store.stored_mwh > 90 - 1e-6) & (store.mw < 0)
    if seed % 3 == 2:  # it gives reserve
        is_pinned |= (store.reserve_up > 0) | (store.stored_mwh < 1e-6)
    is_unique = ~results.prices.time.isin(store.time[is_pinned])
    planned = results["day_ahead/prices"].lmp[is_unique].tolist()
    assert results.prices.lmp[is_unique].tolist() == approx(planned, abs=1e-4)


def test_a_shortage_that_only_the_ac_rule_sees_starts_a_unit(tmp_path):
    """The line carries 95 MW in DC, but not with the load's Mvar on top."""
    market = Market([bus(1, kind=3), bus(2, 95)], [gen(1, 20), gen(2, 90, 50, 10)], [line(1, 2, 100, x=0.01)])
    market.buses[1][3] = 60
    toml = HOURLY + 'time.periods = 3\nmarket.rule = "ac"\n[day_ahead]'
    results = gridclear.run(market.write(tmp_path, toml, units="unit,commit,start_cost / G2,fast,100"))
    assert not any(ahead(results, "G2", "online")) and all(output(results, "G2", "online"))
    assert np.allclose(results.periods.unserved_mw, 0, atol=1e-4)
