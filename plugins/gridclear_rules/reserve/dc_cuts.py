"""What the outages ask of the dispatch and the reserve, as rows: the cuts of Benders (1962).

An outage's least breach is convex in the dispatch, the reserve and the demand. So the multipliers of one
correction give a bound that holds for all of them, in this period and in every later one:

    breach + relief @ injections + relief up @ up reserve + relief down @ down reserve >= constant
"""

import numpy as np

from gridclear.model import Expression, Model, Solved
from gridclear.toolkit import Floats, Ints
from gridclear_rules.headroom import OUTWARD
from gridclear_rules.reserve.correction import Correction
from gridclear_rules.reserve.scope import Scope

NEGLIGIBLE_RELIEF = 1e-10
MOST_IDLE_PERIODS = 12


class Cuts:
    """Of one interval. `relief` is by cut and bus: how much less the breach is for each MW injected."""

    def __init__(self, scope: Scope, interval: int) -> None:
        self._scope, self._interval = scope, interval
        self.outage: Ints = np.zeros(0, np.int64)
        self.relief = np.zeros((0, len(scope.network.buses)))
        self.constant, self._idle = np.zeros(0), np.zeros(0)

    def add(self, corrections: dict[int, Correction], solved: Solved) -> None:
        first, relief = len(self.outage), np.array([each.relief for each in corrections.values()])
        relief[np.abs(relief) < NEGLIGIBLE_RELIEF] = 0
        self.outage, self.relief = np.append(self.outage, list(corrections)), np.vstack([self.relief, relief])
        now = solved.value(self.relieved(solved.model, first))
        self.constant = np.append(self.constant, now + [each.breach_mw for each in corrections.values()])
        self._idle = np.pad(self._idle, (0, len(relief)))

    def relieved(self, model: Model, first: int) -> Expression:
        """The left side of the cuts from `first` on, but for the breach."""
        scope, at, links = self._scope, self._interval, self._scope.network.links
        outage, relief = self.outage[first:], self.relief[first:]
        lost_units = relief[:, scope.network.units.bus] * ~scope.survives[outage]
        at_from, at_to = (relief[:, end] * ~scope.link_on[outage] for end in (links.from_bus, links.to_bus))
        lost = model.output[at] @ lost_units.T + model.arriving[at] @ at_to.T - model.transfer[at] @ at_from.T
        # Less load relieves no more than its own MW, since it could be shed after the outage instead.
        load_mw = fixed_load_mw(model, at)
        overstated = (relief - 1).clip(0) * (scope.has_load & (load_mw > 0))
        up, down = self.by_reserve(first).transpose(1, 2, 0)
        reserve = model.pooled[0][at] @ up + model.pooled[1][at] @ down
        served_mw = load_mw - model.curtailed[at]
        margin: Expression = model.injection(relief, at) - lost + served_mw @ overstated.T + reserve
        return margin

    def by_reserve(self, first: int = 0) -> Floats:
        """By cut, direction and unit: the relief for each MW of reserve."""
        by_unit = (
            self.relief[first:, self._scope.network.units.bus] * self._scope.survives[self.outage[first:]]
        )
        relief: Floats = (OUTWARD * by_unit[:, None]).clip(0)
        return relief

    def age(self, spare_mw: Floats) -> None:
        """Forget the cuts that have long had room to spare, once there are many of them."""
        self._idle = np.where(spare_mw > 1e-6, self._idle + 1, 0)
        kept = self._idle <= MOST_IDLE_PERIODS
        if np.count_nonzero(kept) < 0.7 * len(kept):
            self.outage, self.relief = self.outage[kept], self.relief[kept]
            self.constant, self._idle = self.constant[kept], self._idle[kept]


def fixed_load_mw(model: Model, interval: int) -> Floats:
    """By bus, before any curtailment. The fixed loss of a DC line is left out: it goes with the line."""
    links, withdrawal_mw = model.auction.network.links, model.withdrawal_mw[interval]
    load_mw: Floats = withdrawal_mw - np.bincount(
        links.to_bus, links.fixed_loss_mw * links.in_service, len(withdrawal_mw)
    )
    return load_mw
