import json

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from gridclear.formats.networks.matpower import read_matpower
from gridclear.network.dc_power_flow import DcGrid
from gridclear.network.lodf import bridges, outage_factors
from gridclear.network.power_flow import PowerFlow
from gridclear.network.ptdf import flow_factors
from gridclear.network.sensitivities import Sensitivities
from gridclear.network.set_points import SetPoints
from gridclear.network.tables import BusKind
from support.ac_cases import edited, matpower_network, without_branches
from support.paths import DATA, ROOT

PAPER = json.loads((DATA / "flow_sensitivity.json").read_text())
SENS5 = read_matpower(ROOT / "scenarios/sens5/sens5.m").network
QUANTITIES = ("mw", "mvar", "current", "to_mw")


def solved(network, **changes):
    flow = PowerFlow(network, tolerance_pu=1e-11)
    return flow, flow.solve(SetPoints.of(network, **changes))


def every(network):
    return np.arange(len(network.branches))


def assert_as_in_paper(values, table):
    entry = PAPER[table]
    assert_allclose(values, entry["recomputed"], rtol=0, atol=1e-5)
    if printed := entry.get("printed_corrected", entry.get("printed")):
        assert_allclose(values, printed, rtol=0, atol=entry["tolerance"])


def central_differences(flow, state, injection, **changes):
    """By quantity, branch by bus; and by bus, the MW that the units are spared."""
    network, step = flow.network, 0.002
    load = getattr(network.buses, f"load_{injection}")

    def measured(more):
        new = flow.solve(SetPoints.of(network, **changes, **{f"load_{injection}": load - more}), state)
        current = np.hypot(new.from_mw, new.from_mvar) / new.vm[network.branches.from_bus]
        return np.concatenate([new.from_mw, new.from_mvar, current, new.to_mw, [-new.unit_mw.sum()]])

    slopes = np.array([measured(more) - measured(-more) for more in step * np.eye(len(load))]).T / (2 * step)
    return dict(zip(QUANTITIES, np.split(slopes[:-1], 4), strict=True)), slopes[-1]


def test_sens5_power_flow_is_table_3():
    _, state = solved(edited(SENS5, "buses", slice(None), vm=1.0, va_deg=0.0))
    assert_as_in_paper(state.vm, "table_3_vm")
    assert_as_in_paper(state.va_deg, "table_3_va")
    assert_as_in_paper([state.unit_mw[0], state.unit_mvar[0]], "table_3_slack")
    assert_as_in_paper(np.column_stack([state.from_mw, state.from_mvar]), "base_flows")


@pytest.mark.parametrize(
    ("table", "method", "quantity"),
    [
        ("table_4_current", "current", "mw"),
        ("table_5_analytic", "constant-voltage", "mw"),
        ("table_6_repeated_power_flow", "perturbation", "mw"),
        ("full_equation_4", "full", "mw"),
        ("full_current", "full", "current"),
    ],
)
def test_sens5_sensitivities_to_load_are_the_papers(table, method, quantity):
    assert_as_in_paper(-flow_factors(*solved(SENS5), method, quantity=quantity)(every(SENS5)), table)


def test_sens5_with_generator_voltages_held():
    network = edited(SENS5, "buses", [2, 4], kind=BusKind.PV)
    assert_as_in_paper(-flow_factors(*solved(network))(every(network)), "full_equation_4_generators_pv")


@pytest.mark.parametrize("injection", ["mw", "mvar"])
@pytest.mark.parametrize("name", ["case118", "case300"])
def test_full_sensitivities_match_central_differences(name, injection):
    flow, state = solved(matpower_network(name))
    linear, (flows, spared) = Sensitivities(flow, state), central_differences(flow, state, injection)
    for quantity, expected in flows.items():
        assert_allclose(linear.rows(every(flow.network), quantity, injection), expected, rtol=0, atol=1e-5)
    assert_allclose(linear.loss_factors(injection), spared, rtol=0, atol=1e-5)


@pytest.mark.parametrize("injection", ["mw", "mvar"])
@pytest.mark.parametrize("opened", [(), ("5-6", "8-9")])
@pytest.mark.parametrize(("slack", "weights"), [(2, [0, 0, 1]), (np.array([1.0, 2, 5] + [0] * 6), [1, 2, 5])])
def test_another_slack_matches_a_power_flow_with_that_slack(slack, weights, opened, injection):
    network = without_branches(matpower_network("case9"), *opened)
    flow, state = solved(network)
    flows, spared = central_differences(flow, state, injection, unit_mw=state.unit_mw, slack_weight=weights)
    linear = Sensitivities(flow, state, slack)
    assert_allclose(linear.rows(every(network), "mw", injection), flows["mw"], rtol=0, atol=1e-5)
    assert_allclose(linear.loss_factors(injection), spared, rtol=0, atol=1e-5)


