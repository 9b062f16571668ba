from dataclasses import replace

import numpy as np
import pytest
from matpowercaseframes import CaseFrames

from gridclear.formats.networks.matpower_writer import write_matpower
from gridclear.formats.networks.reader import read_network
from gridclear_harness.network_files import assert_same_network
from support.markets import MATPOWER, PGLIB


@pytest.mark.parametrize(
    "path",
    [
        MATPOWER / "data/case_RTS_GMLC.m",
        MATPOWER / "data/case30Q.m",
        MATPOWER / "lib/t/t_case9_dcline.m",
        MATPOWER / "lib/t/t_case9_opfv2.m",
        PGLIB / "pglib_opf_case300_ieee.m",
    ],
    ids=lambda path: path.stem,
)
def test_a_written_case_reads_back_the_same(tmp_path, path):
    case = read_network(path)
    costs = [cost.curve for cost in case.unit_costs + case.reactive_costs]
    link_costs = [cost.curve for cost in case.link_costs]
    write_matpower(tmp_path / "2 a.m", case.network, unit_costs=costs, link_costs=link_costs)
    again = read_network(tmp_path / "2 a.m")
    assert_same_network(again.network, case.network)
    assert [cost.curve for cost in again.unit_costs + again.reactive_costs] == costs
    assert [cost.curve for cost in again.link_costs] == link_costs


def test_another_reader_finds_the_solution_in_its_columns(tmp_path):
    network = read_network(MATPOWER / "data/case9.m").network
    prices, limits = np.arange(36.0).reshape(9, 4), np.arange(12.0).reshape(3, 4)
    write_matpower(tmp_path / "solved.m", network, solution={"bus": prices, "gen": limits})
    frames = CaseFrames(str(tmp_path / "solved.m"))
    assert np.array_equal(frames.bus.LAM_P, prices[:, 0])
    assert np.array_equal(frames.gen.MU_PMIN, limits[:, 1])


def test_names_stay_text(tmp_path):
    network = read_network(MATPOWER / "data/case9.m").network
    names = ("a'}; disp(1); %", "two\nlines ...", '서울 "#1"')
    network = replace(network, units=replace(network.units, name=names))
    write_matpower(tmp_path / "named.m", network, notes=["it's approximate"])
    case = read_network(tmp_path / "named.m")
    assert case.network.units.name == (names[0], "two lines ...", names[2])
    assert case.notes == ["it's approximate"]
