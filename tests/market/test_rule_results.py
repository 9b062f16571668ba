"""A rule's own tables and services: checked, stored, paid for and compared, on markets worked by hand."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import gridclear
from gridclear.plugin import Clearing, Prices, Rule, Service, Settlement, Table, Terms
from gridclear.toolkit import in_turn
from gridclear_harness.kills import assert_same_tables, frequent_checkpoints
from gridclear_rules.commitment import UnitCommitment
from gridclear_rules.lp import LinearDispatch
from support.markets import balanced, gen, loads, one_bus, paid, triangle
from support.plugged import Plugin

HOURLY = "time.dispatch_minutes = 60\n"
MINE, AHEAD = 'market.rule = "mine"\n', 'day_ahead.rule = "plan"\n'


def adding(extras, base=LinearDispatch, name="mine"):
    """A built-in rule, whose clearing has the fields that `extras(auction, clearing)` gives."""

    def clear(self, auction):
        cleared = base.clear(self, auction)
        return replace(cleared, **extras(auction, cleared))

    return type("Mine", (base,), {"name": name, "clear": clear})


def with_tables(auction, cleared):
    demand_mw = auction.demand_mw
    return {
        "tables": {
            "total": Table("system", {"mw": demand_mw.sum(axis=1), "one": 1}),
            "doubled": Table("unit", {"mw": 2 * np.asarray(cleared.mw)}),
            "load": Table("bus", {"mw": demand_mw}),
            "room": Table("branch", {"rank": [3, 2, 1]}),
        }
    }


def selling(mw, price, cost=0.0):
    return lambda auction, cleared: {"services": {"ramp": Service(mw, price, cost)}}


def two_units(load=100):
    return one_bus(load, gen(1, 10, most=200), gen(1, 30, most=200))


def test_tables_are_stored_for_every_schedule(tmp_path):
    toml = HOURLY + MINE + AHEAD + "schedules.early.intervals = 2"
    rules = Plugin(adding(with_tables), adding(with_tables, UnitCommitment, "plan"))
    results = triangle().run(tmp_path, toml, plugins=[rules], demand=loads(150, 60, 90))
    for prefix in ("", "day_ahead/", "early/"):
        total, doubled, load, room = (results[prefix + name] for name in ("total", "doubled", "load", "room"))
        assert total.time.tolist() == results.periods.time.tolist()
        assert total.drop(columns="time").to_dict("list") == {"mw": [150, 60, 90], "one": [1, 1, 1]}
        assert doubled.mw.tolist() == approx([180, 120, 120, 0, 180, 0])
        assert doubled[["time", "unit", "bus"]].equals(results.dispatch[["time", "unit", "bus"]])
        assert load.query("bus == 3").mw.tolist() == [150, 60, 90]
        assert room.iloc[1, 1:].to_dict() == {"branch": 2, "from_bus": 1, "to_bus": 3, "rank": 2}
    assert results.total.equals(results["total"]) and "total" in dir(results)
    assert "services" not in results.tables


def test_a_plain_run_stores_nothing_for_them():
    results = gridclear.run("three-bus")
    assert not {"services", "table_means"} & set(results.manifest["summary"])
    assert not results.settlement["item"].str.contains("service").any()


def test_tables_are_exported_and_overwritten(tmp_path):
    scenario, out = triangle().write(tmp_path / "in", MINE), tmp_path / "out"
    results = gridclear.run(scenario, out, plugins=[Plugin(adding(with_tables))])
    gridclear.export(results, tmp_path / "csv")
    assert pd.read_csv(tmp_path / "csv" / "doubled.csv").mw.tolist() == approx([180, 120])
    gridclear.export(results, tmp_path / "book.xlsx", tables="total")
    assert pd.read_excel(tmp_path / "book.xlsx", "total").mw.tolist() == [150]
    gridclear.run("three-bus", out, overwrite=True)
    assert not (out / "doubled").exists()


def test_a_resumed_run_has_the_same_tables_and_payments(tmp_path):
    def both(auction, cleared):
        return with_tables(auction, cleared) | selling([5, 7], auction.demand_mw.sum(axis=1) / 7)(auction, 0)

    def stop(done, total):
        if done == 8:
            raise KeyboardInterrupt

    toml = HOURLY + MINE + AHEAD + "day_ahead.hours = 5\nforecast.error = 0.02"
    scenario = triangle().write(tmp_path / "in", toml, demand=loads(*range(100, 160, 5)))
    plugins, done = [Plugin(adding(both), adding(both, UnitCommitment, "plan"))], []
    with frequent_checkpoints():
        whole = gridclear.run(scenario, plugins=plugins)
        with pytest.raises(KeyboardInterrupt):
            gridclear.run(scenario, tmp_path / "out", plugins=plugins, progress=stop)
        resumed = gridclear.run(
            scenario, tmp_path / "out", plugins=plugins, resume=True, progress=lambda at, _: done.append(at)
        )
    assert done[0] > 1 and {"doubled", "day_ahead/services"} <= set(resumed.tables)
    assert_same_tables(resumed, whole)
    assert resumed.manifest["summary"] == whole.manifest["summary"]


@pytest.mark.parametrize("ahead", ["", AHEAD])
def test_a_settlement_rule_pays_units_at_the_prices_in_a_table(tmp_path, ahead):
    def priced(auction, cleared):
        return {"tables": {"own": Table("unit", {"price": auction.demand_mw / [4, 1]})}}

    class Own(Settlement):
        name = "own"

        def settle(self, delivery):
            price = delivery.outcome.tables["own"].columns["price"][0]
            return Terms(demand=delivery.outcome.parts[0], units=Prices(energy=price))

    plugin = Plugin(adding(priced), adding(priced, UnitCommitment, "plan"), settlements=[Own])
    toml = HOURLY + MINE + ahead + 'market.settlement = "own"'
    results = two_units().run(tmp_path, toml, plugins=[plugin], demand=loads(100, 60))
    assert paid(results, "G1") == approx(100 * 25 + 60 * 15)


@pytest.mark.parametrize("settlement", ["nodal", "zonal", "pay-as-bid"])
def test_providers_are_paid_by_the_operator(tmp_path, settlement):
    toml = f'time = {{dispatch_minutes = 15, periods = 4}}\nmarket.settlement = "{settlement}"\n' + MINE
    results = two_units().run(tmp_path, toml, plugins=[Plugin(adding(selling([10, 40], 5, [0, 80])))])
    names = "G1", "G2", "demand:1", "operator"
    assert [paid(results, name, "service:ramp") for name in names] == approx([50, 200, 0, -250])
    assert balanced(results)
    assert results.profits.query("unit == 'G2'").profit.sum() == approx(200 - 80)
    assert results.periods.cost.tolist() == approx([1080] * 4)
    row = results.services.iloc[1, 1:].to_dict()
    assert row == {"service": "ramp", "unit": "G2", "mw": 40, "price": 5, "cost": 80, "payment": 50}
    assert "Services    ramp $250.00" in results.summary()


def test_a_row_of_prices_is_by_interval(tmp_path):
    plugin = Plugin(adding(selling([10, 40], [1, 2]), UnitCommitment, "plan"))
    results = two_units().run(tmp_path, HOURLY + AHEAD, plugins=[plugin], demand=loads(100, 100))
    assert results["day_ahead/services"].price.tolist() == [1, 1, 2, 2]
    assert paid(results, "G2") == approx(40 * 3)  # real time has no such service, so nothing is bought back


def test_real_time_pays_for_the_change_from_day_ahead(tmp_path):
    plugin = Plugin(adding(selling([10, 30], 8)), adding(selling([0, 40], 5), UnitCommitment, "plan"))
    toml = "time = {dispatch_minutes = 30, periods = 3}\n" + MINE + AHEAD
    results = two_units().run(tmp_path, toml, plugins=[plugin])
    assert paid(results, "G2", "day_ahead_service:ramp") == approx(40 * 5 * 1.5)
    assert [paid(results, unit, "service:ramp") for unit in ("G1", "G2")] == approx([120, -120])
    for table, expected in (("services", [120, -120]), ("day_ahead/services", [0, 300])):
        assert results[table].groupby("unit").payment.sum().tolist() == approx(expected)
    assert balanced(results) and results.manifest["summary"]["services"] == approx({"ramp": 300})


@pytest.mark.parametrize(("price", "cost", "owed"), [(0, 0, 500), (5, 0, 300), (5, 80, 380), (20, 0, 0)])
def test_a_service_counts_toward_the_guarantee(tmp_path, price, cost, owed):
    service = selling([0, 40], price, [0, cost])
    plugin = Plugin(adding(service), adding(service, UnitCommitment, "plan"))
    toml, units = HOURLY + MINE + AHEAD, "unit,start_cost / G2,500"
    results = two_units(250).run(tmp_path, toml, plugins=[plugin], units=units)
    assert paid(results, "G2", "make_whole") == approx(owed, abs=1e-6)


def test_a_comparison_and_a_sweep_show_them(tmp_path):
    def both(auction, cleared):
        return with_tables(auction, cleared) | selling([10, 40], 5, [0, 80])(auction, cleared)

    scenario = triangle().write(tmp_path / "in", HOURLY, demand=loads(150, 60))
    options = {"plugins": [Plugin(adding(both))], "ac_checks": 0, "n1_checks": 0}
    table = gridclear.compare(scenario, ["lp", "mine"], tmp_path / "out", **options).set_index("variant")
    own = ["paid:ramp", "mean:total.mw", "mean:doubled.mw"]
    assert table.loc["mine", own].tolist() == approx([500, 105, 105]) and table.loc["lp", own].isna().all()
    added = table.select_dtypes("number").diff().loc["mine"]
    assert added[["production_cost", "generator_revenue", "side_payments"]].tolist() == approx([160, 500, 0])
    for text in (
        gridclear.open_results(tmp_path / "out").summary(),
        (tmp_path / "out/report.html").read_text(),
    ):
        assert "Paid for ramp, $" in text and "Mean of total.mw" in text

    swept = gridclear.sweep(
        scenario, {"market.rule": ["lp", "mine"]}, out=tmp_path / "sweep", serial=True, **options
    )
    assert swept["paid:ramp"].tolist() == approx([np.nan, 500], nan_ok=True)
    gridclear.report(tmp_path / "sweep")
    assert "over market.rule<" in (tmp_path / "sweep/report.html").read_text()


def test_room_that_a_service_pays_for_is_no_lost_opportunity(tmp_path):
    def holding_back(name, price):
        def clear(self, auction):
            return Clearing(
                mw=[180, 70], prices=Prices(energy=30.0), services={"ramp": Service([20, 0], price)}
            )

        return type("Holding", (Rule,), {"name": name, "clear": clear})

    plugins = [Plugin(holding_back("fair", 20), holding_back("mean", 5))]
    table = gridclear.compare(two_units(250).write(tmp_path, HOURLY), ["fair", "mean"], plugins=plugins)
    assert table.lost_opportunity_cost.tolist() == approx([0, 20 * 15])


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"tables": {"prices": Table("bus", {"a": 1})}}, "results keep this name"),
        ({"tables": {"services": Table("bus", {"a": 1})}}, "results keep this name"),
        ({"tables": {"nul": Table("bus", {"a": 1})}}, "results keep this name"),
        ({"tables": {"early": Table("bus", {"a": 1})}}, "has the name of a schedule"),
        ({"tables": {"../up": Table("bus", {"a": 1})}}, "lower-case letters"),
        ({"tables": {"t": Table("bus", {"=A1": 1})}}, "lower-case letters"),
        ({"tables": {"t": Table("unit", {"bus": 1})}}, "'bus' is one of its key columns"),
        ({"tables": {"t": Table("system", {"time": 1})}}, "'time' is one of its key columns"),
        ({"tables": {"t": Table("zone", {"a": 1})}}, "one of system, unit, bus, branch"),
        ({"tables": {"t": Table("unit", {})}}, "has no columns"),
        ({"tables": {"t": Table("unit", {"a": [1, 2, 3]})}}, "a is not numbers that fit the shape"),
        ({"tables": {"t": Table("unit", {"a": ["x", "y"]})}}, "a is not numbers that fit the shape"),
        ({"tables": {"t": Table("system", {"a": np.nan})}}, "a holds NaN"),
        ({"tables": {"t": {"a": 1}}}, "must be a Table"),
        ({"tables": [Table("bus", {"a": 1})]}, "must be a dict by name"),
        ({"services": {"Ramp up": Service(1, 1)}}, "lower-case letters"),
        ({"services": {"ramp": Service([1, 2, 3], 1)}}, "mw is not numbers that fit the shape"),
        ({"services": {"ramp": Service(1, np.inf)}}, "price holds NaN or infinity"),
        ({"services": {"ramp": (1, 1)}}, "must be a Service"),
    ],
)
def test_what_cannot_be_stored_is_refused(tmp_path, fields, message):
    plugin = Plugin(adding(lambda auction, cleared: fields))
    with pytest.raises(gridclear.RunError, match=f"the rule 'mine' failed .*{message}"):
        two_units().run(tmp_path, MINE + "schedules.early.intervals = 1", plugins=[plugin])


@pytest.mark.parametrize(
    "later", [{}, {"tables": {"t": Table("unit", {"b": 1})}}, {"tables": {"t": Table("bus", {"a": 1})}}]
)
def test_tables_are_the_same_in_all_periods(tmp_path, later):
    first = {"tables": {"t": Table("unit", {"a": 1})}}
    plugin = Plugin(adding(lambda auction, cleared: later if auction.time.minute else first))
    with pytest.raises(gridclear.RunError, match=r"period 2.* the same in all periods"):
        two_units().run(tmp_path, MINE + "time.periods = 2", plugins=[plugin])


def test_a_schedule_may_be_named_services_unless_some_are_paid(tmp_path):
    toml = "schedules.services.intervals = 1\n"
    assert len(two_units().run(tmp_path, toml)["services/prices"]) == 1
    with pytest.raises(gridclear.RunError, match="'services' has the name of a schedule"):
        two_units().run(tmp_path, toml + MINE, plugins=[Plugin(adding(selling(1, 1)))])


def test_intervals_that_are_cleared_in_turn_keep_their_tables_and_services(tmp_path):
    class InTurn(Rule):
        name = "plan"

        def clear(self, auction):
            return in_turn(auction, self.one)

        def one(self, auction, at, previous_mw):
            mw = auction.demand_mw[at].sum()
            tables = {"total": Table("system", {"mw": mw}), "own": Table("unit", {"mw": [mw, 1]})}
            services = {"ramp": Service([1, 2], mw)}
            return Clearing(mw=[mw, 0], prices=Prices(energy=10.0), tables=tables, services=services)

    results = two_units().run(tmp_path, HOURLY + AHEAD, plugins=[Plugin(InTurn)], demand=loads(100, 60))
    assert results["day_ahead/total"].mw.tolist() == [100, 60]
    assert results["day_ahead/own"].mw.tolist() == [100, 1, 60, 1]
    assert results["day_ahead/services"].payment.tolist() == [100, 200, 60, 120]
