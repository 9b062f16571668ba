"""Stopping and resuming: signals, a full disk, changed inputs, failing plug-ins and the lock."""

import errno
import json
import os
import random
import shlex
import shutil
import signal
import subprocess
import sys
from contextlib import suppress
from itertools import count, islice
from pathlib import Path

import pandas as pd
import pytest

import gridclear
from gridclear.engine.plugins import Plugins
from gridclear.formats.scenario.reader import read_scenario
from gridclear.results import parts, store
from gridclear.results.checkpoint import read_checkpoint
from gridclear_harness.bit_flips import flipped
from gridclear_harness.kills import assert_opens, assert_same_tables, frequent_checkpoints, processes

LONG = {"time.periods": 12, "data.demand": "", "forecast.error": 0.02, "time.trading_minutes": 20}
SET = [word for key, value in LONG.items() for word in ("--set", f"{key}={json.dumps(value)}")]
PLUGIN = """
import os, signal, sys
from collections import deque
from dataclasses import replace
import numpy as np
from gridclear.plugin import *

class Counting(Rule):
    name = "counting"
    def __init__(self, options):
        self.calls, self.fails_at = 0, {fails_at}
    def clear(self, auction):
        self.calls += 1
        answer = Clearing(mw=[auction.demand_mw.sum(), 0], prices=Prices(energy=float(self.calls)))
        if self.calls == self.fails_at:
            {rule}
        return answer

class Walk(Strategy):
    name = "walk"
    def __init__(self, options):
        super().__init__(options)
        self.random, self.steps = np.random.default_rng(1), deque(maxlen=3)
        self.add = lambda price: price + sum(self.steps)
    def bid(self, round):
        if round.time.minute == 40:
            {strategy}
        self.steps.append(self.random.random())
        return replace(round.offers, price=self.add(round.offers.price))

@hookimpl
def gridclear_rules():
    return [Counting]

@hookimpl
def gridclear_strategies():
    return [Walk]

@hookimpl
def gridclear_period_ended(period):
    if period.index == 7:
        {observer}
"""
posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals or limits")


@pytest.fixture(autouse=True)
def checkpoints():
    with frequent_checkpoints():
        yield


@pytest.fixture
def whole():
    return gridclear.run("three-bus", overrides=LONG)


def plugin(folder, fails_at=8, **bodies):
    (folder / "mine.py").write_text(
        PLUGIN.format(fails_at=fails_at, **dict.fromkeys(("rule", "strategy", "observer"), "pass") | bodies)
    )
    return folder / "mine.py"


def interrupt(scenario, out, overrides=LONG, **options):
    def progress(done, total):
        if done == 8:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        gridclear.run(scenario, out, overrides, progress=progress, **options)


def resume(scenario, out, overrides=LONG, **options):
    """The results, and the periods that were cleared for them."""
    done = []
    options |= {"resume": True, "report": False, "progress": lambda period, _: done.append(period)}
    return gridclear.run(scenario, out, overrides, **options), done


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@posix_only
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
def test_the_message_after_a_signal_says_what_to_type(name, tmp_path, command, whole, monkeypatch):
    signal.signal(signal.SIGINT, signal.default_int_handler)
    monkeypatch.setenv("STOP", "1")
    path = plugin(tmp_path, observer=f"os.getenv('STOP') and signal.raise_signal(signal.{name})")
    status, text = command("run", "three-bus", *SET, "--plugin", path, "--overwrite")
    stopped = gridclear.open_results("three-bus-results")
    assert status == 1 and "not finished (interrupted), 8 of 12" in stopped.summary()
    assert "Add --resume" in command("run", "three-bus", "--out", stopped.folder)[1]
    monkeypatch.delenv("STOP")
    assert command(*shlex.split(text.split("type: gridclear")[1]))[0] == 0
    assert_same_tables(gridclear.open_results(stopped.folder), whole)
    assert (stopped.folder / "report.html").exists()


def test_ctrl_c_during_a_write_waits_for_its_end(tmp_path, monkeypatch):
    signal.signal(signal.SIGINT, signal.default_int_handler)
    write, calls = parts.write_parquet, count()

    def interrupted(table, path):
        if next(calls) == 2:
            signal.raise_signal(signal.SIGINT)
        write(table, path)

    monkeypatch.setattr(parts, "write_parquet", interrupted)
    with pytest.raises(KeyboardInterrupt):
        gridclear.run("three-bus", tmp_path, LONG)
    assert len(gridclear.open_results(tmp_path).periods) == 3


