"""Magnetic saturation, from two points of its curve."""

import numpy as np

from gridclear.dynamics.diagram.signals import Value, clip


def quadratic(level: Value, first: Value, at_first: Value, second: Value, at_second: Value) -> Value:
    """S(level) times level, which is (slope (level - knee))^2 above the knee. Without a curve it is 0."""
    roots = np.sqrt(np.abs([first * at_first, second * at_second]))
    has_curve = (first > 0) & (second > 0) & ((roots[1] - roots[0]) * (second - first) > 0)
    if not has_curve.any():
        return 0.0
    slope = np.where(has_curve, (roots[1] - roots[0]) / np.where(has_curve, second - first, 1), 0)
    return clip(slope * (level - first) + roots[0] * has_curve, 0.0) ** 2


def exponential(level: Value, at_1: Value, at_1_2: Value) -> Value:
    """S(level) times level, where S is a power of the level."""
    if not (has_curve := (at_1 > 0) & (at_1_2 > 0)).any():
        return 0.0
    exponent = np.log(np.where(has_curve, at_1_2, 1) / np.where(has_curve, at_1, 1)) / np.log(1.2)
    return at_1 * has_curve * level ** (exponent + 1)