@pytest.mark.parametrize("quantity", QUANTITIES)
def test_flow_change_is_the_rows_times_the_injections(quantity):
    network = matpower_network("case118")
    linear = Sensitivities(*solved(network), slack=21)
    mw, mvar = np.random.default_rng(0).normal(size=(2, 118))
    by_rows = (
        linear.rows(every(network), quantity) @ mw + linear.rows(every(network), quantity, "mvar") @ mvar
    )
    assert_allclose(linear.flow_change(mw, mvar, quantity), by_rows, rtol=0, atol=1e-10)


@pytest.mark.parametrize("quantity", QUANTITIES)
@pytest.mark.parametrize("injection", ["mw", "mvar"])
def test_perturbation_is_near_the_derivative_with_a_load_bus_as_slack(quantity, injection):
    options = {"slack": 3, "quantity": quantity, "injection": injection}
    full, perturbed = (
        flow_factors(*solved(SENS5), m, **options)(every(SENS5)) for m in ("full", "perturbation")
    )
    # The current's magnitude bends most: 1 MW is 3 % of what line 2-4 carries.
    assert_allclose(perturbed, full, rtol=0, atol=5e-3 if quantity == "current" else 5e-4)


def test_dc_factors_follow_the_slack():
    network = matpower_network("case14")
    expected = DcGrid(network, np.array([8])).shift_factors(every(network))
    assert_allclose(flow_factors(*solved(network), "dc", slack=8)(every(network)), expected, atol=1e-12)


@pytest.mark.parametrize("method", ["full", "constant-voltage", "current", "perturbation", "dc"])
def test_a_dead_island_has_no_sensitivities(method):
    network = without_branches(matpower_network("case9"), "5-6", "8-9")
    flow, state = solved(network, online=[False, True, True])
    factors = flow_factors(flow, state, method)(every(network))
    assert not factors[:, state.vm == 0].any()
    assert np.abs(factors).max() == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(
    "options",
    [{"method": "exact"}, {"method": "dc", "quantity": "mvar"}, {"method": "current", "injection": "mvar"}],
)
def test_a_method_refuses_what_it_cannot_give(options):
    with pytest.raises(ValueError, match="method"):
        flow_factors(*solved(SENS5), **options)


def test_bridges_are_the_branches_whose_loss_adds_an_island():
    network = without_branches(matpower_network("case300"), "9001-9005", "1-5")
    after = [edited(network, "branches", row, in_service=False).island.max() for row in every(network)]
    assert network.island.max() > 0
    assert_array_equal(bridges(network), np.array(after) > network.island.max())


def test_dc_outage_factors_give_the_flows_after_each_outage():
    network = matpower_network("case30")
    grid, injection_mw = DcGrid(network, network.references()), -network.buses.load_mw
    found = outage_factors(network, every(network), every(network), grid.shift_factors)
    assert [network.branches.name[row] for row in np.flatnonzero(found.islanding)] == [
        "9-11",
        "12-13",
        "25-26",
    ]
    assert np.isnan(found.factors[:, found.islanding]).all()
    before = grid.flows_mw(injection_mw)
    for row in np.flatnonzero(~found.islanding):
        after = DcGrid(edited(network, "branches", row, in_service=False), network.references())
        assert_allclose(before + found.factors[:, row] * before[row], after.flows_mw(injection_mw), atol=1e-9)


def test_ac_outage_factors_against_actual_outages():
    network = matpower_network("case14")
    flow, state = solved(network)
    loaded = np.flatnonzero(np.abs(state.from_mw) > 10)
    after = [solved(edited(network, "branches", row, in_service=False))[1].from_mw for row in loaded]
    actual = (np.array(after) - state.from_mw).T / state.from_mw[loaded]

    def errors(*rows):
        return np.abs(outage_factors(network, every(network), loaded, *rows).factors - actual).max(axis=0)

    from_rows, to_rows = (flow_factors(flow, state, quantity=quantity) for quantity in ("mw", "to_mw"))
    found = errors(from_rows, to_rows)
    assert (found[1:] < 0.1).all()
    # Losing line 1-2 triples the losses, which no first-order factor follows closely.
    assert found[0] < min(errors(from_rows)[0], errors(flow_factors(flow, state, "dc"))[0])
