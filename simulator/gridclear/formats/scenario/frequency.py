"""A scenario's `[frequency]`."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gridclear.agents.units import UnitFleet
from gridclear.dynamics.typical_machines import machines_of
from gridclear.dynamics.uniform_frequency import FARTHEST_FOLLOWED
from gridclear.engine.physics.state import Physics
from gridclear.engine.scenario import Schedule
from gridclear.errors import InputError
from gridclear.formats.scenario.document import Document
from gridclear.formats.scenario.physics_settings import FrequencySettings
from gridclear.formats.scenario.settings import Settings
from gridclear.market.frequency import Frequency
from gridclear.network.tables import Network


def check_frequency_limits(settings: Settings, document: Document) -> None:
    nadir_hz, nominal_hz = settings.frequency.min_nadir_hz, settings.network.nominal_hz
    lowest_hz = nominal_hz * (1 - FARTHEST_FOLLOWED)
    if nadir_hz is not None and not lowest_hz < nadir_hz < nominal_hz:
        cause = (
            f"{nadir_hz:g} Hz is not between nominal, {nominal_hz:g} Hz, and {lowest_hz:g} Hz, "
            "below which no machine stays on."
        )
        fix = "Give the lowest frequency allowed, or set network.nominal_hz."
        raise InputError(document.problem(("frequency", "min_nadir_hz"), cause, fix))


def frequency_of(
    limits: FrequencySettings, network: Network, physics: Physics, fleet: UnitFleet, dispatch_hours: float
) -> Frequency:
    machines = machines_of(network, physics.machines)
    # Synthetic inertia waits for a measurement, and needs headroom and energy that nothing holds for it.
    rotates = ~machines.is_inverter
    return Frequency(
        machines=replace(machines, h=machines.h * rotates),
        base_mva=network.base_mva,
        nominal_hz=physics.nominal_hz,
        load_damping=float(physics.loads.per_frequency[0, 0]),
        is_physical=~network.units.is_load & ~fleet.is_contract,
        sustain_hours=dispatch_hours,
        max_rocof_hz_per_s=limits.max_rocof_hz_per_s if limits.enforce else None,
        min_nadir_hz=limits.min_nadir_hz if limits.enforce else None,
    )


def frequency_notes(frequency: Frequency, physics: Physics, schedules: Sequence[Schedule]) -> list[str]:
    """For a scenario with limits."""
    others = (each.rule.name for each in schedules if not each.rule.keeps_frequency_with(each.options))
    notes = [
        f"The rule {rule!r} cannot keep the limits of [frequency]. Where it breaks one, that is a violation."
        for rule in dict.fromkeys(others)
    ]
    machines, counts = frequency.machines, frequency.is_physical
    if (machines.is_inverter & (physics.machines.columns["h"] > 0)).any():
        notes.append("The limits of [frequency] count no synthetic inertia: the h of inverters is left out.")
    inertia, response = (
        float(np.sum(assumed * counts) / (np.sum(whole * counts) or 1))
        for assumed, whole in ((machines.assumed_h, machines.h), (machines.assumed_gain, machines.gain))
    )
    if inertia or response:
        notes.append(
            f"The limits of [frequency] rest on typical values for {inertia:.0%} of inertia "
            f"and {response:.0%} of governor response. data.machines can give the true ones."
        )
    return notes
