"""What a power flow starts from and what it finds."""

from dataclasses import dataclass

import numpy as np

from gridclear.arrays import Flags, Floats, FrozenArrays
from gridclear.network.set_points import BusRoles, SetPoints


@dataclass(frozen=True, eq=False)
class Voltages(FrozenArrays):
    """All that a warm start needs, and so all that a checkpoint has to keep."""

    vm: Floats
    va_rad: Floats

    @property
    def va_deg(self) -> Floats:
        return np.degrees(self.va_rad)


@dataclass(frozen=True, eq=False)
class AcState(Voltages):
    """A solved power flow. Branch flows enter the branch. Whatever is off or de-energised shows 0."""

    unit_mw: Floats
    unit_mvar: Floats
    from_mw: Floats
    from_mvar: Floats
    to_mw: Floats
    to_mvar: Floats
    link_mw: Floats  # taken at the from end
    link_from_mvar: Floats  # injected, as is `link_to_mvar`
    link_to_mvar: Floats
    injection_mw: Floats  # by bus: units and DC lines less served load
    unserved_mw: Floats  # by bus: the load of de-energised islands
    at_mvar_limit: Flags  # by bus: a reactive limit made it give up its voltage
    slack_share: Floats  # by bus; sums to 1 in each energised island
    roles: BusRoles
    iterations: int
    notes: tuple[str, ...]

    def carries(self, points: SetPoints) -> bool:
        """False if the set points have a DC line or a fixed injection feed an island that is dark here."""
        return bool((self.link_mw == points.link_mw).all()) and not self._dark_with_supply(points)

    def _dark_with_supply(self, points: SetPoints) -> bool:
        dark_mw = points.load_mw[~self.roles.energised]
        return bool((dark_mw > 1e-3).any() and (dark_mw < -1e-3).any())

    @property
    def loss_mw(self) -> float:
        """In branches; shunts and DC lines are not counted."""
        return float(self.from_mw.sum() + self.to_mw.sum())
