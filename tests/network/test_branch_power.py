import numpy as np
import pytest
from numpy.testing import assert_allclose

from gridclear.network.branch_power import AcEquations
from gridclear.solvers.assembly import SparsePattern
from support.ac_cases import edited, matpower_network

BUSES, OPEN_BRANCH = 14, 4
RANDOM = np.random.default_rng(1)
STATE = np.concatenate([RANDOM.uniform(-0.4, 0.4, BUSES), RANDOM.uniform(0.9, 1.1, BUSES)])


@pytest.fixture
def network():
    network = edited(matpower_network("case14"), "branches", [0, 7], shift_deg=[5, -8], tap=[1.04, 0.95])
    network = edited(network, "branches", OPEN_BRANCH, in_service=False)
    return edited(network, "buses", 3, shunt_mw=7.0)


def central_differences(function, step=1e-6):
    steps = step * np.eye(len(STATE))
    return np.array([function(STATE + move) - function(STATE - move) for move in steps]).T / (2 * step)


def bus_jacobian(equations, state):
    power, bus = equations.at(*np.split(state, 2)), np.arange(BUSES)
    ends = [(equations.near + offset, equations.variables) for offset in (0, BUSES)]
    pattern = SparsePattern((2 * BUSES, 2 * BUSES), *ends, (bus, bus + BUSES), (bus + BUSES, bus + BUSES))
    return pattern.matrix(power.dp, power.dq, power.shunt_dp, power.shunt_dq).toarray()


def test_flows_are_those_of_the_circuit(network):
    branches, (va, vm) = network.branches, np.split(STATE, 2)
    voltage = vm * np.exp(1j * va)
    inner = voltage[branches.from_bus] / (branches.tap * np.exp(1j * np.radians(branches.shift_deg)))
    outer = voltage[branches.to_bus]
    current = (inner - outer) / (branches.resistance + 1j * branches.reactance)
    at_from = inner * np.conj(current + 0.5j * branches.charging * inner)
    at_to = outer * np.conj(-current + 0.5j * branches.charging * outer)
    expected = np.concatenate([at_from, at_to]) * np.tile(branches.in_service, 2)
    power = AcEquations(network).at(va, vm)
    assert_allclose(power.p + 1j * power.q, expected, rtol=0, atol=1e-12)
    assert power.bus_p.sum() - power.p.sum() == pytest.approx(0.07 * vm[3] ** 2)
    assert power.bus_q.sum() - power.q.sum() == pytest.approx(-0.19 * vm[8] ** 2)


def test_first_derivatives_match_central_differences(network):
    equations = AcEquations(network)

    def injections(state):
        power = equations.at(*np.split(state, 2))
        return np.concatenate([power.bus_p, power.bus_q])

    assert_allclose(bus_jacobian(equations, STATE), central_differences(injections), rtol=0, atol=1e-7)


def test_second_derivatives_match_central_differences(network):
    equations, weights = AcEquations(network), np.random.default_rng(2).normal(size=2 * BUSES)
    power, (p_weight, q_weight) = equations.at(*np.split(STATE, 2)), np.split(weights, 2)
    variables, magnitudes = equations.variables, np.arange(BUSES, 2 * BUSES)
    pattern = SparsePattern((2 * BUSES, 2 * BUSES), (variables[:, None], variables), (magnitudes, magnitudes))
    hessian = pattern.matrix(
        power.hessian(p_weight[equations.near], q_weight[equations.near]),
        power.shunt_hessian(p_weight, q_weight),
    )
    expected = central_differences(lambda state: weights @ bus_jacobian(equations, state))
    assert_allclose(hessian.toarray(), expected, rtol=0, atol=1e-7)


def test_a_branch_without_impedance_is_finite_and_noted(network):
    assert AcEquations(network).notes == ()
    equations = AcEquations(edited(network, "branches", [2, OPEN_BRANCH], resistance=0.0, reactance=0.0))
    assert np.isfinite(bus_jacobian(equations, STATE)).all()
    assert equations.notes == ("In AC, branches without impedance get a reactance of 1e-05 pu: 2-3.",)
