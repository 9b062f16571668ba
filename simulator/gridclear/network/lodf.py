"""Line outage distribution factors (LODFs): where a branch's flow goes when it trips."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, depth_first_order

from gridclear.arrays import Flags, Floats, FrozenArrays, Ints
from gridclear.network.ptdf import FactorRows
from gridclear.network.tables import Network


@dataclass(frozen=True, eq=False)
class Lodf(FrozenArrays):
    factors: Floats  # monitored branch by outage: MW more flow for each MW that the lost branch carried
    islanding: Flags  # by outage. No factor describes a split, so these columns are NaN.


def outage_factors(
    network: Network,
    monitored: Ints,
    outages: Ints,
    mw_rows: FactorRows,
    to_mw_rows: FactorRows | None = None,
) -> Lodf:
    """First-order factors: a branch is as good as open once injections at its ends feed all that it takes.

    The rows give MW per MW at the from and the to end, as `flow_factors` does. Without `to_mw_rows` the
    lost branch counts as lossless, which gives the usual d_lk / (1 - d_kk). That is exact for DC flows,
    but in AC it leaves the lost branch's marginal loss in the grid. A branch already open has factors of 0.
    """
    branches, each = network.branches, np.arange(len(outages))
    from_bus, to_bus = branches.from_bus[outages], branches.to_bus[outages]
    at_from, watched = mw_rows(outages), mw_rows(monitored)
    at_to = to_mw_rows(outages) if to_mw_rows else -at_from
    # For each outage, solve [[a, b], [c, d]] @ injections = [1, -1].
    a, b = 1 - at_from[each, from_bus], -at_from[each, to_bus]
    c, d = -at_to[each, from_bus], 1 - at_to[each, to_bus]
    with np.errstate(divide="ignore", invalid="ignore"):
        factors = watched[:, from_bus] * ((d + b) / (a * d - b * c))
        factors -= watched[:, to_bus] * ((a + c) / (a * d - b * c))
    islanding = bridges(network)[outages]
    factors[monitored[:, None] == outages] = -1
    factors[:, ~branches.in_service[outages]] = 0
    factors[:, islanding] = np.nan
    return Lodf(factors, islanding)


def bridges(network: Network) -> Flags:
    """For each branch, whether losing it splits its island.

    Point a depth-first tree's branches down and all others up. Every loop can then be driven round
    (Robbins, 1939), so the bridges are the branches between strongly connected parts.
    """
    branches, count = network.branches, len(network.buses)
    closed = np.flatnonzero(branches.in_service)
    first, second = branches.from_bus[closed], branches.to_bus[closed]
    roots = np.unique(network.island, return_index=True)[1]  # chained, so that one search reaches all
    graph = _graph(count, np.concatenate([first, roots[:-1]]), np.concatenate([second, roots[1:]]))
    order, parent = depth_first_order(graph, 0, directed=False)
    visited = np.argsort(order)
    upper = np.where(visited[first] < visited[second], first, second)
    lower = first + second - upper
    to_parent = np.flatnonzero(parent[lower] == upper)
    in_tree = np.zeros(len(closed), bool)
    in_tree[to_parent[np.unique(lower[to_parent], return_index=True)[1]]] = True  # one of any parallel set
    one_way = _graph(count, np.where(in_tree, upper, lower), np.where(in_tree, lower, upper))
    part = connected_components(one_way, connection="strong")[1]
    splits: Flags = branches.in_service & (part[branches.from_bus] != part[branches.to_bus])
    return splits


def _graph(count: int, tails: Ints, heads: Ints) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(tails)), (tails, heads)), shape=(count, count))
