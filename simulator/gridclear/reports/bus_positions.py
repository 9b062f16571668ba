"""Where to draw buses. A place is the complex number x + iy."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.sparse.linalg import splu
from scipy.spatial import KDTree

from gridclear.arrays import Floats, Ints

Places = NDArray[np.complex128]
MOST_PAIRS, FEWEST_PIVOTS = 400_000, 20
ROOM, MOST_PUSHES = 0.36, 60  # the room of a bus is a share of what it would have in an even grid
GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))


def graph_of(buses: int, ends: Ints) -> sparse.csr_array:
    one, other = ends[:, ends[0] != ends[1]]
    both_ways = np.r_[one, other], np.r_[other, one]
    graph = sparse.csr_array((np.ones(2 * len(one)), both_ways), shape=(buses, buses))
    graph.data[:] = 1
    return graph


def from_coordinates(graph: sparse.csr_array, coordinates: Floats) -> Places:
    """A bus without any goes among its neighbours."""
    known = ~np.isnan(coordinates).any(axis=1)
    x, y = coordinates.T
    if np.abs(x[known]).max() <= 180 and np.abs(y[known]).max() <= 75:  # degrees, or too small to be bent
        x = x * np.cos(np.radians(y[known].mean()))
    places: Places = x + 1j * y
    places -= places[known].mean()
    if not known.all():
        free, fixed = np.flatnonzero(~known), np.flatnonzero(known)
        rows = sparse.csr_array(sparse.diags_array(graph.sum(axis=1) + 1e-9) - graph)[free]
        pull: Floats = -rows[:, fixed] @ np.column_stack([places[fixed].real, places[fixed].imag])
        places[free] = splu(rows[:, free].tocsc()).solve(pull) @ np.array([1, 1j])
    scaled: Places = places / (np.abs(places).max() or 1)
    return scaled


def set_apart(places: Places) -> tuple[Places, float]:
    """Push buses from each other until each has room for its marker. Also gives the distance to allow for."""
    room = ROOM * (max(np.ptp(places.real), np.ptp(places.imag)) or 1) / np.sqrt(len(places))
    places = places.copy()
    for _ in range(MOST_PUSHES):
        tree = KDTree(np.column_stack([places.real, places.imag]))
        one, other = tree.query_pairs(room, output_type="ndarray").T
        if not len(one):
            break
        apart = places[one] - places[other] + 1e-6 * room * np.exp(1j * GOLDEN_ANGLE * one)
        push = 0.5 * (1.1 * room / np.abs(apart) - 1) * apart
        crowd = np.sqrt(np.bincount(np.r_[one, other], minlength=len(places)))  # or a heap would fly apart
        np.add.at(places, one, push / crowd[one])
        np.add.at(places, other, -push / crowd[other])
    return places, float(room)


def laid_out(graph: sparse.csr_array) -> Places:
    """Each island on its own, then all in rows, the largest first."""
    _, island = connected_components(graph, directed=False)
    members = np.split(np.argsort(island, kind="stable"), np.bincount(island).cumsum()[:-1])
    places = np.zeros(len(island), complex)
    for buses in members:
        places[buses] = _island(graph[buses][:, buses]) if len(buses) > 2 else np.arange(len(buses))
    sizes = [complex(np.ptp(places[buses].real) + 1, np.ptp(places[buses].imag) + 1) for buses in members]
    width = max(*(size.real for size in sizes), np.sqrt(2 * sum(size.real * size.imag for size in sizes)))
    left = top = bottom = 0.0
    for buses, size in sorted(zip(members, sizes, strict=True), key=lambda each: -len(each[0])):
        if left + size.real > width:
            left, top = 0.0, bottom
        places[buses] += complex(left - places[buses].real.min(), top - places[buses].imag.max())
        left, bottom = left + size.real, min(bottom, top - size.imag)
    return places


def _island(graph: sparse.csr_array) -> Places:
    """Distances on the page follow the number of branches between buses.

    The start is pivot MDS (Brandes and Pich, 2007). Stress is then lessened over the branches and the
    distances to the pivots, each of which stands for the buses nearest to it.
    In a small network all buses are pivots.
    """
    count = graph.shape[0]
    pivots, hops = _pivots(graph, min(count, max(FEWEST_PIVOTS, MOST_PAIRS // count)))
    squares = hops**2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1, keepdims=True) + squares.mean()
    strengths, axes = np.linalg.eigh(centred.T @ centred)
    y, x = (centred @ axes[:, -2:] / np.maximum(strengths[-2:], 1e-9) ** 0.25).T
    one, other = graph.nonzero()
    places = x + 1j * y
    places *= hops.sum() / np.abs(places[:, None] - places[pivots]).sum()
    places += 0.3 * np.exp(1j * GOLDEN_ANGLE * np.arange(count))  # parts buses that have the same neighbours

    stands_for = np.bincount(hops.argmin(axis=1), minlength=len(pivots))
    weight = np.divide(np.sqrt(stands_for), squares, out=np.zeros(hops.shape), where=hops > 1).astype(
        np.float32
    )
    reach, total = weight * hops.astype(np.float32), weight.sum(axis=1) + np.diff(graph.indptr)
    for _ in range(40 if len(pivots) < count else 200 if count < 200 else 60):
        near = places.astype(np.complex64)
        apart = near[:, None] - near[pivots]
        pull = weight @ near[pivots] + (apart * (reach / (np.abs(apart) + 1e-6))).sum(axis=1)
        along = places[one] - places[other]
        along /= np.abs(along) + 1e-6
        pull = pull + graph @ places + np.add.reduceat(along, graph.indptr[:-1])
        places = 0.1 * places + 0.9 * pull / total
    places -= places.mean()
    lying: Places = places * np.exp(-0.5j * np.angle((places**2).sum()))  # its long side across the page
    return lying


def _pivots(graph: sparse.csr_array, count: int) -> tuple[Ints, Floats]:
    """Buses far from each other, and the hops to them by bus and pivot."""
    if count == graph.shape[0]:
        return np.arange(count), dijkstra(graph)
    pivots, hops, nearest = [], [], np.full(graph.shape[0], np.inf)
    for _ in range(count):
        pivots.append(int(nearest.argmax()))
        hops.append(dijkstra(graph, indices=pivots[-1:])[0])
        nearest = np.minimum(nearest, hops[-1])
    return np.array(pivots), np.column_stack(hops)
