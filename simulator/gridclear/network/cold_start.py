"""Voltages from linear models, for an AC power flow that has no better start."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridclear.arrays import Flags, Floats
from gridclear.network.ac_state import Voltages
from gridclear.network.branch_power import TIE_REACTANCE
from gridclear.network.dc_power_flow import DcGrid
from gridclear.network.newton import Balance
from gridclear.network.tables import Network


def cold_start(network: Network, balance: Balance, held_vm: Floats) -> Voltages:
    """The DC model's angles, and magnitudes that run smoothly between the held ones.

    Flat magnitudes would drive huge flows through the short branches beside a held bus.
    """
    branches, roles, zeros = network.branches, balance.roles, np.zeros(len(held_vm))
    across_rad = _dc_flows_pu(network, balance) * branches.reactance * branches.tap
    is_slack = np.isin(np.arange(len(held_vm)), roles.slack)
    va_rad = _fit(network, across_rad + np.radians(branches.shift_deg), is_slack | ~roles.energised, zeros)
    log_vm = np.log(np.where(held_vm > 0, held_vm, 1))
    log_vm = _fit(network, np.log(branches.tap), roles.holds_vm | ~roles.energised, log_vm)
    return Voltages(np.exp(log_vm), va_rad)


def _dc_flows_pu(network: Network, balance: Balance) -> Floats:
    roles, buses, base = balance.roles, network.buses, network.base_mva
    injection_mw = (balance.scheduled[: len(buses)] * base - buses.shunt_mw) * roles.energised
    # Any surplus is meant for losses. Sent to the slack bus, it would twist the angles there.
    surplus_mw = roles.island_sum(injection_mw).clip(0)
    injection_mw -= surplus_mw * roles.shares((-injection_mw).clip(0), balance.slack_share)
    injection_mw -= roles.island_sum(injection_mw) * balance.slack_share
    try:
        return DcGrid(network, network.references()).flows_mw(injection_mw) / base
    except ValueError:  # reactances cancel, which need not stop the AC flow
        return np.zeros(len(network.branches))


def _fit(network: Network, across: Floats, fixed: Flags, values: Floats) -> Floats:
    """Bus values whose from-less-to differences come nearest to `across`, weighted by admittance."""
    branches, bus_rows = network.branches, sparse.eye_array(len(values), format="csr")
    admittance = branches.in_service / np.hypot(branches.resistance, branches.reactance).clip(TIE_REACTANCE)
    incidence = bus_rows[branches.from_bus] - bus_rows[branches.to_bus]
    free, fitted = incidence[:, np.flatnonzero(~fixed)], np.where(fixed, values, 0.0)
    weighted = free.T @ sparse.diags_array(admittance)
    fitted[~fixed] = splu(sparse.csc_array(weighted @ free)).solve(weighted @ (across - incidence @ fitted))
    return fitted
