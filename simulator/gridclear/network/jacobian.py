"""The power flow's Jacobian: ordered once for a network, factorised at any voltages.

Vectors run over all buses twice: [va, vm] for the state and [P, Q] for injections, per unit.
The matrix is stored transposed: SuperLU is then on its faster path both for a single Newton step
and for many rows of sensitivities at once.
"""

from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridclear.arrays import Floats, Ints, frozen
from gridclear.network.branch_power import AcEquations, AcPower
from gridclear.network.set_points import BusRoles
from gridclear.solvers.assembly import SparsePattern


class SingularJacobian(ArithmeticError):
    """The injections do not fix the voltages, as at the nose of a voltage collapse."""


class Jacobian:
    def __init__(self, equations: AcEquations) -> None:
        variables = equations.variables.astype(np.int64).tobytes()
        self._order, self._pattern = _ordered(equations.bus_count, variables)
        self._layout: _Layout | None = None
        self._last: Factorised | None = None

    def factorise(self, power: AcPower, roles: BusRoles) -> "Factorised":
        """The last result is kept, so one period's sensitivities also serve the next one's first step."""
        if self._layout is None or not self._layout.fits(roles):
            self._layout, self._last = _Layout(self._pattern, self._order, roles), None
        last = self._last
        if (
            last
            and np.array_equal(last.power.va_rad, power.va_rad)
            and np.array_equal(last.power.vm, power.vm)
        ):
            return last
        entries = self._pattern.data(power.dp, power.dq, power.shunt_dp, power.shunt_dq)
        self._last = Factorised(power, self._layout, entries)
        return self._last


class _Layout:
    """The entries of the whole Jacobian that remain once held angles and magnitudes are struck out."""

    def __init__(self, pattern: SparsePattern, order: Ints, roles: BusRoles) -> None:
        self.roles, free = roles, roles.free[order]
        self.unknown = order[free]
        rows, columns = pattern.places()
        renumbered = (np.cumsum(free) - 1).astype(np.int32)
        self.kept = np.flatnonzero(free[rows] & free[columns])
        self.rows = renumbered[rows[self.kept]]
        starts = np.searchsorted(renumbered[columns[self.kept]], np.arange(len(self.unknown) + 1))
        self.column_starts = starts.astype(np.int32)
        self.slack_entries = np.flatnonzero(np.isin(order, roles.slack)[columns] & free[rows])
        self.slack_variables = renumbered[rows[self.slack_entries]]
        self.position = np.full(len(order), -1)
        self.position[self.unknown] = np.arange(len(self.unknown))

    def fits(self, roles: BusRoles) -> bool:
        return np.array_equal(self.roles.free, roles.free) and np.array_equal(self.roles.slack, roles.slack)


class Factorised:
    """The power flow's equations, linearised at `power`. Each slack bus takes up its island's balance."""

    def __init__(self, power: AcPower, layout: _Layout, entries: Floats) -> None:
        self.power, self._layout, self._unknown = power, layout, layout.unknown
        self._slack_row = entries[layout.slack_entries]
        size = len(layout.unknown)
        matrix = sparse.csc_array((entries[layout.kept], layout.rows, layout.column_starts), (size, size))
        matrix.has_canonical_format = True
        try:
            # A grid's factors are too sparse for supernodes and panels to pay.
            lu = splu(matrix, "NATURAL", 1e-3, relax=1, panel_size=1, options={"SymmetricMode": True})
        except RuntimeError as error:
            raise SingularJacobian("the power flow's Jacobian is singular at these voltages") from error
        self._lu: Any = lu  # SciPy's type stubs lack the argument `trans`

    def state_change(self, injection: Floats) -> Floats:
        """What more injection does to the state."""
        change = np.zeros(len(injection))
        change[self._unknown] = self._lu.solve(injection[self._unknown], trans="T")
        return change

    def per_injection(self, variables: Ints, derivatives: Floats) -> Floats:
        """Function by injection, for functions that each have a column of derivatives to a few variables."""
        position = self._layout.position[variables]
        term, function = np.nonzero(position >= 0)
        gradients = np.zeros((len(self._unknown), variables.shape[1]), order="F")
        np.add.at(gradients, (position[term, function], function), derivatives[term, function])
        factors = np.zeros((variables.shape[1], len(self._layout.position)))
        factors[:, self._unknown] = self._lu.solve(gradients).T
        return factors

    @cached_property
    def delivery(self) -> Floats:
        """How much less P its island's slack bus supplies for each unit injected."""
        gradient = np.bincount(self._layout.slack_variables, self._slack_row, len(self._unknown))
        delivery = np.zeros(len(self._layout.position))
        delivery[self._unknown] = -self._lu.solve(gradient.astype(np.float64, copy=False))
        delivery[self._layout.roles.slack] = 1
        return delivery

    def delivery_to(self, slack_share: Floats) -> Floats:
        """As `delivery`, when buses share the balance in these parts."""
        roles, count = self._layout.roles, len(slack_share)
        shared = np.where(roles.energised, roles.island_sum(self.delivery[:count] * slack_share), 1)
        delivery: Floats = self.delivery / np.concatenate([shared, shared])
        return delivery

    def balanced(self, injection: Floats, slack_share: Floats) -> Floats:
        """`injection`, with the buses that share the balance giving way to it."""
        count = len(slack_share)
        delivered = self.delivery_to(slack_share) * injection
        given_way = slack_share * self._layout.roles.island_sum(delivered[:count] + delivered[count:])
        return np.concatenate([injection[:count] - given_way, injection[count:]])


@lru_cache(maxsize=2)
def _ordered(count: int, variables: bytes) -> tuple[Ints, SparsePattern]:
    """Open branches keep their places, so all outages of a network share one answer."""
    ends = np.frombuffer(variables, np.int64).reshape(4, -1)
    near, buses = ends[0], _elimination_order(count, ends[0], ends[1])
    order = frozen(np.column_stack([buses, buses + count]).ravel())
    rank = np.argsort(order)
    by_end, by_vm = rank[ends], rank[count:]
    blocks = (by_end, rank[near]), (by_end, rank[near + count]), (by_vm, rank[:count]), (by_vm, by_vm)
    return order, SparsePattern((2 * count, 2 * count), *blocks)


def _elimination_order(count: int, near: Ints, far: Ints) -> Ints:
    """Buses by minimum degree. SciPy gives that order only as a by-product of a factorisation."""
    joined = sparse.coo_array((-np.ones(len(near)), (near, far)), shape=(count, count))
    dominant = sparse.csc_array(joined + sparse.diags_array(np.bincount(near, minlength=count) + 1.0))
    lu = splu(dominant, "MMD_AT_PLUS_A", 0.0, relax=1, panel_size=1, options={"SymmetricMode": True})
    return np.argsort(lu.perm_c)
