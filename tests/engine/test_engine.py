"""Time, events, agents, meters and settlement."""

import numpy as np
import pytest
from pytest import approx

import gridclear
from gridclear.plugin import hookimpl
from gridclear_rules.lp import LinearDispatch
from gridclear_rules.strategies import Cost
from support.markets import Market, bus, event, gen, line, one_bus, output, paid, triangle, violations


def test_the_order_at_one_instant(tmp_path):
    log = []

    class Spy(LinearDispatch):
        name = "spy"

        def clear(self, auction):
            units = auction.availability[0].online.sum()
            log.append(f"clear {self.options.network}, {units} online, from {auction.initial_mw[0]:g}")
            return super().clear(auction)

    class Bidder(Cost):
        name = "spy"

        def bid(self, round):
            log.append(f"offer after {round.last_price[0]:g}")
            return round.offers

    class Plugin:
        gridclear_rules = staticmethod(hookimpl(lambda: [Spy]))
        gridclear_strategies = staticmethod(hookimpl(lambda: [Bidder]))
        gridclear_period_ended = staticmethod(
            hookimpl(lambda period: log.append(f"meter {period.metered_mw[0]:g}"))
        )
        gridclear_trading_settled = staticmethod(hookimpl(lambda: log.append("settle")))

    settings = """market.rule = "spy"\ntime.periods = 2\ntime.trading_minutes = 5
        strategies.G2.name = "spy"\nschedules.advice.options.network = "none"\n"""
    one_bus(50, gen(1, 10), gen(1, 30)).run(tmp_path, settings + event(300, 'trip = "G1"'), plugins=[Plugin])
    assert log == [
        *(
            "offer after nan",
            "clear none, 2 online, from nan",
            "clear dc, 2 online, from nan",
            "meter 50",
            "settle",
        ),
        *(
            "offer after 10",
            "clear none, 1 online, from 0",
            "clear dc, 1 online, from 0",
            "meter 0",
            "settle",
        ),
    ]


def test_events_at_one_instant_keep_the_files_order(tmp_path):
    events = (
        event(300, 'restore = "G1"') + event(300, 'trip = "G1"') + event(0, 'derate = {unit = "g1", mw = 20}')
    )
    results = one_bus(50, gen(1, 10), gen(1, 30)).run(tmp_path, "time.periods = 2\n" + events)
    assert output(results, "G1") == approx([20, 0])


def test_a_trip_between_dispatches_is_metered_and_balanced(tmp_path):
    settings = "time.periods = 2\ntime.dispatch_minutes = 60\n" + event("2026-01-01T00:15:00", 'trip = "G1"')
    results = one_bus(100, gen(1, 10, fixed=40), gen(1, 30)).run(tmp_path, settings)
    assert (output(results, "G1"), output(results, "G1", "metered_mw")) == (approx([100, 0]), approx([25, 0]))
    assert [paid(results, name) for name in ("G1", "balancing", "operator")] == approx([250, 750, 0])
    assert results.profits.iloc[0][["mwh", "offer_cost", "profit"]].tolist() == approx([25, 260, -10])


def test_load_cut_off_between_dispatches_is_neither_metered_nor_billed(tmp_path):
    market = Market([bus(1, 30, kind=3), bus(2, 50)], [gen(1, 20)], [line(1, 2)])
    results = market.run(tmp_path, "time.dispatch_minutes = 60\n" + event(900, 'trip = "2-1"'))
    assert violations(results) == [("interrupted", "2", 37.5)]
    assert paid(results, "demand:2") == approx(-12.5 * 20)


def test_a_restored_unit_ramps_from_zero_and_loses_its_derating(tmp_path):
    events = (
        event(0, 'derate = {unit = "G1", mw = 15}') + event(300, 'trip = "G1"') + event(600, 'restore = "G1"')
    )
    results = one_bus(50, gen(1, 10), gen(1, 30)).run(
        tmp_path, "time.periods = 5\n" + events, units="unit,ramp_up / G1,2"
    )
    assert (output(results, "G1"), violations(results)) == (approx([15, 0, 10, 20, 30]), [])


def test_load_steps_add_up_and_reach_a_bus_without_load(tmp_path):
    steps = event(150, "load = {bus = 2, mw = 12}") + event(600, "load = {bus = 2, mw = -2}")
    results = triangle(50).run(tmp_path, "time.periods = 3\n" + steps)
    assert results.periods.demand_mw.tolist() == approx([50, 62, 60])
    assert results.periods.metered_demand_mw.tolist() == approx([56, 62, 60])
    assert paid(results, "demand:2") == approx(-(6 + 12 + 10) * 10 / 12)


def test_a_parallel_branch_trips_and_returns(tmp_path):
    market = Market([bus(1, kind=3), bus(2, 90)], [gen(1, 10), gen(2, 30)], [line(1, 2, 50), line(2, 1, 60)])
    results = market.run(
        tmp_path, "time.periods = 3\n" + event(300, 'trip = "1-2#2"') + event(600, 'restore = "2-1#2"')
    )
    assert results.flows.mw.tolist() == approx([45, -45, 50, 0, 45, -45])


