"""Voltages to start a cold solve from."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridclear.toolkit import Floats
from gridclear_rules.ac.rows import GridRows

USUAL_VM = 0.9, 1.1


def idle_state(rows: GridRows) -> Floats:
    """The angles and magnitudes at which branches carry least, with magnitudes drawn to mid-range.

    A flat start would drive thousands of MW through a phase shifter or an off-nominal tap of low impedance.
    """
    equations, branches, buses = rows.equations, rows.network.branches, rows.network.buses
    count, near = len(buses), equations.near
    admittance = np.hypot(equations.mutual_g, equations.mutual_b)
    own = np.bincount(near, admittance, count)
    joined = sparse.coo_array((-admittance, (near, equations.far)), shape=(count, count))

    def fit(drop: Floats, anchor: Floats, weight: Floats | float) -> Floats:
        """Least squares over each branch's drop, weighted by admittance, and each bus's anchor."""
        driven = np.bincount(near, admittance * np.concatenate([drop, -drop]), count) + weight * anchor
        if not driven.any():
            return np.zeros(count)
        matrix = sparse.csc_array(joined + sparse.diags_array(own + weight))
        fitted: Floats = splu(matrix, "MMD_AT_PLUS_A", 0.0, relax=1, panel_size=1).solve(driven)
        return fitted

    grounded = np.zeros(count)
    grounded[rows.references] = 1
    middle_vm = (buses.min_vm.clip(*USUAL_VM) + buses.max_vm.clip(*USUAL_VM)) / 2
    va_rad = fit(np.radians(branches.shift_deg), np.zeros(count), grounded)
    return np.concatenate([va_rad, np.exp(fit(np.log(branches.tap), np.log(middle_vm), 1.0))])
