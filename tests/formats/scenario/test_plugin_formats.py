"""A format that a plug-in reads."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import gridclear
from gridclear.plugin import DataSet, InputFormat, Options, hookimpl
from gridclear_rules.lp import LinearDispatch
from support.markets import bus, output

TIMES = pd.date_range("2026-03-01", periods=3, freq="h", tz="UTC")


class Loads(InputFormat):
    name, suffixes = "loads", (".loads",)

    class Options(Options):
        price: float = 10

    def read(self, path):
        return DataSet(
            case={
                "baseMVA": 100,
                "bus": [bus(1, kind=3)],
                "gen": np.zeros((0, 10)),
                "branch": np.zeros((0, 13)),
            },
            tables={
                "units": pd.DataFrame({"unit": ["dam", "gas"], "bus": 1}),
                "offers": pd.DataFrame({"unit": ["dam", "gas"], "mw": 99, "price": [self.options.price, 50]}),
                "demand": pd.DataFrame({"time": TIMES, 1: json.loads(path.read_text())}),
            },
            settings={"time": {"dispatch_minutes": 60}, "market": {"rule": "exports"}},
            rule_data={
                "exports": pd.DataFrame({"time": TIMES[[0, 0, 2]], "mw": [1.0, 2, 4]}),
                "hours": pd.DataFrame({"time": TIMES}),
            },
            notes=["Nothing was left out."],
        )


class Exports(LinearDispatch):
    name = "exports"

    def clear(self, auction):
        return super().clear(
            replace(auction, demand_mw=auction.demand_mw + auction.rows_of("exports")["mw"].sum())
        )


class Plugin:
    @hookimpl
    def gridclear_formats(self):
        return [Loads]

    @hookimpl
    def gridclear_rules(self):
        return [Exports]


@pytest.fixture
def file(tmp_path):
    (tmp_path / "day.LOADS").write_text("[10, 20, 30]")
    return tmp_path / "day.LOADS"


def test_a_file_runs_by_its_name_and_its_results_open_without_the_plug_in(file, tmp_path):
    results = gridclear.run(file, tmp_path / "out", {"formats.loads.price": 12}, plugins=[Plugin()])
    assert output(results, "dam") == [13, 20, 34]
    assert "Nothing was left out." in results.manifest["notes"]
    file.unlink()
    assert gridclear.explain(tmp_path / "out", 1, 3).marginal[0].offer_price == 12


def test_a_scenario_names_it_and_lays_its_own_over_it(file, tmp_path):
    (tmp_path / "scenario.toml").write_text('format = 1\nnetwork.case = "day.LOADS"\nmarket.rule = "lp"')
    (tmp_path / "offers.csv").write_text("unit,mw,price,period\ndam,15,60,2")
    assert output(gridclear.run(tmp_path, plugins=[Plugin()]), "gas") == [0, 20, 30]


def test_what_goes_wrong_names_the_file_or_the_key(file):
    assert "install a plug-in that reads it" in gridclear.check(file)[0].fix
    assert (
        gridclear.check(file, {"formats.loads.prize": 1}, plugins=[Plugin()])[0].key == "formats.loads.prize"
    )
    assert (
        "no format 'lodes'" in gridclear.check(file, {"formats.lodes.price": 1}, plugins=[Plugin()])[0].cause
    )
    file.write_text("[10, 20")
    (problem,) = gridclear.check(file, plugins=[Plugin()])
    assert "the format 'loads' failed to read it: JSONDecodeError" in problem.cause
