"""The physical state of a stored run, as a period's dispatch left it."""

from dataclasses import replace
from typing import Any

import numpy as np

from gridclear.arrays import Floats
from gridclear.dynamics.plant import Plant
from gridclear.engine.physics.closed_loop import ClosedLoop, at_rest
from gridclear.engine.physics.conditions import shaft_range, usual_vref
from gridclear.engine.physics.state import Physical
from gridclear.engine.scenario import Scenario
from gridclear.engine.state import State
from gridclear.market.power_flow_inputs import served_share
from gridclear.studies.stored.run import StoredRun


def stored_grid(run: StoredRun, period: int, scenario: Scenario, notes: list[str]) -> tuple[State, Physical]:
    """`scenario` is the run's, initialised, with any settings that the replay changes."""
    assert scenario.plant is not None
    plant, state, base = scenario.plant, run.switched(period), scenario.network.base_mva
    columns = PeriodColumns(run, period)
    state.step_mw = state.step_mw - run.injection_mw(period)
    was_closed = "pgs_mw" in columns["dispatch"]
    physical = state.physical = at_rest(scenario, plant)
    physical.load = np.array(run.loads.actual(period)) / base
    physical.served = served_share(state.forecast[0] + state.step_mw, run.curtailed_mw(period))
    _take_set_points(plant, physical, columns)
    # Under ideal physics nobody supplied losses or forecast error, so AGC shares them out first.
    physical.conditions = replace(physical.conditions, agc_at_rest=not was_closed)
    if not was_closed:
        notes.append(
            "The run had ideal physics. Before the replay, AGC has covered its losses and forecast error."
        )
    for kind, element, mw, _ in ClosedLoop(scenario, plant).settle(state, step_taps=not was_closed):
        if kind == "no_equilibrium":
            notes.append(
                f"The period has no equilibrium until {mw:,.1f} MW is shed; bus {element} is the weakest."
            )
    # From here on, load is what it is now, at the voltages that it has now.
    physical.load = physical.load * physical.served
    state.step_mw, state.step_mvar = state.step_mw * physical.served, state.step_mvar * physical.served
    physical.served = np.ones(len(physical.served))
    if state.storage and state.equipment:
        state.storage, units = run.state(period).storage, state.availability
        # A store that was held to a schedule still answers frequency.
        is_held = scenario.is_store & (units.min_mw == units.max_mw)
        low, high = np.where(
            is_held, [state.equipment.min_mw, state.equipment.max_mw], [units.min_mw, units.max_mw]
        )
        state.availability = replace(units, min_mw=low, max_mw=high)
    return state, physical


class PeriodColumns(dict[str, dict[str, Floats]]):
    """By table, then by column: one period's values. A table that the run lacks has no columns."""

    def __init__(self, run: StoredRun, period: int) -> None:
        at_time = [("time", "==", run.scenario.clock.time(period))]
        for table in ("prices", "dispatch", "voltages", "flows", "links", "violations"):
            rows: Any = run.results.table(table, filters=at_time) if table in run.results.tables else {}
            self[table] = {str(name): np.asarray(values) for name, values in rows.items() if len(values)}


def _take_set_points(plant: Plant, physical: Physical, columns: PeriodColumns) -> None:
    network, machines, filed = plant.filed.network, plant.machines, plant.filed
    dispatch, links, base, bus = columns["dispatch"], columns["links"], network.base_mva, network.units.bus
    has_voltages = "mvar" in dispatch
    q = dispatch["mvar"] / base if has_voltages else plant.start.output[1]
    operation = machines.at(
        dispatch["mw"] / base, q, (columns["voltages"]["vm"] if has_voltages else plant.start.vm)[bus]
    )
    pgs, vref = (
        operation.shaft,
        operation.vref if has_voltages else usual_vref(plant, dispatch["mw"] / base),
    )
    if "pgs_mw" in dispatch:
        # Inverters and a DYR file's units take theirs from the meters: older results stored other models'.
        metered = (
            dispatch["metered_mw"] / base,
            dispatch["metered_mvar"] / base,
            columns["voltages"]["metered_vm"][bus],
        )
        is_kept = machines.regulates & ~machines.is_inverter
        if machines.excitation:
            is_kept[machines.excitation.units] = False
        vref = np.where(
            is_kept, dispatch["vref"], np.where(machines.regulates, machines.at(*metered).vref, vref)
        )
        pgs = dispatch["pgs_mw"] / base
    physical.shaft_range = shaft_range(plant, operation.shaft)
    physical.conditions = replace(
        physical.conditions,
        pgs=pgs,
        vref=vref,
        link_p=links["mw"] / base if links else filed.link_p,
        link_q=np.array([links["from_mvar"], links["to_mvar"]]) / base
        if "to_mvar" in links
        else filed.link_q,
        ratio=columns["flows"].get("tap", network.branches.tap)[plant.taps.branch],
    )
