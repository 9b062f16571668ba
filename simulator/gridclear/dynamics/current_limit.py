"""An inverter's current limit, for its equilibrium and its dynamics alike. Per unit.

Active current comes first, except in a voltage dip: there it gives way, as in WECC's converter model.
"""

from gridclear.dynamics.diagram.signals import Value, clip

DIP_BEGINS, NO_ACTIVE_CURRENT = 0.9, 0.4
ROUNDING = 0.01
"""The share of the limit over which its circle is rounded off, where that would be infinitely steep."""


def active_share(vm: Value) -> Value:
    """Of the limit, which active current may take."""
    return clip((vm - NO_ACTIVE_CURRENT) / (DIP_BEGINS - NO_ACTIVE_CURRENT), 0.0, 1.0)


def within_limit(active: Value, imax: Value, vm: Value) -> tuple[Value, Value]:
    """The active current that is allowed, and the room that it leaves for reactive current."""
    most, corner = imax * active_share(vm), ROUNDING * imax
    allowed = clip(active, -most, most)
    return allowed, (imax**2 + corner**2 - allowed**2) ** 0.5 - corner
