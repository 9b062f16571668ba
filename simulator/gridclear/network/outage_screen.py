"""DC flows after the loss of each of many branches, without the whole matrix of LODFs."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from gridclear.arrays import Floats, Ints
from gridclear.network.dc_power_flow import DcGrid
from gridclear.network.lodf import bridges
from gridclear.network.tables import Network

LARGE_LODF = 0.01
"""Larger factors are kept, and the others only bounded. This sets the work, and never the answer."""
ZERO_LODF = 1e-10
LEAST_DETOUR = 1e-6
"""Where less of a transfer between a branch's ends goes round it, dividing by that share loses precision."""
CHUNK = 256


class OutageScreen:
    """flow after = flow + LODF * the flow of the lost branch, on each branch with an emergency rating

    A branch's flow moves much for only a few outages, so a sparse bound clears most branches at once.
    """

    def __init__(self, network: Network, listed: Ints) -> None:
        branches, listed = network.branches, listed[network.branches.in_service[listed]]
        self._network, self._grid = network, DcGrid(network, network.references())
        splits = bridges(network)[listed]
        self.outages, self.splitting = listed[~splits], listed[splits]
        self.monitored: Ints = np.flatnonzero(branches.in_service & np.isfinite(branches.emergency_rating))
        self._detour = np.ones(len(self.outages))
        self._apart: dict[int, Floats] = {}  # by outage: factors that took a factorisation of their own
        self._rows: dict[int, Floats] = {}
        self._small, large = np.zeros(len(self.monitored)), [sparse.csr_array((0, len(self.monitored)))]
        for first in range(0, len(self.outages), CHUNK):
            size = np.abs(self._columns(np.arange(first, min(first + CHUNK, len(self.outages)))))
            large.append(sparse.csr_array(size * (size > LARGE_LODF)))
            self._small = np.maximum(self._small, (size * (size <= LARGE_LODF)).max(axis=0))
        self._large = sparse.csr_array(sparse.vstack(large).T)
        self._has_large = np.flatnonzero(np.diff(self._large.indptr))

    def most_mw(self, flow_mw: Floats) -> Floats:
        """By monitored branch: no outage leaves it with more, either way."""
        lost_mw, large = np.abs(flow_mw[self.outages]), self._large
        moved_mw = self._small * lost_mw.max(initial=0)
        if large.nnz:
            by_large = np.maximum.reduceat(large.data * lost_mw[large.indices], large.indptr[self._has_large])
            moved_mw[self._has_large] = np.maximum(moved_mw[self._has_large], by_large)
        most_mw: Floats = np.abs(flow_mw[self.monitored]) + moved_mw
        return most_mw

    def lodf(self, branches: Ints) -> Floats:
        """By these monitored branches and outage. Those once asked for are kept, as they come up again."""
        new = np.array([each for each in branches.tolist() if each not in self._rows], np.int64)
        if len(new):
            ptdf, table = self._grid.shift_factors(new), self._network.branches
            rows = (
                ptdf[:, table.from_bus[self.outages]] - ptdf[:, table.to_bus[self.outages]]
            ) / self._detour
            for outage, factors in self._apart.items():
                rows[:, outage] = factors[new]
            rows[new[:, None] == self.outages] = -1
            rows[np.abs(rows) < ZERO_LODF] = 0
            self._rows.update(zip(new.tolist(), rows, strict=True))
        return np.reshape(
            [self._rows[each] for each in branches.tolist()], (len(branches), len(self.outages))
        )

    def _columns(self, outages: Ints) -> Floats:
        """By these of the outages, and monitored branch. The lost branch itself has 0."""
        lost, each, table = self.outages[outages], np.arange(len(outages)), self._network.branches
        transfer = np.zeros((len(lost), len(self._network.buses)))
        transfer[each, table.from_bus[lost]] += 1
        transfer[each, table.to_bus[lost]] -= 1
        moved = self._grid.many_flows_mw(transfer) - self._grid.idle_flow_mw
        detour = 1 - moved[each, lost]
        for at in np.flatnonzero(np.abs(detour) < LEAST_DETOUR).tolist():  # as for a tie without reactance
            moved[at] = self._apart[int(outages[at])] = self._without(lost[at], transfer[at])
            detour[at] = 1
        moved[each, lost], self._detour[outages] = 0, detour
        factors: Floats = moved[:, self.monitored] / detour[:, None]
        return factors

    def _without(self, lost: int, transfer: Floats) -> Floats:
        """The flows of a transfer once a branch is open."""
        network, table = self._network, self._network.branches
        is_closed = table.in_service & (np.arange(len(table)) != lost)
        unshifted = replace(table, in_service=is_closed, shift_deg=np.zeros(len(table)))
        try:
            return DcGrid(replace(network, branches=unshifted), network.references()).flows_mw(transfer)
        except ValueError as error:
            raise ValueError(f"after the loss of branch {table.name[lost]}, {error}") from error
