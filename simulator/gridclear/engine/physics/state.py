"""What a scenario says of its physics, and the physical state that market runs and replays share."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from gridclear.arrays import Floats
from gridclear.dynamics.machine_data import MachineData
from gridclear.dynamics.plant import Conditions, Equilibrium, LoadModel, Plant, TapChangers
from gridclear.dynamics.uniform_frequency import TOLERANCE
from gridclear.market.control import Control
from gridclear.market.rule import Options
from gridclear.network.tables import Network


@dataclass(frozen=True, eq=False)
class Physics:
    closed_loop: bool
    agc: bool
    agc_seconds: float
    frequency_band: float
    nominal_hz: float
    machines: MachineData
    loads: LoadModel
    taps: TapChangers  # `vm` is NaN for the voltage at the start


class SheddingStage(NamedTuple):
    hz: float
    share: float  # of the load before any stage
    delay_seconds: float


@dataclass(frozen=True)
class Fault:
    """Of all three phases to earth."""

    seconds: float
    cleared_at: float
    bus: int
    impedance: complex


@dataclass(frozen=True)
class ReplayPlan:
    seconds: int
    trip_at: float
    transient_seconds: float
    correct_at: float | None
    control: tuple[type[Control], Options] | None
    load_shedding: tuple[SheddingStage, ...]  # by falling frequency
    trip_above: float | None  # times a branch's rating
    trip_after_seconds: float
    is_time_domain: bool
    faults: tuple[Fault, ...]  # the scenario's, which only a replay plays
    tolerance: float = TOLERANCE  # of the uniform-frequency model


class ReplayedSystem(NamedTuple):
    """All that a replay needs of its scenario, which is little enough to send to a worker."""

    network: Network
    plant: Plant
    physics: Physics
    flow_limit: Literal["mva", "mw"]
    reference_bus: int | None


@dataclass
class Physical:
    """Per unit. Arrays are replaced, never changed."""

    conditions: Conditions
    now: Equilibrium
    shaft_range: Floats  # (least, most) by unit, before any derating
    load: Floats  # (P, Q) by bus, before steps and shedding
    served: Floats  # by bus: the share that relays have not shed


class Readings(NamedTuple):
    """What meters add under equilibrium physics: means over a period."""

    vm: Floats
    va_deg: Floats
    frequency_hz: Floats  # one value, of the island with most load
    loss_mw: Floats  # one value
    unit_mvar: Floats
    demand_mvar: Floats
    flow_mw: Floats


class Measured(NamedTuple):
    """A period under equilibrium physics."""

    means: Readings
    settled: Conditions  # once the grid had followed the dispatch
    final_loss_mw: float
