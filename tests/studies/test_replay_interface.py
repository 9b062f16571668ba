"""Replays of stored runs, the hook for controls, the command, and bad input."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import gridclear
from gridclear.plugin import Control, Correction, hookimpl
from support import new_england as ne
from support.new_england import series
from support.small_grids import pair, play


@pytest.mark.parametrize("rule", ["lp", "ac", "eopt"])
def test_stored_period_starts_from_what_was_metered(rule):
    tap = {"branch": "19-20", "vm": 1.0, "dead_band": 0.004}
    settings = {
        "market.rule": rule,
        "physics.model": "equilibrium",
        "time.periods": 3,
        "forecast.error": 0.01,
    }
    settings |= {"physics.load": {"alpha": 1, "beta": 2, "recovery_seconds": 20}, "physics.taps": [tap]}
    settings["events"] = [{"at": 300, "trip": "3-4"}, {"at": 620, "trip": "G5"}]
    run = gridclear.run(ne.CASE, overrides=ne.settings(settings))
    results = gridclear.replay(run, overrides={"replay.seconds": 5}, at=2)
    time = run.periods.time[1]
    assert series(results, "mw").loc[5].to_numpy() == approx(
        run.dispatch.query("time == @time").metered_mw, abs=1e-4
    )
    assert series(results, "vm").loc[5].to_numpy() == approx(
        run.voltages.metered_vm[run.voltages.time == time], abs=1e-7
    )
    later = gridclear.replay(run, overrides={"replay.seconds": 30}, at="00:10")
    assert later.incidents[["seconds", "element"]].to_numpy().tolist()[0] == [20, "G5"]


def test_stored_ideal_period_starts_balanced():
    run = gridclear.run(ne.CASE)
    results = gridclear.replay(run, overrides={"replay.seconds": 2, "data.machines": str(ne.MACHINES)})
    found = ne.state(results, 0)
    assert found["frequency_pu"] == approx(1) and found["loss_mw"] > 30
    assert (found["p_mw"] - run.dispatch.mw).sum() == approx(found["loss_mw"][0], abs=1e-4)
    with pytest.raises(gridclear.InputError, match="would change the stored run"):
        gridclear.replay(run, overrides={"time.periods": 2})
    with pytest.raises(gridclear.InputError, match="hold no market period"):
        gridclear.replay(results)


def test_control_comes_through_a_hook(tmp_path):
    class Nudge(Control):
        name = "nudge"

        def correct(self, situation):
            return Correction(situation.conditions.pgs + np.array([0.6, 0]), situation.conditions.vref)

    class Plugin:
        @hookimpl
        def gridclear_controls(self):
            return [Nudge]

    overrides = {"replay.control": "nudge", "replay.correct_at": 5}
    hz = series(play(pair(), tmp_path, overrides=overrides, plugins=[Plugin()]), "frequency_hz")
    assert hz.loc[[4, 5], "1"].tolist() == approx([60, 60 * (1 + 0.6 / 120)])


def test_command_writes_tables_and_panels_and_overwrites_only_if_asked(command, tmp_path):
    arguments = "replay", ne.CASE, "--trip", "g1", "--set", "replay.seconds=5", "--out", "out"
    status, printed = command(*arguments)
    assert status == 0 and "Nadir" in printed
    assert list(pd.read_parquet(tmp_path / "out/trajectory")) == ["seconds", "quantity", "element", "value"]
    page = (tmp_path / "out/report.html").read_text("utf-8")
    assert all(f'id="{name}"' in page for name in ("voltage", "frequency", "response-mw"))
    assert command(*arguments)[0] == 2 and command(*arguments, "--overwrite", "--no-report")[0] == 0
    for wrong, cause in ((("--trip", "21-23"), "no unit, branch"), (("--at", "5"), "stored run")):
        status, printed = command("replay", ne.CASE, *wrong, "--out", "other")
        assert status == 2 and cause in printed and not (tmp_path / "other").exists()


@pytest.mark.parametrize(
    ("toml", "machines", "cause"),
    [
        ("", "unit,h / G3,1", "line 2: there is no unit 'G3'"),
        ("", "unit,h / G1,1 / g1,2", "already on line 2"),
        ("", "unit,bus / G1,2", "G1 is at bus 1"),
        ("", "unit,r / G1,0", "r is 0"),
        ("", "unit,pmin / G1,50", "pmin is above pmax"),
        ("", "unit,xdd / G1,1", "Did you mean 'xd'"),
        ("physics.taps = [{branch = 'G1'}]", "unit / G1", "not a branch"),
        ("physics.taps = [{branch = '1-2', min_ratio = 1.05}]", "unit / G1", "the case's ratio"),
        ("physics.load.alpha_s = 1", "unit / G1", "recovery_seconds"),
        ("replay.load_shedding = [{hz = 61, share = 0.1}]", "unit / G1", "not below nominal"),
        ("replay = {correct_at = 1, control = 'opt'}", "unit / G1", "Did you mean 'eopt'"),
        ("controls.eopt = {min_vref = 1.2, max_vref = 1.1}", "unit / G1", "min_vref is above"),
    ],
)
def test_bad_input(tmp_path, toml, machines, cause):
    (problem,) = gridclear.check(pair().write(tmp_path, toml, machines=machines))
    assert cause in str(problem)
