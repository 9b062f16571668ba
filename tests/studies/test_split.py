"""A run in pieces, beside the same run in one."""

import signal
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from shutil import copytree
from tempfile import TemporaryDirectory

import pandas as pd
import pytest
from pytest import approx

import gridclear
from gridclear.engine.plugins import Plugins
from gridclear.formats.scenario.reader import read_scenario
from gridclear.plugin import hookimpl
from gridclear.results import store
from gridclear.results.folder import stored_manifest, write_manifest
from gridclear.results.joined_totals import JOINS
from gridclear.results.totals import Totals
from gridclear.studies.split import joining
from gridclear.studies.stored.run import StoredRun
from gridclear.studies.sweep.cluster import Cluster
from gridclear.studies.sweep.member_process import _Output
from gridclear_harness import kills
from gridclear_harness.shedding_audit import avoidable_shedding
from support.clusters import has_ended, posix, running_cluster, until
from support.markets import event, gen, loads, one_bus, triangle

HOURLY = "time.dispatch_minutes = 60\n"
# A rule with a checkpoint every two hours. It logs each hour, and hangs once or fails where a sign says.
PLUGIN = """
import os, pathlib, time
from gridclear.results import store
from gridclear.plugin import hookimpl
from gridclear_rules.lp import LinearDispatch

class Acting(LinearDispatch):
    name = "acting"
    def warm_periods(self, network):
        return 2
    def clear(self, auction):
        signs, hour = pathlib.Path(os.environ["SPLIT_TEST_SIGNS"]), auction.time.hour
        with (signs / "cleared").open("a") as log:
            print(hour, file=log)
        if (signs / f"fail-{hour}").exists():
            raise ValueError("as asked")
        if (sign := signs / f"hang-{hour}").exists():
            if sign.read_text() != "each time":
                sign.unlink()
            (signs / f"hung-{hour}-{os.getppid()}-{os.getpid()}").touch()
            time.sleep(100)
        return super().clear(auction)

@hookimpl
def gridclear_rules():
    return [Acting]

store.CHUNK_PERIODS = 2
"""


def one_by_one(cluster, jobs, folder, follow):
    """Pieces run in this process, and their files come back as a worker would send them."""
    for name, job in jobs.items():
        with TemporaryDirectory() as scratch:
            output = _Output("", Path(scratch))
            error, batch = job.resumed(folder / name).run(output.folder), output.batch()
            job.receive([path for path, _ in batch.files], Path(batch.folder), folder / name)
        yield name, error


@pytest.fixture
def in_process(monkeypatch):
    monkeypatch.setattr(Cluster, "run", one_by_one)


def flat(tree, path=""):
    if not isinstance(tree, dict | list):
        return {path: tree}
    items = tree.items() if isinstance(tree, dict) else enumerate(tree)
    return {key: leaf for name, each in items for key, leaf in flat(each, f"{path}.{name}").items()}


def assert_alike(split, whole):
    """But for last digits, which a solver's warm start decides. A power flow stops within 1e-6 MW."""
    error = lambda name: 1e-6 if name.lstrip(".").startswith("ac_") else 1e-8  # noqa: E731
    assert split.tables == whole.tables
    for name in whole.tables:
        stored = pd.read_parquet(split.folder / name)
        assert list(stored) == list(whole[name])
        for column in stored:
            pd.testing.assert_series_equal(stored[column], whole[name][column], rtol=1e-9, atol=error(column))
    assert flat(split.manifest["summary"]) == {
        key: approx(leaf, rel=1e-9, abs=error(key)) if isinstance(leaf, float) else leaf
        for key, leaf in flat(whole.manifest["summary"]).items()
    }
    assert split.manifest["progress"]["periods_done"] == whole.manifest["progress"]["periods_done"]
    assert not (split.folder / "split-pieces").exists()


