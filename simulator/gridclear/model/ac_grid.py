"""The AC network's limits and losses, linearised at one state."""

import numpy as np

from gridclear.arrays import Flags, Floats, Ints
from gridclear.market.auction import Auction
from gridclear.market.clearing import Violation, violations_of
from gridclear.network.ac_state import AcState
from gridclear.network.linearised import Linearised
from gridclear.network.power_flow import PowerFlow

MOST_MVAR_SHARE = 0.95
"""Where Mvar alone take more of a rating, no dispatch of MW can be trusted to keep it."""
MOST_SHED_PER_MW = 5


class AcModel:
    """Quantities are the loading of each from end and to end, in MW, and the angle across each branch.

    An MVA rating is a circle in MW and Mvar. Its limit here is the tangent at the state's Mvar.
    """

    models_loss, broken_by_design = True, False

    def __init__(self, auction: Auction, flow: PowerFlow, state: AcState, mw_only: Flags) -> None:
        """`mw_only` flags the ends whose Mvar are not to count."""
        network, branches = auction.network, auction.network.branches
        self._network, self._in_mva = network, auction.flow_limit == "mva"
        rating = self._rating = np.tile(np.where(branches.in_service, branches.rating, np.inf), 2)
        mw, mvar = _by_end(state)
        self._counts_mvar = self._in_mva & ~mw_only & (np.abs(mvar) < MOST_MVAR_SHARE * rating)
        mvar = mvar * self._counts_mvar
        self._mw_share = np.sqrt(1 - (mvar / rating) ** 2)
        most_mw = rating * self._mw_share
        weight = np.copysign(1, mw) * mvar / most_mw
        self.linear = Linearised(flow, state, auction.references, weight)
        self.delivery = self.linear.delivery
        angles = np.where(
            branches.in_service, [branches.min_angle_deg, branches.max_angle_deg], [[-np.inf], [np.inf]]
        )
        self.lower = np.concatenate([weight * mvar - most_mw, angles[0]])
        self.upper = np.concatenate([weight * mvar + most_mw, angles[1]])

    def loss_mw(self) -> Floats:
        return np.bincount(self._network.island, self.delivery * self.linear.injection_mw).astype(float)

    def values(self, injection_mw: Floats) -> Floats:
        return self.linear.predicted(injection_mw)

    def rows(self, quantities: Ints) -> tuple[Floats, Floats]:
        factors = self.linear.rows(quantities)
        factors[np.abs(factors) < 1e-10] = 0
        return factors, self.linear.values[quantities] - factors @ self.linear.injection_mw

    def flow_rows(self, branches: Ints) -> tuple[Floats, Floats]:
        return self.linear.from_mw_rows(branches)

    def flow_mw(self, values: Floats, injection_mw: Floats) -> Floats:
        return self.linear.predicted_from_mw(injection_mw)

    def overloads(self, quantities: Ints) -> tuple[Floats, Floats]:
        end = quantities // len(self._network.branches)
        slope = np.array([1.0, -1.0, 0.0])[end] / self._mw_share[quantities * (end < 2)]
        return slope, np.full((2, len(quantities)), np.inf)

    def shadow_prices(
        self, quantities: Ints, dual: Floats, overload_price: float
    ) -> tuple[Floats, Floats | float]:
        is_end = quantities < len(self._rating)
        return np.abs(dual) * is_end / self._mw_share[quantities * is_end], np.abs(dual) * ~is_end

    def violations(self, values: Floats, interval: int) -> list[Violation]:
        from_end, to_end, angle = np.maximum(self.lower - values, values - self.upper).reshape(3, -1)
        names = self._network.branches.name
        return [
            *violations_of("branch_limit", names, np.maximum(from_end, to_end), interval),
            *violations_of("angle_limit", names, angle, interval),
        ]

    def loading(self, state: AcState, as_rated: bool = False) -> Floats:
        """By end, as a share of the rating: as this model counts it, or as the rating does."""
        mw, mvar = _by_end(state)
        share: Floats = np.hypot(mw, mvar * (self._in_mva if as_rated else self._counts_mvar)) / self._rating
        return share

    def not_worth_keeping(self, worth: Floats, price_cap: float) -> Flags:
        """By end: whether its MVA limit, at this `worth` by quantity, sheds many MW for each of relief."""
        too_dear: Flags = worth[: len(self._rating)] > MOST_SHED_PER_MW * price_cap
        not_worth_it: Flags = self._counts_mvar & too_dear
        return not_worth_it


def _by_end(state: AcState) -> tuple[Floats, Floats]:
    return np.concatenate([state.from_mw, state.to_mw]), np.concatenate([state.from_mvar, state.to_mvar])
