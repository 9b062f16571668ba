"""flow, sensitivities and charges, as a user calls them."""

import json

import numpy as np
import pandas as pd
import pytest
from pypower.api import ppoption, runpf
from pytest import approx

import gridclear
from gridclear_harness.rolling_day import pypower_case
from support.markets import MATPOWER, Market, bus, event, gen, line, triangle
from support.paths import DATA

PAPER = json.loads((DATA / "flow_sensitivity.json").read_text())


def test_flow_writes_pypowers_solution(tmp_path, command):
    path = MATPOWER / "data/case300.m"
    assert command("flow", path, "--out", "out")[0] == 0
    theirs, ours = (
        runpf(pypower_case(path), ppoption(VERBOSE=0, OUT_ALL=0))[0],
        gridclear.open_results(tmp_path / "out"),
    )
    assert ours.tables == ["periods", "dispatch", "flows", "voltages"]
    assert ours.voltages[["vm", "va"]].to_numpy() == approx(theirs["bus"][:, 7:9], abs=1e-6)
    assert ours.flows[["mw", "mvar", "to_mw", "to_mvar"]].to_numpy() == approx(
        theirs["branch"][:, 13:17], abs=1e-4
    )
    assert ours.dispatch.mw.sum() == approx(ours.periods.demand_mw[0] + ours.periods.loss_mw[0])
    assert command("flow", path, "--out", "out")[0] == 2


def test_a_flow_without_a_solution_names_the_bus_and_writes_nothing(tmp_path, command):
    status, text = command(
        "flow", Market([bus(1, kind=3), bus(7, 900)], [gen(1, 1)], [line(1, 7)]).write(tmp_path), "--out", "o"
    )
    assert (status, "bus 7" in text, (tmp_path / "o").exists()) == (1, True, False)


@pytest.mark.parametrize(
    ("method", "key"),
    [
        ("current", "table_4_current"),
        ("constant-voltage", "table_5_analytic"),
        ("perturbation", "table_6_repeated_power_flow"),
    ],
)
def test_the_papers_tables_come_out_of_the_command(tmp_path, command, method, key):
    assert command("sensitivities", "sens5", "--method", method, "--out", "s.csv")[0] == 0
    table, paper = pd.read_csv(tmp_path / "s.csv", index_col="branch"), PAPER[key]
    assert (list(table.index), list(table.columns)) == ([1, 2, 3, 4, 5, 6], list("12345"))
    assert -table.to_numpy() == approx(
        np.array(paper.get("printed_corrected", paper["printed"])), abs=paper["tolerance"]
    )
    assert command("sensitivities", "sens5", "--out", "s.csv")[0] == 2


@pytest.mark.parametrize(
    ("slack", "expected"), [(None, [0, -1, -2]), (3, [2, 1, 0]), ("generators", [0.5, -0.5, -1.5])]
)
def test_dc_factors_for_any_slack(tmp_path, slack, expected):
    table = gridclear.sensitivities(triangle().write(tmp_path), method="dc", slack=slack, branches=["3-1"])
    assert (3 * table[[1, 2, 3]].iloc[0]).tolist() == approx(expected)


def test_outage_factors_and_islanding(tmp_path):
    market = triangle()
    market.buses.append(bus(4, 10))
    market.lines.append(line(3, 4))
    table = gridclear.sensitivities(market.write(tmp_path), method="dc", quantity="outage")
    assert table[2].tolist() == approx([1, -1, 1, 0])
    assert table[4].isna().all() and "3-4" in table.attrs["notes"][0]


def test_loss_factors_are_the_change_in_loss(tmp_path):
    folder = gridclear.new("sens5", tmp_path).parent
    text, losses = (folder / "sens5.m").read_text(), []
    for load in ("699", "701"):
        (folder / "other.m").write_text(text.replace("\t700\t", f"\t{load}\t"))
        losses.append(gridclear.flow(folder / "other.m").periods.loss_mw[0])
    table = gridclear.sensitivities("sens5", quantity="loss")
    assert table.loss_factor[:2].tolist() == approx([0, (losses[0] - losses[1]) / 2], abs=1e-6)


@pytest.mark.parametrize(
    "arguments",
    [["--method", "ful"], ["--slack", "9"], ["--method", "dc", "--quantity", "mvar"], ["--branch", "1-5"]],
)
def test_bad_sensitivity_options(command, arguments):
    assert command("sensitivities", "sens5", "--out", "s.csv", *arguments)[0] == 2


@pytest.mark.parametrize("method", ["dc", "full"])
@pytest.mark.parametrize(("use", "counter_flow"), [("absolute", 200), ("positive", 0), ("net", -200)])
def test_charges_on_one_line(tmp_path, method, use, counter_flow):
    # Seen from the slack, bus 2's 100 MW load uses half of the 200 MW line, and G2's 40 MW flow against it.
    unit = gen(2, 1)
    unit[0][1] = 40
    market = Market([bus(1, 25, kind=3), bus(2, 100, kind=2)], [gen(1, 1), unit], [line(1, 2, 200)])
    (tmp_path / "costs.csv").write_text("branch,cost\n2-1,4000\n")
    table = gridclear.charges(
        market.write(tmp_path),
        tmp_path / "costs.csv",
        use=use,
        generator_share=0.25,
        method=method,
        compare=[2],
    )
    assert table.participant.tolist() == ["G1", "G2", "demand:1", "demand:2"]
    assert table.usage.tolist() == approx([0, counter_flow, 0, 1500])
    rest = 1000 - counter_flow
    assert table.postage_stamp.tolist() == approx([rest * 85 / 125, rest * 40 / 125, 300, 1200])
    assert table.charge_slack_2[0] == approx(425 + 575 * 85 / 125)
    assert (table.charge.sum(), table.charge_slack_2.sum()) == approx((4000, 4000))


def test_charges_over_a_run_follow_its_dispatch_and_outages(tmp_path, command):
    market = Market([bus(1, kind=3), bus(2, 1)], [gen(1, 1, 100)], [line(1, 2, 200), line(1, 2, 200)])
    scenario = market.write(tmp_path, event(300, 'trip = "1-2#2"'), demand="period,2 / 1,80 / 2,130")
    gridclear.run(scenario, tmp_path / "out", report=False)
    (tmp_path / "costs.csv").write_text("branch,cost\n1,1000\n2,3000\n")
    assert (
        command("charges", "out", "--costs", "costs.csv", "--generator-share", "0", "--out", "c.csv")[0] == 0
    )
    load = pd.read_csv(tmp_path / "c.csv").iloc[1]
    assert (load.mw, load.usage, load.charge) == approx((-90, (1000 * 140 + 3000 * 40) / 2 / 200, 4000))


def test_a_name_is_no_formula(tmp_path):
    tables = {"units": "unit,bus / =1+1,3", "offers": "unit,mw,price / =1+1,5,1"}
    (tmp_path / "costs.csv").write_text("branch,cost\n1,1\n")
    gridclear.charges(triangle().run(tmp_path, **tables), tmp_path / "costs.csv", tmp_path / "c.csv")
    assert "\n'=1+1," in (tmp_path / "c.csv").read_text()
