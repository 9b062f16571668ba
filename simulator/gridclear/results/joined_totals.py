"""The totals of a split run, from those that its pieces saved."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from gridclear.engine.clock import Piece
from gridclear.engine.scenario import Scenario
from gridclear.results.outage_limits import joined_limit
from gridclear.results.totals import Totals

Join = Callable[[Any, Any], Any]


def joined_totals(scenario: Scenario, pieces: Sequence[Piece], saved: Sequence[Mapping[str, Any]]) -> Totals:
    """`saved` is each piece's `Totals.saved()`, as read back from JSON."""
    totals = Totals(scenario)
    joined = totals.saved()
    for piece, later in zip(pieces, saved, strict=True):
        joins = JOINS | dict.fromkeys(("_unpriced", "_switched"), _changes_from(piece.first))
        joined = _by_key(_added, joins)(joined, later)
    totals.restore(joined)
    return totals


def _added(earlier: Any, later: Any) -> Any:
    if earlier is None or later is None:
        return later if earlier is None else earlier
    if isinstance(earlier, dict):
        return _by_key(_added)(earlier, later)
    if isinstance(earlier, list | tuple):
        return list(map(_added, earlier, later))
    return earlier + later


def _by_key(usual: Join, others: Mapping[str, Join] | None = None) -> Join:
    def join(earlier: dict[str, Any], later: dict[str, Any]) -> dict[str, Any]:
        shared = earlier.keys() & later.keys()
        return (
            earlier
            | later
            | {key: (others or {}).get(key, usual)(earlier[key], later[key]) for key in shared}
        )

    return join


def _extreme(key: str, pick: Callable[..., Any]) -> Join:
    """Of equals, the earlier."""
    return lambda *both: pick(both, key=lambda each: each[key])


def _violation(earlier: dict[str, Any], later: dict[str, Any]) -> Any:
    return _extreme("amount", max)(earlier, later) | {"periods": earlier["periods"] + later["periods"]}


def _changes_from(period: int) -> Join:
    """Each piece lists its changes as if nothing were flagged before it."""

    def join(earlier: list[Any], later: list[Any]) -> list[Any]:
        later = later if later and later[0][0] == period else [[period, []], *later]
        return earlier + later[later[0][1] == (earlier[-1][1] if earlier else []) :]

    return join


JOINS: dict[str, Join] = {
    "_extremes": _by_key(_extreme("price", max), {"lowest": _extreme("price", min)}),
    "_has_flows": max,
    "_peak_shadow": np.maximum,
    "_outage_limits": _by_key(_by_key(joined_limit)),
    "_stages": _by_key(_by_key(_added, {"gap": max})),
    "_ac_check": _by_key(max, {"unsolved": _added}),
    "_violations": _by_key(_violation),
}
"""Of the totals that are not sums."""
