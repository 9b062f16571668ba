"""Prices from a solved state alone, against the solver that made the state."""

import numpy as np
import pytest
from pypower.api import ppoption, runopf, runpf
from pytest import approx

import gridclear
from gridclear_harness.rolling_day import pypower_case
from support.markets import MATPOWER, PGLIB, Market, bus, gen, line

QUIET = {"VERBOSE": 0, "OUT_ALL": 0}


def saved(case, path):
    """Without the columns that hold the solver's multipliers."""
    text = f"function mpc = solved\nmpc.version = '2';\nmpc.baseMVA = {case['baseMVA']};\n"
    for name, width in (("bus", 13), ("gen", 10), ("branch", 13), ("gencost", None)):
        rows = "".join(" ".join(f"{value:.10g}" for value in row) + ";\n" for row in case[name][:, :width])
        text += f"mpc.{name} = [\n{rows}];\n"
    path.write_text(text)
    return path


@pytest.mark.parametrize(
    "path",
    [MATPOWER / "data/case30.m", MATPOWER / "data/case30pwl.m", PGLIB / "pglib_opf_case118_ieee.m"],
    ids=lambda path: path.stem,
)
def test_against_the_ac_rule(tmp_path, path):
    run, case = gridclear.run(path, overrides={"market.rule": "ac"}), pypower_case(path)
    case["bus"][:, 7:9], case["gen"][:, 1:3] = run.voltages[["vm", "va"]], run.dispatch[["mw", "mvar"]]
    recovered = gridclear.prices(saved(case, tmp_path / "solved.m"))
    assert recovered.periods.status[0] == "optimal"
    assert recovered.periods.cost[0] == approx(run.periods.cost[0])
    columns = ["lmp", "energy", "loss", "congestion", "voltage", "lmp_q"]
    assert recovered.prices[columns].to_numpy() == approx(run.prices[columns].to_numpy(), abs=1e-4)
    assert recovered.flows.shadow_price.tolist() == approx(run.flows.shadow_price.tolist(), abs=1e-3)


def test_against_pypowers_multipliers(tmp_path):
    case = pypower_case(MATPOWER / "data/case118.m")
    case["branch"][:, 5] = 9900  # PYPOWER needs a rating
    solved = runopf(case, ppoption(PDIPM_COMPTOL=1e-9, PDIPM_COSTTOL=1e-9, **QUIET))
    recovered = gridclear.prices(saved(solved, tmp_path / "solved.m"))
    assert recovered.prices[["lmp", "lmp_q"]].to_numpy() == approx(solved["bus"][:, 13:15], abs=1e-4)
    assert recovered.voltages.shadow_price.tolist() == approx(
        solved["bus"][:, 15] - solved["bus"][:, 16], abs=0.05
    )
    assert recovered.periods.iloc[0][["status", "prices_unique"]].tolist() == ["optimal", True]


@pytest.mark.parametrize("name", ["lmp5", "lmp14"])
@pytest.mark.parametrize("split", ["held", "free"])
def test_the_papers_states(name, split):
    recovered, run = (
        gridclear.prices(name, split=split),
        gridclear.run(name, overrides={"rules.ac.split": split}),
    )
    columns = ["lmp", "loss", "congestion", "voltage", "lmp_q", "loss_q"]
    assert recovered.manifest["settings"]["flow_limit"] == "mw"
    assert recovered.prices[columns].to_numpy() == approx(run.prices[columns].to_numpy(), abs=1e-4)


def test_a_mere_power_flow_is_called_no_optimum(tmp_path, command):
    solved = runpf(pypower_case(MATPOWER / "data/case9.m"), ppoption(**QUIET))[0]
    status, text = command("prices", saved(solved, tmp_path / "flow.m"), "--out", "out")
    assert (
        status == 0 and "NOT an optimum" in text and "Cost would fall" in text and "no power flow" not in text
    )
    assert gridclear.open_results(tmp_path / "out").periods.residual[0] > 0.1


def test_prices_that_are_not_unique_are_called_so(tmp_path):
    full, idle = gen(1, 10, 50), gen(1, 30)
    full[0][1] = 50
    results = gridclear.prices(
        Market([bus(1, 50, kind=3), bus(2)], [full, idle], [line(1, 2)]).write(tmp_path)
    )
    row = results.periods.iloc[0]
    assert (row.status, row.prices_unique, row.unknowns - row.fit_rank) == ("optimal", False, 1)
    assert np.allclose(results.prices.lmp, 10) and "NOT unique at 2 buses" in results.summary()
