"""A governor is defined twice, by its droop and by its diagram. This holds the one against the other."""

import numpy as np

from gridclear.arrays import Floats
from gridclear.dynamics.diagram.diagram import Diagram
from gridclear.dynamics.diagram.equations import Equations
from gridclear.dynamics.diagram.signals import at_rest, dead_band
from gridclear.dynamics.models.contracts import GovernorInputs, GovernorModel, Group
from gridclear.errors import InputError, Problem

TRIED_FALL = 1e-3  # of speed, per unit, beyond any dead band
TOLERANCE = 1e-6


def check_governor(group: Group[GovernorModel]) -> None:
    """Refuse one whose diagram does not rest where its droop says, at nominal speed or a little below."""
    for fall, when in (0.0, "at nominal speed"), (TRIED_FALL, f"with speed {TRIED_FALL:g} pu low"):
        by_diagram, by_droop, drift = _at_rest(group, fall)
        unit = np.argmax(np.abs(by_diagram - by_droop))
        if not abs(by_diagram[unit] - by_droop[unit]) < TOLERANCE:
            cause = f"{when}, power() gives {by_diagram[unit]:.5g} pu, and droop() {by_droop[unit]:.5g}."
        elif not drift < TOLERANCE:
            cause = f"{when}, a state of power() does not rest where droop() puts it."
        else:
            continue
        raise InputError(Problem(f"governor {group.model.name}", cause, "Make the two agree."))


def _at_rest(group: Group[GovernorModel], fall: float) -> tuple[Floats, Floats, float]:
    """By unit, the power of the diagram and of the droop; and the largest rate of any state."""
    ones, droop = np.ones(len(group.units)), group.model.droop(group.p)
    low, high = np.nan_to_num(droop.low * ones, nan=0), np.nan_to_num(droop.high * ones, nan=1)
    band, order = droop.dead_band * ones, np.clip(0.5, low + (high - low) / 10, high - (high - low) / 10)
    deviation = -(fall + band) * (fall > 0)
    turbine = (order + droop.gain * fall).clip(low, high)
    diagram = Diagram()
    speed = diagram.unknown(("speed", 0), group.units, deviation, mass=1.0)
    diagram.drive(speed, 0.0)
    unlimited = np.full((2, len(ones)), np.inf)
    inputs = GovernorInputs(speed, dead_band(speed, band), order, turbine, low, high, 5 * ones, unlimited)
    power = group.model.power(diagram.blocks(group.model.name, group.units), group.p, inputs)
    equations = Equations(diagram)
    rates = equations.rates(equations.hold(equations.start)[:, None])
    expected = turbine - (droop.damping + droop.damping_per_power * turbine) * deviation
    return at_rest(power) * ones, expected, float(np.abs(rates).max())