def test_what_depends_on_time_alone_is_as_in_an_unsplit_run(in_process, tmp_path):
    """Draws, offers, and events and outages from long before a piece; over a seam too, and at one."""
    toml = HOURLY + "time.periods = 23\nforecast.error = 0.05\noutages.forced = true\nchecks.ac = true\n"
    toml += "seed = 1\nschedules.ahead.intervals = 2\n" + event(1800, "load = {bus = 2, mw = 20}")
    toml += event(3600, 'trip = "1-2"') + event(14 * 3600, 'restore = "1-2"')
    tables = {
        "units": "unit,mttf_hours,mttr_hours / G1,9,7",
        "offers": "unit,period,mw,price / G2,1,90,30 / G2,3,140,35",
        "rights": "holder,source,sink,mw / Fund,1,3,50",
        "demand": loads(*(100 + 7 * (n * n % 11) for n in range(23))),
    }
    scenario = triangle().write(tmp_path, toml, **tables)
    whole, seen = gridclear.run(scenario), []
    split = gridclear.run(scenario, split=5, progress=lambda *both: seen.append(both))
    firsts = [piece["first_period"] for piece in split.manifest["split"]["pieces"]]
    assert firsts == [1, 7, 11, 15, 19] and seen == sorted(seen) and seen[-1] == (23, 23)
    outages, warm_ups = whole.forced_outages, whole.periods.time[[first - 3 for first in firsts[1:]]]
    assert any(((outages.start < time) & (time < outages.end)).any() for time in warm_ups)
    assert whole.manifest["summary"]["violations"]["unserved"]["periods"] > 1
    assert_alike(split, whole)
    assert "no difference in status" in split.summary() and split.manifest["notes"] == whole.manifest["notes"]


def test_limits_after_an_outage_are_joined(in_process, tmp_path):
    toml = HOURLY + 'rules.lp.outages = ["1-2"]'
    scenario = triangle().write(tmp_path, toml, demand=loads(100, 60, 110, 120, 60, 100))
    whole = gridclear.run(scenario)
    assert whole.manifest["summary"]["outage_limits"]["real_time"]["largest"][0]["periods"] == 4
    assert_alike(gridclear.run(scenario, split=2), whole)


def test_every_total_has_a_known_way_of_joining():
    """A new one is taken for a sum. If it is none, `joined_totals.JOINS` must have it."""
    sums = "sums interrupted_mwh shed_mwh binding rent paid paid_by_item side_payments services own_columns"
    sums += " uplift curtailed_mwh co2_t studies unpriced switched binding_links constraints"
    saved = Totals(read_scenario("three-bus", None, Plugins())).saved()
    assert {name[1:] for name in saved.keys() - JOINS.keys()} == set(sums.split())


def test_stages_are_cut_where_they_begin_and_settle_as_in_an_unsplit_run(in_process, tmp_path):
    toml = HOURLY + "time.periods = 22\nday_ahead = {hours = 4, lookahead_hours = 2}\n"
    toml += "rules.commitment.gap = 0\n"
    toml += "stages.intraday = {every_minutes = 120, horizon_hours = 4, settles = true}"
    scenario = one_bus(1, gen(1, 20, 100), gen(1, 50, most=80, least=30)).write(
        tmp_path / "in",
        toml,
        units="unit,start_cost / G2,300",
        demand=loads(*[90, 110, 120, 80, 70, 60] * 4),
        demand_forecast=loads(*[95, 105, 125, 85, 75, 65] * 4),
    )
    whole, split = gridclear.run(scenario), gridclear.run(scenario, tmp_path / "out", split=2, warm_up=3)
    assert split.manifest["split"]["pieces"][1] | {"seconds": 0} == {
        "first_period": 13, "periods": 10, "warm_up_periods": 4, "periods_done": 10, "seconds": 0
    }  # fmt: skip
    assert whole.manifest["summary"]["side_payments"]["make_whole"] > 0
    assert_alike(split, whole)
    assert str(gridclear.explain(split, 1, 14)) == str(gridclear.explain(whole, 1, 14))
    assert "2 pieces, with a warm-up of 4 h" in (split.folder / "report.html").read_text()


