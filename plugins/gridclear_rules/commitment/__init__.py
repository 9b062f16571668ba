"""The `commitment` rule: which units run in each interval of a day-ahead market, and at what prices.

minimise    offered cost + no-load, start and stop costs + reserve cost + price cap * shed MW
subject to  the rows of `lp` in each interval, ramps and stored energy between them,
            and for each switchable unit:  min MW * on <= output <= max MW * on,  minimum times up and down

Prices are the multipliers of the same program with `on` fixed, or free to be any share from 0 to 1.
"""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
from pydantic import Field

from gridclear.plugin import Auction, Clearing, Prices, Review, Rule, UnitLimits, Violation
from gridclear.toolkit import Floats, Ints, SolverError, violations_of
from gridclear_rules.commitment.switching import Switching, status_columns
from gridclear_rules.lp.horizon import Horizon
from gridclear_rules.lp.horizon.model import Model, Point
from gridclear_rules.lp.horizon.ties import priced, shared
from gridclear_rules.lp.models import DcModel
from gridclear_rules.lp.products import ReserveOptions, review_products


class CommitmentOptions(ReserveOptions):
    network: Literal["none", "dc"] = "dc"
    pricing: Literal["fixed", "relaxed"] = "fixed"
    gap: float = Field(default=0.001, ge=0, le=1)


class UnitCommitment(Rule):
    """Day-ahead unit commitment on a DC network, priced with commitment fixed or relaxed."""

    name = "commitment"
    Options = CommitmentOptions
    plans_ahead = honours_constraints = True

    @classmethod
    def options_for(cls, products: Mapping[str, Any], gap: float) -> dict[str, Any]:
        return {"reserves": products, "gap": gap}

    @classmethod
    def reviewed(cls, options: CommitmentOptions, review: Review) -> CommitmentOptions:
        review_products(options.reserves, review)
        return options

    def clear(self, auction: Auction) -> Clearing:
        options, model, terms = self.options, Model(), auction.commitment
        grid = DcModel(auction.network, auction.references, options.network != "none")
        on = status_columns(model, auction, terms) if terms else None
        horizon = Horizon(model, auction, grid, options.reserves, options.delivery_minutes, on)
        if terms:
            Switching(horizon, terms)
        best = horizon.optimum(options.gap)
        with horizon.fixed(best.x, horizon.whole):
            if (point := horizon.linear()) is None:
                raise SolverError("the commitment was lost to rounding")
            x, prices = shared(horizon, point), priced(horizon)
        if options.pricing == "relaxed":
            prices = priced(horizon)
        return _clearing(horizon, x, prices, (best.cost - best.bound) / (abs(best.cost) or 1))


def _clearing(horizon: Horizon, x: Floats, prices: Point, gap: float) -> Clearing:
    auction, balance, network = horizon.auction, horizon.balance, horizon.auction.network
    mw, link_mw, flow_mw, lmp = (
        x[horizon.units.mw] - x[horizon.surplus.cut],
        x[horizon.links.mw],
        balance.flow_mw(x),
        balance.lmp(prices.dual),
    )
    online, energy = x[horizon.units.on] > 0.5, lmp[:, auction.references[network.island]]
    reserve, violations = horizon.reserves.cleared(x, prices) if horizon.reserves else ([], [])
    shed_mw, spilled_mw = balance.by_bus(x, horizon.surplus.spill)
    shadow_price, angle_price = balance.shadow_prices(prices.dual)
    loss_mw = auction.loss_mw + network.links.loss_mw(link_mw).sum(axis=1)
    for at in range(auction.intervals):
        # What is shed beyond demand is loss that never arises, and then the minimum of loads that bid.
        beyond = (shed_mw[at] - auction.demand_mw[at].clip(0)).clip(0)
        avoided = np.minimum(beyond, (balance.withdrawal_mw[at] - auction.demand_mw[at]).clip(0))
        mw[at] += _shared_out(beyond - avoided, (-mw[at]).clip(0), network.units.bus)
        shed_mw[at] -= beyond
        loss_mw[at] -= avoided.sum()
    for at in range(auction.intervals):
        violations += balance.grid.violations(flow_mw[at], at) + _unit_violations(auction, mw, online, at)
    if horizon.stores and auction.storage:
        names = [network.units.name[unit] for unit in auction.storage.unit]
        violations += violations_of(
            "final_storage", names, x[horizon.stores.short] * auction.hours, len(mw) - 1
        )
    return Clearing(
        mw=mw * online,
        online=online,
        prices=Prices(energy=energy, congestion=lmp - energy),
        unserved_mw=shed_mw,
        spilled_mw=spilled_mw,
        loss_mw=loss_mw,
        flow_mw=flow_mw,
        shadow_price=shadow_price,
        angle_price=angle_price,
        link_mw=link_mw,
        reserve=reserve,
        constraints=horizon.added.cleared(x, prices.dual),
        violations=violations,
        gap=gap,
    )


def _shared_out(bus_mw: Floats, unit_mw: Floats, bus: Ints) -> Floats:
    """Each bus's MW among its units, in proportion to `unit_mw`."""
    shares: Floats = unit_mw / np.bincount(bus, unit_mw).clip(1e-9)[bus]
    return shares * bus_mw[bus]


def _unit_violations(auction: Auction, mw: Floats, online: np.ndarray, at: int) -> list[Violation]:
    """Of units that run. One that has just started has no ramp to break."""
    was_on = (
        online[at - 1]
        if at
        else auction.commitment.on | ~auction.commitment.switchable
        if auction.commitment
        else True
    )
    before = np.where(was_on, mw[at - 1] if at else auction.initial_mw, np.nan)
    running = {name for name, on in zip(auction.network.units.name, online[at], strict=True) if on}
    return [each for each in UnitLimits(auction, at, before).violations(mw[at]) if each.element in running]
