"""The voltage that a rectifier loses to commutation (IEEE 421.5, annex D)."""

import numpy as np

from gridclear.arrays import Floats
from gridclear.dynamics.diagram.signals import Value, clip

ROOT_3 = np.sqrt(3)
FIRST_MODE_ENDS, SECOND_MODE_ENDS = ROOT_3 / 4, 0.75
LEAST_SOURCE = 1e-6


def rectified(source: Value, kc: Floats, ifd: Value) -> Value:
    """`source` times FEX, which is an arc of a circle between two of its tangents."""
    if not kc.any():
        return source
    load = kc * ifd / clip(source, LEAST_SOURCE)
    on_arc = clip(load, FIRST_MODE_ENDS, SECOND_MODE_ENDS)
    before, after = clip(load, 0.0, FIRST_MODE_ENDS), clip(load, SECOND_MODE_ENDS, 1.0)
    tangents = (FIRST_MODE_ENDS - before) / ROOT_3 - ROOT_3 * (after - SECOND_MODE_ENDS)
    return source * ((0.75 - on_arc**2) ** 0.5 + tangents)


def source_per_field(kc: Floats) -> Floats:
    """The inverse at rest, where field current equals field voltage."""
    first, third = 1 + kc / ROOT_3, 1 / ROOT_3 + kc
    second = np.sqrt((1 + kc**2) / 0.75)
    return np.where(
        kc <= FIRST_MODE_ENDS * first, first, np.where(kc >= SECOND_MODE_ENDS * third, third, second)
    )
