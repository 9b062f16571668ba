"""What a DYR file makes of its units, and how its faults are named."""

import numpy as np
import pytest
from pytest import approx

import gridclear
from gridclear.dynamics.models import known_models
from gridclear.dynamics.typical_machines import machines_of
from gridclear.formats.networks.psse.dyr import read_dyr
from gridclear.formats.networks.reader import read_network
from gridclear_harness.network_files import DYR, everything
from support.markets import Market, bus, gen, line

ROTOR = "1 'GENROU' 1  6 0.05 0.4 0.05  4.5 0 1.8 1.7 0.3 0.55 0.25 0.2 0 0 /\n"


def read(folder, text, grid=None):
    path = folder / ("grid.m" if grid else "grid.raw")
    path.write_text(grid.text() if grid else everything(33))
    (folder / "m.dyr").write_text(text)
    case, notes = read_network(path), []
    data = read_dyr(folder / "m.dyr", case, case.network, notes, known_models({}))
    return machines_of(case.network, data), notes


def test_models_become_machines_on_the_system_base(tmp_path):
    machines, notes = read(tmp_path, DYR)
    # The second machine has 80 MVA. Its saturation adds (E - 2)^2 / 4, so 5.5 is reached at E = sqrt(18).
    expected = {
        "h": [4.5, 2.4], "xd": [1.8, 1.375], "xq": [1.7, 0.75], "ra": [0.002, 0.0025],
        "vrmax": [4.5, 18**0.5],
        "vrmin": [-1, -3], "gain": [25, 16], "pmin": [0, 0], "pmax": [3.5, 0.864], "damping": [0, 0.04],
    }  # fmt: skip
    for name, values in expected.items():
        assert getattr(machines, name) == approx(values), name
    assert "m.dyr: STAB1 is LEFT OUT (line 5)." in notes


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        ("'EXST1' 1 0 9 -9 1 10 200 0.02 6 -4 0.2 0 1", {"ka": 200, "vrmax": 5, "vrmin": -4 / 1.2}),
        ("'ESST1A' 1 1 1 0 9 -9 1 10 0 0 190 0 9 -9 7.7 -6 0.1 0 1 0 0", {"vrmax": 7}),
        ("'ESST1A' 1 1 1 0 9 -9 1 10 0 0 190 0 5 -5 99 -99 0 0 1 0 0", {"vrmax": 5}),
        ("'ESST4B' 1 0 3 3 1 -0.87 0.01 1 0 99 -99 0 9.3 0 11.6 0 0 0", {"vrmax": 9.3}),
        ("'ESDC1A' 1 0 40 0.1 0 0 0 -1 1 0.5 0.1 1 0 3 0.1 4 0.3", {"vrmax": 4}),
        ("'EXAC1' 1 0 0 0 400 0.02 6 -5 0.8 0.03 1 0 0.5 1 0 0 0 0", {"vrmax": 4}),
        ("'IEEEG1' 1 0 0 25 0.1 0 0.2 1 -1 0.9 0.1 0.3 0.3 0 8 0.4 0 0.5 0.3 0 0 0 0", {"gain": 25}),
        ("'IEESGO' 1 0.1 0 0.2 0.3 8 0.4 20 0.7 0.5 1 0", {"gain": 20, "pmax": 1}),
        ("'GAST' 1 0.05 0.4 0.1 3 0.9 2 1 0 0", {"gain": 20, "pmax": 0.9, "tg": 0.4, "tch": 0.1}),
        (
            "'GGOV1' 1 1 1 0.04 1 0.05 -0.05 10 2 0 1 1 0.2 0.5 1.5 0.2 0.1 0 0 3 2 0.67 1 0 0.1 -0.1 0 "
            "0.01 10 0.1 80 0 4 5 99 -99",
            {"gain": 20, "pmax": 0.8, "pmin": 0},
        ),
    ],
    ids=lambda value: value.split("'")[1] if isinstance(value, str) else "",
)
def test_ceilings_and_droops(tmp_path, model, expected):
    machines, _ = read(tmp_path, f"{ROTOR}1 {model} /")
    assert {name: getattr(machines, name)[0] for name in expected} == approx(expected, abs=1e-5)


def test_a_machine_has_only_the_controls_that_are_given(tmp_path):
    machines, notes = read(tmp_path, ROTOR)
    assert (machines.gain > 0).tolist() == machines.holds_voltage.tolist() == [False, True]
    assert machines.assumed_h[0] == 0 < machines.assumed_h[1]
    assert "m.dyr: units with no known governor have none (G1)." in notes


def test_inverter_models_set_the_kind_the_limit_and_the_control(tmp_path):
    control = "4 'REECB1' G 0 0 {} 1 0" + " 0" * 23 + " 1.3 0.02 /"
    for flag, regulates in (0, True), (1, False):
        machines, _ = read(tmp_path, "4 'REGCA1' G 1" + " 1" * 14 + " /\n" + control.format(flag))
        assert machines.is_inverter.tolist() == [False, True] and machines.regulates[1] == regulates
        assert (machines.h[1], machines.gain[1], machines.imax[1]) == approx((0, 0, 1.3 * 0.8))


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        ("4.5 / a comment", "4.5", 3, "SEXS takes 6 values, not 16"),
        ("0.04 0.5", "0 0.5", 4, "R = 0 is not positive"),
        ("0.04 0.5", "0.04 -0.5", 4, "T1 = -0.5 is a time below zero"),
        ("1.7 0.3", "1.7 1.9", 1, "XD1 = 1.9 is above XD = 1.8"),
        ("4 'HYGOV' G", "1 'HYGOV' 1", 8, "governor of G1 is already on line 4"),
        ("0.5 0.1 /", "0.5", 8, "no end"),
    ],
)
def test_faults_of_models_are_named_by_line(tmp_path, old, new, line, cause):
    with pytest.raises(gridclear.InputError, match=f"m.dyr, line {line}: .*{cause}"):
        read(tmp_path, DYR.replace(old, new))


def test_a_record_for_a_unit_out_of_service_refuses_nothing(tmp_path):
    grid = Market([bus(1, 50, kind=3), bus(2)], [gen(1, 10), gen(2, 10, status=0)], [line(1, 2)])
    _, notes = read(tmp_path, ROTOR + "2 'TGOV1' 1 0 -1 0 0 0 0 0 /", grid)
    assert "m.dyr: faulty models of units out of service are LEFT OUT (line 2)." in notes


@pytest.mark.parametrize("mark", ["!", "#", "@!"])
def test_a_comment_line_takes_no_record_with_it(tmp_path, mark):
    plain, commented = (read(tmp_path, text)[0] for text in (DYR, f"{mark} North's units\n{DYR}"))
    np.testing.assert_equal([commented.h, commented.vrmax], [plain.h, plain.vrmax])
