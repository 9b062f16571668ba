import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matpowercaseframes import CaseFrames
from scipy.io import savemat

import gridclear
from gridclear.formats.networks.matpower import read_mat, read_matpower
from support.markets import MATPOWER, PGLIB, triangle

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


def test_case33bw_converts_its_units_and_has_the_published_loss():
    loss_mw = gridclear.flow(MATPOWER / "data/case33bw.m").periods.loss_mw[0]
    assert loss_mw == pytest.approx(0.202677, abs=5e-7)


@pytest.mark.parametrize(
    ("code", "loads"),
    [
        ("x = [1 -2 - 3, 4];", [1, -5, 4]),
        ("a = 2; x = [a (3) a^-1^2];", [2, 3, 0.25]),
        ("x = [-2^2, 2^3^2, 8/2/2*3];", [-4, 64, 6]),
        ("x = 1./[1 2 4] + 2.*(0:1+1);", [1, 2.5, 4.25]),
        ("x = [~0 + 1, 1 < 2 & 0 | 1, -(1 == 1)];", [2, 1, -1]),
        ("x = mpc.bus(:, 3); x(x > 100 | 0, 1) = 7; x(end - 1, 1) = 2;", [0, 2, 7]),
        ("x = mpc.bus(:, 3); y = x; y(1, 1) = 9;", [0, 0, 150]),
        ("x = 1; if x > 1\n x = f(end);\n if 1, x = 3; end\n else\n x = 4;\n end", [4, 4, 4]),
        ("x = 3; if nargout == 0\n [a, b] = fileparts(mfilename('fullpath'));\n x = 0;\n end", [3, 3, 3]),
        ("if 1, x = 5; else x = 6; end", [5, 5, 5]),
        ("define_constants; x = [ANGMIN PF MU_PMAX];", [12, 14, 22]),
    ],
)
def test_statements_mean_what_they_do_in_matlab(tmp_path, code, loads):
    assert read(tmp_path, f"{TEXT}{code}\nmpc.bus(:, 3) = x;").network.buses.load_mw.tolist() == loads


@pytest.mark.parametrize(
    "code",
    [
        "disp(1)", "for k = 1:3", "mpc = scale_load(2, mpc);", "mpc.bus(4, 3) = 1;", "mpc.bus(2, :) = [];",
        "mpc.bus(:, PD) = 1;", "mpc.bus(:, 3) = sqrt(-1);", "mpc.bus(:, 3) = 2i;", "mpc.bus(7) = 1;",
        "x = mpc.bus(:, 1:3) * mpc.bus(:, 1:3);", "x = 1:2:5;", "other.bus = [1];",
        "return; mpc.baseMVA = 1;", "if 1, return; end", "mpc.bus(:, 3) += 1;", "if 1",
    ],
)  # fmt: skip
def test_any_other_statement_is_refused_by_line(tmp_path, code):
    with pytest.raises(gridclear.InputError, match=f"line {len(TEXT.splitlines()) + 1}: "):
        read(tmp_path, TEXT + code)


def test_a_power_factor_and_arithmetic_in_cells():
    buses = read_matpower(MATPOWER / "data/case141.m").network.buses
    assert buses.load_mw.sum() / np.hypot(buses.load_mw.sum(), buses.load_mvar.sum()) == pytest.approx(0.85)
    network = read_matpower(MATPOWER / "data/case533mt_hi.m").network
    assert (network.base_mva, network.buses.base_kv[0]) == (50 / 3, 135 / np.sqrt(3))


