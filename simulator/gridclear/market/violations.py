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
Limit = tuple[str, str]  # a kind and an element


class Excess:
    """Frequency counts only in an island with load, which is named after its reference bus."""

    def __init__(
        self, network: Network, references: Ints, now: Equilibrium, in_mva: bool, frequency_band: float
    ) -> None:
        self._network, buses = network, network.buses
        self.loading: Floats = now.loading(in_mva) * network.base_mva / network.branches.rating
        self.islands: Ints = references[np.bincount(network.island, np.abs(now.consumed(network))) > 0]
        offset = now.frequency[self.islands] - 1
        number, islands = buses.number, buses.number[self.islands]
        self._names: list[Sequence[str] | Ints] = [network.branches.name, number, number, islands, islands]
        self._shares = (
            self.loading - 1,
            now.vm - buses.max_vm,
            np.where(now.live, buses.min_vm - now.vm, 0),
            offset - frequency_band,
            -offset - frequency_band,
        )

    @property
    def percent(self) -> float:
        return sum(self.percents().values())

    def percents(self) -> dict[Limit, float]:
        """Each excess, in percent of its rating or nominal value."""
        return {
            (kind, str(names[at])): 100 * float(share[at])
            for kind, names, share in zip(METERED_KINDS, self._names, self._shares, strict=True)
            for at in np.flatnonzero(share > ROUNDING).tolist()
        }

    def violations(self, nominal_hz: float) -> list[Violation]:
        """In MVA or MW, per unit of voltage, and Hz."""
        scales = np.where(self.loading > 1, self._network.branches.rating, 0), 1, 1, nominal_hz, nominal_hz
        return [
            violation
            for kind, name, share, scale in zip(METERED_KINDS, self._names, self._shares, scales, strict=True)
            for violation in violations_of(kind, name, np.where(share > ROUNDING, share, 0) * scale)
        ]
