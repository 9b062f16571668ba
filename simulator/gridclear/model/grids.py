"""Networks that are linear in MW injections: quantities with limits, and what those mean for branches."""

from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Protocol

import numpy as np

from gridclear.arrays import Floats, Ints
from gridclear.market.clearing import Violation, violations_of
from gridclear.network.dc_power_flow import DcGrid
from gridclear.network.kirchhoff import Kirchhoff, kirchhoff
from gridclear.network.power_flow import PowerFlow
from gridclear.network.tables import Network

SMALL_PTDF = 30_000
"""With no more entries, the whole PTDF gives flows sooner than the factorisation does."""


class LinearGrid(Protocol):
    delivery: Floats
    """By bus: MW that reach the reference bus for each MW injected."""
    lower: Floats
    upper: Floats
    models_loss: bool
    """If not, the auction's forecast of loss is taken at the reference buses."""
    broken_by_design: bool
    """Whether keeping `lower` and `upper` may still leave a limit broken."""

    def loss_mw(self) -> Floats:
        """By island: what `delivery @ injections` must come to."""

    def values(self, injection_mw: Floats) -> Floats:
        """The quantities. Position `k` belongs to branch `k` modulo the number of branches."""

    def rows(self, quantities: Ints) -> tuple[Floats, Floats]:
        """Their change for each MW injected, by bus, and their values with nothing injected."""

    def flow_rows(self, branches: Ints) -> tuple[Floats, Floats]:
        """The same for the MW at the from end of these branches."""

    def flow_mw(self, values: Floats, injection_mw: Floats) -> Floats: ...

    def overloads(self, quantities: Ints) -> tuple[Floats, Floats]:
        """How far each moves for a MW of forward overload on its branch; and by direction (backward,
        forward), the most overload that other limits leave room for."""

    def shadow_prices(
        self, quantities: Ints, dual: Floats, overload_price: float
    ) -> tuple[Floats, Floats | float]:
        """For each of the quantities: $/MWh of rating, and $/h for each degree of angle limit."""

    def violations(self, values: Floats, interval: int) -> list[Violation]: ...


class DcModel:
    """One quantity for each branch: its flow. An angle limit bounds that too, as flow is linear in angle."""

    models_loss = False

    def __init__(self, network: Network, references: Ints) -> None:
        self.network, self.references = network, references
        branches, self._names, self._islands = network.branches, network.branches.name, len(references)
        self.grid, self.delivery = DcGrid(network, references), np.ones(len(network.buses))
        is_small = len(branches) * len(network.buses) <= SMALL_PTDF
        self._ptdf = self.grid.shift_factors(np.arange(len(branches))) if is_small else None
        self._mw_per_deg = np.radians(self.grid.mw_per_rad)
        rating = np.where(branches.in_service, branches.rating, np.inf)
        self._rated = lowest, highest = np.array([-rating * branches.reverse_ratio, rating])
        angles = np.array([branches.min_angle_deg, branches.max_angle_deg]) - branches.shift_deg
        by_angle = np.tile([[-np.inf], [np.inf]], len(branches))
        np.multiply(angles, self._mw_per_deg, out=by_angle, where=self._mw_per_deg != 0)
        self._by_angle = np.sort(by_angle, axis=0)
        # Where a phase shift sets the two at odds, the rating holds.
        self.lower, self.upper = np.clip(self._by_angle, lowest, highest)
        self.broken_by_design = bool(((self._by_angle[0] > highest) | (self._by_angle[1] < lowest)).any())
        self._angle_matters = (self.lower != lowest) | (self.upper != highest)

    @cached_property
    def with_losses(self) -> "DcModel":
        """The same flows, where a part withdraws the branches' losses at their ends."""
        lossy = copy(self)
        lossy.models_loss = True
        return lossy

    @cached_property
    def laws(self) -> Kirchhoff:
        return kirchhoff(self.network, self.references)

    def loss_mw(self) -> Floats:
        return np.zeros(self._islands)

    def values(self, injection_mw: Floats) -> Floats:
        if self._ptdf is None:
            return self.grid.flows_mw(injection_mw)
        flow_mw: Floats = self._ptdf @ injection_mw + self.grid.idle_flow_mw
        return flow_mw

    def rows(self, quantities: Ints) -> tuple[Floats, Floats]:
        return self.grid.shift_factors(quantities), self.grid.idle_flow_mw[quantities]

    def flow_rows(self, branches: Ints) -> tuple[Floats, Floats]:
        return self.rows(branches)

    def flow_mw(self, values: Floats, injection_mw: Floats) -> Floats:
        return values

    def overloads(self, quantities: Ints) -> tuple[Floats, Floats]:
        rated = self._rated[:, quantities]
        is_rated = np.isfinite(rated[1])
        room_mw = (self._by_angle[:, quantities] - np.where(is_rated, rated, 0)) * [[-1], [1]]
        return is_rated * 1.0, room_mw.clip(0)

    def shadow_prices(
        self, quantities: Ints, dual: Floats, overload_price: float
    ) -> tuple[Floats, Floats | float]:
        if overload_price == np.inf and not np.count_nonzero(self._angle_matters[quantities]):
            return np.abs(dual), 0.0
        lowest, highest = self._rated[:, quantities]
        by_angle = np.where(dual > 0, self.lower[quantities] != lowest, self.upper[quantities] != highest)
        # Only an angle limit can stop an overload that is worth its price.
        of_rating = np.minimum(np.abs(dual), overload_price) * ~by_angle
        has_angle_limit = np.isfinite(self._by_angle[:, quantities]).any(axis=0)
        return of_rating, (np.abs(dual) - of_rating) * np.abs(self._mw_per_deg[quantities]) * has_angle_limit

    def violations(self, values: Floats, interval: int) -> list[Violation]:
        beyond = np.maximum(self._by_angle[0] - values, values - self._by_angle[1]).clip(0)
        beyond_deg = np.divide(beyond, np.abs(self._mw_per_deg), out=beyond, where=beyond > 0)
        overload_mw = np.maximum(self._rated[0] - values, values - self._rated[1])
        return [
            *violations_of("branch_limit", self._names, overload_mw, interval),
            *violations_of("angle_limit", self._names, beyond_deg, interval),
        ]


def fixed_point_model(network: Network, references: Ints) -> DcModel:
    """Kim, Lee and Jung's form: the AC flows of the case as filed, moved by shift factors of 1/x alone."""
    state, branches = PowerFlow(network).solve(), network.branches
    # This shift gives each branch its AC flow at its AC angle, which places the angle limits.
    across_rad = state.va_rad[branches.from_bus] - state.va_rad[branches.to_bus]
    shift_deg = np.degrees(across_rad - state.from_mw * branches.reactance / network.base_mva)
    plain = replace(branches, tap=np.ones(len(branches)), shift_deg=shift_deg * (branches.reactance != 0))
    model = DcModel(replace(network, branches=plain), references)
    injection_mw = state.injection_mw - network.buses.shunt_mw * state.roles.energised
    model.grid.idle_flow_mw += state.from_mw - model.values(injection_mw)
    return model