def test_any_write_may_find_the_disk_full(tmp_path, monkeypatch, whole):
    """From the nth file on, a write leaves half of a file behind and fails."""
    left = [0]

    def limited(write, place):
        def attempt(*arguments, **options):
            left[0] -= 1
            if left[0] < 0:
                Path(arguments[place]).write_bytes(b"PAR1")
                raise OSError(errno.ENOSPC, "No space left on device")
            return write(*arguments, **options)

        return attempt

    monkeypatch.setattr(parts, "write_parquet", limited(parts.write_parquet, 1))
    monkeypatch.setattr(Path, "write_text", limited(Path.write_text, 0))
    monkeypatch.setattr(shutil, "copyfile", limited(shutil.copyfile, 1))
    for files in (*range(7), *range(7, 36, 3)):
        left[0], folder = files, tmp_path / str(files)
        with pytest.raises(gridclear.RunError, match="No space left"):
            gridclear.run("three-bus", folder, LONG, report=False)
        if files > 6:
            assert_opens(folder, whole)
        assert not list(folder.rglob("*draft"))
        left[0] = 1000
        assert_same_tables(resume("three-bus", folder)[0], whole)


def outgrow_the_limit(folder):
    import resource

    def progress(done, total):
        if done == 8:  # room for a table's file, and none for a checkpoint
            resource.setrlimit(resource.RLIMIT_FSIZE, (9000, 9000))

    with frequent_checkpoints(), suppress(gridclear.RunError):
        gridclear.run("three-bus", folder, LONG, progress=progress)


@posix_only
def test_a_write_that_the_system_refuses_loses_no_chunk(tmp_path, whole):
    child = processes().Process(target=outgrow_the_limit, args=(tmp_path,))
    child.start()
    child.join()
    progress = gridclear.open_results(tmp_path).manifest["progress"]
    assert (progress["status"], progress["cause"], progress["periods_done"]) == ("failed", "disk", 8)
    assert_opens(tmp_path, whole)
    results, done = resume("three-bus", tmp_path)
    assert done[0] == 7
    assert_same_tables(results, whole)


def test_resuming_refuses_each_change_by_name(tmp_path):
    scenario, out, path = gridclear.new("three-bus", tmp_path / "in"), tmp_path / "out", plugin(tmp_path)
    interrupt(scenario, out, plugins=[path])
    before = contents(out)
    with pytest.raises(gridclear.InputError, match=r"mine\.py: this file was part .* not given"):
        resume(scenario, out)
    for file in path, scenario.with_name("offers.csv"):
        file.write_text(file.read_text() + "\n")
    with pytest.raises(gridclear.InputError) as refusal:
        resume(scenario, out, LONG | {"seed": 3}, plugins=[path])
    assert {problem.key: problem.cause for problem in refusal.value.problems} == {
        "seed": "this setting was 0, and is now 3.",
        "mine.py": "this file has changed.",
        "offers.csv": "this file has changed.",
    }
    assert contents(out) == before


def test_a_frame_must_be_the_same_to_resume(tmp_path):
    def given(price):
        return LONG | {"data.offers": pd.DataFrame({"unit": ["G1"], "mw": [200], "price": [price]})}

    interrupt("three-bus", tmp_path, given(12))
    with pytest.raises(gridclear.InputError, match=r"offers\.parquet: .*Python objects.* has changed"):
        resume("three-bus", tmp_path, given(13))
    assert resume("three-bus", tmp_path, given(12))[1][0] == 7


def test_an_rts_gmlc_folder_must_be_the_same_to_resume(tmp_path):
    package = Path(pytest.importorskip("dispatches_data.packages.rts_gmlc").__file__).parent

    def first_days(path, copy):
        with Path(path).open("rb") as file:
            Path(copy).write_bytes(b"".join(islice(file, 600)))

    source = shutil.copytree(package, tmp_path / "rts", copy_function=first_days) / "SourceData"
    overrides = {
        "rts_gmlc": {"folder": source, "start": "2020-01-01", "days": 1},
        "time.periods": 9,
        "day_ahead.rule": "",
    }
    interrupt("rts-gmlc-week", tmp_path / "out", overrides)
    filed = (source / "branch.csv").read_text()
    (source / "branch.csv").write_text(filed.replace(",175,", ",176,", 1))
    with pytest.raises(gridclear.InputError, match=r"rts_gmlc\.m: .*RTS-GMLC data. has changed"):
        resume("rts-gmlc-week", tmp_path / "out", overrides)
    (source / "branch.csv").write_text(filed + "\n")
    assert resume("rts-gmlc-week", tmp_path / "out", overrides)[1] == [7, 8, 9]


