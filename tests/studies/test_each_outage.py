"""Ranking outages: lists, the base case, workers, and stopping."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import gridclear
from gridclear.errors import InputError
from gridclear.studies.network import outage_ranking
from support.markets import MATPOWER, Market, bus, line
from support.small_grids import pair, play, unit

IN_MW = {"market.flow_limit": "mw", "physics.frequency_band": 0.05}


def three_lines():
    """200 MW flow on three equal lines. The first is rated 50 MW, so the base case overloads it."""
    grid = pair()
    grid.lines = [line(1, 2, 50), line(1, 2, 80), line(1, 2, 400)]
    return grid


def test_what_the_base_case_breaks_is_kept_apart(tmp_path):
    results = play(three_lines(), tmp_path, overrides=IN_MW, each_outage="branches")
    assert results.violations[["kind", "element"]].to_numpy().tolist() == [["overload", "1-2"]]
    assert results.violations.amount.tolist() == approx([200 / 3 - 50])
    outages = results.outages.set_index("outage")
    assert outages.index.tolist() == ["1-2#3", "1-2#2", "1-2"]
    assert outages.severity.tolist() == approx([100 + 25, 100, 100 / 3])
    assert outages.added_severity.tolist() == approx([200 / 3 + 25, 200 / 3, 25])
    assert outages.new_violations.tolist() == [1, 0, 1]
    assert outages.most_worsened.tolist() == ["overload 1-2", "overload 1-2", "overload 1-2#2"]
    assert "Base case. At the end, overload: 16.67 MW over the rating of 1-2" in results.summary()
    assert "2 put load at risk, or break a limit" in results.summary()


def test_a_common_trip_belongs_to_the_base_case(tmp_path):
    grid = three_lines()
    grid.buses.append(bus(3, 10))
    grid.lines.append(line(1, 3))
    outages = play(grid, tmp_path, overrides=IN_MW, each_outage=["1-2", "1-3"], trip="1-3").outages
    assert outages[["outage", "lost_load_mw", "load_at_risk_mw"]].to_numpy().tolist() == [["1-2", 10, 0]]


def test_a_blackout_at_once_has_no_nadir(tmp_path):
    """One line of 0.4 pu carries at most 1 / (2 x) = 125 MW."""
    grid = Market([bus(1, kind=3), bus(2, 180)], [unit(1, 180, 400)], [line(1, 2, x=0.4), line(1, 2, x=0.4)])
    outages = play(grid, tmp_path, each_outage="1-2").outages
    assert outages.status[0] == "collapsed" and np.isnan(outages.nadir_hz[0])
    assert "Nadir" not in play(grid, tmp_path, trip="1-2").summary()


def test_a_deep_nadir_outranks_a_little_radial_load(tmp_path):
    buses = [bus(1, kind=3), bus(2, 300, kind=2), bus(3, 5)]
    grid = Market(buses, [unit(1, 0, 400), unit(2, 100, 200)], [line(1, 2), line(1, 3)])
    outages = play(grid, tmp_path, overrides=IN_MW, each_outage=["1-3", "G2"]).outages
    assert outages.outage.tolist() == ["G2", "1-3"] and outages.lost_load_mw.tolist() == approx([0, 5])
    assert outages.nadir_hz[0] < 58.5
    assert outages.load_at_risk_mw.tolist() == approx([305 * (59.4 - outages.nadir_hz[0]) / 6, 5])

    relays = IN_MW | {"replay.load_shedding": [{"hz": 59, "share": 0.1, "delay_seconds": 0.1}]}
    outages = play(grid, tmp_path, overrides=relays, each_outage="G2").outages
    assert outages.load_at_risk_mw.tolist() == approx([30.5])


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"physics.agc": True, "replay.trip_at": 2.5},
        {"replay.trip_above": 0.9, "replay.trip_after_seconds": 33},
        {"replay.load_shedding": [{"hz": 59.9, "share": 0.02, "delay_seconds": 35}]},
    ],
)
def test_each_row_is_what_that_trip_alone_gives(settings):
    """One trip plays every second, with a finer integration."""
    case, settings = MATPOWER / "data/case39.m", settings | {"replay.seconds": 45}
    outages = gridclear.replay(case, overrides=settings, each_outage=["G3", "21-22", "16-19"]).outages
    for row in outages.itertuples():
        alone = gridclear.replay(case, overrides=settings, trip=row.outage).manifest["summary"]
        assert row.status == alone["status"]
        assert [row.lost_load_mw, row.severity] == approx(
            [alone["lost_load_mw"], alone["severity"]], abs=1e-4
        )
        assert row.lowest_vm == approx(alone["lowest_vm"]["value"], abs=1e-7)
        assert 60 - row.nadir_hz == approx(60 - alone["nadir_hz"]["value"], rel=2e-3, abs=1e-4)


OWN_GOVERNOR = """
from gridclear.dynamics.models.governors import Tgov1
from gridclear.plugin import hookimpl

class Own(Tgov1):
    name = "OWN"

    def power(self, b, p, unit):
        return b.lag(super().power(b, p, unit), 0.5 + 0 * p.R)

@hookimpl
def gridclear_dynamic_models():
    return [Own]
"""


def test_workers_give_the_same_rows_with_a_model_from_a_file(tmp_path):
    (plugin := tmp_path / "own.py").write_text(OWN_GOVERNOR)
    given = {"machines": "unit,governor / G1,OWN", "plugins": [plugin], "each_outage": True}
    here, away = (play(three_lines(), tmp_path, workers=count, **given).outages for count in (1, 2))
    pd.testing.assert_frame_equal(here, away, check_exact=True)
    assert len(here) == 5


def test_rows_are_on_disk_as_it_goes_and_after_it_is_stopped(tmp_path, monkeypatch):
    monkeypatch.setattr(outage_ranking, "SAVE_SECONDS", -1)
    out, seen = tmp_path / "out", []

    def stop_at_three(done, total):
        seen.append(len(gridclear.open_results(out).outages))
        if done == 2:
            monkeypatch.setattr(outage_ranking, "SAVE_SECONDS", np.inf)
        if done == 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        play(three_lines(), tmp_path, out=out, each_outage=True, progress=stop_at_three)
    kept = gridclear.open_results(out)
    assert seen == [1, 2, 2] and kept.outages["rank"].tolist() == [1, 2, 3]
    assert "not finished (interrupted), 3 of 5 outages" in kept.summary()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"each_outage": ["G1", "G7"]}, "--each-outage.*no unit, branch or DC line 'G7'"),
        ({"each_outage": "links"}, "leaves no outage"),
        ({"each_outage": []}, "leaves no outage"),
        ({"each_outage": True, "workers": 0}, "0 is no count"),
        ({"each_outage": True, "workers": 2, "scheduler": "x"}, "exclude each other"),
        ({"workers": 2}, "Add --each-outage"),
    ],
)
def test_bad_requests_write_nothing(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        play(pair(), tmp_path, out=tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_the_command_takes_the_list_after_the_option(tmp_path, command):
    scenario = three_lines().write(tmp_path / "in")
    assert (
        command("replay", scenario, "--each-outage", "g2", "1-2,1-2#3", "--out", "o", "--no-report")[0] == 0
    )
    assert set(gridclear.open_results(tmp_path / "o").outages.outage) == {"G2", "1-2", "1-2#3"}
    status, text = command("replay", scenario, "--trip", "G1", "G2")
    assert status == 2 and "'G2' is a second" in text