def test_seams_are_measured_and_readers_start_from_their_later_side(in_process, tmp_path):
    """By hour 4, the first piece has G2 held on and the store dry. An hour's warm-up knows of neither."""
    units = "unit,bus,kind,max_mw,energy_mwh,initial_mwh,final_mwh,min_up_hours,initial_hours,stop_cost"
    scenario = one_bus(1, gen(1, 20, 100), gen(1, 50, most=80, least=30)).write(
        tmp_path,
        HOURLY + "time.periods = 7\nday_ahead.hours = 1\nrules.commitment.gap = 0",
        units=units + " / G2,,,,,,,6,-1,7 / Store,1,storage,10,30,30,0,,,",
        offers="unit,mw,price / Store,10,5",
        demand=loads(170, 90, 90, 90, 125, 90, 90),
        demand_forecast=loads(170, *[90] * 6),
    )
    results = gridclear.run(scenario, split=2, warm_up=1)
    (seam,) = results.manifest["split"]["seams"]
    figures = "period", "units_in_other_status", "switching_cost", "dispatch_mw", "stored_mwh", "price"
    assert [seam[name] for name in figures] == approx([5, 1, 7, 20 + 30 + 10, 20, 0])
    assert "1 unit in another status, $7 of starts and stops that neither paid, 60.00 MW" in results.summary()
    assert (
        "shorter than the cycle of Store (24 h)" in results.summary() and "of G2 (6 h)" in results.summary()
    )

    store_row = results.stats().set_index("unit").loc["Store"]
    assert (store_row.stored_change_mwh, store_row.mwh) == approx((-50, 50))  # the seam's 20 MWh are no gain

    state = StoredRun(results).state(4)
    assert state.storage.stored_mwh == approx([20]) and not state.status.on[1]
    assert results.periods.unserved_mw[4] == approx(15) and not avoidable_shedding(results.folder)
    del results.manifest["split"]  # G2 then seems to have been stopped into the shortage
    write_manifest(results.folder, results.manifest)
    assert list(avoidable_shedding(results.folder).values()) == approx([15])


def test_the_default_warm_up_is_what_the_slowest_unit_needs(in_process, tmp_path):
    """G1 takes five hours to cross its range, and so long to forget where it began."""
    scenario = one_bus(1, gen(1, 20, 150), gen(1, 50)).write(
        tmp_path,
        HOURLY + "time.periods = 17",
        units="unit,ramp_up,ramp_down / G1,0.5,0.5",
        demand=loads(*[0] * 8, *[150] * 9),
    )
    whole, split = gridclear.run(scenario), gridclear.run(scenario, split=2)
    assert split.manifest["split"]["warm_up_hours"] == 5
    assert_alike(split, whole)
    short = gridclear.run(scenario, split=2, warm_up=1)
    assert short.manifest["split"]["seams"][0]["units"]["G1"]["mw"] == approx([30, 150])


def test_learners_and_observers_are_noted(in_process):
    seen = []

    class Observer:
        @hookimpl
        def gridclear_period_ended(self, period):
            seen.append(period.index)

    owners = {"data.units": kills.table("unit,owner\nG1,North\nG2,South"), "time.periods": 36}
    owners["data.demand"] = kills.waves(total=(150, 30, 11))
    owners["strategies"] = {"North": {"name": "learner"}, "South": {"name": "markup"}}
    results = gridclear.run("three-bus", overrides=owners, split=2, plugins=[Observer()])
    assert results.manifest["split"]["seams"][0]["memory"] == ["the strategy 'learner' of North"]
    assert "did not restore the state of the strategy 'learner' of North" in results.summary()
    assert "own copy of the observers" in results.summary() and seen == list(range(36))


