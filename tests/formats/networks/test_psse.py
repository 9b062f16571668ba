from itertools import product

import numpy as np
import pytest
from scipy.optimize import fsolve

import gridclear
from gridclear.formats.networks.reader import read_network
from gridclear.network.power_flow import PowerFlow
from gridclear_harness import network_files as given
from gridclear_harness.network_files import DYR, assert_same_network, everything, raw_text, substation
from support.markets import MATPOWER


def written(folder, text, name="grid.raw"):
    (folder / name).write_text(text)
    return folder / name


def physical_solution(windings):
    """kV at the loads and MVA from the source, from the ohms of each winding referred to the first."""
    ohms = [z * given.WINDING_KV[0] ** 2 / mva for z, mva in zip(given.PAIR_PU, given.PAIR_MVA, strict=True)]
    z12, z23, z31 = ohms
    arms = np.array([z12 + z31 - z23, z12 + z23 - z31, z23 + z31 - z12] if windings == 3 else [z12, z12]) / 2
    turns = (np.array(given.TAP_KV) / given.WINDING_KV[0] * np.exp(1j * np.radians(given.SHIFT_DEG)))[
        :windings
    ]
    source, loads = 1.02 * given.BUS_KV[0], np.array(given.LOADS[: windings - 1])

    def mismatch(parts):
        referred = parts.view(complex)
        currents = np.conj(loads / referred)
        return (source / turns[0] - arms[0] * currents.sum() - arms[1:] * currents - referred).view(float)

    referred = fsolve(mismatch, np.full(windings - 1, 220 + 0j).view(float), xtol=1e-12).view(complex)
    iron = np.conj(given.MAGNETISING_PU) * given.PAIR_MVA[0] * (source / given.WINDING_KV[0]) ** 2
    return referred * turns[1:], source / turns[0] * (loads / referred).sum() + iron


@pytest.mark.parametrize(("version", "windings"), list(product((32, 33, 34, 35), (2, 3))))
def test_every_code_gives_the_physical_transformer(tmp_path, version, windings):
    kv, mva = physical_solution(windings)
    for cw, cz, cm in product((1, 2, 3), (1, 2, 3), (1, 2)):
        text = raw_text(version, substation(version, windings, cw=cw, cz=cz, cm=cm))
        state = PowerFlow(read_network(written(tmp_path, text)).network).solve()
        found = (state.vm * np.exp(1j * state.va_rad))[1:windings] * given.BUS_KV[1:windings]
        assert found == pytest.approx(kv, abs=1e-5)
        assert state.unit_mw[0] + 1j * state.unit_mvar[0] == pytest.approx(mva, abs=1e-5)


@pytest.mark.parametrize(
    ("status", "closed"), list(enumerate([(0, 0, 0), (1, 1, 1), (1, 0, 1), (1, 1, 0), (0, 1, 1)]))
)
def test_a_status_opens_one_winding(tmp_path, status, closed):
    branches = read_network(written(tmp_path, raw_text(33, substation(status=status)))).network.branches
    assert (branches.name, tuple(branches.in_service)) == (("1-11", "2-11", "3-11"), closed)


def test_each_kind_of_record_in_each_version(tmp_path):
    case, *later = (read_network(written(tmp_path, everything(version))) for version in (32, 33, 34, 35))
    for other in later:
        assert_same_network(other.network, case.network)
    buses, units, branches, links = (
        getattr(case.network, name) for name in ("buses", "units", "branches", "links")
    )
    assert (buses.load_mw[4], buses.load_mvar[4], buses.shunt_mw[4]) == (17, 5, 0.5)
    assert (buses.area[2:5].tolist(), buses.zone[2:5].tolist()) == ([1, 7, 1], [1, 8, 1])
    assert buses.shunt_mvar[1:5].tolist() == [12, 0, 2, 7]
    assert (units.vm.tolist(), units.max_mw[1], units.min_mw[1]) == ([1.02, 1.01], 400, 10)
    assert (branches.rating[0], branches.emergency_rating[0]) == (250, 270)
    assert branches.in_service[:3].tolist() == [True, False, True]
    # The first winding's arm is (0.055 + 0.3 - 0.07 / 0.6) / 2, times the table's factor at its ratio.
    assert branches.reactance[3] == pytest.approx(0.1191667 * (1.2 + 225.5 / 230 - 0.9))
    # 20 MW = (100 kV + 5 ohm I) I gives I = 0.198039 kA. The VSC line has 0.1 kA, and each end loses 50 kW.
    assert links.mw == pytest.approx([20, 10.12])
    assert links.loss_mw(links.mw) == pytest.approx([5 * 0.198039**2, 0.12], rel=1e-5)
    for word in ("BINIT", "regulate another bus", "vary with voltage", "star buses", "VSC", "two-terminal"):
        assert any(word in note for note in case.notes), word


