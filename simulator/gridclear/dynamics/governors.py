"""How one island's governors, and AGC at rest, share the power that it needs.

Limits make their total a broken line in frequency, on which Newton's method would cycle or find no slope.
So the unknown is the total itself, and frequency is read off the line.
"""

from bisect import bisect_left, bisect_right
from typing import NamedTuple

import numpy as np

from gridclear.arrays import Floats, Ints
from gridclear.dynamics.diagram.signals import dead_band
from gridclear.dynamics.machines import Machines
from gridclear.dynamics.plant import Conditions

FARTHEST_FREQUENCY = 0.5
"""Per unit from nominal. An island that does not balance within it has no equilibrium."""

FARTHEST_POWER = 1e4  # stands in for no limit
ROUNDING = 1e-11
IN_BAND_SHARE = 1e-5
"""Of its gain, which a governor keeps inside its dead band, so that frequency there has one value."""


class Sharing(NamedTuple):
    """At a total, or the slope to it."""

    shaft: Floats
    frequency: float
    agc: float  # times a unit's share, it is what AGC has added to its set point
    short: float  # what is asked beyond all limits; negative for a surplus


class Governors:
    """A drive runs along the line: first it moves AGC to its limits, then it moves frequency."""

    def __init__(self, machines: Machines, units: Ints, conditions: Conditions, load_damping: float) -> None:
        pgs, gain = self._pgs, self._gain = conditions.pgs[units], machines.gain[units]
        share = self._share = machines.agc_share[units] * conditions.agc_at_rest
        low, high, band = conditions.min_shaft[units], conditions.max_shaft[units], machines.dead_band[units]
        self._band, self._damping, self._load_damping = band, machines.damping[units], load_damping
        self._low, self._high = np.maximum(low, -FARTHEST_POWER), np.minimum(high, FARTHEST_POWER)
        room, on_agc = np.array([self._low - pgs, self._high - pgs]), share > 0
        by_agc, droops = room[:, on_agc] / share[on_agc], (gain > 0) & ~on_agc
        self._least, self._most = by_agc[0].min(initial=0), by_agc[1].max(initial=0)
        by_droop = room[:, droops] / gain[droops]
        by_droop += (1 - IN_BAND_SHARE) * (by_droop / IN_BAND_SHARE).clip(-band[droops], band[droops])
        edges = np.unique(band[band > 0])
        by_droop = np.concatenate([by_droop.ravel(), edges, -edges])
        by_droop = by_droop[np.abs(by_droop) < FARTHEST_FREQUENCY]
        by_droop = np.append(by_droop, [-FARTHEST_FREQUENCY, FARTHEST_FREQUENCY])
        by_droop += np.where(by_droop > 0, self._most, self._least)
        self._knots = np.sort(np.concatenate([by_agc.ravel(), by_droop, [self._least, 0, self._most]]))
        self._span = np.inf, np.inf
        self._piece: tuple[float, Sharing, Sharing]

    def at(self, total: float) -> tuple[Sharing, Sharing]:
        """The sharing and its slope. `total` is shaft power, plus the load that low frequency relieves."""
        if not self._span[0] <= total < self._span[1]:
            self._find_piece(total)
        origin, start, slope = self._piece
        way = total - origin
        moved = start.shaft + way * slope.shaft, start.frequency + way * slope.frequency
        return Sharing(*moved, start.agc + way * slope.agc, way * slope.short), slope

    def _find_piece(self, total: float) -> None:
        knots = self._knots
        above = bisect_right(knots, total, key=self._total)
        if 0 < above < len(knots):
            first, last = self._driven(knots[above - 1]), self._driven(knots[above])
            self._span = low, high = self._total(knots[above - 1]), self._total(knots[above])
            rise = last.shaft - first.shaft, last.frequency - first.frequency, last.agc - first.agc
            width = high - low
            slope = Sharing(rise[0] / width, rise[1] / width, rise[2] / width, 0.0)
            # From the end nearer to nominal: the other may be so far out that it would cost digits.
            self._piece = (low, first, slope) if knots[above] > 0 else (high, last, slope)
            return
        # Beyond the line, units go on past their limits, so that the shortfall can be measured.
        end = self._total(knots[-1 if above else 0])
        if above:
            drive, self._span = (
                max(knots[bisect_left(knots, end - ROUNDING, key=self._total)], 0),
                (end, np.inf),
            )
        else:
            drive = min(knots[bisect_right(knots, end + ROUNDING, key=self._total) - 1], 0)
            self._span = -np.inf, end
        weight = self._gain if self._gain.any() else np.ones(len(self._gain))
        self._piece = end, self._driven(drive), Sharing(weight / weight.sum(), 0.0, 0.0, 1.0)

    def _driven(self, drive: float) -> Sharing:
        agc = min(max(drive, self._least), self._most)
        fall = drive - agc
        sensed = IN_BAND_SHARE * fall + (1 - IN_BAND_SHARE) * dead_band(fall, self._band)
        asked = self._pgs + self._share * agc + self._gain * sensed
        turbine = np.minimum(np.maximum(asked, self._low), self._high)
        return Sharing(turbine + self._damping * fall, 1 - fall, agc, 0.0)

    def _total(self, drive: float) -> float:
        sharing = self._driven(drive)
        return float(sharing.shaft.sum() + self._load_damping * (1 - sharing.frequency))
