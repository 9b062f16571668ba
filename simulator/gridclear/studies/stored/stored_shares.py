"""Each limit's share of a price, from the stored multipliers and the PTDFs of the DC network."""

from collections.abc import Iterator

import numpy as np

from gridclear.market.auction import Auction
from gridclear.market.rule import Share
from gridclear.model.grids import DcModel
from gridclear.model.parts.contingencies import outage_share
from gridclear.network.dc_power_flow import DcGrid
from gridclear.studies.stored.binding_constraints import BindingConstraint
from gridclear.studies.stored.marginal_units import NEGLIGIBLE_PRICE
from gridclear.studies.stored.run import StoredRun

OWN_LIMITS, BORDERS = UNNAMED = "limits of the rule's own", "the limits on trade between zones"


def stored_shares(
    run: StoredRun,
    folder: str,
    auction: Auction,
    period: int,
    position: int,
    constraints: list[BindingConstraint],
) -> list[Share]:
    """Each stored shadow price times its PTDF. Whatever else is in the congestion part comes last."""
    flows, model = run.rows(f"{folder}flows", period), DcModel(auction.network, auction.references)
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
    shares += _outage_shares(run, folder, auction, period, position)
    for asked in auction.constraints:
        for binding in (each for each in constraints if each.name in asked.names):
            weights = asked.on_branch[asked.names.index(binding.name)]
            if len(counted := np.flatnonzero(weights)):
                amount = -binding.shadow_price * weights[counted] @ model.rows(counted)[0][:, position]
                limit = f"the constraint {binding.name}"
                shares.append(Share("congestion", limit, abs(binding.shadow_price), float(amount)))
    congestion = float(run.column(f"{folder}prices", "congestion", period)[position])
    if abs(rest := congestion - sum(share.amount for share in shares)) >= NEGLIGIBLE_PRICE:
        is_zonal = f"{folder}net_positions" in run.results.tables
        shares.append(Share("congestion", BORDERS if is_zonal else OWN_LIMITS, abs(rest), rest))
    return shares


def _outage_shares(
    run: StoredRun, folder: str, auction: Auction, period: int, position: int
) -> Iterator[Share]:
    """Each by the PTDF of the network that its outage leaves."""
    if (table := f"{folder}outage_limits") not in run.results.tables:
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
