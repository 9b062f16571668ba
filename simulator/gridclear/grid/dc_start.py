"""Angles from the DC model, for an AC power flow that has no better start."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridclear.arrays import Floats
from gridclear.grid.dc import DcGrid
from gridclear.grid.network import Network
from gridclear.grid.newton import Balance


def dc_angles(network: Network, balance: Balance) -> Floats | None:
    """Angles that carry the DC flows, or None if those are not defined."""
    roles, branches, count = balance.roles, network.branches, len(network.buses)
    injection_mw = (balance.scheduled[:count] * network.base_mva - network.buses.shunt_mw) * roles.energised
    # Any surplus is meant for losses. Sent to the slack bus, it would twist the angles there.
    surplus_mw = roles.island_sum(injection_mw).clip(0)
    injection_mw -= surplus_mw * roles.shares((-injection_mw).clip(0), balance.slack_share)
    injection_mw -= roles.island_sum(injection_mw) * balance.slack_share
    references = network.references()
    try:
        flow_mw = DcGrid(network, references).flows_mw(injection_mw)
    except ValueError:
        return None
    across_rad = flow_mw * branches.reactance * branches.tap / network.base_mva + np.radians(
        branches.shift_deg
    )
    closed, rows = np.flatnonzero(branches.in_service), np.arange(np.count_nonzero(branches.in_service))
    ends = np.concatenate([branches.from_bus[closed], branches.to_bus[closed]])
    incidence = sparse.csc_array(
        (np.repeat([1.0, -1.0], len(rows)), (np.tile(rows, 2), ends)), (len(rows), count)
    )
    grounded = incidence.T @ incidence + sparse.diags_array(np.bincount(references, minlength=count) * 1.0)
    return np.asarray(splu(sparse.csc_array(grounded)).solve(incidence.T @ across_rad[closed]), np.float64)