def test_only_an_old_run_waits_for_the_disk(tmp_path, monkeypatch):
    forced = set()
    monkeypatch.setattr(os, "fsync", lambda descriptor: forced.add(os.fstat(descriptor).st_ino))

    def progress(done, total):
        if done == 7:
            assert not forced
            monkeypatch.setattr(store, "DURABLE_SECONDS", 0)

    monkeypatch.setattr(store, "DURABLE_SECONDS", float("inf"))
    gridclear.run("three-bus", tmp_path, LONG, report=False, progress=progress)
    files = [path for path in tmp_path.rglob("[!.]*") if path.is_file()]
    assert len(files) > 20 and all(path.stat().st_ino in forced for path in files)


def test_inputs_and_results_may_move_before_resuming(tmp_path, whole):
    def given(folder):
        scenario = tmp_path / folder / "in" / "scenario.toml"
        return scenario, tmp_path / folder / "out", LONG | {"data.offers": scenario.with_name("offers.csv")}

    gridclear.new("three-bus", tmp_path / "here" / "in")
    interrupt(*given("here"))
    (tmp_path / "here").rename(tmp_path / "there")
    results, done = resume(*given("there"))
    assert done[0] == 7 and tmp_path.name not in json.dumps(results.manifest)
    assert_same_tables(results, whole)


@pytest.mark.parametrize(("package", "is_refused"), [("gridclear", True), ("numpy", False)])
def test_another_release_is_refused_and_another_library_noted(package, is_refused, tmp_path):
    interrupt("three-bus", tmp_path)
    manifest = json.loads((tmp_path / "manifest.json").read_text())
    manifest["versions"][package] = "0.0"
    (tmp_path / "manifest.json").write_text(json.dumps(manifest))
    if is_refused:
        with pytest.raises(gridclear.InputError, match="gridclear: its version was"):
            resume("three-bus", tmp_path)
    else:
        assert "numpy: its version was '0.0'" in resume("three-bus", tmp_path)[0].summary()


@pytest.mark.parametrize("name", ["checkpoint.npz", "prices/part-0000000.parquet"])
def test_a_damaged_file_is_named(name, tmp_path):
    interrupt("three-bus", tmp_path)
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:-100])
    with pytest.raises(gridclear.InputError, match=f"{Path(name).name}: .* damaged"):
        resume("three-bus", tmp_path)


def test_no_flipped_bit_of_a_checkpoint_or_of_what_it_counts_is_resumed(tmp_path):
    interrupt("three-bus", tmp_path)
    scenario, chance = read_scenario("three-bus", LONG, Plugins(())), random.Random(0)
    sound = repr(read_checkpoint(tmp_path, scenario))
    for _ in range(100):
        with flipped(tmp_path / "checkpoint.npz", chance), suppress(gridclear.InputError):
            assert repr(read_checkpoint(tmp_path, scenario)) == sound
    part = tmp_path / "prices/part-0000000.parquet"
    with flipped(part, chance), pytest.raises(gridclear.InputError, match=r"0\.parquet: .* damaged"):
        resume("three-bus", tmp_path)


def test_results_that_lack_a_file_are_not_read_short(whole):
    (whole.folder / "prices" / "part-0000001.parquet").unlink()
    with pytest.raises(gridclear.InputError, match="missing"):
        whole.table("prices")


@pytest.mark.parametrize("harm", ["lost", "cut", "overwritten"])
def test_a_finished_run_with_a_harmed_file_is_never_given_short(tmp_path, harm):
    results = gridclear.run("three-bus", tmp_path / "out", LONG)
    part = results.folder / "prices" / "part-0000001.parquet"
    stored = part.read_bytes()
    part.unlink()
    if harm != "lost":
        part.write_bytes(stored[:-100] if harm == "cut" else stored[:4] + bytes(200) + stored[204:])
    for use in (
        lambda: results.table("prices"),
        lambda: gridclear.export(results, tmp_path / "csv"),
        lambda: gridclear.run("three-bus", results.folder, LONG, resume=True),
    ):
        with pytest.raises(gridclear.InputError, match=r"missing|damaged"):
            use()
    assert not list(tmp_path.glob("csv/prices.csv"))


def test_what_a_file_browser_leaves_does_not_fill_a_folder(tmp_path):
    (tmp_path / ".DS_Store").write_text("view")
    assert len(gridclear.run("three-bus", tmp_path).prices)
    assert (tmp_path / ".DS_Store").read_text() == "view"


