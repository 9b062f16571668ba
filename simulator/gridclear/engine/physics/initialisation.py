"""A scenario's plant, with set points that hold the operating point of its network file."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridclear.agents.loads import LoadFleet
from gridclear.arrays import Flags, Floats
from gridclear.dynamics.machines import Machines
from gridclear.dynamics.plant import Conditions, Equilibrium, Plant
from gridclear.dynamics.typical_machines import machines_of, regulating
from gridclear.engine.auctions import auction_of
from gridclear.engine.plugins import Plugins
from gridclear.engine.scenario import Scenario
from gridclear.engine.simulation import initial_state
from gridclear.errors import RunError, some
from gridclear.market.clearing import checked
from gridclear.market.power_flow_inputs import served_share
from gridclear.network.branch_power import AcEquations
from gridclear.network.newton import PowerFlowError
from gridclear.network.power_flow import PowerFlow
from gridclear.network.set_points import SetPoints
from gridclear.network.tables import Network

MOST_NAMED = 5


class OperatingPoint(NamedTuple):
    """In MW and Mvar."""

    vm: Floats
    va_rad: Floats
    output: Floats  # (P, Q) by unit
    load: Floats  # (P, Q) by bus
    link_mw: Floats
    link_mvar: Floats  # by end


def ready_to_run(scenario: Scenario, plugins: Plugins) -> Scenario:
    """With a plant if its physics or a rule needs one."""
    if scenario.physics.agc and not scenario.physics.closed_loop:
        note = 'physics.agc acts only in replays, since physics.model is "ideal".'
        scenario = replace(scenario, notes=(*scenario.notes, note))
    if scenario.replay.faults:
        scenario = replace(scenario, notes=(*scenario.notes, "Faults act only in replays."))
    needed = scenario.physics.closed_loop or any(schedule.rule.needs_plant for schedule in scenario.schedules)
    return initialised(scenario, plugins) if needed else scenario


def initialised(scenario: Scenario, plugins: Plugins, holds_start: bool = False) -> Scenario:
    """With `holds_start`, limits give way so that the filed state stands still."""
    network, physics, notes = scenario.network, scenario.physics, list(scenario.notes)
    base, units, regulates = network.base_mva, network.units, regulating(network, physics.machines)
    try:
        point = _power_flow(network, regulates, holds_start, notes)
    except PowerFlowError as error:
        point = _ac_optimum(scenario, plugins, error, notes)
    p, q = output = point.output / base
    running = units.in_service & (point.vm[units.bus] > 0)
    terminal = np.array([p, q, np.where(running, point.vm[units.bus], units.vm)])
    machines = machines_of(network, physics.machines, terminal, holds_start)
    operation = machines.at(*terminal)
    shaft = operation.shaft
    if (moved := running & machines.is_stretched).any():
        notes.append(
            f"The filed state puts {_named(units.name, moved)} beyond a limit of field or current, "
            "which is moved to there."
        )
    # A regulator beyond its limit cannot hold the start, so the grid settles elsewhere.
    excess = np.maximum(operation.field - machines.vrmax, machines.vrmin - operation.field)
    if (beyond := running & regulates & (excess > 1e-6)).any():
        notes.append(
            f"The filed operating point is beyond the regulator limits of {_named(units.name, beyond)}."
        )
    power = AcEquations(network).at(point.va_rad, point.vm)
    filed = Conditions(
        network=network,
        dark=np.zeros(len(network.buses), bool),
        online=units.in_service,
        pgs=shaft,
        vref=operation.vref,
        min_shaft=np.where(running, np.minimum(machines.pmin, shaft), machines.pmin),
        max_shaft=np.maximum(machines.pmax, shaft),
        load=point.load / base,
        recovered=np.zeros(point.load.shape),
        link_p=point.link_mw / base,
        link_q=point.link_mvar / base,
        ratio=network.branches.tap[physics.taps.branch],
    )
    live, flow = point.vm > 0, np.array([power.p, power.q])
    start = Equilibrium(
        point.vm, point.va_rad, live.astype(float), output, shaft, shaft, filed.load * live, flow, filed.ratio
    )
    taps = physics.taps
    taps = replace(taps, vm=np.where(np.isnan(taps.vm), point.vm[taps.bus], taps.vm))
    plant = Plant(machines, physics.loads, taps, physics.nominal_hz, filed, start)
    return replace(scenario, plant=plant, notes=(*notes, *_typical_notes(scenario, machines)))


def stretched_limits_note(plant: Plant) -> list[str]:
    """For a replay from the file, which keeps an output that is beyond a unit's limits."""
    machines, filed = plant.machines, plant.filed
    beyond = np.maximum(filed.max_shaft - machines.pmax, machines.pmin - filed.min_shaft) > 1e-6
    names = _named(filed.network.units.name, beyond & (machines.gain > 0))
    if not names:
        return []
    return [f"The filed power flow puts {names} beyond a power limit, which is moved to there."]


