"""Sweeps: serial, on a local cluster, and through a scheduler and workers in processes of their own."""

import os
import shutil
import signal
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest

import gridclear
from support.clusters import has_ended, posix, running_cluster, until
from support.markets import triangle

CAPS = {"market.price_cap": [45, 500]}
NOISE = {"forecast.error": 0.1}
# A strategy that bids cost, and does what its option says on the way.
PLUGIN = """
import os, pathlib, time
from gridclear.plugin import Options, Strategy, hookimpl

class Acting(Strategy):
    name = "acting"
    class Options(Options):
        act: str = ""
    def bid(self, round):
        act, signs = self.options.act, os.environ.get("SWEEP_TEST_SIGNS")
        print("a plug-in may print")
        if act == "raise":
            raise ValueError("as asked")
        if act == "die":
            os._exit(7)
        if act == "hang" and signs and round.time.minute and not os.listdir(signs):
            pathlib.Path(signs, f"{os.getppid()}-{os.getpid()}").touch()
            time.sleep(100)
        return round.offers

@hookimpl
def gridclear_strategies():
    return [Acting]
"""
ACTING, ACT = {"strategies.North.name": "acting"}, "strategies.North.act"


@pytest.fixture
def inputs(tmp_path):
    """A scenario whose demand lies in another folder, and a plug-in."""
    (folder := tmp_path / "inputs").mkdir()
    (folder / "demand.csv").write_text("period,3\n" + "".join(f"{n},{100 + 9 * n}\n" for n in range(1, 13)))
    (folder / "acting.py").write_text(PLUGIN)
    toml = 'data.demand = "../demand.csv"'
    return triangle().write(folder / "study", toml, units="unit,owner / G1,North"), folder / "acting.py"


def assert_same(first, second):
    tables = [gridclear.open_results(folder).measures.drop(columns="seconds") for folder in (first, second)]
    pd.testing.assert_frame_equal(*tables, check_exact=True)
    assert set(tables[0].status) == {"finished"}
    for member in tables[0].folder:
        one, other = gridclear.open_results(first / member), gridclear.open_results(second / member)
        assert one.tables == other.tables and "settlement" in one.tables
        for name in one.tables:
            pd.testing.assert_frame_equal(one[name], other[name], check_exact=True)


def test_members_equal_plain_runs(inputs, tmp_path):
    table = gridclear.sweep(inputs[0], CAPS, tmp_path / "out", NOISE, seeds=[1, 2], serial=True)
    assert table[["market.price_cap", "seed"]].to_numpy().tolist() == [[45, 1], [45, 2], [500, 1], [500, 2]]
    assert table.production_cost.nunique() == 4
    alone = gridclear.run(inputs[0], overrides=NOISE | {"market.price_cap": 45, "seed": 2})
    member = gridclear.open_results(tmp_path / "out" / table.folder[1])
    assert member.manifest["settings"] == alone.manifest["settings"]
    for name in alone.tables:
        pd.testing.assert_frame_equal(member[name], alone[name], check_exact=True)


def test_only_unchanged_members_are_skipped(inputs, tmp_path):
    (scenario, plugin), out = inputs, tmp_path / "out"

    def skipped(seeds=1, overrides=None, **options):
        table = gridclear.sweep(
            scenario, CAPS, out, overrides, seeds=seeds, serial=True, plugins=[plugin], **options
        )
        assert set(table.status) == {"finished"}
        return table.attrs["skipped"]

    assert skipped() == 0
    written = {path: path.stat().st_mtime_ns for path in out.glob("members/*/prices/*")}
    assert (skipped(), skipped(seeds=2), skipped(overrides=NOISE), skipped(seeds=2)) == (2, 2, 0, 4)
    assert written and written == {path: path.stat().st_mtime_ns for path in written}
    moved = shutil.move(plugin.parent, tmp_path / "moved")
    scenario, plugin = moved / "study", moved / "acting.py"
    assert skipped() == 2
    for path, more in ((moved / "demand.csv", "13,90\n"), (plugin, "\nEDITED = 1\n")):
        path.write_text(path.read_text() + more)
        assert (skipped(), skipped()) == (0, 2)
    assert skipped(overwrite=True) == 0 and len(list(out.glob("members/*"))) == 2


def test_frames_can_be_varied(inputs):
    frames = [pd.DataFrame({"period": [1], "total": [mw]}) for mw in (60, 120)]
    table = gridclear.sweep(inputs[0], {"data.demand": frames}, serial=True)
    assert table["data.demand"].tolist() == ["DataFrame 1", "DataFrame 2"]
    assert table.production_cost.tolist() == pytest.approx([50, 100])


def test_a_slip_runs_nothing_and_a_refused_combination_fails_alone(command, tmp_path):
    for slip in (["--vary", "market.price_cap=500,-5"], ["--vary", "market.cap=1,2"], ["--seeds", "3-1"], []):
        assert command("sweep", "three-bus", "--serial", *slip)[0] == 2
    assert not list(tmp_path.iterdir())
    varied = "--vary", "market.price_cap=5,500", "--vary", "market.price_floor=0,8"
    status, said = command("sweep", "three-bus", "--serial", *varied)
    assert status == 1 and "3 finished, 1 failed" in said and "price_floor is not below" in said
    assert "Skipped 3" in command("sweep", "three-bus", "--serial", *varied)[1]


