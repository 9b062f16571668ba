"""The AC network as rows of a nonlinear program, per unit. The state is [all angles, all magnitudes].

P balance, by bus           P(state)                      (the columns then subtract what is injected)
Q balance, by bus           Q(state)
rating, by rated end        P, or (P^2 + Q^2) / (2 rating), whose slope at the rating is that of MVA
angle, by limited branch    va_from - va_to
voltage, by bus             vm, only where these limits may give way; else they bound the state itself
"""

from collections.abc import Sequence

import numpy as np

from gridclear.plugin import Auction, Situation
from gridclear.toolkit import AcEquations, AcPower, Flags, Floats, Ints

Range = tuple[Floats, Floats]
LEAST_VM = 0.01
FARTHEST_SOFT_VM = 0.5, 1.5
"""Below these, collapsing a voltage becomes a way to ease other limits."""


class GridRows:
    def __init__(self, auction: Auction | Situation, equations: AcEquations, soft_voltages: bool) -> None:
        network = self.network = auction.network
        branches, count = network.branches, len(network.buses)
        self.equations, self.references, self.in_mva = (
            equations,
            auction.references,
            auction.flow_limit == "mva",
        )
        rating = np.tile(np.where(branches.in_service, branches.rating, np.inf), 2) / network.base_mva
        self.rated_ends = np.flatnonzero(np.isfinite(rating))
        self.rating = rating[self.rated_ends]
        limited = np.isfinite(branches.min_angle_deg) | np.isfinite(branches.max_angle_deg)
        self.angled = np.flatnonzero(branches.in_service & limited)
        self._angle_ends = np.array([branches.from_bus[self.angled], branches.to_bus[self.angled]])
        self._soft_buses = np.arange(count if soft_voltages else 0)

        sizes = count, count, len(self.rated_ends), len(self.angled), len(self._soft_buses)
        self.count, self.states, self.equalities = sum(sizes), 2 * count, 2 * count
        self.p, self.q, self.flow, self.angle, self.voltage = np.split(
            np.arange(self.count), np.cumsum(sizes)[:-1]
        )
        self._constant_slopes = np.tile([[1.0], [-1.0]], len(self.angled)), np.ones(len(self._soft_buses))

    def places(self) -> tuple[list[tuple[Ints, Ints]], list[tuple[Ints, Ints]]]:
        """Of the blocks that `jacobian` and `hessian` give."""
        near, by_end, vm = self.equations.near, self.equations.variables, self.q
        jacobian = [
            (self.p[near], by_end),
            (self.q[near], by_end),
            (self.p, vm),
            (self.q, vm),
            (self.flow, by_end[:, self.rated_ends]),
            (self.angle, self._angle_ends),
            (self.voltage, vm[self._soft_buses]),
        ]
        return jacobian, [(by_end[:, None], by_end), (vm, vm)]

    def values(self, power: AcPower) -> Floats:
        flow = power.p[self.rated_ends]
        if self.in_mva:
            flow = (flow**2 + power.q[self.rated_ends] ** 2) / (2 * self.rating)
        angle = power.va_rad[self._angle_ends[0]] - power.va_rad[self._angle_ends[1]]
        return np.concatenate([power.bus_p, power.bus_q, flow, angle, power.vm[self._soft_buses]])

    def jacobian(self, power: AcPower) -> Sequence[Floats]:
        flow = (power.p * power.dp + power.q * power.dq) if self.in_mva else power.dp
        flow = flow.take(self.rated_ends, axis=1) / (self.rating if self.in_mva else 1)
        return power.dp, power.dq, power.shunt_dp, power.shunt_dq, flow, *self._constant_slopes

    def hessian(self, power: AcPower, weights: Floats) -> Sequence[Floats]:
        near, on_p, on_q = self.equations.near, weights[self.p], weights[self.q]
        on_flow = np.zeros(len(near))
        if self.in_mva:
            on_flow[self.rated_ends] = weights[self.flow] / self.rating
            by_end = power.hessian(on_p[near] + on_flow * power.p, on_q[near] + on_flow * power.q)
            by_end += (on_flow * power.dp)[:, None] * power.dp
            by_end += (on_flow * power.dq)[:, None] * power.dq
        else:
            on_flow[self.rated_ends] = weights[self.flow]
            by_end = power.hessian(on_p[near] + on_flow, on_q[near])
        return by_end, power.shunt_hessian(on_p, on_q)

    def state_bounds(self, live: Flags) -> Range:
        """A reference bus has angle 0, and a dark bus no voltage."""
        buses, free = self.network.buses, np.where(live, np.inf, 0)
        free[self.references] = 0
        low, high = np.maximum(buses.min_vm, LEAST_VM), buses.max_vm
        if len(self._soft_buses):
            low, high = low.clip(max=FARTHEST_SOFT_VM[0]), high.clip(FARTHEST_SOFT_VM[1])
        return np.concatenate([-free, np.where(live, low, 0)]), np.concatenate(
            [free, np.where(live, high, 0)]
        )

    def bounds(self, withdrawal: Floats, live: Flags) -> Range:
        """`withdrawal` is [P, Q] by bus."""
        buses, branches, soft = self.network.buses, self.network.branches, self._soft_buses
        most_flow = self.rating / 2 if self.in_mva else self.rating
        least_flow = np.full(len(most_flow), -np.inf) if self.in_mva else -most_flow
        applies = np.concatenate([live[self._angle_ends[0]], live[soft]])
        low = np.concatenate([np.radians(branches.min_angle_deg[self.angled]), buses.min_vm[soft]])
        high = np.concatenate([np.radians(branches.max_angle_deg[self.angled]), buses.max_vm[soft]])
        return (
            np.concatenate([-withdrawal, least_flow, np.where(applies, low, -np.inf)]),
            np.concatenate([-withdrawal, most_flow, np.where(applies, high, np.inf)]),
        )

    def limit_gradient(self, power: AcPower, weights: Floats) -> Floats:
        """Over the state: the derivative of the weighted sum of the rating and angle rows."""
        flow, angle = self.jacobian(power)[4:6]
        variables = self.equations.variables.take(self.rated_ends, axis=1), self._angle_ends
        terms = flow * weights[self.flow], angle * weights[self.angle]
        summed = np.bincount(np.concatenate(variables, None), np.concatenate(terms, None), 2 * len(self.p))
        return summed.astype(np.float64, copy=False)
