"""An inverter's current limit, for its equilibrium and its dynamics alike. Active power comes first."""

from gridclear.dynamics.diagram.signals import Value, clip

ROUNDING = 0.01
"""The share of its rating over which the circle is rounded off, where Mvar would be infinitely steep."""


def within_rating(power: Value, rating: Value) -> tuple[Value, Value]:
    """Active power within an apparent power of `rating`, and the room that it leaves for reactive power."""
    active, corner = clip(power, -rating, rating), ROUNDING * rating
    return active, (rating**2 - active**2 + corner**2) ** 0.5 - corner
