"""Any input gives a network or a clear error. GRIDCLEAR_SEEDS=5000 searches longer."""

import random
import re
import zlib
from io import BytesIO

import numpy as np
import pytest
from pypower.api import case9
from scipy.io import savemat

import gridclear
from gridclear.dynamics.models import known_models
from gridclear.dynamics.typical_machines import machines_of
from gridclear.formats.networks import case_tables, reader
from gridclear.formats.networks.matlab import binary, literals
from gridclear.formats.networks.psse import raw_file
from gridclear.formats.networks.psse.dyr import read_dyr
from gridclear.formats.networks.reader import read_network
from gridclear_harness.network_files import DYR, everything, octave_text
from support.markets import triangle
from support.seeds import seeds

SEEDS = seeds(200)
SCRIPT = triangle().text() + (
    "define_constants;\n[A, B] = idx_gen;\nv = mpc.bus(1, BASE_KV) * 1e3;\nmpc.gen_name = {'a'; 'b'};\n"
    "mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R, BR_X]) / (v^2 / 1e10);\n"
    "if v > 0\n k = find(~isinf(mpc.gen(1:end, PMAX)));\n"
    " mpc.gen(k, PG) = sin(acos(0.8));\nelse\n v = 1;\nend\n"
)
NUMBERS = ["0", "1", "2", "3", "4", "-1", "0.5", "1e-300", "1e11", "-1e11"]
OTHERS = "1e999 NaN Inf Q end if else mpc mpc.bus [] ² é @! ..."
WORDS = [
    *NUMBERS,
    *OTHERS.split(),
    *"'\"/,;:()[]{}=^*%\n ",
    "",
]


def edited(text, seed):
    draw = random.Random(seed)
    for _ in range(draw.randint(1, 3)):
        parts = text.splitlines(True) if (by_line := draw.random() < 0.2) else re.findall(r"[\w.]+|\W", text)
        at = draw.randrange(len(parts))
        if seed % 2 and not by_line:  # a number for a number gets past the syntax
            at = draw.choice([index for index, part in enumerate(parts) if part[0].isdigit()])
        parts[at] = draw.choice(["", draw.choice(parts)] if by_line else NUMBERS if seed % 2 else WORDS)
        text = "".join(parts)
    return text.encode()


def damaged(data, seed):
    draw, data = random.Random(seed), bytearray(data)
    for _ in range(draw.randint(1, 3)):
        data[draw.randrange(120, len(data)) // 4 * 4 + draw.choice([0, 0, 1, 3])] = draw.choice(
            [0, 1, 2, 5, 14, 15, 127, 255]
        )
    return data[: draw.randrange(len(data))] if seed % 10 == 0 else data


def mat_bytes():
    file = BytesIO()
    savemat(file, {"mpc": case9() | {"gen_name": np.array([["a"], ["b"], ["c"]], object), "x": {"y": 1}}})
    return file.getvalue()


@pytest.mark.parametrize("kind", ["m", "mat", "text.mat", "33.raw", "35.raw", "dyr"])
def test_any_edit_gives_a_network_or_a_clear_error(tmp_path, kind):
    (tmp_path / "whole.raw").write_text(everything(33))
    path, case, refused = tmp_path / f"grid.{kind}", read_network(tmp_path / "whole.raw"), 0
    whole = {
        "m": SCRIPT,
        "mat": mat_bytes(),
        "33.raw": everything(33),
        "35.raw": everything(35),
        "dyr": DYR,
        "text.mat": octave_text(case9()),
    }[kind]
    for seed in SEEDS:
        path.write_bytes((damaged if kind == "mat" else edited)(whole, seed))
        try:
            if kind == "dyr":
                data = read_dyr(path, case, case.network, [], known_models({}))
                machines = machines_of(case.network, data)
                assert np.isfinite([machines.h, machines.gain, machines.vrmin, machines.vrmax]).all(), seed
            else:
                network = read_network(path).network
                assert np.isfinite([*network.buses.load_mw, *network.branches.reactance]).all()
        except gridclear.InputError as error:
            refused += 1
            assert all(problem.cause and problem.fix for problem in error.problems), seed
    assert 0.1 < refused / len(SEEDS) < 0.9


@pytest.mark.parametrize(
    "tail",
    [
        "x = " + "(" * 50_000,
        "x = " + "-" * 50_000 + "1;",
        "x = 2^" + "-" * 50_000 + "1;",
        "x = 1:1e15;",
        "x = [1 1];" + "x = [x x];" * 60,
        "x = 1:1e6;" + "x = x + 1;" * 5000,
        "k = (1:1e5) * 0 + 1; x = mpc.bus(k, k);",
        "mpc.gencost = [" + "1 " * 50_000 + ";1" * 50_000 + "];",
        "mpc.a = {" + "'" * 100_001,
        "x = " + "1" * 200_000 + "y",
        "if 0\n" * 50_000,
    ],
    ids=lambda tail: tail[:16],
)
def test_statements_that_would_run_away_are_refused(tmp_path, tail):
    (tmp_path / "grid.m").write_text(triangle().text() + tail)
    with pytest.raises(gridclear.InputError, match="line 2"):
        read_network(tmp_path / "grid.m")


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "grid.raw").open("wb") as file:
        file.truncate(reader.MOST_BYTES + 1)
    assert "limit of 500 MB" in gridclear.check(tmp_path / "grid.raw")[0].cause


def test_a_mat_file_is_not_unpacked_past_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(binary, "MOST_BYTES", 1_000_000)
    packed = zlib.compress(bytes(2_000_000))
    (tmp_path / "grid.mat").write_bytes(mat_bytes()[:128] + np.uint32([15, len(packed)]).tobytes() + packed)
    assert "unpacks to over 1 MB" in gridclear.check(tmp_path / "grid.mat")[0].cause


@pytest.mark.parametrize(("suffix", "module"), [("m", literals), ("raw", raw_file), ("mat", case_tables)])
def test_too_many_buses_are_refused(tmp_path, monkeypatch, suffix, module):
    monkeypatch.setattr(module, "MOST_BUSES", 2)
    data = {"m": SCRIPT.encode(), "raw": everything(33).encode(), "mat": mat_bytes()}[suffix]
    (tmp_path / f"grid.{suffix}").write_bytes(data)
    assert "limit" in gridclear.check(tmp_path / f"grid.{suffix}")[0].cause