def test_resume_starts_a_new_run_and_leaves_a_finished_one(tmp_path, command):
    assert command("run", "three-bus", "--resume", "--no-report")[0] == 0
    folder = tmp_path / "three-bus-results"
    before = contents(folder)
    assert command("run", "three-bus", "--resume")[0] == 0
    (folder / "report.html").unlink()
    assert contents(folder) == before and list(tmp_path.iterdir()) == [folder]
    assert command("flow", "lmp5", "--out", "flow")[0] == 0
    for arguments in (["--set", "seed=1"], ["--overwrite"], ["--out", "flow"], ["--out", "."]):
        assert command("run", "three-bus", "--resume", *arguments)[0] == 2
    with pytest.raises(gridclear.InputError, match="needs the folder"):
        gridclear.run("three-bus", resume=True)


@pytest.mark.parametrize(
    ("where", "body", "message", "kept"),
    [
        ("rule", "sys.exit(0)", r"rule 'counting' .*period 8\): SystemExit", 7),
        ("rule", "return replace(answer, solver=[3])", r"period 8\): .*solver", 7),
        ("rule", "return replace(answer, flow_mw=1.0)", r"period 8\): .*in all periods or in none", 7),
        ("rule", "return replace(answer, violations=[('a', 'b', 1, 5)])", r"period 8\): .*interval", 7),
        ("strategy", "sys.exit()", r"strategy 'walk' of South .*period 9\): SystemExit", 8),
        ("observer", "1 / 0", r"period_ended of .*mine.py failed after period 8 .*ZeroDivision", 8),
    ],
)
def test_a_failed_plugin_is_named_and_may_be_mended(where, body, message, kept, tmp_path):
    out, overrides = tmp_path / "out", LONG | {"market.rule": "counting", "strategies.South.name": "walk"}
    with pytest.raises(gridclear.RunError, match=message):
        gridclear.run("three-bus", out, overrides, plugins=[plugin(tmp_path, **{where: body})])
    assert len(gridclear.open_results(out).periods) == kept
    results, done = resume("three-bus", out, overrides, plugins=[plugin(tmp_path)])
    assert done[0] == 7 and results.prices.lmp[::3].tolist() == list(range(1, 13))
    assert_same_tables(results, gridclear.run("three-bus", None, overrides, plugins=[plugin(tmp_path)]))
    assert "resumed at period 7, with a change to mine.py" in results.summary()
    assert "without the attribute 'add' of 'walk'" in results.summary()


def test_a_checkpoint_does_not_undo_a_mended_constant(tmp_path):
    out, overrides = tmp_path / "out", LONG | {"market.rule": "counting"}
    with pytest.raises(gridclear.RunError):
        gridclear.run("three-bus", out, overrides, plugins=[plugin(tmp_path, rule="1 / 0")])
    assert resume("three-bus", out, overrides, plugins=[plugin(tmp_path, 99, rule="1 / 0")])[1][0] == 7


def test_a_plugin_that_exits_as_it_loads_is_bad_input(tmp_path, command):
    (tmp_path / "mine.py").write_text("raise SystemExit(0)")
    status, text = command("run", "three-bus", "--plugin", "mine.py")
    assert status == 2 and "mine.py: it does not load" in text


def hold(folder, parent):
    gridclear.run("three-bus", folder, progress=lambda *_: (parent.send(1), parent.recv()))


def test_a_folder_has_one_writer_until_that_is_killed(tmp_path, command, whole):
    ours, theirs = processes().Pipe()
    child = processes().Process(target=hold, args=(tmp_path / "out", theirs), daemon=True)
    child.start()
    theirs.close()
    try:
        ours.recv()
        before = contents(tmp_path)
        for arguments in ("run --resume", "run --overwrite", "flow --overwrite", "replay --overwrite"):
            status, text = command(*arguments.split(), "lmp5", "--out", "out")
            assert status == 2 and "another run is writing" in text
        assert "another run is writing" in command("export", whole.folder, "--out", "out")[1]
        assert contents(tmp_path) == before
    finally:
        child.kill()
        child.join()
    assert command("run", "three-bus", "--resume", "--no-report", "--out", "out")[0] == 0


def test_other_processes_and_folders_give_the_same_bytes(tmp_path):
    script = """
import sys, pathlib, gridclear_harness.kills as cases
for case in cases.CASES:
    cases.simulate(case, 4, pathlib.Path(sys.argv[1], case))"""
    for seed in "12":
        environment = os.environ | {"PYTHONHASHSEED": seed, "PYTHONPATH": os.pathsep.join(sys.path)}
        subprocess.run([sys.executable, "-c", script, seed], cwd=tmp_path, env=environment, check=True)
    first, second = (contents(tmp_path / seed) for seed in "12")
    assert first.keys() == second.keys() and len(first) > 100
    assert {path.name for path in first if first[path] != second[path]} == {"manifest.json"}