def test_forecast_error_is_seeded_and_supplied_at_the_reference_price(tmp_path):
    def run(seed):
        return triangle().run(tmp_path, f"seed = {seed}\ntime.periods = 240\nforecast.error = 0.02")

    results = run(1)
    periods, error = results.periods, 150 - results.periods.demand_mw
    assert periods.metered_demand_mw.tolist() == approx([150] * 240)
    assert error.std() == approx(3, rel=0.15)
    assert paid(results, "balancing") == approx(error.sum() * 10 / 12)
    assert paid(results, "demand:3") == approx(-150 * 50 * 20)
    assert paid(results, "operator", "energy") == approx(0, abs=1e-6)
    assert results.settlement.groupby("time").amount.sum().abs().max() < 1e-8
    assert run(1).periods.equals(periods)
    assert not run(2).periods.equals(periods)


def test_offers_change_and_settlement_sums_price_times_energy(tmp_path):
    offers = "period,unit,mw,price / 1,G1,100,10 / 7,G1,30,20 / 7,G1,70,40 / 13,G1,0,0"
    demand = "period,total / " + " / ".join(f"{k + 1},{24 + 12 * (k % 2)}" for k in range(14))
    results = one_bus(1, gen(1, 99), gen(1, 70)).run(tmp_path, offers=offers, demand=demand)
    assert results.prices.lmp.tolist() == approx([10] * 6 + [20, 40] * 3 + [70] * 2)
    profits = results.profits.query("unit == 'G1'")
    assert profits.revenue.tolist() == approx([150, 3 * (2 * 20 + 3 * 40), 0])
    assert profits.profit.tolist() == approx([0, 3 * 2.5 * 20, 0])
    assert profits.time.dt.strftime("%H:%M").tolist() == ["00:00", "00:30", "01:00"]


def test_a_strategy_changes_offers_but_not_own_cost(tmp_path):
    settings = 'time.dispatch_minutes = 60\nstrategies.Acme = {name = "markup", share = 0.5}'
    results = one_bus(100, gen(1, 10), gen(1, 30)).run(tmp_path, settings, units="unit,owner / G1,Acme")
    columns = ["owner", "revenue", "offer_cost", "own_cost", "profit"]
    assert results.profits.iloc[0][columns].tolist() == ["Acme", 1500, 1500, 1000, 500]


def test_an_advisory_schedule_looks_ahead_and_binds_nobody(tmp_path):
    tables = {
        "demand": "period,3 / 1,150 / 2,170 / 3,200",
        "units": "unit,ramp_up / G1,2",
        "offers": "period,unit,mw,price / 2,G2,500,35",
    }
    results = triangle().run(tmp_path, '[schedules.pre]\nintervals = 2\noptions.network = "none"', **tables)
    # The second run of the schedule ramps from where real time left G1: 70 MW.
    assert results["pre/dispatch"].mw.tolist() == approx([150, 0, 160, 10, 80, 120])
    assert results["pre/prices"].lmp[::3].tolist() == approx([10, 35, 35])
    assert results.dispatch.equals(triangle().run(tmp_path, **tables).dispatch)


def test_the_bundled_day_is_congested_and_feels_its_outages():
    results = gridclear.run("ieee118-day")
    assert (len(results.periods), len(results.prices), len(results.violations)) == (288, 288 * 118, 0)
    flows = results.flows
    out = flows.query("from_bus == 38 and to_bus == 65 and mw == 0").time
    assert (len(out), out.iloc[0].hour) == (60, 9)
    assert (flows.mw.abs() <= flows.limit + 1e-6).all()
    rent = results.settlement.query("participant == 'operator'").amount.sum()
    assert rent == approx((flows.shadow_price * flows.limit).sum() / 12, rel=0.01)
    assert np.ptp(results.prices.lmp) > 50


@pytest.mark.parametrize("name", gridclear.available()["scenarios"])
def test_a_copy_of_each_bundled_scenario_is_valid(tmp_path, name):
    assert gridclear.check(gridclear.new(name, tmp_path)) == []


@pytest.mark.parametrize(
    ("events", "capacity", "interrupted"),
    [
        (event(150, 'trip = "1-2"') + event(150, 'restore = "1-2#2"'), 0, []),
        (event(60, 'trip = "1-2"') + event(120, 'restore = "1-2"'), 0, [("interrupted", "2", 10)]),
        (event(150, 'trip = "1-2"'), 20, [("interrupted", "2", 15)]),
    ],
)
def test_load_is_lost_only_while_and_as_far_as_its_supply_is(tmp_path, events, capacity, interrupted):
    lines = [line(1, 2), line(1, 2, status=0)]
    market = Market([bus(1, 30, kind=3), bus(2, 50)], [gen(1, 20), gen(2, 90, capacity)], lines)
    assert violations(market.run(tmp_path, events)) == interrupted
