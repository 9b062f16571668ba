"""What a dynamic model is given, and what it returns. All is per unit on the machine's own base.

`p` holds a model's parameters by the names in its `fields`, each as an array over the units that use it.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from types import SimpleNamespace
from typing import ClassVar, Generic, NamedTuple, TypeVar

import numpy as np

from gridclear.arrays import Flags, Floats, Ints
from gridclear.dynamics.diagram.blocks import Blocks
from gridclear.dynamics.diagram.signals import Value

Parameters = SimpleNamespace


class DynamicModel(ABC):
    name: ClassVar[str]
    part: ClassVar[str]
    fields: ClassVar[str]
    """In the order of a DYR record; - is not read. One that begins with T is a time, and not negative."""
    positive: ClassVar[str] = ""
    ordered: ClassVar[str] = ""  # pairs, such as "VMIN<VMAX", of which the first may not be the greater

    def faults(self, p: Parameters) -> Iterator[str]:
        """Why one unit's values cannot start."""
        values = vars(p)
        for name, value in values.items():
            if name in self.positive.split() and value <= 0:
                yield f"{name} = {value:g} is not positive."
            elif name.startswith("T") and value < 0:
                yield f"{name} = {value:g} is a time below zero."
        for low, high in (pair.split("<") for pair in self.ordered.split()):
            if values[low] > values[high]:
                yield f"{low} = {values[low]:g} is above {high} = {values[high]:g}."

    def omissions(self, p: Parameters) -> Iterator[str]:
        """What one unit's values ask for that the model does not do. The results' notes name it."""
        yield from ()


class Stator(NamedTuple):
    """On the rotor's axes."""

    vd: Value
    vq: Value
    id_at_rest: Floats
    iq_at_rest: Floats


class Windings(NamedTuple):
    id: Value
    iq: Value
    ifd: Value  # field current, which at rest equals field voltage
    field: Value  # the state that field voltage drives


class MachineModel(DynamicModel):
    """Its `p` also has `RA`, the stator's resistance."""

    part = "machine"

    @abstractmethod
    def at_rest(self, p: Parameters, voltage: Value, current: Value) -> tuple[Value, Value]:
        """From the terminal's phasors: the unit phasor of the q axis, and field voltage."""

    @abstractmethod
    def windings(self, b: Blocks, p: Parameters, stator: Stator) -> Windings: ...


@dataclass
class ExciterInputs:
    efd: Floats  # field voltage at rest
    ifd: Value
    vm: Value
    voltage: tuple[Value, Value]  # real and imaginary, as is `current`
    current: tuple[Value, Value]
    speed: Value  # 1 at nominal
    stabiliser: Value
    error: Callable[[Value, Value], Value]
    """`error(at_rest, lag)` is Vref less the measured voltage, with the stabiliser's signal. The model gives
    the error that holds `efd`, from which its equilibrium follows, and the transducer's lag."""


class ExciterModel(DynamicModel):
    part = "exciter"

    def fitted(self, p: Parameters, efd: Floats) -> Parameters:
        """With any values that a record leaves to be worked out from the filed field voltage."""
        return p

    @abstractmethod
    def field_voltage(self, b: Blocks, p: Parameters, unit: ExciterInputs) -> Value: ...


class Droop(NamedTuple):
    """A governor at rest, where `speed` is the deviation from nominal:

    turbine = clip(order - gain dead_band(speed), low, high)
    power = turbine - (damping + damping_per_power turbine) speed
    """

    gain: Value
    low: Value = np.nan  # NaN for the case's
    high: Value = np.nan
    damping: Value = 0.0
    damping_per_power: Value = 0.0
    dead_band: Value = 0.0


class GovernorInputs(NamedTuple):
    speed: Value  # its deviation from nominal
    sensed: Value  # what of that is beyond the dead band
    order: Floats  # the power that is set for nominal speed
    power: Floats  # the turbine's, at rest
    low: Floats  # the limits as they stand, after any derating
    high: Floats
    h: Floats
    energy: Floats  # that a store can still take and give, in seconds at 1 pu


class GovernorModel(DynamicModel):
    part = "governor"
    typical: ClassVar[dict[str, float]] = {}
    """Its values when the machines table names it, besides those of `from_table`."""
    lags: ClassVar[tuple[str, ...]] = ()  # the fields that the table's `tg` and `tch` replace

    def from_table(self, r: Floats) -> dict[str, Floats]:
        """The fields that give this droop."""
        return {"R": r}

    @abstractmethod
    def droop(self, p: Parameters) -> Droop: ...

    @abstractmethod
    def power(self, b: Blocks, p: Parameters, unit: GovernorInputs) -> Value: ...


class StabiliserInputs(NamedTuple):
    signal: Callable[[Floats, Floats], Value]
    """By PSS/E's code, and a bus position or -1 for the unit's own: 1 speed, 2 bus frequency, 3 electrical
    power, 4 accelerating power, 5 bus voltage, 6 its rate of change."""
    vm: Value
    filed_vm: Floats


class StabiliserModel(DynamicModel):
    """Its output must be 0 at rest. A field that begins with BUS is a bus."""

    part = "stabiliser"

    @abstractmethod
    def output(self, b: Blocks, p: Parameters, unit: StabiliserInputs) -> Value: ...


Kind = TypeVar("Kind", bound=DynamicModel, covariant=True)


@dataclass(frozen=True, eq=False)
class Group(Generic[Kind]):
    """The units that share a model."""

    model: Kind
    units: Ints
    p: Parameters
    widened: tuple[Floats, ...] = ()  # as `Blocks` takes it

    def among(self, chosen: Flags) -> "Group[Kind]":
        if (kept := chosen[self.units]).all():
            return self
        p = Parameters(**{name: values[kept] for name, values in vars(self.p).items()})
        return replace(
            self, units=self.units[kept], p=p, widened=tuple(each[:, kept] for each in self.widened)
        )


def among(groups: tuple[Group[Kind], ...], chosen: Flags) -> list[Group[Kind]]:
    return [group.among(chosen) for group in groups if chosen[group.units].any()]
