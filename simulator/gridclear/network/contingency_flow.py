"""The AC power flow after an outage, and the limits that it breaks."""

from typing import NamedTuple

import numpy as np

from gridclear.arrays import Floats
from gridclear.network.ac_state import AcState, Voltages
from gridclear.network.contingencies import Aftermath
from gridclear.network.newton import PowerFlowError
from gridclear.network.power_flow import PowerFlow
from gridclear.network.set_points import SetPoints


class OutageState(NamedTuple):
    """A solved state, and by how much it is past each limit; 0 where it keeps one."""

    state: AcState
    overload: Floats  # by branch, over its emergency rating at the worse end
    past_vm: Floats  # by bus
    past_mvar: Floats  # by unit


class OutageFlow:
    """A bus whose units reach their reactive limits gives up its voltage, unless `hold_voltages`."""

    def __init__(self, after: Aftermath, in_mva: bool, hold_voltages: bool = False) -> None:
        self._after, self._in_mva = after, in_mva
        self._flow = PowerFlow(after.network, reactive_limits=not hold_voltages)

    def solve(self, points: SetPoints, start: Voltages) -> OutageState | None:
        """None if there is no solution."""
        network, online = self._after.network, points.online
        try:
            state = self._flow.solve(points, start)
        except PowerFlowError:
            return None
        buses, units = network.buses, network.units
        mw, mvar = np.array([state.from_mw, state.to_mw]), np.array([state.from_mvar, state.to_mvar])
        loading = np.hypot(mw, mvar * self._in_mva).max(axis=0)
        past_vm = np.maximum(buses.min_vm - state.vm, state.vm - buses.max_vm)
        past_mvar = np.maximum(units.min_mvar - state.unit_mvar, state.unit_mvar - units.max_mvar)
        return OutageState(
            state,
            (loading - network.branches.emergency_rating).clip(0),
            past_vm.clip(0) * state.roles.energised,
            past_mvar.clip(0) * (online & state.roles.energised[units.bus]),
        )
