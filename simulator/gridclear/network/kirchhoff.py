"""The DC network as Kirchhoff's laws on branch flows, with no angles (as in Hörsch and others, 2018).

Each row then reaches only a bus or a loop, so what is open at a spur is seen to concern the spur alone.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra, minimum_spanning_tree

from gridclear.arrays import Floats, Ints
from gridclear.network.tables import Network


class Kirchhoff(NamedTuple):
    buses: Ints  # all but the references and the pricing nodes
    leaving: sparse.csr_array  # by branch and those buses: `flows @ leaving` is what enters the grid there
    closing: Ints  # by loop: the branch that closes it, and that is in no other
    loops: sparse.csr_array  # by branch and loop: `flows @ loops = around_mw`
    around_mw: Floats


def kirchhoff(network: Network, references: Ints) -> Kirchhoff:
    """Branches without reactance are ties, and share a flow as if they all had the same tiny one."""
    branches, count = network.branches, len(network.buses)
    closed = np.flatnonzero(branches.in_service & (branches.from_bus != branches.to_bus))
    ends = np.append(branches.from_bus[closed], branches.to_bus[closed])
    signs = np.repeat([1.0, -1.0], len(closed))
    leaving = sparse.csr_array((signs, (np.tile(closed, 2), ends)), shape=(len(branches), count))
    buses = np.setdiff1d(np.flatnonzero(~network.is_spread), references)

    to_reference = _paths(network, closed, references)
    closing = np.setdiff1d(closed, to_reference.indices)
    own = sparse.eye_array(len(branches), format="csr")[closing]
    loops = sparse.csr_array(
        own - to_reference[branches.from_bus[closing]] + to_reference[branches.to_bus[closing]]
    )
    loops.eliminate_zeros()
    # Round a loop, the angles across the branches add up to nothing.
    rad_per_mw = branches.reactance * branches.tap / network.base_mva
    size = (
        abs(loops).multiply(np.abs(rad_per_mw)).max(axis=1).toarray().ravel() if len(closing) else np.zeros(0)
    )
    is_of_ties = size == 0
    per_rad = np.divide(1, size, out=np.zeros(len(size)), where=~is_of_ties)
    weighted = loops.multiply(rad_per_mw).multiply(per_rad[:, None]) + loops.multiply(is_of_ties[:, None])
    around_mw = -(loops @ np.radians(branches.shift_deg)) * per_rad
    return Kirchhoff(buses, leaving[:, buses], closing, sparse.csr_array(weighted.T), around_mw)


def _paths(network: Network, closed: Ints, references: Ints) -> sparse.csr_array:
    """By bus and branch: 1 or -1 for those that lead from it to its reference, along one tree.

    The tree takes ties first, so that a loop of ties alone is among the loops, and then keeps near the
    reference, so that loops are short.
    """
    branches, count = network.branches, len(network.buses)
    low, high = np.sort([branches.from_bus[closed], branches.to_bus[closed]], axis=0)
    graph = sparse.csr_array((np.ones(len(closed)), (low, high)), shape=(count, count))
    hops = dijkstra(graph, directed=False, indices=references, unweighted=True, min_only=True)
    rank = np.argsort(np.lexsort((hops[low] + hops[high], branches.reactance[closed] != 0)))
    by_rank = np.argsort(rank)
    first = by_rank[np.unique((low * count + high)[by_rank], return_index=True)[1]]  # of parallel ones
    tree = minimum_spanning_tree(
        sparse.csr_array((rank[first] + 1.0, (low[first], high[first])), graph.shape)
    )
    parent = dijkstra(tree, False, references, True, True, min_only=True)[1]
    in_tree = closed[by_rank[tree.data.astype(np.int64) - 1]]
    points_up = parent[branches.from_bus[in_tree]] == branches.to_bus[in_tree]
    child = np.where(points_up, branches.from_bus[in_tree], branches.to_bus[in_tree])
    paths = sparse.csr_array((2.0 * points_up - 1, (child, in_tree)), shape=(count, len(branches)))
    ancestor = sparse.csr_array((np.ones(len(child)), (child, parent[child])), shape=(count, count))
    while ancestor.nnz:  # each pass doubles the length of the paths
        paths, ancestor = paths + ancestor @ paths, ancestor @ ancestor
    return paths
