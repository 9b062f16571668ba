"""Printing money under the scenario's label for it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

DOLLAR = "$"


class Currency(NamedTuple):
    """The label is the user's text, so a page must escape what comes from here."""

    label: str = DOLLAR

    @staticmethod
    def of(manifest: Mapping[str, Any]) -> "Currency":
        """Of a run, or of the members of a comparison or a sweep."""
        market = manifest.get("settings", {}).get("market", {})
        return Currency(market.get("currency") or manifest.get("currency", DOLLAR))

    def amount(self, amount: float, decimals: int | None = None) -> str:
        """
        >>> Currency().amount(-1234.5), Currency().amount(12.5), Currency("kKRW").amount(-1234.5)
        ('-$1,234', '$12.50', '-1,234 kKRW')
        """
        if decimals is None:
            decimals = 0 if abs(amount) >= 1000 else 2
        sign, digits = "-" if amount <= -0.005 else "", f"{abs(amount):,.{decimals}f}"
        return f"{sign}${digits}" if self.label == DOLLAR else f"{sign}{digits} {self.label}"

    def relabel(self, text: str) -> str:
        """For our own wording, before any name of the user's is put into it.

        >>> Currency("kKRW").relabel("Price, $/MWh")
        'Price, kKRW/MWh'
        """
        return text.replace(DOLLAR, self.label)

    @property
    def per_mwh(self) -> str:
        return f"{self.label}/MWh"

    @property
    def notes(self) -> list[str]:
        """For tables whose columns name no unit."""
        return [] if self.label == DOLLAR else [f"Money is in {self.label}, and prices in {self.per_mwh}."]


DOLLARS = Currency()
