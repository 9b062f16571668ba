"""A dispatch with its multipliers, and what those say about prices."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gridclear.plugin import Auction, Clearing, Constrained, Reserve, Share, UnitLimits, Violation
from gridclear.toolkit import Floats
from gridclear_rules.lp.dispatch import Dispatch
from gridclear_rules.lp.rows import NetworkRows


@dataclass
class Priced:
    found: Dispatch
    rows: NetworkRows
    dual: Floats
    lmp: Floats
    forecast_loss_mw: float | None  # None if the rows model loss
    remarks: Sequence[Violation] = ()
    reserve: Sequence[Reserve] = ()
    reserve_violations: Sequence[Violation] = ()

    def network_violations(self, interval: int) -> list[Violation]:
        found = self.found
        return self.rows.violations(found.values, found.link_mw, interval) if found.relaxed else []

    def limit_worth(self) -> Floats:
        """For each watched limit: the size of its multiplier in the dispatch, or infinity if it gave way."""
        worth, dispatch_dual = np.abs(self.dual), self.found.solution.dual[: len(self.dual)]
        worth[: len(dispatch_dual)] = np.abs(dispatch_dual)  # they differ after a separate pricing run
        if self.found.broken_rows is not None:
            worth[np.flatnonzero(self.found.broken_rows[: len(worth)])] = np.inf
        return worth[self.rows.first_limit :]

    def clearing(self, auction: Auction, interval: int, limits: UnitLimits) -> Clearing:
        found, rows, links = self.found, self.rows, auction.network.links
        prices, shadow_price, angle_price = rows.prices(self.dual, self.lmp, self.forecast_loss_mw is None)
        loss_mw = found.injection_mw.sum() if self.forecast_loss_mw is None else self.forecast_loss_mw
        loss_mw -= found.loss_avoided_mw
        return Clearing(
            mw=found.unit_mw,
            prices=prices,
            unserved_mw=found.shed_mw,
            spilled_mw=found.spilled_mw,
            loss_mw=float(loss_mw + links.loss_mw(found.link_mw).sum() if len(links) else loss_mw),
            flow_mw=rows.model.flow_mw(found.values, found.injection_mw),
            shadow_price=shadow_price,
            angle_price=angle_price,
            link_mw=found.link_mw if len(links) else 0.0,
            violations=[
                *limits.violations(found.unit_mw),
                *self.network_violations(interval),
                *self.remarks,
                *self.reserve_violations,
            ],
            reserve=self.reserve,
            constraints=[Constrained(self._constraint_prices(), found.extra_values)]
            if rows.constraints
            else (),
        )

    def _constraint_prices(self) -> Floats:
        assert self.rows.constraints
        return -self.dual[self.rows.added] / self.rows.constraints.scale

    def shares(self, bus: int) -> list[Share]:
        rows = self.rows
        dual, names = self.dual[rows.first_limit :], rows.network.branches.name
        by_rating, by_angle = np.broadcast_arrays(*rows.model.shadow_prices(rows.watched, dual))
        amounts = dual * rows.factors[rows.first_limit :, bus]
        return (
            [
                Share(
                    "congestion",
                    f"the {'angle limit' if angle else 'rating'} of branch {names[branch]}",
                    rating + angle,
                    amount,
                )
                for branch, rating, angle, amount in zip(
                    rows.branches.tolist(),
                    by_rating.tolist(),
                    by_angle.tolist(),
                    amounts.tolist(),
                    strict=True,
                )
            ]
            + self._constraint_shares(bus)
            + self._outage_shares(bus)
        )

    def _constraint_shares(self, bus: int) -> list[Share]:
        """Only a row that counts branches sets buses apart."""
        rows = self.rows
        if rows.constraints is None:
            return []
        price, amount = (
            np.abs(self._constraint_prices()),
            self.dual[rows.added] * rows.factors[rows.added, bus],
        )
        return [
            Share(
                "congestion",
                f"the constraint {rows.constraints.names[at]}",
                float(price[at]),
                float(amount[at]),
            )
            for at in np.flatnonzero(rows.constraints.on_branch.any(axis=1))
        ]

    def _outage_shares(self, bus: int) -> list[Share]:
        """What an outage adds at the reference bus is energy, and the rest congestion."""
        plan = self.reserve[0].redispatch if self.reserve else None
        reference = self.rows.reference_of[bus]
        return [
            Share(
                part, f"the outage of {plan.outages[outage].name}", float(np.abs(added).max()), float(amount)
            )
            for outage, added in (plan.price.items() if plan else ())
            for part, amount in (("energy", added[reference]), ("congestion", added[bus] - added[reference]))
            if plan and abs(amount) > 1e-9
        ]
