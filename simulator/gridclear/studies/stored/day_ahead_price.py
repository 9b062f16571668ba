"""The auction and the limits behind a stored day-ahead price, without another search over commitments."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gridclear.engine.scenario import DAY_AHEAD
from gridclear.market.auction import Auction
from gridclear.market.intervals import within_edges
from gridclear.market.rule import Share
from gridclear.model.grids import DcModel
from gridclear.model.parts.contingencies import outage_share
from gridclear.network.dc_power_flow import DcGrid
from gridclear.studies.stored.binding_constraints import BindingConstraint
from gridclear.studies.stored.marginal_units import NEGLIGIBLE_PRICE
from gridclear.studies.stored.run import StoredRun


def interval_auction(run: StoredRun, period: int, lookahead: int | None) -> Auction:
    """The day-ahead interval that starts at a period, with the units that were committed.

    Its outlook has so many intervals, or all that follow.
    """
    timing, clock = run.scenario.day_ahead, run.scenario.clock
    assert timing
    first = period - period % timing.every_periods
    whole, at = run.day_ahead_auction(first), (period - first) // timing.periods_per_interval
    window = [("time", ">=", clock.time(first)), ("time", "<", clock.time(first + timing.every_periods))]
    plan = run.results.table(f"{DAY_AHEAD}/dispatch", ["online", "mw"], window)
    online, mw = (plan[column].to_numpy().reshape(-1, len(whole.network.units)) for column in plan)
    # The intervals that were only looked ahead to are not stored, so the last commitment stands for them.
    rows = np.arange(whole.intervals).clip(max=len(mw) - 1)
    online, mw = online[rows], mw[rows]
    if lookahead is None:
        whole = within_edges(whole, online, mw)
        pairs = zip(whole.availability, online, strict=True)
        whole = replace(whole, availability=tuple(replace(units, online=on) for units, on in pairs))
    previous_mw = np.where(online[at - 1], mw[at - 1], np.nan) if at else None
    seen = whole.window(at, at + (lookahead or whole.intervals), previous_mw)
    return replace(seen.window(0, 1), outlook=seen if lookahead is None or seen.intervals > 1 else None)


def pricing_note(run: StoredRun) -> str | None:
    """None where prices are the marginal ones of the plan."""
    assert run.scenario.day_ahead
    pricing = getattr(run.scenario.day_ahead.schedule.options, "pricing", "fixed")
    if pricing not in ("relaxed", "convex-hull", "aic"):
        return None
    return f'With pricing = "{pricing}", start and no-load costs enter the price, so it may match no offer.'


def stored_shares(
    run: StoredRun, auction: Auction, period: int, position: int, constraints: list[BindingConstraint]
) -> list[Share]:
    """Each stored shadow price times its PTDF. Whatever else is in the congestion part comes last."""
    flows, model = run.rows(f"{DAY_AHEAD}/flows", period), DcModel(auction.network, auction.references)
    names, shares = auction.network.branches.name, []
    mw, by_rating, by_angle = flows[["mw", "shadow_price", "angle_price"]].to_numpy(float).T
    for branch in np.flatnonzero(by_rating + by_angle).tolist():
        ptdf = float(model.rows(np.array([branch]))[0][0, position])
        is_at_upper = abs(mw[branch] - model.upper[branch]) < abs(mw[branch] - model.lower[branch])
        per_mw = by_rating[branch]
        if by_angle[branch]:  # a tie has no MW for each degree, and no angle to limit
            per_mw += by_angle[branch] / abs(np.radians(model.grid.mw_per_rad[branch]))
        limit = f"the {'angle limit' if by_angle[branch] else 'rating'} of branch {names[branch]}"
        amount = -per_mw * ptdf if is_at_upper else per_mw * ptdf
        shares.append(Share("congestion", limit, float(by_rating[branch] + by_angle[branch]), float(amount)))
    shares += _outage_shares(run, auction, period, position)
    for asked in auction.constraints:
        for binding in (each for each in constraints if each.name in asked.names):
            weights = asked.on_branch[asked.names.index(binding.name)]
            if len(counted := np.flatnonzero(weights)):
                amount = -binding.shadow_price * weights[counted] @ model.rows(counted)[0][:, position]
                limit = f"the constraint {binding.name}"
                shares.append(Share("congestion", limit, abs(binding.shadow_price), float(amount)))
    congestion = float(run.column(f"{DAY_AHEAD}/prices", "congestion", period)[position])
    if abs(rest := congestion - sum(share.amount for share in shares)) >= NEGLIGIBLE_PRICE:
        shares.append(Share("congestion", "limits of the rule's own", abs(rest), rest))
    return shares


def _outage_shares(run: StoredRun, auction: Auction, period: int, position: int) -> Iterator[Share]:
    """Each by the PTDF of the network that its outage leaves."""
    if (table := f"{DAY_AHEAD}/outage_limits") not in run.results.tables:
        return
    network, names = auction.network, auction.network.branches.name
    for outage, limits in run.rows(table, period).groupby("outage"):
        is_closed = network.branches.in_service & (np.array(names) != outage)
        grid = DcGrid(network.switched(is_closed, network.links.in_service), auction.references)
        for branch, direction, price in limits[["branch", "direction", "shadow_price"]].itertuples(
            index=False
        ):
            ptdf = grid.shift_factors(np.array([names.index(branch)]))[0, position]
            yield outage_share(branch, str(outage), price, float(-direction * price * ptdf))
