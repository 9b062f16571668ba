"""Carrying out a stored re-dispatch when its outage happens."""

from dataclasses import replace

import numpy as np

from gridclear.arrays import Floats
from gridclear.engine.events import Event, Switch
from gridclear.engine.physics.conditions import instructed
from gridclear.engine.state import Period, State
from gridclear.market.clearing import Outcome
from gridclear.market.power_flow_inputs import served_share
from gridclear.market.reserve import Redispatch


def stand_by(state: State, outcome: Outcome) -> None:
    """Keep a dispatch's reserve ready until the next one, also for a trip at that very instant."""
    state.standby, state.tripped = outcome, frozenset()


def deploy(state: State, event: Event) -> None:
    """Units move at once, whatever their ramps, and the load that the plan sheds is cut.

    Trips that were planned for one by one, but not together, add their moves as far as the reserve goes.
    """
    assert state.standby is not None
    reserve, dispatched_mw = state.standby.reserve[0], state.standby.mw[0]
    if not isinstance(event, Switch) or not (plan := reserve.redispatch):
        return
    element = event.table, event.index
    if event.in_service or not any(element in outage.elements for outage in plan.outages):
        state.tripped -= {element}
        return
    state.tripped |= {element}
    happened = {
        at: outage.elements for at, outage in enumerate(plan.outages) if outage.elements <= state.tripped
    }
    largest = [at for at in happened if not any(happened[at] < other for other in happened.values())]
    largest = list({happened[at]: at for at in largest}.values())
    if not largest:
        return
    move_mw = (plan.mw[largest] - dispatched_mw).sum(axis=0).clip(-reserve.mw[1], reserve.mw[0])
    target_mw = (dispatched_mw + move_mw) * plan.survives[largest].all(axis=0)
    state.output_mw = target_mw.clip(*state.availability.physical_mw)
    if state.open:
        shed_mw = np.sum([plan.unserved_mw.get(at, 0 * state.load_mw) for at in largest], axis=0)
        served_mw = state.standby.demand_mw[0] - state.standby.unserved_mw[0] - shed_mw
        state.open.served_mw = np.where(shed_mw > 0, served_mw.clip(0), np.inf)
        _instruct(state, state.open, plan, largest[-1], shed_mw)


def _instruct(state: State, period: Period, plan: Redispatch, outage: int, shed_mw: Floats) -> None:
    """Under equilibrium physics the plan becomes set points, and the grid then decides."""
    plant, outcome, survives = period.auction.plant, period.outcome, plan.survives[outage]
    if plant is None or state.physical is None:
        return
    if outcome.ac and plan.vm is not None and plan.mvar is not None:
        vm = outcome.ac.vm.copy()
        vm[0, state.network.units.bus[survives]] = plan.vm[outage, survives]
        outcome = replace(outcome, ac=replace(outcome.ac, vm=vm, mvar=plan.mvar[[outage]]))
    physical = state.physical = instructed(plant, state.physical, state.output_mw, outcome)
    load_mw = period.auction.demand_mw[0] - state.network.buses.shunt_mw
    physical.served = np.minimum(physical.served, served_share(load_mw, outcome.unserved_mw[0] + shed_mw))
