"""The tables of units, buses, branches, DC lines and hubs."""

from contextlib import suppress
from dataclasses import replace

import pandas as pd
import pytest

import gridclear
from gridclear.plugin import Table
from gridclear_rules.lp import LinearDispatch
from support.markets import gen, line, link, triangle
from support.plugged import Plugin

TIME = "time = {dispatch_minutes = 60, trading_minutes = 60, periods = 4}\n"


@pytest.fixture
def scenario(tmp_path):
    market = triangle()
    market.lines.append(line(1, 2, 70))
    market.links.append(link(1, 3, -5, 10))
    market.gens.append(gen(3, 90, 0, -20))
    return market.write(
        tmp_path / "scenario",
        TIME,
        units="unit,owner,technology,fuel,co2_rate / G1,Acme,Steam,Coal,1 / G2,,,Gas,",
        buses="bus,name,zone / 3,Town,South",
        hubs="hub,bus / H,1 / H,3",
    )


def rows(table, *columns):
    return table[list(columns)].to_numpy().tolist()


def test_they_have_the_names_of_the_inputs_and_join_with_the_results(scenario, tmp_path):
    results = gridclear.run(scenario, tmp_path / "out", report=False)
    assert rows(results.units, "bus", "kind", "technology", "fuel", "min_mw", "max_mw") == [
        [1, "generator", "Steam", "Coal", 0, 1000],
        [2, "generator", "Gas", "Gas", 0, 1000],
        [3, "load", "", "", -20, 0],
    ]
    assert rows(results.units, "unit", "owner")[:2] == [["G1", "Acme"], ["G2", "G2"]]
    assert rows(results.buses, "bus", "name", "zone") == [[1, "", "1"], [2, "", "1"], [3, "Town", "South"]]
    assert rows(results.flows.merge(results.branches), "name", "limit")[3] == ["1-2#2", 70]
    assert rows(results["dc_lines"], "link", "min_mw", "max_mw") == [["DC1", -5, 10]]
    assert rows(results.hubs, "hub", "bus", "weight") == [["H", 1, 0.5], ["H", 3, 0.5]]
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "out/units"), results.units)
    book = pd.read_excel(*gridclear.export(results, tmp_path / "static.xlsx", tables=["units", "hubs"]), None)
    assert book["units"].owner[0] == "Acme" and len(book["hubs"]) == 2

    other = gridclear.run("three-bus", tmp_path / "out", overwrite=True, report=False)
    assert not hasattr(other, "hubs") and not (tmp_path / "out/hubs").exists()


def test_resumed_stepped_and_split_runs_hold_them(scenario, tmp_path):
    def stop(done, _):
        if done == 2:
            raise KeyboardInterrupt

    whole = gridclear.run(scenario)
    with suppress(KeyboardInterrupt):
        gridclear.run(scenario, tmp_path / "resumed", report=False, progress=stop)
    gridclear.run(scenario, tmp_path / "resumed", report=False, resume=True)
    with gridclear.start(scenario, tmp_path / "stepped") as run:
        for _ in range(4):
            run.step()
    gridclear.run(scenario, tmp_path / "split", report=False, split=2)
    for name in "resumed", "stepped", "split":
        results = gridclear.open_results(tmp_path / name)
        pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / name / "units"), whole.units)
        pd.testing.assert_frame_equal(results.stats("fuel"), whole.stats("fuel"))
        assert results.manifest["summary"]["co2_t"] == pytest.approx(whole.periods.co2_t.sum())


def test_a_schedule_may_be_called_units(scenario):
    results = gridclear.run(scenario, overrides={"schedules.units": {"rule": "lp", "intervals": 1}})
    assert len(results["units/prices"]) == 12 and results.units.fuel[0] == "Coal"


def test_a_rule_keeps_its_table_called_units(scenario):
    class Own(LinearDispatch):
        name = "own"

        def clear(self, auction):
            return replace(super().clear(auction), tables={"units": Table("system", {"seven": 7})})

    results = gridclear.run(scenario, overrides={"market.rule": "own"}, plugins=[Plugin(Own)])
    assert results.units.seven.tolist() == [7] * 4 and results.stats("fuel").fuel[0] == "Coal"
    assert "dispatch" in results.figures()


def test_the_report_groups_by_technology_and_names_buses(scenario):
    figures = gridclear.run(scenario).figures()
    assert "Steam" in [trace.name for trace in figures["dispatch"].data]
    assert "3 Town" in figures["diagram"].data[-1].hovertext
