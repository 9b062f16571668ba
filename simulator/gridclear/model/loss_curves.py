"""What each line loses, as a piecewise-linear function of its flow."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridclear.arrays import Flags, Floats, Ints
from gridclear.network.tables import Network

WIDEST_ANGLE_RAD = np.pi / 6  # across a branch that has no rating to go by


@dataclass(frozen=True, eq=False)
class LossCurves:
    """Lines are the branches and then the DC lines. Directions are forward and then backward.

    `start_mw` and `rate` are by line, direction and segment. A segment runs to the start of the next, and
    the last has no end. Its rate is the MW lost for each MW of flow in it, and rates must not fall.
    """

    start_mw: Floats
    rate: Floats
    fixed_mw: Floats | float = 0.0  # by line: lost at any flow, half at each end
    at_receiving_end: float = 0.5  # the share of the other loss; the sending end bears the rest

    @staticmethod
    def of_resistance(network: Network, segments: int) -> "LossCurves":
        """Chords of resistance times flow squared. They are shortest near 0, where most flows are."""
        branches, units = network.branches, network.units
        impedance = np.hypot(branches.resistance, branches.reactance).clip(1e-12)
        reach_mw = np.minimum(branches.rating, network.base_mva * WIDEST_ANGLE_RAD / impedance)
        if (capacity_mw := units.max_mw.clip(0).sum()) > 0:
            reach_mw = np.minimum(reach_mw, capacity_mw)
        ends_mw = np.outer(reach_mw, np.linspace(0, 1, segments + 1) ** 2)
        # An equivalent's negative resistance would make power, and the more the less orderly it flowed.
        per_mw = branches.resistance.clip(0)[:, None] / network.base_mva
        by_branch = np.array([ends_mw[:, :-1], per_mw * (ends_mw[:, :-1] + ends_mw[:, 1:])])
        by_line = np.pad(by_branch, ((0, 0), (0, len(network.links)), (0, 0)))
        start_mw, rate = np.repeat(by_line[:, :, None], 2, axis=2)
        return LossCurves(start_mw, rate)

    @cached_property
    def width_mw(self) -> Floats:
        return np.diff(self.start_mw, append=np.inf)

    @cached_property
    def is_lossy(self) -> Flags:
        """By line."""
        lossy: Flags = np.any(self.rate, axis=(1, 2))
        return lossy

    def filled(self, flow_mw: Floats) -> Floats:
        """By line, direction and segment: the MW of these flows that lie in it."""
        by_direction = np.stack([flow_mw, -flow_mw], axis=-1)
        mw: Floats = (by_direction[..., None] - self.start_mw).clip(0, self.width_mw)
        return mw

    def loss_mw(self, flow_mw: Floats) -> Floats:
        """By line, without the fixed loss."""
        loss: Floats = (self.filled(flow_mw) * self.rate).sum(axis=(-2, -1))
        return loss

    def along_segment(self, flow_mw: Floats) -> Floats:
        """By side (lower, upper), line, direction and segment: bounds that leave each line only the segment
        that holds its flow, drawn on without end."""
        line, direction = np.arange(len(flow_mw)), (flow_mw < 0) * 1
        begun = self.start_mw[line, direction] <= np.abs(flow_mw)[:, None]
        segment: Ints = begun.sum(axis=1) - 1
        bounds = np.array([self.filled(flow_mw)] * 2)
        bounds[:, line, direction, segment] = [[-np.inf], [np.inf]]
        return bounds
