import pickle
import re

import numpy as np
import pytest
from matpowercaseframes import CaseFrames
from numpy.testing import assert_allclose, assert_array_equal
from pypower.api import ppoption, runpf

from gridclear.formats.networks.reader import read_network
from gridclear.network.ac_state import Voltages
from gridclear.network.branch_power import TIE_REACTANCE
from gridclear.network.newton import PowerFlowError
from gridclear.network.power_flow import PowerFlow
from gridclear.network.set_points import SetPoints
from gridclear.network.tables import BusKind
from support.ac_cases import MATPOWER_CASES, edited, matpower_network, with_link, without_branches
from support.markets import Market, bus, gen, line


def assert_balanced(network, state, points=None):
    """Kirchhoff's current law at every bus, from the reported figures alone."""
    points, links, branches = points or SetPoints.of(network), network.links, network.branches
    left = -(points.load_mw + 1j * points.load_mvar) * (state.vm > 0)
    left -= (network.buses.shunt_mw - 1j * network.buses.shunt_mvar) * state.vm**2
    arriving_mw = (state.link_mw - links.loss_mw(state.link_mw)) * (state.link_mw != 0)
    np.add.at(left, network.units.bus, state.unit_mw + 1j * state.unit_mvar)
    np.add.at(left, links.from_bus, -state.link_mw + 1j * state.link_from_mvar)
    np.add.at(left, links.to_bus, arriving_mw + 1j * state.link_to_mvar)
    np.subtract.at(left, branches.from_bus, state.from_mw + 1j * state.from_mvar)
    np.subtract.at(left, branches.to_bus, state.to_mw + 1j * state.to_mvar)
    assert np.abs(left).max() < 2e-6


@pytest.mark.parametrize(
    "name", ["case5", "case9", "case14", "case24_ieee_rts", "case57", "case89pegase", "case118", "case300"]
)
def test_matches_pypower(name):
    frames = CaseFrames(str(MATPOWER_CASES / f"{name}.m"))
    case = {table: getattr(frames, table).to_numpy(float, copy=True) for table in ("bus", "gen", "branch")}
    case |= {"version": "2", "baseMVA": float(frames.baseMVA)}
    expected, solved = runpf(case, ppoption(VERBOSE=0, OUT_ALL=0, PF_TOL=1e-10))
    state = PowerFlow(matpower_network(name)).solve()
    assert solved
    assert_allclose(state.vm, expected["bus"][:, 7], rtol=0, atol=1e-6)
    assert_allclose(state.va_rad, np.radians(expected["bus"][:, 8]), rtol=0, atol=1e-6)
    flows = np.column_stack([state.from_mw, state.from_mvar, state.to_mw, state.to_mvar])
    assert_allclose(flows / 100, expected["branch"][:, 13:17] / 100, rtol=0, atol=1e-6)
    outputs = np.column_stack([state.unit_mw, state.unit_mvar])
    assert_allclose(outputs / 100, expected["gen"][:, 1:3] / 100, rtol=0, atol=1e-6)


def test_a_warm_start_is_shorter_and_owes_nothing_to_earlier_solves():
    network = matpower_network("case118")
    flow, points = PowerFlow(network), SetPoints.of(network, load_mw=network.buses.load_mw * 1.001)
    first = flow.solve()
    flow.solve(SetPoints.of(network, online=np.arange(len(network.units)) != 4), first)
    warm = flow.solve(points, first)
    resumed = PowerFlow(network).solve(points, Voltages(first.vm, first.va_rad))
    assert_array_equal(warm.from_mw, resumed.from_mw)
    assert warm.iterations < flow.solve(points).iterations
    assert_balanced(network, warm, points)


def test_a_hopeless_start_falls_back_to_a_better_one():
    flow = PowerFlow(matpower_network("case118"))
    wild = Voltages(np.full(118, 0.3), np.random.default_rng(0).uniform(-3, 3, 118))
    assert_allclose(flow.solve(start=wild).from_mw, flow.solve().from_mw, rtol=0, atol=1e-5)


