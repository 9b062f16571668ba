"""Replays of the RAW and DYR files that come with ANDES, against the values that ANDES 2.0 gave for them.

Only its files are read: pip install --no-deps andes==2.0.0
"""

from importlib.util import find_spec
from pathlib import Path

import pandas as pd
import pytest
from pytest import approx

import gridclear
from support.new_england import series

if (ANDES := find_spec("andes")) is None:
    pytest.skip("the andes package is not installed", allow_module_level=True)
CASES = Path(ANDES.origin).parent / "cases"


def replay(raw, dyr, trip, seconds, **more):
    overrides = {"data.machines": CASES / dyr, "physics.load.alpha": 2, "physics.load.beta": 2}
    overrides |= {"replay.transient": "time-domain", "replay.seconds": seconds} | more
    return gridclear.replay(CASES / raw, overrides=overrides, trip=trip)


def nadir(results):
    return results.manifest["summary"]["nadir_hz"]["value"]


def test_kundur_has_its_nadir_and_no_false_overshoot():
    results = replay("kundur/kundur.raw", "kundur/kundur_full.dyr", "G1", 31)
    assert nadir(results) == approx(58.485, abs=0.005) and results.transient.frequency_hz.max() <= 60


def test_ieee14_from_both_starts():
    """The file is solved with four units at their Mvar limits, which by default ANDES does not keep."""
    files = "ieee14/ieee14.raw", "ieee14/ieee14.dyr"
    unlimited = pd.DataFrame({"unit": ["G2", "G3", "G4", "G5"], "max_mvar": 999})
    assert nadir(replay(*files, "G1", 6, **{"data.units": unlimited})) == approx(59.089, abs=0.002)
    assert nadir(replay(*files, "G1", 6)) == approx(59.135, abs=0.002)


def test_npcc_has_only_its_own_controls_and_then_loses_synchronism():
    results = replay("npcc/npcc.raw", "npcc/npcc_full.dyr", "G46", 70)
    assert series(results, "frequency_hz").loc[40].item() == approx(59.868, abs=0.002)
    assert series(results, "vm").loc[40, "86"] == approx(0.894, abs=0.002)
    summary = results.manifest["summary"]
    assert [each["kind"] for each in summary["collapses"]] == ["loss_of_synchronism"]
    assert summary["no_equilibrium"] and summary["assumed"] == {"inertia": 0, "response": 0}


@pytest.mark.parametrize(
    "files", [("wecc/wecc.raw", "wecc/wecc_full.dyr"), ("nordic44/N44_BC.raw", "nordic44/N44_BC.dyr")]
)
def test_a_solved_case_stands_still(files):
    nothing = {"at": 0, "load": {"bus": 1 if "wecc" in files[0] else 3000, "mw": 0}}
    results = replay(*files, (), 10, events=[nothing])
    moved = results.swings.groupby(["quantity", "element"]).value.agg(
        lambda values: values.max() - values.min()
    )
    assert moved.max() < 1e-6
