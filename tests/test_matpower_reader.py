import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matpowercaseframes import CaseFrames

import gridclear
from gridclear.formats.matpower import read_matpower
from markets import MATPOWER, PGLIB, triangle

TEXT = triangle().text()


def read(tmp_path, text):
    (tmp_path / "grid.m").write_text(text, encoding="utf-8")
    return read_matpower(tmp_path / "grid.m")


@pytest.mark.parametrize("path", [MATPOWER / "data/case_RTS_GMLC.m", PGLIB / "pglib_opf_case300_ieee.m"])
def test_tables_equal_another_readers(path):
    network, frames = read_matpower(path).network, CaseFrames(str(path))
    assert np.array_equal(network.buses.load_mw, frames.bus.PD)
    assert np.array_equal(network.buses.number[network.branches.to_bus], frames.branch.T_BUS)
    assert np.array_equal(network.branches.reactance, frames.branch.BR_X)
    assert np.array_equal(network.units.max_mw, frames.gen.PMAX)


def test_a_case_that_converts_its_units_afterwards_is_refused():
    [problem] = gridclear.check(MATPOWER / "data/case33bw.m")
    assert problem.file.read_text().split("\n")[problem.line - 1].startswith("[PQ, PV")
    assert "runs no code" in problem.cause


def test_matlab_spellings(tmp_path):
    text = TEXT.replace("3 1 150 0", "3, 1, ... the load\n 1.5D2, 0").replace("mpc", "grid")
    text += "%{\ngrid.baseMVA = 1;\n%}\ngrid.gen_name = {'A; 5% o''k', 'x'; \"B\", 'y'}; % names\nend\n"
    network = read(tmp_path, text).network
    assert (network.base_mva, network.buses.load_mw[2], network.units.name) == (100, 150, ("A; 5% o'k", "B"))


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        ("mpc.gen =", "mpc.bus(:, 3) = 0;\nmpc.gen =", 9, "cannot apply"),
        ("];\nmpc.gen =", "] / 1000;\nmpc.gen =", 4, "cannot apply"),
        ("];\nmpc.gen =", "]';\nmpc.gen =", 4, "cannot apply"),
        ("];\nmpc.gen =", "mpc.gen =", 4, "not closed"),
        ("3 1 150", "3 1 300/2", 7, "not a plain number"),
        ("3 1 150", "3 1 1_50", 7, "not a plain number"),
        ("3 1 150", "3 1 NaN", 7, "not a finite number"),
        ("3 1 150", "3 150", 7, "12 values"),
        ("3 1 150", "2 1 150", 7, "twice"),
        ("\n2 3 0", "\n2 4 0", 16, "not in mpc.bus"),
        ("3 0 30 0", "3 -1 30 0", 20, "marginal cost falls"),
        ("3 0 30 0", "4 1 0 30 0", 20, "cubic"),
        ("mpc.gencost", "mpc.other", 10, "neither offers nor a cost curve"),
        ("mpc.gen =", "mpc.A = [1];\nmpc.gen =", 9, "does not apply"),
    ],
)
def test_faults_are_named_by_line(tmp_path, old, new, line, cause):
    (tmp_path / "grid.m").write_text(TEXT.replace(old, new))
    problem = gridclear.check(tmp_path / "grid.m")[0]
    assert (problem.line, cause in problem.cause) == (line, True)


@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(st.integers(0, len(TEXT)), st.integers(0, 12), st.text("0123456789.-e[]{};,'%\n =InfNa", max_size=6))
def test_any_edit_gives_a_network_or_a_clear_error(tmp_path_factory, at, cut, inserted):
    try:
        network = read(tmp_path_factory.getbasetemp(), TEXT[:at] + inserted + TEXT[at + cut :]).network
    except gridclear.InputError as error:
        assert all(problem.cause and problem.fix for problem in error.problems)
    else:
        assert np.isfinite(network.buses.load_mw).all()
