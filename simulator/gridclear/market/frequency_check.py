"""A cleared dispatch against its frequency limits, whatever rule it came from."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gridclear.arrays import Floats, Ints
from gridclear.market.auction import Auction, Availability
from gridclear.market.clearing import Outcome, Violation
from gridclear.market.frequency import NADIR, ROCOF, Dispatches, Frequency, Losses


class Checked(NamedTuple):
    """By case: the worst losses of each interval."""

    interval: Ints
    unit: Ints
    losses: Losses

    @staticmethod
    def of(frequency: Frequency, dispatches: Dispatches) -> "Checked":
        interval, unit = frequency.worst_losses(dispatches)
        return Checked(interval, unit, frequency.after_losing(unit, dispatches.at(interval)))

    def violations(self, frequency: Frequency, names: Sequence[str]) -> list[Violation]:
        """For each interval and limit, of the unit whose loss breaks it most."""
        found: dict[tuple[int, str], Violation] = {}
        for kind, excess in zip((ROCOF, NADIR), frequency.excess(self.losses), strict=True):
            for case in sorted(np.flatnonzero(excess), key=lambda case: excess[case]):
                at = int(self.interval[case])
                found[at, kind] = Violation(kind, names[self.unit[case]], float(excess[case]), at)
        return [found[key] for key in sorted(found)]


def governor_room_mw(units: Availability) -> Floats:
    """By unit. A store that is held to a schedule still answers frequency."""
    return units.max_mw if units.room_mw is None else np.fmax(units.room_mw[1], units.max_mw)


def dispatches_of(frequency: Frequency, cleared: Sequence[tuple[Auction, Outcome]]) -> Dispatches:
    """Of all their intervals, in turn."""
    available = [units for auction, _ in cleared for units in auction.availability]
    online = np.array([units.online for units in available])
    if cleared[0][1].online is not None:
        online &= np.concatenate([outcome.online for _, outcome in cleared])
    return frequency.dispatches(
        [auction.topology(at).network for auction, _ in cleared for at in range(auction.intervals)],
        online,
        np.concatenate([outcome.mw for _, outcome in cleared]),
        np.array([governor_room_mw(units) for units in available]),
        np.concatenate([outcome.demand_mw for _, outcome in cleared]),
    )


def frequency_violations(auction: Auction, outcome: Outcome) -> list[Violation]:
    assert auction.frequency
    dispatches = dispatches_of(auction.frequency, [(auction, outcome)])
    return Checked.of(auction.frequency, dispatches).violations(auction.frequency, auction.network.units.name)
