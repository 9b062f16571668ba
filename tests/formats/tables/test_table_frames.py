"""DataFrames in place of files."""

import pandas as pd
import pytest

import gridclear
from support.markets import triangle


def test_a_frame_is_kept_without_loss_and_its_run_is_rebuilt(tmp_path):
    times = pd.date_range(
        "2026-04-05 02:55", periods=2, freq="5min", tz="Pacific/Auckland", ambiguous=True, name="snapshot"
    )
    demand = pd.DataFrame({3: [100 / 3, 0.1 + 0.2]}, times)
    overrides = {"data.demand": demand, "data": {"units": pd.Series({"G1": 500}, name="max_mw")}}
    scenario, untouched = triangle().write(tmp_path), demand.copy()
    first, again = (gridclear.run(scenario, tmp_path / out, overrides) for out in "ab")
    assert first.periods.time.tolist() == times.tolist() and demand.equals(untouched)
    assert first.periods.demand_mw.tolist() == demand[3].tolist()
    assert pd.read_parquet(first.folder / "inputs/demand.parquet")["3"].tolist() == demand[3].tolist()
    assert all(first.manifest[key] == again.manifest[key] for key in ("inputs", "settings"))
    other = gridclear.run(scenario, overrides=overrides | {"data.demand": demand + 1e-12})
    assert other.manifest["inputs"] != first.manifest["inputs"]
    assert "0.3 MW" in str(gridclear.explain(tmp_path / "a", 3, 2))


def test_a_frame_in_a_replay(tmp_path):
    folder = gridclear.new("ne39", tmp_path / "ne39").parent
    machines = pd.read_csv(folder / "machines.csv")
    plain, given, stiffer = (
        gridclear.replay(folder, overrides={"replay.seconds": 2, "events": [], **more}, trip="G1").transient
        for more in ({}, {"data.machines": machines}, {"data.machines": machines.assign(h=2 * machines.h)})
    )
    assert given.equals(plain) and not stiffer.equals(plain)


@pytest.mark.parametrize(
    ("frame", "said"),
    [
        (pd.DataFrame({"period": [1, 2], "total": [1, None]}), "demand (given in Python), line 2: the cell"),
        (pd.DataFrame([[1, 2, 3]], columns=["period", "total", "Total"]), "twice"),
        (pd.DataFrame({"period": [1], "total": [[1, 2]]}), "not a finite number"),
        (pd.DataFrame({"period": [1], "total": [float("inf")]}), "not a finite number"),
        (pd.Series([1.0], pd.to_datetime(["2026-01-01"])), "no name"),
        (
            pd.DataFrame({"total": [1, 2]}, pd.to_datetime(["2026-01-01", None])),
            "line 2: the cell for the time",
        ),
        (pd.DataFrame(), "no rows"),
    ],
)
def test_a_wrong_frame(frame, said):
    assert said in str(gridclear.check("three-bus", {"data.demand": frame})[0])


def test_a_frame_of_costs(tmp_path):
    costs = pd.DataFrame({"cost": [100.0, 50]}, ["1-2", "4-5"])
    costs.to_csv(tmp_path / "costs.csv", index_label="branch")
    assert gridclear.charges("sens5", costs).equals(gridclear.charges("sens5", tmp_path / "costs.csv"))
