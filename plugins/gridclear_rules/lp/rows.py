"""The network as rows of the program: a balance for each island, and a limit for each watched branch."""

import numpy as np

from gridclear.plugin import Auction, DcGrid, Floats, Ints, Violation, violations_of

NEAR_LIMIT_MW = 1e-6
MOST_NEW_ROWS = 40


class NetworkRows:
    """A branch gets a row only once its flow reaches a limit. `factors` is by row and bus."""

    def __init__(self, auction: Auction, enforce: bool, earlier: "NetworkRows | None") -> None:
        network = self.network = auction.network
        branches = network.branches
        self._references = auction.references
        self._grid = DcGrid(network, auction.references)
        self.islands = len(auction.references)
        self.factors: Floats = (network.island == np.arange(self.islands)[:, None]) * 1.0
        self.system: Ints = network.system[auction.references]  # by row
        self.reference_of: Ints = auction.references[network.island]  # by bus
        self.watched: Ints = np.zeros(0, np.int64)

        # An angle limit is a limit on flow too, since flow = (angle - shift) * MW per degree.
        self._mw_per_deg = np.radians(self._grid.mw_per_rad)
        rating = np.where(branches.in_service & enforce, branches.rating, np.inf)
        angles = np.array([branches.min_angle_deg, branches.max_angle_deg]) - branches.shift_deg
        by_angle = np.tile([[-np.inf], [np.inf]], len(branches))
        np.multiply(angles, self._mw_per_deg, out=by_angle, where=enforce & (self._mw_per_deg != 0))
        self._rating, self._by_angle = rating, np.sort(by_angle, axis=0)
        # Where a phase shift sets the two at odds, the rating holds.
        self._lower, self._upper = np.clip(self._by_angle, -rating, rating)
        self._alarm = self._lower + NEAR_LIMIT_MW, self._upper - NEAR_LIMIT_MW
        self.contradictory = bool(((self._by_angle[0] > rating) | (self._by_angle[1] < -rating)).any())
        self._watch(
            earlier.watched[branches.in_service[earlier.watched]]
            if earlier and earlier.network.buses is network.buses
            else self.watched
        )

    def fits(self, auction: Auction) -> bool:
        same_references = auction.references is self._references or np.array_equal(
            auction.references, self._references
        )
        return auction.network is self.network and same_references

    def withdrawal_mw(self, auction: Auction, interval: int) -> Floats:
        """By bus: all that is taken whatever the dispatch. Islands share forecast loss by demand."""
        links = self.network.links
        withdrawal: Floats = auction.demand_mw[interval].copy()
        if loss_mw := auction.loss_mw[interval]:
            demand = np.bincount(self.network.island, withdrawal.clip(0)) + 1e-300
            withdrawal[self._references] += loss_mw * (demand / demand.sum())
        if len(links):
            np.add.at(withdrawal, links.to_bus, links.fixed_loss_mw * links.in_service)
        return withdrawal

    def bounds(self, withdrawal_mw: Floats) -> tuple[Floats, Floats]:
        """On `factors @ (what is dispatched)`."""
        given = self.factors @ withdrawal_mw
        return self._row_lower + given, self._row_upper + given

    def flows_mw(self, injection_mw: Floats) -> Floats:
        return self._grid.flows_mw(injection_mw)

    def watch_more(self, flow_mw: Floats) -> bool:
        """Add rows for the worst other branches that are at or past a limit. False if there are none."""
        excess = np.maximum(self._alarm[0] - flow_mw, flow_mw - self._alarm[1])
        if not np.count_nonzero(excess >= 0):
            return False
        worst = np.argsort(-excess)[:MOST_NEW_ROWS]
        self._watch(worst[excess[worst] >= 0])
        return True

    def shadow_prices(self, dual: Floats) -> tuple[Floats, Floats | float]:
        """By branch: $/MWh of rating, and $/h for each degree of angle limit."""
        watched, dual = self.watched, dual[self.islands :]
        by_rating = np.zeros(len(self._rating))
        by_rating[watched] = np.abs(dual)
        if not self._watches_angles:
            return by_rating, 0.0
        by_angle = np.zeros(len(self._rating))
        angle_binds = watched[
            np.where(dual > 0, self._lower[watched], -self._upper[watched]) != -self._rating[watched]
        ]
        by_angle[angle_binds] = by_rating[angle_binds] * np.abs(self._mw_per_deg[angle_binds])
        by_rating[angle_binds] = 0
        return by_rating, by_angle

    def violations(self, flow_mw: Floats, link_mw: Floats, interval: int) -> list[Violation]:
        names, links = self.network.branches.name, self.network.links
        beyond_mw = np.maximum(self._by_angle[0] - flow_mw, flow_mw - self._by_angle[1]).clip(0)
        beyond_deg = np.divide(beyond_mw, np.abs(self._mw_per_deg), out=beyond_mw, where=beyond_mw > 0)
        link_breach = np.maximum(links.min_mw - link_mw, link_mw - links.max_mw).clip(0) * links.in_service
        return [
            *violations_of("branch_limit", names, np.abs(flow_mw) - self._rating, interval),
            *violations_of("angle_limit", names, beyond_deg, interval),
            *violations_of("link_limit", links.name, link_breach, interval),
        ]

    def _watch(self, branches: Ints) -> None:
        if len(branches):
            self.factors = np.vstack([self.factors, self._grid.shift_factors(branches)])
        self.system = np.concatenate(
            [self.system, self.network.system[self.network.branches.from_bus[branches]]]
        )
        self._alarm[0][branches], self._alarm[1][branches] = -np.inf, np.inf
        watched = self.watched = np.concatenate([self.watched, branches])
        balanced, idle = np.zeros(self.islands), self._grid.idle_flow_mw[watched]
        self._row_lower = np.concatenate([balanced, self._lower[watched] - idle])
        self._row_upper = np.concatenate([balanced, self._upper[watched] - idle])
        self._watches_angles = bool(
            ((self._lower != -self._rating) | (self._upper != self._rating))[watched].any()
        )
