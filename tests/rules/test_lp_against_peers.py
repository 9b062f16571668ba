"""Real networks against PYPOWER. The larger ones are in benchmarks/dc_agreement.py."""

import pytest
from pypower.api import ppoption, rundcopf
from pytest import approx

import gridclear
from gridclear_harness.rolling_day import DAY, Workload, pypower_case
from support.markets import MATPOWER, PGLIB

NAMES = [
    "3_lmbd",
    "5_pjm",
    "24_ieee_rts",
    "30_as",
    "39_epri",
    "73_ieee_rts",
    "89_pegase",
    "118_ieee",
    "300_ieee",
]
CASES = [
    MATPOWER / "data/case30.m",
    MATPOWER / "data/case118.m",
    *(PGLIB / f"pglib_opf_case{n}.m" for n in NAMES),
]


@pytest.mark.parametrize("path", CASES, ids=lambda path: path.stem)
def test_cost_and_prices(path):
    theirs = rundcopf(pypower_case(path), ppoption(VERBOSE=0, OUT_ALL=0))
    ours = gridclear.run(path)
    assert theirs["success"]
    assert ours.periods.cost[0] == approx(theirs["f"], rel=1e-6)
    assert ours.prices.lmp.tolist() == approx(theirs["bus"][:, 13], abs=0.01)
    assert ours.flows.shadow_price.tolist() == approx(theirs["branch"][:, 17:19].sum(axis=1), abs=0.01)


@pytest.mark.parametrize(
    ("name", "mean_cost"),
    [("case118_ieee", 82_162.17), ("case1354_pegase", 1_047_076.83), ("case2869_pegase", 2_046_708.19)],
)
def test_the_rolling_day(tmp_path, name, mean_cost):
    results = gridclear.run(Workload.of(name).write_scenario(tmp_path, DAY))
    assert results.periods.cost.mean() == approx(mean_cost, rel=1e-4)
    assert results.violations.empty
