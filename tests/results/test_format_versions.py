"""Every release opens format 1, and refuses a format newer than its own."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
from pytest import approx

import gridclear
from support.format1 import FORMAT_1


@pytest.fixture
def stored(tmp_path):
    return gridclear.open_results(shutil.copytree(FORMAT_1 / "results", tmp_path / "stored"))


def test_the_scenario_gives_the_stored_tables_again(stored):
    again = gridclear.run(FORMAT_1 / "scenario")
    assert {"periods", "prices", "settlement", "offers", "pre_dispatch/prices"} <= set(stored.tables)
    assert stored.manifest["format"] == 1 and "6 periods" in stored.summary()
    for name in stored.tables:
        table = stored[name]
        pd.testing.assert_frame_equal(pd.read_parquet(stored.folder / name), table)
        pd.testing.assert_frame_equal(again[name][table.columns], table, rtol=1e-9, atol=1e-9)


def test_stored_periods_are_explained_replayed_and_checked(stored):
    # South offers 33 $/MWh, and one more MW at bus 3 needs 2 MW more from it and 1 MW less from North.
    assert stored.prices.lmp[:3].tolist() == approx([10, 33, 56])
    explanation = str(gridclear.explain(stored, 3, "08:00"))
    assert "56.00" in explanation and "1-3" in explanation
    trajectory = gridclear.replay(stored, at=1, trip="2-3", overrides={"replay.seconds": 30}).trajectory
    flow = trajectory.query("quantity == 'flow_mw' and element == '1-3'").value
    assert flow.iloc[-1] == approx(150)
    assert "1-3" in str(gridclear.security(stored))


def assert_starts_with(results, stored):
    for name in stored.tables:
        table = stored[name]
        pd.testing.assert_frame_equal(results[name][table.columns][: len(table)], table, rtol=1e-9, atol=1e-7)


def test_a_stopped_run_with_a_day_ahead_market_and_storage(tmp_path):
    stopped = gridclear.open_results(FORMAT_1 / "stopped")
    assert "6 of 8" in stopped.summary() and "day_ahead/dispatch" in stopped.tables
    assert_starts_with(
        gridclear.run(FORMAT_1 / "day-ahead", overrides={"real_time.stores": "schedule"}), stopped
    )
    # The battery takes in 4 MWh while energy costs 10 $/MWh, and G2 is made whole for its start.
    assert stopped.dispatch.query("unit == 'Battery'").stored_mwh.iloc[1] == approx(6)
    assert stopped.settlement.query("item == 'make_whole' and participant == 'G2'").amount.sum() == approx(
        400
    )
    assert gridclear.explain(stopped, 3, 5).lmp == approx(80)
    (case,) = gridclear.export(stopped, tmp_path / "period.m", at=5)
    assert gridclear.run(case).prices.lmp.tolist() == approx(stopped.prices.lmp[12:15])


def test_a_stored_checkpoint_is_resumed_rightly_or_refused_without_harm(tmp_path):
    """It serves only the release that wrote it."""
    folder, done = shutil.copytree(FORMAT_1 / "stopped", tmp_path / "stopped"), []
    try:
        resumed = gridclear.run(
            FORMAT_1 / "day-ahead", folder, resume=True, report=False, progress=lambda at, _: done.append(at)
        )
    except gridclear.InputError as error:
        assert "--overwrite" in error.problems[0].fix and len(gridclear.open_results(folder).periods) == 6
    else:
        assert done == [5, 6, 7, 8]
        assert_starts_with(resumed, gridclear.run(FORMAT_1 / "day-ahead"))


@pytest.mark.parametrize("name", ["results", "stopped"])
def test_the_stored_files_name_no_folder(name):
    assert not any(mark in (FORMAT_1 / name / "manifest.json").read_text() for mark in ('"/', "\\\\"))


@pytest.mark.parametrize(
    "arguments",
    [
        "explain stored --bus 3 --at 1",
        "replay stored --at 1",
        "security stored",
        "export stored",
        "charges stored --costs costs.csv",
        "run three-bus --out stored --resume",
        "run three-bus --out stored --overwrite",
        "flow three-bus --out stored --overwrite",
    ],
)
def test_newer_results_are_refused_by_every_command(arguments, stored, command):
    path = stored.folder / "manifest.json"
    path.write_text(newer := json.dumps({"format": 2, "versions": {"gridclear": "9.0"}}))
    Path("costs.csv").write_text("branch,cost\n1-2,1\n")
    status, text = command(*arguments.split())
    assert status == 2 and "format 1, not 2" in text and "Upgrade gridclear" in text
    assert path.read_text() == newer


@pytest.mark.parametrize("name", ["run", "check", "replay", "flow"])
def test_a_newer_scenario_is_refused_for_its_version_alone(name, tmp_path, command):
    (tmp_path / "new.toml").write_text('format = 2\nnovelty = 1\nnetwork = ["a.m", "b.m"]\n')
    status, text = command(name, "new.toml")
    assert status == 2 and "Upgrade gridclear" in text and "1 problem found" in text