def test_switches_distributed_generation_and_what_is_left_out(tmp_path):
    sections = substation(35, 2)
    sections["BUS"] += ["3,'',230"]
    sections["LOAD"] += ["3,'1',1,1,1,30,9,0,0,0,0,1,1,0,10,4,1", "3,'2',1,1,1,0,0,0,0,0,0,1,1,0,50,0,0"]
    sections["SYSTEM SWITCHING DEVICE"] = [
        f"1,3,'{on}',0.0001,{given.ratings(35)},{on},1,1,2,''" for on in (0, 1)
    ]
    sections["FACTS DEVICE"] = ["'F',2,0,1"]
    text = raw_text(35, sections, hz=50)
    case = read_network(written(tmp_path, text))
    assert case.network.buses.load_mw[2] == 20
    assert case.network.branches.in_service.tolist() == [False, True, True]
    line = text.split("\n").index("'F',2,0,1") + 1
    assert f"grid.raw: FACTS records are LEFT OUT, with their power (line {line})." in case.notes
    assert (
        gridclear.replay(case.path, overrides={"replay.seconds": 1}).manifest["settings"]["network"][
            "nominal_hz"
        ]
        == 50
    )


def test_the_voltages_that_psse_stored_balance_each_bus():
    """Its sample case has three-winding transformers, correction tables, switched shunts and DC lines."""
    network = read_network(MATPOWER / "lib/t/t_psse_case3.raw").network
    buses, lines, units, links = network.buses, network.branches, network.units, network.links
    volts = buses.vm * np.exp(1j * np.radians(buses.va_deg))
    near = volts[lines.from_bus] / lines.tap / np.exp(1j * np.radians(lines.shift_deg))
    far, mva = volts[lines.to_bus], buses.load_mw + 1j * buses.load_mvar
    mva += (buses.shunt_mw - 1j * buses.shunt_mvar) * buses.vm**2
    for bus, here, there in (lines.from_bus, near, far), (lines.to_bus, far, near):
        current = (here - there) / (lines.resistance + 1j * lines.reactance) + 0.5j * lines.charging * here
        np.add.at(mva, bus, 100 * here * np.conj(current) * lines.in_service)
    np.add.at(mva, units.bus, -(units.mw + 1j * units.mvar) * units.in_service)
    np.add.at(mva, [links.from_bus, links.to_bus], [links.mw, links.loss_mw(links.mw) - links.mw])
    left_out = np.isin(buses.number, [153, 155, 3006, 212, 213, 401, 402])  # FACTS, a tie, multi-terminal DC
    converters = np.isin(np.arange(len(buses)), [links.from_bus, links.to_bus])
    # Five decimals of voltage across 0.001 pu leave about 1 MW.
    assert np.abs(mva.real[~left_out]).max() < 1
    assert np.abs(mva.imag[~left_out & ~converters]).max() < 1
    assert np.abs(mva[buses.number > 100_000]).max() < 0.15


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        ("100.00, 33", "100.00, 36", 1, "version 36 is not supported"),
        ("0, 100.00", "1, 100.00", 1, "only changes another case"),
        ("100.00, 33", "100.00, 30", 12, "where version 30 has"),
        ("80.0", "8O.0", 8, "PL of this load record is 8O.0"),
        ("2,'1',1", "7,'1',1", 8, "no bus 7"),
        ("'B 1'", "'B 1", 5, "quote is not closed"),
        ("3,'B 2'", "2,'B 2'", 8 + 1, "no bus 3"),
        ("'1 ',1,1,1", "'1 ',4,1,1", 15, "CW = 4"),
        ("400,10", "4,10", 12, "Pmin = 10 in the gen data is above Pmax"),
        ("33,0,0,0,0", "33,2,0,0,0", 17, "no impedance correction table 2"),
    ],
)
def test_faults_are_named_by_line(tmp_path, old, new, line, cause):
    problem = gridclear.check(written(tmp_path, raw_text(33, substation()).replace(old, new, 1)))[0]
    assert cause in problem.cause
    assert problem.line == line


def test_a_file_that_is_cut_short_is_refused(tmp_path):
    lines = everything(35).split("\n")
    for count in range(1, lines.index("0 / END OF SWITCHED SHUNT DATA, BEGIN GNE DATA") + 1):
        with pytest.raises(gridclear.InputError, match="the file ends in"):
            read_network(written(tmp_path, "\n".join(lines[:count])))


def test_costs_come_from_offers_and_results_keep_the_files(tmp_path):
    path = written(tmp_path, everything(34))
    [problem] = gridclear.check(path)
    assert "no costs" in problem.cause and "data.offers" in problem.fix
    offers = written(tmp_path, "unit,mw,price\nG1,400,30\nG2,50,10", "offers.csv")
    results = gridclear.run(
        path, overrides={"data.offers": offers, "data.machines": written(tmp_path, DYR, "m.dyr")}
    )
    assert results.prices.lmp[0] == pytest.approx(30)
    path.unlink()
    replayed = gridclear.replay(results, trip="G2", overrides={"replay.seconds": 5})
    assert any("STAB1 is LEFT OUT" in note for note in replayed.manifest["notes"])
