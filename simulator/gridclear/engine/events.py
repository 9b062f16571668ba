"""Things that happen to the system at a given second."""

from dataclasses import dataclass, replace
from typing import Any, Literal

from gridclear.arrays import Array
from gridclear.engine.state import State
from gridclear.network.tables import Network


@dataclass(frozen=True)
class Switch:
    """A trip or a restoration. Restoring a unit also ends a derating."""

    seconds: float
    table: Literal["unit", "branch", "link"]
    index: int
    in_service: bool

    def apply(self, state: State) -> None:
        network = state.network
        if self.table != "unit":
            if state.switched:
                state.switched = self._switched(state.switched)
            # A line that is restored may be on maintenance; the next dispatch will tell.
            if not (state.switched and self.in_service):
                state.network = self._switched(network)
        else:
            _change_unit(state, "online", self.index, self.in_service)
            if self.in_service:
                Derate(self.seconds, self.index, network.units.max_mw[self.index]).apply(state)
            else:
                state.output_mw = _with(state.output_mw, self.index, 0)

    def _switched(self, network: Network) -> Network:
        branches, links = network.branches.in_service, network.links.in_service
        if self.table == "branch":
            return network.switched(_with(branches, self.index, self.in_service), links)
        return network.switched(branches, _with(links, self.index, self.in_service))


@dataclass(frozen=True)
class Derate:
    seconds: float
    unit: int
    max_mw: float

    def apply(self, state: State) -> None:
        _change_unit(state, "max_mw", self.unit, self.max_mw)


@dataclass(frozen=True)
class LoadStep:
    seconds: float
    bus: int
    mw: float
    mvar: float

    def apply(self, state: State) -> None:
        state.step_mw = _with(state.step_mw, self.bus, state.step_mw[self.bus] + self.mw)
        state.step_mvar = _with(state.step_mvar, self.bus, state.step_mvar[self.bus] + self.mvar)


Event = Switch | Derate | LoadStep


def _change_unit(state: State, field: str, unit: int, value: float) -> None:
    """Where more than events limit a unit, it gains nothing before the next dispatch."""
    if state.equipment:
        state.equipment = replace(
            state.equipment, **{field: _with(getattr(state.equipment, field), unit, value)}
        )
        value = min(value, getattr(state.availability, field)[unit])
    state.availability = replace(
        state.availability, **{field: _with(getattr(state.availability, field), unit, value)}
    )


def _with(array: Array, index: int, value: Any) -> Array:
    changed = array.copy()
    changed[index] = value
    return changed


def described(event: Event, network: Network) -> tuple[str, str, float]:
    """Its kind, its element and its MW."""
    if isinstance(event, LoadStep):
        return "load_step", str(network.buses.number[event.bus]), event.mw
    if isinstance(event, Derate):
        return "derate", network.units.name[event.unit], event.max_mw
    names = {"unit": network.units.name, "branch": network.branches.name, "link": network.links.name}
    return "restore" if event.in_service else "trip", names[event.table][event.index], 0.0
