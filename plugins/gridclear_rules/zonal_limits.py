"""Limits between bidding zones, in place of those of branches. Each zone then has one price.

net_position:  a zone's net position = the sum of its buses' net injections
ntc:           net position = exports - imports, with each exchange between 0 and its net transfer capacity
flow_based:    -margin <= zonal PTDF @ net positions <= margin, on each critical branch
"""

import numpy as np
from pydantic import Field, NonNegativeFloat

from gridclear.model import Expression, Model, Part, Rank, Report, Solved
from gridclear.plugin import DcGrid, Network, Review
from gridclear.toolkit import Floats, Ints
from gridclear_rules.zones import ZoneOptions, review_zones, zones_of

CRITICAL_PTDF = 0.05
"""A branch is critical if it takes this share of a trade between two zones, as in Europe's Core region."""


class ZonalLimitOptions(ZoneOptions):
    ntc: dict[str, dict[str, NonNegativeFloat]] = Field(default_factory=dict)  # MW, by zones from and to
    min_ram: float = Field(default=0.7, ge=0, le=1)


def review_limits(options: ZonalLimitOptions, uses_ntc: bool, review: Review) -> None:
    review_zones(options, review)
    names, zone = zones_of(options, review.network)
    for start, ends in options.ntc.items():
        for name in {start, *ends} - set(names):
            review.refuse(f"there is no zone {name!r}.", f"Use one of: {', '.join(names)}.", "ntc", start)
    for start, end in _borders(review.network, zone).tolist() if uses_ntc else ():
        if names[end] not in options.ntc.get(names[start], {}):
            cause = f"branches join {names[start]} to {names[end]}, and that way has no capacity."
            review.refuse(cause, f"Give ntc.{names[start]}.{names[end]} in MW.", "ntc")


class _ZonalLimits(Part):
    def __init__(self, options: ZonalLimitOptions) -> None:
        self._options = options

    def variables(self, model: Model) -> None:
        network = model.auction.network
        names, named = zones_of(self._options, network)
        # Parts of a zone that no branch joins trade apart.
        islands = np.unique([each.island for each in model.networks], axis=1, return_inverse=True)[1].ravel()
        _, first, self._zone = np.unique(islands + 1j * named, return_index=True, return_inverse=True)
        self._names = [names[each] for each in named[first]]
        self._net_position = model.add_variables("net_position", len(first), lower=-np.inf)

    def constraints(self, model: Model) -> None:
        is_inside = 1.0 * (self._zone == np.arange(len(self._names))[:, None])
        injected = Expression.stack([model.injection(is_inside, at) for at in range(model.intervals)])
        model.add_rows("net_position", self._net_position.equals(injected), gives_way=Rank.NEVER)

    def report(self, solved: Solved, report: Report) -> None:
        report.table("net_positions", "bus", zone_mw=self._net_position[:, self._zone])


class NetTransferCapacities(_ZonalLimits):
    """Zones trade over their borders, whatever way the power flows."""

    def constraints(self, model: Model) -> None:
        super().constraints(model)
        borders = {network: _borders(network, self._zone) for network in model.networks}
        start, end = (pairs := np.unique(np.vstack(list(borders.values())), axis=0)).T
        is_open = [(pairs[:, None] == borders[each]).all(axis=2).any(axis=1) for each in model.networks]
        names, ntc, count = self._names, self._options.ntc, len(self._names)
        # Parts of one zone trade freely for as long as a branch joins them.
        most_mw = [
            np.inf if names[a] == names[b] else ntc.get(names[a], {}).get(names[b], 0.0) for a, b in pairs
        ]
        exchange = model.add_variables("exchange", len(start), upper=np.where(is_open, most_mw, 0))
        exported = exchange.summed_by(start, count) - exchange.summed_by(end, count)
        model.add_rows("ntc", self._net_position.equals(exported), gives_way=Rank.NETWORK)


class FlowBasedLimits(_ZonalLimits):
    """A zone's output is taken to be spread by available capacity. A branch's margin is what is left of its
    rating when each zone serves itself, and at least `min_ram` of that rating."""

    def constraints(self, model: Model) -> None:
        super().constraints(model)
        zone, grids = self._zone, dict[Network, DcGrid]()
        flows, margins, critical = [], [], []
        for at, demand_mw in enumerate(model.withdrawal_mw):
            network, references = model.auction.topology(at)
            grid = grids[network] = grids.get(network) or DcGrid(network, references)
            rating = network.branches.rating
            keys = _shift_keys(network, zone, model.range_mw[1, at])
            ptdf = grid.many_flows_mw(keys) - grid.idle_flow_mw  # by zone and branch
            alone_mw = grid.flows_mw(np.bincount(zone, demand_mw) @ keys - demand_mw)
            least_mw = self._options.min_ram * np.nan_to_num(rating, posinf=0)
            margins.append(np.maximum([rating + alone_mw, rating - alone_mw], least_mw))
            flows.append(self._net_position[at] * ptdf.T)
            critical.append((np.ptp(ptdf, axis=0) >= CRITICAL_PTDF) & network.branches.in_service)
        backward_mw, forward_mw = np.swapaxes(margins, 0, 1)
        relation = Expression.stack(flows).sum(axis=2).between(-backward_mw, forward_mw)
        model.add_rows("flow_based", relation, where=critical, gives_way=Rank.NETWORK)


def _borders(network: Network, zone: Ints) -> Ints:
    """Pairs of zones that a branch joins, each way."""
    branches = network.branches
    ends = zone[np.column_stack([branches.from_bus, branches.to_bus])[branches.in_service]]
    crossing = ends[ends[:, 0] != ends[:, 1]]
    return np.unique(np.vstack([crossing, crossing[:, ::-1]]), axis=0)


def _shift_keys(network: Network, zone: Ints, capacity_mw: Floats) -> Floats:
    """By zone and bus. A zone without capacity spreads a change evenly."""
    by_bus = np.bincount(network.units.bus, capacity_mw.clip(0), len(zone))
    weight = np.where(np.bincount(zone, by_bus)[zone] > 0, by_bus, 1.0)
    keys: Floats = (zone == np.arange(zone.max() + 1)[:, None]) * weight / np.bincount(zone, weight)[zone]
    return keys
