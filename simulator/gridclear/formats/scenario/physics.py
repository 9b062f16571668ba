"""A scenario's `[physics]`, `[replay]` and `[controls]`, with their names resolved."""

import numpy as np

from gridclear.dynamics.machine_data import MachineData
from gridclear.dynamics.plant import LoadModel, TapChangers
from gridclear.engine.physics.state import Fault, Physics, ReplayPlan, SheddingStage
from gridclear.engine.plugins import Plugins
from gridclear.errors import InputError, Problems, suggest
from gridclear.formats.names import Names, Unknown
from gridclear.formats.scenario.document import Document, Key
from gridclear.formats.scenario.events import exact_seconds
from gridclear.formats.scenario.physics_settings import TapSettings
from gridclear.formats.scenario.rules_and_strategies import PLUGIN_HINT
from gridclear.formats.scenario.settings import Settings
from gridclear.market.control import Control
from gridclear.market.rule import Options
from gridclear.network.tables import Network


def read_physics(
    settings: Settings, document: Document, network: Network, names: Names, machines: MachineData
) -> Physics:
    physics, load, problems = settings.physics, settings.physics.load, Problems()
    if load.recovery_seconds is None and (load.alpha_s or load.beta_s):
        cause = "alpha_s and beta_s are for load that recovers."
        problems.add(document.problem(("physics", "load"), cause, "Give recovery_seconds too."))
    taps: list[tuple[int, int, float]] = []
    for index, tap in enumerate(physics.taps):
        try:
            taps.append(_placed(tap, network, names, [branch for branch, _, _ in taps]))
        except Unknown as error:
            problems.add(document.problem(("physics", "taps", index), *error.args))
    problems.raise_any()
    exponent = np.array([[load.alpha], [load.beta]], float)
    branch, bus, direction = np.array(taps).reshape(-1, 3).T
    columns = ("vm", "min_ratio", "max_ratio", "step", "dead_band", "delay_seconds")
    return Physics(
        closed_loop=physics.model == "equilibrium",
        agc=physics.agc,
        agc_seconds=physics.agc_seconds,
        frequency_band=physics.frequency_band,
        nominal_hz=settings.network.nominal_hz,
        machines=machines,
        loads=LoadModel(
            exponent=exponent,
            rested_exponent=np.array([[load.alpha_s], [load.beta_s]], float)
            if load.recovery_seconds
            else exponent,
            per_frequency=np.array([[load.kpf], [load.kqf]], float),
            recovery_seconds=load.recovery_seconds or np.inf,
        ),
        taps=TapChangers(
            branch.astype(np.int64),
            bus.astype(np.int64),
            direction,
            **{name: np.array([getattr(tap, name) for tap in physics.taps], float) for name in columns},
        ),
    )


def _placed(tap: TapSettings, network: Network, names: Names, taken: list[int]) -> tuple[int, int, float]:
    """Its branch, the bus that it holds, and its direction."""
    (table, branch), branches = names.element(tap.branch), network.branches
    if table != "branch":
        raise Unknown(f"{tap.branch} is not a branch.", 'Name a transformer, such as "19-20".')
    if branch in taken:
        raise Unknown(f"{tap.branch} already has a tap changer.", "Keep one.")
    ends = int(branches.from_bus[branch]), int(branches.to_bus[branch])
    bus = ends[1] if tap.bus is None else names.bus(tap.bus)
    if bus not in ends:
        raise Unknown(f"bus {tap.bus} is not an end of {tap.branch}.", "Give one of its two buses.")
    if not tap.min_ratio <= branches.tap[branch] <= tap.max_ratio:
        cause = f"the case's ratio, {branches.tap[branch]:g}, is not from min_ratio to max_ratio."
        raise Unknown(cause, "Widen them.")
    if tap.step > 2 * tap.dead_band:
        raise Unknown(
            "a step would cross the whole dead band, and hunt.", "Make dead_band at least half a step."
        )
    return branch, bus, 1.0 if bus == ends[1] else -1.0


def read_plan(
    settings: Settings, document: Document, plugins: Plugins, faults: tuple[Fault, ...], notes: list[str]
) -> ReplayPlan:
    replay, problems, control = settings.replay, Problems(), None

    def chosen(name: str, key: Key) -> tuple[type[Control], Options]:
        if name not in plugins.controls:
            fix = suggest(name, plugins.controls) + PLUGIN_HINT
            raise InputError(document.problem(key, f"there is no control {name!r}.", fix))
        kind = plugins.controls[name]
        return kind, document.validate(kind.Options, settings.controls.get(name, {}), ("controls", name))

    for name in settings.controls:
        with problems.collect():
            if name in plugins.controls or suggest(name, plugins.controls).startswith("Did"):
                chosen(name, ("controls", name))
            else:
                notes.append(f"[controls.{name}] is not used: there is no such control.")
    if replay.correct_at is not None:
        with problems.collect():
            control = chosen(replay.control, ("replay", "control"))
    stages = sorted(
        (SheddingStage(s.hz, s.share, s.delay_seconds) for s in replay.load_shedding), reverse=True
    )
    key = "replay", "load_shedding"
    if stages and stages[0].hz >= settings.network.nominal_hz:
        cause = f"{stages[0].hz:g} Hz is not below nominal, {settings.network.nominal_hz:g} Hz."
        problems.add(document.problem(key, cause, "Lower it, or set network.nominal_hz."))
    if sum(stage.share for stage in stages) > 1 + 1e-9:
        problems.add(
            document.problem(key, "the shares add up to more than 1.", "Give each stage's own share.")
        )
    problems.raise_any()
    return ReplayPlan(
        seconds=replay.seconds,
        trip_at=exact_seconds(replay.trip_at),
        transient_seconds=replay.transient_seconds,
        correct_at=None if replay.correct_at is None else exact_seconds(replay.correct_at),
        control=control,
        load_shedding=tuple(stages),
        trip_above=replay.trip_above,
        trip_after_seconds=replay.trip_after_seconds,
        is_time_domain=replay.transient == "time-domain" and replay.transient_seconds > 0,
        faults=faults,
    )