def test_bad_input_writes_nothing(command, tmp_path, monkeypatch):
    monkeypatch.setattr("gridclear.studies.sweep.cluster.CONNECT_SECONDS", 0.2)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        for words, expected in {
            "--split 0": "no number of pieces",
            "--split 2": "room for 1 piece. It can be cut only every 24 h",
            "--split 1 --warm-up 0": "no length of a warm-up",
            f"--scheduler {address}": "Add --split",
            f"--split 1 --scheduler {address}": "no Dask scheduler answers",
        }.items():
            status, said = command("run", "north-south", *words.split())
            assert status == 2 and expected in said
    monkeypatch.setitem(sys.modules, "distributed", None)
    status, said = command("run", "north-south", "--split", 1)
    assert status == 2 and "gridclear[dask]" in said and not list(tmp_path.iterdir())


@pytest.fixture
def acting(tmp_path, monkeypatch):
    """A command for 17 hours in two pieces, cut at hour 9, and the folder of signs. Ramps carry state."""
    (signs := tmp_path / "signs").mkdir()
    monkeypatch.setenv("SPLIT_TEST_SIGNS", str(signs))
    monkeypatch.setattr(store, "CHUNK_PERIODS", store.CHUNK_PERIODS)  # to undo what the plug-in sets
    (tmp_path / "acting.py").write_text(PLUGIN)
    scenario = triangle().write(
        tmp_path / "study",
        HOURLY + 'time.periods = 17\nforecast.error = 0.05\nmarket.rule = "acting"',
        units="unit,ramp_up,ramp_down / G1,0.1,0.1",
        demand=loads(*range(20, 190, 10)),
    )
    return ["run", scenario, "--plugin", tmp_path / "acting.py", "--split", 2, "--warm-up", 1], signs


def cleared(signs):
    """The hours that were cleared since the last call."""
    hours = sorted(map(int, (signs / "cleared").read_text().split()))
    (signs / "cleared").unlink()
    return hours


def unbroken(asked, folder):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Cluster, "run", one_by_one)
        return gridclear.run(asked[1], folder, plugins=[asked[3]], split=2, warm_up=1, report=False)


def assert_equal(folder, expected):
    results = gridclear.open_results(folder)
    kills.assert_same_tables(results, expected)
    assert results.manifest["summary"] == expected.manifest["summary"]
    assert results.manifest["split"]["seams"] == expected.manifest["split"]["seams"]
    assert expected.manifest["split"]["seams"][0]["dispatch_mw"] > 0
    assert not (folder / "split-pieces").exists()


def test_a_failed_piece_and_a_broken_joining_resume(in_process, acting, command, tmp_path, monkeypatch):
    (asked, signs), out = acting, tmp_path / "out"
    expected, asked = unbroken(asked, tmp_path / "unbroken"), [*asked, "--out", out, "--no-report"]
    (signs / "fail-5").touch()
    status, said = command(*asked)
    assert status == 1 and "piece 1 of 2 (periods 1 to 9) failed" in said and "as asked" in said
    assert "not joined yet, with 13 periods" in gridclear.open_results(out).summary()
    assert len(gridclear.open_results(out / "split-pieces/2").periods) == 8 and gridclear.report(out)
    for other in (asked[:4], [*asked[:5], 3]):
        status, said = command(*other, "--out", out, "--resume")
        assert status == 2 and "was started with --split 2 --warm-up 1" in said

    damaged = copytree(out, tmp_path / "damaged")
    next(damaged.glob("split-pieces/2/prices/*")).write_text("")
    assert "missing or damaged" in command(*asked, "--out", damaged, "--resume")[1]
    (signs / "fail-5").unlink()
    assert command(*asked[:4], "--no-report", "--out", damaged, "--overwrite")[0] == 0
    assert not (damaged / "split-pieces").exists() and cleared(signs)

    with monkeypatch.context() as patch:
        moves = iter([joining.put_in_place] * 9)
        patch.setattr(joining, "put_in_place", lambda *paths: next(moves, interrupt)(*paths))
        assert "it was interrupted" in command(*asked, "--resume")[1]
    assert cleared(signs) == [4, 5, 6, 7, 8]
    assert command(*asked, "--resume")[0] == command(*asked, "--resume")[0] == 0
    assert not (signs / "cleared").exists()
    assert_equal(out, expected)


