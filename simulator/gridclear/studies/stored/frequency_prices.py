"""What the limits on frequency cost in one interval of a stored run."""

import numpy as np

from gridclear.arrays import Floats
from gridclear.errors import some
from gridclear.market.frequency import INERTIA, INFEED, RESPONSE
from gridclear.market.table_names import SERVICES
from gridclear.results.currency import Currency
from gridclear.studies.stored.marginal_units import NEGLIGIBLE_PRICE
from gridclear.studies.stored.price_notes import MOST_NAMED
from gridclear.studies.stored.run import StoredRun


class FrequencyPrices:
    """All are 0 in a run without limits, and under a rule that ignores them."""

    def __init__(self, run: StoredRun, period: int, folder: str) -> None:
        self._names, self._currency = run.scenario.network.units.name, Currency.of(run.results.manifest)
        self._mw = self._price = dict.fromkeys((INERTIA, RESPONSE, INFEED), np.zeros(len(self._names)))
        if run.scenario.frequency.has_limits and folder + SERVICES in run.results.tables:
            by_service = run.rows(folder + SERVICES, period).groupby("service")
            self._mw = self._mw | {str(name): rows["mw"].to_numpy() for name, rows in by_service}
            self._price = self._price | {str(name): rows["price"].to_numpy() for name, rows in by_service}
        self._limits = run.scenario.frequency
        self.charge: Floats = -self._price[INFEED]  # $/MWh, on each unit's output

    def holding_headroom(self, margins: dict[str, float]) -> dict[str, float]:
        """Of these units' prices less their offers, those that they give up in order to sell response."""
        paid = dict(zip(self._names, self._price[RESPONSE] * (self._mw[RESPONSE] > 0), strict=True))
        return {
            unit: margin for unit, margin in margins.items() if 0 < margin < paid[unit] + NEGLIGIBLE_PRICE
        }

    def notes(self, holding: dict[str, float]) -> list[str]:
        names, charge, mw, currency = self._names, self.charge, self._mw[INFEED], self._currency
        if not len(charged := np.flatnonzero(charge >= NEGLIGIBLE_PRICE)):
            return []
        largest = sorted(charged, key=lambda unit: -charge[unit])
        payers = _listed([f"{names[at]} ({mw[at]:,.1f} MW) {charge[at]:,.2f}" for at in largest])
        inertia, response = (self._price[each][self._mw[each] > 0] for each in (INERTIA, RESPONSE))
        earned = f"Inertia earns up to {inertia.max(initial=0):,.4f} {currency.label}/h for each MW·s"
        if response.any():
            earned += f", and response up to {response.max():,.2f} {currency.per_mwh}"
        notes = [
            f"{self._binding_limit()} binds. Its need is set by, and charged to: {payers}.",
            f"{earned}.",
        ]
        if holding:
            holders = _listed([f"{unit} ({margin:+,.2f})" for unit, margin in holding.items()])
            notes.append(f"These units keep headroom for response, with price above offer: {holders}.")
        return notes

    def _binding_limit(self) -> str:
        """Response is too slow for RoCoF, so only the nadir gives it a price."""
        limits = self._limits
        if limits.max_rocof_hz_per_s is None or self._price[RESPONSE].any():
            return "The frequency's nadir limit"
        is_rocof = limits.min_nadir_hz is None or limits.response_mw.any()
        return "The frequency's RoCoF limit" if is_rocof else "A frequency limit"


def _listed(items: list[str]) -> str:
    return some(items, MOST_NAMED, longest=None)
