"""Where each format says that buses are."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import gridclear
from gridclear.formats.networks.objects.from_pandapower import _coordinates
from gridclear.formats.networks.reader import read_network
from gridclear_harness.network_files import raw_text, substation
from support.markets import triangle

NOWHERE = [np.nan, np.nan]


def case_with(tmp_path, field):
    (tmp_path / "grid.m").write_text(triangle().text() + field)
    return read_network(tmp_path / "grid.m")


@pytest.mark.parametrize(
    ("field", "expected"),
    [
        ("mpc.bus_coords = [0 0; 4 0; 2 -3];", [[0, 0], [4, 0], [2, -3]]),
        ("mpc.bus_geo = [3 2 -3; 1 0 0];", [[0, 0], NOWHERE, [2, -3]]),
        ("mpc.bus_coords = [0 0; Inf 0; 2 -3];", [[0, 0], NOWHERE, [2, -3]]),
        ("mpc.bus_coords = [1 1; 1 1; 1 1];", None),
    ],
)
def test_matpower(tmp_path, field, expected):
    case = case_with(tmp_path, field)
    assert_array_equal(case.coordinates, expected)
    assert not case.notes


@pytest.mark.parametrize("value", ["[0 0; 4 0]", "[7 0 0]", "'north'", "[]"])
def test_a_field_of_another_shape_is_named(tmp_path, value):
    case = case_with(tmp_path, f"mpc.bus_coords = {value};")
    assert case.coordinates is None and "mpc.bus_coords is not used" in case.notes[0]


def test_psse_substations(tmp_path):
    stations = [
        *("1,'A',37.5,127.0,0.1", "1,'N1',1,1,1.0,0.0", "2,'N2',2,1,1.0,0.0", "0", "1,2,'1','S',2", "0", "0"),
        *("2,'B',35.1,129.0,0.1", "1,'N1',3,1,1.0,0.0", "0", "0", "0"),
        "0 / END OF SUBSTATION DATA",
    ]
    lines = raw_text(35, substation(35)).splitlines()[:-1]
    (tmp_path / "grid.raw").write_text("\n".join([*lines, *stations, "Q"]))
    found = read_network(tmp_path / "grid.raw").coordinates
    assert_array_equal(found[:4], [[127, 37.5], [127, 37.5], [129, 35.1], NOWHERE])


def test_pandapower_of_either_version():
    points = pd.DataFrame({"geo": ['{"coordinates": [1, 2], "type": "Point"}', None]}, index=[5, 7])
    table = pd.DataFrame({"x": [1.0], "y": [2.0]}, index=[5])
    for net in {"bus": points}, {"bus": points[[]], "bus_geodata": table}:
        assert_array_equal(_coordinates(net, np.array([7, 5])), [NOWHERE, [1, 2]])


def test_results_keep_those_of_a_pypsa_network():
    network = pytest.importorskip("pypsa").Network()
    network.add("Bus", list("abcd"), x=[1, 2, 0, 0], y=[3, 4, 0, 0])
    network.add("Line", list("ijk"), bus0=list("abc"), bus1=list("bcd"), x=0.1)
    network.add("Generator", "g", bus="a", p_nom=10, marginal_cost=5)
    results = gridclear.run(network)
    found = read_network(results.folder / "inputs/case.m").coordinates
    assert_array_equal(found, [[1, 3], [2, 4], NOWHERE, NOWHERE])


@pytest.mark.parametrize(
    ("row", "cause"), [("9,0,0", "no such bus"), ("1,5,5", "twice"), ("2,east,0", "east")]
)
def test_a_bad_row_of_the_table_is_refused(tmp_path, row, cause):
    (problem,) = gridclear.check(triangle().write(tmp_path, coordinates=f"bus,x,y / 1,0,0 / {row}"))
    assert (Path(problem.file).name, problem.line) == ("coordinates.csv", 3) and cause in problem.cause
