"""The lmp5 and lmp14 scenarios against Lee, Jeong, Park, Shin and Kim (2006)."""

import json
from functools import cache

import numpy as np
import pytest
from pytest import approx

import gridclear
from support.paths import DATA, ROOT

REFERENCE = json.loads((DATA / "lmp_components.json").read_text("utf-8"))
both_cases = pytest.mark.parametrize("name", ["lmp5", "lmp14"])


@cache
def solved(name, split="held"):
    return gridclear.run(ROOT / "scenarios" / name, overrides={"rules.ac.split": split})


def table(name, ending):
    return next(value for key, value in REFERENCE[name].items() if key.endswith(ending))


def check(found, expected, against_recomputed, rows=slice(None)):
    printed = np.array(expected.get("printed_corrected", expected["printed"]))
    assert np.array(found) == approx(printed[rows], abs=expected["tolerance"])
    assert np.array(found) == approx(np.array(expected["recomputed"])[rows], abs=against_recomputed)


@both_cases
def test_dispatch_flows_voltages_and_prices(name):
    results = solved(name)
    assert results.periods.cost[0] == approx(table(name, "objective")["recomputed"], abs=1e-3)
    assert results.periods[["status", "solver"]].values.tolist() == [["optimal", "interior-point"]]
    check(results.dispatch[["mw", "mvar"]], table(name, "_generation"), 1e-3)
    check(np.c_[results.voltages.vm, np.radians(results.voltages.va)], table(name, "_voltages"), 1e-5)
    check(results.prices.lmp, table(name, "_active_prices"), 1e-4)
    assert results.prices.lmp_q.tolist() == approx(table(name, "reactive_prices")["recomputed"], abs=1e-4)
    flows = table(name, "_flows")
    rows = [flows["rows"].index(f"{row.from_bus}-{row.to_bus}") for row in results.flows.itertuples()]
    check(results.flows[["mw", "mvar"]], flows, 1e-3, rows)
    binding = results.flows.shadow_price[results.flows.shadow_price > 0]
    assert binding.tolist() == approx([table(name, "binding_limits")["line"]["recomputed"]], abs=1e-4)


@both_cases
def test_parts_with_all_voltages_free(name):
    prices, expected = solved(name, "free").prices[1:], table(name, "_active_components")
    found = np.c_[prices.energy + prices.loss, prices.congestion, prices.voltage, prices.lmp]
    assert found == approx(np.array(expected["recomputed"]), abs=expected["tolerance_against_recomputed"])
    for column in (1, 3):  # the printed loss and voltage columns do not follow from the paper's equations
        printed = np.array(expected["printed"])[:, column]
        assert found[:, column] == approx(printed, abs=expected["tolerance"][column])


def test_reactive_parts_with_all_voltages_free():
    expected = table("lmp5", "_reactive_components")
    found = solved("lmp5", "free").prices[["loss_q", "congestion_q", "voltage_q", "lmp_q"]].values
    assert found == approx(np.array(expected["recomputed"]), abs=expected["tolerance_against_recomputed"])


@both_cases
def test_parts_with_generator_voltages_held(name):
    prices, expected = solved(name).prices[1:], table(name, "voltages_held")
    found = np.c_[1 + prices.loss / prices.energy, prices.energy + prices.loss, prices.congestion]
    assert found == approx(np.array(expected["recomputed"]), abs=expected["tolerance"])
    assert prices.voltage.values == approx(0, abs=1e-6)