def test_matlab_spellings(tmp_path):
    text = TEXT.replace("3 1 150 0", "3, 1, ... the load\n 1.5D2, 0").replace("mpc", "grid")
    text += "%{\ngrid.baseMVA = 1;\n%}\ngrid.gen_name = {'A; 5% o''k', 'x'; \"B\", 'y'}; % names\nend\n"
    network = read(tmp_path, text).network
    assert (network.base_mva, network.buses.load_mw[2], network.units.name) == (100, 150, ("A; 5% o'k", "B"))


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        ("mpc.gen =", "mpc.bus(:, 3) = rand(3, 1);\nmpc.gen =", 9, "cannot apply"),
        ("];\nmpc.gen =", "] \\ 1000;\nmpc.gen =", 4, "cannot apply"),
        ("];\nmpc.gen =", "]';\nmpc.gen =", 4, "cannot apply"),
        ("];\nmpc.gen =", "mpc.gen =", 4, "not closed"),
        ("3 1 150", "3 1 load(2)", 7, "'load' is not known"),
        ("3 1 150", "3 1 1_50", 7, "not numbers"),
        ("3 1 150", "3 1 NaN", 7, "not a finite number"),
        ("3 1 150", "3 150", 7, "12 values"),
        ("3 1 150", "2 1 150", 7, "twice"),
        ("\n2 3 0", "\n2 4 0", 16, "not in mpc.bus"),
        ("3 0 30 0", "3 -1 30 0", 20, "marginal cost falls"),
        ("2 0 0 3 0 30 0", "2 NaN 0 3 0 30 0", 20, "finite costs for a start"),
        ("3 0 30 0", "4 1 0 30 0", 20, "cubic"),
        ("mpc.gencost", "mpc.other", None, "no costs, and the scenario no offers"),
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


def test_cost_values_beyond_their_count(tmp_path):
    short = TEXT.replace("2 0 0 3 0 10 0;", "2 0 0 2 0.5 10 7;")
    assert "values beyond the count are not read in 1 row(s)" in read(tmp_path, short).notes[0]
    with pytest.raises(gridclear.InputError, match="more values than its count"):
        read(tmp_path, TEXT.replace("2 0 0 3 0 10 0;", "2 0 0 3 0 10 0 7;"))


def test_names_in_one_row_of_cells(tmp_path):
    case = read(tmp_path, TEXT + "mpc.gen_name = {'North', 'South'};")
    assert case.network.units.name == ("North", "South")
    market = triangle()
    gens, costs = zip(*market.gens, strict=True)
    tables = {"bus": market.buses, "gen": gens, "branch": market.lines, "gencost": costs}
    names = np.array([["North", "South"]], dtype=object)
    savemat(tmp_path / "grid.mat", {"mpc": {"version": "2", "baseMVA": 100, "gen_name": names, **tables}})
    assert read_mat(tmp_path / "grid.mat").network.units.name == ("North", "South")


@pytest.mark.parametrize(("name", "encoding"), [("영흥화력", "cp949"), ("Côte d\u2019Or", "cp1252")])
def test_names_in_a_code_page(tmp_path, name, encoding):
    (tmp_path / "grid.m").write_bytes(f"{TEXT}mpc.gen_name = {{'{name}'; 'G2'}};".encode(encoding))
    case = read_matpower(tmp_path / "grid.m")
    assert case.network.units.name[0] == name and f"read as {encoding}" in case.notes[0]


def test_a_mat_file_of_version_7_3(tmp_path):
    """MATLAB stores arrays by column, text as 16-bit numbers, and cells as references."""
    market, path = triangle(), tmp_path / "grid.mat"
    gens, costs = zip(*market.gens, strict=True)
    tables = {"baseMVA": [[100]], "bus": market.buses, "gen": gens, "branch": market.lines, "gencost": costs}

    def add(file, name, values, kind, dtype=None):
        file.create_dataset(name, data=np.array(values, dtype).T).attrs["MATLAB_class"] = np.bytes_(kind)
        return file[name].ref

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, rows in tables.items():
            add(file, f"mpc/{name}", rows, "double", float)
        names = [
            [add(file, f"#refs#/{name}", [list(map(ord, name))], "char", "u2")] for name in ("북", "South")
        ]
        add(file, "mpc/gen_name", names, "cell", h5py.ref_dtype)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    results = gridclear.run(path)
    assert results.dispatch.unit.tolist() == ["북", "South"]
    assert results.prices.lmp.tolist() == pytest.approx([10, 30, 50])
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(gridclear.InputError, match="damaged"):
        read_mat(path)