def _power_flow(network: Network, regulates: Flags, keeps_limits: bool, notes: list[str]) -> OperatingPoint:
    """Within Mvar limits if so told, or if the file was solved within them, as its voltages show."""
    units, buses = network.units, network.buses
    held_vm, holders = np.zeros(len(buses)), regulates & units.in_service
    held_vm[units.bus[holders]] = units.vm[holders]  # a unit without a regulator sets no voltage
    points = SetPoints.of(network, unit_vm=np.where(held_vm[units.bus] > 0, held_vm[units.bus], units.vm))
    try:
        found = PowerFlow(network, reactive_limits=True, tolerance_pu=1e-10).solve(points)
    except PowerFlowError:
        found = PowerFlow(network, tolerance_pu=1e-10).solve(points)
        if keeps_limits:
            notes.append("The power flow has no solution within Mvar limits, so it starts beyond them.")
    at = found.at_mvar_limit & (held_vm > 0)
    if not keeps_limits and np.abs(buses.vm - held_vm) @ at < np.abs(buses.vm - found.vm) @ at:
        found = PowerFlow(network, tolerance_pu=1e-10).solve(points)
    if names := _named(units.name, holders & found.at_mvar_limit[units.bus]):
        notes.append(f"At the start, Mvar limits keep {names} from their voltage set points.")
    notes += found.notes
    return OperatingPoint(
        found.vm,
        found.va_rad,
        np.array([found.unit_mw, found.unit_mvar]),
        np.array([buses.load_mw, buses.load_mvar]) * buses.in_service,
        found.link_mw,
        np.array([found.link_from_mvar, found.link_to_mvar]),
    )


def _ac_optimum(
    scenario: Scenario, plugins: Plugins, error: PowerFlowError, notes: list[str]
) -> OperatingPoint:
    buses, state = scenario.network.buses, initial_state(scenario)
    load = np.array([buses.load_mw, buses.load_mvar]) * buses.in_service
    state.forecast, state.output_mw = (load[0], load[1]), np.full(len(state.output_mw), np.nan)
    loads = LoadFleet(buses, scenario.demand, scenario.forecast_error)
    auction = auction_of(scenario, state, loads, (state.offers,))
    if not (solvers := plugins.rules_declaring("solves_ac_opf")):
        raise RunError(f"the network has no operating point to start from, and no rule can find one. {error}")
    outcome = checked(solvers[0]().clear(auction), auction)
    if (ac := outcome.ac) is None or not ac.vm.any():
        raise RunError(f"the network has no operating point to start from, nor an AC optimum. {error}")
    shed_mw = outcome.unserved_mw.sum()
    notes.append(
        "The power flow has no solution as filed, so the grid starts from its AC optimum"
        + (f", which sheds {shed_mw:,.1f} MW." if shed_mw > 1e-3 else ".")
    )
    return OperatingPoint(
        ac.vm[0],
        np.radians(ac.va_deg[0]),
        np.array([outcome.mw[0], ac.mvar[0]]),
        load * served_share(load[0], outcome.curtailed_mw[0]),
        outcome.link_mw[0],
        np.array([ac.link_from_mvar[0], ac.link_to_mvar[0]]),
    )


def _typical_notes(scenario: Scenario, machines: Machines) -> list[str]:
    """One for each set of units that lack the same columns."""
    data, columns_by_units = scenario.physics.machines, dict[str, list[str]]()
    rotates = ~scenario.network.units.is_load & ~machines.is_inverter
    exciter, rotor = rotates & ~data.is_recorded, rotates & ~data.having("machine")
    governor = (machines.gain > 0) & ~data.having("governor")
    users = dict.fromkeys(("h", "ra", "xd", "xq"), rotates)
    users["ka"] = exciter | machines.is_inverter & machines.regulates
    users |= dict.fromkeys(("ke", "vrmin", "vrmax"), exciter)
    users |= dict.fromkeys(("mva", "imax"), machines.is_inverter)
    users |= dict.fromkeys(("r", "tg"), governor) | {"tch": governor & rotates}
    if scenario.replay.is_time_domain:
        users |= dict.fromkeys(("xd1", "xq1", "td01", "tq01"), rotor) | dict.fromkeys(
            ("ta", "te", "kf", "tf"), exciter
        )
    for column, uses in users.items():
        if names := _named(scenario.network.units.name, uses & np.isnan(data.columns[column])):
            columns_by_units.setdefault(names, []).append(column)
    return [
        f"Typical machine values stand in for {', '.join(columns)} of {names}."
        for names, columns in columns_by_units.items()
    ]


def _named(names: Sequence[str], flagged: Flags) -> str:
    return some((names[index] for index in np.flatnonzero(flagged).tolist()), MOST_NAMED)
