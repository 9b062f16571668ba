"""The results folder and the commands."""

import gc
import re
import subprocess
import sys

import pandas as pd
import pytest

import gridclear
from gridclear.results import store

COLUMNS = {
    "periods": "time status cost demand_mw loss_mw unserved_mw",
    "prices": "time bus lmp energy loss congestion voltage frequency",
    "dispatch": "time unit bus mw metered_mw",
    "flows": "time branch from_bus to_bus mw limit shadow_price",
    "settlement": "time participant item amount",
    "violations": "time kind element amount",
}


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_pandas_alone_opens_every_table(tmp_path, command):
    status, text = command("run", "three-bus", "--set", "time.zone=Asia/Seoul")
    assert status == 0 and "1-3 (4 periods)" in text
    for name, columns in COLUMNS.items():
        table = pd.read_parquet(tmp_path / "three-bus-results" / name)
        assert list(table.columns)[: len(columns.split())] == columns.split()
        assert str(table.time.dt.tz) == "Asia/Seoul" and table.time.is_monotonic_increasing


def test_chunks_are_written_as_the_run_goes_and_change_nothing(tmp_path, monkeypatch):
    whole, on_disk = gridclear.run("ieee118-day"), []
    monkeypatch.setattr(store, "CHUNK_PERIODS", 20)

    def look(done, total):
        if done == 100:
            on_disk.append(len(gridclear.open_results(tmp_path).periods))

    chunked = gridclear.run("ieee118-day", tmp_path, report=False, progress=look)
    assert on_disk == [96]
    for name in whole.tables:
        pd.testing.assert_frame_equal(chunked[name], whole[name])
    assert chunked.summary() == whole.summary()


def test_an_interrupted_run_keeps_its_periods(tmp_path):
    def interrupt(done, total):
        if done == 4:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        gridclear.run("three-bus", tmp_path, progress=interrupt)
    assert "not finished (interrupted), 4 of 6" in gridclear.open_results(tmp_path).summary()


def test_nothing_is_overwritten_unasked(tmp_path, command):
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine" / "manifest.json").write_text("{}")
    assert command("run", "three-bus", "--out", "out")[0] == 0
    (tmp_path / "out" / "prices" / "notes.txt").write_text("mine")
    before = contents(tmp_path)
    for arguments in (
        ["out"],
        ["mine", "--overwrite"],
        ["mine/manifest.json"],
        ["out", "--overwrite", "--set", "x=1"],
    ):
        assert command("run", "three-bus", "--out", *arguments)[0] == 2
    assert command("new", "three-bus", "mine")[0] == 2
    assert contents(tmp_path) == before

    assert (
        command("run", "three-bus", "--out", "out", "--overwrite", "--no-report", "--set", "time.periods=1")[
            0
        ]
        == 0
    )
    assert len(gridclear.open_results(tmp_path / "out").prices) == 3
    assert (tmp_path / "out" / "prices" / "notes.txt").exists() and not (
        tmp_path / "out" / "report.html"
    ).exists()


def test_each_run_without_out_gets_a_new_folder(tmp_path, command):
    assert [command("run", "three-bus", "--no-report")[0] for _ in range(2)] == [0, 0]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["three-bus-results", "three-bus-results-2"]


def test_temporary_results_go_with_their_object():
    results = gridclear.run("three-bus")
    folder = results.folder
    assert results.table("prices", ["lmp"], [("bus", "==", 3)]).lmp[0] == pytest.approx(50)
    del results
    gc.collect()
    assert not folder.exists()


def test_list_names_what_is_there(command):
    status, text = command("list")
    assert status == 0 and all(name in text for name in ("ieee118-day", "three-bus", "lp", "markup"))


def test_help_needs_no_numerical_library():
    run = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "gridclear", "--help"], capture_output=True, text=True
    )
    assert "Simulate" in run.stdout and "typer" in run.stderr
    assert not re.search("numpy|pandas|scipy|pyarrow", run.stderr)
