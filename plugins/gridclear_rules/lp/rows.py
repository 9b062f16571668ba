"""A linear network as rows of the program."""

import numpy as np

from gridclear.plugin import Auction, Constraints, Prices, Violation
from gridclear.toolkit import Floats, Ints, violations_of
from gridclear_rules.lp.models import LinearModel

NEAR_LIMIT_MW = 1e-6
NEGLIGIBLE_FACTOR = 1e-10
MOST_NEW_ROWS = 40
NONE: Ints = np.zeros(0, np.int64)


class NetworkRows:
    """`factors` is by row and bus: a balance for each island, then those `curved`, `added` and watched.

    The curvature is that of loss. Added rows are the auction's constraints, each divided by its scale.
    A limit is watched only once it is reached.
    """

    def __init__(self, auction: Auction, model: LinearModel, watched: Ints = NONE) -> None:
        network = self.network = auction.network
        self.model, self._references = model, auction.references
        self.islands = self.first_limit = len(auction.references)
        self.curved = self.added = slice(self.islands, self.islands)
        self.constraints: Constraints | None = None
        self._added_idle: Floats = np.zeros(0)
        self.reference_of: Ints = auction.references[network.island]  # by bus
        self.factors: Floats = (network.island == np.arange(self.islands)[:, None]) * model.delivery
        self.system: Ints = network.system[auction.references]  # by row
        self.curvature: Floats = np.zeros(0)
        self.watched = self.branches = NONE  # the model's quantities, and the branch of each
        self._bounds = np.tile(model.loss_mw(), (2, 1))
        self._priced: tuple[Floats, tuple[Prices, Floats, Floats | float]] | None = None
        self._alarm = model.lower + NEAR_LIMIT_MW, model.upper - NEAR_LIMIT_MW
        self._watch(watched[np.isfinite(model.lower[watched]) | np.isfinite(model.upper[watched])])

    def fits(self, auction: Auction) -> bool:
        references = auction.references
        same_references = references is self._references or np.array_equal(references, self._references)
        return auction.network is self.network and same_references

    def bounds(self, withdrawal_mw: Floats) -> tuple[Floats, Floats]:
        """On `factors @ (what is dispatched)`."""
        given = self.factors @ withdrawal_mw
        return self._bounds[0] + given, self._bounds[1] + given

    def watch_more(self, values: Floats) -> bool:
        """Add rows for the worst other quantities that are at or past a limit. False if there are none."""
        excess = np.maximum(self._alarm[0] - values, values - self._alarm[1])
        if not np.count_nonzero(excess >= 0):
            return False
        worst = np.argsort(-excess)[:MOST_NEW_ROWS]
        self._watch(worst[excess[worst] >= 0])
        return True

    def curve(self, factors: Floats, centre_mw: Floats, curvature: Floats) -> None:
        """Charge `curvature / 2 * (factors @ (injection - centre))**2`, in place of any earlier charge."""
        self._swap(self.curved, factors, np.tile(factors @ centre_mw, (2, 1)))
        self.curvature = curvature
        self._place()

    def impose(self, constraints: Constraints | None) -> None:
        """In place of any earlier ones. Only what they count of branches shows in `factors`."""
        before, self.constraints = self.constraints, constraints
        factors, bounds = self.factors[:0], np.zeros((2, 0))
        if constraints:
            scale = constraints.scale
            if before and before.on_branch is constraints.on_branch:
                factors = self.factors[self.added]
            else:
                counted = np.flatnonzero(constraints.on_branch.any(axis=0))
                weight = constraints.on_branch[:, counted] / scale[:, None]
                by_bus, idle = self.model.flow_rows(counted) if len(counted) else (factors, np.zeros(0))
                factors, self._added_idle = weight @ by_bus, weight @ idle
                factors[np.abs(factors) < NEGLIGIBLE_FACTOR] = 0
            bounds = np.array([constraints.min, constraints.max]) / scale - self._added_idle
        self._swap(self.added, factors, bounds)
        self._place()

    def prices(self, dual: Floats, lmp: Floats, with_loss: bool) -> tuple[Prices, Floats, Floats | float]:
        """The parts of `lmp`, and the shadow prices. The last answer is kept, as prices often stand."""
        if self._priced is None or self._priced[0] is not lmp:
            energy, limits = lmp[self.reference_of], slice(self.added.start, None)
            congestion = dual[limits] @ self.factors[limits] if with_loss else lmp - energy
            parts = Prices(
                energy=energy, loss=lmp - energy - congestion if with_loss else 0.0, congestion=congestion
            )
            self._priced = lmp, (parts, *self.shadow_prices(dual))
        return self._priced[1]

    def shadow_prices(self, dual: Floats) -> tuple[Floats, Floats | float]:
        """By branch: $/MWh of rating, and $/h for each degree of angle limit."""
        rating, angle = self.model.shadow_prices(self.watched, dual[self.first_limit :])
        count = len(self.network.branches)
        by_rating = np.bincount(self.branches, rating, count).astype(float, copy=False)
        return by_rating, angle if isinstance(angle, float) else np.bincount(
            self.branches, angle, count
        ).astype(float)

    def violations(self, values: Floats, link_mw: Floats, interval: int) -> list[Violation]:
        links = self.network.links
        beyond = np.maximum(links.min_mw - link_mw, link_mw - links.max_mw).clip(0) * links.in_service
        return self.model.violations(values, interval) + violations_of(
            "link_limit", links.name, beyond, interval
        )

    def _swap(self, old: slice, factors: Floats, bounds: Floats) -> None:
        def swapped(rows: np.ndarray, new: np.ndarray) -> np.ndarray:
            return np.concatenate([rows[: old.start], new, rows[old.stop :]])

        self.system = swapped(self.system, self.network.system[np.abs(factors).argmax(axis=1)])
        self._bounds = swapped(self._bounds.T, bounds.T).T
        self.factors = swapped(self.factors, factors)

    def _place(self) -> None:
        self.curved = slice(self.islands, self.islands + len(self.curvature))
        self.first_limit = self.curved.stop + (len(self.constraints.names) if self.constraints else 0)
        self.added = slice(self.curved.stop, self.first_limit)

    def _watch(self, quantities: Ints) -> None:
        if not len(quantities):
            return
        network, model = self.network, self.model
        factors, idle = model.rows(quantities)
        branches = quantities % len(network.branches)
        self.factors = np.vstack([self.factors, factors])
        self._bounds = np.hstack(
            [self._bounds, [model.lower[quantities] - idle, model.upper[quantities] - idle]]
        )
        self.system = np.concatenate([self.system, network.system[network.branches.from_bus[branches]]])
        self.watched, self.branches = np.append(self.watched, quantities), np.append(self.branches, branches)
        self._alarm[0][quantities], self._alarm[1][quantities] = -np.inf, np.inf