@pytest.mark.parametrize("name", ["case1888rte", "case1951rte", "case3012wp"])
def test_a_case_that_diverges_from_flat_is_solved_from_linear_models(name):
    network = matpower_network(name)
    flat = edited(network, "buses", slice(None), vm=1.0, va_deg=0.0)
    assert_allclose(PowerFlow(flat).solve().vm, PowerFlow(network).solve().vm, rtol=0, atol=1e-6)


def test_a_bus_whose_unit_is_off_stops_holding_its_voltage():
    network = matpower_network("case14")
    state = PowerFlow(network).solve(SetPoints.of(network, online=[True, True, False, True, True]))
    assert state.unit_mvar[2] == 0
    assert state.vm[2] < network.units.vm[2] - 0.01
    assert_balanced(network, state)


def test_units_without_reactive_limits_share_a_bus_equally():
    network = edited(matpower_network("case5"), "units", [0, 1], min_mvar=-np.inf, max_mvar=np.inf)
    state = PowerFlow(network).solve()
    assert state.unit_mvar[0] == state.unit_mvar[1] != 0
    assert_balanced(network, state)


@pytest.mark.parametrize("name", ["case118", "case300", "case_ACTIVSg500"])
def test_with_reactive_limits_a_unit_holds_its_voltage_or_pushes_toward_it(name):
    network = matpower_network(name)
    units, state = network.units, PowerFlow(network, reactive_limits=True).solve()
    bound = units.in_service & ~np.isin(units.bus, state.roles.slack)
    short = (units.vm - state.vm[units.bus]) * bound
    assert state.at_mvar_limit.any()
    assert_array_equal(short != 0, state.at_mvar_limit[units.bus] & bound)
    assert (
        np.abs(state.unit_mvar - state.unit_mvar.clip(units.min_mvar, units.max_mvar))[bound] < 1e-5
    ).all()
    assert_allclose(state.unit_mvar[short > 0], units.max_mvar[short > 0], rtol=0, atol=1e-5)
    assert_allclose(state.unit_mvar[short < 0], units.min_mvar[short < 0], rtol=0, atol=1e-5)
    assert_balanced(network, state)


def test_a_distributed_slack_shares_by_weight():
    network = matpower_network("case9")
    points = SetPoints.of(network, load_mw=network.buses.load_mw * 1.2, slack_weight=[0, 3, 1])
    state = PowerFlow(network).solve(points)
    unmet_mw = points.load_mw.sum() + state.loss_mw - points.unit_mw.sum()
    assert_allclose(state.unit_mw - points.unit_mw, np.array([0, 0.75, 0.25]) * unmet_mw, atol=1e-6)
    assert_balanced(network, state, points)


def test_the_biggest_unit_stands_in_for_a_slack_that_is_off():
    network = matpower_network("case9")
    state = PowerFlow(network).solve(SetPoints.of(network, online=[False, True, True]))
    assert state.unit_mw[[0, 2]].tolist() == [0, 85]
    assert "Bus 2 is its island's slack" in state.notes[0]
    assert_balanced(network, state)


@pytest.mark.parametrize("weights", [[0, 0, 0], [0, 1, 1]])
def test_each_island_balances_itself(weights):
    network = without_branches(matpower_network("case9"), "5-6", "8-9")
    state = PowerFlow(network).solve(SetPoints.of(network, slack_weight=weights))
    assert 215 < state.unit_mw[0] < 220  # buses 5 and 9
    assert 100 < state.unit_mw[1:].sum() < 103  # bus 7
    assert_balanced(network, state)


