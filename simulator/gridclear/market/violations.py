"""How far a state of the grid is beyond its limits."""

from collections.abc import Sequence

import numpy as np

from gridclear.arrays import Floats, Ints
from gridclear.dynamics.plant import Equilibrium
from gridclear.market.clearing import Violation, violations_of
from gridclear.network.tables import Network

METERED_KINDS = ("overload", "overvoltage", "undervoltage", "overfrequency", "underfrequency")
ROUNDING = 1e-5
"""As a share of a rating, of nominal voltage or of nominal frequency."""


class Excess:
    """Frequency counts only in an island with load, which is named after its reference bus."""

    def __init__(
        self, network: Network, references: Ints, now: Equilibrium, in_mva: bool, frequency_band: float
    ) -> None:
        self._network, buses = network, network.buses
        self.loading: Floats = now.loading(in_mva) * network.base_mva / network.branches.rating
        self.islands: Ints = references[np.bincount(network.island, np.abs(now.consumed(network))) > 0]
        offset = now.frequency[self.islands] - 1
        self._shares = (
            self.loading - 1,
            now.vm - buses.max_vm,
            np.where(now.live, buses.min_vm - now.vm, 0),
            offset - frequency_band,
            -offset - frequency_band,
        )

    @property
    def percent(self) -> float:
        """The sum of all excesses, each in percent of its rating or nominal value."""
        shares = np.concatenate(self._shares)
        return 100 * float(shares[shares > ROUNDING].sum())

    def violations(self, nominal_hz: float) -> list[Violation]:
        """In MVA or MW, per unit of voltage, and Hz."""
        branches, number = self._network.branches, self._network.buses.number
        names: list[Sequence[str] | Ints] = [branches.name, number, number, *[number[self.islands]] * 2]
        scales = np.where(self.loading > 1, branches.rating, 0), 1, 1, nominal_hz, nominal_hz
        return [
            violation
            for kind, name, share, scale in zip(METERED_KINDS, names, self._shares, scales, strict=True)
            for violation in violations_of(kind, name, np.where(share > ROUNDING, share, 0) * scale)
        ]
