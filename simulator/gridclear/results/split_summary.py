"""The summary's lines on a split run."""

from collections.abc import Iterator
from datetime import datetime
from typing import Any

from gridclear.results.currency import Currency
from gridclear.results.folder import PIECES
from gridclear.results.plurals import counted

LEAST_SHOWN = 0.005


def figures(manifest: dict[str, Any]) -> Iterator[tuple[str, str]]:
    if not (split := manifest.get("split")):
        return
    pieces, seams = split["pieces"], split.get("seams")
    text = counted(len(pieces), "piece")
    if len(pieces) > 1:
        text += f", with a warm-up of {split['warm_up_hours']:,.4g} h"
    if seams is None:
        done = sum(piece.get("periods_done", 0) for piece in pieces)
        text += f"; not joined yet, with {counted(done, 'period')} in {PIECES}"
    yield "Split", text
    currency = Currency.of(manifest)
    if differing := [seam for seam in seams or () if _differences([seam], currency)]:
        where = f"at {datetime.fromisoformat(differing[0]['time']):%Y-%m-%d %H:%M} the pieces differ by"
        if len(differing) > 1:
            where = f"at {len(differing):,} of {len(seams):,} the pieces differ, by up to"
        yield "Seams", f"{where} {', '.join(_differences(differing, currency))}"
    elif seams:
        yield "Seams", "no difference in status, dispatch, stored energy or price"


def _differences(seams: list[dict[str, Any]], currency: Currency) -> list[str]:
    units = max(seam["units_in_other_status"] for seam in seams)
    found = [f"{counted(units, 'unit')} in another status"] if units else []
    keys = "switching_cost", "dispatch_mw", "stored_mwh", "price"
    most = cost, mw, mwh, price = [max(seam[key] for seam in seams) for key in keys]
    texts = (
        f"{currency.amount(cost, 0)} of starts and stops that neither paid",
        f"{mw:,.2f} MW of dispatch",
        f"{mwh:,.2f} MWh stored",
        f"{price:,.2f} {currency.per_mwh} in price",
    )
    return found + [text for text, amount in zip(texts, most, strict=True) if amount >= LEAST_SHOWN]