def test_without_dask(command, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    status, said = command("sweep", "three-bus", "--seeds", 2)
    assert status == 2 and "gridclear[dask]" in said and "--serial" in said
    assert command("sweep", "three-bus", "--seeds", 2, "--serial")[0] == 0


def test_an_address_without_a_scheduler_is_bad_input(command, tmp_path, monkeypatch):
    monkeypatch.setattr("gridclear.studies.sweep.cluster.CONNECT_SECONDS", 0.2)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        status, said = command("sweep", "three-bus", "--seeds", 2, "--scheduler", address)
    assert status == 2 and "no Dask scheduler answers" in said and not list(tmp_path.iterdir())


def test_local_cluster_from_an_unguarded_script_with_a_running_loop(inputs, tmp_path):
    """A notebook has such a loop, and defines its plug-ins in `__main__`."""
    (tmp_path / "script.py").write_text(f"""
import asyncio, psutil, gridclear
from gridclear.plugin import hookimpl
class Observer:
    @hookimpl
    def gridclear_run_finished(self, folder):
        (folder / "seen.txt").write_text("yes")
listening = set()
def look(done, total):
    listening.update(c.laddr.ip for c in psutil.Process().net_connections() if c.status == "LISTEN")
async def cell():
    gridclear.sweep({str(inputs[0])!r}, {{{ACT!r}: ["die", "raise", "a", "b"]}}, "out", {ACTING},
        plugins=[{str(inputs[1])!r}, Observer()], workers=2, progress=look)
asyncio.run(cell())
print(listening, psutil.Process().children())
""")
    ran = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True, timeout=200
    )
    assert ran.stdout == "{'127.0.0.1'} []\n", ran.stderr
    table = gridclear.open_results(tmp_path / "out").measures
    assert table.status.tolist() == ["failed", "failed", "finished", "finished"]
    assert "status 7" in table.error[0] and "as asked (acting.py" in table.error[1]
    assert (tmp_path / "out" / table.folder[3] / "seen.txt").exists()


@posix
def test_ctrl_c_loses_only_the_running_member(inputs, tmp_path, command):
    (signs := tmp_path / "signs").mkdir()
    asked = ["sweep", inputs[0], "--plugin", inputs[1], "--set", "strategies.North.name=acting"]
    asked += ["--vary", f"{ACT}=a,b,hang", "--out", tmp_path / "out"]
    with subprocess.Popen(
        [sys.executable, "-m", "gridclear", *asked, "--workers", "1"],
        env=os.environ | {"SWEEP_TEST_SIGNS": str(signs)},
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            child = int(until(lambda: list(signs.iterdir()))[0].name.split("-")[1])
            assert "another run is writing" in command(*asked, "--serial")[1]
            process.send_signal(signal.SIGINT)
            assert b"Finished members are kept" in process.communicate(timeout=60)[1]
        finally:
            process.kill()
    assert process.returncode == 1 and has_ended(child)
    assert pd.read_csv("out/measures.csv").status.tolist() == ["finished", "finished", "pending"]
    status, said = command(*asked, "--serial")
    assert status == 0 and "Skipped 2" in said


@pytest.fixture
def cluster(tmp_path):
    (signs := tmp_path / "signs").mkdir()
    with running_cluster(tmp_path, {"SWEEP_TEST_SIGNS": str(signs)}) as started:
        yield started


@posix
def test_real_scheduler_equals_serial_also_when_a_worker_is_killed(inputs, cluster, tmp_path, monkeypatch):
    from gridclear.studies.sweep import cluster as callers_side

    (scenario, plugin), (address, _, workers) = inputs, cluster
    options = {"overrides": NOISE | ACTING, "seeds": 2, "plugins": [plugin], "ac_checks": 2}
    grids = {"calm": {ACT: ["a"], **CAPS}, "killed": {ACT: ["a", "hang", "b"]}}
    for name, vary in grids.items():
        gridclear.sweep(scenario, vary, tmp_path / f"{name}-serial", serial=True, **options)

    def hide_inputs(self, run=callers_side.Cluster.__enter__):
        plugin.parent.rename(tmp_path / "hidden")  # once they are read, and before any is sent
        return run(self)

    monkeypatch.setattr(callers_side.Cluster, "__enter__", hide_inputs)
    monkeypatch.setattr(callers_side, "BYTES_AT_ONCE", 3000)  # so that files come in pieces
    gridclear.sweep(scenario, grids["calm"], tmp_path / "calm", scheduler=address, **options)
    assert_same(tmp_path / "calm", tmp_path / "calm-serial")
    assert not list(tmp_path.glob("*/dask-scratch-space/*/gridclear-*"))

    (tmp_path / "hidden").rename(plugin.parent)
    with ThreadPoolExecutor(1) as thread:
        sweeping = thread.submit(
            gridclear.sweep, scenario, grids["killed"], tmp_path / "killed", scheduler=address, **options
        )
        # The member that left this sign is half-way through its periods, on that worker.
        worker, child = map(int, until(lambda: list((tmp_path / "signs").iterdir()))[0].name.split("-"))
        assert not has_ended(child) and not sweeping.done() and not scenario.exists()
        workers[worker].kill()
        sweeping.result(timeout=90)
    until(lambda: has_ended(child))
    assert_same(tmp_path / "killed", tmp_path / "killed-serial")
