"""MATPOWER's DC model: flow = (angle difference - phase shift) / (reactance * tap)."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from gridclear.arrays import Flags, Floats, Ints
from gridclear.network.tables import Network, components

NEGLIGIBLE_FACTOR = 1e-11


class DcGrid:
    """Flows and shift factors from one sparse factorisation.

    Each island's reference bus takes up whatever its injections leave over.

    Branches without reactance are ties: the buses that they join share an angle. One bus of each such
    cluster carries that angle as its unknown. The others carry a potential that drives the ties' flows,
    which therefore divide as if all ties had the same tiny reactance.
    """

    def __init__(self, network: Network, references: Ints) -> None:
        branches, count = network.branches, len(network.buses)
        tie = branches.in_service & (branches.reactance == 0)
        line = branches.in_service & ~tie
        self.mw_per_rad = np.zeros(len(branches))
        self.mw_per_rad[line] = network.base_mva / (branches.reactance * branches.tap)[line]

        incidence = _incidence(branches.from_bus, branches.to_bus, count)
        root = _cluster_roots(network, tie, references)
        follower = root != np.arange(count)
        # Each flow is a weight times the difference of two unknowns. Position `count` is always zero.
        potential = np.where(follower, np.arange(count), count)
        self._first, self._second = (
            np.where(tie, potential[end], root[end]) for end in (branches.from_bus, branches.to_bus)
        )
        self._weight = self.mw_per_rad + tie
        self._bus_count = count
        self._unknown = np.setdiff1d(np.flatnonzero(~network.is_spread), references)
        self._spread = network.spread if network.nodes else None
        differences = _incidence(self._first, self._second, count + 1)[:, self._unknown]
        self._flow_matrix = sparse.csr_array(differences.multiply(self._weight[:, None]))
        self._lu = _factorise(incidence[:, self._unknown].T @ self._flow_matrix)

        shift_rad = np.radians(branches.shift_deg)
        if shift_rad[tie].any():
            ties = incidence[np.flatnonzero(tie)][:, np.flatnonzero(follower)]
            offset_rad = _factorise(ties.T @ ties).solve(ties.T @ shift_rad[tie])
            shift_rad = shift_rad - incidence[:, np.flatnonzero(follower)] @ offset_rad
        shift_mw = -self.mw_per_rad * shift_rad
        self.idle_flow_mw: Floats = shift_mw - self._driven_by(incidence.T @ shift_mw)
        """What phase shifters drive round the network when nothing is injected."""

    def flows_mw(self, injection_mw: Floats) -> Floats:
        return self._driven_by(injection_mw) + self.idle_flow_mw

    def many_flows_mw(self, injections_mw: Floats) -> Floats:
        """`flows_mw` for each row."""
        flows: Floats = (self._flow_matrix @ self._lu.solve(self._entering(injections_mw.T))).T
        return flows + self.idle_flow_mw

    def shift_factors(self, branches: Ints) -> Floats:
        """The PTDF, branch by bus: MW more flow for each MW injected there and taken at the reference."""
        factors, rows = np.zeros((len(branches), self._bus_count)), self._flow_matrix[branches].toarray()
        factors[:, self._unknown] = self._lu.solve(rows.T, "T").T  # type: ignore[call-overload]
        if self._spread is not None:
            factors = factors @ self._spread
        factors[np.abs(factors) < NEGLIGIBLE_FACTOR] = 0
        return factors

    def squared_flow_hessian(self, weight: Floats, buses: Ints) -> Floats:
        """Rows, for `buses`, of the second derivative of `weight @ flows**2 / 2` to the injections."""
        injected, rows = np.zeros((2, len(buses), self._bus_count))
        injected[np.arange(len(buses)), buses] = 1
        weighted = weight[:, None] * (self._flow_matrix @ self._lu.solve(injected[:, self._unknown].T))
        rows[:, self._unknown] = self._lu.solve(self._flow_matrix.T @ weighted, "T").T  # type: ignore[call-overload]
        return rows

    def _driven_by(self, injection_mw: Floats) -> Floats:
        solved = np.zeros(self._bus_count + 1)
        solved[self._unknown] = self._lu.solve(self._entering(injection_mw))
        flows: Floats = self._weight * (solved[self._first] - solved[self._second])
        return flows

    def _entering(self, injection_mw: Floats) -> Floats:
        """At the buses that have an angle, with what is injected at pricing nodes spread over them."""
        at_buses: Floats = injection_mw if self._spread is None else self._spread @ injection_mw
        return at_buses[self._unknown]


def _incidence(from_bus: Ints, to_bus: Ints, bus_count: int) -> sparse.csr_array:
    rows = np.arange(len(from_bus))
    entries = np.repeat([1.0, -1.0], len(rows)), (np.tile(rows, 2), np.concatenate([from_bus, to_bus]))
    return sparse.csr_array(entries, shape=(len(rows), bus_count))


def _cluster_roots(network: Network, tie: Flags, references: Ints) -> Ints:
    cluster = components(len(network.buses), network.branches.from_bus[tie], network.branches.to_bus[tie])
    roots = np.unique(cluster, return_index=True)[1]
    roots[cluster[references]] = references
    return roots[cluster]


def _factorise(matrix: sparse.sparray) -> "SuperLU[np.float64]":
    try:
        return splu(
            sparse.csc_array(matrix),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0.01,
            options={"SymmetricMode": True},
        )
    except RuntimeError as error:
        raise ValueError(
            "positive and negative reactances cancel, so the DC flows are not defined"
        ) from error