def test_an_island_without_a_unit_is_dead_until_one_starts():
    network = without_branches(matpower_network("case9"), "5-6", "8-9")
    flow = PowerFlow(network)
    state = flow.solve(SetPoints.of(network, online=[False, True, True]))
    assert network.buses.number[state.vm == 0].tolist() == [1, 4, 5, 9]
    assert state.unserved_mw.tolist() == [0, 0, 0, 0, 90, 0, 0, 0, 125]
    assert "de-energised: 1, 4, 5, 9" in state.notes[-1]
    assert_balanced(network, state)
    assert_allclose(flow.solve(start=state).vm, flow.solve().vm, rtol=0, atol=1e-7)


def test_a_blackout_and_a_grid_without_branches_are_solved():
    network = matpower_network("case9")
    assert PowerFlow(network).solve(SetPoints.of(network, online=[False] * 3)).unserved_mw.sum() == 315
    apart = edited(without_branches(network, *network.branches.name), "buses", 1, load_mw=40.0)
    assert PowerFlow(apart).solve().unit_mw.tolist() == pytest.approx([0, 40, 0])


def test_a_dc_line_holds_its_voltages_and_loses_its_share():
    network = with_link(matpower_network("case9"), 3, 6, 50.0)
    state = PowerFlow(network).solve(SetPoints.of(network, link_mw=[100]))
    assert state.vm[[3, 6]].tolist() == [1.01, 1.02]
    assert state.unit_mw.sum() - 315 - state.loss_mw == pytest.approx(3)
    assert_balanced(network, state)


def test_a_dc_line_cannot_energise_an_island():
    network = with_link(without_branches(matpower_network("case9"), "6-7", "7-8"), 3, 6, 50.0)
    state = PowerFlow(network).solve()
    assert (state.link_mw[0], state.unserved_mw[6]) == (0, 100)
    assert "DC1 carries nothing" in state.notes[-1]
    assert_balanced(network, state)


def test_a_branch_without_impedance_ties_its_buses():
    network = edited(matpower_network("case9"), "branches", 1, resistance=0.0, reactance=0.0)
    state = PowerFlow(network).solve()
    assert abs(state.vm[3] - state.vm[4]) + abs(state.va_rad[3] - state.va_rad[4]) < 2 * TIE_REACTANCE
    assert "4-5" in state.notes[0]
    assert_balanced(network, state)


def test_a_second_slack_bus_in_an_island_keeps_its_mw():
    state = PowerFlow(edited(matpower_network("case9"), "buses", 2, kind=BusKind.SLACK)).solve()
    assert state.unit_mw[2] == 85
    assert "Bus 3 holds only its voltage" in state.notes[0]


def test_failure_names_the_bus_that_cannot_be_supplied():
    network = matpower_network("case300")
    overloaded = edited(network, "buses", network.buses.position[9533], load_mw=500.0)
    with pytest.raises(PowerFlowError) as caught:
        PowerFlow(overloaded).solve()
    assert re.match(r"  bus 9533: -[\d.]+ MW, \S+ Mvar", str(caught.value).splitlines()[1])
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


@pytest.mark.parametrize(
    "change", [{"unit_mw": [1]}, {"unit_mw": [1, np.nan, 1]}, {"slack_weight": [1, -1, 0]}]
)
def test_bad_set_points_are_refused_by_name(change):
    with pytest.raises(ValueError, match=next(iter(change))):
        SetPoints.of(matpower_network("case9"), **change)


def test_a_start_near_the_low_voltage_solution_gives_the_high_one(tmp_path):
    """With P X = 0.1 and no Mvar, V^4 - V^2 + 0.01 = 0."""
    market = Market([bus(1, kind=3), bus(2, 100)], [gen(1, 10)], [line(1, 2)])
    flow = PowerFlow(read_network(market.write(tmp_path).with_name("grid.m")).network)
    low = Voltages(np.array([1, 0.1]), np.radians([0, -84]))
    assert flow.solve(start=low).vm[1] == pytest.approx(np.sqrt(0.5 + np.sqrt(0.24)))
