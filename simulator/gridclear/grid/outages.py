"""Where a branch's flow goes when it trips."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, depth_first_order

from gridclear.arrays import Flags, Floats, FrozenArrays, Ints
from gridclear.grid.flow_factors import FactorRows
from gridclear.grid.network import Network


@dataclass(frozen=True, eq=False)
class OutageFactors(FrozenArrays):
    factors: Floats  # monitored branch by outage: MW more flow for each MW that the lost branch carried
    islanding: Flags  # by outage. No factor describes a split, so these columns are NaN.


def outage_factors(network: Network, mw_rows: FactorRows, monitored: Ints, outages: Ints) -> OutageFactors:
    """First-order factors d_lk / (1 - d_kk), where d_lk is l's flow per MW sent between k's ends.

    `mw_rows` gives MW per MW, as `Sensitivities.rows` or `DcGrid.shift_factors` do. With the latter the
    factors are exact for DC flows. A branch that is already open has factors of 0.
    """
    branches = network.branches
    from_bus, to_bus = branches.from_bus[outages], branches.to_bus[outages]
    own, watched, each = mw_rows(outages), mw_rows(monitored), np.arange(len(outages))
    around = 1 - (own[each, from_bus] - own[each, to_bus])
    islanding = bridges(network)[outages]
    with np.errstate(divide="ignore", invalid="ignore"):
        factors = (watched[:, from_bus] - watched[:, to_bus]) / around
    factors[monitored[:, None] == outages] = -1
    factors[:, ~branches.in_service[outages]] = 0
    factors[:, islanding] = np.nan
    return OutageFactors(factors, islanding)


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
