"""From the engine's state, and from a dispatch, to the conditions of an equilibrium."""

from dataclasses import replace

import numpy as np

from gridclear.arrays import Floats
from gridclear.dynamics.plant import Conditions, Plant
from gridclear.engine.physics.state import Physical
from gridclear.engine.state import State
from gridclear.market.clearing import Outcome


def as_filed(plant: Plant) -> Physical:
    filed = plant.filed
    shaft_range = np.array([filed.min_shaft, filed.max_shaft])
    return Physical(filed, plant.start, shaft_range, filed.load, np.ones(len(filed.dark)))


def load_asked(state: State, physical: Physical) -> Floats:
    """(P, Q) by bus, before shedding."""
    return physical.load + np.array([state.step_mw, state.step_mvar]) / state.network.base_mva


def refreshed(state: State, physical: Physical) -> Conditions:
    """The conditions, after what events and relays have changed."""
    network, units, (low, high) = state.network, state.availability, physical.shaft_range
    high = np.where(
        units.max_mw < network.units.max_mw, np.minimum(high, units.max_mw / network.base_mva), high
    )
    if state.storage:  # no governor charges a store that is full
        low = np.where(
            (network.units.min_mw < 0) & (units.min_mw > network.units.min_mw),
            np.maximum(low, units.min_mw.clip(max=0) / network.base_mva),
            low,
        )
    dark = physical.conditions.dark
    if dark.any():  # joining a live island brings it back
        dark = dark & ~np.isin(network.island, network.island[physical.now.live & ~dark])
    return replace(
        physical.conditions,
        network=network,
        dark=dark,
        online=units.online,
        min_shaft=np.minimum(low, high),
        max_shaft=high,
        load=load_asked(state, physical) * physical.served,
    )


def shaft_range(plant: Plant, shaft: Floats) -> Floats:
    """A unit that is dispatched below the case's minimum goes there, and one without a governor holds
    what it is set to."""
    machines, network = plant.machines, plant.filed.network
    is_excused = (machines.gain == 0) | (shaft < network.units.min_mw / network.base_mva - 1e-7)
    most = np.where(machines.gain > 0, machines.pmax, np.maximum(machines.pmax, shaft))
    return np.array([np.where(is_excused, np.minimum(machines.pmin, shaft), machines.pmin), most])


def usual_vref(plant: Plant, power: Floats) -> Floats:
    """As filed. A field without a regulator is set for the filed Mvar and voltage at this power."""
    machines, units, start = plant.machines, plant.filed.network.units, plant.start
    vref = plant.filed.vref * ~units.fixed_power_factor
    if (by_hand := machines.regulates & ~machines.holds_voltage).any():
        return np.where(by_hand, machines.at(power, start.output[1], start.vm[units.bus]).vref, vref)
    return vref


def instructed(plant: Plant, physical: Physical, target_mw: Floats, outcome: Outcome) -> Physical:
    """Targets as set points. Unless the rule has set voltages, regulators keep those of the case."""
    network, filed, ac = plant.filed.network, plant.filed, outcome.ac
    base, bus = network.base_mva, network.units.bus
    if ac:
        operation = plant.machines.at(
            target_mw / base, ac.mvar[0] / base, ac.vm[0, bus], ac.frequency_pu[0, bus]
        )
        pgs, vref = operation.pgs(ac.frequency_pu[0, bus]), operation.vref
        link_q = np.array([ac.link_from_mvar[0], ac.link_to_mvar[0]]) / base
        # The search starts at the cleared state. From the last one, a long way in voltage can lose it.
        cleared = replace(
            physical.now,
            vm=ac.vm[0],
            va_rad=np.radians(ac.va_deg[0]),
            frequency=ac.frequency_pu[0],
            output=np.array([target_mw, ac.mvar[0]]) / base,
        )
        physical = replace(physical, now=cleared)
    else:
        operation = plant.machines.at(target_mw / base, physical.now.output[1], physical.now.vm[bus])
        pgs, vref, link_q = operation.pgs(), usual_vref(plant, target_mw / base), filed.link_q
    conditions = replace(
        physical.conditions,
        pgs=pgs,
        vref=vref,
        link_p=outcome.link_mw[0] / base,
        link_q=link_q,
        dark=filed.dark,
    )
    return replace(physical, conditions=conditions, shaft_range=shaft_range(plant, operation.shaft))