def interrupt(*_):
    raise KeyboardInterrupt


def started(asked, out, *more):
    return subprocess.Popen(
        [sys.executable, "-m", "gridclear", *map(str, asked), "--out", out, "--no-report", *more],
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )


def hung(signs, hour, out, piece, stored):
    """The worker and its child, once that hangs and so many of the piece's periods have come back."""

    def hanging():
        pids = ([int(pid) for pid in sign.name.split("-")[2:]] for sign in signs.glob(f"hung-{hour}-*"))
        return [each for each in pids if not has_ended(each[1])]

    place = out / "split-pieces" / piece
    until(lambda: stored_manifest(place).get("progress", {}).get("periods_done") == stored)
    return until(hanging)[0]


@posix
def test_ctrl_c_ends_the_local_cluster_and_keeps_checkpoints(acting, command, tmp_path, monkeypatch):
    (asked, signs), out = acting, tmp_path / "out"
    (signs / "hang-5").touch()
    with started(asked, out) as process:
        try:
            _, child = hung(signs, 5, out, "1", 4)
            process.send_signal(signal.SIGINT)
            said = process.communicate(timeout=60)[1].decode()
        finally:
            process.kill()
    assert process.returncode == 1 and "--resume" in said and "Traceback" not in said and has_ended(child)
    assert "not finished (interrupted)" in gridclear.open_results(out).summary() and cleared(signs)
    monkeypatch.setattr(Cluster, "run", one_by_one)
    assert command(*asked, "--out", out, "--resume", "--no-report")[0] == 0 and min(cleared(signs)) == 4
    assert_equal(out, unbroken(asked, tmp_path / "unbroken"))


@posix
def test_on_a_cluster_the_caller_a_worker_and_the_scheduler_may_be_killed(acting, tmp_path, monkeypatch):
    monkeypatch.setattr("gridclear.studies.sweep.cluster.CONNECT_SECONDS", 3)
    (asked, signs), out = acting, tmp_path / "out"
    for hour in (13, 15):
        (signs / f"hang-{hour}").touch()
    (signs / "hang-16").write_text("each time")  # Dask's own retry may get there before it is cancelled
    with running_cluster(tmp_path, {}) as (address, scheduler, workers):
        with started(asked, out, "--scheduler", address) as process:
            try:
                _, child = hung(signs, 13, out, "2", 3)
                until((out / "split-pieces/1/closing.json").exists)
            finally:
                process.kill()
        until(lambda: has_ended(child))
        cleared(signs)
        options = {"plugins": [asked[3]], "split": 2, "warm_up": 1, "resume": True, "report": False}
        with ThreadPoolExecutor(1) as thread:
            resuming = thread.submit(gridclear.run, asked[1], out, scheduler=address, **options)
            worker, child = hung(signs, 15, out, "2", 5)
            assert cleared(signs) == [12, 13, 14, 15]
            workers[worker].kill()
            _, last_child = hung(signs, 16, out, "2", 7)
            scheduler.kill()
            with pytest.raises(gridclear.RunError, match="the scheduler no longer answers"):
                resuming.result(timeout=60)
        until(lambda: has_ended(child) and has_ended(last_child))
    (signs / "hang-16").unlink()
    monkeypatch.setattr(Cluster, "run", one_by_one)
    assert cleared(signs) and gridclear.run(asked[1], out, **options) and cleared(signs) == [16]
    assert_equal(out, unbroken(asked, tmp_path / "unbroken"))
